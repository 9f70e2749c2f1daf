"""The pages of a TIFF file. A module for each dialect then says what they mean."""

import logging
import math
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from spinetrack.io.formats import fluoview, imagej, lsm, metamorph, micromanager, ome, scanimage
from spinetrack.io.stack import Index, Stack, damaged, explained, scene_index
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError

_DAMAGE = re.compile("invalid page offset|invalid offset|corrupt|failed to read|missing|circular", re.IGNORECASE)
_HARMLESS = "read_micromanager_metadata"
"""Single planes of Micro-Manager lack the header of its stacks."""


@contextmanager
def _strict(path: Path) -> Iterator[None]:
    """tifffile logs damage and carries on with what is left. Here that is an error, as are its crashes."""
    complaints, thread = [], threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread and _DAMAGE.search(text := record.getMessage()) and _HARMLESS not in text:
            complaints.append(record)
        return record.thread != thread

    logging.getLogger("tifffile").addFilter(collect)
    try:
        with explained(path):
            yield
    finally:
        logging.getLogger("tifffile").removeFilter(collect)
    if complaints:
        raise damaged(path, "part of it, or a file that belongs to it, is missing")


def open_tiff(path: Path, scene: int | str | None, edition: int) -> Stack:
    with _strict(path):
        companion = ome.companion_of(path) if edition > 1 else None
    # tifffile's shortcut for ScanImage files counts pages from the file size, and can miss the last.
    with _strict(path), tifffile.TiffFile(path, is_scanimage=False, omexml=companion) as tiff:
        series = [one for one in tiff.series if not one.keyframe.is_reduced] or tiff.series
        if tiff.is_ome:
            names = ome.image_names(tiff)
            k = scene_index(path, names, scene) if len(series) > 1 else 0
            stack = _pages(path, tiff, [series[k]])
            if edition > 1 and "R" in series[k].axes:
                stack, k = micromanager.position(stack, series[k].axes.index("R"), names, scene)
            return ome.described(stack, tiff, k)
        stack = imagej.described(_pages(path, tiff, series[:1] if tiff.is_lsm else series), tiff)
        if edition == 1:
            return stack if tiff.is_imagej else scanimage.as_first_read(stack, tiff)
        for dialect in (lsm, metamorph, fluoview, micromanager, scanimage):
            if dialect.recognises(tiff):
                return dialect.described(stack, tiff)
        return stack


def _pages(path: Path, tiff: Any, series: list[Any]) -> Stack:
    """Files that were written image by image hold many series of one shape, which form a stack."""
    if len({(one.shape, one.dtype) for one in series}) != 1:
        raise SpinetrackError(f"{path}: its images differ in size or type. Save each time point as its own file.")
    first = series[0]
    axes = re.sub("[^TZCYXS]", "?", first.axes if len(series) == 1 else "?" + first.axes)
    shape = tuple(first.shape if len(series) == 1 else (len(series), *first.shape))
    page_size = math.prod(first.keyframe.shape)
    limits.check(f"{path}: the size of an image", page_size, limits.VOXELS, "Crop or bin it.")
    count = math.prod(shape) // page_size
    if (tiff.imagej_metadata or {}).get("images", count) > count and not tiff.is_ome:
        raise damaged(path, "it holds fewer images than its header says")
    if len(series) == 1 and first.dataoffset is not None and first.keyframe.parent is tiff:
        read_pages, files = _contiguous(path, tiff, first), {path}
    else:
        pages = [page for one in series for page in one.pages]
        read_pages = _paged(path, pages, count)
        files = {Path(page.parent.filehandle.path) for page in pages}
    outer = next(k for k in range(len(shape) + 1) if math.prod(shape[:k]) == count)
    numbers, lock = np.arange(count).reshape(shape[:outer]), threading.Lock()

    def read(index: Index) -> np.ndarray:
        wanted = np.asarray(numbers[index[:outer]])
        with lock, _strict(path):
            planes = read_pages(wanted.ravel())
        return planes.reshape(wanted.shape + shape[outer:])[(..., *index[outer:])]

    return Stack(str(path), axes, shape, read, files=frozenset(file.resolve() for file in files))


def _contiguous(path: Path, tiff: Any, series: Any) -> Callable[[np.ndarray], np.ndarray]:
    """Also reads ImageJ files over 4 GB, which describe only their first page."""
    dtype, offset = series.dtype.newbyteorder(tiff.byteorder), series.dataoffset
    pixels = math.prod(series.keyframe.shape)
    if offset + series.nbytes > tiff.filehandle.size:
        raise damaged(path, "it ends before its last image")

    def read(numbers: np.ndarray) -> np.ndarray:
        out = np.empty((len(numbers), pixels), dtype)
        with path.open("rb") as file:  # a memory map would hold each page twice
            for plane, number in zip(out, numbers.tolist(), strict=True):
                file.seek(offset + number * plane.nbytes)
                if file.readinto(plane.data) < plane.nbytes:
                    raise damaged(path, "it ends before its last image")
        return out.astype(dtype.newbyteorder("="), copy=False)

    return read


def _paged(path: Path, pages: list[Any], count: int) -> Callable[[np.ndarray], np.ndarray]:
    if len(pages) != count or None in pages:
        raise damaged(path, "images, or files that belong to it, are missing")
    for page in pages:
        if max(np.add(page.dataoffsets, page.databytecounts)) > page.parent.filehandle.size:
            raise damaged(path, "it ends before its last image")

    def read(numbers: np.ndarray) -> np.ndarray:
        out = np.empty((len(numbers), *pages[0].shape), pages[0].dtype)
        for plane, number in zip(out, numbers, strict=True):
            handle = pages[number].parent.filehandle  # held open only now, so that the file is never locked
            handle.open()
            try:
                plane[...] = pages[number].asarray()
            finally:
                handle.close()
        return out

    return read

"""The pages of a TIFF file, whatever they mean."""

import math
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from spinetrack.io.damage import damaged, explained, logged_by
from spinetrack.io.stack import Index, Stack
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError

_DAMAGE = re.compile("invalid page offset|invalid offset|corrupt|failed to read|missing|circular", re.IGNORECASE)
_HARMLESS = re.compile("read_micromanager_metadata|OME series (failed to read|is missing)")
"""Single planes of Micro-Manager lack the header of its stacks. What an OME set lacks is judged by its pages."""
_DIALECTS = ("ome", "imagej", "shaped", "stk", "lsm", "fluoview", "mmstack", "scanimage")


@contextmanager
def strictly(path: Path) -> Iterator[None]:
    """tifffile logs damage and carries on with what is left. Here that is an error, as are its crashes."""
    with logged_by("tifffile") as messages, explained(path), np.errstate(invalid="ignore", divide="ignore"):
        yield
    if any(_DAMAGE.search(text) and not _HARMLESS.search(text) for text in messages):
        raise damaged(path, "part of it, or a file that belongs to it, is missing")


@contextmanager
def bare_tiff(path: Path) -> Iterator[Any]:
    """The open file, taken for a row of pages whatever its header says."""
    with strictly(path), tifffile.TiffFile(path, **{f"is_{name}": False for name in _DIALECTS}) as tiff:
        yield tiff


def open_pages(path: Path) -> Stack:
    with bare_tiff(path) as tiff:
        return stack_of_series(path, tiff, full_series(tiff))


def full_series(tiff: Any) -> list[Any]:
    """tifffile's series, without thumbnails."""
    return [one for one in tiff.series if not one.keyframe.is_reduced] or tiff.series


def stack_of_series(path: Path, tiff: Any, series: list[Any]) -> Stack:
    """Files that were written image by image hold many series of one shape, which form a stack."""
    if len({(one.shape, one.dtype) for one in series}) != 1:
        raise SpinetrackError(f"{path}: its images differ in size or type. Save each time point as its own file.")
    first = series[0]
    axes = first.axes if len(series) == 1 else "?" + first.axes
    shape = tuple(first.shape if len(series) == 1 else (len(series), *first.shape))
    count = _page_count(path, shape, first.keyframe)
    if (tiff.imagej_metadata or {}).get("images", count) > count and not tiff.is_ome:
        raise damaged(path, "it holds fewer images than its header says")
    if len(series) == 1 and first.dataoffset is not None and first.keyframe.parent is tiff:
        return _make_stack(path, axes, shape, count, _contiguous_reader(path, tiff, first), {path})
    return stack_of_pages(path, axes, shape, [page for one in series for page in one.pages])


def stack_of_pages(path: Path, axes: str, shape: tuple[int, ...], pages: Sequence[Any]) -> Stack:
    """tifffile's pages, which may lie in several files, as a stack of this shape."""
    if None in pages or len(pages) != _page_count(path, shape, pages[0]):
        raise damaged(path, "images, or files that belong to it, are missing")
    return _make_stack(path, axes, shape, len(pages), _paged_reader(pages), set(map(file_of, pages)))


def file_of(page: Any) -> Path:
    return Path(page.parent.filehandle.path)


def is_cut_short(page: Any) -> bool:
    """Whether the page's file ends before its pixels do."""
    return bool(max(np.add(page.dataoffsets, page.databytecounts)) > page.parent.filehandle.size)


def count_outer_dimensions(shape: Sequence[int], page_count: int) -> int:
    """How many of the first dimensions run through the pages. The others lie within a page."""
    return next(k for k in range(len(shape) + 1) if math.prod(shape[:k]) == page_count)


def _page_count(path: Path, shape: tuple[int, ...], page: Any) -> int:
    limits.check(f"{path}: the size of an image", math.prod(page.shape), limits.VOXELS, "Crop or bin it.")
    return math.prod(shape) // math.prod(page.shape)


def _make_stack(
    path: Path, axes: str, shape: tuple[int, ...], count: int, read_pages: Callable, files: set[Path]
) -> Stack:
    outer = count_outer_dimensions(shape, count)
    numbers = np.arange(count).reshape(shape[:outer])
    lock = threading.Lock()

    def read(index: Index) -> np.ndarray:
        wanted = np.asarray(numbers[index[:outer]])
        with lock, strictly(path):
            planes = read_pages(wanted.ravel())
        return planes.reshape(wanted.shape + shape[outer:])[(..., *index[outer:])]

    known_axes = re.sub("[^TZCYXS]", "?", axes)
    return Stack(str(path), known_axes, shape, read, files=frozenset(file.resolve() for file in files))


def _contiguous_reader(path: Path, tiff: Any, series: Any) -> Callable[[np.ndarray], np.ndarray]:
    """Also reads ImageJ files over 4 GB, which describe only their first page."""
    dtype = series.dtype.newbyteorder(tiff.byteorder)
    offset = series.dataoffset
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


def _paged_reader(pages: Sequence[Any]) -> Callable[[np.ndarray], np.ndarray]:
    for page in pages:
        if is_cut_short(page):
            raise damaged(file_of(page), "it ends before its last image")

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

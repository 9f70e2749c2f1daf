"""TIFF in its dialects: ImageJ, OME, ScanImage and plain."""

import logging
import math
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from spinetrack.io.stack import Index, Stack, micrometres
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError, warn

_DAMAGE = re.compile("invalid page offset|invalid offset|corrupt|failed to read|missing|circular", re.IGNORECASE)


def damaged(path: Path, cause: object) -> SpinetrackError:
    return SpinetrackError(f"{path}: the file is damaged or incomplete ({cause}). Copy or export it again.")


@contextmanager
def _strict(path: Path) -> Iterator[None]:
    """tifffile logs damage and carries on with what is left. Here that is an error, as are its crashes."""
    complaints, thread = [], threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread and _DAMAGE.search(record.getMessage()):
            complaints.append(record)
        return record.thread != thread

    logging.getLogger("tifffile").addFilter(collect)
    try:
        yield
    except (SpinetrackError, Warning):
        raise
    except OSError as error:
        raise SpinetrackError(f"{path}: cannot be read ({error.strerror}). Check the drive and its access.") from error
    except Exception as error:
        raise damaged(path, str(error) or type(error).__name__) from error
    finally:
        logging.getLogger("tifffile").removeFilter(collect)
    if complaints:
        raise damaged(path, "part of it, or a file that belongs to it, is missing")


def open_tiff(path: Path) -> Stack:
    # tifffile's shortcut for ScanImage files counts pages from the file size, and can miss the last.
    with _strict(path), tifffile.TiffFile(path, is_scanimage=False) as tiff:
        series = _main_series(path, tiff)
        first = series[0]
        axes = re.sub("[^TZCYXS]", "?", first.axes if len(series) == 1 else "?" + first.axes)
        shape = tuple(first.shape if len(series) == 1 else (len(series), *first.shape))
        page_shape = first.keyframe.shape
        limits.check(f"{path}: the size of an image", math.prod(page_shape), limits.VOXELS, "Crop or bin it.")
        count = math.prod(shape) // math.prod(page_shape)
        if (tiff.imagej_metadata or {}).get("images", count) > count and not tiff.is_ome:
            raise damaged(path, "it holds fewer images than its header says")
        if len(series) == 1 and first.dataoffset is not None and first.keyframe.parent is tiff:
            read_pages, files = _contiguous(path, tiff, first, count), {path}
        else:
            pages = [page for one in series for page in one.pages]
            read_pages = _paged(path, pages, count)
            files = {Path(page.parent.filehandle.path) for page in pages}
        voxel_size, interval, notes = _calibration(path, tiff, "Z" in axes)
        header = f"{tiff.pages.first.description}\n{tiff.pages.first.software}"
        if not (tiff.is_imagej or tiff.is_ome) and (layout := _scanimage(header, count)):
            axes, shape, voxel_size = layout[0] + "YX", layout[1] + page_shape, (layout[2], *voxel_size[1:])
    outer = next(k for k in range(len(shape) + 1) if math.prod(shape[:k]) == count)
    numbers, lock = np.arange(count).reshape(shape[:outer]), threading.Lock()

    def read(index: Index) -> np.ndarray:
        wanted = np.asarray(numbers[index[:outer]])
        with lock, _strict(path):
            planes = read_pages(wanted.ravel())
        return planes.reshape(wanted.shape + shape[outer:])[(..., *index[outer:])]

    return Stack(str(path), axes, shape, read, voxel_size, interval, frozenset(f.resolve() for f in files), notes)


def _main_series(path: Path, tiff: Any) -> list[Any]:
    """The series to read. Files written image by image hold many of one shape, which form a stack."""
    series = [one for one in tiff.series if not one.keyframe.is_reduced] or tiff.series
    if len(series) > 1 and tiff.is_ome:
        warn(f"{path} holds {len(series)} images, and the first is used. Save each position as its own file.")
        return series[:1]
    if len({(one.shape, one.dtype) for one in series}) != 1:
        raise SpinetrackError(f"{path}: its images differ in size or type. Save each time point as its own file.")
    return series


def _contiguous(path: Path, tiff: Any, series: Any, count: int) -> Callable[[np.ndarray], np.ndarray]:
    """Also reads ImageJ files over 4 GB, which describe only their first page."""
    dtype, offset = series.dtype.newbyteorder(tiff.byteorder), series.dataoffset
    shape = (count, math.prod(series.keyframe.shape))
    if offset + series.nbytes > tiff.filehandle.size:
        raise damaged(path, "it ends before its last image")
    return lambda numbers: np.asarray(np.memmap(path, dtype, "r", offset, shape)[numbers], dtype.newbyteorder("="))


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


def _calibration(
    path: Path, tiff: Any, has_depth: bool
) -> tuple[tuple[float | None, ...], tuple[float, str] | None, list[str]]:
    if tiff.is_ome:
        pixels = ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")
        get: Any = {}.get if pixels is None else pixels.get
        sizes = tuple(micrometres(get(f"PhysicalSize{a}"), get(f"PhysicalSize{a}Unit", "µm")) for a in "ZYX")
        step = float(get("TimeIncrement", 0))
        return sizes, (step, get("TimeIncrementUnit", "s")) if step > 0 else None, []
    page, imagej = tiff.pages.first, tiff.imagej_metadata or {}
    unit = imagej.get("unit", {3: "cm", 4: "mm", 5: "µm"}.get(page.resolutionunit))  # inches are for printers
    x, y = (1 / r if r and "XResolution" in page.tags else None for r in page.resolution)
    depth, notes = micrometres(imagej.get("spacing"), imagej.get("zunit", unit)), []
    if has_depth and imagej and depth is None and micrometres(1, imagej.get("zunit", unit)) == 1:
        depth = 1.0  # ImageJ leaves out a spacing of 1
        notes = [f"{path} gives no slice distance, so ImageJ's 1 µm is used. If that is wrong, give --voxel-size."]
    step = float(imagej.get("finterval", 0))
    interval = (step, str(imagej.get("tunit", "s"))) if step > 0 else None
    return (depth, micrometres(y, imagej.get("yunit", unit)), micrometres(x, unit)), interval, notes


def _scanimage(header: str, count: int) -> tuple[str, tuple[int, ...], float | None] | None:
    """The axes and shape of ScanImage's pages, whose channels are interleaved, and the slice distance."""

    def numbers(pattern: str) -> list[float]:
        found = re.search(rf"\b(?:{pattern}) ?= ?([^\r\n]*)", header)
        return [float(n) for n in re.findall(r"-?\d+\.?\d*", found[1])] if found else []

    if old := numbers(r"state\.acq\.numberOfChannelsSave"):
        channels = int(old[0])
    elif not (channels := len(numbers(r"SI\.hChannels\.channelSave"))):
        return None
    slices = numbers(r"state\.acq\.numberOfZSlices|SI\.hStackManager\.(?:actualNumSlices|numSlices)")
    step = numbers(r"state\.acq\.zStepSize|SI\.hStackManager\.(?:actualStackZStepSize|stackZStepSize)")
    depth = max(int(slices[0]), 1) if slices else 1
    frames, rest = divmod(count, channels * depth)
    if rest:
        raise ValueError(f"its {count} images do not make {depth} slices of {channels} channels")
    per_slice = numbers(r"state\.acq\.numberOfFrames|SI\.hStackManager\.framesPerSlice")
    if depth > 1 and frames > 1 and per_slice != [1]:  # repeats of each slice, or of the stack: the user must say
        return "?C", (frames * depth, channels), None
    kept = [(a, n) for a, n in zip("TZC", (frames, depth, channels), strict=True) if n > 1]
    return "".join(a for a, _ in kept), tuple(n for _, n in kept), abs(step[0]) or None if step else None

"""ScanImage's pages, from one file or several, as volumes."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spinetrack.io.damage import damaged
from spinetrack.io.editions import is_after_second_release, is_second_release
from spinetrack.io.formats.assignments import Assignments
from spinetrack.io.formats.scanimage_header import (
    Z_STEP,
    Volume,
    header_of,
    listed_depths,
    saved_channels,
    start_of,
    volume_of,
)
from spinetrack.io.formats.tiff_pages import bare_tiff, open_pages
from spinetrack.io.stack import Index, Stack
from spinetrack.io.units import Times, micrometres, since_first, step_between
from spinetrack.model.errors import warn
from spinetrack.model.words import number_of

UNKNOWN_TO_SECOND_RELEASE = re.compile(r"useArbitraryZs|stackDefinition|logFilePerChannel|software\.version")
SLICES_IN_FIRST_RELEASE = r"numberOfZSlices|SI\.hStackManager\.(?:actualNumSlices|numSlices)"
FACTORY_RESOLUTION = 15
"""The µm for each degree of scan angle that a rig has until someone measures it."""
PART = re.compile(r"(?P<acquisition>.+_\d{3,})_(?P<part>\d{3,})(?P<ending>(?:_chn\d+)?\.tiff?)", re.IGNORECASE)
"""The name of a file, if an acquisition is split into several."""


def recognises(tiff: Any) -> bool:
    return not tiff.is_imagej and saved_channels(header_of(tiff.pages.first)) > 0


def open_acquisition(own: Stack, tiff: Any, edition: int) -> list[Stack]:
    """From the pages of one file, the stack of its acquisition. Empty for a last part that holds no whole volume."""
    header = header_of(tiff.pages.first)
    if is_second_release(edition):
        header = Assignments(UNKNOWN_TO_SECOND_RELEASE.sub("", header.text))
    volume = volume_of(header)
    path = Path(own.name)
    may_be_split = not _holds_whole_volumes(own, volume) and is_after_second_release(edition)
    files = _files_of_acquisition(path, header) if may_be_split else [path]
    if len(files) > 1 and _holds_whole_volumes(open_pages(files[0]), volume):  # then each part stands alone
        files = [path]
        if _page_count(own) < volume.shown_pages:
            warn(f"{path}: the acquisition stops within this volume, so it is left out.")
            return []

    parts = [own if file == path else open_pages(file) for file in files]
    pages = _number_whole_volumes(files[-1], volume, sum(map(_page_count, parts)))
    _, slices, _, _ = pages.shape
    depths = listed_depths(header)[:slices]
    is_monotonic = depths in (sorted(depths), sorted(depths, reverse=True))
    if not is_monotonic:
        pages = pages[:, np.argsort(depths)]
    first_page_of_each_volume = pages.min(axis=(1, 2, 3))
    stack = replace(
        _rearrange(parts, "TZC", pages),
        files=frozenset(file.resolve() for file in files),
        times=_read_times(parts, first_page_of_each_volume),
        acquired=start_of(header if files[0] == path else _read_headers(files[0], [0])[0]),
        zoom=header.first("scanZoomFactor|zoomFactor") or None,
    )
    return [_calibrate(stack, header, depths)]


def _holds_whole_volumes(stack: Stack, volume: Volume) -> bool:
    return _page_count(stack) % volume.pages == 0


def _page_count(stack: Stack) -> int:
    return math.prod(stack.shape[:-2])


def _files_of_acquisition(path: Path, header: Assignments) -> list[Path]:
    name = PART.fullmatch(path.name)
    if not name or "Inf" in header.words("logFramesPerFile|loggingFramesPerFile"):
        return [path]
    others = filter(None, (PART.fullmatch(file.name) for file in path.parent.iterdir()))
    same = (other for other in others if other.group("acquisition", "ending") == name.group("acquisition", "ending"))
    parts = {int(other["part"]): path.with_name(other[0]) for other in same}
    if lacking := set(range(1, max(parts))) - parts.keys():
        raise damaged(path, f"its acquisition was split into files, and number {min(lacking)} is missing")
    return [parts[number] for number in sorted(parts)]


def _number_whole_volumes(path: Path, volume: Volume, count: int) -> np.ndarray:
    """The (volumes, slices, channels, repeats) page numbers of the finished volumes, or of a lone stack's slices."""
    flyback_pages = volume.pages - volume.shown_pages
    volumes = (count + flyback_pages) // volume.pages  # the last flyback may not have been saved
    if not volumes:
        slices = count // (volume.repeats * volume.channels)
        if not slices:
            raise ValueError(f"its {count} images do not make one slice")
        warn(f"{path}: the stack stops after {slices} of {volume.slices} slices. If it does not, give --axes.")
        return replace(volume, slices=slices, flyback=0).page_numbers(1)
    if (rest := count - volumes * volume.pages) > 0:
        warn(
            f"{path}: the acquisition stops within a volume, so the last {number_of(rest, 'image')} of it "
            f"{'is' if rest == 1 else 'are'} left out. If it does not, give --axes."
        )
    return volume.page_numbers(volumes)


def _calibrate(stack: Stack, header: Assignments, depths: list[float]) -> Stack:
    step = step_between(sorted(depths)) if depths else micrometres(header.first(*Z_STEP), "µm")
    if len(depths) > 1 and step is None:
        warn(f"{stack.name}: its slices are unevenly spaced, so depths and volumes are not true. Use --max-project.")
        stack = replace(stack, lacks="its slices are unevenly spaced")
    across, down = _field_size(header)
    if across and header.first("objectiveResolution") == FACTORY_RESOLUTION:
        lacks = f"its objectiveResolution is the factory's {FACTORY_RESOLUTION}, so its pixel size is not calibrated"
        return replace(stack, voxel_size=(step, None, None), lacks=lacks)
    height, width = stack.shape[-2:]
    return replace(stack, voxel_size=(step, micrometres(down / height, "µm"), micrometres(across / width, "µm")))


def _field_size(header: Assignments) -> tuple[float, float]:
    """Its width and height in µm, or 0 if the header does not give them."""
    corners = np.reshape(header.numbers("imagingFovUm"), (-1, 2))  # x and y of each, around the field
    if len(corners) != 4:
        return 0, 0
    top, right, _ = np.linalg.norm(np.diff(corners, axis=0), axis=1)
    return top, right


def _rearrange(parts: list[Stack], axes: str, pages: np.ndarray, *, squeeze: bool = True) -> Stack:
    """Each image is the mean of the pages along the last dimension of `pages`, which count through all parts."""
    kept = [k for k, size in enumerate(pages.shape[:-1]) if size > 1 or not squeeze]
    pages = pages.reshape(*(pages.shape[k] for k in kept), -1)
    starts = _first_pages(parts)
    plane = parts[0].shape[-2:]

    def read_page(number: int) -> np.ndarray:
        k = np.searchsorted(starts, number, "right") - 1
        outer_shape = parts[k].shape[:-2]
        outer = np.unravel_index(number - starts[k], outer_shape) if outer_shape else ()
        return parts[k].read((*map(int, outer), slice(None), slice(None)))

    def read_mean(repeats: np.ndarray) -> np.ndarray:
        if len(repeats) == 1:
            return read_page(repeats[0])
        return np.asarray(np.mean(list(map(read_page, repeats)), axis=0, dtype=np.float32))

    def read(index: Index) -> np.ndarray:
        wanted = pages[index[:-2]]
        images = [read_mean(repeats) for repeats in wanted.reshape(-1, wanted.shape[-1])]
        return np.reshape(images, wanted.shape[:-1] + plane)[(..., *index[-2:])]

    return replace(parts[0], axes="".join(axes[k] for k in kept) + "YX", shape=pages.shape[:-1] + plane, read=read)


def _first_pages(parts: list[Stack]) -> np.ndarray:
    return np.cumsum([0, *map(_page_count, parts[:-1])])


def _read_headers(path: Path, pages: Any) -> list[Assignments]:
    with bare_tiff(path) as tiff:
        return [header_of(tiff.pages[int(number)].aspage()) for number in pages]


def _read_times(parts: list[Stack], pages: np.ndarray) -> Times | None:
    """When each of some pages was taken."""
    stamps = []
    for part, start in zip(parts, _first_pages(parts), strict=True):
        is_in_part = (pages >= start) & (pages < start + _page_count(part))
        own = pages[is_in_part] - start
        stamps += [header.numbers("frameTimestamps_sec") for header in _read_headers(Path(part.name), own)]
    return since_first((stamp[0] for stamp in stamps), "s") if all(stamps) else None


def as_in_first_release(stack: Stack, tiff: Any) -> Stack:
    """Its readers know neither flyback nor repeats, nor the headers of ScanImage 4 and 5."""
    header = header_of(tiff.pages.first)
    if not re.search(r"state\.acq\.numberOfChannelsSave|SI\.hChannels\.channelSave", header.text):
        return stack
    channels = saved_channels(header)
    slices = max(int(header.first(SLICES_IN_FIRST_RELEASE, default=1)), 1)
    pages = np.arange(_page_count(stack)).reshape(-1, slices, channels, 1)
    if slices > 1 and len(pages) > 1 and header.numbers("numberOfFrames|framesPerSlice") != [1]:
        return _rearrange([stack], "?C", pages.reshape(-1, channels, 1), squeeze=False)
    depth = micrometres(header.first(*Z_STEP), "µm")
    return replace(_rearrange([stack], "TZC", pages), voxel_size=(depth, *stack.voxel_size[1:]))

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
from spinetrack.io.units import micrometres, since_first, step_between
from spinetrack.model.errors import warn
from spinetrack.model.words import number_of

UNKNOWN_TO_SECOND_RELEASE = re.compile(r"useArbitraryZs|stackDefinition|logFilePerChannel|software\.version")
FACTORY_RESOLUTION = 15
"""The µm for each degree of scan angle that a rig has until someone measures it."""
PART = re.compile(r"(?P<acquisition>.+_\d{3,})_(?P<part>\d{3,})(?P<ending>(?:_chn\d+)?\.tiff?)", re.IGNORECASE)
"""The name of a file, if an acquisition is split into several."""


def recognises(tiff: Any) -> bool:
    return not tiff.is_imagej and saved_channels(header_of(tiff.pages.first)) > 0


def stacks_of(own: Stack, tiff: Any, edition: int) -> list[Stack]:
    """From the pages of one file, the stack of its acquisition. None for a last part that holds no whole volume."""
    header = header_of(tiff.pages.first)
    if is_second_release(edition):
        header = Assignments(UNKNOWN_TO_SECOND_RELEASE.sub("", header.text))
    volume, path = volume_of(header), Path(own.name)
    files = (
        _files_of_acquisition(path, header)
        if _page_count(own) % volume.pages and is_after_second_release(edition)
        else [path]
    )
    if len(files) > 1 and _page_count(open_pages(files[0])) % volume.pages == 0:  # then each part stands alone
        files = [path]
        if _page_count(own) < volume.shown_pages:
            warn(f"{path}: the acquisition stops within this volume, so it is left out.")
            return []
    parts = [own if file == path else open_pages(file) for file in files]
    pages = _whole_volumes(files[-1], volume, sum(map(_page_count, parts)))
    if depths := listed_depths(header)[: pages.shape[1]]:
        is_monotonic = depths in (sorted(depths), sorted(depths, reverse=True))
        pages = pages if is_monotonic else pages[:, np.argsort(depths)]
    stack = replace(
        _rearranged(parts, "TZC", pages),
        files=frozenset(file.resolve() for file in files),
        times=_times(parts, pages.min(axis=(1, 2, 3))),
        acquired=start_of(header if files[0] == path else _headers(files[0], [0])[0]),
        zoom=header.first("scanZoomFactor|zoomFactor") or None,
    )
    return [_calibrated(stack, header, depths)]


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


def _whole_volumes(path: Path, volume: Volume, count: int) -> np.ndarray:
    """The page numbers of the volumes that were finished. Of a lone stack, the slices that were."""
    volumes = (count + volume.pages - volume.shown_pages) // volume.pages  # the last flyback may not have been saved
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


def _calibrated(stack: Stack, header: Assignments, depths: list[float]) -> Stack:
    step = step_between(sorted(depths)) if depths else micrometres(header.first(*Z_STEP), "µm")
    if len(depths) > 1 and step is None:
        warn(f"{stack.name}: its slices are unevenly spaced, so depths and volumes are not true. Use --max-project.")
        stack = replace(stack, lacks="its slices are unevenly spaced")
    corners = np.reshape(header.numbers("imagingFovUm"), (-1, 2))  # x and y of each, around the field
    across, down = np.linalg.norm(np.diff(corners[:3], axis=0), axis=1) if len(corners) == 4 else (0, 0)
    if across and header.first("objectiveResolution") == FACTORY_RESOLUTION:
        lacks = f"its objectiveResolution is the factory's {FACTORY_RESOLUTION}, so its pixel size is not calibrated"
        return replace(stack, voxel_size=(step, None, None), lacks=lacks)
    height, width = stack.shape[-2:]
    return replace(stack, voxel_size=(step, micrometres(down / height, "µm"), micrometres(across / width, "µm")))


def _rearranged(parts: list[Stack], axes: str, pages: np.ndarray, *, squeeze: bool = True) -> Stack:
    """Each image is the mean of the pages along the last dimension of `pages`, which count through all parts."""
    kept = [k for k, size in enumerate(pages.shape[:-1]) if size > 1 or not squeeze]
    pages = pages.reshape(*(pages.shape[k] for k in kept), -1)
    starts, plane = _first_pages(parts), parts[0].shape[-2:]

    def page(number: int) -> np.ndarray:
        k = np.searchsorted(starts, number, "right") - 1
        outer = np.unravel_index(number - starts[k], parts[k].shape[:-2]) if len(parts[k].shape) > 2 else ()
        return parts[k].read((*map(int, outer), slice(None), slice(None)))

    def read(index: Index) -> np.ndarray:
        wanted = pages[index[:-2]]
        images = [
            page(repeats[0]) if len(repeats) == 1 else np.mean(list(map(page, repeats)), axis=0, dtype=np.float32)
            for repeats in wanted.reshape(-1, wanted.shape[-1])
        ]
        return np.reshape(images, wanted.shape[:-1] + plane)[(..., *index[-2:])]

    return replace(parts[0], axes="".join(axes[k] for k in kept) + "YX", shape=pages.shape[:-1] + plane, read=read)


def _first_pages(parts: list[Stack]) -> np.ndarray:
    return np.cumsum([0, *map(_page_count, parts[:-1])])


def _headers(path: Path, pages: Any) -> list[Assignments]:
    with bare_tiff(path) as tiff:
        return [header_of(tiff.pages[int(number)].aspage()) for number in pages]


def _times(parts: list[Stack], pages: np.ndarray) -> tuple[list[float], str] | None:
    """When each of some pages was taken."""
    stamps = []
    for part, start in zip(parts, _first_pages(parts), strict=True):
        own = pages[(pages >= start) & (pages < start + _page_count(part))] - start
        stamps += [header.numbers("frameTimestamps_sec") for header in _headers(Path(part.name), own)]
    return since_first((stamp[0] for stamp in stamps), "s") if all(stamps) else None


def as_in_first_release(stack: Stack, tiff: Any) -> Stack:
    """Its readers know neither flyback nor repeats, nor the headers of ScanImage 4 and 5."""
    header = header_of(tiff.pages.first)
    if not re.search(r"state\.acq\.numberOfChannelsSave|SI\.hChannels\.channelSave", header.text):
        return stack
    channels = saved_channels(header)
    slices = max(int(header.first(r"numberOfZSlices|SI\.hStackManager\.(?:actualNumSlices|numSlices)", default=1)), 1)
    pages = np.arange(_page_count(stack)).reshape(-1, slices, channels, 1)
    if slices > 1 and len(pages) > 1 and header.numbers("numberOfFrames|framesPerSlice") != [1]:
        return _rearranged([stack], "?C", pages.reshape(-1, channels, 1), squeeze=False)
    depth = micrometres(header.first(*Z_STEP), "µm")
    return replace(_rearranged([stack], "TZC", pages), voxel_size=(depth, *stack.voxel_size[1:]))

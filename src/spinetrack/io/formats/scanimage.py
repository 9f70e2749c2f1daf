"""ScanImage. Its header is MATLAB assignments, whose names start with state. (3), scanimage.SI4. or SI5., or SI.

Pages run through the channels first, then the repeats of a slice, the slices, any flyback frames, and the volumes.
"""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from spinetrack.io.stack import Index, Stack, micrometres, since_first

CHANNELS = "channelSave|channelsSave"
SLICES = ("actualNumSlices", "numSlices|stackNumSlices|numberOfZSlices")
Z_STEP = ("actualStackZStepSize", "stackZStepSize|zStepSize")
FRAMES = ("framesPerSlice|acqNumFrames|numberOfFrames",)
AVERAGED = ("logAverageFactor|acqNumAveragedFrames|numAvgFramesSave",)
FAST_Z = (r"hFastZ\.enable|fastZEnable",)
DISCARDS = ("discardFlybackFrames|fastZDiscardFlybackFrames",)
DISCARDED = ("numDiscardFlybackFrames|fastZNumDiscardFrames",)


class Header:
    def __init__(self, page: Any) -> None:
        self.text = f"{page.description}\n{page.software}"

    def words(self, name: str) -> str:
        found = re.search(rf"\b(?:{name}) ?= ?([^\r\n]*)", self.text)
        return found[1] if found else ""

    def numbers(self, name: str) -> list[float]:
        words = self.words(name).replace("true", "1").replace("false", "0")
        return [float(number) for number in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", words)]

    def first(self, names: tuple[str, ...], default: float = 0) -> float:
        """The value of the first of these names that has one."""
        return next((numbers[0] for numbers in map(self.numbers, names) if numbers), default)

    @property
    def channels(self) -> int:
        return int(self.first(("numberOfChannelsSave",))) or len(self.numbers(CHANNELS))


def recognises(tiff: Any) -> bool:
    return not tiff.is_imagej and Header(tiff.pages.first).channels > 0


def described(stack: Stack, tiff: Any) -> Stack:
    header = Header(tiff.pages.first)
    pages = _page_numbers(header, int(np.prod(stack.shape[:-2])))
    height, width = stack.shape[-2:]
    corners = np.reshape(header.numbers("imagingFovUm"), (-1, 2))  # x and y of each, around the field
    across, down = np.linalg.norm(np.diff(corners[:3], axis=0), axis=1) if len(corners) == 4 else (0, 0)
    starts = [Header(tiff.pages[int(k)].aspage()).numbers("frameTimestamps_sec") for k in pages[:, 0, 0, 0]]
    return replace(
        _rearranged(stack, "TZC", pages),
        voxel_size=tuple(micrometres(size, "µm") for size in (header.first(Z_STEP), down / height, across / width)),
        times=since_first((start[0] for start in starts), "s") if all(starts) else None,
        acquired=_acquired(header),
        zoom=header.first(("scanZoomFactor|zoomFactor",)) or None,
    )


def _page_numbers(header: Header, count: int) -> np.ndarray:
    """(volumes, slices, channels, repeats)."""
    channels, fast = header.channels, header.first(FAST_Z) or "fast" in header.words("stackMode")
    is_stack = header.first((r"hStackManager\.enable",), 1) or fast
    slices = max(int(header.first(SLICES, 1)), 1) if is_stack else 1
    averaged = header.first(AVERAGED, 1) if header.first((r"state\.acq\.averaging",), 1) else 1
    frames = header.first(FRAMES, 1) if not fast or header.first(("numFramesPerVolume",)) > slices else 1
    repeats = max(int(frames // max(averaged, 1)), 1) if slices > 1 else 1  # without a stack, frames are time points
    flyback = int(header.first(DISCARDED)) if fast and slices > 1 and header.first(DISCARDS, 1) else 0
    per_volume = (slices * repeats + flyback) * channels
    volumes, rest = divmod(count + flyback * channels, per_volume)  # the last flyback may not have been saved
    if not volumes or rest not in (0, flyback * channels):
        raise ValueError(f"its {count} images do not make {slices} slices of {channels} channels")
    pages = np.arange(volumes * per_volume).reshape(volumes, -1, channels)[:, : slices * repeats]
    return pages.reshape(volumes, slices, repeats, channels).swapaxes(2, 3)


def _rearranged(stack: Stack, axes: str, pages: np.ndarray, *, squeeze: bool = True) -> Stack:
    """Each image is the mean of the pages along the last dimension of `pages`."""
    kept = [k for k, size in enumerate(pages.shape[:-1]) if size > 1 or not squeeze]
    pages = pages.reshape(*(pages.shape[k] for k in kept), -1)

    def page(number: int) -> np.ndarray:
        outer = np.unravel_index(number, stack.shape[:-2]) if len(stack.shape) > 2 else ()
        return stack.read((*map(int, outer), slice(None), slice(None)))

    def read(index: Index) -> np.ndarray:
        wanted = pages[index[:-2]]
        images = [
            page(repeats[0]) if len(repeats) == 1 else np.mean(list(map(page, repeats)), axis=0, dtype=np.float32)
            for repeats in wanted.reshape(-1, wanted.shape[-1])
        ]
        return np.reshape(images, wanted.shape[:-1] + stack.shape[-2:])[(..., *index[-2:])]

    return replace(
        stack, axes="".join(axes[k] for k in kept) + "YX", shape=pages.shape[:-1] + stack.shape[-2:], read=read
    )


def _acquired(header: Header) -> datetime | None:
    """`epoch` is when the loop began, so the first frame's own time is added."""
    with suppress(ValueError, TypeError):
        if epoch := header.numbers("epoch"):
            *whole, seconds = epoch
            start = datetime(*map(int, whole))  # type: ignore[arg-type]
            return start + timedelta(seconds=seconds + header.first(("frameTimestamps_sec",)))
        return datetime.strptime(header.words("triggerTimeString").strip("' "), "%m/%d/%Y %H:%M:%S.%f")
    return None


def as_first_read(stack: Stack, tiff: Any) -> Stack:
    """Edition 1, which knew neither flyback nor repeats, nor the headers of ScanImage 4 and 5."""
    header, count = Header(tiff.pages.first), int(np.prod(stack.shape[:-2]))
    if not re.search(r"state\.acq\.numberOfChannelsSave|SI\.hChannels\.channelSave", header.text):
        return stack
    channels = header.channels
    slices = max(int(header.first((r"numberOfZSlices|SI\.hStackManager\.(?:actualNumSlices|numSlices)",), 1)), 1)
    pages = np.arange(count).reshape(-1, slices, channels, 1)
    if slices > 1 and len(pages) > 1 and header.numbers("numberOfFrames|framesPerSlice") != [1]:
        return _rearranged(stack, "?C", pages.reshape(-1, channels, 1), squeeze=False)
    depth = micrometres(header.first(Z_STEP), "µm")
    return replace(_rearranged(stack, "TZC", pages), voxel_size=(depth, *stack.voxel_size[1:]))

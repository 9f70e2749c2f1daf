"""ScanImage's header: MATLAB assignments, whose names start with state. (3), scanimage.SI4. or SI5., or SI.

Pages run through the channels first, then the repeats of a slice, the slices, any flyback frames, and the volumes.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any

import numpy as np

from spinetrack.io.formats.assignments import Assignments

CHANNELS = "channelSave|channelsSave"
SLICES = ("actualNumSlices", "numSlices|stackNumSlices|numberOfZSlices")
Z_STEP = ("actualStackZStepSize", "stackZStepSize|zStepSize")
FRAMES = "framesPerSlice|acqNumFrames|numberOfFrames"
AVERAGED = "logAverageFactor|acqNumAveragedFrames|numAvgFramesSave"
FAST_Z = r"hFastZ\.enable|fastZEnable"
DISCARDS = "discardFlybackFrames|fastZDiscardFlybackFrames"
DISCARDED = "numDiscardFlybackFrames|fastZNumDiscardFrames"


@dataclass(frozen=True)
class Volume:
    """How the pages of one volume are laid out."""

    channels: int
    repeats: int
    slices: int
    flyback: int

    @property
    def shown_pages(self) -> int:
        return self.slices * self.repeats * self.channels

    @property
    def pages(self) -> int:
        return self.shown_pages + self.flyback * self.channels

    def page_numbers(self, volumes: int) -> np.ndarray:
        """(volumes, slices, channels, repeats)."""
        shown = np.arange(volumes * self.pages).reshape(volumes, -1)[:, : self.shown_pages]
        return shown.reshape(volumes, self.slices, self.repeats, self.channels).swapaxes(2, 3)


def header_of(page: Any) -> Assignments:
    return Assignments(f"{page.description}\n{page.software}")


def saved_channels(header: Assignments) -> int:
    return int(header.first("numberOfChannelsSave")) or len(header.numbers(CHANNELS))


def volume_of(header: Assignments) -> Volume:
    is_fast = header.first(FAST_Z) or "fast" in header.words("stackMode")
    is_stack = header.first(r"hStackManager\.enable", default=1) or is_fast
    slices = len(listed_depths(header)) or max(int(header.first(*SLICES, default=1)), 1)
    channels = 1 if header.first("logFilePerChannel") else saved_channels(header)
    if not is_stack or slices == 1:  # frames are time points
        return Volume(channels, repeats=1, slices=1, flyback=0)
    has_repeats = not is_fast or header.first("numFramesPerVolume") > slices
    frames = header.first(FRAMES, default=1) if has_repeats else 1
    frames_per_page = max(_frames_per_page(header, frames), 1)
    repeats = max(int(frames // frames_per_page), 1)
    has_flyback = is_fast and header.first(DISCARDS, default=1)
    flyback = int(header.first(DISCARDED)) if has_flyback else 0
    return Volume(channels, repeats, slices, flyback)


def _frames_per_page(header: Assignments, frames: float) -> float:
    """How many of a slice's frames each page is the mean of. Until version 3.7 that was all of them, or one."""
    if not header.first(r"state\.acq\.averaging", default=1):
        return 1
    is_version_3 = header.first(r"state\.software\.version") and header.first(r"state\.acq\.averaging")
    return header.first(AVERAGED, default=frames if is_version_3 else 1)


def listed_depths(header: Assignments) -> list[float]:
    """Empty unless the user has listed them. The number of slices and the step are then stale."""
    if header.first("useArbitraryZs") and header.first(FAST_Z):
        return header.numbers("userZs") or header.numbers(r"hStackManager\.zs")
    if "arbitrary" in header.words("stackDefinition") and header.first(r"hStackManager\.enable", default=1):
        listed = header.numbers(r"hStackManager\.zs") or header.numbers("arbitraryZs")
        return [depth for depth, _ in groupby(listed)]  # zs names a depth again for each repeat
    return []


def start_of(header: Assignments) -> datetime | None:
    """`epoch` is when the loop began, so the first frame's own time is added."""
    with suppress(ValueError, TypeError):
        if epoch := header.numbers("epoch"):
            *whole, seconds = epoch
            start = datetime(*map(int, whole))  # type: ignore[arg-type]
            return start + timedelta(seconds=seconds + header.first("frameTimestamps_sec"))
        return datetime.strptime(header.words("triggerTimeString").strip("' "), "%m/%d/%Y %H:%M:%S.%f")
    return None

"""FLIMage's .flim: a TIFF in which each page holds every channel's photon counts, in bins of lifetime.

The image is the sum over those bins. The layouts and settings are those of FLIMage's own FileIO.cs and FLIMData.cs.
"""

import math
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from spinetrack.io.damage import damaged
from spinetrack.io.formats.assignments import Assignments
from spinetrack.io.formats.tiff_pages import bare_tiff, is_cut_short
from spinetrack.io.stack import Index, Stack
from spinetrack.io.units import micrometres, since_first
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError

LAYOUTS = ("Linear", "ZLinear", "ChTime_YX", "Time_ChYX")
"""In all but the third, one channel follows another. There, each pixel holds the bins of all channels."""


@dataclass(frozen=True)
class _PageLayout:
    """`name` is one of LAYOUTS, and `bins` holds the number of each channel's."""

    name: str
    fast_slices: int
    height: int
    width: int
    bins: list[int]

    @property
    def size(self) -> int:
        return self.fast_slices * self.height * self.width * sum(self.bins)

    def sum_bins(self, counts: np.ndarray) -> np.ndarray:
        """From the counts of one page, the (fast slices, C, Y, X) intensity."""
        bins_before = np.cumsum(self.bins)[:-1]
        if self.name == "ChTime_YX":
            channels = np.split(counts.reshape(-1, sum(self.bins)), bins_before, axis=1)
        else:
            channels = np.split(counts.reshape(self.fast_slices, -1), bins_before * self.height * self.width, axis=1)
        shape = (self.fast_slices, self.height, self.width, -1)
        return np.stack([channel.reshape(shape).sum(axis=-1, dtype=np.uint32) for channel in channels], axis=1)


def open_flim(path: Path) -> Stack:
    with bare_tiff(path) as tiff:
        headers = [Assignments(page.description) for page in tiff.pages]
        sizes = {math.prod(page.shape) for page in tiff.pages}
        if any(map(is_cut_short, tiff.pages)):
            raise damaged(path, "it ends before its last image")
    header = headers[0]
    limits.check(f"{path}: the size of an image", max(sizes), limits.VOXELS, "Export its intensity as TIFF.")
    layout = _layout_of(header)
    if layout.name not in LAYOUTS or sizes != {layout.size}:
        raise SpinetrackError(f"{path}: its header is not understood. In FLIMage, export its intensity as TIFF.")

    def read_intensity(page: int) -> np.ndarray:
        with bare_tiff(path) as tiff:
            counts = tiff.pages[page].asarray()
        return layout.sum_bins(counts)

    def read(index: Index) -> np.ndarray:
        pages = np.arange(len(headers))[index[0]]
        images = np.stack([read_intensity(int(page))[index[1:]] for page in pages.flat])
        return images if pages.ndim else images[0]

    written_times = [one.words("Acquired_Time").strip("; ") for one in headers]
    stamps = [datetime.fromisoformat(text) for text in written_times if text]
    pages_are_slices = layout.fast_slices == 1 and _is_z_stack(header)
    slice_distance = micrometres(header.first("sliceStep" if pages_are_slices else "FastZ_umPerSlice"), "µm")
    stack = Stack(
        str(path),
        "Z?CYX" if pages_are_slices else "TZCYX",
        (len(headers), layout.fast_slices, len(layout.bins), layout.height, layout.width),
        read,
        (slice_distance, *_pixel_size(header)),
        files=frozenset([path.resolve()]),
        times=since_first(((stamp - stamps[0]).total_seconds() for stamp in stamps), "s"),
        acquired=min(stamps, default=None),
        zoom=header.first("zoom") or None,
    )
    for dimension in reversed(range(stack.axes.index("Y"))):
        if stack.shape[dimension] == 1:
            stack = stack.at(dimension, 0)
    return stack


def _layout_of(header: Assignments) -> _PageLayout:
    return _PageLayout(
        name=header.words("Format").strip("; ") or "Linear",
        fast_slices=int(header.first("FastZ_nSlices", default=1)) if header.first("fastZScan") else 1,
        height=int(header.first("linesPerFrame")),
        width=int(header.first("pixelsPerLine")),
        bins=_bins_by_channel(header),
    )


def _is_z_stack(header: Assignments) -> bool:
    return bool(header.first("ZStack") and header.first("nSlices") > 1 and header.first("sliceStep"))


def _bins_by_channel(header: Assignments) -> list[int]:
    """Of the channels that the file holds. One that was taken without lifetimes has a single bin."""
    count = int(header.first("nChannels"))
    saved = header.numbers("SaveChannels") or header.numbers("acquisition") or [1] * count
    timed = header.numbers("acqFLIMA") or [header.first("acqFLIM", default=1)] * count
    return [int(header.first("n_dataPoint")) if timed[c] else 1 for c in range(count) if saved[c]]


def _pixel_size(header: Assignments) -> tuple[float | None, ...]:
    """(y, x). The header lists x first."""
    field = header.numbers("field_of_view") or header.numbers("FOV_default") or [0, 0]
    scanned = np.multiply(field, header.numbers("scanVoltageMultiplier") or 1) / header.first("zoom", default=1)
    x, y = scanned / [header.first("pixelsPerLine"), header.first("linesPerFrame")]
    return micrometres(y, "µm"), micrometres(x, "µm")

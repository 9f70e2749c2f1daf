"""FLIMage's .flim: a TIFF in which each page holds every channel's photon counts, in bins of lifetime.

The image is the sum over those bins. The layouts and settings are those of FLIMage's own FileIO.cs and FLIMData.cs.
"""

import math
from datetime import datetime
from pathlib import Path

import numpy as np

from spinetrack.io.damage import damaged
from spinetrack.io.formats.assignments import Assignments
from spinetrack.io.formats.tiff_pages import bare_tiff
from spinetrack.io.stack import Index, Stack
from spinetrack.io.units import micrometres, since_first
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError

LAYOUTS = ("Linear", "ZLinear", "ChTime_YX", "Time_ChYX")
"""In all but the third, one channel follows another. There, each pixel holds the bins of all channels."""


def open_flim(path: Path) -> Stack:
    with bare_tiff(path) as tiff:
        headers = [Assignments(page.description) for page in tiff.pages]
        sizes = {math.prod(page.shape) for page in tiff.pages}
        if any(max(np.add(page.dataoffsets, page.databytecounts)) > tiff.filehandle.size for page in tiff.pages):
            raise damaged(path, "it ends before its last image")
    header = headers[0]
    limits.check(f"{path}: the size of an image", max(sizes), limits.VOXELS, "Export its intensity as TIFF.")
    height, width = int(header.first("linesPerFrame")), int(header.first("pixelsPerLine"))
    bins = _bins_by_channel(header)
    fast_slices = int(header.first("FastZ_nSlices", default=1)) if header.first("fastZScan") else 1
    layout = header.words("Format").strip("; ") or "Linear"
    if layout not in LAYOUTS or sizes != {fast_slices * height * width * sum(bins)}:
        raise SpinetrackError(f"{path}: its header is not understood. In FLIMage, export its intensity as TIFF.")

    def intensity(page: int) -> np.ndarray:
        """(fast slices, C, Y, X)."""
        with bare_tiff(path) as tiff:
            counts = tiff.pages[page].asarray()
        if layout == "ChTime_YX":
            channels = np.split(counts.reshape(-1, sum(bins)), np.cumsum(bins)[:-1], axis=1)
        else:
            channels = np.split(counts.reshape(fast_slices, -1), np.cumsum(bins)[:-1] * height * width, axis=1)
        sums = [one.reshape(fast_slices, height, width, -1).sum(axis=-1, dtype=np.uint32) for one in channels]
        return np.stack(sums, axis=1)

    def read(index: Index) -> np.ndarray:
        pages = np.arange(len(headers))[index[0]]
        images = np.stack([intensity(int(page))[index[1:]] for page in pages.flat])
        return images if pages.ndim else images[0]

    stamps = [datetime.fromisoformat(text) for one in headers if (text := one.words("Acquired_Time").strip("; "))]
    is_stack = fast_slices == 1 and header.first("ZStack") and header.first("nSlices") > 1 and header.first("sliceStep")
    stack = Stack(
        str(path),
        "Z?CYX" if is_stack else "TZCYX",
        (len(headers), fast_slices, len(bins), height, width),
        read,
        (micrometres(header.first("sliceStep" if is_stack else "FastZ_umPerSlice"), "µm"), *_pixel_size(header)),
        files=frozenset([path.resolve()]),
        times=since_first(((stamp - stamps[0]).total_seconds() for stamp in stamps), "s"),
        acquired=min(stamps, default=None),
        zoom=header.first("zoom") or None,
    )
    for k in reversed(range(3)):
        stack = stack.at(k, 0) if stack.shape[k] == 1 else stack
    return stack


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

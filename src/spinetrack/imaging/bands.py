"""Bright bands, which a stimulation laser leaves in the lines that are scanned while it shines."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import percentile, spread
from spinetrack.model.condition import Band

BAND_LIGHT, BAND_NOISE = 0.15, 5.0
"""A band lifts its lines by this share of the dendrites' light, and by this many times the chance of a line's level."""
SHARPNESS = 4.0
"""It starts and ends in one step, this many times as high as those beside it. No lens draws a level dendrite so."""
LEAST_WIDTH, SAMPLED_COLUMNS = 32, 64
MARGIN_LINES = 1
"""A pulse starts and ends within a line."""
SATURATED = 0.5
"""A line of which more than this share is saturated shows nothing."""
GROUND_LINES, GROUND_PIXELS, GROUND_PERCENT = 16, 4, 25
"""A band's ground is made that of this many lines around it. Both are the darkest percent of runs of pixels."""


def laser_bands(image: np.ndarray) -> Iterator[Band]:
    """The bands of a (Z, Y, X) image."""
    _, height, width = image.shape
    if min(height, width) < LEAST_WIDTH:
        return
    columns = image[:, :, :: max(width // SAMPLED_COLUMNS, 1)].astype(np.float32)
    steps = np.median(np.diff(columns, axis=1), axis=2)  # of most of a line, against the line before
    levels = np.median(columns, axis=2)
    light = percentile((columns - levels[..., None]).max(axis=0), 99)  # above their own lines, which no band changes
    least = max(BAND_LIGHT * light, BAND_NOISE * spread(steps))
    for z in np.flatnonzero(np.abs(steps).max(axis=1) > least).tolist():
        for first, last in _lifted_lines(steps[z], least):
            yield Band(z, max(first - MARGIN_LINES, 0), min(last + MARGIN_LINES, height - 1))


def _lifted_lines(steps: np.ndarray, least: float) -> list[tuple[int, int]]:
    """The first and the last line of each band. `steps[k]` leads from line k to the next."""
    padded = np.pad(steps, 1)
    beside = np.maximum(padded[:-2] * np.sign(steps), padded[2:] * np.sign(steps))  # in the same direction
    edges = np.flatnonzero((np.abs(steps) > least) & (np.abs(steps) >= SHARPNESS * beside)).tolist()
    bands, start = [], None
    for k in edges:
        if steps[k] > 0:
            start = k + 1 if start is None else start
        elif start is not None or k == edges[0]:  # the laser may have shone before the frame began
            bands.append((start or 0, k))
            start = None
    if start is not None:
        bands.append((start, len(steps)))
    is_most_of_it = sum(last + 1 - first for first, last in bands) > len(steps) / 2  # then the rest is what is odd
    return [] if is_most_of_it else bands


def without_bands(image: np.ndarray, bands: Sequence[Band]) -> np.ndarray:
    """A copy without the laser's light, as floats. Lines that it saturates or lights in part blend their neighbours."""
    image, ceiling = image.astype(np.float32), image.max()
    banded, lost = np.zeros((2, *image.shape[:2]), bool)
    for z, first, last in bands:
        banded[z, first : last + 1] = True
        lost[z, first : last + 1] = np.mean(image[z, first : last + 1] == ceiling, axis=1) > SATURATED
        lost[z, [first, first + MARGIN_LINES, last - MARGIN_LINES, last]] = True
    for z, first, last in bands:
        lines = first + np.flatnonzero(~lost[z, first : last + 1])
        clear = np.flatnonzero(~banded[z])
        nearest = clear[np.argsort(np.abs(clear - (first + last) / 2))[:GROUND_LINES]]
        if len(lines) and len(nearest):
            image[z, lines] -= _ground(image[z, lines]) - _ground(image[z, nearest])
    for z, y in np.argwhere(lost):
        slices = [k for k in (z - 1, z + 1) if 0 <= k < len(image) and not lost[k, y]]
        image[z, y] = image[slices, y].mean(axis=0) if slices else _blend(image[z], lost[z], y)
    return image


def _ground(lines: np.ndarray) -> float:
    """The mean of the darker part of some lines. Each pixel's neighbours choose it, so noise does not bias it."""
    around = ndimage.convolve1d(lines, np.r_[np.ones(GROUND_PIXELS), 0, np.ones(GROUND_PIXELS)], axis=1)
    return float(lines[around <= np.percentile(around, GROUND_PERCENT)].mean())


def _blend(plane: np.ndarray, lost: np.ndarray, y: int) -> np.ndarray:
    """What a line would be, from the nearest on either side that are not `lost`."""
    clear = np.flatnonzero(~lost)
    beside = np.r_[clear[clear < y][-1:], clear[clear > y][:1]]
    return np.average(plane[beside], axis=0, weights=1 / np.abs(beside - y)) if len(beside) else plane[y]

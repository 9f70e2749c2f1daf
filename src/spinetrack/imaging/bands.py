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
        if len(lines := first + np.flatnonzero(~lost[z, first : last + 1])):
            image[z, lines] -= _lift(image[z, lines], _blend(image[z], banded[z], lines))
    for z, y in np.argwhere(lost):
        slices = [k for k in (z - 1, z + 1) if 0 <= k < len(image) and not lost[k, y]]
        image[z, y] = image[slices, y].mean(axis=0) if slices else _blend(image[z], lost[z], np.array([y]))[0]
    return image


def _blend(plane: np.ndarray, spoilt: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """What some lines would be, from the nearest on either side that are not `spoilt`."""
    clear = np.flatnonzero(~spoilt)
    if not len(clear):
        return plane[lines]
    between = np.interp(lines, clear, np.arange(len(clear)))
    before, share = np.floor(between).astype(int), (between % 1)[:, None]
    after = np.minimum(before + 1, len(clear) - 1)
    return (1 - share) * plane[clear[before]] + share * plane[clear[after]]


def _lift(lines: np.ndarray, blends: np.ndarray) -> float:
    """How far a band lies above the blend of its neighbours, in its darkest quarter, which no dendrite crosses."""
    soft = ndimage.uniform_filter(lines + blends, (3, lines.shape[1] // 8))
    return float((lines - blends)[soft <= np.percentile(soft, 25)].mean())

"""Bright bands, which a stimulation laser leaves in the lines that are scanned while it shines."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import percentile, spread
from spinetrack.model.condition import Band

BRIGHTEST_PERCENTILE = 99.5
BAND_LIGHT = 0.15
"""A band lifts its lines by this share of the image's brightest light."""
BAND_NOISE = 5.0
"""And by this many times what a line differs from the next by chance."""
SHARPNESS = 4.0
"""It starts and ends in one step, this many times as high as those beside it. No lens draws a level dendrite so."""
PARTS = 8
LIT_PARTS = 6
"""Of so many parts of a line, it lifts at least these. A scale bar is shorter."""
LEAST_WIDTH = 32
SAMPLED_COLUMNS = 64
MARGIN_LINES = 1
"""A pulse starts and ends within a line."""
SATURATED = 0.5
"""A line of which more than this share is saturated shows nothing."""
GROUND_LINES = 16
"""A band's ground is made that of this many lines around it."""
GROUND_PERCENT = 25
GROUND_PIXELS = 4
"""The ground is the darkest percent of the pixels, as judged by so many neighbours on either side."""


def laser_bands(image: np.ndarray) -> Iterator[Band]:
    """The bands of a (Z, Y, X) image."""
    _, height, width = image.shape
    if min(height, width) < LEAST_WIDTH:
        return
    columns = image[:, :, :: max(width // SAMPLED_COLUMNS, 1)].astype(np.float32)
    steps = np.median(np.diff(columns, axis=1), axis=2)  # of most of a line, against the line before
    light = percentile(columns.max(axis=0), BRIGHTEST_PERCENTILE) - percentile(columns, 50)
    least = max(BAND_LIGHT * light, BAND_NOISE * spread(steps))
    for z in np.flatnonzero(np.abs(steps).max(axis=1) > least).tolist():
        edges = [k for k in _sharp_edges(steps[z], least) if _runs_across(columns[z], k, steps[z, k])]
        for first, last in _only_lifted(_lines_between(edges, steps[z]), columns[z], least):
            yield Band(z, max(first - MARGIN_LINES, 0), min(last + MARGIN_LINES, height - 1))


def _sharp_edges(steps: np.ndarray, least: float) -> list[int]:
    """The lines after which the level changes at once. `steps[k]` leads from line k to the next."""
    padded = np.pad(steps, 1)
    direction = np.sign(steps)
    beside = np.maximum(padded[:-2] * direction, padded[2:] * direction)
    return np.flatnonzero((np.abs(steps) > least) & (np.abs(steps) >= SHARPNESS * beside)).tolist()


def _runs_across(plane: np.ndarray, k: int, step: float) -> bool:
    """Whether the step after line k is there from side to side. Part of it may come a line earlier or later."""
    rising = plane * np.sign(step)
    before = rising[max(k - MARGIN_LINES, 0) : k + 1].min(axis=0)
    after = rising[k + 1 : k + 2 + MARGIN_LINES].max(axis=0)
    rises = [np.median(part) for part in np.array_split(after - before, PARTS)]
    return sum(rise > abs(step) / 2 for rise in rises) >= LIT_PARTS


def _lines_between(edges: list[int], steps: np.ndarray) -> list[tuple[int, int]]:
    """The first and the last line from each rise to the next fall. The laser may shine beyond either end of a frame."""
    spans = []
    first = 0 if edges and steps[edges[0]] < 0 else None
    for k in edges:
        if steps[k] > 0 and first is None:
            first = k + 1
        elif steps[k] < 0 and first is not None:
            spans.append((first, k))
            first = None
    if first is not None:
        spans.append((first, len(steps)))
    return spans


def _only_lifted(spans: list[tuple[int, int]], plane: np.ndarray, least: float) -> list[tuple[int, int]]:
    """Those whose lines all lie above the usual one. The field beside a strip of padding does not."""
    levels = np.median(plane, axis=1)
    is_lifted = levels > np.median(levels) + least / 2
    return [(first, last) for first, last in spans if is_lifted[first : last + 1].all()]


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

"""Bright bands, which a stimulation laser leaves in the lines that are scanned while it shines."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import nearest_on_either_side, percentile, robust_std
from spinetrack.model.condition import Band

BRIGHTEST_PERCENTILE = 99.5
BAND_LIGHT_SHARE = 0.15
"""A band lifts its lines by this share of the image's brightest light."""
BAND_SIGMAS = 5.0
"""And by this many times what a line differs from the next by chance."""
SHARPNESS = 4.0
"""It starts and ends in one step, this many times as high as those beside it. No lens draws a level dendrite so."""
PARTS = 8
LIT_PARTS = 6
"""Of so many parts of a line, it lifts at least these. A scale bar is shorter."""
LEAST_SIDE_PIXELS = 32
SAMPLED_COLUMNS = 64
MARGIN_LINES = 1
"""A pulse starts and ends within a line."""
SATURATED_SHARE = 0.5
"""A line of which more than this share is saturated shows nothing."""
GROUND_LINES = 16
"""A band's ground is made that of this many lines around it."""
GROUND_PERCENTILE = 25
"""The ground is the pixels whose neighbours are among this darkest percent."""
GROUND_NEIGHBOUR_PIXELS = 4
"""So many pixels to either side are neighbours."""


def find_laser_bands(image: np.ndarray) -> Iterator[Band]:
    """The bands of a (Z, Y, X) image."""
    _, height, width = image.shape
    if min(height, width) < LEAST_SIDE_PIXELS:
        return
    columns = image[:, :, :: max(width // SAMPLED_COLUMNS, 1)].astype(np.float32)
    steps = np.median(np.diff(columns, axis=1), axis=2)  # of most of a line, against the line before
    light = percentile(columns.max(axis=0), BRIGHTEST_PERCENTILE) - percentile(columns, 50)
    least = max(BAND_LIGHT_SHARE * light, BAND_SIGMAS * robust_std(steps))
    for z in np.flatnonzero(np.abs(steps).max(axis=1) > least).tolist():
        edges = [k for k in _find_sharp_edges(steps[z], least) if _runs_across(columns[z], k, steps[z, k])]
        for first, last in _keep_lifted(_pair_edges(edges, steps[z]), columns[z], least):
            yield Band(z, max(first - MARGIN_LINES, 0), min(last + MARGIN_LINES, height - 1))


def _find_sharp_edges(steps: np.ndarray, least: float) -> list[int]:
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


def _pair_edges(edges: list[int], steps: np.ndarray) -> list[tuple[int, int]]:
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


def _keep_lifted(spans: list[tuple[int, int]], plane: np.ndarray, least: float) -> list[tuple[int, int]]:
    """Those whose lines all lie above the usual one. The field beside a strip of padding does not."""
    levels = np.median(plane, axis=1)
    is_lifted = levels > np.median(levels) + least / 2
    return [(first, last) for first, last in spans if is_lifted[first : last + 1].all()]


def remove_bands(image: np.ndarray, bands: Sequence[Band]) -> np.ndarray:
    """A copy without the laser's light, as floats. Lines that it saturates or lights in part blend their neighbours."""
    ceiling = image.max()
    image = image.astype(np.float32)
    banded = np.zeros(image.shape[:2], bool)
    lost = np.zeros(image.shape[:2], bool)
    for z, first, last in bands:
        lines = slice(first, last + 1)
        banded[z, lines] = True
        lost[z, lines] = np.mean(image[z, lines] == ceiling, axis=1) > SATURATED_SHARE
        partly_lit = [first, first + MARGIN_LINES, last - MARGIN_LINES, last]
        lost[z, partly_lit] = True
    for band in bands:
        _level_band(image[band.z], band, banded[band.z], lost[band.z])
    _fill_lost_lines(image, lost)
    return image


def _level_band(plane: np.ndarray, band: Band, banded: np.ndarray, lost: np.ndarray) -> None:
    """Lower the lines of a band that are not `lost` to the ground of the nearest ones that are not `banded`."""
    lines = band.first + np.flatnonzero(~lost[band.first : band.last + 1])
    clear = np.flatnonzero(~banded)
    distance = np.abs(clear - (band.first + band.last) / 2)
    nearest = clear[np.argsort(distance)[:GROUND_LINES]]
    if len(lines) and len(nearest):
        plane[lines] -= _measure_ground(plane[lines]) - _measure_ground(plane[nearest])


def _measure_ground(lines: np.ndarray) -> float:
    """The mean of the darker part of some lines. Each pixel's neighbours choose it, so noise does not bias it."""
    one_side = np.ones(GROUND_NEIGHBOUR_PIXELS)
    around = ndimage.convolve1d(lines, np.r_[one_side, 0, one_side], axis=1)
    is_dark = around <= np.percentile(around, GROUND_PERCENTILE)
    return float(lines[is_dark].mean())


def _fill_lost_lines(image: np.ndarray, lost: np.ndarray) -> None:
    """From the slices above and below, or else from the same slice. `lost` has the shape (Z, Y)."""
    for z, y in np.argwhere(lost):
        slices = [k for k in (z - 1, z + 1) if 0 <= k < len(image) and not lost[k, y]]
        if slices:
            image[z, y] = image[slices, y].mean(axis=0)
        else:
            image[z, y] = _interpolate_line(image[z], lost[z], y)


def _interpolate_line(plane: np.ndarray, lost: np.ndarray, y: int) -> np.ndarray:
    """What a line would be, from the nearest on either side that are not `lost`."""
    beside = nearest_on_either_side(np.flatnonzero(~lost), y)
    if not len(beside):
        return plane[y]
    return np.average(plane[beside], axis=0, weights=1 / np.abs(beside - y))

"""Scale bars that were burnt into an image, and their labels."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from spinetrack.model.branch import find_runs
from spinetrack.model.condition import Cover

Rectangle = tuple[slice, slice]
"""Rows and columns."""

LEAST_LENGTH_PIXELS = 16
LEAST_ELONGATION = 3
"""A scale bar is at least this many times as long as it is thick."""
STEP_SHARE = 0.4
"""Its edge rises by this share of the image's range from one pixel to the next."""
SHARPNESS_SHARE = 0.75
"""That one step is this share of all that it rises. No lens draws such an edge."""
LABEL_REACH_SHARE = 0.5
"""A bar's label lies within this share of its length."""
MARGIN_PIXELS = 2
"""For the grey fringe of letters."""


def find_scale_bars(image: np.ndarray, projection: np.ndarray) -> Iterator[Cover]:
    """The bars in a (Z, Y, X) image, and their labels, given its (Y, X) maximum projection."""
    projection = projection.astype(np.float32)
    level = list(_find_level_bars(projection))
    upright = [(rows, columns) for columns, rows in _find_level_bars(projection.T)]
    for bar in level + upright:
        brightness = np.median(image[:, *bar], axis=(1, 2))
        halfway = (brightness.max() + np.median(projection)) / 2
        slices = np.flatnonzero(brightness >= min(halfway, brightness.max())).tolist()
        first, last = slices[0], slices[-1]
        for part in (bar, *_find_label(bar, image[first : last + 1], halfway)):
            yield Cover("scale bar", _corners_around(part), (first, last))


def _find_level_bars(projection: np.ndarray) -> Iterator[Rectangle]:
    """The bright rectangles that lie along rows: a ruled rise, and below it a ruled fall."""
    least_step = STEP_SHARE * (projection.max() - np.median(projection[::2, ::2]))
    rises_from_below = _find_ruled_rises(projection[::-1], least_step)
    falls = [(len(projection) - row, columns) for row, columns in reversed(rises_from_below)]
    for top, rise in _find_ruled_rises(projection, least_step):
        length = rise.stop - rise.start
        for bottom, fall in falls:
            thickness = bottom - top
            overlap = min(rise.stop, fall.stop) - max(rise.start, fall.start)
            if 0 < thickness * LEAST_ELONGATION <= length and overlap >= LEAST_LENGTH_PIXELS:
                yield slice(top, bottom), slice(min(rise.start, fall.start), max(rise.stop, fall.stop))
                break


def _find_ruled_rises(projection: np.ndarray, least_step: float) -> list[tuple[int, slice]]:
    """Each row, with its columns, that is brighter than the row before in one step."""
    first_row = 2  # the whole rise runs from two rows before to one row after
    step = projection[2:-1] - projection[1:-2]
    whole_rise = projection[3:] - projection[:-3]
    sharp = (step > least_step) & (step >= SHARPNESS_SHARE * whole_rise)
    rises = []
    for row in np.flatnonzero(sharp.sum(axis=1) >= LEAST_LENGTH_PIXELS).tolist():
        for columns in find_runs(sharp[row]):
            if columns.stop - columns.start >= LEAST_LENGTH_PIXELS:
                rises.append((first_row + row, columns))
    return rises


def _find_label(bar: Rectangle, slices: np.ndarray, halfway: float) -> list[Rectangle]:
    """The box, if any, around all that is as bright as the bar in each of its slices, and lies wholly beside it."""
    length = max(side.stop - side.start for side in bar)
    reach = round(LABEL_REACH_SHARE * length)
    window = tuple(slice(max(side.start - reach, 0), side.stop + reach) for side in bar)
    bright = np.zeros(slices.shape[1:], bool)
    bright[window] = slices[:, *window].min(axis=0) >= halfway
    bright[bar] = False
    inner = np.zeros_like(bright)
    inner[window][1:-1, 1:-1] = True
    parts, _ = ndimage.label(bright, np.ones((3, 3)))
    letters = bright & ~np.isin(parts, parts[~inner])  # what reaches the window's edge is tissue
    return ndimage.find_objects(letters.astype(np.uint8))


def _corners_around(rectangle: Rectangle) -> np.ndarray:
    rows, columns = rectangle
    top, bottom = rows.start - MARGIN_PIXELS, rows.stop - 1 + MARGIN_PIXELS
    left, right = columns.start - MARGIN_PIXELS, columns.stop - 1 + MARGIN_PIXELS
    return np.array([[top, left], [bottom, left], [bottom, right], [top, right]], float)

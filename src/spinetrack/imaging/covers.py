"""What hides the tissue in part of an image: padding around the field, scale bars and somata."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError
from skimage.draw import polygon2mask

from spinetrack.imaging.filters import binned, percentile
from spinetrack.imaging.smoothing import smooth_in_place
from spinetrack.model.branch import runs
from spinetrack.model.condition import Cover

NO_OUTLINE = np.empty((0, 2))
FILLED = 0.9
"""Inside padding, at least this share of the pixels is not black. Else black is just the background."""
LEAST_PADDING = 0.01
"""Less than this share of the image is a ragged edge, which the border's own margin covers."""
SPECK_PIXELS = 5
"""Lossy compression scatters specks over the padding beside a field. They are narrower than this."""
SMALL_FIELD, EDGE_LIGHT = 0.5, 0.5
"""A field below this share of the image must end in a step: its edge has this share of its usual light. Else it is a
dendrite whose glow fades into true black."""

BAR_PIXELS, BAR_ELONGATION = 16, 3
"""A scale bar is at least this long, and this many times as long as it is thick."""
BAR_STEP, BAR_SHARPNESS = 0.4, 0.75
"""Its edge rises by this share of the image's range from one pixel to the next, which is this share of all that it
rises. No lens draws such an edge."""
LABEL_REACH = 0.5
"""A bar's label lies within this share of its length."""
STAMP_MARGIN = 2
"""In pixels, for the grey fringe of letters."""

SOMA_GRID_UM = (1.0, 0.5, 0.5)
SOMA_RADIUS_UM = 3.0
"""A soma holds a disc of this radius. The thickest trunks do not."""
SOMA_LIGHT = 0.5
"""It has this share of the brightest light in the image, and its surroundings at most this share of its rim's."""
SOMA_GLOW_UM = np.array([4.0, 1.0, 1.0])
"""Its glow hides spines this far beyond it."""


def field_outline(top: np.ndarray, lit: np.ndarray) -> np.ndarray:
    """The corners of the field in a padded (Y, X) projection, or none. `lit` marks the pixels that hold any light.

    Padding comes from shifting, turning or a round aperture, so what it leaves is convex.
    """
    if lit.mean() > 1 - LEAST_PADDING or not len(corners := _hull(lit)):
        return NO_OUTLINE
    field = polygon2mask(top.shape, corners)
    if field.mean() > 1 - LEAST_PADDING or lit[field].mean() < FILLED:
        return NO_OUTLINE
    if field.mean() < SMALL_FIELD and not _ends_in_a_step(top - np.float32(top.min()), field):
        return NO_OUTLINE
    return _hull(ndimage.grey_opening(lit, SPECK_PIXELS))


def _ends_in_a_step(light: np.ndarray, field: np.ndarray) -> bool:
    edge = field & ~ndimage.binary_erosion(field, iterations=3, border_value=1)
    return bool(np.median(light[edge]) >= EDGE_LIGHT * np.median(light[field]))


def _hull(mask: np.ndarray) -> np.ndarray:
    """The corners of a (Y, X) mask's convex hull, anticlockwise. None if it has no area."""
    rows = np.flatnonzero(mask.any(axis=1))
    if len(rows) < 3:
        return NO_OUTLINE
    first = mask[rows].argmax(axis=1)
    last = mask.shape[1] - 1 - mask[rows, ::-1].argmax(axis=1)
    try:
        hull = ConvexHull(np.column_stack([np.tile(rows, 2), np.r_[first, last]]))
    except QhullError:  # all on one line
        return NO_OUTLINE
    return hull.points[hull.vertices]


def scale_bars(image: np.ndarray, top: np.ndarray) -> Iterator[Cover]:
    """The bars that were burnt into a (Z, Y, X) image, whose projection is `top`, and their labels."""
    top = top.astype(np.float32)
    across = list(_ruled_boxes(top))
    upright = [box[::-1] for box in _ruled_boxes(top.T)]
    for box in (*across, *upright):
        brightness = np.median(image[:, *box], axis=(1, 2))
        halfway = (brightness.max() + np.median(top)) / 2
        first, last = np.flatnonzero(brightness >= min(halfway, brightness.max()))[[0, -1]].tolist()
        for part in (box, *_label_of(box, image[first : last + 1], halfway)):
            yield Cover("scale bar", _corners_around(part), (first, last))


def _ruled_boxes(top: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """The bright rectangles that lie along rows: a ruled rise, and below it a ruled fall."""
    least = BAR_STEP * (top.max() - np.median(top[::2, ::2]))
    falls = [(len(top) - row, columns) for row, columns in _ruled_rises(top[::-1], least)]
    for row, columns in _ruled_rises(top, least):
        length = columns.stop - columns.start
        for end, others in reversed(falls):
            shared = min(columns.stop, others.stop) - max(columns.start, others.start)
            if 0 < (end - row) * BAR_ELONGATION <= length and shared >= BAR_PIXELS:
                yield slice(row, end), slice(min(columns.start, others.start), max(columns.stop, others.stop))
                break


def _ruled_rises(top: np.ndarray, least: float) -> list[tuple[int, slice]]:
    """Each row, with its columns, that is brighter than the row before in one step."""
    step = top[2:-1] - top[1:-2]
    whole_rise = top[3:] - top[:-3]
    sharp = (step > least) & (step >= BAR_SHARPNESS * whole_rise)
    rows = np.flatnonzero(sharp.sum(axis=1) >= BAR_PIXELS).tolist()
    return [(row + 2, run) for row in rows for run in runs(sharp[row]) if run.stop - run.start >= BAR_PIXELS]


def _label_of(bar: tuple[slice, slice], slices: np.ndarray, halfway: float) -> list[tuple[slice, slice]]:
    """The box around all that is as bright as the bar in each of its slices, and lies wholly beside it."""
    reach = round(LABEL_REACH * max(side.stop - side.start for side in bar))
    rows, columns = (slice(max(side.start - reach, 0), side.stop + reach) for side in bar)
    bright = np.zeros(slices.shape[1:], bool)
    bright[rows, columns] = slices[:, rows, columns].min(axis=0) >= halfway
    bright[bar] = False
    inner = np.zeros_like(bright)
    inner[rows, columns][1:-1, 1:-1] = True
    parts = ndimage.label(bright, np.ones((3, 3)))[0]
    letters = bright & ~np.isin(parts, parts[~inner])  # what reaches the window's edge is tissue
    return ndimage.find_objects(letters.astype(np.uint8))


def _corners_around(box: tuple[slice, slice]) -> np.ndarray:
    (top, bottom), (left, right) = ((side.start - STAMP_MARGIN, side.stop - 1 + STAMP_MARGIN) for side in box)
    return np.array([[top, left], [bottom, left], [bottom, right], [top, right]], float)


def somata(image: np.ndarray, voxel_size: np.ndarray) -> Iterator[Cover]:
    """The bright bodies in a (Z, Y, X) image that are far thicker than any dendrite, and have an edge."""
    small, step, origin = binned(image, voxel_size, SOMA_GRID_UM)
    smooth_in_place(small, [0, 0.4, 0.4], step)
    small -= percentile(small[:, ::2, ::2], 20)
    bright = small > SOMA_LIGHT * small.max()
    centres = np.zeros_like(bright)
    disc_pixels = np.pi * SOMA_RADIUS_UM**2 / step[1:].prod()
    for z in np.flatnonzero(bright.sum(axis=(1, 2)) >= disc_pixels):
        centres[z] = ndimage.distance_transform_edt(np.pad(bright[z], 1), step[1:])[1:-1, 1:-1] >= SOMA_RADIUS_UM
    if not centres.any():
        return
    bodies, count = ndimage.label(centres)
    for body in range(1, count + 1):
        slices = np.flatnonzero((bodies == body).any(axis=(1, 2)))
        core = (bodies == body).any(axis=0)
        beyond = ndimage.distance_transform_edt(~core, step[1:]) - SOMA_RADIUS_UM
        light = small[slices].max(axis=0)
        around = light[(beyond > SOMA_GLOW_UM[1]) & (beyond < 3 * SOMA_GLOW_UM[1])]
        rim = light[(beyond > -2 * SOMA_GLOW_UM[1]) & (beyond <= 0)]
        if len(around) and np.median(around) < SOMA_LIGHT * np.median(rim):
            corners = (_hull(beyond <= SOMA_GLOW_UM[1]) * step[1:] + origin[1:]) / voxel_size[1:]
            depths = slices[[0, -1]] * step[0] + origin[0] + SOMA_GLOW_UM[0] * np.array([-1, 1])
            first, last = np.clip(np.rint(depths / voxel_size[0]), 0, len(image) - 1).astype(int).tolist()
            yield Cover("soma", _past_the_border(corners, image.shape, step / voxel_size), (first, last))


def _past_the_border(corners: np.ndarray, shape: tuple[int, ...], binning: np.ndarray) -> np.ndarray:
    """Corners in the outermost bins move out of the image, so that no sliver stays open beside them."""
    size, reach = np.array(shape[1:]), 2 * binning[1:]
    moved = np.where(corners < reach, -reach, np.where(corners > size - 1 - reach, size - 1 + reach, corners))
    hull = ConvexHull(moved)
    return hull.points[hull.vertices]

"""Padding around the field of an image."""

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError
from skimage.draw import polygon2mask

NO_OUTLINE = np.empty((0, 2))
LEAST_LIT_SHARE = 0.9
"""Inside padding, at least this share of the pixels is not black. Else black is just the background."""
LEAST_PADDING_SHARE = 0.01
"""Less than this share of the image is a ragged edge, which the border's own margin covers."""
SPECK_PIXELS = 5
"""Lossy compression scatters specks over the padding beside a field. They are narrower than this."""
SMALL_FIELD_SHARE = 0.5
"""A field below this share of the image must end in a step. Else it is a dendrite whose glow fades into true black."""
EDGE_LIGHT_SHARE = 0.5
"""A field ends in a step if its edge has this share of its usual light."""
EDGE_PIXELS = 3


def find_field_outline(projection: np.ndarray, lit: np.ndarray) -> np.ndarray:
    """The (N, 2) corners of the field in a padded (Y, X) projection, or none. `lit` marks the pixels with any light.

    Padding comes from shifting, turning or a round aperture, so what it leaves is convex.
    """
    if lit.mean() > 1 - LEAST_PADDING_SHARE:
        return NO_OUTLINE
    corners = convex_outline(lit)
    if not len(corners):
        return NO_OUTLINE
    field = polygon2mask(projection.shape, corners)
    if field.mean() > 1 - LEAST_PADDING_SHARE or lit[field].mean() < LEAST_LIT_SHARE:
        return NO_OUTLINE
    if field.mean() < SMALL_FIELD_SHARE and not _ends_in_a_step(projection, field):
        return NO_OUTLINE
    return convex_outline(ndimage.grey_opening(lit, SPECK_PIXELS))


def _ends_in_a_step(projection: np.ndarray, field: np.ndarray) -> bool:
    light = projection - np.float32(projection.min())
    edge = field & ~ndimage.binary_erosion(field, iterations=EDGE_PIXELS, border_value=1)
    return bool(np.median(light[edge]) >= EDGE_LIGHT_SHARE * np.median(light[field]))


def convex_outline(mask: np.ndarray) -> np.ndarray:
    """The (N, 2) corners of a (Y, X) mask's convex hull, anticlockwise. There are none if it has no area."""
    rows = np.flatnonzero(mask.any(axis=1))
    if len(rows) < 3:
        return NO_OUTLINE
    first_columns = mask[rows].argmax(axis=1)
    last_columns = mask.shape[1] - 1 - mask[rows, ::-1].argmax(axis=1)
    row_ends = np.column_stack([np.tile(rows, 2), np.r_[first_columns, last_columns]])
    try:
        hull = ConvexHull(row_ends)
    except QhullError:  # all on one line
        return NO_OUTLINE
    return hull.points[hull.vertices]

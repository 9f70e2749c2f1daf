"""Cell bodies, whose glow hides the spines around them."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from spinetrack.imaging.filters import bin_image, percentile
from spinetrack.imaging.padding import convex_outline
from spinetrack.imaging.smoothing import smooth_in_place
from spinetrack.model.condition import Cover

GRID_UM = (1.0, 0.5, 0.5)
SIGMA_UM = (0, 0.4, 0.4)
BACKGROUND_PERCENTILE = 20
RADIUS_UM = 3.0
"""A soma holds a disc of this radius. The thickest trunks do not."""
LIGHT_SHARE = 0.5
"""It has this share of the brightest light in the image, and its surroundings at most this share of its rim's."""
GLOW_UM = 1.0
"""Its glow hides spines this far beside it."""
GLOW_DEPTH_UM = 4.0
"""And this far above and below it."""
RIM_UM = 2.0
"""Its rim is this wide."""
SURROUNDINGS_UM = 3.0
"""Its surroundings begin beyond the glow, and end this far from it."""
BORDER_BINS = 2


def find_somata(image: np.ndarray, voxel_size: np.ndarray) -> Iterator[Cover]:
    """The bright bodies in a (Z, Y, X) image that are far thicker than any dendrite, and have an edge."""
    small, step, origin = bin_image(image, voxel_size, GRID_UM)
    smooth_in_place(small, SIGMA_UM, step)
    small -= percentile(small[:, ::2, ::2], BACKGROUND_PERCENTILE)
    centres = _find_disc_centres(small > LIGHT_SHARE * small.max(), step[1:])
    if not centres.any():
        return
    cores, count = ndimage.label(centres)
    for label in range(1, count + 1):
        core = cores == label
        slices = np.flatnonzero(core.any(axis=(1, 2)))
        beyond = ndimage.distance_transform_edt(~core.any(axis=0), step[1:]) - RADIUS_UM
        if not _has_an_edge(small[slices].max(axis=0), beyond):
            continue
        corners_um = convex_outline(beyond <= GLOW_UM) * step[1:] + origin[1:]
        corners = _push_past_the_border(corners_um / voxel_size[1:], image.shape, step / voxel_size)
        depths_um = slices[[0, -1]] * step[0] + origin[0] + [-GLOW_DEPTH_UM, GLOW_DEPTH_UM]
        first, last = np.clip(np.rint(depths_um / voxel_size[0]), 0, len(image) - 1).astype(int).tolist()
        yield Cover("soma", corners, (first, last))


def _find_disc_centres(bright: np.ndarray, pixel_size: np.ndarray) -> np.ndarray:
    """The voxels of a (Z, Y, X) mask around which a soma's disc fits into their slice."""
    centres = np.zeros_like(bright)
    disc_pixels = np.pi * RADIUS_UM**2 / pixel_size.prod()
    for z in np.flatnonzero(bright.sum(axis=(1, 2)) >= disc_pixels):
        to_dark = ndimage.distance_transform_edt(np.pad(bright[z], 1), pixel_size)
        centres[z] = to_dark[1:-1, 1:-1] >= RADIUS_UM
    return centres


def _has_an_edge(light: np.ndarray, beyond: np.ndarray) -> bool:
    """`beyond` says how far each pixel of the (Y, X) `light` lies outside a body, in µm."""
    surroundings = light[(beyond > GLOW_UM) & (beyond < SURROUNDINGS_UM)]
    rim = light[(beyond > -RIM_UM) & (beyond <= 0)]
    return bool(len(surroundings) and np.median(surroundings) < LIGHT_SHARE * np.median(rim))


def _push_past_the_border(corners: np.ndarray, shape: tuple[int, ...], binning: np.ndarray) -> np.ndarray:
    """Corners in the outermost bins move out of the image, so that no sliver stays open beside them."""
    last = np.array(shape[1:]) - 1
    reach = BORDER_BINS * binning[1:]
    moved = np.where(corners > last - reach, last + reach, corners)
    moved = np.where(corners < reach, -reach, moved)
    hull = ConvexHull(moved)
    return hull.points[hull.vertices]

"""The light around a head as seen from above, and the part of it that is the shaft's."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from spinetrack.imaging.filters import binned, is_coarse, sample
from spinetrack.model.branch import STEP_UM, Backbone
from spinetrack.model.mask import box_around, corner

SURROUNDINGS_UM = 6.0
WINDOW_UM = 1.6
"""Heads are fitted this far around the one that is measured."""
COARSE_DEPTH_UM, FINE_DEPTH_UM = 2.0, 0.8
"""Light is summed this far above and below the head, in coarse stacks and in fine ones."""
PIXEL_UM = 0.09
RADII_UM = np.arange(0, 3.05, 0.1)
BARE_PERCENTILE = 3
"""Of the shaft's two sides, this share is taken to be free of spines at any distance from its middle."""
SHAFT_SMOOTHING_UM = 1.0
BAND_UM, NEARBY_UM = 0.5, 2.4
"""The shaft's brightness is its mean this far to either side, and about this far along it."""
SHUNNED_UM = 0.35
"""That mean shuns places this close to a head, whose growth would else make its neighbours seem to shrink."""


@dataclass(frozen=True)
class Window:
    """A grid of pixels around a head. Its rows and columns lie at `ys` and `xs`, in µm.

    Attributes:
        light: by row and column, above the background and the shaft.
        of_shaft: what was taken away for the shaft.
        shaft: the shaft's brightness nearby, or NaN if there is none.
        pixel_area: in µm². The pixels may be larger than the image's.
    """

    ys: np.ndarray
    xs: np.ndarray
    light: np.ndarray
    of_shaft: np.ndarray
    shaft: float
    pixel_area: float

    @property
    def pixels(self) -> np.ndarray:
        """The (2, P) places of all, row by row."""
        return _grid(self.ys, self.xs)

    def distances(self, centre: np.ndarray) -> np.ndarray:
        """Of each pixel from a (y, x) place."""
        return np.hypot(self.ys[:, None] - centre[0], self.xs - centre[1])


def depth_of(shape: tuple[int, ...], voxel_size: np.ndarray) -> float:
    return COARSE_DEPTH_UM if is_coarse(shape, voxel_size) else FINE_DEPTH_UM


def window_around(
    image: np.ndarray, voxel_size: np.ndarray, heads: np.ndarray, backbone: Backbone, background: float
) -> Window:
    """Around the first of (N, 3) `heads`, in a (Z, Y, X) image whose voxels have this `background`."""
    head, depth = heads[0], depth_of(image.shape, voxel_size)
    box = box_around(head, [depth, SURROUNDINGS_UM, SURROUNDINGS_UM], voxel_size, image.shape)
    slices = np.abs(np.arange(box[0].start, box[0].stop) * voxel_size[0] - head[0])
    weights = ((depth - slices) / voxel_size[0] + 0.5).clip(0, 1).astype(np.float32)
    summed = np.tensordot(weights, image[box], 1)[None] - background * weights.sum()
    plane, step, origin = binned(summed, voxel_size, (np.inf, PIXEL_UM, PIXEL_UM))
    origin = (origin + corner(box) * voxel_size) * [0, 1, 1]

    near = box_around(head * [0, 1, 1] - origin, WINDOW_UM, step, plane.shape)
    ys, xs = (np.arange(near[axis].start, near[axis].stop) * step[axis] + origin[axis] for axis in (1, 2))
    light, area = plane[near][0].astype(float), float(step[1:].prod())
    distance = cdist(heads[:1, 1:], backbone.points[:, 1:])[0]
    rows = np.flatnonzero((distance < SURROUNDINGS_UM - 0.5) & (np.abs(backbone.points[:, 0] - head[0]) < 5))
    if len(rows) < 3:
        return Window(ys, xs, light, np.zeros_like(light), np.nan, area)

    points, normals = backbone.points[rows] * [0, 1, 1], backbone.normals[rows]
    own = backbone.ids[rows] == backbone.ids[backbone.nearest(head)[1]]
    own = own if own.any() else ~own
    places = points + np.array([RADII_UM, -RADII_UM])[..., None, None] * normals  # by side, radius and point
    sections = sample(plane, places - origin, step)
    of_shaft = _bare_shaft(sections, own, points[:, 1:], normals[:, 1:], ys, xs)
    band = RADII_UM <= BAND_UM + 1e-6
    shaft = _brightness(sections[:, band][:, :, own], places[:, band][:, :, own], distance[rows][own], heads)
    return Window(ys, xs, light - of_shaft, of_shaft, shaft, area)


def _grid(ys: np.ndarray, xs: np.ndarray) -> np.ndarray:
    grid = np.empty((2, len(ys), len(xs)))
    grid[0], grid[1] = ys[:, None], xs
    return grid.reshape(2, -1)


def _bare_shaft(
    sections: np.ndarray, own: np.ndarray, points: np.ndarray, normals: np.ndarray, ys: np.ndarray, xs: np.ndarray
) -> np.ndarray:
    """Its light on a grid. The cross-section is the same everywhere and on both sides, but for its brightness."""
    middle = np.maximum(ndimage.gaussian_filter1d(sections[0, 0], SHAFT_SMOOTHING_UM / STEP_UM), 1e-20)
    sides = np.hstack((sections / middle)[:, :, own])
    profile = np.minimum.accumulate(_percentile_of_rows(sides, BARE_PERCENTILE)).clip(0)
    pixels = _grid(ys, xs).T
    nearest = cdist(pixels, points, "sqeuclidean").argmin(axis=1)
    offsets = pixels - points[nearest]
    along_normal = np.einsum("ij,ij->i", offsets, normals[nearest])
    sideways = np.maximum(np.abs(along_normal), np.hypot(*offsets.T) - STEP_UM)
    return (middle[nearest] * np.interp(sideways, RADII_UM, profile)).reshape(len(ys), len(xs))


def _percentile_of_rows(rows: np.ndarray, percent: float) -> np.ndarray:
    """NumPy's, which takes five times as long on short rows."""
    below, share = divmod((rows.shape[1] - 1) * percent / 100, 1)
    low, high = np.sort(rows)[:, int(below) : int(below) + 2].T
    return np.asarray(low + share * (high - low))


def _brightness(sections: np.ndarray, places: np.ndarray, distance: np.ndarray, heads: np.ndarray) -> float:
    """The mean across the shaft, which unlike its crest does not change with the focus or with the trace."""
    squared = cdist(heads[:, 1:], places.reshape(-1, 3)[:, 1:], "sqeuclidean").min(axis=0).reshape(sections.shape)
    clear = (1 - np.exp(-squared / (2 * SHUNNED_UM**2))) ** 2
    weights = clear * np.exp(-0.5 * (distance / NEARBY_UM) ** 2) + 1e-30
    return float(((sections * weights).sum(axis=(0, 2)) / weights.sum(axis=(0, 2))).mean())

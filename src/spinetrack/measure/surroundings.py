"""The light around a head as seen from above, and the part of it that is the shaft's."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from spinetrack.imaging.filters import bin_image, is_coarse, sample
from spinetrack.model.branch import STEP_UM, Backbone
from spinetrack.model.mask import box_around, corner

SURROUNDINGS_UM = 6.0
WINDOW_UM = 1.6
"""Heads are fitted this far around the one that is measured."""
COARSE_DEPTH_UM = 2.0
"""In coarse stacks, light is summed this far above and below the head."""
FINE_DEPTH_UM = 0.8
"""The same in fine ones."""
PIXEL_UM = 0.09
"""Smaller pixels are binned to about this size."""
FLAT = np.array([0, 1, 1])
"""Multiplying by this drops the depth."""

SHAFT_REACH_UM = SURROUNDINGS_UM - 0.5
SHAFT_DEPTH_UM = 5
"""A shaft's points count if they are within that reach of the head, seen from above, and within this depth."""
FEWEST_SHAFT_POINTS = 3
RADII_UM = np.arange(0, 3.05, 0.1)
"""The distances from a shaft's middle at which its cross-section is read."""
BARE_PERCENTILE = 3
"""Of the shaft's two sides, this share is taken to be free of spines at any distance from its middle."""
SHAFT_SMOOTHING_UM = 1.0
BAND_UM = 0.5
"""The shaft's brightness is its mean this far to either side."""
NEARBY_UM = 2.4
"""That mean reaches about this far along the shaft."""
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


@dataclass(frozen=True)
class _Sections:
    """The cross-sections at N points of the shafts near a head, seen from above.

    Attributes:
        points, normals: (N, 2), as (y, x).
        own: which points are on the head's own branch.
        places: (2, radii, N, 3) in µm: on either side of each point, at each of `RADII_UM`.
        light: (2, radii, N) at those places.
    """

    points: np.ndarray
    normals: np.ndarray
    own: np.ndarray
    places: np.ndarray
    light: np.ndarray


def summed_depth_um(shape: tuple[int, ...], voxel_size: np.ndarray) -> float:
    return COARSE_DEPTH_UM if is_coarse(shape, voxel_size) else FINE_DEPTH_UM


def cut_window(
    image: np.ndarray, voxel_size: np.ndarray, heads: np.ndarray, backbone: Backbone, background: float
) -> Window:
    """Around the first of (N, 3) `heads`, in a (Z, Y, X) image whose voxels have this `background`."""
    head = heads[0]
    plane, step, origin = _sum_slices(image, voxel_size, head, background)
    near = box_around(head * FLAT - origin, WINDOW_UM, step, plane.shape)
    ys, xs = (np.arange(near[axis].start, near[axis].stop) * step[axis] + origin[axis] for axis in (1, 2))
    light = plane[near][0].astype(float)
    pixel_area = float(step[1:].prod())

    distance = cdist(heads[:1, 1:], backbone.points[:, 1:])[0]
    depth = np.abs(backbone.points[:, 0] - head[0])
    rows = np.flatnonzero((distance < SHAFT_REACH_UM) & (depth < SHAFT_DEPTH_UM))
    if len(rows) < FEWEST_SHAFT_POINTS:
        return Window(ys, xs, light, np.zeros_like(light), np.nan, pixel_area)

    points, normals = backbone.points[rows] * FLAT, backbone.normals[rows]
    places = points + np.array([RADII_UM, -RADII_UM])[..., None, None] * normals
    own = _select_own_points(backbone, rows, head)
    sections = _Sections(points[:, 1:], normals[:, 1:], own, places, sample(plane, places - origin, step))
    of_shaft = _draw_bare_shaft(sections, ys, xs)
    shaft = _measure_shaft_brightness(sections, distance[rows], heads)
    return Window(ys, xs, light - of_shaft, of_shaft, shaft, pixel_area)


def _sum_slices(
    image: np.ndarray, voxel_size: np.ndarray, head: np.ndarray, background: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (1, Y, X) light around a head above the background, its voxel size, and its first position, at z = 0."""
    depth = summed_depth_um(image.shape, voxel_size)
    box = box_around(head, [depth, SURROUNDINGS_UM, SURROUNDINGS_UM], voxel_size, image.shape)
    from_head = np.abs(np.arange(box[0].start, box[0].stop) * voxel_size[0] - head[0])
    share_in_depth = ((depth - from_head) / voxel_size[0] + 0.5).clip(0, 1).astype(np.float32)  # of each slice
    summed = np.tensordot(share_in_depth, image[box], 1)[None] - background * share_in_depth.sum()
    plane, step, origin = bin_image(summed, voxel_size, (np.inf, PIXEL_UM, PIXEL_UM))
    return plane, step, (origin + corner(box) * voxel_size) * FLAT


def _select_own_points(backbone: Backbone, rows: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Which of the backbone's `rows` are on the branch that is nearest to the head. All, if none is."""
    _, nearest = backbone.nearest(head)
    own = backbone.ids[rows] == backbone.ids[nearest]
    return own if own.any() else np.ones_like(own)


def _grid(ys: np.ndarray, xs: np.ndarray) -> np.ndarray:
    grid = np.empty((2, len(ys), len(xs)))
    grid[0], grid[1] = ys[:, None], xs
    return grid.reshape(2, -1)


def _draw_bare_shaft(sections: _Sections, ys: np.ndarray, xs: np.ndarray) -> np.ndarray:
    """Its light on a grid. The cross-section is the same everywhere and on both sides, but for its brightness."""
    on_centre_line = sections.light[0, 0]
    crest = np.maximum(ndimage.gaussian_filter1d(on_centre_line, SHAFT_SMOOTHING_UM / STEP_UM), 1e-20)
    relative = (sections.light / crest)[:, :, sections.own]
    both_sides = np.hstack(relative)  # a row for each radius
    bare = _percentile_of_rows(both_sides, BARE_PERCENTILE)
    profile = np.minimum.accumulate(bare).clip(0)  # it only falls outwards

    pixels = _grid(ys, xs).T
    nearest = cdist(pixels, sections.points, "sqeuclidean").argmin(axis=1)
    offsets = pixels - sections.points[nearest]
    along_normal = np.einsum("ij,ij->i", offsets, sections.normals[nearest])
    beyond_end = np.hypot(*offsets.T) - STEP_UM
    sideways = np.maximum(np.abs(along_normal), beyond_end)
    return (crest[nearest] * np.interp(sideways, RADII_UM, profile)).reshape(len(ys), len(xs))


def _percentile_of_rows(rows: np.ndarray, percent: float) -> np.ndarray:
    """NumPy's, which takes five times as long on short rows."""
    rank = (rows.shape[1] - 1) * percent / 100
    below = int(rank)
    ordered = np.sort(rows)
    low, high = ordered[:, below], ordered[:, below + 1]
    return np.asarray(low + (rank - below) * (high - low))


def _measure_shaft_brightness(sections: _Sections, distance: np.ndarray, heads: np.ndarray) -> float:
    """The mean across the shaft, which unlike its crest does not change with the focus or with the trace.

    `distance` is that of each section from the measured head.
    """
    in_band = RADII_UM <= BAND_UM + 1e-6
    light = sections.light[:, in_band][:, :, sections.own]
    places = sections.places[:, in_band][:, :, sections.own].reshape(-1, 3)
    squared_to_head = cdist(heads[:, 1:], places[:, 1:], "sqeuclidean").min(axis=0).reshape(light.shape)
    clear_of_heads = (1 - np.exp(-squared_to_head / (2 * SHUNNED_UM**2))) ** 2
    nearness = np.exp(-0.5 * (distance[sections.own] / NEARBY_UM) ** 2)
    weights = clear_of_heads * nearness + 1e-30
    by_radius = (light * weights).sum(axis=(0, 2)) / weights.sum(axis=(0, 2))
    return float(by_radius.mean())

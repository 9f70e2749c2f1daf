"""Resample a time point into the coordinates of the first, or of another."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from spinetrack.model.layout import Layout
from spinetrack.model.series import Shape

KNOT_SPACING_UM = 1.5


class Warp:
    """Resamples (Z, Y, X) volumes of time point `t` into volumes of this `shape`, as time point `onto` lies.

    The transforms are evaluated once, on a coarse grid of knots, and interpolated for each slice.
    A `shape` with one slice is a projection. Each place in it moves as the nearest dendrite's depth does.
    """

    def __init__(self, layout: Layout, t: int, shape: Shape, onto: int = 0) -> None:
        is_projection = shape[0] == 1
        strides = np.maximum(KNOT_SPACING_UM // layout.voxel_size, 1).astype(int)
        counts = (np.array(shape) - 1) // strides + 2  # the last knot lies past the last voxel
        knots = np.moveaxis(np.indices(counts.tolist()), 0, -1) * strides.astype(float)
        if is_projection:
            _move_to_depth_of(layout.reference_backbones[t].points / layout.voxel_size, knots)

        moved = layout.move(knots.reshape(-1, 3) * layout.voxel_size, onto, t) / layout.voxel_size
        shift = moved.reshape(knots.shape) - knots
        if is_projection:
            shift[..., 0] = 0

        self._depth = shape[0]
        self._shift = np.moveaxis(shift, -1, 0).astype(np.float32)
        self._pixels = np.indices(shape[1:], np.float32)
        self._weights = [_knot_weights(shape[axis], strides[axis], counts[axis]) for axis in range(3)]

    def slice(self, volume: np.ndarray, z: int, *, order: int) -> np.ndarray:
        """One registered (Y, X) slice. `order` is 0 for labels and 1 for images."""
        along_z, along_y, along_x = self._weights
        shift_at_knots = np.tensordot(along_z[z], self._shift, (0, 1))
        index = along_y @ shift_at_knots @ along_x.T
        index[0] += z
        index[1:] += self._pixels
        return ndimage.map_coordinates(volume, index, order=order, mode="grid-constant")

    def __call__(self, volume: np.ndarray, *, order: int) -> np.ndarray:
        return np.stack([self.slice(volume, z, order=order) for z in range(self._depth)])


def _move_to_depth_of(points: np.ndarray, knots: np.ndarray) -> None:
    """Give each of the (..., 3) knots the depth of the point that is nearest, seen from above."""
    if len(points):
        _, nearest = KDTree(points[:, 1:]).query(knots[..., 1:])
        knots[..., 0] = points[nearest, 0]


def _knot_weights(voxels: int, stride: int, knots: int) -> np.ndarray:
    """The (voxels, knots) weights of linear interpolation along one axis."""
    distance = np.abs(np.arange(voxels)[:, None] / stride - np.arange(knots))
    return np.maximum(1 - distance, 0).astype(np.float32)

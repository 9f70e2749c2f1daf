"""Resample a time point into the coordinates of the first, or of another."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from spinetrack.model.layout import Layout
from spinetrack.model.series import Shape

KNOTS_UM = 1.5


class Warp:
    """The transforms are evaluated on a coarse grid once, and interpolated for each slice.

    A `shape` with one slice is a projection. Each place in it moves as the nearest dendrite's depth does.
    """

    def __init__(self, layout: Layout, t: int, shape: Shape, onto: int = 0) -> None:
        self._shape, stride = shape, np.maximum(KNOTS_UM // layout.voxel_size, 1).astype(int)
        grid = np.moveaxis(np.indices(((np.array(shape) - 1) // stride + 2).tolist()), 0, -1) * stride.astype(float)
        if shape[0] == 1 and len(line := layout.reference_backbones[t].points / layout.voxel_size):
            grid[..., 0] = line[KDTree(line[:, 1:]).query(grid[..., 1:])[1], 0]
        moved = layout.move(grid.reshape(-1, 3) * layout.voxel_size, onto, t) / layout.voxel_size
        self._shift = np.moveaxis((moved.reshape(grid.shape) - grid) * [shape[0] > 1, 1, 1], -1, 0).astype(np.float32)
        self._pixels = np.indices(shape[1:], np.float32)
        self._spread = [
            np.maximum(1 - np.abs(np.arange(n)[:, None] / step - np.arange(knots)), 0).astype(np.float32)
            for n, step, knots in zip(shape, stride, grid.shape, strict=False)
        ]

    def slice(self, volume: np.ndarray, z: int, *, order: int) -> np.ndarray:
        """One registered slice. `order` is 0 for labels and 1 for images."""
        along_z, along_y, along_x = self._spread
        index = along_y @ np.tensordot(along_z[z], self._shift, (0, 1)) @ along_x.T
        index[0] += z
        index[1:] += self._pixels
        return ndimage.map_coordinates(volume, index, order=order, mode="grid-constant")

    def __call__(self, volume: np.ndarray, *, order: int) -> np.ndarray:
        return np.stack([self.slice(volume, z, order=order) for z in range(self._shape[0])])

"""Resample a time point into the coordinates of the first."""

import numpy as np
from scipy import ndimage

from spinetrack.model.layout import Layout
from spinetrack.model.series import Shape

KNOTS_UM = 1.5


class Warp:
    """The transforms are evaluated on a coarse grid once, and interpolated for each slice."""

    def __init__(self, layout: Layout, t: int, shape: Shape) -> None:
        self._shape, self._stride = shape, np.maximum(KNOTS_UM // layout.voxel_size, 1)
        grid = (
            np.moveaxis(np.indices((np.array(shape) - 1) // self._stride.astype(int) + 2), 0, -1)
            * self._stride
        )
        moved = layout.move(grid.reshape(-1, 3) * layout.voxel_size, 0, t) / layout.voxel_size
        self._shift = np.moveaxis(moved.reshape(grid.shape) - grid, -1, 0).astype(np.float32)
        self._pixels = np.indices(shape[1:], np.float32)
        self._spread = [
            np.maximum(1 - np.abs(np.arange(n)[:, None] / stride - np.arange(knots)), 0).astype(np.float32)
            for n, stride, knots in zip(shape, self._stride, grid.shape, strict=False)
        ]

    def slice(self, volume: np.ndarray, z: int, *, order: int) -> np.ndarray:
        """One registered slice. `order` is 0 for labels and 1 for images."""
        return ndimage.map_coordinates(volume, self._index(z), order=order, mode="grid-constant")

    def flat(self, picture: np.ndarray, z: int, *, order: int) -> np.ndarray:
        """A projection, moved as slice z is."""
        return ndimage.map_coordinates(picture, self._index(z)[1:], order=order, mode="grid-constant")

    def _index(self, z: int) -> np.ndarray:
        along_z, along_y, along_x = self._spread
        index = along_y @ np.tensordot(along_z[z], self._shift, (0, 1)) @ along_x.T
        index[0] += z
        index[1:] += self._pixels
        return index

    def __call__(self, volume: np.ndarray, *, order: int) -> np.ndarray:
        return np.stack([self.slice(volume, z, order=order) for z in range(self._shape[0])])

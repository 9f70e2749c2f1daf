"""A sparse set of voxels that know their neighbours, so that work skips empty tissue."""

from dataclasses import dataclass

import numpy as np

from spinetrack.imaging.jit import kernel

OUTSIDE = -1
BEFORE, AFTER = 0, 1
"""The two sides in `Region.neighbours`."""


@dataclass(frozen=True)
class Region:
    """Some voxels of a (Z, Y, X) image.

    Attributes:
        voxels: (N, 3) indices.
        flat: the same in the flattened image.
        number: for each voxel of the image, its row in `voxels`, or `OUTSIDE`.
        neighbours: (N, 3, 2) rows of the voxel before and after along each axis. Where that is
            outside the region, the voxel itself.
        voxel_size: (z, y, x) in µm.
    """

    voxels: np.ndarray
    flat: np.ndarray
    number: np.ndarray
    neighbours: np.ndarray
    voxel_size: np.ndarray

    @classmethod
    def of(cls, mask: np.ndarray, voxel_size: np.ndarray) -> "Region":
        flat = np.flatnonzero(mask)
        voxels = np.column_stack(np.unravel_index(flat, mask.shape)).astype(np.int32)
        number = np.full(mask.shape, OUTSIDE, np.int32)
        number.ravel()[flat] = np.arange(len(flat))
        neighbours = np.empty((len(flat), 3, 2), np.int32)
        _find_neighbours(voxels, number, neighbours)
        return cls(voxels, flat, number, neighbours, np.asarray(voxel_size, float))

    def __len__(self) -> int:
        return len(self.voxels)

    @property
    def positions(self) -> np.ndarray:
        return self.voxels * self.voxel_size

    def take(self, image: np.ndarray) -> np.ndarray:
        return image.take(self.flat)

    def surface(self) -> np.ndarray:
        """Which voxels lack a neighbour. A 2D image has no neighbours in depth to lack."""
        rows = np.arange(len(self), dtype=np.int32)
        lacking = np.zeros(len(self), bool)
        for axis in np.flatnonzero(np.array(self.number.shape) > 1):
            lacking |= (self.neighbours[:, axis, BEFORE] == rows) | (self.neighbours[:, axis, AFTER] == rows)
        return lacking

    def depth(self) -> np.ndarray:
        """Each voxel's distance to the surface, in µm.

        The box between a voxel and the nearest one of the surface lies in the region, so one axis at a time finds it.
        """
        squared = np.where(self.surface(), 0, np.inf)
        for axis, size in enumerate(self.voxel_size.tolist()):
            _lower_along(self.neighbours, axis, size, squared.copy(), squared)
        return np.sqrt(squared)

    def gradient(self, image: np.ndarray) -> np.ndarray:
        """(N, 3) central differences of the whole image, per µm."""
        parts = []
        strides = image.shape[1] * image.shape[2], image.shape[2], 1
        for index, length, stride, size in zip(self.voxels.T, image.shape, strides, self.voxel_size, strict=True):
            after = np.where(index < length - 1, self.flat + stride, self.flat)
            before = np.where(index > 0, self.flat - stride, self.flat)
            parts.append((image.take(after) - image.take(before)) / (2 * size))
        return np.column_stack(parts).astype(np.float32)


@kernel
def _lower_along(neighbours: np.ndarray, axis: int, size: float, squared: np.ndarray, out: np.ndarray) -> None:
    """Lower each squared distance to what it is by way of another voxel in its line."""
    for i in range(len(out)):
        for side in range(2):
            j = i
            distance = size
            while distance * distance < out[i] and neighbours[j, axis, side] != j:
                j = neighbours[j, axis, side]
                by_way_of_j = squared[j] + distance * distance
                if by_way_of_j < out[i]:
                    out[i] = by_way_of_j
                distance += size


@kernel
def _find_neighbours(voxels: np.ndarray, number: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(voxels)):
        z, y, x = voxels[i, 0], voxels[i, 1], voxels[i, 2]
        for axis in range(3):
            for side in range(2):
                step = -1 if side == BEFORE else 1
                found = OUTSIDE
                if 0 <= voxels[i, axis] + step < number.shape[axis]:
                    if axis == 0:
                        found = number[z + step, y, x]
                    elif axis == 1:
                        found = number[z, y + step, x]
                    else:
                        found = number[z, y, x + step]
                out[i, axis, side] = i if found == OUTSIDE else found

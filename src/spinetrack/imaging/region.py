"""A sparse set of voxels that know their neighbours, so that work skips empty tissue."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from spinetrack.imaging.jit import THREADS, kernel

OUTSIDE = -1


@dataclass(frozen=True)
class Region:
    """
    Attributes:
        voxels: (N, 3) indices.
        number: for each voxel of the image, its row in `voxels`, or `OUTSIDE`.
        neighbours: (N, 3, 2) rows of the voxel before and after along each axis. Where that is
            outside the region, the voxel itself.
    """

    voxels: np.ndarray
    number: np.ndarray
    neighbours: np.ndarray
    voxel_size: np.ndarray

    @classmethod
    def of(cls, mask: np.ndarray, voxel_size: np.ndarray) -> "Region":
        flat = np.flatnonzero(mask)
        voxels = np.column_stack(np.unravel_index(flat, mask.shape)).astype(np.int32)
        number = np.full(mask.shape, OUTSIDE, np.int32)
        number.ravel()[flat] = np.arange(len(flat))
        return cls(voxels, number, _neighbours(voxels, number), np.asarray(voxel_size, float))

    def __len__(self) -> int:
        return len(self.voxels)

    @property
    def positions(self) -> np.ndarray:
        return self.voxels * self.voxel_size

    def take(self, image: np.ndarray) -> np.ndarray:
        return image[tuple(self.voxels.T)]

    def surface(self) -> np.ndarray:
        """Which voxels lack a neighbour. A 2D image has no neighbours in depth to lack."""
        lacking = self.neighbours == np.arange(len(self))[:, None, None]
        return lacking[:, np.array(self.number.shape) > 1].any(axis=(1, 2))

    def depth(self) -> np.ndarray:
        """Each voxel's distance to the surface, in µm."""
        surface, positions, depth = self.surface(), self.positions, np.zeros(len(self))
        depth[~surface] = distance_to(positions[surface], positions[~surface])
        return depth

    def gradient(self, image: np.ndarray) -> np.ndarray:
        """(N, 3) central differences of the whole image, per µm."""
        parts = []
        for step, size in zip(np.eye(3, dtype=np.int32), self.voxel_size, strict=True):
            after, before = (
                np.minimum(self.voxels + step, np.array(image.shape) - 1),
                np.maximum(self.voxels - step, 0),
            )
            parts.append((image[tuple(after.T)] - image[tuple(before.T)]) / (2 * size))
        return np.column_stack(parts).astype(np.float32)


def distance_to(targets: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return KDTree(targets, leafsize=48, balanced_tree=False).query(positions, workers=THREADS)[0]


@kernel
def _neighbours(voxels: np.ndarray, number: np.ndarray) -> np.ndarray:
    out = np.empty((len(voxels), 3, 2), np.int32)
    for i, axis, side in np.ndindex(len(voxels), 3, 2):
        step, found = 2 * side - 1, OUTSIDE
        if 0 <= voxels[i, axis] + step < number.shape[axis]:
            z, y, x = voxels[i]
            found = number[z + step * (axis == 0), y + step * (axis == 1), x + step * (axis == 2)]
        out[i, axis, side] = i if found == OUTSIDE else found
    return out

"""A set of voxels, stored as a tight crop."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Mask:
    """`data` is a boolean (Z, Y, X) crop whose first voxel has the index `origin`."""

    origin: np.ndarray
    data: np.ndarray

    @classmethod
    def of(cls, voxels: ArrayLike) -> "Mask":
        """The mask of (N, 3) voxel indices."""
        voxels = np.asarray(voxels, dtype=np.int64).reshape(-1, 3)
        if not len(voxels):
            return cls(np.zeros(3, np.int64), np.zeros((0, 0, 0), bool))
        origin = voxels.min(axis=0)
        data = np.zeros(voxels.max(axis=0) - origin + 1, bool)
        data[tuple((voxels - origin).T)] = True
        return cls(origin, data)

    @property
    def voxels(self) -> np.ndarray:
        return np.argwhere(self.data) + self.origin

    @property
    def from_above(self) -> np.ndarray:
        """The (Y, X) projection of `data`."""
        return np.asarray(self.data.any(axis=0))

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self.data))

    @cached_property
    def box(self) -> Box:
        return tuple(slice(a, a + n) for a, n in zip(self.origin.tolist(), self.data.shape, strict=True))

    def within(self, box: Box) -> np.ndarray:
        """The mask as a boolean array that covers `box`."""
        out = np.zeros([side.stop - side.start for side in box], bool)
        if shared := intersect(self.box, box):
            out[relative(shared, box)] = self.data[relative(shared, self.box)]
        return out

    def overlap(self, other: "Mask") -> int:
        """The number of voxels in both masks."""
        if not intersect(self.box, other.box):
            return 0
        return int(np.count_nonzero(self.data & other.within(self.box)))

    def __or__(self, other: "Mask") -> "Mask":
        return Mask.of(np.concatenate([self.voxels, other.voxels]))

    def __sub__(self, other: "Mask") -> "Mask":
        return Mask.of(np.argwhere(self.data & ~other.within(self.box)) + self.origin)

    def shifted(self, offset: ArrayLike) -> "Mask":
        return Mask(self.origin + np.asarray(offset), self.data)


def intersect(a: Box, b: Box) -> Box | None:
    shared = tuple(slice(max(p.start, q.start), min(p.stop, q.stop)) for p, q in zip(a, b, strict=True))
    return shared if all(side.start < side.stop for side in shared) else None


def relative(box: Box, outer: Box) -> Box:
    """`box` as an index into an array that covers `outer`."""
    return tuple(slice(p.start - q.start, p.stop - q.start) for p, q in zip(box, outer, strict=True))


def corner(box: Box) -> np.ndarray:
    return np.array([side.start for side in box])


def box_around(points: ArrayLike, reach: ArrayLike, voxel_size: ArrayLike, shape: tuple[int, ...]) -> Box:
    """The voxels within `reach` µm of the points' bounding box, cut to `shape` but never empty."""
    points, reach, last = np.atleast_2d(points), np.asarray(reach), np.array(shape) - 1
    low = np.clip(np.floor((points.min(axis=0) - reach) / voxel_size), 0, last)
    high = np.clip(np.ceil((points.max(axis=0) + reach) / voxel_size), 0, last)
    return tuple(slice(int(a), int(b) + 1) for a, b in zip(low, high, strict=True))


def nearest_voxels(points: ArrayLike, voxel_size: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """The index of the voxel of an image that is nearest to each position."""
    return np.clip(np.rint(np.divide(points, voxel_size)), 0, np.array(shape) - 1).astype(np.int64)

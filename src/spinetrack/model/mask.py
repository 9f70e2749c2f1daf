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
        return voxels_of(self.data) + self.origin

    @property
    def from_above(self) -> np.ndarray:
        """The (Y, X) projection of `data`."""
        return np.asarray(self.data.any(axis=0))

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self.data))

    @cached_property
    def box(self) -> Box:
        return tuple(
            slice(start, start + size) for start, size in zip(self.origin.tolist(), self.data.shape, strict=True)
        )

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
        return Mask.of(np.concatenate([self.voxels, other.voxels])) if other.size else self

    def __sub__(self, other: "Mask") -> "Mask":
        return Mask.of(voxels_of(self.data & ~other.within(self.box)) + self.origin)

    def shifted(self, offset: ArrayLike) -> "Mask":
        return Mask(self.origin + np.asarray(offset), self.data)


def voxels_of(flags: np.ndarray) -> np.ndarray:
    """As `np.argwhere`, which is several times slower with more than one axis."""
    return np.array(np.unravel_index(np.flatnonzero(flags), flags.shape)).T


def intersect(a: Box, b: Box) -> Box | None:
    """The box that two share, or None if it is empty."""
    shared = tuple(slice(max(p.start, q.start), min(p.stop, q.stop)) for p, q in zip(a, b, strict=True))
    return shared if all(side.start < side.stop for side in shared) else None


def relative(box: Box, outer: Box) -> Box:
    """`box` as an index into an array that covers `outer`."""
    return tuple(slice(p.start - q.start, p.stop - q.start) for p, q in zip(box, outer, strict=True))


def corner(box: Box) -> np.ndarray:
    """The index of a box's first voxel."""
    return np.array([side.start for side in box])


def box_around(points: ArrayLike, reach: ArrayLike, voxel_size: ArrayLike, shape: tuple[int, ...]) -> Box:
    """The voxels within `reach` µm of the points' bounding box, cut to `shape` but never empty."""
    low = high = points = np.asarray(points)
    if points.ndim > 1:
        low, high = points.min(axis=0), points.max(axis=0)
    firsts = np.floor((low - reach) / voxel_size).tolist()
    lasts = np.ceil((high + reach) / voxel_size).tolist()
    return tuple(
        slice(_clip_index(first, size), _clip_index(last, size) + 1)
        for first, last, size in zip(firsts, lasts, shape, strict=True)
    )


def _clip_index(index: float, size: int) -> int:
    return int(min(max(index, 0), size - 1))


def nearest_voxels(points: ArrayLike, voxel_size: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """The index of the voxel of an image that is nearest to each position."""
    voxels = np.rint(np.divide(points, voxel_size))
    last_voxel = np.array(shape) - 1
    return np.minimum(np.maximum(voxels, 0), last_voxel).astype(np.int64)

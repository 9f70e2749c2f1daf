"""The candidates of a series as arrays in reference coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spinetrack.model.detection import NO_BRANCH, SPINE_SCORE, Detection, heads_of
from spinetrack.model.layout import Layout
from spinetrack.model.light import DEPTH_WEIGHT

CANVAS = 2**15
"""The side, in pixels, of a plane that holds any registered image."""


@dataclass(frozen=True, eq=False)
class Frame:
    """The candidates of one time point, a row each.

    Attributes:
        heads, bases: (N, 3), in reference µm.
        scatter: that of its registration to the one before, in µm.
        crossing: whether a candidate on another's neck is a spine of its own, which that neck only passes over.
    """

    t: int
    detections: tuple[Detection, ...]
    heads: np.ndarray
    bases: np.ndarray
    voxel_size: np.ndarray
    scatter: float
    crossing: bool = False

    @classmethod
    def of(cls, t: int, detections: Sequence[Detection], layout: Layout, *, crossing: bool = False) -> "Frame":
        points = np.array([[d.head for d in detections], [d.base for d in detections]]).reshape(-1, 3)
        heads, bases = np.split(layout.move(points, t, 0), 2)
        return cls(t, tuple(detections), heads, bases, layout.voxel_size, layout.transforms[t].scatter, crossing)

    def __len__(self) -> int:
        return len(self.detections)

    @cached_property
    def ids(self) -> np.ndarray:
        return np.array([d.id for d in self.detections], np.int64)

    @cached_property
    def scores(self) -> np.ndarray:
        return np.array([d.score for d in self.detections], float)

    @cached_property
    def given(self) -> np.ndarray:
        """Which candidates a person has given. No detector scores 1."""
        return self.scores >= 1

    @cached_property
    def brightness(self) -> np.ndarray:
        return np.array([d.brightness for d in self.detections], float)

    @cached_property
    def branch_ids(self) -> np.ndarray:
        return np.array([d.branch_id for d in self.detections], np.int64)

    @cached_property
    def attached(self) -> np.ndarray:
        return self.branch_ids != NO_BRANCH

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.heads * DEPTH_WEIGHT)

    @cached_property
    def _likely_tree(self) -> KDTree:
        return KDTree(self.heads[self.scores >= SPINE_SCORE] * DEPTH_WEIGHT)

    def distance_to_spine(self, places: np.ndarray, limit: float) -> np.ndarray:
        """From each of (N, 3) places to the nearest head of a likely spine. Infinite from the `limit` on."""
        distances, _ = self._likely_tree.query(places * DEPTH_WEIGHT, distance_upper_bound=limit)
        return distances

    @cached_property
    def footprints(self) -> sparse.csr_array:
        """Row i marks the reference pixels that mask i covers, seen from above."""
        rows = np.repeat(np.arange(len(self)), [len(d.footprint) for d in self.detections])
        pixels = np.concatenate([np.empty((0, 2)), *(d.footprint for d in self.detections)])
        shifts_um = self.heads - heads_of(self.detections)
        shifts = shifts_um[rows, 1:] / self.voxel_size[1:]
        registered = np.rint(pixels + shifts).astype(np.int64)
        y, x = (registered % CANVAS).T  # negative indices wrap round, far from all others
        columns = y * CANVAS + x
        return sparse.csr_array((np.ones(len(rows), np.int8), (rows, columns)), (len(self), CANVAS**2))


def first_nodes(frames: Sequence[Frame]) -> np.ndarray:
    """The candidates of all frames are numbered on as nodes. These are each frame's first number, and the total."""
    return np.cumsum([0, *map(len, frames)])


def node_times(frames: Sequence[Frame]) -> np.ndarray:
    """The time point of each node."""
    return np.repeat([frame.t for frame in frames], [len(frame) for frame in frames])


def find_close_pairs(a: Frame, b: Frame, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `a` and of `b` whose heads are within `reach` µm, in a fixed order."""
    pairs = a.tree.sparse_distance_matrix(b.tree, reach, output_type="ndarray")
    order = np.argsort(pairs["i"] * len(b) + pairs["j"])
    return pairs["i"][order], pairs["j"][order]


def overlap(a: Frame, b: Frame, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Intersection over union of the registered footprints, for each row `i` of `a` and row `j` of `b`."""
    if not len(i):
        return np.empty(0)
    first, second = a.footprints[i], b.footprints[j]
    shared = _areas(first.multiply(second))
    union = _areas(first) + _areas(second) - shared
    return shared / np.maximum(union, 1)


def _areas(footprints: sparse.csr_array) -> np.ndarray:
    """The number of pixels in each row."""
    return np.diff(footprints.indptr)

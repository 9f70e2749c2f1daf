"""Dendrite centre lines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

STEP_UM = 0.25
"""The distance between consecutive points of a branch."""
DISTANCE_WEIGHTS = np.array([0.4, 1.0, 1.0])
"""Weights for distances between positions: depth is blurred more, so it counts less."""
Z_SMOOTHING_UM = 2.0
"""Depth is smoothed over this length before distances along a branch are measured."""
NORMAL_SMOOTHING_POINTS = 2.0
"""A branch is smoothed over this many points before its direction is taken."""
GAUSSIAN_REACH_SIGMAS = 4
"""SciPy cuts its Gaussian off here."""
ALONGSIDE_UM = 0.7
"""Two centre lines this close trace one shaft."""


@dataclass(frozen=True, eq=False)
class Branch:
    """An unbranched stretch of dendrite: (N, 3) ordered `points` and (N,) `radii`, in µm."""

    id: int
    points: np.ndarray
    radii: np.ndarray

    @classmethod
    def through(cls, id: int, points: np.ndarray, radii: np.ndarray | float) -> "Branch":
        """The branch along a polyline of (N, 3) points, evenly resampled. `radii` is (N,), or one for all."""
        along = arc_length(points)
        steps = max(1, int(np.ceil(along[-1] / STEP_UM)))
        even = np.linspace(0, along[-1], steps + 1)
        even_points = np.column_stack([np.interp(even, along, column) for column in points.T])
        even_radii = np.interp(even, along, np.broadcast_to(radii, len(points)))
        return cls(id, even_points, even_radii)

    @cached_property
    def along(self) -> np.ndarray:
        """The distance of each point from the first. Depth is smoothed, since slice steps add length."""
        z = smooth_line(self.points[:, :1], Z_SMOOTHING_UM / STEP_UM)
        return arc_length(np.hstack([z, self.points[:, 1:]]))

    @property
    def length(self) -> float:
        return float(self.along[-1])

    @cached_property
    def normals(self) -> np.ndarray:
        """Unit vectors in the image plane, across the branch."""
        _, dy, dx = np.gradient(smooth_line(self.points, NORMAL_SMOOTHING_POINTS), axis=0).T
        angle = np.arctan2(dy, dx)
        return np.column_stack([np.zeros(len(angle)), np.cos(angle), -np.sin(angle)])

    def part(self, rows: slice | np.ndarray) -> "Branch":
        return Branch(self.id, self.points[rows], self.radii[rows])

    def at(self, along: ArrayLike) -> np.ndarray:
        """The (..., 3) positions at distances along the branch. Past its ends, the ends."""
        return np.stack([np.interp(np.asarray(along), self.along, column) for column in self.points.T], axis=-1)

    def project(self, positions: np.ndarray) -> np.ndarray:
        """How far along the branch (N, 3) positions lie. Past its ends, the branch goes on straight."""
        _, nearest = self._tree.query(positions * DISTANCE_WEIGHTS)
        offsets = positions - self.points[nearest]
        return self.along[nearest] + (offsets * self._tangents[nearest]).sum(axis=1)

    @cached_property
    def _tangents(self) -> np.ndarray:
        """Unit vectors in the image plane, along the branch: the normals after a quarter turn."""
        normal_z, normal_y, normal_x = self.normals.T
        return np.column_stack([normal_z, -normal_x, normal_y])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points * DISTANCE_WEIGHTS)

    def shifted(self, offset: np.ndarray) -> "Branch":
        return replace(self, points=self.points + offset)


class Backbone:
    """The points of several branches, pooled for nearest-point queries."""

    def __init__(self, branches: Sequence[Branch]) -> None:
        self.branches = tuple(branches)
        self.points = np.concatenate([np.empty((0, 3)), *(b.points for b in branches)])
        self.normals = np.concatenate([np.empty((0, 3)), *(b.normals for b in branches)])
        self.radii = np.concatenate([np.empty(0), *(b.radii for b in branches)])
        self.along = np.concatenate([np.empty(0), *(b.along for b in branches)])
        self.ids = np.concatenate([np.empty(0, int), *(np.full(len(b.points), b.id) for b in branches)])
        self._tree = KDTree(self.points * DISTANCE_WEIGHTS)

    def __len__(self) -> int:
        return len(self.points)

    def nearest(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance to the nearest point (weighted by `DISTANCE_WEIGHTS`; infinite if none), and its index."""
        return self._tree.query(positions * DISTANCE_WEIGHTS)


def find_runs(flags: np.ndarray) -> list[slice]:
    """The stretches in which a row of flags is set."""
    padded = np.concatenate([[False], flags, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1]).tolist()
    starts, stops = edges[::2], edges[1::2]
    return [slice(start, stop) for start, stop in zip(starts, stops, strict=True)]


def trim_shared_ends(branch: Branch, other: Branch) -> Branch | None:
    """A branch without its ends that run along another, or None if too little is left."""
    distance, _ = Backbone([other]).nearest(branch.points)
    clear = np.flatnonzero(distance > ALONGSIDE_UM)
    joint_points = round(ALONGSIDE_UM / STEP_UM)  # these stay, so that a side branch still reaches its fork
    if len(clear) < 2 * joint_points:
        return None
    first = max(clear[0] - joint_points, 0)
    last = clear[-1] + joint_points
    return branch.part(slice(first, last + 1))


def arc_length(points: np.ndarray) -> np.ndarray:
    """The distance of each point of a polyline from the first, along the line."""
    steps = np.linalg.norm(points[1:] - points[:-1], axis=1)
    return np.concatenate([[0], steps.cumsum()])


def smooth_line(points: np.ndarray, sigma: float) -> np.ndarray:
    """Gaussian smoothing over `sigma` points that leaves straight lines, ends included, in place."""
    pad = int(GAUSSIAN_REACH_SIGMAS * sigma) + 1
    padded = extend_by_reflection(points.astype(float), pad)
    return gaussian_filter1d(padded, sigma, axis=0)[pad:-pad]


def extend_by_reflection(points: np.ndarray, count: int) -> np.ndarray:
    """A line with `count` more points at either end, where it goes on as its own reflection through that end."""
    if count >= len(points):  # this takes any length, but is ten times slower
        return np.pad(points, [(count, count), (0, 0)], "reflect", reflect_type="odd")
    after_first = points[1 : count + 1]
    before_last = points[-count - 1 : -1]
    lead_in = 2 * points[0] - after_first[::-1]
    lead_out = 2 * points[-1] - before_last[::-1]
    return np.concatenate([lead_in, points, lead_out])

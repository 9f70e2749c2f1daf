"""Rigid registration by iterative closest reciprocal points (ICRP)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from spinetrack.model.branch import DISTANCE_WEIGHTS
from spinetrack.model.transform import Transform

RECIPROCAL_UM = 0.6
"""The ε of ICRP: the way there and back must end this close to where it began."""
FIRST_REACH_UM, LAST_REACH_UM = 3, 1.2
"""How far apart two points may be to pair up."""
REACH_DECAY = 0.8
"""The reach shrinks by this factor in each iteration."""
MOST_ITERATIONS = 30
SETTLED_UM2 = 1e-4
"""At the last reach, ICRP ends when the mean squared error changes by less than this."""
FEWEST_PAIRS = 3
TILT_PENALTY = 30.0
"""Keeping the z axis upright weighs this many times as much as all points together."""
UP = (1, 0, 0)


class Cloud(NamedTuple):
    """(N, 3) fixed and (M, 3) moving points of one kind, in µm, and the weight of a pair of them."""

    fixed: np.ndarray
    moving: np.ndarray
    weight: float


class _Pairs(NamedTuple):
    """(N, 3) points that belong on each other, and (N,) weights."""

    target: np.ndarray
    source: np.ndarray
    weights: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["_Pairs"]) -> "_Pairs":
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def icrp(clouds: Sequence[tuple[np.ndarray, np.ndarray, float]], start: Transform) -> Transform:
    """The rigid motion near `start` that lays moving points on fixed ones. Points pair up within their `Cloud`."""
    usable = [Cloud(fixed, moving, weight) for fixed, moving, weight in clouds if len(fixed) and len(moving)]
    if not usable:
        return start
    trees = [KDTree(cloud.fixed * DISTANCE_WEIGHTS) for cloud in usable]
    transform = start
    previous_error = np.inf
    for iteration in range(MOST_ITERATIONS):
        reach = max(FIRST_REACH_UM * REACH_DECAY**iteration, LAST_REACH_UM)
        by_cloud = [_pair_up(cloud, tree, transform, reach) for cloud, tree in zip(usable, trees, strict=True)]
        target, source, weights = _Pairs.joined(by_cloud)
        if len(target) < FEWEST_PAIRS:
            break
        transform = fit_rigid(target, source, weights, start.flips)
        error = np.average(((transform(source) - target) ** 2).sum(axis=1), weights=weights)
        if reach == LAST_REACH_UM and abs(previous_error - error) < SETTLED_UM2:
            break
        previous_error = error
    return transform


def _pair_up(cloud: Cloud, fixed_tree: KDTree, transform: Transform, reach: float) -> _Pairs:
    """The closest reciprocal points. The further apart two are, the less they weigh."""
    moved = transform(cloud.moving) * DISTANCE_WEIGHTS
    distance, there = fixed_tree.query(moved, distance_upper_bound=reach)
    near = np.flatnonzero(distance <= reach)
    _, back = KDTree(moved, balanced_tree=False).query(fixed_tree.data[there[near]])
    reciprocal = near[np.linalg.norm(moved[back] - moved[near], axis=1) <= RECIPROCAL_UM]
    weights = cloud.weight / (1 + distance[reciprocal] ** 2)
    return _Pairs(cloud.fixed[there[reciprocal]], cloud.moving[reciprocal], weights)


def fit_rigid(
    target: np.ndarray, source: np.ndarray, weights: np.ndarray | None = None, flips: ArrayLike = 1.0
) -> Transform:
    """The weighted least-squares motion. A slight pull to level keeps a lone dendrite from rolling about itself.

    Args:
        target, source: (N, 3) points in µm.
        weights: (N,). Without them, all points count alike.
        flips: the source is multiplied by these first, so −1 mirrors an axis.
    """
    if weights is None:
        weights = np.ones(len(source))
    source = source * flips
    target_centre = np.average(target, axis=0, weights=weights)
    source_centre = np.average(source, axis=0, weights=weights)
    turn, _ = Rotation.align_vectors(
        np.vstack([target - target_centre, UP]),
        np.vstack([source - source_centre, UP]),
        np.r_[weights, TILT_PENALTY * weights.sum()],
    )
    rotation = turn.as_matrix()
    is_2d = not (target[:, 0].any() or source[:, 0].any())
    if is_2d:  # z stays exactly 0
        rotation[0, :] = rotation[:, 0] = UP
    return Transform(rotation * flips, target_centre - rotation @ source_centre)


def make_flips(*, reversed_z: bool = False, mirrored: bool = False) -> np.ndarray:
    """The (z, y, x) signs that reverse the order of the slices, and that mirror each slice."""
    return np.array([-1 if reversed_z else 1, 1, -1 if mirrored else 1])

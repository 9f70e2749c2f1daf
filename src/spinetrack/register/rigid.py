"""Rigid registration by iterative closest reciprocal points (ICRP)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from spinetrack.model.branch import SQUASH
from spinetrack.model.transform import Transform

RECIPROCAL_UM = 0.6
"""The ε of ICRP: the way there and back must end this close to where it began."""
TILT_PENALTY = 30.0


def icrp(clouds: list[tuple[np.ndarray, np.ndarray, float]], start: Transform) -> Transform:
    """Each cloud is (N, 3) fixed points, (M, 3) moving points and a weight. Points pair up within their cloud."""
    usable = [(KDTree(fixed * SQUASH), fixed, moving, w) for fixed, moving, w in clouds if len(fixed) and len(moving)]
    transform, previous = start, np.inf
    for iteration in range(30):
        reach, pairs = max(3 * 0.8**iteration, 1.2), [np.empty((0, 7))]
        for tree, fixed, moving, weight in usable:
            moved = transform(moving) * SQUASH
            distance, there = tree.query(moved, distance_upper_bound=reach)
            near = np.flatnonzero(distance <= reach)
            back = KDTree(moved, balanced_tree=False).query(tree.data[there[near]])[1]
            good = near[np.linalg.norm(moved[back] - moved[near], axis=1) <= RECIPROCAL_UM]
            pairs.append(np.column_stack([fixed[there[good]], moving[good], weight / (1 + distance[good] ** 2)]))
        target, source, weights = np.split(np.vstack(pairs), [3, 6], axis=1)
        if len(target) < 3:
            break
        transform = fit_rigid(target, source, weights[:, 0], start.flips)
        error = np.average(((transform(source) - target) ** 2).sum(axis=1), weights=weights[:, 0])
        if abs(previous - error) < 1e-4 and reach == 1.2:
            break
        previous = error
    return transform


def fit_rigid(target: np.ndarray, source: np.ndarray, weights: np.ndarray, flips: ArrayLike = 1.0) -> Transform:
    """The weighted least-squares motion. A slight pull to level keeps a lone dendrite from rolling about itself.

    The source is multiplied by `flips` first, so −1 mirrors an axis.
    """
    source = source * flips
    centres = [np.average(points, axis=0, weights=weights) for points in (target, source)]
    a, b = (np.vstack([points - centre, [1, 0, 0]]) for points, centre in zip((target, source), centres, strict=True))
    rotation = Rotation.align_vectors(a, b, np.r_[weights, TILT_PENALTY * weights.sum()])[0].as_matrix()
    if not (target[:, 0].any() or source[:, 0].any()):  # in 2D, z stays exactly 0
        rotation[0, :] = rotation[:, 0] = 1, 0, 0
    return Transform(rotation * flips, centres[0] - rotation @ centres[1])

"""Rigid registration: phase correlation for a start, then iterative closest reciprocal points (ICRP)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from spinetrack.imaging.correlation import likely_shifts
from spinetrack.imaging.filters import binned, sample
from spinetrack.model.branch import SQUASH
from spinetrack.model.transform import Transform
from spinetrack.register.scene import Scene

STARTS = 4
RECIPROCAL_UM = 0.6
"""The ε of ICRP: the way there and back must end this close to where it began."""
HEAD_WEIGHT = 8.0
"""Only spines keep a straight dendrite from sliding along itself, so a head counts as several points."""
DISTINCT_UM, RIVAL_SHARE = 3.0, 0.6
TILT_PENALTY = 30.0


def drifts(fixed: Scene, moving: Scene) -> list[np.ndarray]:
    """Shifts worth trying, the likeliest first, and no shift at all last."""
    (a, step, origin_a), (b, _, origin_b) = (binned(v.image, v.step, (1, 0.5, 0.5)) for v in (fixed, moving))
    shifts = likely_shifts(a, b, STARTS) * step + origin_a - origin_b if np.ptp(a) * np.ptp(b) else []
    return [*shifts, np.zeros(3)]


def rigid_starts(fixed: Scene, moving: Scene) -> list[Transform]:
    """The distinct motions under which the images agree about as well as they can, the best first."""
    clouds = clouds_of(fixed, moving)
    refined = [icrp(clouds, Transform(translation=shift)) for shift in drifts(fixed, moving)]
    scores, line = np.array([agreement(fixed, moving, transform) for transform in refined]), clouds[0][1]
    starts: list[Transform] = []
    for k in np.argsort(-scores, kind="stable"):
        distinct = all(np.abs(refined[k](line) - other(line)).max(initial=0) > DISTINCT_UM for other in starts)
        if not starts or (distinct and scores[k] >= RIVAL_SHARE * scores.max()):
            starts.append(refined[k])
    return starts


def clouds_of(fixed: Scene, moving: Scene) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """What `icrp` lays on each other: the centre lines, and the heads."""
    return [(fixed.backbone.points, moving.backbone.points, 1.0), (fixed.heads, moving.heads, HEAD_WEIGHT)]


def agreement(fixed: Scene, moving: Scene, transform: Transform) -> float:
    """The correlation of brightness around the moving dendrites, weighted down if few of them stay in scene."""
    backbone = moving.backbone
    points = (backbone.points + np.arange(-2.4, 2.5, 0.6)[:, None, None] * backbone.normals).reshape(-1, 3)
    moved = transform(points)
    shared = fixed.contains(moved) & moving.contains(points)
    if shared.sum() < 20:
        return 0.0
    a, b = (sample(v.image, p[shared] - v.origin, v.step) for v, p in ((fixed, moved), (moving, points)))
    return float(np.mean((a - a.mean()) * (b - b.mean())) / (a.std() * b.std() + 1e-12) * shared.mean() ** 0.3)


def icrp(clouds: list[tuple[np.ndarray, np.ndarray, float]], start: Transform) -> Transform:
    """Each cloud is (N, 3) fixed points, (M, 3) moving points and a weight. Points pair up within their cloud."""
    usable = [(KDTree(fixed * SQUASH), fixed, moving, w) for fixed, moving, w in clouds if len(fixed) and len(moving)]
    transform, previous = start, np.inf
    for iteration in range(30):
        reach, pairs = max(3 * 0.8**iteration, 1.2), [np.empty((0, 7))]
        for tree, fixed, moving, weight in usable:
            moved = transform(moving) * SQUASH
            distance, there = tree.query(moved)
            back = KDTree(moved).query(tree.data[there])[1]
            good = (np.linalg.norm(moved[back] - moved, axis=1) <= RECIPROCAL_UM) & (distance <= reach)
            pairs.append(np.column_stack([fixed[there], moving, weight / (1 + distance**2)])[good])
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

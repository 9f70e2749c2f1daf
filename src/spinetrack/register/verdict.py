"""How far a finished registration can be trusted."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.branch import SQUASH
from spinetrack.model.transform import TURNED_DEGREES, Transform
from spinetrack.register.detail import Match
from spinetrack.register.rigid import fit_rigid
from spinetrack.register.scene import Scene

CONFIRMED, PLAUSIBLE = 4.5, 3.7
"""Levels of evidence. Unrelated dendrites stay below both, also after a search."""
ALIKE = 0.75
"""A correlation of the detail that confirms a pair, however short its dendrite."""
FEW_SPINES = 6
"""With fewer spines than this in either image, a poor match may just mean that they have changed."""
COINCIDING_UM = 0.5
"""Of the heads of unrelated dendrites, a quarter at most come this close to another. Of true pairs, most do."""
ON_DENDRITE_UM = 0.8
SHAFTS_FIT = 0.5
"""The quality from which the shafts fit."""
SAME_SHARE, SAME_SHAPE_UM = 0.8, 0.6
"""Two shafts have one shape if a rigid motion lays this share of them on each other, to within this distance."""
LEAST_SCATTER_UM = 0.03
"""No head is placed better than this."""


def confirms(match: Match) -> bool:
    return match.evidence >= CONFIRMED or match.correlation >= ALIKE


def judged(fixed: Scene, moving: Scene, transform: Transform, match: Match) -> Transform:
    """The transform with its quality, scatter, evidence and verdict."""
    distances = np.linalg.norm(head_offsets(fixed, moving, transform)[:, 1:], axis=1)
    fewest = min(len(fixed.spines), len(moving.spines))
    share = quality(fixed, moving, transform)
    no_shafts = not (fixed.branches or moving.branches)
    if confirms(match):
        verdict = "confirmed"
    elif match.evidence >= PLAUSIBLE or (distances <= COINCIDING_UM).sum() >= max(FEW_SPINES, fewest / 2):
        verdict = "likely"
    elif (fewest < FEW_SPINES and share >= SHAFTS_FIT) or no_shafts or _same_shafts(fixed, moving, transform):
        verdict = "unproven"
    else:
        verdict = "failed"
    return replace(transform, quality=share, scatter=_scatter(distances), evidence=match.evidence, verdict=verdict)


def _scatter(distances: np.ndarray) -> float:
    """Their median. A few heads say little, so it is drawn towards the usual scatter as if that were one more."""
    usual = Transform().scatter
    if not len(distances):
        return usual
    median = max(float(np.median(distances)), LEAST_SCATTER_UM)
    return float(median * (usual / median) ** (1 / (len(distances) + 1)))


def quality(fixed: Scene, moving: Scene, transform: Transform) -> float:
    """The share of the dendrite that lands on a dendrite, where the images overlap.

    It is taken from whichever time point shows less, so that a branch that fades does not lower it.
    """
    shares = [0.0]
    for here, there, move in ((moving, fixed, transform), (fixed, moving, transform.invert)):
        points = move(here.backbone.points)
        if len(points := points[there.contains(points)]):
            shares.append(float(np.mean(there.backbone.nearest(points)[0] <= ON_DENDRITE_UM)))
    return max(shares)


def head_offsets(fixed: Scene, moving: Scene, transform: Transform) -> np.ndarray:
    """(N, 3) between registered heads that are each other's nearest."""
    a, b = fixed.heads, transform(moving.heads)
    if not (len(a) and len(b)):
        return np.empty((0, 3))
    there, back = KDTree(a * SQUASH).query(b * SQUASH)[1], KDTree(b * SQUASH).query(a * SQUASH)[1]
    return (a[there] - b)[back[there] == np.arange(len(b))]


def _same_shafts(fixed: Scene, moving: Scene, transform: Transform) -> bool:
    """Whether the shafts have one shape, and lie as usual. This does not ask what has become of their spines."""
    if (transform.flips < 0).any() or abs(transform.degrees) >= TURNED_DEGREES:
        return False
    line = moving.backbone.points
    distance, nearest = fixed.backbone.nearest(transform(line))
    landed = distance <= ON_DENDRITE_UM
    if landed.sum() < SAME_SHARE * max(min(len(line), len(fixed.backbone)), 1):
        return False
    source, target = line[landed], fixed.backbone.points[nearest[landed]]
    bend = (fit_rigid(target, source, np.ones(len(source)))(source) - target)[:, 1:]
    return bool(np.sqrt((bend**2).sum(axis=1).mean()) <= SAME_SHAPE_UM)

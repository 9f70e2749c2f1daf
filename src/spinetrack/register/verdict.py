"""How far a finished registration can be trusted."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.branch import DISTANCE_WEIGHTS
from spinetrack.model.transform import TURNED_DEGREES, Transform
from spinetrack.register.detail import Match
from spinetrack.register.rigid import fit_rigid
from spinetrack.register.scene import Scene

CONFIRMED_EVIDENCE = 4.5
LIKELY_EVIDENCE = 3.7
"""Unrelated dendrites stay below both levels, also after a search."""
ALIKE_CORRELATION = 0.75
"""A correlation of the detail that confirms a pair, however short its dendrite."""
FEW_SPINES = 6
"""With fewer spines than this in either image, a poor match may just mean that they have changed."""
COINCIDING_UM = 0.5
"""Of the heads of unrelated dendrites, a quarter at most come this close to another. Of true pairs, most do."""
ON_DENDRITE_UM = 0.8
"""A point this close to a centre line has landed on that dendrite."""
SHAFTS_FIT_QUALITY = 0.5
"""The quality from which the shafts fit."""
SAME_SHARE = 0.8
"""Two shafts have one shape only if this share of them lands on each other."""
SAME_SHAPE_UM = 0.6
"""A rigid motion must then lay those points on each other to within this distance."""
LEAST_SCATTER_UM = 0.03
"""No head is placed better than this."""


def is_confirmed(match: Match) -> bool:
    return match.evidence >= CONFIRMED_EVIDENCE or match.correlation >= ALIKE_CORRELATION


def judge(fixed: Scene, moving: Scene, transform: Transform, match: Match) -> Transform:
    """The transform with its quality, scatter, evidence and verdict."""
    distances = np.linalg.norm(find_head_offsets(fixed, moving, transform)[:, 1:], axis=1)
    quality = _measure_quality(fixed, moving, transform)
    spines = min(len(fixed.spines), len(moving.spines))
    heads_coincide = (distances <= COINCIDING_UM).sum() >= max(FEW_SPINES, spines / 2)
    bare_shafts_fit = spines < FEW_SPINES and quality >= SHAFTS_FIT_QUALITY
    no_shafts = not (fixed.branches or moving.branches)
    if is_confirmed(match):
        verdict = "confirmed"
    elif match.evidence >= LIKELY_EVIDENCE or heads_coincide:
        verdict = "likely"
    elif bare_shafts_fit or no_shafts or _have_same_shafts(fixed, moving, transform):
        verdict = "unproven"
    else:
        verdict = "failed"
    scatter = _estimate_scatter(distances)
    return replace(transform, quality=quality, scatter=scatter, evidence=match.evidence, verdict=verdict)


def _estimate_scatter(distances: np.ndarray) -> float:
    """Their median. A few heads say little, so it is drawn towards the usual scatter as if that were one more."""
    usual = Transform().scatter
    if not len(distances):
        return usual
    median = max(float(np.median(distances)), LEAST_SCATTER_UM)
    weight_of_usual = 1 / (len(distances) + 1)
    return float(median * (usual / median) ** weight_of_usual)


def _measure_quality(fixed: Scene, moving: Scene, transform: Transform) -> float:
    """The share of the dendrite that lands on a dendrite, where the images overlap.

    It is taken from whichever time point shows less, so that a branch that fades does not lower it.
    """
    forwards = _share_on_dendrite(transform(moving.backbone.points), fixed)
    backwards = _share_on_dendrite(transform.invert(fixed.backbone.points), moving)
    return max(forwards, backwards)


def _share_on_dendrite(points: np.ndarray, scene: Scene) -> float:
    """Of those points that show in the scene. 0 if none does."""
    points = points[scene.contains(points)]
    if not len(points):
        return 0.0
    distances, _ = scene.backbone.nearest(points)
    return float(np.mean(distances <= ON_DENDRITE_UM))


def find_head_offsets(fixed: Scene, moving: Scene, transform: Transform) -> np.ndarray:
    """(N, 3) offsets in µm between registered heads that are each other's nearest."""
    targets, moved = fixed.heads, transform(moving.heads)
    if not (len(targets) and len(moved)):
        return np.empty((0, 3))
    _, there = KDTree(targets * DISTANCE_WEIGHTS).query(moved * DISTANCE_WEIGHTS)
    _, back = KDTree(moved * DISTANCE_WEIGHTS).query(targets * DISTANCE_WEIGHTS)
    is_mutual = back[there] == np.arange(len(moved))
    return (targets[there] - moved)[is_mutual]


def _have_same_shafts(fixed: Scene, moving: Scene, transform: Transform) -> bool:
    """Whether the shafts have one shape, and lie as usual. This does not ask what has become of their spines."""
    if (transform.flips < 0).any() or abs(transform.degrees) >= TURNED_DEGREES:
        return False
    line = moving.backbone.points
    distance, nearest = fixed.backbone.nearest(transform(line))
    landed = distance <= ON_DENDRITE_UM
    shorter = min(len(line), len(fixed.backbone))
    if landed.sum() < SAME_SHARE * max(shorter, 1):
        return False
    source, target = line[landed], fixed.backbone.points[nearest[landed]]
    rigid = fit_rigid(target, source)
    bend = (rigid(source) - target)[:, 1:]
    root_mean_square = np.sqrt((bend**2).sum(axis=1).mean())
    return bool(root_mean_square <= SAME_SHAPE_UM)

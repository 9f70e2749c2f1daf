"""The whole registration of one time point to the one before it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.branch import SQUASH, STEP_UM, Backbone, Branch
from spinetrack.model.settings import Registering
from spinetrack.model.transform import Transform
from spinetrack.register.detail import Match, match_of, placements
from spinetrack.register.ffd import register_deformable
from spinetrack.register.identity import inherit_ids
from spinetrack.register.landmarks import Landmarks
from spinetrack.register.rigid import DISTINCT_UM, clouds_of, drifts, fit_rigid, icrp, rigid_starts
from spinetrack.register.scene import Scene
from spinetrack.register.slide import bent_onto

ON_DENDRITE_UM = 0.8
FAILED_BELOW = 0.5
"""The quality below which even the shafts do not fit."""
CONFIRMED, PLAUSIBLE = 4.5, 3.7
"""Levels of evidence. Unrelated dendrites reach the second now and then after a search, but not without one."""
ALIKE = 0.75
"""A correlation of the detail that confirms a pair, however short its dendrite."""
UNLIKE = 0.35
"""Below this correlation, two images have no more in common than their shafts."""
FEW_SPINES = 6
"""With fewer spines than this in either image, a poor match may just mean that they have changed."""
COINCIDING_UM = 0.5
"""Of the heads of unrelated dendrites, a quarter at most come this close to another. Of true pairs, most do."""
CLEARLY_BETTER = 1.25
"""A searched placement must have this many times the evidence of the usual one."""
FLIP_PENALTY = 0.9
"""A mirror or reversed z is rare, so it must be the better fit by a margin."""
MOSTLY_SHARED = 0.75
"""If less of the dendrite stays in view, a better placement may exist even for a confirmed pair."""
TRIED, DEFORMED = 16, 2
"""How many placements of the search are fitted rigidly, and how many of those are deformed."""


def register(
    fixed: Scene,
    moving: Scene,
    settings: Registering,
    *,
    followed: bool = False,
    landmarks: Landmarks | None = None,
    after_flip: bool = False,
) -> Transform:
    """The map from `moving` to `fixed`, in µm: ICRP, then free-form deformation (Li et al. 2011, Eq. 1 to 7).

    It is judged by the detail beside the dendrites. If that does not confirm it, all other placements are searched.

    Args:
        followed: the branches were followed from one to the other, so they have their ids already and their
            points correspond. That gives one more start, for bends too large for a rigid one.
        landmarks: places that a person has matched. They outrank the detail.
        after_flip: `fixed` was mirrored or reversed against the one before, so `moving` may well be flipped back.
    """

    def fitted(starts: list[Transform]) -> tuple[Transform, Match]:
        transform = starts[0]
        if settings.deformable and fixed.branches and moving.branches:
            named = moving if followed else _with_matched_ids(fixed, moving, transform)
            transform = register_deformable(fixed, named, starts, settings)
        return transform, _either_way(fixed, moving, transform)

    starts = rigid_starts(fixed, moving) + (list(_along_branches(fixed, moving)) if followed else [])
    best, match = fitted(starts)
    if not _confirms(match):  # a wrong trace can pull a right shift away
        shifts = (Transform(translation=shift) for shift in (drifts(fixed, moving)[0], np.zeros(3)))
        plain = [(shift, _either_way(fixed, moving, shift)) for shift in shifts]
        if plain[-1][1].evidence > CLEARLY_BETTER * match.evidence:  # it has landed on a neighbouring dendrite
            best, match = max((best, match), fitted([plain[-1][0]]), key=lambda fit: _merit(*fit))
        best, match = next((fit for fit in ((best, match), *plain) if _confirms(fit[1])), (best, match))
    shortest = min(len(scene.backbone) for scene in (fixed, moving)) * STEP_UM
    doubtful = not _confirms(match) or (match.correlation < ALIKE and match.length_um < MOSTLY_SHARED * shortest)
    if (doubtful or after_flip) and not _too_plain_to_search(fixed, moving, best, match):
        others = [fitted([start]) for start in _searched(fixed, moving)]
        other, its_match = max(others, key=lambda fit: _merit(*fit), default=(best, match))
        if _merit(other, its_match) >= max(
            CONFIRMED, (FLIP_PENALTY if after_flip else CLEARLY_BETTER) * match.evidence
        ):
            best, match = other, its_match
    placed = landmarks is not None and landmarks.contradict(best)
    if landmarks and placed:
        fits = [fitted([start]) for start in landmarks.starts(best, deep=len(moving.image) > 1)]
        best, match = max(fits, key=lambda fit: (-landmarks.missed(fit[0]).sum(), _merit(*fit)))
        if landmarks.contradict(best):
            best = bent_onto(best, landmarks.moving, landmarks.fixed, (24.0, 12.0))
    best = replace(best, quality=quality(fixed, moving, best), scatter=scatter(fixed, moving, best))
    verdict = _verdict(fixed, moving, best, match)
    if verdict != "confirmed" and landmarks and (placed or landmarks.clicked.any()):
        verdict = "placed"
    return replace(best, evidence=match.evidence, verdict=verdict, landmarks=len(landmarks or ()))


def _confirms(match: Match) -> bool:
    return match.evidence >= CONFIRMED or match.correlation >= ALIKE


def _too_plain_to_search(fixed: Scene, moving: Scene, transform: Transform, match: Match) -> bool:
    """A few spines fit many placements by chance, so the usual one stands if it is any good."""
    sparse = min(len(fixed.spines), len(moving.spines)) < FEW_SPINES
    return sparse and match.correlation >= UNLIKE and quality(fixed, moving, transform) >= FAILED_BELOW


def _merit(transform: Transform, match: Match) -> float:
    return match.evidence * FLIP_PENALTY ** (transform.mirrors + transform.reverses_z)


def _either_way(fixed: Scene, moving: Scene, transform: Transform) -> Match:
    """One of the two traces may be short, or missing."""
    match = match_of(fixed, moving, transform, transform.mirrors)
    if _confirms(match):
        return match
    back = match_of(moving, fixed, transform.invert, transform.mirrors)
    return back if back.length_um > 1.5 * match.length_um else match


def _searched(fixed: Scene, moving: Scene) -> list[Transform]:
    """The best rigid motions of all turns, shifts and mirrors."""
    line, clouds = moving.backbone.points[::8], clouds_of(fixed, moving)
    distinct: list[Transform] = []
    for start in islice(placements(fixed, moving), 20 * TRIED):
        same_hand = (other for other in distinct if (other.flips == start.flips).all())
        if len(distinct) < TRIED and all(np.abs(start(line) - o(line)).mean() > DISTINCT_UM / 2 for o in same_hand):
            distinct.append(start)
    refined = [motion for start in distinct for motion in (start, icrp(clouds, start))]
    merits = np.reshape([_merit(m, match_of(fixed, moving, m, m.mirrors)) for m in refined], (-1, 2))
    return [refined[2 * k + merits[k].argmax()] for k in np.argsort(-merits.max(axis=1))[:DEFORMED]]


def _verdict(fixed: Scene, moving: Scene, transform: Transform, match: Match) -> str:
    if _confirms(match):
        return "confirmed"
    if not (fixed.branches or moving.branches):
        return "unproven"
    fewest = min(len(fixed.spines), len(moving.spines))
    coinciding = (_head_distances(fixed, moving, transform) <= COINCIDING_UM).sum()
    if match.evidence >= PLAUSIBLE or coinciding >= max(FEW_SPINES, fewest / 2):
        return "likely"
    if _too_plain_to_search(fixed, moving, transform, match):
        return "likely"
    return "unproven" if fewest < FEW_SPINES and transform.quality >= FAILED_BELOW else "failed"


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


def scatter(fixed: Scene, moving: Scene, transform: Transform) -> float:
    """The median distance between heads that are each other's nearest. A few of them say little."""
    return float(np.median(np.r_[np.full(3, Transform().scatter), _head_distances(fixed, moving, transform)]))


def _head_distances(fixed: Scene, moving: Scene, transform: Transform) -> np.ndarray:
    """Seen from above, between heads that are each other's nearest."""
    a, b = fixed.heads * SQUASH, transform(moving.heads) * SQUASH
    if not (len(a) and len(b)):
        return np.empty(0)
    there, back = KDTree(a).query(b)[1], KDTree(b).query(a)[1]
    return np.linalg.norm((a[there] - b)[back[there] == np.arange(len(b)), 1:], axis=1)


def _with_matched_ids(fixed: Scene, moving: Scene, transform: Transform) -> Scene:
    """Repulsion needs to know which branch is which before the deformation does."""
    branches = inherit_ids(moving.branches, fixed.branches, transform, count(-2, -1))
    backbone = Backbone(branches)
    ids = backbone.ids[backbone.nearest(np.array([d.base for d in moving.detections]).reshape(-1, 3))[1]]
    detections = [replace(d, branch_id=int(id)) for d, id in zip(moving.detections, ids, strict=True)]
    return replace(moving, branches=branches, detections=detections)


def _along_branches(fixed: Scene, moving: Scene) -> Iterator[Transform]:
    """The transform that lays each followed branch on its earlier self, if any is in both."""
    pairs = [_corresponding(a, b) for a in fixed.branches for b in moving.branches if a.id == b.id]
    if not pairs:
        return
    target, source = np.hstack(pairs)
    yield bent_onto(fit_rigid(target, source, np.ones(len(target))), source, target, (24.0, 12.0))


def _corresponding(a: Branch, b: Branch) -> np.ndarray:
    """(2, N, 3) points at equal shares of the two lengths."""
    share = np.linspace(0, 1, len(a.points))
    return np.array([branch.points[np.rint(share * (len(branch.points) - 1)).astype(int)] for branch in (a, b)])

"""The whole registration of one time point to the one before it: one list of starts, ranked by one score."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from spinetrack.imaging.jit import map_threaded
from spinetrack.model.branch import DISTANCE_WEIGHTS, STEP_UM, Backbone
from spinetrack.model.detection import bases_of
from spinetrack.model.settings import Registering
from spinetrack.model.transform import TURNED_DEGREES, Transform
from spinetrack.register import starts
from spinetrack.register.detail import Match, compare_detail
from spinetrack.register.ffd import Deformer
from spinetrack.register.identity import with_likely_ids
from spinetrack.register.landmarks import NO_LANDMARKS, Landmarks
from spinetrack.register.scene import Scene
from spinetrack.register.verdict import ALIKE_CORRELATION, ON_DENDRITE_UM, find_head_offsets, is_confirmed, judge

TURN_COST = 2.0
"""The log odds against a time point that is turned."""
MIRROR_COST = 3.0
"""Against one that is mirrored."""
REVERSAL_COST = 1.0
"""Against one that is reversed in z."""
DRIFT_UM = 3.0
"""The log odds against a shift grow with its logarithm, from about this far on."""
HEAD_REWARD = 0.7
"""The log odds for each head that lands on another."""
HEAD_SIGMA_UM = 0.4
"""That reward falls with their distance, as a Gaussian of this width."""
SHAFT_REWARD_PER_UM = 0.15
"""The log odds for each µm of shaft that lands on a shaft."""
MOST_RIVALS = 3
"""At most this many starts are deformed."""
RIVAL_MARGIN = 6.0
"""A rival is within these log odds of the best score."""
RIVAL_SHARE = 1 / 3
"""Or it has this share of that score.
Under a strong warp the right start fits only a part of the dendrite, and a wrong one may fit a larger part."""
MOSTLY_SHARED = 0.75
"""If less of the dendrite lands on a dendrite, a better placement may exist even for a confirmed pair."""
UNFLIPPED = np.ones(3)


@dataclass(frozen=True)
class _Fit:
    """`score` is the log odds of a transform: those from its detail, heads and shafts, less those against its pose."""

    transform: Transform
    match: Match
    shaft_um: float  # that lands on a shaft
    score: float


def register(
    fixed: Scene,
    moving: Scene,
    settings: Registering,
    *,
    followed: bool = False,
    landmarks: Landmarks = NO_LANDMARKS,
    undo: np.ndarray = UNFLIPPED,
) -> Transform:
    """The map from `moving` to `fixed`, in µm: ICRP, then free-form deformation (Li et al. 2011, Eq. 1 to 7).

    Args:
        followed: the branches were followed from one to the other, so they have their ids already and their
            points correspond. That gives one more start, for bends too large for a rigid one.
        landmarks: places that a person has matched. The result meets them.
        undo: the flips of `fixed` against the time point before it, which `moving` may well take back.
    """
    pair = _Pair(fixed, moving, settings, followed, landmarks, undo)
    fits: list[_Fit] = []
    for some_starts in pair.propose_starts():
        fits += pair.fit_best(some_starts)
        best = max(fits, key=lambda fit: fit.score)
        if pair.is_beyond_doubt(best):
            break
    transform = judge(fixed, moving, best.transform, best.match)
    if landmarks.suffice and transform.verdict != "confirmed":
        transform = replace(transform, verdict="placed")
    return replace(transform, landmarks=len(landmarks))


@dataclass(frozen=True)
class _Pair:
    fixed: Scene
    moving: Scene
    settings: Registering
    followed: bool
    landmarks: Landmarks
    undo: np.ndarray

    def propose_starts(self) -> Iterator[list[Transform]]:
        """The list comes in two parts, since the search is slow and seldom needed."""
        fixed, moving, landmarks = self.fixed, self.moving, self.landmarks
        usual = starts.find_shifts(fixed, moving)
        if self.followed:
            usual += starts.align_followed_branches(fixed, moving)
        yield landmarks.select_allowed(usual) + landmarks.fit_starts(is_stack=moving.is_stack)
        yield landmarks.select_allowed(starts.search_placements(fixed, moving))

    def is_beyond_doubt(self, fit: _Fit) -> bool:
        shorter_um = min(len(self.fixed.backbone), len(self.moving.backbone)) * STEP_UM
        fits_whole = fit.match.correlation >= ALIKE_CORRELATION or fit.shaft_um >= MOSTLY_SHARED * shorter_um
        fixed_is_flipped = bool((self.undo < 0).any())
        return is_confirmed(fit.match) and fits_whole and not fixed_is_flipped

    def fit_best(self, some_starts: list[Transform]) -> list[_Fit]:
        """The best of the starts, as it is and deformed."""
        ranked = self._rank(some_starts)
        if not ranked:
            return []
        results = [ranked[0].transform]
        if self.settings.deformable and self.fixed.branches and self.moving.branches:
            results.insert(0, self._deform_best(self._select_rivals(ranked)))
        return self._rank([self.landmarks.enforce(transform) for transform in results])

    def _select_rivals(self, ranked: list[_Fit]) -> list[Transform]:
        """The best start, and the distinct ones that score nearly as well."""
        best_score = ranked[0].score
        least_score = min(best_score - RIVAL_MARGIN, RIVAL_SHARE * best_score)
        close = (fit.transform for fit in ranked if fit.score >= least_score)
        return list(islice(starts.drop_alike(close, self.moving), MOST_RIVALS))

    def _deform_best(self, rivals: list[Transform]) -> Transform:
        """Which start is right may show only once the shafts are bent onto each other: all take the coarse levels."""
        deformer = Deformer(self.fixed, self._with_matched_ids(rivals[0]), self.settings)
        coarse = map_threaded(deformer.fit_coarse, rivals)
        best = self._rank(coarse)[0].transform if len(coarse) > 1 else coarse[0]
        return deformer.fit_fine(best)

    def _rank(self, transforms: list[Transform]) -> list[_Fit]:
        return sorted(map(self._score, transforms), key=lambda fit: -fit.score)

    def _score(self, transform: Transform) -> _Fit:
        fixed, moving = self.fixed, self.moving
        match = replace(compare_detail(fixed, moving, transform), prior_cost=self._pose_cost(transform))
        apart = np.linalg.norm(find_head_offsets(fixed, moving, transform) * DISTANCE_WEIGHTS, axis=1)
        coinciding_heads = np.exp(-((apart / HEAD_SIGMA_UM) ** 2) / 2).sum()
        if fixed.branches and moving.branches:
            to_shaft, _ = fixed.backbone.nearest(transform(moving.backbone.points))
            shaft_um = (to_shaft <= ON_DENDRITE_UM).sum() * STEP_UM
        else:  # the other's shaft may be anywhere in view
            shaft_um = match.length_um
        score = match.log_odds + HEAD_REWARD * coinciding_heads + SHAFT_REWARD_PER_UM * shaft_um
        return _Fit(transform, match, shaft_um, score)

    def _pose_cost(self, transform: Transform) -> float:
        """Among thousands of placements some agree by chance, so an unusual one must agree better."""
        line = (self.moving.backbone or self.fixed.backbone).points
        drift = np.linalg.norm((transform(line) - line)[:, 1:], axis=1).mean() if len(line) else 0
        reversed_z, _, mirrored = (transform.flips < 0) & (self.undo > 0)  # taking a flip back costs nothing
        cost = 0.0
        if abs(transform.degrees) >= TURNED_DEGREES:
            cost += TURN_COST
        if mirrored:
            cost += MIRROR_COST
        if reversed_z:
            cost += REVERSAL_COST
        return float(cost + np.log1p((drift / DRIFT_UM) ** 2))

    def _with_matched_ids(self, transform: Transform) -> Scene:
        """Repulsion needs to know which branch is which before the deformation does."""
        moving = self.moving
        if self.followed:
            return moving
        branches = with_likely_ids(moving.branches, self.fixed.branches, transform)
        backbone = Backbone(branches)
        _, feet = backbone.nearest(bases_of(moving.detections))
        ids = backbone.ids[feet]
        detections = [replace(d, branch_id=int(id)) for d, id in zip(moving.detections, ids, strict=True)]
        return replace(moving, branches=branches, detections=detections)

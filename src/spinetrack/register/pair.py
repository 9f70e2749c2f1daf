"""The whole registration of one time point to the one before it: one list of starts, ranked by one score."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from spinetrack.imaging.jit import threaded
from spinetrack.model.branch import SQUASH, STEP_UM, Backbone
from spinetrack.model.detection import bases_of
from spinetrack.model.settings import Registering
from spinetrack.model.transform import TURNED_DEGREES, Transform
from spinetrack.register import starts
from spinetrack.register.detail import Match, match_of
from spinetrack.register.ffd import Deformer
from spinetrack.register.identity import with_likely_ids
from spinetrack.register.landmarks import NO_LANDMARKS, Landmarks
from spinetrack.register.scene import Scene
from spinetrack.register.verdict import ALIKE, ON_DENDRITE_UM, confirms, head_offsets, judged

TURN_COST, MIRROR_COST, REVERSAL_COST = 2.0, 3.0, 1.0
"""The log odds against a time point that is turned, mirrored, or reversed in z."""
DRIFT_UM = 3.0
"""The log odds against a shift grow with its logarithm, from about this far on."""
HEAD_REWARD, HEAD_UM = 0.7, 0.4
"""The log odds for each head that lands this close to another."""
SHAFT_REWARD = 0.15
"""The log odds for each µm of shaft that lands on a shaft."""
RIVALS, RIVAL_MARGIN, RIVAL_SHARE = 3, 6.0, 1 / 3
"""At most this many starts are deformed: those within these log odds of the best score, or with this share of it.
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
    for some_starts in pair.starts():
        fits += pair.fitted(some_starts)
        best = max(fits, key=lambda fit: fit.score)
        if pair.is_beyond_doubt(best):
            break
    transform = judged(fixed, moving, best.transform, best.match)
    placed = landmarks.suffice and transform.verdict != "confirmed"
    return replace(transform, verdict="placed" if placed else transform.verdict, landmarks=len(landmarks))


@dataclass(frozen=True)
class _Pair:
    fixed: Scene
    moving: Scene
    settings: Registering
    followed: bool
    landmarks: Landmarks
    undo: np.ndarray

    def starts(self) -> Iterator[list[Transform]]:
        """The list comes in two parts, since the search is slow and seldom needed."""
        fixed, moving, landmarks = self.fixed, self.moving, self.landmarks
        usual = starts.shifted(fixed, moving) + (starts.along_branches(fixed, moving) if self.followed else [])
        yield landmarks.allowed(usual) + landmarks.starts(deep=len(moving.image) > 1)
        yield landmarks.allowed(starts.searched(fixed, moving))

    def is_beyond_doubt(self, fit: _Fit) -> bool:
        shortest = min(len(self.fixed.backbone), len(self.moving.backbone)) * STEP_UM
        whole = fit.match.correlation >= ALIKE or fit.shaft_um >= MOSTLY_SHARED * shortest
        return confirms(fit.match) and whole and bool((self.undo > 0).all())

    def fitted(self, some_starts: list[Transform]) -> list[_Fit]:
        """The best of the starts, as it is and deformed.

        Which start is right may show only once the shafts are bent onto each other, so its rivals take the coarse
        levels too.
        """
        if not (ranked := self._ranked(some_starts)):
            return []
        results = [ranked[0].transform]
        if self.settings.deformable and self.fixed.branches and self.moving.branches:
            least = min(ranked[0].score - RIVAL_MARGIN, RIVAL_SHARE * ranked[0].score)
            close = (fit.transform for fit in ranked if fit.score >= least)
            rivals = list(islice(starts.distinct(close, self.moving), RIVALS))
            deformer = Deformer(self.fixed, self._with_matched_ids(rivals[0]), self.settings)
            coarse = threaded(deformer.coarse, rivals)
            results.insert(0, deformer.fine(self._ranked(coarse)[0].transform if len(coarse) > 1 else coarse[0]))
        return self._ranked([self.landmarks.met(transform) for transform in results])

    def _ranked(self, transforms: list[Transform]) -> list[_Fit]:
        return sorted(map(self._scored, transforms), key=lambda fit: -fit.score)

    def _scored(self, transform: Transform) -> _Fit:
        fixed, moving = self.fixed, self.moving
        landed = transform(moving.backbone.points)
        match = replace(match_of(fixed, moving, transform), prior_cost=self._pose_cost(transform))
        apart = np.linalg.norm(head_offsets(fixed, moving, transform) * SQUASH, axis=1)
        heads = np.exp(-((apart / HEAD_UM) ** 2) / 2).sum()
        shaft_um = (fixed.backbone.nearest(landed)[0] <= ON_DENDRITE_UM).sum() * STEP_UM
        if not (fixed.branches and moving.branches):  # then the other's shaft may be anywhere in view
            shaft_um = match.length_um
        return _Fit(transform, match, shaft_um, match.log_odds + HEAD_REWARD * heads + SHAFT_REWARD * shaft_um)

    def _pose_cost(self, transform: Transform) -> float:
        """Among thousands of placements some agree by chance, so an unusual one must agree better."""
        line = (self.moving.backbone or self.fixed.backbone).points
        drift = np.linalg.norm((transform(line) - line)[:, 1:], axis=1).mean() if len(line) else 0
        reversed_z, _, mirrored = (transform.flips < 0) & (self.undo > 0)
        turned = abs(transform.degrees) >= TURNED_DEGREES
        cost = TURN_COST * turned + MIRROR_COST * mirrored + REVERSAL_COST * reversed_z
        return float(cost + np.log1p((drift / DRIFT_UM) ** 2))

    def _with_matched_ids(self, transform: Transform) -> Scene:
        """Repulsion needs to know which branch is which before the deformation does."""
        moving = self.moving
        if self.followed:
            return moving
        branches = with_likely_ids(moving.branches, self.fixed.branches, transform)
        backbone = Backbone(branches)
        ids = backbone.ids[backbone.nearest(bases_of(moving.detections))[1]]
        detections = [replace(d, branch_id=int(id)) for d, id in zip(moving.detections, ids, strict=True)]
        return replace(moving, branches=branches, detections=detections)

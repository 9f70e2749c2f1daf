"""What can be observed, where and when. Tracking, measuring and the sheet all ask here.

A place cannot be observed if its time point is left out, if it lies outside the image or under a cover, if its stretch
of dendrite was not traced or is far too blurred, or if a person has said so. Not seen is then not lost.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening

from spinetrack.model.branch import STEP_UM, Branch, find_runs
from spinetrack.model.detection import NO_BRANCH, Detection, bases_of, heads_of
from spinetrack.model.layout import Layout, Stretch
from spinetrack.model.lookup import take_or
from spinetrack.model.reading import CLEAR_LOG_ODDS, Reading

ON_BRANCH_UM = 1.0
"""A base is on a followed branch if it is this close to the surface of its shaft."""
POOR_CLARITY = 0.75
"""A stretch with less clarity may hide faint spines."""
HOPELESS_CLARITY = 0.2
"""A stretch with less clarity may hide any spine."""
BLURRED_UM = 3.0
"""What seems hopelessly blurred along less than this is a fork, a crossing or a large spine."""
FRINGE_UM = 2.0
"""Clarity is an average along the branch, so the blur begins up to this much earlier than it says."""


class Sites(NamedTuple):
    """Where N detections lie: their (N, 3) heads and bases as reference positions, and which are on a branch."""

    heads: np.ndarray
    bases: np.ndarray
    attached: np.ndarray

    @classmethod
    def of(cls, detections: Sequence[Detection], layout: Layout) -> "Sites":
        times = np.array([d.t for d in detections], int)
        return cls(
            heads=layout.to_reference(heads_of(detections), times),
            bases=layout.to_reference(bases_of(detections), times),
            attached=np.array([d.branch_id != NO_BRANCH for d in detections], bool),
        )

    def take(self, rows: np.ndarray) -> "Sites":
        return Sites(self.heads[rows], self.bases[rows], self.attached[rows])


@dataclass(frozen=True, eq=False)
class Sight:
    """A layout, and what a person has said about where it can be observed.

    Attributes:
        unseen: stretches that a person has called unobservable, each at its own time point.
        bounds: by branch id, the only stretch that is analysed, at all time points.
        heeds_blur: whether a stretch counts for less where it is more blurred or noisy than usual.
        shown: pairs of a time point and a point of its backbone where a person sees a spine, however blurred it is.
    """

    layout: Layout
    unseen: tuple[Stretch, ...] = ()
    bounds: Mapping[int, Stretch] = field(default_factory=dict)
    heeds_blur: bool = True
    shown: frozenset[tuple[int, int]] = frozenset()

    @property
    def unmarked(self) -> list[Stretch]:
        """Those of the layout's that stay out. A person's choice of a stretch overrules them."""
        return [stretch for stretch in self.layout.unmarked if stretch.branch_id not in self.bounds]

    @cached_property
    def clarity(self) -> list[np.ndarray]:
        """As the layout's, or 1 throughout if blur is not heeded."""
        if self.heeds_blur:
            return self.layout.clarity
        return [np.ones(len(self.layout.backbone(t))) for t in range(len(self.layout))]

    def too_blurred(self, t: int) -> np.ndarray:
        """Which points of a time point's backbone are too blurred to show a spine."""
        clarity = self.clarity[t]
        shortest_run = np.ones(round(BLURRED_UM / STEP_UM), bool)
        core = binary_opening(clarity < HOPELESS_CLARITY, shortest_run)
        blurred = binary_dilation(core, iterations=round(FRINGE_UM / STEP_UM), mask=clarity < POOR_CLARITY)
        shown_points = [point for when, point in self.shown if when == t]
        for run in find_runs(blurred):
            if any(run.start <= point < run.stop for point in shown_points):
                blurred[run] = False
        return blurred

    def blurred_at(self, t: int, detections: Sequence[Detection]) -> list[int]:
        """The points of a time point's backbone that carry one of the detections, and are too blurred."""
        _, points = self.layout.backbone(t).nearest(bases_of(detections))
        return points[self.too_blurred(t)[points]].tolist()

    @cached_property
    def analysed(self) -> list[np.ndarray]:
        """For each time point, which points of its backbone count."""
        return [flags & ~self.too_blurred(t) for t, flags in enumerate(self.wanted)]

    @cached_property
    def wanted(self) -> list[np.ndarray]:
        """For each time point, which points of its backbone would count if none were blurred."""
        layout = self.layout
        flags = [np.full(len(layout.backbone(t)), t not in layout.left_out) for t in range(len(layout))]
        for id, stretch in self.bounds.items():
            span = layout.span(stretch)
            for t in layout.used:
                on_other_branch = layout.backbone(t).ids != id
                flags[t] &= on_other_branch | layout.covered(t, id, span)
        for stretch in self.unmarked:
            span = layout.span(stretch)
            for t in layout.used:
                flags[t] &= ~layout.covered(t, stretch.branch_id, span)
        for stretch in self.unseen:
            flags[stretch.t] &= ~layout.covered(stretch.t, stretch.branch_id, layout.span(stretch))
        return flags

    def pieces(self, t: int) -> list[Branch]:
        """The analysed parts of a time point's branches. A branch with an unobservable middle has two."""
        backbone = self.layout.backbone(t)
        pieces = []
        for branch in backbone.branches:
            for run in find_runs(self.analysed[t][backbone.ids == branch.id]):
                size = run.stop - run.start
                if size > 1:
                    pieces.append(branch if size == len(branch.points) else branch.part(run))
        return pieces

    def shows(self, t: int, branch_id: int, along: np.ndarray) -> np.ndarray:
        """Whether a branch is traced and analysed at a time point, at each of some distances along its axis."""
        rows = self.layout.nearest_along(t, branch_id, along)
        return take_or(self.analysed[t], rows, False)

    def counts(self, t: int, detections: Sequence[Detection]) -> np.ndarray:
        """Which detections of a time point lie where it is analysed."""
        if t in self.layout.left_out:
            return np.zeros(len(detections), bool)
        if self.analysed[t].all():
            return np.ones(len(detections), bool)
        loose = np.array([d.branch_id == NO_BRANCH for d in detections], bool)
        _, points = self.layout.backbone(t).nearest(bases_of(detections))
        return loose | self.analysed[t][points]

    def observable(self, t: int, heads: np.ndarray, bases: np.ndarray, attached: np.ndarray) -> np.ndarray:
        """Whether spines at these (N, 3) reference positions could be seen at time point t.

        They could if the head is in the image and, where they are `attached` to a branch, that stretch of
        dendrite was followed and is analysed.
        """
        layout = self.layout
        if t in layout.left_out:
            return np.zeros(len(heads), bool)
        places = np.full(heads.shape, np.nan)  # NaN is inside no image
        reference = layout.reference_backbones[t]
        if len(reference):
            distance, nearest = reference.nearest(bases)
            followed = attached & (distance <= reference.radii[nearest] + ON_BRANCH_UM)
            followed &= self.analysed[t][nearest]
            # Near a branch, the branch's own place and the turn of the image stand in for the chain of transforms.
            offsets = layout.turned(heads - reference.points[nearest], t)
            places[followed] = (layout.backbone(t).points[nearest] + offsets)[followed]
        if not attached.all():
            places[~attached] = layout.move(heads[~attached], 0, t)
        return layout.inside(t, places)

    def read(self, detections: Sequence[Detection], t: int, other: int) -> Reading:
        """What became of the light of some detections of time point t at another."""
        return self.layout.comparison(t, other).recall(heads_of(detections))

    def hides(self, reading: Reading, t: int) -> np.ndarray:
        """Which of the spines that were read at time point t its blur, noise or focus could have hidden.

        Those are the ones whose light says nothing clear, on a stretch that shows worse than it usually does.
        """
        _, points = self.layout.backbone(t).nearest(reading.places)
        clarity = take_or(self.clarity[t], points, 1)
        return (clarity < POOR_CLARITY) & (np.abs(reading.log_odds) < CLEAR_LOG_ODDS)

"""The walk through the images, with one time point in memory at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from spinetrack.io.labels import read_labels
from spinetrack.io.points import read_points
from spinetrack.io.swc import read_swc
from spinetrack.model import limits
from spinetrack.model.branch import SQUASH, Backbone, Branch
from spinetrack.model.detection import Detection, Seed
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.layout import Layout
from spinetrack.model.mask import Mask
from spinetrack.model.progress import Progress, counted
from spinetrack.model.series import Series
from spinetrack.model.transform import Transform
from spinetrack.pipeline.candidates import SAME_HEAD_UM, CandidateFinder, reattached
from spinetrack.register.identity import inherit_ids
from spinetrack.register.pair import FAILED_BELOW, register, remembered
from spinetrack.register.scene import Scene
from spinetrack.state.state import Stage, State
from spinetrack.trace.follow import Follower
from spinetrack.trace.linking import trace_branches
from spinetrack.trace.profile import centred

OTHER_UM = 2.0
"""A traced point this far from a given trace is on another dendrite."""


@dataclass(frozen=True)
class Given:
    """What comes from outside in place of tracing or detection. It is read and checked before any work starts."""

    labels: Callable[[int], list[Mask]] | None = None
    points: list[np.ndarray] | None = None
    dendrites: list[Branch] | None = None

    @classmethod
    def read(cls, series: Series, labels: Any = None, points: Any = None, dendrites: Any = None) -> "Given":
        if labels is not None and points is not None:
            raise SpinetrackError(f"{points}: --labels and --points both replace detection. Give only one.")
        return cls(
            None if labels is None else read_labels(labels, series),
            None if points is None else read_points(Path(points), series),
            None if dendrites is None else read_swc(Path(dendrites), series),
        )


def walk(state: State, until: Stage, given: Given, progress: Progress) -> State:
    """Trace, detect and register, as far as each is stale and `until` asks."""
    return _Walk(state, until, given).run(progress)


class _Walk:
    def __init__(self, old: State, until: Stage, given: Given) -> None:
        self.old, self.until, self.given = old, max(until, Stage.DETECT), given
        self.settings, self.voxel_size = old.settings, old.voxel_size
        self.ids = count(old.next_id)
        known = [b.id for branches in (*old.layout.branches, given.dendrites or ()) for b in branches]
        self.branch_ids = count(max(known, default=0) + 1)
        self.follower: Follower | None = None
        self.spine_of = dict(old.spine_of)
        self.protected = old.constraints.ids | old.review.ids

    def run(self, progress: Progress) -> State:
        old, series = self.old, self.old.series
        branches, candidates, transforms = (
            list(old.layout.branches),
            list(old.candidates),
            list(old.layout.transforms),
        )
        start = max(len(candidates) - 1, 0) if old.stage >= min(self.until, Stage.REGISTER) else 0
        before: Scene | None = None
        memory: list[Branch] = []
        for t in counted(range(start, len(series)), "Finding and registering", progress):
            done = old.stage if t < len(old.candidates) else Stage.NOTHING
            image = series.image(t)
            lines = self._trace(t, image, done)
            found = self._detect(t, image, lines) if done < Stage.DETECT else list(old.candidates[t].values())
            transform = transforms[t] if t < len(transforms) else Transform()
            if self.until >= Stage.REGISTER:
                view = Scene.of(image, self.voxel_size, lines, found)
                if before is not None and done < Stage.REGISTER:
                    transform = register(before, view, self.settings.registration, followed=self.follower is not None)
                    self._report(t, transform, bool(lines and before.branches))
                    if self.follower is None and t not in old.review.traced:
                        lines = inherit_ids(lines, memory, transform, self.branch_ids)
                        backbone = Backbone(lines)
                        found = [reattached(d, self.voxel_size, backbone) for d in found]
                before = replace(view, branches=lines, detections=found)
                memory = remembered(lines, memory, transform)
            branches[t : t + 1], transforms[t : t + 1] = [tuple(lines)], [transform]
            candidates[t : t + 1] = [{d.id: d for d in found}]
            limits.check(
                f"{series.name}: the number of candidates",
                sum(map(len, candidates)),
                limits.CANDIDATES,
                "Split the series.",
            )
        present = set().union(*candidates)
        return replace(
            old,
            layout=Layout(series.shapes, self.voxel_size, tuple(branches), tuple(transforms)),
            candidates=tuple(candidates),
            spine_of={id: s for id, s in self.spine_of.items() if id in present},
            stage=Stage(min(self.until, Stage.REGISTER)),
            next_id=next(self.ids),
        )

    def _trace(self, t: int, image: np.ndarray, done: Stage) -> list[Branch]:
        old, settings = self.old, self.settings.tracing
        earlier = old.layout.branches[t] if t < len(old.layout) else ()
        if t == 0 and self.given.dendrites:
            lines = [replace(b, radii=_measured_radii(b, image, self.voxel_size)) for b in self.given.dendrites]
        elif done >= Stage.TRACE or t in old.review.traced or (t == 0 and "dendrites" in old.given):
            lines = list(earlier)
        elif self.follower is not None:
            lines, lost = self.follower(image)
            for id in lost:
                warn(f"{old.series.name}: branch {id} was not found at t = {t}. Its spines are unobservable there.")
            return lines
        else:
            lines = trace_branches(image, self.voxel_size, settings)
            # Ids come from an earlier trace of this image if there is one, and else from registration.
            numbering = self.branch_ids if t == 0 or self.until < Stage.REGISTER else count(1)
            return inherit_ids(lines, earlier if t == 0 else (), Transform(), numbering)
        if "dendrites" in old.given:
            self.follower = Follower(image, self.voxel_size, lines, settings)
        return lines

    def _detect(self, t: int, image: np.ndarray, branches: list[Branch]) -> list[Detection]:
        """New candidates, around those that a person has touched or given."""
        earlier = list(self.old.candidates[t].values()) if t < len(self.old.candidates) else []
        backbone = Backbone(branches)
        kept = [
            reattached(d, self.voxel_size, backbone)
            for d in earlier
            if d.id in self.protected or d.drawn or d.score >= 1
        ]
        finder = CandidateFinder(t, image, self.voxel_size, branches, self.settings, kept, self.ids)
        if self.given.labels:
            return finder.adopt(self.given.labels(t))
        if self.given.points:
            found = finder.grow([Seed(point) for point in self.given.points[t]])
            if missing := len(self.given.points[t]) - len(found):
                warn(
                    f"{self.old.given['points']}: {missing} points at t = {t} coincide with others, and were left out."
                )
            return found
        if earlier and {"labels", "points"} & set(self.old.given):
            return kept
        found = finder.detect()
        if "dendrites" in self.old.given:
            found = _not_of_others(found, backbone, trace_branches(image, self.voxel_size, self.settings.tracing))
        self._pass_on_spine_ids([d for d in earlier if d.id in self.spine_of and d.id not in self.protected], found)
        return kept + found

    def _pass_on_spine_ids(self, replaced: list[Detection], found: list[Detection]) -> None:
        heads = KDTree(np.array([d.head for d in found]).reshape(-1, 3) * SQUASH)
        for detection in replaced:
            distance, nearest = heads.query(detection.head * SQUASH)
            if distance <= SAME_HEAD_UM and not detection.drawn and detection.score < 1:
                self.spine_of[found[nearest].id] = self.spine_of[detection.id]

    def _report(self, t: int, transform: Transform, traced: bool) -> None:
        if transform.quality < FAILED_BELOW:
            cause = f"quality {transform.quality:.2f}" if traced else "no dendrite to align"
            warn(f"{self.old.series.name}: registration of t = {t} to t = {t - 1} failed ({cause}). Check its links.")


def _not_of_others(found: list[Detection], given: Backbone, traced: list[Branch]) -> list[Detection]:
    """Without the candidates that are nearer to a dendrite that is not part of the given trace."""
    points = Backbone(traced).points
    others = KDTree(points[given.nearest(points)[0] > OTHER_UM] * SQUASH)
    return [d for d in found if given.nearest(d.head)[0] <= others.query(d.head * SQUASH)[0]]


def _measured_radii(branch: Branch, image: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """SWC radii are often placeholders, so they are taken from the image."""
    measured = centred(branch, image, voxel_size)
    return measured.radii[Backbone([measured]).nearest(branch.points)[1]]

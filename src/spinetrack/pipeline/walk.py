"""The walk through the images, a time point at a time: inspect, trace, detect and register."""

import math
from dataclasses import replace
from itertools import count, pairwise

import numpy as np
from scipy.spatial import KDTree

from spinetrack.imaging.channels import channel_offset
from spinetrack.imaging.faults import inspect, mended
from spinetrack.imaging.jit import ahead
from spinetrack.model import limits
from spinetrack.model.branch import SQUASH, Backbone, Branch, outside_of
from spinetrack.model.condition import Condition
from spinetrack.model.detection import MAX_SPINE_ID, Detection, Seed, heads_of
from spinetrack.model.errors import warn
from spinetrack.model.layout import Layout
from spinetrack.model.progress import Progress, counted
from spinetrack.model.transform import Transform
from spinetrack.model.words import number_of, times_in_words
from spinetrack.pipeline.candidates import SAME_HEAD_UM, CandidateFinder, reattached
from spinetrack.pipeline.given import Given
from spinetrack.pipeline.registering import Registrar
from spinetrack.register.scene import Scene
from spinetrack.segment.anatomy import located
from spinetrack.state.state import Stage, State
from spinetrack.trace.follow import Follower
from spinetrack.trace.linking import trace_branches
from spinetrack.trace.profile import centred, probes, thickness

OTHER_UM = 2.0
"""A traced point this far from a given trace is on another dendrite."""
SMALL_VOXELS = 2**25
"""Stacks up to this size leave the memory to trace the next one while the present one is searched."""


def walk(state: State, until: Stage, given: Given, progress: Progress) -> tuple[State, list[int]]:
    """Redo what is stale, as far as `until` asks. Also returns the time points whose branches need ids."""
    return _Walk(state, max(until, Stage.DETECT), given).run(progress)


class _Walk:
    def __init__(self, old: State, until: Stage, given: Given) -> None:
        self.old, self.until, self.given = old, until, given
        self.settings, self.voxel_size = old.settings, old.voxel_size
        self.ids = count(old.next_id)
        self.follower: Follower | None = None
        self.spine_of = dict(old.spine_of)
        self.protected = old.constraints.ids | old.review.ids
        self.identities: dict[str, list[int]] = {}  # of given points: each name's detection ids
        self.coinciding: list[int] = []  # for each given point that got no voxel of its own, its time point

    def run(self, progress: Progress) -> tuple[State, list[int]]:
        old, series, registering = self.old, self.old.series, self.until >= Stage.REGISTER
        branches, conditions, candidates = list(old.layout.branches), list(old.layout.conditions), list(old.candidates)
        registrar = Registrar(old)
        start = len(candidates) if old.stage >= min(self.until, Stage.REGISTER) else 0
        if start:
            t = old.layout.used[-1]
            image = old.image(t)
            lines = self._trace(t, image, conditions[t], old.stage)
            registrar.resume(Scene.of(image, self.voxel_size, lines, list(candidates[t].values()), conditions[t]))
        times = range(start, len(series))
        is_small = max(map(math.prod, series.shapes)) <= SMALL_VOXELS
        traced = ahead(self._traced, times) if is_small else map(self._traced, times)
        for t in counted(times, "Finding and registering", progress):
            image, condition, lines = next(traced)
            is_detected = self._done(t) >= Stage.DETECT
            found = [*candidates[t].values()] if is_detected else self._detect(t, image, condition, lines)
            if t in self.settings.registration.leave_out:
                registrar.skip(t, "you have left it out")
            elif registering:
                scene = Scene.of(image, self.voxel_size, lines, found, condition)
                registrar.add(t, scene, followed="dendrites" in old.given)
            conditions[t : t + 1] = [self._probed(t, image, condition, lines)]
            branches[t : t + 1], candidates[t : t + 1] = [tuple(lines)], [{d.id: d for d in found}]
            del image  # or it stays in memory while the next is read
            what = f"{series.name}: the number of candidates"
            limits.check(what, sum(map(len, candidates)), limits.CANDIDATES, "Split the series.")

        if self.coinciding:
            points, when = number_of(len(self.coinciding), "point"), times_in_words(sorted({*self.coinciding}))
            warn(f"{old.given['points']}: {points} at {when} coincide with others, and were left out.")
        earlier = (*old.layout.transforms, *[Transform()] * (len(series) - len(old.layout)))
        transforms, left_out = registrar.result() if registering else (earlier, old.layout.left_out)
        registered = registering or (old.layout.registered and len(old.layout) == len(series))
        layout = Layout(series.shapes, self.voxel_size, tuple(branches), transforms, tuple(conditions), left_out)
        present = set().union(*candidates)
        state = replace(
            old,
            layout=replace(layout, registered=registered),
            candidates=tuple(candidates),
            spine_of={id: spine for id, spine in self.spine_of.items() if id in present},
            stage=Stage(min(self.until, Stage.REGISTER)),
            next_id=next(self.ids),
        )
        return self._with_identities(state), [t for t in layout.used if t >= start]

    def _probed(self, t: int, image: np.ndarray, condition: Condition, lines: list[Branch]) -> Condition:
        """With how well the branches show. The optics offset the channels, so the first time point tells that."""
        series, found = self.old.series, probes(lines, image, self.voxel_size)
        others = [c for c in range(series.n_channels) if c != series.channel and t == 0]
        offsets = {c: channel_offset(image, mended(series.image(t, c), condition), self.voxel_size) for c in others}
        return replace(
            condition,
            probes=found,
            thickness=thickness(found, image, self.voxel_size),
            offset_channels=tuple((c, *offset.tolist()) for c, offset in offsets.items() if offset is not None),
            light=None,
        )

    def _done(self, t: int) -> Stage:
        """The last stage whose results for a time point still hold."""
        layout = self.old.layout
        return self.old.stage if t < len(layout) and t not in layout.left_out else Stage.NOTHING

    def _traced(self, t: int) -> tuple[np.ndarray, Condition, list[Branch]]:
        """The image of a time point with its faults mended, what was found of those, and its branches."""
        old, series, done = self.old, self.old.series, self._done(t)
        if done >= Stage.DETECT:
            condition, image = old.layout.conditions[t], old.image(t)
        else:
            mend = self.settings.tracing.mend_faults
            condition, image = inspect(series.reader(t, series.channel), self.voxel_size, mend=mend)
        return image, condition, self._trace(t, image, condition, done)

    def _trace(self, t: int, image: np.ndarray, condition: Condition, done: Stage) -> list[Branch]:
        old, settings = self.old, self.settings.tracing
        earlier = old.layout.branches[t] if t < len(old.layout) else ()
        if t == 0 and self.given.dendrites:
            lines = [replace(b, radii=_measured_radii(b, image, self.voxel_size)) for b in self.given.dendrites]
        elif done >= Stage.TRACE or t in old.review.traced or (t == 0 and "dendrites" in old.given):
            lines = list(earlier)
        elif self.follower is not None:
            return self.follower(image)[0]
        else:
            return self._around_pinned(trace_branches(image, self.voxel_size, settings, condition), earlier)
        if "dendrites" in old.given and lines:
            self.follower = Follower(image, self.voxel_size, lines, settings)
        return lines

    def _around_pinned(self, lines: list[Branch], earlier: tuple[Branch, ...]) -> list[Branch]:
        """A branch with a checked or chosen stretch keeps its trace, and new lines give way to it."""
        named = {stretch.branch_id for stretch in self.old.review.stretches}
        pinned = [branch for branch in earlier if branch.id in named]
        for branch in pinned:
            lines = list(filter(None, (outside_of(line, branch) for line in lines)))
        return [replace(line, id=id) for id, line in enumerate([*pinned, *lines], 1)]

    def _detect(self, t: int, image: np.ndarray, condition: Condition, branches: list[Branch]) -> list[Detection]:
        """New candidates, around those that a person has touched or given."""
        old, backbone = self.old, Backbone(branches)
        earlier = list(old.candidates[t].values()) if t < len(old.candidates) else []
        kept = reattached(filter(self._is_kept, earlier), self.voxel_size, backbone)
        finder = CandidateFinder(
            t, image, self.voxel_size, branches, self.settings, kept, self.ids, old.model, condition
        )
        if self.given.labels:
            return finder.adopt(self.given.labels(t))
        if self.given.points:
            marks = self.given.points[t]
            grown = finder.grow_each(
                [Seed(located(point, image, self.voxel_size, backbone)) for point in marks.positions]
            )
            for name, detection in zip(marks.names, grown, strict=True):
                self.identities.setdefault(name, []).extend([detection.id] if detection else [])
            self.coinciding += [t] * grown.count(None)
            return list(filter(None, grown))
        if not old.detects:
            return kept
        found = finder.detect()
        if "dendrites" in old.given:
            others = trace_branches(image, self.voxel_size, self.settings.tracing, condition)
            found = _not_of_others(found, backbone, others)
        self._pass_on_spine_ids([d for d in earlier if d.id in self.spine_of and not self._is_kept(d)], found)
        return kept + found

    def _is_kept(self, detection: Detection) -> bool:
        return detection.id in self.protected or detection.drawn or detection.score >= 1

    def _pass_on_spine_ids(self, replaced: list[Detection], found: list[Detection]) -> None:
        distances, nearest = KDTree(heads_of(found) * SQUASH).query(heads_of(replaced) * SQUASH)
        for detection, distance, k in zip(replaced, distances, nearest, strict=True):
            if distance <= SAME_HEAD_UM:
                self.spine_of[found[k].id] = self.spine_of[detection.id]

    def _with_identities(self, state: State) -> State:
        """Given points that share a name are one spine, and no other's. A name that is a free id becomes its id."""
        spines = {name: ids for name, ids in self.identities.items() if name and ids}
        if not spines:
            return state
        links = {link for ids in spines.values() for link in pairwise(ids)}
        verified = dict.fromkeys((id for ids in spines.values() for id in ids), len(state.series) - 1)
        numbers = {id: int(name) for name, ids in spines.items() if name.isdecimal() for id in ids}
        state = replace(state, constraints=state.constraints.plus(must_link=links)).with_review(verified=verified)
        return state.with_spines({id: number for id, number in numbers.items() if 0 < number <= MAX_SPINE_ID})


def _not_of_others(found: list[Detection], given: Backbone, traced: list[Branch]) -> list[Detection]:
    """Without the candidates that are nearer to a dendrite that is not part of the given trace."""
    points = Backbone(traced).points
    others = KDTree(points[given.nearest(points)[0] > OTHER_UM] * SQUASH)
    return [d for d in found if given.nearest(d.head)[0] <= others.query(d.head * SQUASH)[0]]


def _measured_radii(branch: Branch, image: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """SWC radii are often placeholders, so they are taken from the image."""
    measured = centred(branch, image, voxel_size)
    return measured.radii[Backbone([measured]).nearest(branch.points)[1]]

"""The walk through the images, a time point at a time: inspect, trace, detect and register."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import count, pairwise

import numpy as np
from scipy.spatial import KDTree

from spinetrack.imaging.channels import find_channel_offset
from spinetrack.imaging.faults import inspect_image, mend_image
from spinetrack.imaging.jit import map_ahead
from spinetrack.io.points import Marks
from spinetrack.model import limits
from spinetrack.model.branch import DISTANCE_WEIGHTS, Backbone, Branch, trim_shared_ends
from spinetrack.model.condition import Condition
from spinetrack.model.constraints import Link
from spinetrack.model.detection import MAX_SPINE_ID, Detection, Seed, heads_of
from spinetrack.model.errors import warn
from spinetrack.model.layout import Layout
from spinetrack.model.progress import Progress, with_progress
from spinetrack.model.transform import Transform
from spinetrack.model.words import number_of, times_in_words
from spinetrack.pipeline.attaching import reattach
from spinetrack.pipeline.candidates import SAME_HEAD_UM, CandidateFinder
from spinetrack.pipeline.given import Given
from spinetrack.pipeline.registering import Registrar
from spinetrack.register.scene import Scene
from spinetrack.segment.anatomy import locate_in_depth
from spinetrack.state.state import Stage, State
from spinetrack.trace.follow import Follower
from spinetrack.trace.linking import trace_branches
from spinetrack.trace.profile import centre_on_shaft, measure_relative_thickness, probe_branches

OTHER_UM = 2.0
"""A traced point this far from a given trace is on another dendrite."""
SMALL_VOXELS = 2**25
"""Stacks up to this size leave the memory to trace the next one while the present one is searched."""


def walk(state: State, until: Stage, given: Given, progress: Progress) -> tuple[State, list[int]]:
    """Redo what is stale, as far as `until` asks. Also returns the time points whose branches need ids."""
    return _Walk(state, max(until, Stage.DETECT), given).run(progress)


class _Walk:
    """It starts with the results of the `old` state, and replaces or adds those of each time point that it visits."""

    def __init__(self, old: State, until: Stage, given: Given) -> None:
        self.old = old
        self.given = given
        self.settings = old.settings
        self.voxel_size = old.voxel_size
        self.last_stage = min(until, Stage.REGISTER)
        self.registers = until >= Stage.REGISTER
        self.protected = old.constraints.ids | old.review.ids

        self.ids = count(old.next_id)
        self.registrar = Registrar(old)
        self.follower: Follower | None = None
        self.branches = dict(enumerate(old.layout.branches))
        self.conditions = dict(enumerate(old.layout.conditions))
        self.candidates = dict(enumerate(old.candidates))
        self.spine_of = dict(old.spine_of)
        self.identities: dict[str, list[int]] = {}  # of given points: each name's detection ids
        self.coinciding: list[int] = []  # for each given point that got no voxel of its own, its time point

    def run(self, progress: Progress) -> tuple[State, list[int]]:
        series = self.old.series
        start = len(self.old.candidates) if self.old.stage >= self.last_stage else 0
        if start:
            self._resume()
        times = range(start, len(series))
        is_small = max(map(math.prod, series.shapes)) <= SMALL_VOXELS
        traced = map_ahead(self._read_and_trace, times) if is_small else map(self._read_and_trace, times)
        for t in with_progress(times, "Finding and registering", progress):
            self._visit(t, *next(traced))  # no name holds the image here, or it would stay while the next is read
            total = sum(map(len, self.candidates.values()))
            limits.check(f"{series.name}: the number of candidates", total, limits.CANDIDATES, "Split the series.")
        self._warn_of_coinciding_points()
        state = _link_named_points(self._build_state(), self.identities)
        return state, [t for t in state.layout.used if t >= start]

    def _resume(self) -> None:
        """Go on from the last time point that is used."""
        t = self.old.layout.used[-1]
        image = self.old.image(t)
        condition = self.conditions[t]
        lines = self._trace(t, image, condition, self.old.stage)
        self.registrar.resume(Scene.of(image, self.voxel_size, lines, list(self.candidates[t].values()), condition))

    def _visit(self, t: int, image: np.ndarray, condition: Condition, lines: list[Branch]) -> None:
        """Search and register a time point that is traced, and note its results."""
        if self._stage_done(t) >= Stage.DETECT:
            found = list(self.candidates[t].values())
        else:
            found = self._detect(t, image, condition, lines)
        if t in self.settings.registration.leave_out:
            self.registrar.skip(t, "you have left it out")
        elif self.registers:
            scene = Scene.of(image, self.voxel_size, lines, found, condition)
            self.registrar.add(t, scene, followed="dendrites" in self.old.given)
        self.conditions[t] = self._probe(t, image, condition, lines)
        self.branches[t] = tuple(lines)
        self.candidates[t] = {d.id: d for d in found}

    def _warn_of_coinciding_points(self) -> None:
        if self.coinciding:
            points = number_of(len(self.coinciding), "point")
            when = times_in_words(sorted(set(self.coinciding)))
            warn(f"{self.old.given['points']}: {points} at {when} coincide with others, and were left out.")

    def _build_state(self) -> State:
        candidates = tuple(self.candidates.values())
        present = set().union(*candidates)
        return replace(
            self.old,
            layout=self._build_layout(),
            candidates=candidates,
            spine_of={id: spine for id, spine in self.spine_of.items() if id in present},
            stage=self.last_stage,
            next_id=next(self.ids),
        )

    def _build_layout(self) -> Layout:
        old, series = self.old.layout, self.old.series
        left_out: Mapping[int, str]
        if self.registers:
            transforms, left_out = self.registrar.result()
            registered = True
        else:
            new_times = range(len(old), len(series))
            transforms = (*old.transforms, *(Transform() for _ in new_times))
            left_out = old.left_out
            registered = old.registered and not new_times
        branches = tuple(self.branches.values())
        conditions = tuple(self.conditions.values())
        return Layout(series.shapes, self.voxel_size, branches, transforms, conditions, left_out, registered=registered)

    def _probe(self, t: int, image: np.ndarray, condition: Condition, lines: list[Branch]) -> Condition:
        """Add how well the branches show. The optics offset the channels, so the first time point tells that."""
        found = probe_branches(lines, image, self.voxel_size)
        offsets = self._measure_channel_offsets(image, condition) if t == 0 else ()
        return replace(
            condition,
            probes=found,
            thickness=measure_relative_thickness(found, image, self.voxel_size),
            offset_channels=offsets,
            light=None,
        )

    def _measure_channel_offsets(self, image: np.ndarray, condition: Condition) -> tuple[tuple, ...]:
        """Each channel that is offset from the `image` of the first time point, followed by its offset."""
        series = self.old.series
        offsets = []
        for channel in range(series.n_channels):
            if channel == series.channel:
                continue
            offset = find_channel_offset(image, mend_image(series.image(0, channel), condition), self.voxel_size)
            if offset is not None:
                offsets.append((channel, *offset.tolist()))
        return tuple(offsets)

    def _stage_done(self, t: int) -> Stage:
        """The last stage whose results for a time point still hold."""
        layout = self.old.layout
        return self.old.stage if t < len(layout) and t not in layout.left_out else Stage.NOTHING

    def _read_and_trace(self, t: int) -> tuple[np.ndarray, Condition, list[Branch]]:
        """The image of a time point with its faults mended, what was found of those, and its branches."""
        series = self.old.series
        done = self._stage_done(t)
        if done >= Stage.DETECT:
            condition = self.old.layout.conditions[t]
            image = self.old.image(t)
        else:
            mend = self.settings.tracing.mend_faults
            condition, image = inspect_image(series.reader(t, series.channel), self.voxel_size, mend=mend)
        return image, condition, self._trace(t, image, condition, done)

    def _trace(self, t: int, image: np.ndarray, condition: Condition, done: Stage) -> list[Branch]:
        """The branches of a time point: given, kept, followed from a given trace, or traced anew."""
        old = self.old
        settings = self.settings.tracing
        earlier = old.layout.branches[t] if t < len(old.layout) else ()
        if t == 0 and self.given.dendrites:
            lines = [replace(b, radii=_measure_radii(b, image, self.voxel_size)) for b in self.given.dendrites]
        elif done >= Stage.TRACE or t in old.review.traced or (t == 0 and "dendrites" in old.given):
            lines = list(earlier)
        elif self.follower is not None:
            return self.follower(image)[0]
        else:
            return self._make_way_for_pinned(trace_branches(image, self.voxel_size, settings, condition), earlier)
        if "dendrites" in old.given and lines:
            self.follower = Follower(image, self.voxel_size, lines, settings)
        return lines

    def _make_way_for_pinned(self, lines: list[Branch], earlier: tuple[Branch, ...]) -> list[Branch]:
        """A branch with a checked or chosen stretch keeps its trace, and new lines give way to it."""
        named = {stretch.branch_id for stretch in self.old.review.stretches}
        pinned = [branch for branch in earlier if branch.id in named]
        for branch in pinned:
            lines = list(filter(None, (trim_shared_ends(line, branch) for line in lines)))
        return [replace(line, id=id) for id, line in enumerate([*pinned, *lines], 1)]

    def _detect(self, t: int, image: np.ndarray, condition: Condition, branches: list[Branch]) -> list[Detection]:
        """New candidates, around those that a person has touched or given."""
        old = self.old
        backbone = Backbone(branches)
        earlier = list(old.candidates[t].values()) if t < len(old.candidates) else []
        kept = reattach(filter(self._is_kept, earlier), self.voxel_size, backbone)
        finder = CandidateFinder(
            t, image, self.voxel_size, branches, self.settings, kept, self.ids, old.model, condition
        )
        if self.given.labels:
            return finder.adopt(self.given.labels(t))
        if self.given.points:
            return self._grow_marks(finder, self.given.points[t], backbone)
        if not old.detects:
            return kept
        found = finder.detect()
        if "dendrites" in old.given:
            others = trace_branches(image, self.voxel_size, self.settings.tracing, condition)
            found = _drop_those_of_others(found, backbone, others)
        replaced = [d for d in earlier if d.id in self.spine_of and not self._is_kept(d)]
        self._pass_on_spine_ids(replaced, found)
        return kept + found

    def _grow_marks(self, finder: CandidateFinder, marks: Marks, backbone: Backbone) -> list[Detection]:
        """A detection for each given point that gets a voxel of its own."""
        seeds = [Seed(locate_in_depth(point, finder.image, self.voxel_size, backbone)) for point in marks.positions]
        detections = []
        for name, detection in zip(marks.names, finder.grow_each(seeds), strict=True):
            namesakes = self.identities.setdefault(name, [])
            if detection is None:
                self.coinciding.append(finder.t)
            else:
                namesakes.append(detection.id)
                detections.append(detection)
        return detections

    def _is_kept(self, detection: Detection) -> bool:
        return detection.id in self.protected or detection.drawn or detection.is_given

    def _pass_on_spine_ids(self, replaced: list[Detection], found: list[Detection]) -> None:
        distances, nearest = KDTree(heads_of(found) * DISTANCE_WEIGHTS).query(heads_of(replaced) * DISTANCE_WEIGHTS)
        for detection, distance, k in zip(replaced, distances, nearest, strict=True):
            if distance <= SAME_HEAD_UM:
                self.spine_of[found[k].id] = self.spine_of[detection.id]


def _link_named_points(state: State, identities: dict[str, list[int]]) -> State:
    """Given points that share a name are one spine, and no other's. A name that is a free id becomes its id."""
    spines = {name: ids for name, ids in identities.items() if name and ids}
    if not spines:
        return state
    last_t = len(state.series) - 1
    links: set[Link] = set()
    verified = {}
    spine_ids = {}
    for name, ids in spines.items():
        links.update(pairwise(ids))
        verified.update(dict.fromkeys(ids, last_t))
        if name.isdecimal() and 0 < int(name) <= MAX_SPINE_ID:
            spine_ids.update(dict.fromkeys(ids, int(name)))
    state = replace(state, constraints=state.constraints.plus(must_link=links))
    return state.with_review(verified=verified).with_spines(spine_ids)


def _drop_those_of_others(found: list[Detection], given: Backbone, traced: list[Branch]) -> list[Detection]:
    """Without the candidates that are nearer to a dendrite that is not part of the given trace."""
    points = Backbone(traced).points
    from_given, _ = given.nearest(points)
    others = KDTree(points[from_given > OTHER_UM] * DISTANCE_WEIGHTS)

    def is_of_given(detection: Detection) -> bool:
        to_given, _ = given.nearest(detection.head)
        to_others, _ = others.query(detection.head * DISTANCE_WEIGHTS)
        return bool(to_given <= to_others)

    return list(filter(is_of_given, found))


def _measure_radii(branch: Branch, image: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """SWC radii are often placeholders, so they are taken from the image."""
    measured = centre_on_shaft(branch, image, voxel_size)
    _, nearest = Backbone([measured]).nearest(branch.points)
    return measured.radii[nearest]

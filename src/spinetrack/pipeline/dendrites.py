"""The branches over time: their ids, and what all time points agree on."""

from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from spinetrack.imaging.jit import map_ahead
from spinetrack.model.axis import ON_AXIS_UM
from spinetrack.model.branch import Backbone, Branch, find_runs
from spinetrack.model.layout import Layout, Stretch
from spinetrack.model.progress import Progress, with_progress
from spinetrack.model.transform import Transform
from spinetrack.pipeline.attaching import move_off_doubted_branch, reattach
from spinetrack.pipeline.candidates import CandidateFinder
from spinetrack.pipeline.doubts import with_doubts
from spinetrack.pipeline.light import with_light, with_survey
from spinetrack.register.identity import add_unseen_branches, inherit_ids
from spinetrack.state.state import State
from spinetrack.trace.consensus import disagrees, find_agreed_part, lay_axis_in_image, measure_side_contrast

FEWEST_SHOWN_POINTS = 9
"""An agreed axis is laid into a time point only if so many of its points in a row can be traced there."""
FEWEST_NEW_POINTS = 4
"""A stretch that a time point gains is searched for spines only if it has so many points."""


class _AgreedAxis(NamedTuple):
    """The line of a branch that the time points agree on, and by time point where its points lie."""

    line: Branch
    places: list[np.ndarray]


def reconcile_branches(old: State, state: State, fresh: list[int], progress: Progress) -> State:
    """`state` is `old` after a walk, in which the branches of the `fresh` time points were numbered anyhow."""
    state = _reanchor_stretches(old.layout, state)
    if "dendrites" not in state.given:
        state = _assign_branch_ids(old, state, fresh)
        if state.layout.registered:
            state = _lay_in_agreed_axes(state, [t for t in fresh if t not in state.review.traced], progress)
    state = with_light(state, progress)
    state = _clear_left_out(state)
    state = _reattach_candidates(state, fresh)
    state = with_doubts(state)
    return _move_off_doubted_branches(state, fresh)


def _clear_left_out(state: State) -> State:
    """Keep only a person's work at the time points that are left out. The rest is found again if one is ever used."""
    protected = state.constraints.ids | state.review.ids
    layout = state.layout
    candidates = list(state.candidates)
    for t in state.layout.left_out:
        candidates[t] = {id: d for id, d in candidates[t].items() if id in protected or d.drawn or d.is_given}
        if t not in state.review.traced and "dendrites" not in state.given:
            layout = layout.with_branches(t, ())
    present = set().union(*candidates)
    spine_of = {id: spine for id, spine in state.spine_of.items() if id in present}
    return replace(state, layout=layout, candidates=tuple(candidates), spine_of=spine_of)


def _reattach_candidates(state: State, times: list[int]) -> State:
    candidates = list(state.candidates)
    for t in times:
        attached = reattach(candidates[t].values(), state.voxel_size, state.layout.backbone(t))
        candidates[t] = {d.id: d for d in attached}
    return replace(state, candidates=tuple(candidates))


def _move_off_doubted_branches(state: State, times: list[int]) -> State:
    candidates = list(state.candidates)
    for t in times:
        candidates[t] = {id: move_off_doubted_branch(d, state.layout) for id, d in candidates[t].items()}
    return replace(state, candidates=tuple(candidates))


def _reanchor_stretches(old: Layout, state: State) -> State:
    """A stretch that is anchored in a time point that is now left out moves to one that is used."""
    t = next((t for t in state.layout.used if t in old.used), None)

    def move(stretch: Stretch) -> Stretch:
        if t is None or stretch.t not in state.layout.left_out:
            return stretch
        return Stretch(stretch.branch_id, t, old.move(stretch.ends, stretch.t, t))

    return replace(state, review=state.review.with_places(move, unseen=False))


def _assign_branch_ids(old: State, state: State, fresh: list[int]) -> State:
    """Give each line the id that its place had before this run or, failing that, at the time point before."""
    layout, review = state.layout, state.review
    spoken_of = {*review.excluded, *review.included, *(stretch.branch_id for stretch in review.stretches)}
    new_ids = count(max([0, *old.branch_ids, *spoken_of]) + 1)
    # Before registration an id belongs to one time point, and is worth keeping only if a person has used it.
    known = [[b for b in here if old.layout.registered or b.id in spoken_of] for here in old.layout.branches]
    known += [[] for _ in range(len(known), len(layout))]  # the time points that were appended
    known_layout = replace(layout, branches=tuple(map(tuple, known)))
    memory = list(known_layout.axes.values())
    for t in layout.used:
        lines = list(layout.branches[t])
        transform = layout.transforms[t]
        if not layout.registered:
            memory = known[t]
            transform = Transform()
        if t in fresh and t not in review.traced:
            lines = inherit_ids(lines, memory, transform, new_ids)
        layout = layout.with_branches(t, lines)
        memory = add_unseen_branches(lines, memory, transform)
    return replace(state, layout=layout)


def _lay_in_agreed_axes(state: State, times: list[int], progress: Progress) -> State:
    """Lay each branch's agreed axis into the time points whose own trace lacks part of it or strays from it."""
    axes = _find_agreed_axes(state.layout)
    lacking = {}
    for t in times:
        if lines := _find_lacking_lines(state.layout, t, axes):
            lacking[t] = lines
    images = map_ahead(state.image, lacking)
    for t in with_progress(list(lacking), "Comparing traces", progress):
        state = _lay_in_lines(state, t, next(images), lacking[t])
    return state


def _find_agreed_axes(layout: Layout) -> dict[int, _AgreedAxis]:
    """By id, for the branches that were traced more than once."""
    axes = {}
    for id, axis in layout.axes.items():
        versions = [b for t in layout.used for b in layout.reference_backbones[t].branches if b.id == id]
        if len(versions) < 2:
            continue
        places = layout.everywhen(axis.points)
        times_in_view = np.sum([layout.traceable(t, places[t]) for t in layout.used], axis=0)
        if line := find_agreed_part(axis, versions, times_in_view):
            axes[id] = _AgreedAxis(line, layout.everywhen(line.points))
    return axes


def _find_lacking_lines(layout: Layout, t: int, axes: dict[int, _AgreedAxis]) -> list[Branch]:
    """The longest stretch of each axis that a time point shows, where its own trace disagrees with that."""
    own = {branch.id: branch for branch in layout.branches[t]}
    lacking = []
    for id, axis in axes.items():
        traceable = find_runs(layout.traceable(t, axis.places[t]))
        shown = max(traceable, key=_count_points, default=slice(0, 0))
        if _count_points(shown) >= FEWEST_SHOWN_POINTS:
            line = Branch(id, axis.places[t], axis.line.radii).part(shown)
            if disagrees(line, own.get(id)):
                lacking.append(line)
    return lacking


def _lay_in_lines(state: State, t: int, image: np.ndarray, axes: list[Branch]) -> State:
    """Put the axes in, and search the stretches that are new."""
    layout, voxel_size = state.layout, state.voxel_size
    branches = {branch.id: branch for branch in layout.branches[t]}
    examples = list(branches.values()) or axes
    usual_contrast = float(np.median(np.concatenate([measure_side_contrast(b, image, voxel_size) for b in examples])))
    traced_before = layout.backbone(t)
    added: list[Branch] = []
    for axis in axes:
        if line := lay_axis_in_image(axis, branches.get(axis.id), image, voxel_size, usual_contrast):
            branches[axis.id] = line
            added += _find_new_stretches(line, traced_before)
    state = replace(state, layout=layout.with_branches(t, branches.values()))
    state = with_survey(state, t, image)
    if added and state.detects:
        state = state.with_detections(CandidateFinder.of(state, t, image).detect(added))
    return state


def _find_new_stretches(line: Branch, traced_before: Backbone) -> list[Branch]:
    distances, _ = traced_before.nearest(line.points)
    return [line.part(run) for run in find_runs(distances > ON_AXIS_UM) if _count_points(run) >= FEWEST_NEW_POINTS]


def _count_points(run: slice) -> int:
    return run.stop - run.start

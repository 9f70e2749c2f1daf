"""The branches over time: their ids, and what all time points agree on."""

from dataclasses import replace
from itertools import count

import numpy as np

from spinetrack.imaging.jit import ahead
from spinetrack.model.axis import ON_AXIS_UM
from spinetrack.model.branch import Branch, runs
from spinetrack.model.layout import Layout, Stretch
from spinetrack.model.progress import Progress, counted
from spinetrack.model.transform import Transform
from spinetrack.pipeline.candidates import CandidateFinder, off_doubted_lines, reattached
from spinetrack.pipeline.doubts import with_doubts
from spinetrack.pipeline.light import with_light, with_survey
from spinetrack.register.identity import inherit_ids, remembered
from spinetrack.state.state import State
from spinetrack.trace.consensus import agreed, contrast, disagrees, laid_in


def reconcile_branches(old: State, state: State, fresh: list[int], progress: Progress) -> State:
    """`state` is `old` after a walk, in which the branches of the `fresh` time points were numbered anyhow."""
    state = _reanchored(old.layout, state)
    if "dendrites" not in state.given:
        state = _named(old, state, fresh)
        if state.layout.registered:
            state = _lay_in_agreed_axes(state, [t for t in fresh if t not in state.review.traced], progress)
    state = with_light(state, progress)
    protected, layout = state.constraints.ids | state.review.ids, state.layout
    candidates = list(state.candidates)
    for t in layout.left_out:  # found again if it is ever used
        candidates[t] = {id: d for id, d in candidates[t].items() if id in protected or d.drawn or d.score >= 1}
        layout = layout if t in state.review.traced or "dendrites" in state.given else layout.with_branches(t, ())
    for t in fresh:
        candidates[t] = {d.id: d for d in reattached(candidates[t].values(), state.voxel_size, layout.backbone(t))}
    present = set().union(*candidates)
    spine_of = {id: spine for id, spine in state.spine_of.items() if id in present}
    state = with_doubts(replace(state, layout=layout, candidates=tuple(candidates), spine_of=spine_of))
    for t in fresh:
        candidates[t] = {id: off_doubted_lines(d, state.layout) for id, d in candidates[t].items()}
    return replace(state, candidates=tuple(candidates))


def _reanchored(old: Layout, state: State) -> State:
    """A stretch that is anchored in a time point that is now left out moves to one that is used."""
    t = next((t for t in state.layout.used if t in old.used), None)

    def moved(stretch: Stretch) -> Stretch:
        if t is None or stretch.t not in state.layout.left_out:
            return stretch
        return Stretch(stretch.branch_id, t, old.move(stretch.ends, stretch.t, t))

    return replace(state, review=state.review.with_places(moved, unseen=False))


def _named(old: State, state: State, fresh: list[int]) -> State:
    """Give each line the id that its place had before this run or, failing that, at the time point before."""
    layout, review = state.layout, state.review
    spoken_of = {*review.excluded, *review.included, *(stretch.branch_id for stretch in review.stretches)}
    new_ids = count(max([0, *old.branch_ids, *spoken_of]) + 1)
    # Before registration an id belongs to one time point, and is worth keeping only if a person has used it.
    known = [[b for b in here if old.layout.registered or b.id in spoken_of] for here in old.layout.branches]
    known += [[]] * (len(layout) - len(known))
    memory = list(replace(layout, branches=tuple(map(tuple, known))).axes.values())
    for t in layout.used:
        lines, transform = list(layout.branches[t]), layout.transforms[t]
        if not layout.registered:
            memory, transform = known[t], Transform()
        if t in fresh and t not in review.traced:
            lines = inherit_ids(lines, memory, transform, new_ids)
        layout, memory = layout.with_branches(t, lines), remembered(lines, memory, transform)
    return replace(state, layout=layout)


def _lay_in_agreed_axes(state: State, times: list[int], progress: Progress) -> State:
    """Lay each branch's agreed axis into the time points whose own trace lacks part of it or strays from it."""
    layout, wanted = state.layout, {}
    for id, axis in layout.axes.items():
        versions = [b for t in layout.used for b in layout.reference_backbones[t].branches if b.id == id]
        places = layout.everywhen(axis.points)
        in_view = np.sum([layout.traceable(t, places[t]) for t in layout.used], axis=0)
        if len(versions) > 1 and (line := agreed(axis, versions, in_view)):
            wanted[id] = line, layout.everywhen(line.points)
    lacking: dict[int, list[Branch]] = {}
    for t in times:
        own, lines = {b.id: b for b in layout.branches[t]}, []
        for id, (line, places) in wanted.items():
            shown = max(runs(layout.traceable(t, places[t])), key=lambda run: run.stop - run.start, default=slice(0, 0))
            if shown.stop - shown.start > 8:
                lines.append(Branch(id, places[t], line.radii).part(shown))
        if lines := [line for line in lines if disagrees(line, own.get(line.id))]:
            lacking[t] = lines
    images = ahead(state.image, lacking)
    for t in counted(list(lacking), "Comparing traces", progress):
        state = _with_lines(state, t, next(images), lacking[t])
    return state


def _with_lines(state: State, t: int, image: np.ndarray, axes: list[Branch]) -> State:
    """Put the axes in, and search the stretches that are new."""
    layout, voxel_size = state.layout, state.voxel_size
    branches, before = {b.id: b for b in layout.branches[t]}, layout.backbone(t)
    usual = float(np.median(np.concatenate([contrast(b, image, voxel_size) for b in [*branches.values()] or axes])))
    added: list[Branch] = []
    for axis in axes:
        if line := laid_in(axis, branches.get(axis.id), image, voxel_size, usual):
            branches[axis.id] = line
            added += [
                line.part(run) for run in runs(before.nearest(line.points)[0] > ON_AXIS_UM) if run.stop - run.start > 3
            ]
    state = with_survey(replace(state, layout=layout.with_branches(t, branches.values())), t, image)
    return (
        state.with_detections(CandidateFinder.of(state, t, image).detect(added)) if added and state.detects else state
    )

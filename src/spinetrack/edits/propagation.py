"""Carry masks through time with the coupled shape prior."""

from spinetrack.edits.links import keep, link
from spinetrack.edits.masks import detection_at, join, place_and_keep, renumber
from spinetrack.model.detection import Detection
from spinetrack.model.progress import Progress, with_progress
from spinetrack.model.words import number_of
from spinetrack.pipeline.candidates import SAME_HEAD_UM
from spinetrack.pipeline.refine import build_prior, carry_mask
from spinetrack.state.state import State


def propagate(state: State, start: Detection, step: int, progress: Progress) -> tuple[State, str]:
    """Carry a mask forwards (`step` 1) or backwards (−1). Also returns what happened, in words."""
    spine_id = state.spine_of[start.id]
    prior = build_prior(state)
    state = keep(state, start)
    previous = start
    done = 0
    stop = len(state.candidates) if step > 0 else -1
    for t in with_progress(range(start.t + step, stop, step), "Propagating", progress):
        own = state.chains[spine_id].get(t)
        if t in state.layout.left_out:
            continue
        if own and own.drawn:
            previous = own
            continue
        (head,) = state.layout.move(previous.head[None], previous.t, t)
        there = None if own else detection_at(state, t, head, SAME_HEAD_UM)
        if there and (there.id in state.constraints.reject or there.id in state.spine_of):
            if there.id in state.constraints.ids or there.drawn:
                return state, f"{_summary(done)} At t = {t} an earlier correction is in the way."
            state = link(state, previous, there)  # the same spine under another id
            state = renumber(state, there, spine_id)
            own = there
        new = carry_mask(state, previous, own, t, state.image(t), prior)
        if new is None:
            return state, f"{_summary(done)} At t = {t} the spine is gone."
        state = place_and_keep(state, new)
        state = link(state, previous, new) if own else join(state, new, spine_id)
        previous = new
        done += 1
    return state, _summary(done)


def _summary(done: int) -> str:
    return f"Carried to {number_of(done, 'time point')}."

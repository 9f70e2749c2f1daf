"""Carry masks through time with the coupled shape prior."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from spinetrack.model.detection import NO_BRANCH, Detection
from spinetrack.model.progress import Progress, counted
from spinetrack.model.words import number_of
from spinetrack.project.finding import SAME_UM, reattached
from spinetrack.project.link_edits import keep, link
from spinetrack.project.mask_edits import detection_at, join, placed
from spinetrack.project.state import State
from spinetrack.segment.levelset import carry
from spinetrack.segment.prior import ShapePrior, shape_of, simulated_prior

BASE_MOVES_UM = 1.5


def project_prior(state: State) -> ShapePrior:
    """The simulated pairs, and every pair of consecutive masks that was verified in this project."""
    pairs = [
        (shape_of(a, state.voxel_size), shape_of(b, state.voxel_size))
        for chain in state.chains.values()
        for a, b in pairwise(chain.values())
        if b.t == a.t + 1 and {a.id, b.id} <= state.review.verified
    ]
    return simulated_prior().with_pairs(pairs)


def propagate(state: State, start: Detection, step: int, progress: Progress) -> tuple[State, str]:
    """Carry a mask forwards (`step` 1) or backwards (−1). Also returns what happened, in words."""
    spine_id, prior, previous = state.spine_of[start.id], project_prior(state), start
    state, done = keep(state, start), 0
    for t in counted(range(start.t + step, len(state.candidates) if step > 0 else -1, step), "Propagating", progress):
        own = state.chains[spine_id].get(t)
        if own and own.drawn:
            previous = own
            continue
        places = state.layout.move(np.array([previous.head, previous.base]), previous.t, t)
        there = None if own else detection_at(state, t, places[0], SAME_UM)
        if there and (there.id in state.constraints.reject or there.id in state.spine_of):
            if there.id in state.constraints.ids or there.drawn:
                return state, f"{_summary(done)} At t = {t} an earlier correction is in the way."
            state = link(state, previous, there)  # the same spine under another id
            state = state.with_spines({d.id: spine_id for d in state.chains[state.spine_of[there.id]].values()})
            own = there
        new = _carried(state, previous, own, places, t, state.series.image(t), prior)
        if new is None:
            return state, f"{_summary(done)} At t = {t} the spine is gone."
        state = keep(placed(state, new), new)
        state = link(state, previous, new) if own else join(state, new, spine_id)
        previous, done = new, done + 1
    return state, _summary(done)


def _summary(done: int) -> str:
    return f"Carried to {number_of(done, 'time point')}."


def refine_masks(state: State, progress: Progress) -> State:
    """Redo each mask that no person has touched, from the one before it in its spine."""
    prior = project_prior(state)
    for t in counted(range(1, len(state.candidates)), "Refining masks", progress):
        image, touched = state.series.image(t), state.constraints.ids
        for previous, own in [(c[t - 1], c[t]) for c in state.chains.values() if t - 1 in c and t in c]:
            if not own.drawn and own.id not in touched:
                new = _carried(state, previous, own, np.array([own.head, own.base]), t, image, prior)
                state = placed(state, new) if new else state
    return state


def _carried(
    state: State,
    previous: Detection,
    own: Detection | None,
    places: np.ndarray,
    t: int,
    image: np.ndarray,
    prior: ShapePrior,
) -> Detection | None:
    """The detection that replaces `own`, or a new one. It leaves the masks of other spines alone."""
    if own:
        places = np.array([own.head, own.base if _same_base(own, places[1]) else places[1]])
    result = carry(previous, places, image, state.voxel_size, state.layout.branches[t], prior, present=bool(own))
    if result is None:
        return None
    mask, head = result
    for other in state.candidates[t].values():
        if other.id in state.spine_of and other is not own and other.mask.overlap(mask):
            mask = mask - other.mask
    model = own or replace(previous, id=state.next_id, t=t, drawn=False)
    if not mask.size:
        return None
    new = reattached(replace(model, mask=mask, head=head), state.voxel_size, state.layout.backbone(t))
    # If its own branch was not traced here, the nearest is another one.
    return new if _same_base(new, places[1]) else replace(new, base=places[1], branch_id=NO_BRANCH)


def _same_base(detection: Detection, base: np.ndarray) -> bool:
    return bool(np.linalg.norm((detection.base - base)[1:]) <= BASE_MOVES_UM)

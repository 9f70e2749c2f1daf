"""A spine that a person points out. It goes as far through time as its light does, and no further."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spinetrack.edits.links import constrain, keep
from spinetrack.edits.masks import (
    CLICK_UM,
    Images,
    add,
    add_to,
    attach_to,
    detection_at,
    locate,
    nearest_head,
    place_detection,
    split,
)
from spinetrack.model.detection import SPINE_SCORE, Detection, Seed
from spinetrack.model.errors import SpinetrackError
from spinetrack.pipeline.candidates import SAME_HEAD_UM, CandidateFinder
from spinetrack.state.state import State


def point_out(
    state: State, t: int, position: np.ndarray, images: Images, spine_id: int = 0, branch_id: int = 0
) -> tuple[State, int]:
    """Say that a head is at a position: of a new spine, or of `spine_id`. Also returns its detection id.

    Within the spine's own mask, that only moves its head. Within another's, that mask is split. A `branch_id`
    says which branch it stands on. The heads of all other spines stay where they are.
    """
    heads = {d.id: d.head for d in state.at(t).values()}
    point = locate(state, t, position, images)
    there = detection_at(state, t, point)
    owner = state.spine_of.get(there.id, 0) if there else 0
    if there and owner and there.id not in state.out_of_sight:
        if owner == spine_id:
            moved = replace(there, head=point, drawn=True)
            return keep(state.with_detections([moved]), there), there.id
        if nearest_head([there], point, CLICK_UM):
            raise SpinetrackError(f"Spine {owner} is here already. To make it one with another, link or merge them.")
        state, _ = split(state, there, point, images, keep_head=True)
    state, id = add_to(state, spine_id, t, point, images) if spine_id else add(state, t, point, images)
    state = _restore_heads(state, t, heads, but=id)
    if branch_id:
        state = state.with_detections([attach_to(state, state.detections[id], branch_id)])
    if id in state.out_of_sight:
        raise SpinetrackError("This place is marked as not observable, or is outside the chosen stretch.")
    return state, id


def _restore_heads(state: State, t: int, heads: Mapping[int, np.ndarray], but: int) -> State:
    """Give the spines of a time point back their `heads`, by detection id, all `but` one."""
    others = [d for d in state.at(t).values() if d.id != but and d.id in heads]
    return state.with_detections([replace(d, head=heads[d.id]) for d in others if d.head is not heads[d.id]])


def follow_light(state: State, start: Detection, images: Images) -> State:
    """Extend the spine of a detection to both sides in time. No other spine changes."""
    used = state.layout.used
    state = _follow_through(state, start, [t for t in used if t > start.t], images)
    return _follow_through(state, start, [t for t in used[::-1] if t < start.t], images)


def _follow_through(state: State, start: Detection, times: Sequence[int], images: Images) -> State:
    """It passes over time points that do not show its place, or at which a neighbour's mask covers that."""
    spine_id = state.spine_of[start.id]
    layout = state.layout
    source, place = start.t, start.head
    for t in times:
        if t in state.chains[spine_id]:
            break
        comparison = layout.comparison(source, t)
        reading = comparison.read(place[None])
        if not layout.inside(t, reading.places, margin=0)[0]:
            continue
        if not reading.plainly_remains(comparison.there)[0]:
            if state.sight.hides(reading, t)[0]:
                continue
            break
        source, place = t, reading.places[0]
        if _is_spoken_for(state, t, place):
            break
        if found := _find_or_grow(state, t, place, images):
            state = _add_member(state, attach_to(state, found, start.branch_id), spine_id)
    return state


def _is_spoken_for(state: State, t: int, place: np.ndarray) -> bool:
    """Whether another spine has its head at a place, or a person has removed one there."""
    taken = [d for d in state.candidates[t].values() if d.id in state.spine_of or d.id in state.constraints.reject]
    return nearest_head(taken, place, SAME_HEAD_UM) is not None


def _find_or_grow(state: State, t: int, place: np.ndarray, images: Images) -> Detection | None:
    """The candidate at a place, or a new one. None if the place lies in a spine's mask."""
    if there := detection_at(state, t, place, SAME_HEAD_UM):
        return None if there.id in state.spine_of else there
    spines = [d for d in state.candidates[t].values() if d.id in state.spine_of]
    return CandidateFinder.of(state, t, images(t), spines).grow_each([Seed(place, SPINE_SCORE)])[0]


def _add_member(state: State, detection: Detection, spine_id: int) -> State:
    """It is kept, but not tied to its neighbours in time, since no person has linked it."""
    if not state.sight.counts(detection.t, [detection])[0]:
        return state
    state = constrain(place_detection(state, detection), keep=[detection.id])
    return state.with_spines({detection.id: spine_id})

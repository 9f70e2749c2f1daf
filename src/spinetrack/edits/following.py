"""A spine that a person points out. It goes as far through time as its light does, and no further."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spinetrack.edits.links import constrained, keep
from spinetrack.edits.masks import (
    CLICK_UM,
    Images,
    add,
    add_to,
    attached_to,
    detection_at,
    locate,
    nearest_head,
    placed,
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
    says which branch it stands on.
    """
    point = locate(state, t, position, images)
    there = detection_at(state, t, point)
    owner = state.spine_of.get(there.id, 0) if there else 0
    if there and owner and there.id not in state.out_of_sight:
        if owner == spine_id:
            return keep(state.with_detections([replace(there, head=point, drawn=True)]), there), there.id
        if nearest_head([there], point, CLICK_UM):
            raise SpinetrackError(f"Spine {owner} is here already. To make it one with another, link or merge them.")
        state, id = split(state, there, point, images)
        point = state.detections[id].head
    state, id = add_to(state, spine_id, t, point, images) if spine_id else add(state, t, point, images)
    if branch_id:
        state = state.with_detections([attached_to(state, state.detections[id], branch_id)])
    if id in state.out_of_sight:
        raise SpinetrackError("This place is marked as not observable, or is outside the chosen stretch.")
    return state, id


def follow_light(state: State, start: Detection, images: Images) -> State:
    """Extend the spine of a detection to both sides in time. No other spine changes."""
    used = state.layout.used
    state = _followed(state, start, [t for t in used if t > start.t], images)
    return _followed(state, start, [t for t in used[::-1] if t < start.t], images)


def _followed(state: State, start: Detection, times: Sequence[int], images: Images) -> State:
    """Time points that do not show the place are passed over.

    The light is always compared with that of `start`, so a slow fading cannot go on for ever.
    """
    spine_id, layout = state.spine_of[start.id], state.layout
    source, place, own = start.t, start.head[None], None
    for t in times:
        if t in state.chains[spine_id]:
            break
        reading = layout.comparison(source, t).read(place, own)
        plain = reading.plainly_remains[0]
        if not layout.inside(t, reading.places, 0)[0] or (state.sight.hides(reading, t)[0] and not plain):
            continue
        found = _free_detection(state, t, reading.places[0], images) if plain else None
        if found is None:
            break
        found = attached_to(state, found, start.branch_id)
        if state.sight.counts(t, [found])[0]:
            state = constrained(placed(state, found), keep=[found.id]).with_spines({found.id: spine_id})
        source, place, own = t, reading.places, reading.own * reading.gain
    return state


def _free_detection(state: State, t: int, place: np.ndarray, images: Images) -> Detection | None:
    """The candidate at a place, or a new one. None if the place is another spine's, or a person has spoken of it."""
    if there := detection_at(state, t, place, SAME_HEAD_UM):
        return None if there.id in state.spine_of or there.id in state.constraints.ids else there
    spines = [d for d in state.candidates[t].values() if d.id in state.spine_of]
    return CandidateFinder.of(state, t, images(t), spines).grow_each([Seed(place, SPINE_SCORE)])[0]

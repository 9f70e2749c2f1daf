"""A spine that a person adds goes as far through time as its light does, and no further."""

from collections.abc import Sequence

import numpy as np

from spinetrack.edits.links import constrained
from spinetrack.edits.masks import Images, detection_at, placed
from spinetrack.model.detection import SPINE_SCORE, Detection, Seed
from spinetrack.pipeline.candidates import SAME_HEAD_UM, CandidateFinder
from spinetrack.state.state import State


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

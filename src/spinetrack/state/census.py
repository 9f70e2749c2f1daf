"""Which spines are present at each time point, and which could have been seen."""

from functools import lru_cache

import numpy as np

from spinetrack.measure.dynamics import Census
from spinetrack.model.detection import NO_BRANCH, bases_of, heads_of
from spinetrack.state.state import Stage, State


@lru_cache(maxsize=2)
def census(state: State) -> Census:
    """Over the time points that are used. An absent spine's place is that of its detection nearest in time."""
    chains, count = list(state.spines.values()), len(state.candidates)
    detections = [d for chain in chains for d in chain.values()]
    times = np.array([d.t for d in detections], int)
    heads, bases = (state.layout.to_reference(points(detections), times) for points in (heads_of, bases_of))
    attached = np.array([d.branch_id != NO_BRANCH for d in detections], bool)
    spine_ids = np.array(list(state.spines), int)

    spine_of_detection = np.repeat(np.arange(len(chains)), [len(chain) for chain in chains])
    detection_of = np.full((len(chains), count), -1)
    detection_of[spine_of_detection, times] = np.arange(len(detections))
    present = detection_of >= 0
    observable = present.copy()
    used = state.layout.used
    for t in used if state.stage == Stage.TRACK else ():  # untracked, an absence means nothing
        absent = np.flatnonzero(~present[:, t])
        steps_away = np.where(present[absent], np.abs(np.arange(count) - t), count)
        nearest = detection_of[absent, steps_away.argmin(axis=1)]
        returns = present[absent, :t].any(axis=1) & present[absent, t:].any(axis=1)
        overlooked = returns & state.sight.poor(t, bases[nearest])
        observable[absent, t] = (
            state.sight.observable(t, heads[nearest], bases[nearest], attached[nearest]) & ~overlooked
        )
    for id, t in (*state.review.hidden, *((id, state.detections[id].t) for id in state.out_of_sight)):
        if state.spine_of.get(id) in state.spines:
            observable[np.searchsorted(spine_ids, state.spine_of[id]), t] = False
    branch_ids = np.array([state.branch_of[id] for id in state.spines], int)
    when = np.array(state.series.times)[used]
    return Census(spine_ids, branch_ids, present[:, used], observable[:, used], when, np.array(used, int))

"""Which spines are present at each time point, and which could have been seen."""

import numpy as np

from spinetrack.measure.dynamics import Census
from spinetrack.model.detection import NO_BRANCH, bases_of, heads_of
from spinetrack.state.state import State


def census(state: State) -> Census:
    """An absent spine's place is that of its detection nearest in time."""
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
    for t in range(count):
        absent = np.flatnonzero(~present[:, t])
        steps_away = np.where(present[absent], np.abs(np.arange(count) - t), count)
        nearest = detection_of[absent, steps_away.argmin(axis=1)]
        observable[absent, t] = state.layout.observable(t, heads[nearest], bases[nearest], attached[nearest])
    for id, t in state.review.hidden:
        if state.spine_of.get(id) in state.spines:
            row = np.searchsorted(spine_ids, state.spine_of[id])
            observable[row, t] = present[row, t]
    branch_ids = np.array([state.branch_of[id] for id in state.spines], int)
    return Census(spine_ids, branch_ids, present, observable, np.array(state.series.times[:count]))

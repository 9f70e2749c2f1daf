"""Which spines are present at each time point, and which could have been seen."""

from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from spinetrack.measure.dynamics import Census
from spinetrack.model.constraints import REMOVED_UM
from spinetrack.model.detection import NO_BRANCH, bases_of, heads_of
from spinetrack.model.light import DEPTH_WEIGHT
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
        observable[absent, t] = state.sight.observable(t, heads[nearest], bases[nearest], attached[nearest])
    for id, t in (*state.review.hidden, *((id, state.detections[id].t) for id in state.out_of_sight)):
        if state.spine_of.get(id) in state.spines:
            observable[np.searchsorted(spine_ids, state.spine_of[id]), t] = False
    if state.stage == Stage.TRACK:
        observable &= ~_excused(state, present, observable)
    branch_ids = np.array([state.branch_of[id] for id in state.spines], int)
    when = np.array(state.series.times)[used]
    return Census(spine_ids, branch_ids, present[:, used], observable[:, used], when, np.array(used, int))


def counts_as_absent(state: State, spine_id: int, t: int) -> bool:
    """Whether a spine could have been seen at a time point, and is not there."""
    counted = census(state)
    return bool(counted.absent[np.ix_(counted.spine_ids == spine_id, counted.t == t)].any())


def _excused(state: State, present: np.ndarray, in_view: np.ndarray) -> np.ndarray:
    """The absences that say nothing, by spine and time point.

    Those are the ones at which the spine would have been hidden. And those at which its light is not gone, if it
    returns or was out of sight just before: it has then merged with a neighbour, or goes on as another spine.
    Each spine is asked outwards from where it is present, until it is plainly absent.
    """
    excused, chains, ids = np.zeros_like(present), list(state.spines.values()), np.array(list(state.spines), int)
    for used in (state.layout.used, state.layout.used[::-1]):
        last_seen = np.full(len(chains), -1)  # −1 once the matter is settled
        interrupted = np.zeros(len(chains), bool)
        for k, t in enumerate(used):
            asked = (last_seen >= 0) & in_view[:, t] & ~present[:, t]
            returns = present[:, used[k:]].sum(axis=1) > 0
            for source in np.unique(last_seen[asked]).tolist():
                rows = np.flatnonzero(asked & (last_seen == source))
                detections = [chains[row][source] for row in rows]
                reading = state.sight.read(detections, source, t)
                detected = np.array([d.score < 1 for d in detections])
                overlooked = detected & (state.sight.hides(reading, t) | (reading.may_remain & returns[rows]))
                goes_on = reading.remains & interrupted[rows]
                excuse = overlooked | goes_on
                excuse[excuse] = ~_ruled_out(state, t, ids[rows[excuse]], reading.places[excuse])
                excused[rows[excuse], t] = True
                last_seen[rows[~excuse]] = -1
            interrupted = ~present[:, t] & (interrupted | ~in_view[:, t])
            last_seen[present[:, t]] = t
    return excused


def _ruled_out(state: State, t: int, spine_ids: np.ndarray, lights: np.ndarray) -> np.ndarray:
    """For which absent spines a person has said that there is none: where their light is, or at their own place.

    The two lie apart if the head moves during the absence.
    """
    removed = heads_of(d for id in state.constraints.reject if (d := state.candidates[t].get(id)))
    if not (len(removed) and len(spine_ids)):
        return np.zeros(len(spine_ids), bool)
    places = np.array([state.place(id, t) for id in spine_ids.tolist()])
    distances = KDTree(removed * DEPTH_WEIGHT).query(np.stack([lights, places]) * DEPTH_WEIGHT)[0]
    return np.asarray(distances.min(axis=0) <= REMOVED_UM)

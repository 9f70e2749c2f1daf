"""Which spines are present at each time point, and which could have been seen."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from spinetrack.measure.dynamics import Census
from spinetrack.model.constraints import REMOVED_UM
from spinetrack.model.detection import heads_of
from spinetrack.model.light import DEPTH_WEIGHT
from spinetrack.model.sight import Sites
from spinetrack.state.state import Stage, State

SETTLED = -1
"""In place of the time point at which a spine was last seen: it was not seen yet, or was plainly absent since."""


@lru_cache(maxsize=2)
def census(state: State) -> Census:
    """A row for each of `state.spines`, and a column for each time point that is used."""
    spine_ids = np.array(list(state.spines), int)
    detection_rows = _number_detections(state)
    present = detection_rows >= 0
    observable = present.copy()
    if state.stage == Stage.TRACK:  # untracked, an absence means nothing
        observable |= _find_absences_in_view(state, detection_rows)
    observable &= ~_find_hidden(state, spine_ids)
    if state.stage == Stage.TRACK:
        observable &= ~_find_excused_absences(state, present, observable)

    used = state.layout.used
    return Census(
        spine_ids=spine_ids,
        branch_ids=np.array([state.branch_of[id] for id in state.spines], int),
        present=present[:, used],
        observable=observable[:, used],
        times=np.array(state.series.times)[used],
        t=np.array(used, int),
    )


def counts_as_absent(state: State, spine_id: int, t: int) -> bool:
    """Whether a spine could have been seen at a time point, and is not there."""
    counted = census(state)
    cell = np.ix_(counted.spine_ids == spine_id, counted.t == t)
    return bool(counted.absent[cell].any())


def _number_detections(state: State) -> np.ndarray:
    """By spine and time point, the index of its detection in `state.spine_detections`, or −1."""
    detections = state.spine_detections
    spine_rows = state.per_detection(np.arange(len(state.spines)))
    times = np.array([d.t for d in detections], int)
    detection_rows = np.full((len(state.spines), len(state.candidates)), -1)
    detection_rows[spine_rows, times] = np.arange(len(detections))
    return detection_rows


def _find_absences_in_view(state: State, detection_rows: np.ndarray) -> np.ndarray:
    """By spine and time point. An absent spine's place is that of its detection nearest in time."""
    sites = Sites.of(state.spine_detections, state.layout)
    present = detection_rows >= 0
    time_points = len(state.candidates)
    in_view = np.zeros_like(present)
    for t in state.layout.used:
        absent = np.flatnonzero(~present[:, t])
        steps_away = np.where(present[absent], np.abs(np.arange(time_points) - t), time_points)
        nearest = detection_rows[absent, steps_away.argmin(axis=1)]
        in_view[absent, t] = state.sight.observable(t, *sites.take(nearest))
    return in_view


def _find_hidden(state: State, spine_ids: np.ndarray) -> np.ndarray:
    """By spine and time point: where a person has said that it cannot be seen, or its detection is out of sight."""
    hidden = np.zeros((len(spine_ids), len(state.candidates)), bool)
    out_of_sight = [(id, state.detections[id].t) for id in state.out_of_sight]
    for id, t in (*state.review.hidden, *out_of_sight):
        spine_id = state.spine_of.get(id)
        if spine_id in state.spines:
            hidden[np.searchsorted(spine_ids, spine_id), t] = True
    return hidden


def _find_excused_absences(state: State, present: np.ndarray, in_view: np.ndarray) -> np.ndarray:
    """The absences that say nothing, by spine and time point.

    Those are the ones at which the spine would have been hidden. And those at which its light is not gone, if it
    returns or was out of sight just before: it has then merged with a neighbour, or goes on as another spine.
    Each spine is asked outwards from where it is present, until it is plainly absent.
    """
    forwards = _excuse_in_order(state, present, in_view, state.layout.used)
    backwards = _excuse_in_order(state, present, in_view, state.layout.used[::-1])
    return forwards | backwards


def _excuse_in_order(state: State, present: np.ndarray, in_view: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """One pass over the time points. "Last seen" and "returns" go by its order, which may run against time."""
    chains = list(state.spines.values())
    spine_ids = np.array(list(state.spines), int)
    excused = np.zeros_like(present)
    last_seen = np.full(len(chains), SETTLED)
    interrupted = np.zeros(len(chains), bool)  # out of view at some time point since it was last seen
    for k, t in enumerate(order):
        absent = ~present[:, t]
        asked = (last_seen != SETTLED) & in_view[:, t] & absent
        returns = np.asarray(present[:, order[k:]].any(axis=1))
        for source in np.unique(last_seen[asked]).tolist():
            rows = np.flatnonzero(asked & (last_seen == source))
            detections = [chains[row][source] for row in rows]
            reading = state.sight.read(detections, source, t)

            detected = np.array([not d.is_given for d in detections])
            merged = reading.may_remain & returns[rows]
            overlooked = detected & (state.sight.hides(reading, t) | merged)
            goes_on = reading.remains & interrupted[rows]
            has_excuse = overlooked | goes_on

            excusable = rows[has_excuse]
            ruled_out = _is_ruled_out(state, t, spine_ids[excusable], reading.places[has_excuse])
            excused[excusable[~ruled_out], t] = True
        last_seen[asked & ~excused[:, t]] = SETTLED
        last_seen[present[:, t]] = t
        interrupted = absent & (interrupted | ~in_view[:, t])
    return excused


def _is_ruled_out(state: State, t: int, spine_ids: np.ndarray, light_places: np.ndarray) -> np.ndarray:
    """For which absent spines a person has said that there is none: where their light is, or at their own place.

    The two lie apart if the head moves during the absence.
    """
    here = state.candidates[t]
    removed = heads_of(here[id] for id in state.constraints.reject if id in here)
    if not len(removed) or not len(spine_ids):
        return np.zeros(len(spine_ids), bool)
    own_places = np.array([state.place(id, t) for id in spine_ids.tolist()])
    tree = KDTree(removed * DEPTH_WEIGHT)
    from_light, _ = tree.query(light_places * DEPTH_WEIGHT)
    from_own_place, _ = tree.query(own_places * DEPTH_WEIGHT)
    return np.minimum(from_light, from_own_place) <= REMOVED_UM

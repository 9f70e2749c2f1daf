"""Each gain and loss, with the light that speaks for it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from spinetrack.model.detection import Detection
from spinetrack.model.reading import CLEAR_LOG_ODDS
from spinetrack.state.census import census
from spinetrack.state.state import State


class _Evidence(NamedTuple):
    """The light at N gains and losses, relative to a usual head's. NaN where it was not measured."""

    with_spine: np.ndarray
    without_spine: np.ndarray
    log_odds: np.ndarray  # that the spine is not there, on the side where it counts as absent


@lru_cache(maxsize=2)
def events(state: State) -> pd.DataFrame:
    """A row for each gain and loss, in order of spine and time. Do not change it.

    `row` is the spine's in the census, and `column_from` and `column_to` are the census's columns on either side.
    `detection` is the id of the spine's own on the side where it is present.
    """
    counted = census(state)
    changes = counted.events()
    row, interval = np.nonzero(changes["gained"] | changes["lost"])
    is_gain = changes["gained"][row, interval]
    before = counted.last_observed[row, interval]
    after = interval + 1
    present_at = counted.t[np.where(is_gain, after, before)]
    absent_at = counted.t[np.where(is_gain, before, after)]
    detections = [state.spines[id][t] for id, t in zip(counted.spine_ids[row], present_at, strict=True)]
    evidence = _read_evidence(state, detections, present_at, absent_at)
    return pd.DataFrame(
        {
            "spine_id": counted.spine_ids[row],
            "branch_id": counted.branch_ids[row],
            "event": np.where(is_gain, "gain", "loss"),
            "t_from": counted.t[before],
            "t_to": counted.t[after],
            "time_from": counted.times[before],
            "time_to": counted.times[after],
            "light_before": np.where(is_gain, evidence.without_spine, evidence.with_spine),
            "light_after": np.where(is_gain, evidence.with_spine, evidence.without_spine),
            "log_odds": evidence.log_odds,
            "clear": evidence.log_odds >= CLEAR_LOG_ODDS,
            "row": row,
            "column_from": before,
            "column_to": after,
            "detection": np.array([d.id for d in detections], int),
        }
    )


def _read_evidence(
    state: State, detections: list[Detection], present_at: np.ndarray, absent_at: np.ndarray
) -> _Evidence:
    """All events between the same two time points are read together."""
    evidence = _Evidence(*np.full((len(_Evidence._fields), len(detections)), np.nan))
    for t, other in set(zip(present_at.tolist(), absent_at.tolist(), strict=True)):
        rows = np.flatnonzero((present_at == t) & (absent_at == other))
        reading = state.sight.read([detections[row] for row in rows], t, other)
        typical = np.where(reading.measured, state.layout.comparison(t, other).here.typical, np.nan)
        evidence.with_spine[rows] = reading.own / typical
        evidence.without_spine[rows] = reading.found / reading.gain / typical
        evidence.log_odds[rows] = np.where(reading.measured, -reading.log_odds, np.nan)
    return evidence


def clear_events(state: State) -> np.ndarray:
    """For each spine and interval of the census, 1 where it has a clear gain or loss, and else 0.

    NaN throughout while a project of an earlier format has no light.
    """
    listed = events(state)
    spines, time_points = census(state).present.shape
    flags = np.full((spines, time_points - 1), 0.0 if state.layout.has_light else np.nan)
    interval = listed.column_to - 1
    flags[listed.row, interval] += listed.clear
    return flags

"""Each gain and loss, with the light that speaks for it."""

from functools import lru_cache

import numpy as np
import pandas as pd

from spinetrack.model.reading import CLEAR
from spinetrack.state.census import census
from spinetrack.state.state import State


@lru_cache(maxsize=2)
def events(state: State) -> pd.DataFrame:
    """A row for each gain and loss, in order of spine and time. Do not change it.

    `row` is the spine's in the census, and `column_from` and `column_to` are the census's columns on either side.
    `detection` is the id of the spine's own on the side where it is present.
    """
    counted = census(state)
    changes = counted.events()
    row, interval = np.nonzero(changes["gained"] | changes["lost"])
    before, after, gain = counted.last_observed[row, interval], interval + 1, changes["gained"][row, interval]
    present_at, absent_at = counted.t[np.where(gain, after, before)], counted.t[np.where(gain, before, after)]
    detections = [state.spines[id][t] for id, t in zip(counted.spine_ids[row], present_at, strict=True)]

    with_spine, without, log_odds = np.full((3, len(row)), np.nan)
    for t, other in set(zip(present_at.tolist(), absent_at.tolist(), strict=True)):
        rows = np.flatnonzero((present_at == t) & (absent_at == other))
        reading = state.sight.read([detections[k] for k in rows], t, other)
        typical = np.where(reading.measured, state.layout.comparison(t, other).here.typical, np.nan)
        with_spine[rows], without[rows] = reading.own / typical, reading.found / reading.gain / typical
        log_odds[rows] = np.where(reading.measured, -reading.log_odds, np.nan)
    return pd.DataFrame(
        {
            "spine_id": counted.spine_ids[row],
            "branch_id": counted.branch_ids[row],
            "event": np.where(gain, "gain", "loss"),
            "t_from": counted.t[before],
            "t_to": counted.t[after],
            "time_from": counted.times[before],
            "time_to": counted.times[after],
            "light_before": np.where(gain, without, with_spine),
            "light_after": np.where(gain, with_spine, without),
            "log_odds": log_odds,
            "clear": log_odds >= CLEAR,
            "row": row,
            "column_from": before,
            "column_to": after,
            "detection": np.array([d.id for d in detections], int),
        }
    )


def clear_events(state: State) -> np.ndarray:
    """For each spine and interval of the census, 1 where it has a clear gain or loss, and else 0.

    NaN throughout while a project of an earlier format has no light.
    """
    listed, (spines, times) = events(state), census(state).present.shape
    flags = np.full((spines, times - 1), 0.0 if state.layout.has_light else np.nan)
    flags[listed.row, listed.column_to - 1] += listed.clear
    return flags

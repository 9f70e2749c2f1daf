"""One time axis for series that were imaged at slightly different times, or timed in different units."""

from typing import NamedTuple

import numpy as np
import pandas as pd

SLACK = 1 / 8
"""A time may be off by this share of itself, or of its distance to the next in its series if that is more."""


class Clock(NamedTuple):
    """A unit of time, and by series the factor to it. That from frames to days is NaN."""

    unit: str
    factors: pd.Series


def choose_clock(facts: pd.DataFrame) -> Clock:
    """With the unit that most series have."""
    unit = facts.time_unit.value_counts(sort=False).idxmax()
    has_unit = facts.time_unit == unit
    days = facts.days_per_unit.astype(float)
    factors = (days / days[has_unit].iloc[0]).mask(has_unit, 1.0)
    return Clock(unit, pd.Series(factors.to_numpy(), index=facts.series))


def pool_times(series: pd.Series, times: pd.Series) -> pd.Series:
    """For each of the times of several series, the pooled time that it counts for.

    The time that most others are near is taken first, with those. No two times of one series share a pooled one, and
    nor do one before 0 and one after it, since 0 is the stimulus.
    """
    points = pd.DataFrame({"series": series, "time": times}).drop_duplicates().sort_values("time")
    pooled = _gather_times(points.time.to_numpy(), _find_near_times(points))
    by_point = pd.Series(pooled, index=pd.MultiIndex.from_frame(points))
    by_row = by_point.reindex(pd.MultiIndex.from_arrays([series, times]))
    return pd.Series(by_row.to_numpy(), index=times.index)


def _find_near_times(points: pd.DataFrame) -> np.ndarray:
    """(N, N) flags: whether the time of a column may count for that of a row. The points are in order of time."""
    time = points.time.to_numpy()
    by_series = points.groupby("series").time
    since_previous = by_series.diff()
    until_next = -by_series.diff(-1)
    gap = np.fmin(since_previous, until_next).to_numpy()
    slack = np.fmax(np.abs(time), gap) * SLACK
    reach = np.fmin(gap / 2, slack) + 1e-12  # a time is always near itself
    is_within_reach = np.abs(time[:, None] - time) < reach * (1 - 1e-6)  # and never one that is halfway to the next
    before_stimulus = time < 0
    return is_within_reach & (before_stimulus[:, None] == before_stimulus)


def _gather_times(time: np.ndarray, near: np.ndarray) -> np.ndarray:
    """For each of the sorted times, the lower median of those that it is pooled with."""
    pooled = np.full(len(time), np.nan)
    votes = near.sum(axis=1)
    while np.isnan(pooled).any():
        members = np.flatnonzero(near[votes.argmax()] & np.isnan(pooled))
        middle = members[(len(members) - 1) // 2]
        pooled[members] = time[middle]
        votes -= near[:, members].sum(axis=1)
    return pooled

"""One time axis for series that were imaged at slightly different times, or timed in different units."""

import numpy as np
import pandas as pd

SLACK = 1 / 8
"""A time may be off by this share of itself, or of its distance to the next in its series if that is more."""


def common_unit(facts: pd.DataFrame) -> tuple[str, pd.Series]:
    """The unit that most series have, and by series the factor to it. That from frames to days is NaN."""
    unit = facts.time_unit.value_counts(sort=False).idxmax()
    days = facts.days_per_unit.astype(float)
    factors = (days / days[facts.time_unit == unit].iloc[0]).mask(facts.time_unit == unit, 1.0)
    return unit, pd.Series(factors.to_numpy(), facts.series)


def pooled_times(series: pd.Series, times: pd.Series) -> pd.Series:
    """For each of the times of several series, the pooled time that it counts for.

    The time that most others are near is taken first, with those. No two times of one series share a pooled one, and
    nor do one before 0 and one after it, since 0 is the stimulus.
    """
    points = pd.DataFrame({"series": series, "time": times}).drop_duplicates().sort_values("time")
    by_series = points.groupby("series").time
    gap = np.fmin(by_series.diff(), -by_series.diff(-1)).to_numpy()
    time = points.time.to_numpy()
    reach = np.fmin(gap / 2, np.fmax(np.abs(time), gap) * SLACK) + 1e-12
    near = (np.abs(time[:, None] - time) < reach * (1 - 1e-6)) & ((time[:, None] < 0) == (time < 0))
    pooled, votes = np.full(len(time), np.nan), near.sum(axis=1)
    while np.isnan(pooled).any():
        members = np.flatnonzero(near[votes.argmax()] & np.isnan(pooled))
        pooled[members] = time[members[(len(members) - 1) // 2]]
        votes -= near[:, members].sum(axis=1)
    lookup = pd.Series(pooled, pd.MultiIndex.from_frame(points))
    return pd.Series(lookup.reindex(pd.MultiIndex.from_arrays([series, times])).to_numpy(), times.index)

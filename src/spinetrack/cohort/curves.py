"""Survival and size against time: of each animal, of each group, and at the times that are tested."""

import numpy as np
import pandas as pd

from spinetrack.cohort.animals import KEYS, kind_of
from spinetrack.cohort.clock import SLACK, pool_times
from spinetrack.results.sizes import ROLES

SIZES = {role: f"size_change_{role}" for role in ROLES}
"""The name of each role's measure."""
TIME_DECIMALS = 6
"""Times that agree to so many decimals are the same."""
TIME_TOLERANCE = 1e-6
"""A time that is this little past the end of the baseline still belongs to it."""


def pool_survival(dynamics: pd.DataFrame, factors: pd.Series) -> pd.DataFrame:
    """Each animal's, against the time since its series began. A branch weighs as its first spines do.

    `factors` takes each series' times to the cohort's unit.
    """
    by_branch = dynamics.groupby(["series", "branch_id"])
    since_start = dynamics.time_to - by_branch.time_from.transform("first")
    first_spines = by_branch.count_from.transform("first")
    rows = _put_on_one_clock(dynamics.assign(time=since_start, spines=first_spines), factors)
    return _average_over_spines(rows.dropna(subset="survival"), [*KEYS, "time"], "survival")


def pool_sizes(table: pd.DataFrame, factors: pd.Series, baseline_ends: pd.Series) -> pd.DataFrame:
    """Each animal's `mean` change by role and time, from the series' sizes.csv."""
    in_baseline = table.time <= table.series.map(baseline_ends) + TIME_TOLERANCE
    rows = _put_on_one_clock(table.assign(baseline=in_baseline), factors)
    keys = [*KEYS, "role", "time"]
    return _average_over_spines(rows, keys, "mean", saturated=("saturated", "sum"), baseline=("baseline", "any"))


def _put_on_one_clock(rows: pd.DataFrame, factors: pd.Series) -> pd.DataFrame:
    """With the pooled `time`, and the `own_time` in the cohort's unit. Series whose unit does not convert drop out."""
    converted = (rows.time * rows.series.map(factors)).astype(float)
    rows = rows.assign(own_time=converted.round(TIME_DECIMALS)).dropna(subset="own_time")
    return rows.assign(time=pool_times(rows.series, rows.own_time))


def _average_over_spines(rows: pd.DataFrame, keys: list[str], column: str, **more: tuple[str, str]) -> pd.DataFrame:
    """The mean of a column, with each row weighed by its `spines`. `more` holds further aggregations by name."""
    aggregations = {
        "spines": ("spines", "sum"),
        column: ("weighted", "sum"),
        "earliest": ("own_time", "min"),
        "latest": ("own_time", "max"),
        **more,
    }
    table = rows.assign(weighted=rows[column] * rows.spines).groupby(keys).agg(**aggregations)
    table[column] = table[column] / table.spines.where(table.spines > 0)
    return table.reset_index()


def average_over_animals(curves: pd.DataFrame, column: str, *keys: str) -> pd.DataFrame:
    """The mean and standard error of a column over the animals of each group, at each time."""
    counts = {name: (name, "sum") for name in ("spines", "saturated") if name in curves}
    table = curves.groupby(["group", *keys, "time"]).agg(
        animals=(column, "count"),
        **counts,
        mean=(column, "mean"),
        sem=(column, "sem"),
        earliest=("earliest", "min"),
        latest=("latest", "max"),
        values=("values", kind_of),
    )
    return table.reset_index()


def last_shared_time(curves: pd.DataFrame) -> float:
    """The latest of the times at which most animals were seen, or NaN if there is none."""
    animals = curves.drop_duplicates([*KEYS, "time"]).groupby("time").size()
    if animals.empty:
        return np.nan
    return float(animals.index[animals == animals.max()].max())


def nearest_time(curves: pd.DataFrame, wanted: float) -> float:
    """The pooled time that stands for a wanted one, or NaN if none is near."""
    distances = (curves.time - wanted).abs()
    near = distances[distances < SLACK * abs(wanted)]
    return float(curves.time[near.idxmin()]) if len(near) else np.nan


def survival_at(curves: pd.DataFrame, time: float) -> pd.DataFrame:
    """As rows of the table that is tested."""
    rows = curves[curves.time == time]
    return rows[[*KEYS, "values"]].assign(measure="survival", value=rows.survival)


def sizes_within(curves: pd.DataFrame, start: float, end: float) -> pd.DataFrame:
    """The same for each role's mean change in a window of time, without the baseline."""
    by_time = curves.groupby("time")
    inside = (by_time.latest.transform("max") >= start) & (by_time.earliest.transform("min") <= end)
    rows = curves[inside & ~curves.baseline.astype(bool)]
    means = _average_over_spines(rows.assign(own_time=rows.time), ["role", *KEYS, "values"], "mean")
    return means[[*KEYS, "values"]].assign(measure=means.role.map(SIZES), value=means["mean"])

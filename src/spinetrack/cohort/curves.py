"""Survival and size against time: of each animal, of each group, and at the times that are tested."""

import numpy as np
import pandas as pd

from spinetrack.cohort.animals import KEYS, kind_of
from spinetrack.cohort.clock import SLACK, pooled_times
from spinetrack.results.sizes import ROLES

SIZES = {role: f"size_change_{role}" for role in ROLES}
"""The name of each role's measure."""
SPAN = {"earliest": ("own_time", "min"), "latest": ("own_time", "max")}


def survival(dynamics: pd.DataFrame, factors: pd.Series) -> pd.DataFrame:
    """Each animal's, against the time since its series began. A branch weighs as its first spines do."""
    by_branch = dynamics.groupby(["series", "branch_id"])
    rows = dynamics.assign(
        time=dynamics.time_to - by_branch.time_from.transform("first"), spines=by_branch.count_from.transform("first")
    )
    rows = _on_one_clock(rows, factors).dropna(subset="survival")
    return _weighted(rows, [*KEYS, "time"], "survival")


def sizes(table: pd.DataFrame, factors: pd.Series, baseline_ends: pd.Series) -> pd.DataFrame:
    """Each animal's `mean` change by role and time, from the series' sizes.csv."""
    rows = _on_one_clock(table.assign(baseline=table.time <= table.series.map(baseline_ends) + 1e-6), factors)
    sums = {"saturated": ("saturated", "sum"), "baseline": ("baseline", "any")}
    return _weighted(rows, [*KEYS, "role", "time"], "mean", **sums)


def _on_one_clock(rows: pd.DataFrame, factors: pd.Series) -> pd.DataFrame:
    """Without the series whose unit does not convert."""
    rows = rows.assign(own_time=(rows.time * rows.series.map(factors)).astype(float).round(6)).dropna(subset="own_time")
    return rows.assign(time=pooled_times(rows.series, rows.own_time))


def _weighted(rows: pd.DataFrame, keys: list[str], column: str, **more: tuple[str, str]) -> pd.DataFrame:
    """The mean of a column over the rows' `spines`."""
    grouped = rows.assign(total=rows[column] * rows.spines).groupby(keys)
    sums = grouped.agg(spines=("spines", "sum"), **{column: ("total", "sum")}, **SPAN, **more)
    return sums.assign(**{column: sums[column] / sums.spines.where(sums.spines > 0)}).reset_index()


def of_groups(curves: pd.DataFrame, column: str, *keys: str) -> pd.DataFrame:
    """The mean and standard error of a column over the animals of each group, at each time."""
    counts = {name: (name, "sum") for name in ("spines", "saturated") if name in curves}
    spread = {"mean": (column, "mean"), "sem": (column, "sem")}
    span = {"earliest": ("earliest", "min"), "latest": ("latest", "max")}
    grouped = curves.groupby(["group", *keys, "time"])
    return grouped.agg(animals=(column, "count"), **counts, **spread, **span, values=("values", kind_of)).reset_index()


def last_shared(curves: pd.DataFrame) -> float:
    """The latest of the times at which most animals were seen, or NaN if there is none."""
    animals = curves.drop_duplicates([*KEYS, "time"]).groupby("time").size()
    return float(animals.index[animals == animals.max()].max()) if len(animals) else np.nan


def nearest_time(curves: pd.DataFrame, wanted: float) -> float:
    """The pooled time that stands for a wanted one, or NaN if none is near."""
    times = curves.time[(curves.time - wanted).abs() < SLACK * abs(wanted)]
    return float(times[(times - wanted).abs().idxmin()]) if len(times) else np.nan


def survival_at(curves: pd.DataFrame, time: float) -> pd.DataFrame:
    """As rows of the table that is tested."""
    rows = curves[curves.time == time]
    return rows[[*KEYS, "values"]].assign(measure="survival", value=rows.survival)


def sizes_within(curves: pd.DataFrame, window: tuple[float, float]) -> pd.DataFrame:
    """The same for each role's mean change in a window of time, without the baseline."""
    span = curves.groupby("time")
    inside = (span.latest.transform("max") >= window[0]) & (span.earliest.transform("min") <= window[1])
    rows = curves[inside & ~curves.baseline.astype(bool)]
    means = _weighted(rows.assign(own_time=rows.time), ["role", *KEYS, "values"], "mean")
    return means[[*KEYS, "values"]].assign(measure=means.role.map(SIZES), value=means["mean"])

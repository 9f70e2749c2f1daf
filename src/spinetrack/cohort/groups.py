"""Statistics with the animal as the unit: its spines and branches are not independent."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import optimize, stats

from spinetrack.measure.dynamics import COUNTS, clear_turnover, turnover
from spinetrack.model.words import number_of

MEASURES = [
    "density_per_um",
    "turnover_ratio",
    "formation_ratio",
    "elimination_ratio",
    "turnover_per_day",
    "loss_per_day",
    "clear_turnover_ratio",
]
FEWEST_ANIMALS = 3
TEST = "Welch's t-test (scipy.stats.ttest_ind)"
SCHEDULE_RATIO, QUALITY_RATIO = 1.25, {"blur_um": 1.15, "contrast": 1.5}
"""Groups differ if their medians do by this factor."""


def by_animal(dynamics: pd.DataFrame, branches: pd.DataFrame, days_per_unit: pd.Series) -> pd.DataFrame:
    """Counts are summed over an animal's series, branches and intervals before any ratio is taken."""
    dynamics = dynamics.assign(days=(dynamics.time_to - dynamics.time_from) * dynamics.series.map(days_per_unit))
    rows = []
    for (group, animal), seen in branches.groupby(["group", "animal"]):
        events = dynamics[(dynamics.group == group) & (dynamics.animal == animal)]
        counts, changed = events[COUNTS].sum(), events.gained + events.lost
        before = counts.stable + counts.lost or np.nan
        ratios = (
            seen.spines.sum() / seen.length_um.sum(),
            turnover(events),
            counts.gained / before,
            counts.lost / before,
        )
        rates = daily_rate(changed, 2 * events.stable, events.days), daily_rate(events.lost, events.stable, events.days)
        rows.append([group, animal, seen.series.nunique(), *counts, *ratios, *rates, clear_turnover(events)])
    return pd.DataFrame(rows, columns=["group", "animal", "series", *COUNTS, *MEASURES])


def daily_rate(changed: pd.Series, stayed: pd.Series, days: pd.Series) -> float:
    """The rate r that best explains each interval, if a spine stays with the chance exp(−r × days)."""
    k, n, d = (np.asarray(values, float) for values in (changed, stayed, days))
    if np.isnan(d).any() or not n.sum():
        return np.nan
    if not k.sum():
        return 0.0
    # The root of the likelihood's slope lies below the rate at which those that changed would have had no time at all.
    highest = k.sum() / (n @ d)
    return float(optimize.brentq(lambda r: (k * d / np.expm1(r * d)).sum() - n @ d, highest * 1e-9, highest))


def by_group(animals: pd.DataFrame) -> pd.DataFrame:
    long = animals.melt("group", MEASURES, "measure").astype({"value": float})
    return long.groupby(["group", "measure"]).value.agg(animals="count", mean="mean", sd="std", sem="sem").reset_index()


def differences(animals: pd.DataFrame) -> pd.DataFrame:
    """For each two groups and each measure: the second's mean less the first's, its 95% interval, and the test."""
    rows = []
    for first, second in combinations(sorted(set(animals.group)), 2):
        for measure in MEASURES:
            a, b = (animals.loc[animals.group == group, measure].dropna().astype(float) for group in (first, second))
            low = high = p = np.nan
            if min(len(a), len(b)) >= FEWEST_ANIMALS and a.var() + b.var() > 0:
                result = stats.ttest_ind(b, a, equal_var=False)
                (low, high), p = result.confidence_interval(), result.pvalue
            rows.append((first, second, measure, len(a), len(b), b.mean() - a.mean(), low, high, p, TEST))
    names = ["group_a", "group_b", "measure", "animals_a", "animals_b", "difference", "low", "high", "p", "test"]
    return pd.DataFrame(rows, columns=names)


def survival(dynamics: pd.DataFrame) -> pd.DataFrame:
    """Each animal's survival against the time since its series began. A branch weighs as its first spines do."""
    by_branch = dynamics.groupby(["series", "branch_id"])
    rows = dynamics.assign(
        time=(dynamics.time_to - by_branch.time_from.transform("first")).round(6),
        spines=by_branch.count_from.transform("first"),
    ).dropna(subset="survival")
    sums = (
        rows.assign(survival=rows.survival * rows.spines)
        .groupby(["group", "animal", "time"])[["spines", "survival"]]
        .sum()
    )
    return sums.assign(survival=sums.survival / sums.spines.where(sums.spines > 0)).reset_index()


def sizes(table: pd.DataFrame) -> pd.DataFrame:
    """The series' sizes.csv, pooled for each animal and then over the animals of a group."""
    table = table.assign(total=table["mean"] * table.spines)
    animals = table.groupby(["group", "animal", "role", "time"])[["spines", "saturated", "total"]].sum()
    by_time = animals.assign(change=animals.total / animals.spines).groupby(["group", "role", "time"])
    return by_time.agg(
        animals=("change", "size"),
        spines=("spines", "sum"),
        saturated=("saturated", "sum"),
        mean=("change", "mean"),
        sem=("change", "sem"),
    ).reset_index()


def confounds(facts: pd.DataFrame, dynamics: pd.DataFrame, animals: pd.DataFrame) -> Iterator[str]:
    """What besides their treatment could make groups differ. `facts` has a row for each series."""
    counts = animals.groupby("group").size()
    for group, count in counts[counts < FEWEST_ANIMALS].items() if len(counts) > 1 else ():
        yield f"the group {group} has {number_of(count, 'animal')}, too few for a test, which needs {FEWEST_ANIMALS}."
    if len(counts) > 1 and (both := animals.animal[animals.animal.duplicated()]).size:
        yield f"{both.iloc[0]} is in two groups, but the test takes all animals for independent."
    groups = facts.groupby("group")
    scale = dynamics.series.map(facts.set_index("series").days_per_unit).astype(float).fillna(1)
    intervals = ((dynamics.time_to - dynamics.time_from) * scale).groupby(dynamics.group).mean()
    if intervals.max() > SCHEDULE_RATIO * intervals.min():
        yield "the groups were imaged on different schedules. Compare their rates per day, and those with care."
    for what, column in (("settings", "changed"), ("taught models", "model")):
        if len({frozenset(map(str, rows[column])) for _, rows in groups}) > 1:
            yield f"the groups were analysed with different {what}, which shifts turnover. Use the same for all."
    for column, ratio in QUALITY_RATIO.items():
        if (medians := facts[column].astype(float).groupby(facts.group).median()).max() > ratio * medians.min():
            what = "sharpness" if column == "blur_um" else "noise"
            yield f"the groups' images differ in {what}, which shifts turnover. Check random pages of each."

"""Each animal's values. It is the unit of every test, since its spines and branches are not independent."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize

from spinetrack.measure.dynamics import COUNTS
from spinetrack.results.estimate import shares_of
from spinetrack.results.sample import Sample
from spinetrack.state.pages import TALLY

KEYS = ["group", "animal"]
RATIOS = ["density_per_um", "turnover_ratio", "formation_ratio", "elimination_ratio"]
RATES = ["turnover_per_day", "loss_per_day"]
ESTIMATES = {name: f"{name}_estimate" for name in (*RATIOS, *RATES)}
MEASURES = [*RATIOS, *RATES, "clear_turnover_ratio"]

# What a table's column `values` may say.
AUTOMATIC = "automatic"
PARTLY = "partly corrected"
CHECKED = "checked"
ESTIMATED = "estimated"


def tabulate_animals(
    dynamics: pd.DataFrame, branches: pd.DataFrame, pages: pd.DataFrame, facts: pd.DataFrame
) -> pd.DataFrame:
    """animals.csv. Counts are summed over an animal's series, branches and intervals before any ratio is taken.

    `facts` has a row for each series.
    """
    totals = _sum_counts(dynamics, branches)
    intervals = _list_intervals(dynamics, facts)
    table = totals[COUNTS].assign(**_ratios(totals), **_fit_rates(intervals, totals))
    table.insert(0, "series", branches.groupby(KEYS).series.nunique())
    table = table.join(_count_mishaps(facts)).join(_sum_checked(pages))
    table["clear_turnover_ratio"] = _count_clear_events(dynamics) / _count_compared(totals)

    pages_by_animal = dict(iter(pages.groupby(KEYS)))
    samples = [Sample.of(pages_by_animal.get(key, pages.head(0))) for key in totals.index]
    corrections = np.reshape([sample.still_to_correct for sample in samples], (-1, len(TALLY)))
    estimated = totals[list(TALLY)] + corrections
    for name, values in (_ratios(estimated) | _fit_rates(intervals, estimated)).items():
        table[ESTIMATES[name]] = values
    table["random_pages"] = [len(sample.weights) for sample in samples]
    table["values"] = _classify_values(table, facts, samples)
    return table.reset_index()


def _sum_counts(dynamics: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    """By animal. One without any interval has no events."""
    seen = branches.groupby(KEYS)[["spines", "length_um"]].sum()
    events = dynamics.groupby(KEYS)[COUNTS].sum()
    return seen.join(events).fillna(0).astype(dict.fromkeys(COUNTS, int))


def _list_intervals(dynamics: pd.DataFrame, facts: pd.DataFrame) -> pd.DataFrame:
    """A row for each branch and interval. Its `days` are NaN if the series' unit does not convert."""
    days_per_unit = dynamics.series.map(facts.set_index("series").days_per_unit)
    days = (dynamics.time_to - dynamics.time_from) * days_per_unit
    return dynamics[[*KEYS, "stable", "gained", "lost"]].assign(days=days.astype(float))


def _count_mishaps(facts: pd.DataFrame) -> pd.DataFrame:
    counts = facts.assign(warnings=facts.warnings.map(len))
    return counts.groupby(KEYS)[["warnings", "time_points_left_out"]].sum()


def _sum_checked(pages: pd.DataFrame) -> pd.DataFrame:
    return shares_of(pages).groupby([pages.group, pages.animal]).sum()


def _count_clear_events(dynamics: pd.DataFrame) -> pd.Series:
    """By animal. NaN if they are unknown for any of its intervals."""
    sums = dynamics.assign(unknown=dynamics.clear.isna()).groupby(KEYS)[["clear", "unknown"]].sum()
    return sums.clear.mask(sums.unknown > 0)


def _classify_values(table: pd.DataFrame, facts: pd.DataFrame, samples: list[Sample]) -> np.ndarray:
    """For each animal, how far a person has corrected its values."""
    any_checked = table.checked_um > 0
    none_left = np.array([not sample.unchecked for sample in samples], bool)
    corrected = facts.groupby(KEYS).corrected.any().reindex(table.index).to_numpy(bool)
    return np.select([any_checked & none_left, any_checked | corrected], [CHECKED, PARTLY], default=AUTOMATIC)


def are_estimated(animals: pd.DataFrame) -> bool:
    """Whether the estimates are what is tested: every animal has random pages, or has no others left."""
    whole = animals["values"] == CHECKED
    sampled = animals.random_pages > 0
    return bool((sampled | whole).all() and not whole.all())


def kind_of(values: Iterable[str]) -> str:
    """What the values of several animals are, taken together."""
    kinds = set(values)
    return kinds.pop() if len(kinds) == 1 else PARTLY


def list_tested_values(animals: pd.DataFrame) -> pd.DataFrame:
    """A row for each animal and `measure`, with the `value` that is tested, and what kind of `values` those are."""
    estimates = ESTIMATES if are_estimated(animals) else {}
    measure_in = {estimates.get(name, name): name for name in MEASURES}
    long = animals.melt(id_vars=[*KEYS, "values"], value_vars=list(measure_in), var_name="measure")
    long["value"] = long.value.astype(float)
    long["measure"] = long.measure.map(measure_in)
    long["values"] = long["values"].mask(long.measure.isin(estimates), ESTIMATED)
    return long


def _count_compared(totals: pd.DataFrame) -> pd.Series:
    """The counts before and after each interval. NaN in place of 0."""
    return (totals.gained + totals.lost + 2 * totals.stable).replace(0, np.nan)


def _ratios(totals: pd.DataFrame) -> dict[str, pd.Series]:
    before = (totals.stable + totals.lost).replace(0, np.nan)
    return {
        "density_per_um": totals.spines / totals.length_um,
        "turnover_ratio": (totals.gained + totals.lost) / _count_compared(totals),
        "formation_ratio": totals.gained / before,
        "elimination_ratio": totals.lost / before,
    }


def _fit_rates(intervals: pd.DataFrame, totals: pd.DataFrame) -> dict[str, pd.Series]:
    """Each animal's counts are first scaled to its `totals`."""
    rates = pd.DataFrame(np.nan, index=totals.index, columns=RATES)
    has_days = intervals.groupby(KEYS).days.transform("count") > 0
    for key, rows in intervals[has_days].groupby(KEYS):
        if key not in totals.index or totals.loc[key].isna().any():
            continue
        stable = _scale_to_total(rows.stable, totals.loc[key, "stable"], rows.stable)
        gained = _scale_to_total(rows.gained, totals.loc[key, "gained"], rows.stable)
        lost = _scale_to_total(rows.lost, totals.loc[key, "lost"], rows.stable)
        rates.loc[key, "turnover_per_day"] = fit_daily_rate(gained + lost, 2 * stable, rows.days)
        rates.loc[key, "loss_per_day"] = fit_daily_rate(lost, stable, rows.days)
    return dict(rates.items())


def _scale_to_total(counts: pd.Series, total: float, stable: pd.Series) -> pd.Series:
    """If all counts are 0, the total is shared out by the `stable` spines of each interval."""
    shares = counts if counts.any() else stable + 1
    return shares * max(total, 0) / shares.sum()


def fit_daily_rate(changed: ArrayLike, stayed: ArrayLike, days: ArrayLike) -> float:
    """The rate r that best explains each interval, if a spine stays with the chance exp(−r × days)."""
    changes = np.asarray(changed, float)
    stays = np.asarray(stayed, float)
    durations = np.asarray(days, float)
    if np.isnan(durations).any() or not stays.sum():
        return np.nan
    if not changes.sum():
        return 0.0
    days_stayed = stays @ durations

    def slope_of_log_likelihood(rate: float) -> float:
        return (changes * durations / np.expm1(rate * durations)).sum() - days_stayed

    # The root lies below the rate at which those that changed would have had no time at all.
    highest = changes.sum() / days_stayed
    return float(optimize.brentq(slope_of_log_likelihood, highest * 1e-9, highest))

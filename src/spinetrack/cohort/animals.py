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
AUTOMATIC, PARTLY, CHECKED, ESTIMATED = "automatic", "partly corrected", "checked", "estimated"
"""What a table's column `values` may say."""


def by_animal(dynamics: pd.DataFrame, branches: pd.DataFrame, pages: pd.DataFrame, facts: pd.DataFrame) -> pd.DataFrame:
    """animals.csv. Counts are summed over an animal's series, branches and intervals before any ratio is taken.

    `facts` has a row for each series.
    """
    days = (dynamics.time_to - dynamics.time_from) * dynamics.series.map(facts.set_index("series").days_per_unit)
    seen = branches.groupby(KEYS)
    totals = seen[["spines", "length_um"]].sum().join(dynamics.groupby(KEYS)[COUNTS].sum())
    totals = totals.fillna(0).astype(dict.fromkeys(COUNTS, int))
    of_pages = dict(iter(pages.groupby(KEYS)))
    samples = [Sample.of(of_pages.get(key, pages[:0])) for key in totals.index]
    estimated = totals[list(TALLY)] + np.reshape([sample.still_to_correct for sample in samples], (-1, len(TALLY)))
    clear = dynamics.assign(unknown=dynamics.clear.isna()).groupby(KEYS)[["clear", "unknown"]].sum()
    intervals = dynamics[[*KEYS, *COUNTS[:3]]].assign(days=days.astype(float))

    table = totals[COUNTS].assign(**_ratios(totals), **_rates(intervals, totals))
    table.insert(0, "series", seen.series.nunique())
    trust = facts.assign(warnings=facts.warnings.map(len)).groupby(KEYS)
    table = table.join(trust[["warnings", "time_points_left_out"]].sum()).join(_checked(pages))
    table["clear_turnover_ratio"] = clear.clear.mask(clear.unknown > 0) / _compared(totals)
    for name, values in (_ratios(estimated) | _rates(intervals, estimated)).items():
        table[ESTIMATES[name]] = values
    touched = trust.corrected.any().reindex(table.index).to_numpy(bool) | (table.checked_um > 0)
    whole = (table.checked_um > 0) & np.array([not sample.unchecked for sample in samples], bool)
    table["random_pages"] = [len(sample.weights) for sample in samples]
    table["values"] = np.select([whole, touched], [CHECKED, PARTLY], AUTOMATIC)
    return table.reset_index()


def are_estimated(animals: pd.DataFrame) -> bool:
    """Whether the estimates are what is tested: every animal has random pages, or has no others left."""
    whole = animals["values"] == CHECKED
    return bool(((animals.random_pages > 0) | whole).all() and not whole.all())


def kind_of(values: Iterable[str]) -> str:
    """What the values of several animals are, taken together."""
    kinds = set(values)
    return kinds.pop() if len(kinds) == 1 else PARTLY


def tested(animals: pd.DataFrame) -> pd.DataFrame:
    """A row for each animal and `measure`, with the `value` that is tested, and what kind of `values` those are."""
    estimates = ESTIMATES if are_estimated(animals) else {}
    columns = {estimates.get(name, name): name for name in MEASURES}
    long = animals.melt([*KEYS, "values"], list(columns), "measure").astype({"value": float})
    long["measure"] = long.measure.map(columns)
    return long.assign(values=long["values"].mask(long.measure.isin(estimates), ESTIMATED))


def _checked(pages: pd.DataFrame) -> pd.DataFrame:
    return shares_of(pages).groupby([pages.group, pages.animal]).sum()


def _compared(totals: pd.DataFrame) -> pd.Series:
    """The counts before and after each interval."""
    return (totals.gained + totals.lost + 2 * totals.stable).replace(0, np.nan)


def _ratios(totals: pd.DataFrame) -> dict[str, pd.Series]:
    before = (totals.stable + totals.lost).replace(0, np.nan)
    turnover = (totals.gained + totals.lost) / _compared(totals)
    values = totals.spines / totals.length_um, turnover, totals.gained / before, totals.lost / before
    return dict(zip(RATIOS, values, strict=True))


def _rates(intervals: pd.DataFrame, totals: pd.DataFrame) -> dict[str, pd.Series]:
    """Each animal's counts are first scaled to its `totals`."""
    rates = pd.DataFrame(np.nan, totals.index, RATES)
    for key, rows in intervals[intervals.groupby(KEYS).days.transform("count") > 0].groupby(KEYS):
        if key in totals.index and totals.loc[key].notna().all():
            stable, gained, lost = (_scaled(rows[name], totals.loc[key, name], rows.stable) for name in COUNTS[:3])
            rates.loc[key] = daily_rate(gained + lost, 2 * stable, rows.days), daily_rate(lost, stable, rows.days)
    return dict(rates.items())


def _scaled(counts: pd.Series, total: float, stable: pd.Series) -> pd.Series:
    shares = counts if counts.any() else stable + 1
    return shares * max(total, 0) / shares.sum()


def daily_rate(changed: ArrayLike, stayed: ArrayLike, days: ArrayLike) -> float:
    """The rate r that best explains each interval, if a spine stays with the chance exp(−r × days)."""
    k, n, d = (np.asarray(values, float) for values in (changed, stayed, days))
    if np.isnan(d).any() or not n.sum():
        return np.nan
    if not k.sum():
        return 0.0
    # The root of the likelihood's slope lies below the rate at which those that changed would have had no time at all.
    highest = k.sum() / (n @ d)
    return float(optimize.brentq(lambda r: (k * d / np.expm1(r * d)).sum() - n @ d, highest * 1e-9, highest))

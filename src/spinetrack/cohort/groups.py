"""The tests. Each takes a table with a row for each animal and measure, as `animals.tested` gives it."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from spinetrack.cohort.animals import kind_of
from spinetrack.cohort.curves import SIZES

FEWEST_ANIMALS = 3
WELCH = "Welch's t-test (scipy.stats.ttest_ind)"
PAIRED = "the paired t-test (scipy.stats.ttest_1samp of the differences)"
ONE_SAMPLE = "the one-sample t-test (scipy.stats.ttest_1samp)"
OUTCOME = ["difference", "low", "high", "p", "test"]


def by_group(tested: pd.DataFrame) -> pd.DataFrame:
    """groups.csv."""
    grouped = tested.groupby(["group", "measure"])
    table = grouped.value.agg(animals="count", mean="mean", sd="std", sem="sem")
    return table.assign(values=grouped["values"].agg(kind_of)).reset_index()


def differences(tested: pd.DataFrame) -> pd.DataFrame:
    """differences.csv. For each two groups and each measure: the second's mean less the first's, and its test."""
    rows = []
    for first, second in combinations(sorted(set(tested.group)), 2):
        for measure, both in tested[tested.group.isin([first, second])].groupby("measure", sort=False):
            a, b = comparable(*(_values(both[both.group == group]) for group in (first, second)))
            rows.append((first, second, measure, len(a), len(b), *_compare(a, b), kind_of(both["values"])))
    return pd.DataFrame(rows, columns=["group_a", "group_b", "measure", "animals_a", "animals_b", *OUTCOME, "values"])


def size_tests(tested: pd.DataFrame) -> pd.DataFrame:
    """size_tests.csv. The change of tagged spines and of neighbours in each group, against none and the rest."""
    rows = []
    for group, own in tested.groupby("group"):
        rest = _values(own[own.measure == SIZES["rest"]])
        for role in ("tagged", "neighbours"):
            if len(chosen := own[own.measure == SIZES[role]].dropna(subset="value")):
                values, kind = _values(chosen), kind_of(chosen["values"])
                beyond_rest = (values - rest).dropna()
                rows.append((group, role, "no change", len(values), *_against_zero(values, ONE_SAMPLE), kind))
                rows.append((group, role, "the rest", len(beyond_rest), *_against_zero(beyond_rest, PAIRED), kind))
    return pd.DataFrame(rows, columns=["group", "role", "against", "animals", *OUTCOME, "values"])


def comparable(a: pd.Series, b: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Of values by animal: either those of the animals in both groups, or of those in one, whichever are more."""
    shared = a.index.intersection(b.index)
    if len(shared) and len(shared) >= min(len(a), len(b)) - len(shared):
        return a[shared], b[shared]
    return a.drop(shared), b.drop(shared)


def _values(rows: pd.DataFrame) -> pd.Series:
    return pd.Series(rows.value.to_numpy(), rows.animal.to_numpy()).dropna()


def _compare(a: pd.Series, b: pd.Series) -> tuple[Any, ...]:
    """The `OUTCOME`."""
    if len(a) and a.index.equals(b.index):
        return _against_zero(b - a, PAIRED)
    testable = min(len(a), len(b)) >= FEWEST_ANIMALS and (_varies(a) or _varies(b))
    result = stats.ttest_ind(b.to_numpy(), a.to_numpy(), equal_var=False) if testable else None
    return b.mean() - a.mean(), *_interval_and_p(result), WELCH


def _against_zero(values: pd.Series, test: str) -> tuple[Any, ...]:
    testable = len(values) >= FEWEST_ANIMALS and _varies(values)
    return values.mean(), *_interval_and_p(stats.ttest_1samp(values.to_numpy(), 0) if testable else None), test


def _varies(values: pd.Series) -> bool:
    return not np.allclose(values, values.iloc[0], rtol=1e-9, atol=0)


def _interval_and_p(result: Any) -> tuple[float, ...]:
    return (np.nan,) * 3 if result is None else (*result.confidence_interval(), result.pvalue)

"""The tests. Each takes a table with a row for each animal and measure, as `list_tested_values` gives it."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from spinetrack.cohort.animals import kind_of
from spinetrack.cohort.curves import SIZES

FEWEST_ANIMALS = 3
WELCH = "Welch's t-test (scipy.stats.ttest_ind)"
PAIRED = "the paired t-test (scipy.stats.ttest_1samp of the differences)"
ONE_SAMPLE = "the one-sample t-test (scipy.stats.ttest_1samp)"
EQUAL_WITHIN_SHARE = 1e-9
"""Values that differ by no more than this share count as equal."""


class Finding(NamedTuple):
    """What a test says, as columns of a table. Where it cannot be made, the 95% interval and `p` are NaN."""

    difference: float
    low: float
    high: float
    p: float
    test: str


def short_name(test: str) -> str:
    """Without the function that makes it."""
    name, _, _ = test.partition(" (")
    return name


def by_group(tested: pd.DataFrame) -> pd.DataFrame:
    """groups.csv."""
    grouped = tested.groupby(["group", "measure"])
    table = grouped.value.agg(animals="count", mean="mean", sd="std", sem="sem")
    return table.assign(values=grouped["values"].agg(kind_of)).reset_index()


def compare_groups(tested: pd.DataFrame) -> pd.DataFrame:
    """differences.csv. For each two groups and each measure: the second's mean less the first's, and its test."""
    rows = []
    for first, second in combinations(sorted(set(tested.group)), 2):
        of_pair = tested[tested.group.isin([first, second])]
        for measure, both in of_pair.groupby("measure", sort=False):
            all_of_first = _values_by_animal(both[both.group == first])
            all_of_second = _values_by_animal(both[both.group == second])
            a, b = comparable(all_of_first, all_of_second)
            rows.append((first, second, measure, len(a), len(b), *_test_difference(a, b), kind_of(both["values"])))
    columns = ["group_a", "group_b", "measure", "animals_a", "animals_b", *Finding._fields, "values"]
    return pd.DataFrame(rows, columns=columns)


def compare_sizes(tested: pd.DataFrame) -> pd.DataFrame:
    """size_tests.csv. The change of tagged spines and of neighbours in each group, against none and the rest."""
    rows = []
    for group, own in tested.groupby("group"):
        rest = _values_by_animal(own[own.measure == SIZES["rest"]])
        for role in ("tagged", "neighbours"):
            chosen = own[own.measure == SIZES[role]].dropna(subset="value")
            if chosen.empty:
                continue
            changes = _values_by_animal(chosen)
            beyond_rest = (changes - rest).dropna()
            kind = kind_of(chosen["values"])
            rows.append((group, role, "no change", len(changes), *_test_against_zero(changes, ONE_SAMPLE), kind))
            rows.append((group, role, "the rest", len(beyond_rest), *_test_against_zero(beyond_rest, PAIRED), kind))
    return pd.DataFrame(rows, columns=["group", "role", "against", "animals", *Finding._fields, "values"])


def comparable(a: pd.Series, b: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Of values by animal: either those of the animals in both groups, or of those in one, whichever are more."""
    shared = a.index.intersection(b.index)
    unshared_in_smaller = min(len(a), len(b)) - len(shared)
    if len(shared) and len(shared) >= unshared_in_smaller:
        return a[shared], b[shared]
    return a.drop(shared), b.drop(shared)


def _values_by_animal(rows: pd.DataFrame) -> pd.Series:
    return pd.Series(rows.value.to_numpy(), index=rows.animal.to_numpy()).dropna()


def _test_difference(a: pd.Series, b: pd.Series) -> Finding:
    """Of `b` less `a`. The test is paired if they are of the same animals."""
    if len(a) and a.index.equals(b.index):
        return _test_against_zero(b - a, PAIRED)
    testable = min(len(a), len(b)) >= FEWEST_ANIMALS and (_varies(a) or _varies(b))
    result = stats.ttest_ind(b.to_numpy(), a.to_numpy(), equal_var=False) if testable else None
    return _as_finding(b.mean() - a.mean(), result, WELCH)


def _test_against_zero(values: pd.Series, test: str) -> Finding:
    testable = len(values) >= FEWEST_ANIMALS and _varies(values)
    result = stats.ttest_1samp(values.to_numpy(), 0) if testable else None
    return _as_finding(values.mean(), result, test)


def _varies(values: pd.Series) -> bool:
    return not np.allclose(values, values.iloc[0], rtol=EQUAL_WITHIN_SHARE, atol=0)


def _as_finding(difference: float, result: Any, test: str) -> Finding:
    """`result` is scipy's, or None."""
    if result is None:
        return Finding(difference, low=np.nan, high=np.nan, p=np.nan, test=test)
    low, high = result.confidence_interval()
    return Finding(difference, low, high, result.pvalue, test)

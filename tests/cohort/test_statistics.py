"""Group statistics, against closed forms and a peer library."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.weightstats import CompareMeans, DescrStatsW

from spinetrack.cohort import cautions, groups
from spinetrack.cohort.animals import fit_daily_rate
from spinetrack.cohort.clock import pool_times


def as_tested(values, animals=None, measure="turnover_ratio"):
    """Two groups, each with half of the values."""
    half = len(values) // 2
    names = {"group": ["a"] * half + ["b"] * half, "animal": list(animals or map(str, range(2 * half)))}
    return pd.DataFrame(names).assign(measure=measure, value=values, values="automatic")


def test_the_difference_agrees_with_statsmodels():
    values = np.random.default_rng(0).normal(0.1, [0.01] * 5 + [0.04] * 5)
    row, peer = groups.compare_groups(as_tested(values)).iloc[0], CompareMeans.from_data(values[5:], values[:5])
    assert (row.low, row.high) == pytest.approx(peer.tconfint_diff(usevar="unequal"))
    assert row.p == pytest.approx(peer.ttest_ind(usevar="unequal")[1])


def test_the_same_animals_in_both_groups_are_paired_as_by_statsmodels():
    values = np.random.default_rng(0).normal(0.1, 0.03, 10)
    row, peer = groups.compare_groups(as_tested(values, "vwxyzzyxwv")).iloc[0], DescrStatsW(values[:4:-1] - values[:5])
    assert (row.low, row.high, row.p) == pytest.approx((*peer.tconfint_mean(), peer.ttest_mean()[1]))
    assert "paired" in row.test


@pytest.mark.parametrize(
    ("animals", "test", "count", "left_out"), [("abcdeabcdf", "paired", 4, "e and f"), ("abcdeafghi", "Welch", 4, "a")]
)
def test_a_partly_paired_design_counts_no_animal_twice_and_says_who_is_left_out(animals, test, count, left_out):
    table = as_tested(np.random.default_rng(0).random(10), animals)
    row = groups.compare_groups(table).iloc[0]
    assert test in row.test and row.animals_a == row.animals_b == count
    assert f"leaves out {left_out}." in next(cautions.caution_about_design(table))


def test_the_tests_of_size_agree_with_statsmodels():
    tagged, rest = np.random.default_rng(0).normal([[0.4], [0.05]], 0.1, (2, 12))
    table = pd.concat([as_tested(tagged, measure="size_change_tagged"), as_tested(rest, measure="size_change_rest")])
    found = groups.compare_sizes(table).query("group == 'a'").set_index("against")
    for against, values in {"no change": tagged, "the rest": tagged - rest}.items():
        peer = DescrStatsW(values[:6])
        expected = peer.mean, *peer.tconfint_mean(), peer.ttest_mean()[1]
        assert found.loc[against, ["difference", "low", "high", "p"]].tolist() == pytest.approx(expected)


def test_without_a_difference_one_cohort_in_twenty_is_rejected():
    rng = np.random.default_rng(0)
    cohorts = rng.binomial(400, rng.beta(12, 88, (600, 12))) / 400  # animals differ by more than their counts do
    rejected = [groups.compare_groups(as_tested(values)).p[0] < 0.05 for values in cohorts]
    assert np.mean(rejected) == pytest.approx(0.05, abs=0.02)


def test_two_animals_are_too_few():
    table = as_tested([0.1, 0.2, 0.3, 0.5])
    assert groups.compare_groups(table).p.isna().all()
    assert "too few" in next(cautions.caution_about_design(table))


def test_one_daily_rate_comes_out_of_any_schedule():
    days = np.array([1.0, 1, 14])
    stayed = 1000 * np.exp(-0.03 * days)
    assert fit_daily_rate(1000 - stayed, stayed, days) == pytest.approx(0.03)


def test_groups_that_differ_in_more_than_treatment_are_warned_of():
    facts = pd.DataFrame({"series": [1, 2], "group": ["a", "b"], "changed": [{}, {"x": 1}], "model": [None, 0.3]})
    facts = facts.assign(days_per_unit=1.0, blur_um=[0.5, 0.7], contrast=30)
    dynamics, animals = facts.assign(time_from=0, time_to=[1, 14]), as_tested([0.1, 0.2]).assign(random_pages=0)
    said = " ".join([*cautions.caution_about_imaging(facts, dynamics), *cautions.caution_about_quality(facts, animals)])
    assert all(word in said for word in ("schedules", "settings", "models", "sharpness"))
    assert "noise" not in said


@pytest.mark.parametrize(
    ("schedules", "expected"),
    [
        ([[0, 4, 8], [0, 4.2, 7.9], [0, 3.7, 8.1]], [[0, 4, 8]] * 3),
        ([[0, 4, 7], [0, 5, 8]], [[0, 4, 7], [0, 5, 8]]),
        ([[30, 31, 32], [30.2, 31.2, 32.2]], [[30, 31, 32]] * 2),
        ([[-0.1, 10], [0.1, 10]], [[-0.1, 10], [0.1, 10]]),
        ([[0], [0]], [[0], [0]]),
    ],
    ids=["hours late", "other days", "close frames", "either side of the stimulus", "single images"],
)
def test_times_are_pooled_if_they_are_the_same_point_of_the_schedule(schedules, expected):
    series = pd.Series(np.repeat(np.arange(len(schedules)), len(schedules[0])))
    assert pool_times(series, pd.Series(np.ravel(schedules), dtype=float)).tolist() == np.ravel(expected).tolist()

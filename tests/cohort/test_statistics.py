"""Group statistics and spot checks, against closed forms, a peer library, and many simulated draws."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.weightstats import CompareMeans

from spinetrack.cohort import groups
from spinetrack.results.estimate import estimates
from spinetrack.state.pages import TALLY


def animals(values):
    half = len(values) // 2
    return pd.DataFrame(
        {"group": ["a"] * half + ["b"] * half, "animal": range(2 * half), **dict.fromkeys(groups.MEASURES, values)}
    )


def test_the_difference_agrees_with_statsmodels():
    values = np.random.default_rng(0).normal(0.1, [0.01] * 5 + [0.04] * 5)
    row, peer = groups.differences(animals(values)).iloc[0], CompareMeans.from_data(values[5:], values[:5])
    assert (row.low, row.high) == pytest.approx(peer.tconfint_diff(usevar="unequal"))
    assert row.p == pytest.approx(peer.ttest_ind(usevar="unequal")[1])


def test_without_a_difference_one_cohort_in_twenty_is_rejected(monkeypatch):
    monkeypatch.setattr(groups, "MEASURES", ["turnover_ratio"])
    rng = np.random.default_rng(0)
    cohorts = rng.binomial(400, rng.beta(12, 88, (600, 12))) / 400  # animals differ by more than their counts do
    assert np.mean([groups.differences(animals(values)).p[0] < 0.05 for values in cohorts]) == pytest.approx(
        0.05, abs=0.02
    )


def test_two_animals_are_too_few():
    assert groups.differences(animals([0.1, 0.2, 0.3, 0.5])).p.isna().all()


def test_one_daily_rate_comes_out_of_any_schedule():
    days = np.array([1.0, 1, 14])
    stayed = 1000 * np.exp(-0.03 * days)
    assert groups.daily_rate(1000 - stayed, stayed, days) == pytest.approx(0.03)


def test_groups_that_differ_in_more_than_treatment_are_warned_of():
    facts = pd.DataFrame(
        {
            "series": [1, 2],
            "group": ["a", "b"],
            "days_per_unit": 1.0,
            "changed": [{}, {"x": 1}],
            "model": [None, 0.3],
            "blur_um": [0.5, 0.7],
            "contrast": 30,
        }
    )
    dynamics = facts.assign(time_from=0, time_to=[1, 14])
    said = " ".join(groups.confounds(facts, dynamics, animals([0.1, 0.2])))
    assert [word in said for word in ("too few", "schedules", "settings", "models", "sharpness", "noise")] == [
        True
    ] * 5 + [False]


def cohort_of_pages(rng, count=60):
    """The automatic and the true counts of each page. Missed spines make false events, and some real ones are lost."""
    stable, gained, lost = rng.poisson([70, 8, 8], (count, 3)).T
    true = np.column_stack([stable, gained, lost, stable + gained + 15, np.full(count, 180)])
    missed, overlooked = rng.poisson(rng.gamma(2, [1.0, 0.4], (count, 2))).T
    return true + np.outer(missed, [-2, 1, 1, -1, 0]) + np.outer(overlooked, [1, -1, 0, 1, 0]), true


def spot_checked(automatic, true, sampled, chosen=()):
    table = pd.DataFrame(automatic, columns=TALLY).assign(page=1, checked="no", series=np.arange(len(true)) % 3)
    table["clear"] = 0
    table[[f"{name}_before" for name in TALLY]] = automatic
    for rows, how in ((sampled, "random"), (list(chosen), "chosen")):
        table.loc[rows, list(TALLY)], table.loc[rows, "checked"] = true[rows], how
    return estimates(table).set_index("measure")


def test_the_interval_covers_the_fully_checked_value_though_the_worst_pages_were_chosen():
    rng, covered = np.random.default_rng(0), []
    for _ in range(250):
        automatic, true = cohort_of_pages(rng)
        worst, rest = np.split(np.argsort(true[:, 1] - automatic[:, 1]), [5])
        found = spot_checked(automatic, true, rng.choice(rest, 15, replace=False), worst)
        whole = spot_checked(automatic, true, [], range(60)).estimate
        covered.append((found.low <= whole) & (whole <= found.high))
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 4, abs=0.04)


def test_the_interval_narrows_to_nothing_and_chosen_pages_give_none():
    automatic, true = cohort_of_pages(np.random.default_rng(1))
    widths = [np.ptp(spot_checked(automatic, true, list(range(n))).iloc[0][["low", "high"]]) for n in (6, 30, 60)]
    assert widths[0] > 2 * widths[1] > widths[2] == 0
    assert spot_checked(automatic, true, [], range(30)).estimate.isna().all()

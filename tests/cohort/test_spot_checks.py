"""Spot checks, against many simulated draws and against what a run without the corrections gives."""

import numpy as np
import pandas as pd
import pytest

import spinetrack
from spinetrack.cohort.sampling import draw_next_series
from spinetrack.results.estimate import estimates
from spinetrack.results.sample import BEFORE, Sample
from spinetrack.state.pages import TALLY
from spinetrack.state.sampling import draw_weighted_index
from tests.helpers import head_at, toy_images

LONG = " ".join("oo.ooo.o.oooo.oo.o.ooo.oo.oo")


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


def test_no_interval_without_enough_pages_corrections_or_series():
    automatic, true = cohort_of_pages(np.random.default_rng(1))
    for found, why in (
        (spot_checked(automatic, true, list(range(5))), "6 random pages"),
        (spot_checked(automatic, automatic, list(range(50))), "with corrections"),
        (spot_checked(automatic, true, list(range(0, 60, 3))), "some of the series"),
    ):
        assert found.low.isna().all() and found.estimate.notna().all() and why in found.withheld.iloc[0]


@pytest.mark.parametrize("usual_mistakes", [False, True])
def test_an_interval_that_is_given_covers_though_a_few_pages_hold_most_mistakes(usual_mistakes):
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        automatic, true = cohort_of_pages(rng, 100)
        missed = rng.poisson(6, 100) * (rng.random(100) < 0.08)
        automatic = (automatic if usual_mistakes else true) + np.outer(missed, [-2, 1, 1, -1, 0])
        found = spot_checked(automatic, true, rng.choice(100, 40, replace=False)).loc["gained"]
        if not found.withheld:
            covered.append(found.low <= true[:, 1].sum() <= found.high)
    assert len(covered) > 80
    assert np.mean(covered) >= 0.92


@pytest.mark.parametrize("count", [1, 4, 10])
def test_pages_that_are_drawn_by_their_expected_mistakes_give_the_right_total_on_average(count):
    """The mistakes are far from those expected: the pages that are drawn least have most."""
    expected, mistakes = np.linspace(1, 5, 16), np.linspace(6, 2, 16)
    pages = pd.DataFrame(0.0, range(16), [*TALLY, *BEFORE]).assign(page=1, expected_mistakes=expected, gained=mistakes)
    totals = []
    for seed in range(600):
        sampled = np.zeros(16, bool)
        for _ in range(count):
            sampled[draw_weighted_index(expected * ~sampled, seed)] = True
        sample = Sample.of(pages.assign(checked=np.where(sampled, "random", "no")))
        totals.append(mistakes[sampled].sum() + sample.still_to_correct[1])
    assert np.mean(totals) == pytest.approx(mistakes.sum(), rel=0.08)


def test_draws_are_even_over_animals_and_in_proportion_within_one():
    pages = pd.DataFrame({"series": list("aaabbc"), "animal": list("111112"), "expected_mistakes": [1, 1, 1, 3, 3, 9]})
    pages = pages.assign(group="g", page=1, checked="no")
    shares = pd.Series([draw_next_series(pages, seed) for seed in range(900)]).value_counts(normalize=True)
    assert shares.to_dict() == pytest.approx({"a": 1 / 6, "b": 1 / 3, "c": 1 / 2}, abs=0.05)
    pages.loc[0, "checked"] = "random"
    assert {draw_next_series(pages, seed) for seed in range(20)} == {"c"}


def analysed(*rows, given=False, **settings):
    images, labels = toy_images(*rows)
    series = spinetrack.read(images, (0.12, 0.12), "TYX")
    return spinetrack.analyze(series, spinetrack.Settings(**settings), labels=labels if given else None)


def corrections(project):
    pages = project.pages.query("checked == 'random'")
    return (pages[list(TALLY)].to_numpy() - pages[BEFORE].to_numpy())[:, :4].sum(axis=0).tolist()


def ids_on(project, page, t):
    start, end = project.pages.set_index("page").loc[page, ["start_um", "end_um"]]
    spines = project.spines
    return spines.spine_id[(spines.t == t) & spines.position_um.between(start + 2, end - 2)].tolist()


@pytest.mark.parametrize(
    ("bad", "good"),
    [
        ({"tracking": {"threshold": 0.98}}, {"tracking": {"threshold": 0.35}}),
        ({"detection": {"max_spine_length": 0.5}}, {"detection": {"max_spine_length": 3.5}}),
    ],
    ids=["tracking again", "detecting again"],
)
def test_what_a_better_run_mends_by_itself_is_no_correction_any_more(bad, good, tmp_path):
    project = analysed(LONG, LONG, **bad)
    assert project.spines.empty
    page = project.pages.set_index("page").loc[number := project.random_page()]
    first = project.backbones.x_um.iloc[0]
    places = [
        k
        for k, mark in enumerate(LONG.split())
        if mark == "o" and page.start_um <= abs(head_at(k)[1] - first) < page.end_um
    ]
    for place in places:
        project.add(1, head_at(place), spine_id=project.add(0, head_at(place)))
    project.check_page(number)
    assert corrections(project) == [len(places), 0, 0, 2 * len(places)]
    project.run(project.settings.updated(**good))
    assert corrections(project) == [0, 0, 0, 0]
    project = spinetrack.load(project.save(tmp_path / "saved"))
    project.run(project.settings.updated(tracking={"max_gap": 1}))
    assert corrections(project) == [0, 0, 0, 0]


@pytest.mark.parametrize("given", [False, True], ids=["detected", "given"])
def test_a_correction_outlasts_runs_and_one_from_before_the_draw_never_counts(given):
    project = analysed(LONG, LONG, LONG, given=given)
    earlier, later = ids_on(project, page := project.random_page(), 1)[:2]
    project.undo()
    project.remove((1, earlier))
    seeds = iter(range(50))
    while project.random_page(next(seeds)) != page:
        project.undo()
    project.remove((2, later))
    project.check_page(page)
    assert corrections(project) == [-1, 0, 1, -1]
    project.run(project.settings.updated(tracking={"max_distance": 2.4}))
    assert corrections(project) == [-1, 0, 1, -1]
    project.set_used(2, False)
    assert corrections(project) == [0, 0, 0, 0]


def test_a_random_page_that_is_cut_short_counts_as_chosen():
    project = analysed(LONG, LONG, given=True)
    for _ in range(3):
        project.check_page(project.random_page())
    project.set_stretch(1, [head_at(4), head_at(23)])
    assert project.pages.query("page > 0").checked.tolist() == ["chosen", "random", "chosen"]

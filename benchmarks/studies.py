"""Whole studies and their spot checks. They are put together from pages that were analysed, and reviewed once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

import spinetrack
from benchmarks.common import Rows, state_of, table
from benchmarks.proofreading import invivo_reviewed, reviewed
from benchmarks.reviewer import Reviewer
from spinetrack.cohort import animals, cautions, groups
from spinetrack.cohort.folder import measure_image_quality
from spinetrack.cohort.sampling import draw_next_series
from spinetrack.results import estimate, tables
from spinetrack.results.sample import BEFORE
from spinetrack.simulate import SAMPLE_3D, Tissue, simulate
from spinetrack.state.pages import TALLY
from spinetrack.state.sampling import draw_weighted_index
from spinetrack.state.state import State

SEEDS = range(300, 310)
RATES = 0.05, 0.2
MICROSCOPES = {"good": SAMPLE_3D, "poor": replace(SAMPLE_3D, photons=SAMPLE_3D.photons / 6)}
ANIMALS, SERIES, PAGES = 6, 3, 8
"""In each group, of each animal, and of each series."""
STUDIES, FOR_POWER, DRAWS = 1000, 300, 1000
TRUE = [f"{name}_true" for name in TALLY]


def _before_and_after(states: list[State]) -> pd.DataFrame:
    """The pages as they are before any check, with their `TRUE` counts after it."""
    before, after = (tables.pages(state).set_index("page") for state in (states[0], states[-1]))
    after = after[after.checked != "no"]
    before = before.reindex(after.index).assign(**measure_image_quality(states[0]))
    before[BEFORE], before[TRUE] = before[list(TALLY)], after[list(TALLY)]
    return before.dropna(subset="stable").reset_index()


@cache
def _pool(quality: str, rate: float) -> pd.DataFrame:
    """Each quality images the same tissue."""
    series = []
    for seed in SEEDS:
        truth = simulate(5, seed=seed, tissue=Tissue(turnover=rate), microscope=MICROSCOPES[quality])
        state = state_of(spinetrack.analyze(truth.series))
        series.append(_before_and_after(reviewed(Reviewer(state, truth.spines, lambda _, at: np.ones(len(at), bool)))))
    return pd.concat(series, ignore_index=True)


@cache
def _both_rates(quality: str) -> pd.DataFrame:
    return pd.concat([_pool(quality, rate).assign(fast=rate == RATES[1]) for rate in RATES], ignore_index=True)


def _pages(rng: np.random.Generator, quality: str, fast: np.ndarray) -> pd.DataFrame:
    """A page for each flag, which says whether it has the higher rate."""
    pool = _both_rates(quality)
    slow_rows, fast_rows = (rng.choice(np.flatnonzero(pool.fast == flag), len(fast)) for flag in (False, True))
    return pool.iloc[np.where(fast, fast_rows, slow_rows)].reset_index(drop=True)


def _spot_checked(pages: pd.DataFrame, count: int, seed: int, among: Sequence[int] = ()) -> pd.DataFrame:
    """After so many pages were drawn as the sheet does: across the cohort, or in turn `among` some series."""
    pages, series, expected = pages.copy(), pages.series.to_numpy(), pages.expected_mistakes.to_numpy()
    sampled = np.zeros(len(pages), bool)
    for k in range(count):
        one = among[k % len(among)] if among else draw_next_series(pages, seed)
        sampled[draw_weighted_index(expected * (series == one) * ~sampled, seed, int(one))] = True
        pages["checked"] = np.where(sampled, "random", "no")
    pages[list(TALLY)] = np.where(sampled[:, None], pages[TRUE], pages[list(TALLY)])
    return pages.assign(drawn_from="series" if among else "animal")


@dataclass(frozen=True)
class Group:
    """`pages` of each animal are checked. `fast` is the mean share of its pages that have the higher rate."""

    quality: str = "good"
    pages: int = 0
    fast: float = 0.5


def _group(rng: np.random.Generator, name: str, group: Group, own: np.ndarray, paired: bool) -> pd.DataFrame:
    """`own` is how far each animal's share of fast pages lies from the group's."""
    number = np.arange(ANIMALS * SERIES * PAGES)
    animal = number // (SERIES * PAGES)
    pages = _pages(rng, group.quality, rng.random(len(number)) < group.fast + own[animal])
    first = 100 * (name == "b")
    pages = pages.assign(group=name, animal=animal + first * (not paired), series=number // PAGES + first)
    return _spot_checked(pages, group.pages * ANIMALS, int(rng.integers(2**31)))


def _study(rng: np.random.Generator, a: Group, b: Group, paired: bool) -> tuple[bool, bool]:
    """Whether the test of the turnover ratio rejects, and whether a warning speaks against it."""
    own = rng.normal(0, 0.15, (2, ANIMALS))
    pages = pd.concat([_group(rng, "a", a, own[0], paired), _group(rng, "b", b, own[int(not paired)], paired)])
    pages = pages.reset_index(drop=True)
    facts = pages.groupby(["series", *animals.KEYS], as_index=False)[["blur_um", "contrast"]].median()
    facts = facts.assign(days_per_unit=np.nan, warnings="", time_points_left_out=0, corrected=False)
    by_animal = animals.tabulate_animals(
        pages.assign(time_from=0, time_to=1, reappeared=0, unobservable=0), pages, pages, facts
    )
    tested = animals.list_tested_values(by_animal)
    said = [*cautions.caution_about_checking(by_animal), *cautions.caution_about_quality(facts, by_animal)]
    rejects = groups.compare_groups(tested[tested.measure == "turnover_ratio"]).p[0] < 0.05
    return rejects, any("estimates allow for" not in warning for warning in said)


def _shares(count: int, a: Group, b: Group, paired: bool = False) -> np.ndarray:
    rng = np.random.default_rng(0)
    return np.mean([_study(rng, a, b, paired) for _ in range(count)], axis=0)


@table
def false_discoveries() -> Rows:
    designs = [
        *(("good", a, b, False) for a, b in ((0, 0), (1, 1), (3, 3), (1, 8), (0, 8))),
        *(("poor", a, b, False) for a, b in ((0, 0), (1, 1), (3, 3), (8, 1))),
        ("good", 2, 2, True),
    ]
    for quality, a, b, paired in designs:
        rejects, warns = _shares(STUDIES, Group("good", a), Group(quality, b), paired)
        yield {
            "animals of B": "those of A" if paired else "others",
            "images of B": quality,
            "pages of each animal: A, B": f"{a}, {b}",
            "rejects": float(rejects),
            "warns against the test": float(warns),
        }


@table
def power() -> Rows:
    for images, (a, b) in {"good": ("good", "good"), "poor": ("poor", "poor"), "poor in B": ("good", "poor")}.items():
        row: dict[str, object] = {"images": images}
        for pages in (0, 1, 2, 4, 8):
            row[f"{pages} of {SERIES * PAGES}"] = float(
                _shares(FOR_POWER, Group(a, pages, 0.35), Group(b, pages, 0.65))[0]
            )
        yield row


def _ten_series(rng: np.random.Generator, kind: str) -> pd.DataFrame:
    """Each is an animal with ten pages."""
    if kind == "`invivo`":
        pages = _invivo_pages().sample(100, replace=True, random_state=rng).reset_index(drop=True)
    else:
        halves = [_pages(rng, quality, rng.random(50) < 0.5) for quality in MICROSCOPES]
        pages = pd.concat(halves, ignore_index=True)
    series = rng.permutation(10).repeat(10)
    pages = pages.assign(series=series, animal=series, group="a")
    if "8%" in kind:  # false gains and losses that no doubt points to
        missed = rng.poisson(6, 100) * (rng.random(100) < 0.08)
        ordinary = pages[TRUE if kind.startswith("all") else BEFORE].to_numpy()
        pages[BEFORE] = pages[list(TALLY)] = ordinary - np.outer(missed, estimate.ONE_MISTAKE)
    return pages


@cache
def _invivo_pages() -> pd.DataFrame:
    return _before_and_after(invivo_reviewed()[0])


def _intervals(kind: str, count: int, how: str) -> dict[str, object]:
    rng, given, covered, widths = np.random.default_rng(0), [], [], []
    for seed in range(DRAWS):
        pages = _ten_series(rng, kind)
        wanted = estimate.estimates(pages.assign(**dict(zip(TALLY, pages[TRUE].to_numpy().T, strict=True)))).now
        pages = pages.assign(expected_mistakes=1.0) if how == "all pages alike" else pages
        found = estimate.estimates(_spot_checked(pages, count, seed, range(3) if how == "in three series" else ()))
        given.append(not found.withheld[0])
        if given[-1]:
            covered.append((found.low <= wanted) & (wanted <= found.high))
            widths.append(found.high[0] - found.low[0])
    row = {"pages": kind, "checked": count, "drawn": how, "withheld": 1 - float(np.mean(given))}
    if widths:
        row["width for turnover"] = f"{np.median(widths):.4f}"
        row |= zip(("covered: turnover", "gains", "losses", "density"), np.mean(covered, axis=0).tolist(), strict=True)
    return row


@table
def spot_checks() -> Rows:
    across = "across the cohort"
    for kind, count, how in (
        *(("simulated", count, across) for count in (10, 20, 40)),
        ("simulated", 20, "all pages alike"),
        ("`invivo`", 20, across),
        ("`invivo`", 20, "all pages alike"),
        ("simulated", 21, "in three series"),
        *(("all mistakes on 8%", count, across) for count in (10, 20, 40)),
        *(("the usual ones, and more on 8%", count, across) for count in (10, 20, 40)),
    ):
        yield _intervals(kind, count, how)

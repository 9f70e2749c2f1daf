"""The pages that chance chose, and how many unchecked ones each stands for.

Pages that a person chose are known, and say nothing of the others.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from spinetrack.state.pages import TALLY

BEFORE = [f"{name}_before" for name in TALLY]
"""The columns of pages.csv that hold a random page's counts without its corrections."""
LARGEST_EXPONENT = 100
"""Keeps an exponential from overflowing."""


@dataclass(frozen=True)
class Sample:
    """
    Attributes:
        corrections: a row for each random page, with what checking it changed in each of `TALLY`.
        expected: for each, the mistakes that were expected on it.
        weights: for each, the number of unchecked pages like itself that it stands for.
        unchecked: the mistakes that are expected on all unchecked pages.
        unreached: the part of those that is in series from which no page could have been drawn.
    """

    corrections: np.ndarray
    expected: np.ndarray
    weights: np.ndarray
    unchecked: float
    unreached: float

    @classmethod
    def of(cls, pages: pd.DataFrame) -> "Sample":
        """`pages` is pages.csv, or several with the columns `series` and, if they were drawn by animal, `animal`."""
        sampled = is_random(pages)
        unchecked = is_unchecked(pages)
        strata = _strata(pages, sampled)
        expected = _expected_mistakes(pages)
        weights = np.zeros(len(pages))
        for stratum in np.unique(strata[sampled]):
            inside = strata == stratum
            weights[inside & sampled] = _weigh(expected[inside & sampled], expected[inside & unchecked])
        unreached = expected[unchecked & ~np.isin(strata, strata[sampled])].sum()
        weights[sampled] += unreached / (expected[sampled].sum() or 1)  # they are taken to be like the others
        changes = [
            pages[now].to_numpy(float) - pages[was].to_numpy(float) for now, was in zip(TALLY, BEFORE, strict=True)
        ]
        return cls(
            corrections=np.transpose(changes)[sampled],
            expected=expected[sampled],
            weights=weights[sampled],
            unchecked=expected[unchecked].sum(),
            unreached=unreached,
        )

    @property
    def still_to_correct(self) -> np.ndarray:
        """What checking all other pages would add to each of `TALLY`. NaN if there are some, and no random one."""
        if self.unchecked and not len(self.weights):
            return np.full(len(TALLY), np.nan)
        return self.weights @ self.corrections


def is_random(pages: pd.DataFrame) -> np.ndarray:
    """Which rows of pages.csv are checked pages that chance chose."""
    return pages.checked.to_numpy(object) == "random"


def is_unchecked(pages: pd.DataFrame) -> np.ndarray:
    """Which rows of pages.csv are still to be checked. That of the spines on no branch is no page."""
    is_page = pages.page.to_numpy() > 0
    return is_page & (pages.checked.to_numpy(object) == "no")


def _expected_mistakes(pages: pd.DataFrame) -> np.ndarray:
    """If an earlier release has drawn any of the pages, all count alike, as they did for it."""
    if "expected_mistakes" in pages:
        expected = np.asarray(pages.expected_mistakes, float)
        if not np.isnan(expected).any():
            return expected
    return np.ones(len(pages))


def _strata(pages: pd.DataFrame, sampled: np.ndarray) -> np.ndarray:
    """For each page, a number that it shares with all those that it was drawn among."""
    if "series" not in pages:
        return np.zeros(len(pages), int)
    series = pd.factorize(pages.series)[0]
    if not {"animal", "drawn_from"} <= set(pages):
        return series
    drawn_within_series = sampled & (pages.drawn_from.to_numpy(object) != "animal")
    is_own_stratum = np.isin(series, series[drawn_within_series])
    animal = -1 - pd.factorize(pages.animal)[0]  # negative, so that none has the number of a series
    return np.where(is_own_stratum, series, animal)


def _weigh(sampled: np.ndarray, unchecked: np.ndarray) -> np.ndarray:
    """The weights of a stratum's random pages, from the mistakes expected on them and on its unchecked ones.

    Drawn one by one in proportion to m, a page is in the sample with a chance near 1 − exp(−m τ) (Rosén 1972). It
    stands for the odds against that, scaled so that together they stand for all the mistakes that are expected.
    """
    if not len(unchecked):
        return np.zeros(len(sampled))
    everything = np.r_[sampled, unchecked]

    def excess_of_undrawn(tau: float) -> float:
        return np.exp(-everything * tau).sum() - len(unchecked)

    largest_tau = np.log(len(everything) + 1) / everything.min()  # leaves less than one page undrawn
    tau = brentq(excess_of_undrawn, 0, largest_tau)
    odds = 1 / np.expm1(np.minimum(sampled * tau, LARGEST_EXPONENT))
    return odds * unchecked.sum() / (odds @ sampled)

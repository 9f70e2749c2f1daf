"""The pages that chance chose, and how many unchecked ones each stands for.

Pages that a person chose are known, and say nothing of the others.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from spinetrack.state.pages import TALLY

BEFORE = [f"{name}_before" for name in TALLY]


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
        how = pages.checked.to_numpy(object)
        sampled, unchecked = how == "random", (how == "no") & (pages.page.to_numpy() > 0)
        strata, expected = _strata(pages, sampled), _expected(pages)
        weights = np.zeros(len(pages))
        for stratum in np.unique(strata[sampled]):
            own, others = sampled & (strata == stratum), unchecked & (strata == stratum)
            weights[own] = _weights(expected[own], expected[others])
        unreached = expected[unchecked & ~np.isin(strata, strata[sampled])].sum()
        weights[sampled] += unreached / (expected[sampled].sum() or 1)  # they are taken to be like the others
        changes = [
            pages[now].to_numpy(float) - pages[was].to_numpy(float) for now, was in zip(TALLY, BEFORE, strict=True)
        ]
        return cls(
            np.transpose(changes)[sampled], expected[sampled], weights[sampled], expected[unchecked].sum(), unreached
        )

    @property
    def still_to_correct(self) -> np.ndarray:
        """What checking all other pages would add to each of `TALLY`. NaN if there are some, and no random one."""
        return self.weights @ self.corrections + (np.nan if self.unchecked and not len(self.weights) else 0)


def _expected(pages: pd.DataFrame) -> np.ndarray:
    """If an earlier release has drawn any of the pages, all count alike, as they did for it."""
    expected = np.asarray(pages.get("expected_mistakes", np.nan), float)
    return np.ones(len(pages)) if np.isnan(expected).any() or not expected.ndim else expected


def _strata(pages: pd.DataFrame, sampled: np.ndarray) -> np.ndarray:
    """For each page, a number that it shares with all those that it was drawn among."""
    if "series" not in pages:
        return np.zeros(len(pages), int)
    series = pd.factorize(pages.series)[0]
    if not {"animal", "drawn_from"} <= set(pages):
        return series
    on_its_own = series[sampled & (pages.drawn_from.to_numpy(object) != "animal")]
    return np.where(np.isin(series, on_its_own), series, -1 - pd.factorize(pages.animal)[0])


def _weights(sampled: np.ndarray, unchecked: np.ndarray) -> np.ndarray:
    """From the mistakes expected on the pages of a stratum.

    Drawn one by one in proportion to m, a page is in the sample with a chance near 1 − exp(−m τ) (Rosén 1972). It
    stands for the odds against that, scaled so that together they stand for all the mistakes that are expected.
    """
    if not len(unchecked):
        return np.zeros(len(sampled))
    everything = np.r_[sampled, unchecked]
    longest = np.log(len(everything) + 1) / everything.min()
    tau = brentq(lambda tau: np.exp(-everything * tau).sum() - len(unchecked), 0, longest)
    odds = 1 / np.expm1(np.minimum(sampled * tau, 100))
    return odds * unchecked.sum() / (odds @ sampled)

"""What checking every page would give, estimated from the pages that chance chose.

This is the difference estimator of survey sampling: the totals as they stand, plus the corrections of the random
pages, each times the number of unchecked pages that it stands for.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from spinetrack.measure.dynamics import clear_turnover
from spinetrack.model.words import number_of
from spinetrack.results.sample import Sample
from spinetrack.state.pages import TALLY


class Measure(NamedTuple):
    """A weighted sum of counts, or the ratio of two. Each array has a weight for each column of `TALLY`."""

    numerator: np.ndarray
    denominator: np.ndarray | None = None

    def value(self, totals: np.ndarray) -> float:
        return float(self.numerator @ totals) / self._divisor(totals)

    def gradient(self, totals: np.ndarray) -> np.ndarray:
        """How much the value changes for one more of each count."""
        if self.denominator is None:
            return self.numerator
        return (self.numerator - self.value(totals) * self.denominator) / self._divisor(totals)

    def _divisor(self, totals: np.ndarray) -> float:
        if self.denominator is None:
            return 1.0
        return float(np.dot(self.denominator, totals)) or np.nan


def _count(name: str) -> np.ndarray:
    """The weights that pick one column of `TALLY`. They add up as the counts themselves do."""
    return np.array([column == name for column in TALLY], int)


STABLE = _count("stable")
GAINED = _count("gained")
LOST = _count("lost")
SPINES = _count("spines")
LENGTH = _count("length_um")

MEASURES = {
    "turnover_ratio": Measure(GAINED + LOST, denominator=2 * STABLE + GAINED + LOST),
    "gained": Measure(GAINED),
    "lost": Measure(LOST),
    "density_per_um": Measure(SPINES, denominator=LENGTH),
}
ONE_MISTAKE = SPINES + 2 * STABLE - GAINED - LOST
"""What mending one missed spine does to a page's counts: a loss and a gain become two stable intervals."""
CONFIDENCE_LEVEL = 0.95
FEWEST_PAGES_FOR_ESTIMATE = 2
FEWEST_PAGES = 6
"""An interval needs so many random pages."""
FEWEST_CORRECTED = 4
"""It also needs so many with corrections. Pages without any, however many, do not show how bad the rare page is that
has some."""


def estimates(pages: pd.DataFrame) -> pd.DataFrame:
    """A row for each measure: its value `now`, and the `estimate` with its interval from `low` to `high`.

    `pages` is as for `Sample.of`. Without two random pages there is no estimate, unless all are checked. `withheld`
    says why there is no interval. `now_clear` is the turnover of the clear events alone.
    """
    sample = Sample.of(pages)
    can_estimate = len(sample.weights) >= FEWEST_PAGES_FOR_ESTIMATE or not sample.unchecked
    totals_now = pages[list(TALLY)].to_numpy(float).sum(axis=0)
    totals_if_checked = totals_now + (sample.still_to_correct if can_estimate else np.nan)
    withheld = _reason_to_withhold(sample)
    rows = []
    for name, measure in MEASURES.items():
        value = measure.value(totals_if_checked)
        half_width = np.nan if withheld else _half_width(sample, measure.gradient(totals_if_checked))
        estimate, low, high = np.maximum([value, value - half_width, value + half_width], 0)
        rows.append((name, measure.value(totals_now), estimate, low, high))
    table = pd.DataFrame(rows, columns=["measure", "now", "estimate", "low", "high"])
    now_clear = np.where(table.measure == "turnover_ratio", clear_turnover(pages), np.nan)
    return table.assign(now_clear=now_clear, withheld=withheld)


def _reason_to_withhold(sample: Sample) -> str:
    """Why the sample cannot bear an interval, or nothing if it can."""
    if not sample.unchecked:
        return ""
    if len(sample.weights) < FEWEST_PAGES:
        return f"it needs {FEWEST_PAGES} random pages"
    if sample.unreached:
        return "no random page stands for some of the series"
    corrections_of_spines = np.delete(sample.corrections, TALLY.index("length_um"), axis=1)
    if corrections_of_spines.any(axis=1).sum() < FEWEST_CORRECTED:
        return f"it needs {FEWEST_CORRECTED} random pages with corrections"
    return ""


def _half_width(sample: Sample, gradient: np.ndarray) -> float:
    """Of the interval of a measure that has this `gradient`.

    A page's correction is taken to scatter with a variance in proportion to its expected mistakes.
    Mistakes cluster, so a sample tends to miss the worst pages. Its own worst therefore counts twice.
    """
    if not sample.unchecked:
        return 0.0
    expected = sample.expected
    effects = sample.corrections @ gradient
    residuals = effects - expected * effects.sum() / expected.sum()
    squares = residuals**2 / expected
    square_of_one_mistake = (ONE_MISTAKE @ gradient) ** 2 / expected.mean()
    worst = max(squares.max(), square_of_one_mistake)

    degrees_of_freedom = len(effects) - 1
    variance_per_mistake = (squares.sum() + worst) / degrees_of_freedom
    weighted_mistakes = sample.weights**2 @ expected + sample.unchecked
    standard_error = np.sqrt(variance_per_mistake * weighted_mistakes)
    t_quantile = stdtrit(degrees_of_freedom, (1 + CONFIDENCE_LEVEL) / 2)
    return float(t_quantile * standard_error)


def shares_of(pages: pd.DataFrame) -> pd.DataFrame:
    """For each page, its length and its events, and how much of each is checked."""
    length = pages.end_um - pages.start_um
    events = pages.gained + pages.lost
    is_checked = pages.checked != "no"
    is_checked_blind = is_checked & pages.blind.astype(bool)
    return pd.DataFrame(
        {
            "length_um": length,
            "checked_um": length * is_checked,
            "blind_um": length * is_checked_blind,
            "events": events,
            "events_checked": events * is_checked,
        }
    )


def checked_share(pages: pd.DataFrame) -> dict[str, float]:
    """The columns of `shares_of`, summed over the pages."""
    return {name: values.sum() for name, values in shares_of(pages).items()}


def headline(pages: pd.DataFrame, *, blind: bool = False) -> str:
    """The turnover, and how far it can be trusted. A length would tell a `blind` reader which series it is."""
    turnover = estimates(pages).set_index("measure").loc["turnover_ratio"]
    sentences = [_describe_turnover(pages, turnover.now), _describe_checking(pages, blind=blind)]
    if turnover.high > turnover.low:
        interval = f"{CONFIDENCE_LEVEL:.0%}: {turnover.low:.3f} to {turnover.high:.3f}"
        sentences.append(f"Checking all would give {turnover.estimate:.3f} ({interval}).")
    elif turnover.withheld and np.isfinite(turnover.estimate):
        sentences.append(f"Checking all might give {turnover.estimate:.3f}. No interval yet: {turnover.withheld}.")
    return " ".join(sentences)


def _describe_turnover(pages: pd.DataFrame, ratio: float) -> str:
    if not np.isfinite(ratio):
        return "No turnover."
    gains = number_of(pages.gained.sum(), "gain")
    losses = number_of(pages.lost.sum(), "loss")
    clear = clear_turnover(pages)
    of_clear = f", or {clear:.3f} from the clear ones alone" if np.isfinite(clear) else ""
    return f"{gains} and {losses}: a turnover ratio of {ratio:.3f}{of_clear}."


def _describe_checking(pages: pd.DataFrame, *, blind: bool) -> str:
    share = checked_share(pages)
    lengths = "" if blind else f"{share['checked_um']:.0f} of {share['length_um']:.0f} µm, "
    return f"Checked: {lengths}{share['events_checked']} of {share['events']} events."

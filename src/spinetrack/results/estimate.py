"""What checking every page would give, estimated from the pages that chance chose.

This is the difference estimator of survey sampling: the totals as they stand, plus the corrections of the random
pages, each times the number of unchecked pages that it stands for.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from spinetrack.measure.dynamics import clear_turnover
from spinetrack.model.words import number_of
from spinetrack.results.sample import Sample
from spinetrack.state.pages import TALLY

MEASURES = {
    "turnover_ratio": ((0, 1, 1, 0, 0), (2, 1, 1, 0, 0)),
    "gained": ((0, 1, 0, 0, 0), None),
    "lost": ((0, 0, 1, 0, 0), None),
    "density_per_um": ((0, 0, 0, 1, 0), (0, 0, 0, 0, 1)),
}
"""Each one's numerator and denominator, as weights of the columns in `TALLY`."""
ONE_MISTAKE = np.array([2, -1, -1, 1, 0])
"""What mending one missed spine does to a page's counts."""
LEVEL = 0.95
FEWEST_PAGES, FEWEST_CORRECTED = 6, 4
"""An interval needs so many random pages, and so many with corrections. Pages without any, however many, do not show
how bad the rare page is that has some."""


def estimates(pages: pd.DataFrame) -> pd.DataFrame:
    """A row for each measure: its value `now`, and the `estimate` with its interval from `low` to `high`.

    `pages` is as for `Sample.of`. Without two random pages there is no estimate, unless all are checked. `withheld`
    says why there is no interval. `now_clear` is the turnover of the clear events alone.
    """
    now, sample = pages[list(TALLY)].to_numpy(float).sum(axis=0), Sample.of(pages)
    enough = len(sample.weights) >= 2 or not sample.unchecked
    total, withheld, rows = now + (sample.still_to_correct if enough else np.nan), _withheld(sample), []
    for name, (above, below) in MEASURES.items():
        value, slope = _linearised(total, np.array(above), below)
        half = np.nan if withheld else _half_width(sample, slope)
        bounded = np.maximum([value, value - half, value + half], 0)
        rows.append((name, _linearised(now, np.array(above), below)[0], *bounded))
    table = pd.DataFrame(rows, columns=["measure", "now", "estimate", "low", "high"])
    now_clear = np.where(table.measure == "turnover_ratio", clear_turnover(pages), np.nan)
    return table.assign(now_clear=now_clear, withheld=withheld)


def _withheld(sample: Sample) -> str:
    """Why the sample cannot bear an interval, or nothing if it can."""
    count, corrected = len(sample.weights), sample.corrections[:, :-1].any(axis=1).sum()
    if not sample.unchecked:
        return ""
    if count < FEWEST_PAGES:
        return f"it needs {FEWEST_PAGES} random pages"
    if sample.unreached:
        return "no random page stands for some of the series"
    if corrected < FEWEST_CORRECTED:
        return f"it needs {FEWEST_CORRECTED} random pages with corrections"
    return ""


def _half_width(sample: Sample, slope: np.ndarray) -> float:
    """A page's correction is taken to scatter with a variance in proportion to its expected mistakes.

    Mistakes cluster, so a sample tends to miss the worst pages. Its own worst therefore counts twice.
    """
    if not sample.unchecked:
        return 0.0
    effects, expected = sample.corrections @ slope, sample.expected
    squares = (effects - expected * effects.sum() / expected.sum()) ** 2 / expected
    worst = max(squares.max(), (ONE_MISTAKE @ slope) ** 2 / expected.mean())
    freedom = len(effects) - 1
    variance = (squares.sum() + worst) / freedom
    spread = sample.weights**2 @ expected + sample.unchecked
    return float(stdtrit(freedom, (1 + LEVEL) / 2) * np.sqrt(variance * spread))


def _linearised(total: np.ndarray, above: np.ndarray, below: tuple[int, ...] | None) -> tuple[float, np.ndarray]:
    """A measure of the totals, and its gradient."""
    if below is None:
        return float(above @ total), above
    denominator = float(np.dot(below, total)) or np.nan
    value = float(above @ total) / denominator
    return value, (above - value * np.array(below)) / denominator


def shares_of(pages: pd.DataFrame) -> pd.DataFrame:
    """For each page, its length and its events, and how much of each is checked."""
    length, events, done = pages.end_um - pages.start_um, pages.gained + pages.lost, pages.checked != "no"
    return pd.DataFrame(
        {
            "length_um": length,
            "checked_um": length * done,
            "blind_um": length * (done & pages.blind.astype(bool)),
            "events": events,
            "events_checked": events * done,
        }
    )


def checked_share(pages: pd.DataFrame) -> dict[str, float]:
    return {name: values.sum() for name, values in shares_of(pages).items()}


def headline(pages: pd.DataFrame, *, blind: bool = False) -> str:
    """The turnover, and how far it can be trusted. A length would tell a `blind` reader which series it is."""
    turnover, share = estimates(pages).iloc[0], checked_share(pages)
    counts = f"{number_of(pages.gained.sum(), 'gain')} and {number_of(pages.lost.sum(), 'loss')}"
    clear = clear_turnover(pages)
    of_clear = f", or {clear:.3f} from the clear ones alone" if np.isfinite(clear) else ""
    ratio = f"a turnover ratio of {turnover.now:.3f}{of_clear}"
    text = f"{counts}: {ratio}. " if np.isfinite(turnover.now) else "No turnover. "
    lengths = "" if blind else f"{share['checked_um']:.0f} of {share['length_um']:.0f} µm, "
    text += f"Checked: {lengths}{share['events_checked']} of {share['events']} events."
    if turnover.high > turnover.low:
        text += f" Checking all would give {turnover.estimate:.3f} (95%: {turnover.low:.3f} to {turnover.high:.3f})."
    elif turnover.withheld and np.isfinite(turnover.estimate):
        text += f" Checking all might give {turnover.estimate:.3f}. No interval yet: {turnover.withheld}."
    return text

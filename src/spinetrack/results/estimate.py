"""What checking every page would give, estimated from the pages that chance chose.

This is the difference estimator of survey sampling: the totals as they stand, plus for each unchecked page the mean
correction of the sampled ones. Pages that a person chose are known, and say nothing of the others.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from spinetrack.measure.dynamics import clear_turnover
from spinetrack.model.words import number_of
from spinetrack.state.pages import TALLY

MEASURES = {
    "turnover_ratio": ((0, 1, 1, 0, 0), (2, 1, 1, 0, 0)),
    "gained": ((0, 1, 0, 0, 0), None),
    "lost": ((0, 0, 1, 0, 0), None),
    "density_per_um": ((0, 0, 0, 1, 0), (0, 0, 0, 0, 1)),
}
"""Each one's numerator and denominator, as weights of the columns in `TALLY`."""
ONE_MISTAKE = np.array([2, -1, -1, 1, 0])
"""What mending one missed spine does to a page's counts. Sampled pages without any do not show that there are none."""
LEVEL = 0.95


def estimates(pages: pd.DataFrame) -> pd.DataFrame:
    """A row for each measure: its value `now`, and the `estimate` with its interval from `low` to `high`.

    `pages` is pages.csv, or several with a column `series`. Each series that has sampled pages is a stratum, and the
    others are taken to be like those on average. Without two sampled pages there is no estimate, unless all are
    checked. `now_clear` is the turnover of the clear events alone.
    """
    pages = pages if "series" in pages else pages.assign(series="")
    now, sampled = pages[list(TALLY)].to_numpy(float).sum(axis=0), pages[pages.checked == "random"]
    corrections = sampled[list(TALLY)].to_numpy(float) - sampled[[f"{name}_before" for name in TALLY]].to_numpy(float)
    unchecked = pages[(pages.checked == "no") & (pages.page > 0)].series.value_counts()
    # How many unchecked pages each sampled page stands for.
    stratum = sampled.groupby("series").series.transform("size").to_numpy()
    orphans = unchecked[~unchecked.index.isin(sampled.series)].sum()
    weights = unchecked.reindex(sampled.series, fill_value=0).to_numpy() / stratum + orphans / max(len(sampled), 1)
    total, rows = now + weights @ corrections, []
    for name, (above, below) in MEASURES.items():
        value, slope = _linearised(total, np.array(above), below)
        if not unchecked.sum():
            half = 0.0
        elif len(sampled) < 2:
            value = half = np.nan
        else:
            effects = corrections @ slope
            variance = (((effects - effects.mean()) ** 2).sum() + (ONE_MISTAKE @ slope) ** 2) / (len(effects) - 0.5)
            half = stdtrit(len(effects), (1 + LEVEL) / 2) * np.sqrt(variance * (weights @ weights + unchecked.sum()))
        rows.append(
            (name, _linearised(now, np.array(above), below)[0], value, np.maximum(value - half, 0), value + half)
        )
    table = pd.DataFrame(rows, columns=["measure", "now", "estimate", "low", "high"])
    return table.assign(now_clear=np.where(table.measure == "turnover_ratio", clear_turnover(pages), np.nan))


def _linearised(total: np.ndarray, above: np.ndarray, below: tuple[int, ...] | None) -> tuple[float, np.ndarray]:
    """A measure of the totals, and its gradient."""
    if below is None:
        return float(above @ total), above
    denominator = float(np.dot(below, total)) or np.nan
    value = float(above @ total) / denominator
    return value, (above - value * np.array(below)) / denominator


def checked_share(pages: pd.DataFrame) -> dict[str, float]:
    length, events, done = pages.end_um - pages.start_um, pages.gained + pages.lost, pages.checked != "no"
    return {
        "length_um": float(length.sum()),
        "checked_um": float(length[done].sum()),
        "blind_um": float(length[done & pages.blind.astype(bool)].sum()),
        "events": int(events.sum()),
        "events_checked": int(events[done].sum()),
    }


def headline(pages: pd.DataFrame) -> str:
    """The turnover, and how far it can be trusted."""
    turnover, share = estimates(pages).iloc[0], checked_share(pages)
    counts = f"{number_of(pages.gained.sum(), 'gain')} and {number_of(pages.lost.sum(), 'loss')}"
    clear = clear_turnover(pages)
    of_clear = f", or {clear:.3f} from the clear ones alone" if np.isfinite(clear) else ""
    ratio = f"a turnover ratio of {turnover.now:.3f}{of_clear}"
    text = f"{counts}: {ratio}. " if np.isfinite(turnover.now) else "No turnover. "
    text += (
        f"Checked: {share['checked_um']:.0f} of {share['length_um']:.0f} µm, "
        f"{share['events_checked']} of {share['events']} events."
    )
    if turnover.high > turnover.low:
        text += f" Checking all would give {turnover.estimate:.3f} (95%: {turnover.low:.3f} to {turnover.high:.3f})."
    return text

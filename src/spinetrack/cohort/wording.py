"""A cohort's results and methods in words."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from spinetrack.cohort.animals import AUTOMATIC, CHECKED, ESTIMATED, PARTLY, are_estimated, kind_of
from spinetrack.cohort.blinding import Blinding
from spinetrack.cohort.curves import SIZES
from spinetrack.cohort.study import Study
from spinetrack.model.words import in_words, number_of
from spinetrack.results import methods

TITLES = {
    "density_per_um": "Spine density (per µm)",
    "turnover_ratio": "Turnover ratio per interval",
    "formation_ratio": "Fraction gained per interval",
    "elimination_ratio": "Fraction lost per interval",
    "turnover_per_day": "Turnover rate (per day)",
    "loss_per_day": "Rate of loss (per day)",
    "clear_turnover_ratio": "Turnover ratio of clear events",
}
ROLES = {"tagged": "tagged spines", "neighbours": "neighbours", "rest": "other spines"}
HOW_CORRECTED = {
    AUTOMATIC: "automatic values",
    PARTLY: "partly corrected values",
    CHECKED: "fully checked values",
    ESTIMATED: "values estimated from spot checks",
}


def title_of(study: Study, measure: str) -> str:
    """With its unit, as for an axis."""
    if measure == "survival":
        return f"Survival fraction at {_time(study, study.survival_time)}"
    for role, name in SIZES.items():
        if measure == name:
            return f"Change of size of {spines_of(study, role)}, {_window(study)} (%)"
    return TITLES[measure]


def spines_of(study: Study, role: str) -> str:
    return "all spines" if set(study.sizes.role) == {"rest"} else ROLES[role]


def p_in_words(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def main_measure(study: Study) -> str | None:
    """It follows from the design, never from the outcome."""
    measured = set(study.tested.dropna(subset="value").measure)
    return next((name for name in (SIZES["tagged"], "turnover_ratio", "density_per_um") if name in measured), None)


def result(study: Study, measure: str) -> Iterator[str]:
    """Sentences about one measure."""
    scale = 100 if measure in SIZES.values() else 1
    means = study.tables["groups"].query("measure == @measure and animals > 0")
    of_groups = [
        f"{scale * row.mean:.3g}"
        + f" ± {scale * row.sem:.2g}" * bool(np.isfinite(row.sem))
        + f" ({row.group}, {number_of(row.animals, 'animal')})"
        for row in means.itertuples()
    ]
    kind = HOW_CORRECTED[kind_of(means["values"])]
    yield f"{title_of(study, measure)}, as mean ± SEM of {kind}: {in_words(of_groups)}."
    for row in study.tables["differences"].query("measure == @measure").dropna(subset="p").itertuples():
        yield f"{row.group_b} less {row.group_a}: {_outcome(row, scale)}."
    if scale > 1:
        for row in study.tables["size_tests"].query("against == 'the rest'").dropna(subset="p").itertuples():
            yield f"In {row.group}, {ROLES[row.role]} less the other spines: {_outcome(row, scale)}."


def paragraph(study: Study, blinding: Blinding) -> str:
    """A step that not all series went through says how many did."""
    facts = study.facts
    counts = Counter(step for steps in facts.steps for step in steps)
    steps = [step if n == len(facts) else f"{step[:-1]} (in {n} of {len(facts)} series)." for step, n in counts.items()]
    left_out = [f"in {one.series}, {what}" for one in facts.itertuples() for what in one.left_out]
    return methods.paragraph(steps, study.rows["pages"], left_out, more=[*blinding.in_words(), *_statistics(study)])


def _statistics(study: Study) -> Iterator[str]:
    between, within = (
        sorted(set(study.tables[name].dropna(subset="p").test)) for name in ("differences", "size_tests")
    )
    if are_estimated(study.animals):
        yield "Each animal's density, ratios and rates were estimated from the corrections on its own random pages."
    if between:
        yield f"The animal was the unit, and groups were compared by {in_words(between)}."
    if within:
        yield f"Within a group, changes of size were tested over animals by {in_words(within)}."
    if between and "survival" in set(study.tested.measure):
        yield f"Survival was tested at {_time(study, study.survival_time)}."
    if (between or within) and set(study.tested.measure) & set(SIZES.values()):
        yield f"Size was averaged over {_window(study)}."


def _outcome(row: Any, scale: float) -> str:
    interval = f"95%: {scale * row.low:.3g} to {scale * row.high:.3g}"
    return f"{scale * row.difference:+.3g} ({interval}), {p_in_words(row.p)} by {row.test.partition(' (')[0]}"


def _rounded(time: float) -> str:
    """To a tenth, or to two digits if that is finer."""
    return f"{time:.2g}" if abs(time) < 1 else f"{round(time, 1):g}"


def _time(study: Study, time: float) -> str:
    return f"frame {time:g}" if study.unit == "frame" else f"{_rounded(time)} {study.unit}"


def _window(study: Study) -> str:
    start, end = study.size_window
    if start == end:
        return _time(study, end)
    return f"frames {start:g} to {end:g}" if study.unit == "frame" else f"{_rounded(start)} to {_time(study, end)}"

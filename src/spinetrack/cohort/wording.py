"""A cohort's results and methods in words."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from spinetrack.cohort.animals import AUTOMATIC, CHECKED, ESTIMATED, PARTLY, are_estimated, kind_of
from spinetrack.cohort.blinding import Blinding
from spinetrack.cohort.curves import SIZES
from spinetrack.cohort.groups import short_name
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
MAIN_MEASURES = (SIZES["tagged"], "turnover_ratio", "density_per_um")
"""The report opens with the first of these that was measured."""
SMALLEST_P = 0.0001
"""A smaller one is not spelt out."""


def title_of(study: Study, measure: str) -> str:
    """With its unit, as for an axis."""
    if measure == "survival":
        return f"Survival fraction at {_time_in_words(study, study.survival_time)}"
    for role, name in SIZES.items():
        if measure == name:
            return f"Change of size of {spines_of(study, role)}, {_window_in_words(study)} (%)"
    return TITLES[measure]


def spines_of(study: Study, role: str) -> str:
    return "all spines" if set(study.sizes.role) == {"rest"} else ROLES[role]


def p_in_words(p: float) -> str:
    return f"p < {SMALLEST_P}" if p < SMALLEST_P else f"p = {p:.2g}"


def main_measure(study: Study) -> str | None:
    """It follows from the design, never from the outcome."""
    measured = set(study.tested.dropna(subset="value").measure)
    return next((name for name in MAIN_MEASURES if name in measured), None)


def describe_result(study: Study, measure: str) -> Iterator[str]:
    """Sentences about one measure. Changes of size are given in per cent."""
    is_size = measure in SIZES.values()
    scale = 100 if is_size else 1
    means = study.tables["groups"].query("measure == @measure and animals > 0")
    of_groups = [_mean_in_words(row, scale) for row in means.itertuples()]
    kind = HOW_CORRECTED[kind_of(means["values"])]
    yield f"{title_of(study, measure)}, as mean ± SEM of {kind}: {in_words(of_groups)}."
    between_groups = study.tables["differences"].query("measure == @measure").dropna(subset="p")
    for row in between_groups.itertuples():
        yield f"{row.group_b} less {row.group_a}: {_finding_in_words(row, scale)}."
    if is_size:
        against_rest = study.tables["size_tests"].query("against == 'the rest'").dropna(subset="p")
        for row in against_rest.itertuples():
            yield f"In {row.group}, {ROLES[row.role]} less the other spines: {_finding_in_words(row, scale)}."


def paragraph(study: Study, blinding: Blinding) -> str:
    """The methods. A step that not all series went through says how many did."""
    facts = study.facts
    counts = Counter(step for steps in facts.steps for step in steps)
    steps = []
    for step, count in counts.items():
        if count != len(facts):
            step = f"{step.removesuffix('.')} (in {count} of {len(facts)} series)."
        steps.append(step)
    left_out = [f"in {one.series}, {what}" for one in facts.itertuples() for what in one.left_out]
    more = [*blinding.in_words(), *_describe_statistics(study)]
    return methods.paragraph(steps, study.rows["pages"], left_out, more=more)


def _describe_statistics(study: Study) -> Iterator[str]:
    between = _list_tests_made(study.tables["differences"])
    within = _list_tests_made(study.tables["size_tests"])
    measures = set(study.tested.measure)
    if are_estimated(study.animals):
        yield "Each animal's density, ratios and rates were estimated from the corrections on its own random pages."
    if between:
        yield f"The animal was the unit, and groups were compared by {in_words(between)}."
    if within:
        yield f"Within a group, changes of size were tested over animals by {in_words(within)}."
    if between and "survival" in measures:
        yield f"Survival was tested at {_time_in_words(study, study.survival_time)}."
    if (between or within) and measures & set(SIZES.values()):
        yield f"Size was averaged over {_window_in_words(study)}."


def _list_tests_made(table: pd.DataFrame) -> list[str]:
    return sorted(set(table.dropna(subset="p").test))


def _mean_in_words(row: Any, scale: float) -> str:
    """Of a row of groups.csv."""
    error = f" ± {scale * row.sem:.2g}" if np.isfinite(row.sem) else ""
    return f"{scale * row.mean:.3g}{error} ({row.group}, {number_of(row.animals, 'animal')})"


def _finding_in_words(row: Any, scale: float) -> str:
    """Of a row with the columns of a `Finding`."""
    interval = f"95%: {scale * row.low:.3g} to {scale * row.high:.3g}"
    return f"{scale * row.difference:+.3g} ({interval}), {p_in_words(row.p)} by {short_name(row.test)}"


def _format_time(time: float) -> str:
    """To a tenth, or to two digits if that is finer."""
    return f"{time:.2g}" if abs(time) < 1 else f"{round(time, 1):g}"


def _time_in_words(study: Study, time: float) -> str:
    return f"frame {time:g}" if study.unit == "frame" else f"{_format_time(time)} {study.unit}"


def _window_in_words(study: Study) -> str:
    start, end = study.size_window
    if start == end:
        return _time_in_words(study, end)
    if study.unit == "frame":
        return f"frames {start:g} to {end:g}"
    return f"{_format_time(start)} to {_time_in_words(study, end)}"

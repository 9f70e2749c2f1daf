"""A cohort's report.html. It opens with the result."""

from html import escape

import pandas as pd

from spinetrack.cohort import wording
from spinetrack.cohort.blinding import Blinding
from spinetrack.cohort.curves import SIZES
from spinetrack.cohort.study import Study
from spinetrack.results import estimate
from spinetrack.results.html import figure_html, grid, list_html, page, result_html, table_html

TITLE = "Spines of the cohort"
UNCORRECTED = "The p-values are not corrected for their number, so choose one measure beforehand."


def without_results(status: pd.DataFrame) -> str:
    return page(TITLE, {"Series": table_html(status)})


def render(study: Study, status: pd.DataFrame, plots: dict[str, tuple[str, bytes]], blinding: Blinding) -> str:
    """`plots` holds each one's caption and SVG."""
    tables, measure = study.tables, wording.main_measure(study)
    figures = {name: figure_html(caption, "svg+xml", data) for name, (caption, data) in plots.items()}
    sections = {}
    if measure:
        picture = figures.pop("size" if measure == SIZES["tagged"] else measure)
        sections["Result"] = result_html(picture, wording.result(study, measure), study.cautions)
    of_series = (f"{one.series}: {warning}" for one in study.facts.itertuples() for warning in one.warnings)
    sections["Warnings"] = list_html([*study.cautions, *of_series])
    sections["Groups"] = grid(figures.values()) + table_html(tables["groups"])
    if len(tables["differences"]):
        sections["Differences"] = (
            f"<p>B less A, with the 95% interval. {UNCORRECTED}</p>{_tests(tables['differences'])}"
        )
    if len(tables["size_tests"]):
        sections["Size within each group"] = f"<p>0.5 is a growth by half.</p>{_tests(tables['size_tests'])}"
    by_group = study.rows["pages"].groupby("group")
    sections["What is checked"] = list_html(f"{group}: {estimate.headline(rows)}" for group, rows in by_group)
    sections["Animals"] = "<p>Ratios are per interval. Across schedules, compare the rates per day.</p>"
    sections["Animals"] += table_html(study.animals)
    sections["Series"] = table_html(status)
    sections["Methods, to adapt"] = f"<p>{escape(wording.paragraph(study, blinding))}</p>"
    return page(TITLE, sections)


def _tests(table: pd.DataFrame) -> str:
    return table_html(table.assign(test=table.test.str.partition(" (")[0].str.removeprefix("the ")))

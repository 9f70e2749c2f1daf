"""A cohort's report.html. It opens with the result."""

from html import escape

import pandas as pd

from spinetrack.cohort import wording
from spinetrack.cohort.blinding import Blinding
from spinetrack.cohort.curves import SIZES
from spinetrack.cohort.groups import short_name
from spinetrack.cohort.plots import PrintedPlot
from spinetrack.cohort.study import Study
from spinetrack.results import estimate
from spinetrack.results.html import figure_html, grid, list_html, page, result_html, table_html

TITLE = "Spines of the cohort"
ABOUT_DIFFERENCES = (
    "<p>B less A, with the 95% interval. "
    "The p-values are not corrected for their number, so choose one measure beforehand.</p>"
)
ABOUT_SIZE = "<p>0.5 is a growth by half.</p>"
ABOUT_ANIMALS = "<p>Ratios are per interval. Across schedules, compare the rates per day.</p>"


def render_without_results(status: pd.DataFrame) -> str:
    return page(TITLE, {"Series": table_html(status)})


def render(study: Study, status: pd.DataFrame, plots: dict[str, PrintedPlot], blinding: Blinding) -> str:
    """The whole file. `status` is status.csv."""
    tables = study.tables
    figures = {name: figure_html(plot.caption, "svg+xml", plot.svg) for name, plot in plots.items()}
    sections = {}
    if measure := wording.main_measure(study):
        picture = figures.pop("size" if measure == SIZES["tagged"] else measure)
        sections["Result"] = result_html(picture, wording.describe_result(study, measure), study.cautions)
    of_series = [f"{one.series}: {warning}" for one in study.facts.itertuples() for warning in one.warnings]
    sections["Warnings"] = list_html([*study.cautions, *of_series])
    sections["Groups"] = grid(figures.values()) + table_html(tables["groups"])
    if len(tables["differences"]):
        sections["Differences"] = ABOUT_DIFFERENCES + _tests_html(tables["differences"])
    if len(tables["size_tests"]):
        sections["Size within each group"] = ABOUT_SIZE + _tests_html(tables["size_tests"])
    by_group = study.rows["pages"].groupby("group")
    sections["What is checked"] = list_html(f"{group}: {estimate.headline(rows)}" for group, rows in by_group)
    sections["Animals"] = ABOUT_ANIMALS + table_html(study.animals)
    sections["Series"] = table_html(status)
    sections["Methods, to adapt"] = f"<p>{escape(wording.paragraph(study, blinding))}</p>"
    return page(TITLE, sections)


def _tests_html(table: pd.DataFrame) -> str:
    names = [short_name(test).removeprefix("the ") for test in table.test]
    return table_html(table.assign(test=names))

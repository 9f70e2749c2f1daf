"""A cohort's results pooled into tables and a report."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import pandas as pd
from pydantic import TypeAdapter, ValidationError

from spinetrack.cohort import report
from spinetrack.cohort.blinding import Blinding
from spinetrack.cohort.folder import read_stamp
from spinetrack.cohort.plots import Plots, PrintedPlot
from spinetrack.cohort.study import Plan, Study
from spinetrack.io.atomic import staging
from spinetrack.io.text import read_table, write_csv
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.results import estimate
from spinetrack.results.figures import render_plot

TABLES = ("spines", "tracks", "dynamics", "events", "branches", "pages", "sizes")
TEXTS = dict.fromkeys(("note", "tag", "drawn_from"), str)
"""The columns that are text, even where they look like numbers."""
STATUS = ["series", "status", "message", "animal", "group"]
PLAN_FILE = "plan.json"
_PLAN = TypeAdapter(Plan)


@dataclass(frozen=True)
class Outcome:
    """`status` is analysed, unchanged, failed, or proofread for any project that a person has saved."""

    name: str
    status: str
    message: str
    animal: str
    group: str


def folder_of(out: Path, name: str) -> Path:
    return out.resolve() / "series" / name


def read_status(out: Path) -> list[Outcome]:
    if not (out / "status.csv").is_file():
        raise SpinetrackError(
            f"{out}: these are not the results of spinetrack batch. Choose the folder with status.csv."
        )
    rows = read_table(out / "status.csv", required=["series", "status", "message"])
    if rows and "group" not in rows[0].cells:
        raise SpinetrackError(f"{out}: an earlier release wrote this. Run spinetrack batch once more; no work is lost.")
    outcomes = []
    for row in rows:
        # `write_csv` puts an apostrophe before text that a spreadsheet would take for a formula.
        cells = [row.cells[name].removeprefix("'") for name in STATUS]
        outcomes.append(Outcome(*cells))
    return outcomes


def read_plan(out: Path) -> Plan:
    """That of the last batch."""
    path = out / PLAN_FILE
    try:
        return _PLAN.validate_json(path.read_bytes()) if path.exists() else Plan()
    except (OSError, ValidationError):
        raise SpinetrackError(f"{path}: it cannot be read. Run spinetrack batch once more.") from None


def write_pooled(outcomes: Sequence[Outcome], out: Path, plan: Plan, inputs: Sequence[Path] = ()) -> None:
    """Write the cohort's tables, plots and report, from the folders of the series that have not failed."""
    done = [outcome for outcome in outcomes if outcome.status != "failed"]
    status = pd.DataFrame(map(astuple, outcomes), columns=STATUS)
    with staging(out, inputs) as scratch:
        if done:
            study = _read_study(done, out, plan)
            pages = study.rows["pages"]
            checked = estimate.shares_of(pages).groupby(pages.series).sum()
            status = status.join(checked, on="series")
            for name, table in study.tables.items():
                write_csv(table, scratch / f"{name}.csv")
            for caution in study.cautions:
                warn(caution)
            plots = _write_plots(study, scratch / "plots")
            html = report.render(study, status, plots, Blinding.read(out))
        else:
            html = report.render_without_results(status)
        write_csv(status, scratch / "status.csv")
        (scratch / "report.html").write_text(html, "utf-8")
        (scratch / PLAN_FILE).write_bytes(_PLAN.dump_json(plan))


def _read_study(done: Sequence[Outcome], out: Path, plan: Plan) -> Study:
    names = pd.DataFrame([(one.name, one.animal, one.group) for one in done], columns=["series", "animal", "group"])
    stamps = pd.DataFrame([read_stamp(folder_of(out, one.name)) for one in done])
    facts = names.join(stamps)
    return Study({name: _pool_table(facts, out, name) for name in TABLES}, facts, plan)


def _pool_table(facts: pd.DataFrame, out: Path, name: str) -> pd.DataFrame:
    """The rows of one table of all series. Times stay in each series' own unit."""
    tables = []
    for one in facts.itertuples():
        path = folder_of(out, one.series) / f"{name}.csv"
        table = pd.read_csv(path, dtype=TEXTS, keep_default_na=False, na_values=[""])
        names = pd.DataFrame({"series": one.series, "animal": one.animal, "group": one.group}, table.index)
        tables.append(names.join(table).assign(time_unit=one.time_unit))
    with_rows = [table for table in tables if len(table)]
    return pd.concat(with_rows or tables[:1], ignore_index=True)  # an empty one still gives the columns


def _write_plots(study: Study, folder: Path) -> dict[str, PrintedPlot]:
    """Returns them by the names of their files."""
    folder.mkdir()
    plots = {}
    for name, (caption, draw) in Plots(study).by_file.items():
        svg = render_plot(draw, fitted=True)
        (folder / f"{name}.svg").write_bytes(svg)
        plots[name] = PrintedPlot(caption, svg)
    return plots

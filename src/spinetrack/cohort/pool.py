"""A cohort's results pooled into tables and a report."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import pandas as pd
from pydantic import TypeAdapter, ValidationError

from spinetrack.cohort import report
from spinetrack.cohort.blinding import Blinding
from spinetrack.cohort.folder import read_stamp
from spinetrack.cohort.plots import Plots
from spinetrack.cohort.study import Plan, Study
from spinetrack.io.atomic import staging
from spinetrack.io.text import read_table, write_csv
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.results import estimate
from spinetrack.results.figures import printed

TABLES = ("spines", "tracks", "dynamics", "events", "branches", "pages", "sizes")
TEXTS = dict.fromkeys(("note", "tag", "drawn_from"), str)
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
    rows = read_table(out / "status.csv", STATUS[:3])
    if rows and "group" not in rows[0].cells:
        raise SpinetrackError(f"{out}: an earlier release wrote this. Run spinetrack batch once more; no work is lost.")
    return [Outcome(*(row.cells[name].removeprefix("'") for name in STATUS)) for row in rows]


def read_plan(out: Path) -> Plan:
    """That of the last batch."""
    try:
        return _PLAN.validate_json((out / PLAN_FILE).read_bytes()) if (out / PLAN_FILE).exists() else Plan()
    except (OSError, ValidationError):
        raise SpinetrackError(f"{out / PLAN_FILE}: it cannot be read. Run spinetrack batch once more.") from None


def write_pooled(outcomes: Sequence[Outcome], out: Path, plan: Plan, inputs: Sequence[Path] = ()) -> None:
    done = [one for one in outcomes if one.status != "failed"]
    status = pd.DataFrame(map(astuple, outcomes), columns=STATUS)
    with staging(out, inputs) as scratch:
        html = report.without_results(status)
        if done:
            study = _study_of(done, out, plan)
            pages = study.rows["pages"]
            status = status.join(estimate.shares_of(pages).groupby(pages.series).sum(), on="series")
            for name, table in study.tables.items():
                write_csv(table, scratch / f"{name}.csv")
            for caution in study.cautions:
                warn(caution)
            html = report.render(study, status, _write_plots(study, scratch / "plots"), Blinding.read(out))
        write_csv(status, scratch / "status.csv")
        (scratch / "report.html").write_text(html, "utf-8")
        (scratch / PLAN_FILE).write_bytes(_PLAN.dump_json(plan))


def _study_of(done: Sequence[Outcome], out: Path, plan: Plan) -> Study:
    names = pd.DataFrame([(one.name, one.animal, one.group) for one in done], columns=["series", "animal", "group"])
    facts = names.join(pd.DataFrame([read_stamp(folder_of(out, one.name)) for one in done]))
    return Study({name: _pooled(facts, out, name) for name in TABLES}, facts, plan)


def _pooled(facts: pd.DataFrame, out: Path, name: str) -> pd.DataFrame:
    """Times stay in each series' own unit."""
    tables = []
    for one in facts.itertuples():
        path = folder_of(out, one.series) / f"{name}.csv"
        table = pd.read_csv(path, dtype=TEXTS, keep_default_na=False, na_values=[""])
        names = pd.DataFrame({"series": one.series, "animal": one.animal, "group": one.group}, table.index)
        tables.append(names.join(table).assign(time_unit=one.time_unit))
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _write_plots(study: Study, folder: Path) -> dict[str, tuple[str, bytes]]:
    """Returns each one's caption and SVG."""
    plots = {name: (caption, printed(draw, fitted=True)) for name, (caption, draw) in Plots(study).by_file.items()}
    folder.mkdir()
    for name, (_, data) in plots.items():
        (folder / f"{name}.svg").write_bytes(data)
    return plots

"""A cohort's results pooled into tables and a report."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import partial
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spinetrack.cohort import groups
from spinetrack.cohort.folder import read_stamp
from spinetrack.io.atomic import staging
from spinetrack.io.text import read_table, write_csv
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.results import estimate, methods
from spinetrack.results.plots import GAINED, STABLE
from spinetrack.results.report import grid, list_html, page, plot_html, table_html

TABLES = ("spines", "tracks", "dynamics", "events", "branches", "pages", "sizes")
STATUS = ["series", "status", "message", "animal", "group"]
FACTS = ["warnings", "days_per_unit", "changed", "model", "left_out", "time_points_left_out", "blur_um", "contrast"]
ROLE_LINES = {"tagged": "-", "neighbours": "--", "rest": ":"}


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


def write_pooled(outcomes: Sequence[Outcome], out: Path, inputs: Sequence[Path]) -> None:
    done = [one for one in outcomes if one.status != "failed"]
    status = pd.DataFrame(map(astuple, outcomes), columns=STATUS)
    with staging(out, inputs) as scratch:
        sections = {}
        if done:
            pooled = {name: _pooled(done, out, name) for name in TABLES}
            facts = pd.DataFrame([read_stamp(folder_of(out, one.name)) for one in done], columns=FACTS)
            facts = facts.assign(
                series=[one.name for one in done],
                group=[one.group for one in done],
                animal=[one.animal for one in done],
            )
            shares = {name: estimate.checked_share(rows) for name, rows in pooled["pages"].groupby("series")}
            status = status.join(pd.DataFrame.from_dict(shares, orient="index"), on="series")
            sections = _write_statistics(pooled, facts, scratch)
        write_csv(status, scratch / "status.csv")
        last = {name: sections.pop(name) for name in list(sections)[-1:]}
        report = page("Spines of the cohort", {**sections, "Series": table_html(status), **last})
        (scratch / "report.html").write_text(report, "utf-8")


def _pooled(done: Sequence[Outcome], out: Path, name: str) -> pd.DataFrame:
    tables = []
    for one in done:
        path = folder_of(out, one.name) / f"{name}.csv"
        table = pd.read_csv(path, dtype={"note": str, "tag": str}, keep_default_na=False, na_values=[""])
        tables.append(
            pd.DataFrame({"series": one.name, "animal": one.animal, "group": one.group}, table.index).join(table)
        )
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _write_statistics(pooled: dict[str, pd.DataFrame], facts: pd.DataFrame, out: Path) -> dict[str, str]:
    """Write the tables and plots, and return the report's sections, of which the methods come last."""
    pages, dynamics = pooled["pages"], pooled["dynamics"]
    animals = groups.by_animal(dynamics, pooled["branches"], facts.set_index("series").days_per_unit.astype(float))
    keys = ["group", "animal"]
    trust = facts.assign(warnings=facts.warnings.map(len)).groupby(keys)[["warnings", "time_points_left_out"]].sum()
    shares = pd.DataFrame(
        [estimate.checked_share(rows) | dict(zip(keys, key, strict=True)) for key, rows in pages.groupby(keys)]
    )
    animals = animals.join(trust, on=keys)
    animals = animals.merge(shares, "left", on=keys) if len(shares) else animals
    animals["clear_turnover_ratio"] = animals.pop("clear_turnover_ratio")  # released columns keep their places
    by_group = {group: estimate.estimates(rows) for group, rows in pages.groupby("group")} or {
        "": estimate.estimates(pages)[:0]
    }
    tables = pooled | {
        "animals": animals,
        "groups": groups.by_group(animals),
        "differences": groups.differences(animals),
        "survival": groups.survival(dynamics),
        "sizes": groups.sizes(pooled["sizes"]),
        "estimates": pd.concat(by_group, names=["group"]).reset_index("group"),
    }
    for name, table in tables.items():
        write_csv(table, out / f"{name}.csv")
    cautions = list(groups.confounds(facts, dynamics, animals))
    for caution in cautions:
        warn(caution)
    plots = {name: partial(_dots, animals, name) for name in groups.MEASURES if animals[name].notna().any()}
    plots |= {"survival": partial(_survival, tables["survival"]), "size": partial(_sizes, tables["sizes"])}
    (out / "plots").mkdir()
    figures = [plot_html(name.replace("_", " "), draw, out / f"plots/{name}.svg") for name, draw in plots.items()]
    changed = {name: value for one in facts.changed for name, value in one.items()}
    left_out = [f"in {one.series}, {what}" for one in facts.itertuples() for what in one.left_out]
    tested = tables["differences"].p.notna().any()
    compared = f"The animal was the unit, and groups were compared by {groups.TEST}." if tested else ""
    paragraph = methods.paragraph(changed, estimate.checked_share(pages), left_out, more=compared)
    return {
        "Warnings": list_html([*cautions, *(f"{one.series}: {w}" for one in facts.itertuples() for w in one.warnings)]),
        "Groups": "<p>Each dot or thin line is an animal. Bars show the mean and its standard error over animals.</p>"
        + grid(figures)
        + table_html(tables["groups"]),
        "Differences": f"<p>B less A, with the 95% interval, by {escape(groups.TEST)}.</p>"
        + "<p>The p-values are not corrected for their number, so choose one measure beforehand.</p>"
        + table_html(tables["differences"].drop(columns="test")),
        "What is checked": list_html(f"{group}: {estimate.headline(rows)}" for group, rows in pages.groupby("group")),
        "Animals": "<p>Ratios are per interval. Across schedules, compare the rates per day.</p>" + table_html(animals),
        "Methods, to adapt": f"<p>{escape(paragraph)}</p>",
    }


def _dots(animals: pd.DataFrame, measure: str, axes: Axes) -> None:
    by_group = list(animals.groupby("group")[measure])
    for x, (_, values) in enumerate(by_group):
        axes.plot(x + np.linspace(-0.15, 0.15, len(values) + 2)[1:-1], values, "o", color=STABLE)
        axes.errorbar(x + 0.25, values.mean(), values.sem(), fmt="_", color=GAINED, ms=14, capsize=4)
    axes.set_xticks(range(len(by_group)), [str(name) for name, _ in by_group], parse_math=False)
    axes.set(xlim=(-0.6, len(by_group) - 0.4), ylim=(0, None), ylabel=measure)
    axes.spines[["top", "right"]].set_visible(False)


def _survival(table: pd.DataFrame, axes: Axes) -> None:
    for k, (group, rows) in enumerate(table.groupby("group")):
        for n, (_, curve) in enumerate(rows.groupby("animal")):
            axes.plot(
                [0, *curve.time], [1, *curve.survival], "o-", color=f"C{k}", lw=0.8, ms=3, label=None if n else group
            )
    _finish(axes, "time since the first time point", "surviving share of the first spines")
    axes.set_ylim(0, 1.03)


def _sizes(table: pd.DataFrame, axes: Axes) -> None:
    for k, (group, rows) in enumerate(table.groupby("group")):
        for role, curve in rows.groupby("role"):
            label = f"{group}: {role}" + " (some saturated)" * bool(curve.saturated.any())
            axes.errorbar(curve.time, curve["mean"], curve["sem"], color=f"C{k}", ls=ROLE_LINES[str(role)], label=label)
    _finish(axes, "time", "change of size")


def _finish(axes: Axes, x: str, y: str) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    for text in axes.legend(frameon=False, fontsize="small").get_texts() if axes.get_legend_handles_labels()[0] else ():
        text.set_parse_math(False)

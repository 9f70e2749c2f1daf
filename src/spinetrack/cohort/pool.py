"""A cohort's results pooled, with the animal as the unit: its spines and branches are not independent."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spinetrack.cohort.table import Job
from spinetrack.io.atomic import staging
from spinetrack.io.text import write_csv
from spinetrack.measure.dynamics import COUNTS, turnover
from spinetrack.results.plots import GAINED, STABLE
from spinetrack.results.report import grid, page, plot_html, table_html

MEASURES = ["density_per_um", "turnover_ratio", "formation_ratio", "elimination_ratio"]
TABLES = ("spines", "tracks", "dynamics", "branches")


def write_pooled(done: Sequence[tuple[Job, Path]], status: pd.DataFrame, out: Path, inputs: Sequence[Path]) -> None:
    with staging(out, inputs) as scratch:
        write_csv(status, scratch / "status.csv")
        sections = {"Series": table_html(status)}
        if done:
            pooled = {name: _pooled(done, name) for name in TABLES}
            animals = by_animal(pooled["dynamics"], pooled["branches"])
            groups = by_group(animals)
            for name, table in {**pooled, "animals": animals, "groups": groups}.items():
                write_csv(table, scratch / f"{name}.csv")
            sections = {
                "Groups": "<p>Each dot is an animal. Bars show the mean and its standard error over animals.</p>"
                + grid([plot_html(name.replace("_", " "), partial(_dots, animals, name)) for name in MEASURES])
                + table_html(groups),
                "Animals": "<p>Ratios are per interval: compare only groups imaged on the same schedule.</p>"
                + table_html(animals),
                **sections,
            }
        (scratch / "report.html").write_text(page("Spines of the cohort", sections), "utf-8")


def _pooled(done: Sequence[tuple[Job, Path]], name: str) -> pd.DataFrame:
    tables = []
    for job, folder in done:
        table = pd.read_csv(folder / f"{name}.csv", dtype={"note": str}, keep_default_na=False, na_values=[""])
        tables.append(
            pd.DataFrame({"series": job.name, "animal": job.animal, "group": job.group}, table.index).join(table)
        )
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def by_animal(dynamics: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    """Counts are summed over an animal's series, branches and intervals before any ratio is taken."""
    rows = []
    for (group, animal), seen in branches.groupby(["group", "animal"]):
        events = dynamics[(dynamics.group == group) & (dynamics.animal == animal)]
        counts = events[COUNTS].sum()
        before = counts.stable + counts.lost or np.nan
        density = seen.spines.sum() / seen.length_um.sum()
        rows.append(
            [
                group,
                animal,
                seen.series.nunique(),
                *counts,
                density,
                turnover(events),
                counts.gained / before,
                counts.lost / before,
            ]
        )
    return pd.DataFrame(rows, columns=["group", "animal", "series", *COUNTS, *MEASURES])


def by_group(animals: pd.DataFrame) -> pd.DataFrame:
    long = animals.melt("group", MEASURES, "measure").astype({"value": float})
    return long.groupby(["group", "measure"]).value.agg(animals="count", mean="mean", sd="std", sem="sem").reset_index()


def _dots(animals: pd.DataFrame, measure: str, axes: Axes) -> None:
    groups = list(animals.groupby("group")[measure])
    for x, (_, values) in enumerate(groups):
        axes.plot(x + np.linspace(-0.15, 0.15, len(values) + 2)[1:-1], values, "o", color=STABLE)
        axes.errorbar(x + 0.25, values.mean(), values.sem(), fmt="_", color=GAINED, ms=14, capsize=4)
    axes.set_xticks(range(len(groups)), [str(name) for name, _ in groups], parse_math=False)
    axes.set(xlim=(-0.6, len(groups) - 0.4), ylim=(0, None), ylabel=measure)
    axes.spines[["top", "right"]].set_visible(False)

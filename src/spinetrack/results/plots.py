"""The plots of the report and of the Results widget. Each draws on the axes it is given."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from spinetrack.model.words import number_of
from spinetrack.results import figures, sizes, tables
from spinetrack.state.census import census
from spinetrack.state.state import State

TITLES = ("Spines along the branch", "Survival", "Gains and losses", "Density", "Size")
STABLE, GAINED, LOST = figures.GREY, "#0072b2", "#d55e00"
ROLE_COLOURS = {"tagged": LOST, "neighbours": GAINED, "rest": STABLE}


class Plots:
    def __init__(self, state: State, spines: pd.DataFrame) -> None:
        self.state, self.spines, self.census = state, spines, census(state)
        self.times = self.census.times

    @property
    def by_title(self) -> dict[str, Callable[[Axes], None]]:
        return dict(zip(TITLES, (self.positions, self.survival, self.events, self.density, self.size), strict=True))

    def _label(self, axes: Axes, y: str, note: str | None = None) -> None:
        figures.label(axes, figures.time_in(self.state.series.time_unit), y)
        figures.legend(axes, note)
        figures.mark_stimulus(axes, self.times)
        if self.state.series.time_unit == "frame":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    def survival(self, axes: Axes) -> None:
        ids = self.census.branch_ids
        for k, id in enumerate(np.unique(ids)):
            curve = self.census.survival(ids == id)
            axes.step(self.times, curve, where="post", color=STABLE, lw=0.6, label=None if k else "each branch")
        name = f"all (n = {number_of(self.census.present[:, 0].sum(), 'spine')})"
        axes.step(self.times, self.census.survival(ids >= 0), where="post", color=GAINED, lw=1.6, label=name)
        axes.set_ylim(0, 1.03)
        self._label(axes, "Survival fraction")

    def events(self, axes: Axes) -> None:
        events, middles, widths = (
            self.census.events(),
            (self.times[1:] + self.times[:-1]) / 2,
            0.8 * np.diff(self.times),
        )
        axes.bar(middles, events["gained"].sum(axis=0), widths, color=GAINED, label="gained")
        axes.bar(middles, -events["lost"].sum(axis=0), widths, color=LOST, label="lost")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
        axes.axhline(0, color="black", lw=0.6)
        axes.margins(y=0.1)
        self._label(axes, "Spines in each interval")

    def density(self, axes: Axes) -> None:
        by_branch = pd.DataFrame(
            {
                id: self.census.present[self.census.branch_ids == id].sum(axis=0) / length
                for id, length in tables.lengths(self.state).items()
            },
            self.times,
        )
        for k, id in enumerate(by_branch):
            axes.plot(by_branch[id], ".-", color=STABLE, lw=0.6, ms=2, label=None if k else "each branch")
        name = f"mean ± SEM (n = {len(by_branch.columns)})"
        figures.with_error(axes, self.times, by_branch.mean(axis=1), by_branch.sem(axis=1), GAINED, name)
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        self._label(axes, "Spine density (per µm)")

    @cached_property
    def curves(self) -> pd.DataFrame:
        return sizes.curves(self.state, self.spines).assign(size=lambda rows: rows.size_change + 1)

    def size(self, axes: Axes) -> None:
        """Dotted curves rest on saturated pixels."""
        tagged = (self.curves.role != "rest").any()
        for role, rows in self.curves.groupby("role"):
            by_spine = rows.groupby("spine_id").indices.values()
            points, saturated = rows[["time", "size"]].to_numpy(), rows.size_change_saturated.to_numpy()
            styles = [":" if saturated[own].any() else "-" for own in by_spine]
            lines = [points[own] for own in by_spine]
            colour, faint = ROLE_COLOURS[str(role)], role == "rest"
            axes.add_collection(
                LineCollection(lines, colors=colour, linestyles=styles, linewidths=0.4, alpha=0.2 if faint else 0.45)
            )
            name = f"{role if tagged else 'all'} (n = {len(by_spine)})"
            mean = rows.groupby("time")["size"].agg(["mean", "sem"])
            figures.with_error(axes, mean.index, mean["mean"], mean["sem"], colour if tagged else GAINED, name)
        axes.set_yscale("log", base=2)
        widest = np.abs(np.log2(self.curves["size"].clip(0.01))).quantile(0.98) if len(self.curves) else 0
        axes.set_ylim((1 / 4, 4) if widest > 0.9 else (1 / 2, 2))
        axes.set_yticks([1 / 4, 1 / 2, 1, 2, 4] if widest > 0.9 else [0.5, 0.75, 1, 1.25, 1.5, 2])
        axes.yaxis.set_major_formatter("{x:g}")
        note = "Spines, and their mean ± SEM." + " Dotted: saturated" * bool(self.curves.size_change_saturated.any())
        self._label(axes, "Size relative to baseline", note)

    @cached_property
    def chart(self) -> pd.DataFrame:
        """`spines` with `place`: the position along the branch's axis, so that tracks run level."""
        table = self.spines.assign(place=np.nan)
        for id, axis in self.state.layout.axes.items():
            rows = table.branch_id == id
            table.loc[rows, "place"] = axis.project(table.loc[rows, tables.REF_ZYX].to_numpy())
        return table.dropna(subset="place")

    def positions(self, axes: Axes, branch_id: int | None = None) -> None:
        """One branch; by default the one with most spines."""
        if branch_id is None and len(self.chart):
            branch_id = int(self.chart.branch_id.mode()[0])
        table = self.chart[self.chart.branch_id == branch_id]
        lines = [spine[["time", "place"]].to_numpy() for _, spine in table.groupby("spine_id")]
        axes.add_collection(LineCollection(lines, colors=STABLE, linewidths=0.8))
        row, column = np.searchsorted(self.census.spine_ids, table.spine_id), np.searchsorted(self.census.t, table.t)
        gained, lost = self.census.gained_here()[row, column], self.census.lost_next()[row, column]
        for chosen, colour, marker, label in (
            (~gained & ~lost, STABLE, "o", "stays"),
            (gained, GAINED, ">", "gained"),
            (lost, LOST, "<", "then lost"),
        ):
            axes.scatter(
                table.time[chosen],
                table.place[chosen],
                4 if colour == STABLE else 14,
                colour,
                marker=marker,
                label=label,
                zorder=2,
            )
        self._label(axes, "Position (µm)" if branch_id is None else f"Position along branch {branch_id} (µm)")

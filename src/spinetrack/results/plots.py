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
from spinetrack.results.figures import GREY
from spinetrack.state.census import census
from spinetrack.state.state import State

TITLES = ("Spines along the branch", "Survival", "Gains and losses", "Density", "Size")
BLUE = "#0072b2"
ORANGE = "#d55e00"
ROLE_COLOURS = {"tagged": ORANGE, "neighbours": BLUE, "rest": GREY}
BAR_SHARE = 0.8
"""A bar covers this share of its interval."""
NARROW_SIZE_TICKS = (0.5, 0.75, 1, 1.25, 1.5, 2)
WIDE_SIZE_TICKS = (0.25, 0.5, 1, 2, 4)
"""The axis of relative size runs from its first tick to its last."""
NARROW_SIZE_DOUBLINGS = 0.9
NARROW_SIZE_QUANTILE = 0.98
"""The narrow axis is used if this share of the sizes lies within `NARROW_SIZE_DOUBLINGS` of the baseline."""
SMALLEST_RELATIVE_SIZE = 0.01
"""Smaller ones count as this, so that they have a logarithm."""


class Plots:
    def __init__(self, state: State, spines: pd.DataFrame) -> None:
        self.state = state
        self.spines = spines
        self.census = census(state)
        self.times = self.census.times

    @property
    def by_title(self) -> dict[str, Callable[[Axes], None]]:
        return dict(zip(TITLES, (self.positions, self.survival, self.events, self.density, self.size), strict=True))

    def _label(self, axes: Axes, y: str, note: str | None = None) -> None:
        figures.label_axes(axes, figures.time_in(self.state.series.time_unit), y)
        figures.place_legend(axes, note)
        figures.mark_stimulus(axes, self.times)
        if self.state.series.time_unit == "frame":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    def survival(self, axes: Axes) -> None:
        branch_ids = self.census.branch_ids
        for k, id in enumerate(np.unique(branch_ids)):
            curve = self.census.survival(branch_ids == id)
            axes.step(self.times, curve, where="post", color=GREY, lw=0.6, label="each branch" if k == 0 else None)
        of_all = self.census.survival(np.ones(len(branch_ids), bool))
        at_first = self.census.present[:, 0].sum()
        name = f"all (n = {number_of(at_first, 'spine')})"
        axes.step(self.times, of_all, where="post", color=BLUE, lw=1.6, label=name)
        axes.set_ylim(0, 1.03)
        self._label(axes, "Survival fraction")

    def events(self, axes: Axes) -> None:
        events = self.census.events()
        middles = (self.times[1:] + self.times[:-1]) / 2
        widths = BAR_SHARE * np.diff(self.times)
        axes.bar(middles, events["gained"].sum(axis=0), widths, color=BLUE, label="gained")
        axes.bar(middles, -events["lost"].sum(axis=0), widths, color=ORANGE, label="lost")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
        axes.axhline(0, color="black", lw=0.6)
        axes.margins(y=0.1)
        self._label(axes, "Spines in each interval")

    def density(self, axes: Axes) -> None:
        densities = {}
        for id, length in tables.lengths(self.state).items():
            counts = self.census.present[self.census.branch_ids == id].sum(axis=0)
            densities[id] = counts / length
        by_branch = pd.DataFrame(densities, index=self.times)
        for k, id in enumerate(by_branch):
            axes.plot(by_branch[id], ".-", color=GREY, lw=0.6, ms=2, label="each branch" if k == 0 else None)
        name = f"mean ± SEM (n = {len(by_branch.columns)})"
        figures.plot_with_error(axes, self.times, by_branch.mean(axis=1), by_branch.sem(axis=1), BLUE, name)
        _, top = axes.get_ylim()
        axes.set_ylim(0, 1.1 * top)
        self._label(axes, "Spine density (per µm)")

    @cached_property
    def curves(self) -> pd.DataFrame:
        return sizes.curves(self.state, self.spines).assign(size=lambda rows: rows.size_change + 1)

    def size(self, axes: Axes) -> None:
        """Dotted curves rest on saturated pixels."""
        has_roles = (self.curves.role != "rest").any()
        for role, rows in self.curves.groupby("role"):
            colour = ROLE_COLOURS[str(role)]
            _draw_each_spine(axes, rows, colour, alpha=0.2 if role == "rest" else 0.45)
            name = f"{role if has_roles else 'all'} (n = {rows.spine_id.nunique()})"
            mean = rows.groupby("time")["size"].agg(["mean", "sem"])
            figures.plot_with_error(axes, mean.index, mean["mean"], mean["sem"], colour if has_roles else BLUE, name)
        _scale_size_axis(axes, self.curves["size"])
        note = "Spines, and their mean ± SEM."
        if self.curves.size_change_saturated.any():
            note += " Dotted: saturated"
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
        axes.add_collection(LineCollection(lines, colors=GREY, linewidths=0.8))

        row = np.searchsorted(self.census.spine_ids, table.spine_id)
        column = np.searchsorted(self.census.t, table.t)
        gained = self.census.gained_here()[row, column]
        lost = self.census.lost_next()[row, column]
        stays = ~gained & ~lost
        axes.scatter(table.time[stays], table.place[stays], s=4, c=GREY, marker="o", label="stays", zorder=2)
        axes.scatter(table.time[gained], table.place[gained], s=14, c=BLUE, marker=">", label="gained", zorder=2)
        axes.scatter(table.time[lost], table.place[lost], s=14, c=ORANGE, marker="<", label="then lost", zorder=2)
        self._label(axes, "Position (µm)" if branch_id is None else f"Position along branch {branch_id} (µm)")


def _draw_each_spine(axes: Axes, curves: pd.DataFrame, colour: str, alpha: float) -> None:
    points = curves[["time", "size"]].to_numpy()
    saturated = curves.size_change_saturated.to_numpy()
    rows_by_spine = curves.groupby("spine_id").indices.values()
    lines = [points[rows] for rows in rows_by_spine]
    styles = [":" if saturated[rows].any() else "-" for rows in rows_by_spine]
    axes.add_collection(LineCollection(lines, colors=colour, linestyles=styles, linewidths=0.4, alpha=alpha))


def _scale_size_axis(axes: Axes, relative_sizes: pd.Series) -> None:
    doublings = np.abs(np.log2(relative_sizes.clip(SMALLEST_RELATIVE_SIZE)))
    is_wide = len(doublings) > 0 and doublings.quantile(NARROW_SIZE_QUANTILE) > NARROW_SIZE_DOUBLINGS
    ticks = WIDE_SIZE_TICKS if is_wide else NARROW_SIZE_TICKS
    axes.set_yscale("log", base=2)
    axes.set_ylim(ticks[0], ticks[-1])
    axes.set_yticks(ticks)
    axes.yaxis.set_major_formatter("{x:g}")

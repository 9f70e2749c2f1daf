"""The plots of the report and of the Results widget. Each draws on the axes it is given."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from spinetrack.results import sizes, tables
from spinetrack.state.census import census
from spinetrack.state.state import State

TITLES = ("Spines along the branch", "Survival", "Gains and losses", "Density", "Size")
STABLE, GAINED, LOST = "#8c939c", "#0072b2", "#d55e00"
ROLE_COLOURS = {"tagged": LOST, "neighbours": GAINED, "rest": STABLE}


class Plots:
    def __init__(self, state: State, spines: pd.DataFrame) -> None:
        self.state, self.spines, self.census = state, spines, census(state)
        self.times = self.census.times

    @property
    def by_title(self) -> dict[str, Callable[[Axes], None]]:
        return dict(zip(TITLES, (self.positions, self.survival, self.events, self.density, self.size), strict=True))

    def _label(self, axes: Axes, y: str) -> None:
        axes.set_xlabel(f"time ({self.state.series.time_unit})", parse_math=False)
        axes.set_ylabel(y)
        axes.spines[["top", "right"]].set_visible(False)

    def survival(self, axes: Axes) -> None:
        ids = self.census.branch_ids
        for id in np.unique(ids):
            axes.step(self.times, self.census.survival(ids == id), where="post", color=STABLE, lw=0.8)
        axes.step(self.times, self.census.survival(ids >= 0), where="post", color=GAINED, lw=2.2, label="all branches")
        axes.set_ylim(0, 1.03)
        axes.legend(frameon=False, loc="lower left")
        self._label(axes, "surviving share of the first spines")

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
        axes.margins(y=0.25)
        axes.legend(frameon=False, ncols=2, loc="upper left")
        self._label(axes, "spines in each interval")

    def density(self, axes: Axes) -> None:
        for id, length in tables.lengths(self.state).items():
            counts = self.census.present[self.census.branch_ids == id].sum(axis=0)
            axes.plot(self.times, counts / length, "o-", ms=3, label=f"branch {id}")
        if 0 < len(axes.lines) <= 10:
            axes.legend(frameon=False, fontsize="small", ncols=2)
        axes.set_ylim(bottom=0)
        self._label(axes, "spines per µm")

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
                LineCollection(lines, colors=colour, linestyles=styles, linewidths=0.6, alpha=0.25 if faint else 0.6)
            )
            label = f"{role if tagged else 'median'} ({len(by_spine)})"
            axes.plot(
                rows.groupby("time")["size"].median(),
                "o-",
                color=colour if tagged else GAINED,
                lw=2.2,
                ms=4,
                label=label,
            )
        axes.set_yscale("log", base=2)
        widest = np.abs(np.log2(self.curves["size"].clip(0.01))).quantile(0.98) if len(self.curves) else 0
        axes.set_ylim((1 / 4, 4) if widest > 0.9 else (1 / 2, 2))
        axes.set_yticks([1 / 4, 1 / 2, 1, 2, 4] if widest > 0.9 else [0.5, 0.75, 1, 1.25, 1.5, 2])
        axes.yaxis.set_major_formatter("{x:g}")
        if len(self.curves):
            note = "dotted: saturated" if self.curves.size_change_saturated.any() else None
            axes.legend(frameon=False, loc="upper left", ncols=3, fontsize="small", title=note, alignment="left")
        self._label(axes, "size relative to baseline")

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
            (~gained & ~lost, STABLE, "o", None),
            (gained, GAINED, ">", "gained"),
            (lost, LOST, "<", "then lost"),
        ):
            axes.scatter(
                table.time[chosen],
                table.place[chosen],
                22 if label else 8,
                colour,
                marker=marker,
                label=label,
                zorder=2,
            )
        axes.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.98), fontsize="small")
        self._label(axes, "position (µm)" if branch_id is None else f"position along branch {branch_id} (µm)")

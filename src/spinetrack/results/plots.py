"""The plots of the report and of the Results widget. Each draws on the axes it is given."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from spinetrack.results import tables
from spinetrack.state.census import census
from spinetrack.state.state import State

TITLES = ("Spines along the branch", "Survival", "Gains and losses", "Density", "Size")
STABLE, GAINED, LOST = "#8c939c", "#0072b2", "#d55e00"


class Plots:
    def __init__(self, state: State, spines: pd.DataFrame) -> None:
        self.state, self.spines, self.times = state, spines, np.array(state.series.times)
        self.census = census(state)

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
        rows = [(t, b.id, b.length) for t, b in tables.included_branches(self.state)]
        for id, branch in pd.DataFrame(rows, columns=["t", "id", "length"]).groupby("id"):
            counts = self.census.present[self.census.branch_ids == id].sum(axis=0)
            axes.plot(self.times[branch.t], counts[branch.t] / branch.length, "o-", ms=3, label=f"branch {id}")
        if 0 < len(axes.lines) <= 10:
            axes.legend(frameon=False, fontsize="small", ncols=2)
        axes.set_ylim(bottom=0)
        self._label(axes, "spines per µm")

    def size(self, axes: Axes) -> None:
        table = self.spines.assign(size=self.spines.size_change + 1).query("size > 0")
        lines = [spine[["time", "size"]].to_numpy() for _, spine in table.groupby("spine_id")]
        axes.add_collection(LineCollection(lines, colors=STABLE, linewidths=0.4, alpha=0.4))
        axes.plot(table.groupby("time")["size"].median(), "o-", color=GAINED, lw=2.2, label="median")
        axes.set_yscale("log", base=2)
        axes.set_ylim(1 / 8, 8)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.legend(frameon=False, loc="upper left")
        self._label(axes, "size relative to baseline")

    @cached_property
    def chart(self) -> pd.DataFrame:
        """`spines` with `place`: the position along the branch where it is longest, so that tracks run level."""
        table, layout = self.spines.assign(place=np.nan), self.state.layout
        for id, rows in table.groupby("branch_id").groups.items():
            if versions := [b for backbone in layout.reference_backbones for b in backbone.branches if b.id == id]:
                branch = max(versions, key=lambda b: b.length)
                offsets = table.loc[rows, tables.REF_ZYX].to_numpy()[:, None, 1:] - branch.points[:, 1:]
                table.loc[rows, "place"] = branch.along[(offsets**2).sum(axis=2).argmin(axis=1)]
        return table.dropna(subset="place")

    def positions(self, axes: Axes, branch_id: int | None = None) -> None:
        """One branch; by default the one with most spines."""
        if branch_id is None and len(self.chart):
            branch_id = int(self.chart.branch_id.mode()[0])
        table = self.chart[self.chart.branch_id == branch_id]
        lines = [spine[["time", "place"]].to_numpy() for _, spine in table.groupby("spine_id")]
        axes.add_collection(LineCollection(lines, colors=STABLE, linewidths=0.8))
        row, absent = (
            np.searchsorted(self.census.spine_ids, table.spine_id),
            np.pad(self.census.absent, [(0, 0), (1, 1)]),
        )
        gained, lost = absent[row, table.t], absent[row, table.t + 2]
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

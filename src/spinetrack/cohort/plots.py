"""The plots of a cohort. A group has one colour in all of them, and its place in the cohort's table."""

from functools import partial
from itertools import cycle
from textwrap import fill
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spinetrack.cohort.animals import kind_of
from spinetrack.cohort.curves import SIZES
from spinetrack.cohort.groups import PAIRED
from spinetrack.cohort.study import Study
from spinetrack.cohort.wording import HOW_CORRECTED, ROLES, p_in_words, spines_of, title_of
from spinetrack.results import figures
from spinetrack.results.figures import GREY, Drawing

COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
"""Okabe and Ito's, which the colour-blind tell apart."""
LINES = "o-", "s--", "^:"
"""For the roles in one plot, in order."""

# In a plot of dots, each group has a width of 1.
DOTS_WIDTH = 0.36
DOTS_OFFSET = -0.08
MEAN_OFFSET = 0.22
AXIS_LETTERS = 44
"""So many fit below the axis, for the names of all groups together."""


class PrintedPlot(NamedTuple):
    caption: str
    svg: bytes


class Plots:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.colours = dict(zip(study.facts.group.unique(), cycle(COLOURS)))

    @property
    def by_file(self) -> dict[str, tuple[str, Drawing]]:
        """Each one's caption and drawing."""
        plots: dict[str, tuple[str, Drawing]] = {}
        for measure, rows in self.study.tested.dropna(subset="value").groupby("measure", sort=False):
            caption = f"{title_of(self.study, measure)}. A dot is an animal; bars are mean ± SEM."
            name = "survival_tested" if measure == "survival" else measure
            plots[name] = caption, partial(self.dots, measure, rows)
        plots["survival"] = "Survival. Thin lines are animals; bands are mean ± SEM.", self.survival
        for name, roles in self._roles_by_file().items():
            caption = "Size, as mean ± SEM over animals. The tested window is shaded."
            plots[name] = caption, partial(self.sizes, roles)
        return plots

    def _roles_by_file(self) -> dict[str, list[str]]:
        """A plot of size compares the roles within one group, or the groups within one role."""
        roles = [role for role in ROLES if role in set(self.study.sizes.role)]
        if len(self.colours) == 1:
            return {"size": roles}
        return {"size": roles[:1]} | {f"size_{role}": [role] for role in roles[1:]}

    def _by_group(self, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return {group: table[table.group == group] for group in self.colours if group in set(table.group)}

    def dots(self, measure: str, rows: pd.DataFrame, axes: Axes) -> None:
        """A dot for each animal, beside its group's mean. The dots of one animal are joined if a test pairs them."""
        groups = list(self._by_group(rows))
        rows = rows.assign(x=_place_dots(rows, groups))
        tests = self.study.tables["differences"].query("measure == @measure")
        if (tests.test == PAIRED).any():
            for _, own in rows.groupby("animal"):
                axes.plot(own.x, own.value, color=GREY, lw=0.5, zorder=1)
        for x, (group, own) in enumerate(self._by_group(rows).items()):
            colour = self.colours[group]
            axes.plot(own.x, own.value, "o", color=colour, ms=4, mec="white", mew=0.4, clip_on=False)
            mean, sem = own.value.mean(), own.value.sem()
            axes.errorbar(x + MEAN_OFFSET, mean, sem, fmt="_", color=colour, ms=11, capsize=3, lw=1)
        _name_groups(axes, rows, groups)

        axes.update_datalim([(0, 0)])
        axes.margins(y=0.08)
        if measure in SIZES.values():
            _show_as_change(axes)
        elif rows.value.min() >= 0:
            axes.set_ylim(bottom=0)
        if len(groups) == 2 and tests.p.notna().any():
            _draw_bracket(axes, p_in_words(tests.p.dropna().iloc[0]))
        title = title_of(self.study, measure).replace(", ", ",\n")
        figures.label_axes(axes, HOW_CORRECTED[kind_of(rows["values"])].capitalize(), title)
        axes.xaxis.label.set(fontsize="small", color="0.35")

    def survival(self, axes: Axes) -> None:
        """Each curve starts at 1, at time 0."""
        for (group, _), curve in self.study.survival.groupby(["group", "animal"]):
            axes.plot([0, *curve.time], [1, *curve.survival], color=self.colours[group], lw=0.4, alpha=0.5)
        for group, curve in self._by_group(self.study.tables["group_survival"]).items():
            times = [0, *curve.time]
            means = [1, *curve["mean"]]
            errors = [0, *curve["sem"]]
            figures.plot_with_error(axes, times, means, errors, self.colours[group], f"{group} ({_n_in_words(curve)})")
        axes.set_ylim(0, 1.03)
        figures.label_axes(axes, figures.time_in(self.study.unit, "Time since the first image"), "Survival fraction")
        figures.place_legend(axes)

    def sizes(self, roles: list[str], axes: Axes) -> None:
        table = self.study.tables["sizes"]
        table = table[table.role.isin(roles)]
        for group, rows in self._by_group(table).items():
            for role, line in zip(roles, LINES, strict=False):
                curve = rows[rows.role == role]
                if curve.empty:
                    continue
                subject = ROLES[role] if len(roles) > 1 else group
                remark = ", some saturated" if curve.saturated.any() else ""
                name = f"{subject} ({_n_in_words(curve)}{remark})"
                figures.plot_with_error(axes, curve.time, curve["mean"], curve["sem"], self.colours[group], name, line)
        if len(table) and np.isfinite(self.study.size_window).all():
            start, end = np.clip(self.study.size_window, table.time.min(), table.time.max())
            axes.axvspan(start, end, color="0.94", zorder=0)
        _show_as_change(axes)
        figures.mark_stimulus(axes, table.time)
        whose = f" of {spines_of(self.study, roles[0])}" if len(roles) == 1 else ""
        figures.label_axes(axes, figures.time_in(self.study.unit), f"Change of size{whose} (%)")
        figures.place_legend(axes)


def _place_dots(rows: pd.DataFrame, groups: list[str]) -> pd.Series:
    """The x of each animal. Those of a group are spread evenly, so that none hides another."""
    by_group = rows.groupby("group")
    number = by_group.cumcount() + 1
    count = by_group.value.transform("size")
    spread = number / (count + 1) - 0.5
    return rows.group.map(groups.index) + DOTS_WIDTH * spread + DOTS_OFFSET


def _name_groups(axes: Axes, rows: pd.DataFrame, groups: list[str]) -> None:
    animals = rows.groupby("group").size()
    names = [f"{fill(str(group), AXIS_LETTERS // len(groups))}\nn = {animals[group]}" for group in groups]
    axes.set_xticks(range(len(groups)), names, parse_math=False)
    axes.set_xlim(-0.6, len(groups) - 0.4)


def _n_in_words(curve: pd.DataFrame) -> str:
    fewest, most = curve.animals.min(), curve.animals.max()
    return f"n = {most}" if fewest == most else f"n = {fewest}–{most}"


def _show_as_change(axes: Axes) -> None:
    axes.axhline(0, color=GREY, lw=0.5, zorder=1)
    axes.yaxis.set_major_formatter(lambda change, _: _format_percent(change))


def _format_percent(share: float) -> str:
    percent = round(100 * share, 6)
    if percent == 0:
        return "0"  # and never −0
    return f"{percent:g}".replace("-", "−")


def _draw_bracket(axes: Axes, text: str) -> None:
    """Above the plot, from the first group to the second. Heights are shares of the plot's."""
    above = axes.get_xaxis_transform()
    foot, top = 1, 1.025
    xs = [0, 0, 1, 1]
    ys = [foot, top, top, foot]
    axes.plot(xs, ys, color="black", lw=0.6, transform=above, clip_on=False, scaley=False)
    axes.text(0.5, 1.04, text, transform=above, ha="center", va="bottom")

"""The plots of a cohort. A group has one colour in all of them, and its place in the cohort's table."""

from functools import partial
from itertools import cycle
from textwrap import fill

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
            plots["survival_tested" if measure == "survival" else measure] = caption, partial(self.dots, measure, rows)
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
        groups = list(self._by_group(rows))
        by_group = rows.groupby("group")
        spread = (by_group.cumcount() + 1) / (by_group.value.transform("size") + 1) - 0.5
        rows = rows.assign(x=rows.group.map(groups.index) + 0.36 * spread - 0.08)
        tests = self.study.tables["differences"].query("measure == @measure")
        for _, own in rows.groupby("animal") if (tests.test == PAIRED).any() else ():
            axes.plot(own.x, own.value, color=GREY, lw=0.5, zorder=1)
        for x, (group, own) in enumerate(self._by_group(rows).items()):
            colour = self.colours[group]
            axes.plot(own.x, own.value, "o", color=colour, ms=4, mec="white", mew=0.4, clip_on=False)
            axes.errorbar(x + 0.22, own.value.mean(), own.value.sem(), fmt="_", color=colour, ms=11, capsize=3, lw=1)
        names = [f"{fill(str(group), 44 // len(groups))}\nn = {by_group.size()[group]}" for group in groups]
        axes.set_xticks(range(len(groups)), names, parse_math=False)
        axes.set_xlim(-0.6, len(groups) - 0.4)
        axes.update_datalim([(0, 0)])
        axes.margins(y=0.08)
        if measure in SIZES.values():
            _as_change(axes)
        elif rows.value.min() >= 0:
            axes.set_ylim(bottom=0)
        if len(groups) == 2 and tests.p.notna().any():
            _bracket(axes, p_in_words(tests.p.dropna().iloc[0]))
        title = title_of(self.study, measure).replace(", ", ",\n")
        figures.label(axes, HOW_CORRECTED[kind_of(rows["values"])].capitalize(), title)
        axes.xaxis.label.set(fontsize="small", color="0.35")

    def survival(self, axes: Axes) -> None:
        for (group, _), curve in self.study.survival.groupby(["group", "animal"]):
            axes.plot([0, *curve.time], [1, *curve.survival], color=self.colours[group], lw=0.4, alpha=0.5)
        for group, curve in self._by_group(self.study.tables["group_survival"]).items():
            points = [0, *curve.time], [1, *curve["mean"]], [0, *curve["sem"]]
            figures.with_error(axes, *points, self.colours[group], f"{group} ({_n(curve)})")
        axes.set_ylim(0, 1.03)
        figures.label(axes, figures.time_in(self.study.unit, "Time since the first image"), "Survival fraction")
        figures.legend(axes)

    def sizes(self, roles: list[str], axes: Axes) -> None:
        table = self.study.tables["sizes"]
        table = table[table.role.isin(roles)]
        for group, rows in self._by_group(table).items():
            for role, line in zip(roles, LINES, strict=False):
                if len(curve := rows[rows.role == role]):
                    name = ROLES[role] if len(roles) > 1 else str(group)
                    name += f" ({_n(curve)}{', some saturated' * bool(curve.saturated.any())})"
                    figures.with_error(axes, curve.time, curve["mean"], curve["sem"], self.colours[group], name, line)
        if len(table) and np.isfinite(self.study.size_window).all():
            axes.axvspan(*np.clip(self.study.size_window, table.time.min(), table.time.max()), color="0.94", zorder=0)
        _as_change(axes)
        figures.mark_stimulus(axes, table.time)
        whose = f" of {spines_of(self.study, roles[0])}" if len(roles) == 1 else ""
        figures.label(axes, figures.time_in(self.study.unit), f"Change of size{whose} (%)")
        figures.legend(axes)


def _n(curve: pd.DataFrame) -> str:
    fewest, most = curve.animals.min(), curve.animals.max()
    return f"n = {most}" if fewest == most else f"n = {fewest}–{most}"


def _as_change(axes: Axes) -> None:
    axes.axhline(0, color=GREY, lw=0.5, zorder=1)
    axes.yaxis.set_major_formatter(lambda change, _: f"{round(100 * change, 6) + 0:g}".replace("-", "−"))


def _bracket(axes: Axes, text: str) -> None:
    above = axes.get_xaxis_transform()
    axes.plot([0, 0, 1, 1], [1, 1.025, 1.025, 1], color="black", lw=0.6, transform=above, clip_on=False, scaley=False)
    axes.text(0.5, 1.04, text, transform=above, ha="center", va="bottom")

"""The plots of a cohort. A group has one colour in all of them."""

from functools import partial
from itertools import cycle
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from spinetrack.cohort.animals import kind_of
from spinetrack.cohort.curves import SIZES
from spinetrack.cohort.groups import PAIRED
from spinetrack.cohort.study import Study
from spinetrack.cohort.wording import HOW_CORRECTED, p_in_words, title_of
from spinetrack.results import figures
from spinetrack.results.figures import GREY, Drawing

COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
"""Okabe and Ito's, which the colour-blind tell apart."""
ROLE_LINES = {"tagged": "o-", "neighbours": "s--", "rest": "^:"}


class Plots:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.colours = dict(zip(sorted(set(study.facts.group)), cycle(COLOURS)))

    @property
    def by_file(self) -> dict[str, tuple[str, Drawing]]:
        """Each one's caption and drawing."""
        plots: dict[str, tuple[str, Drawing]] = {}
        for measure, rows in self.study.tested.dropna(subset="value").groupby("measure", sort=False):
            caption = f"{title_of(self.study, measure)}. A dot is an animal; bars are mean ± SEM."
            plots["survival_tested" if measure == "survival" else measure] = caption, partial(self.dots, measure, rows)
        return plots | {
            "survival": ("Survival. Thin lines are animals; bands are mean ± SEM.", self.survival),
            "size": ("Size, as mean ± SEM over animals. The tested window is shaded.", self.sizes),
        }

    def dots(self, measure: str, rows: pd.DataFrame, axes: Axes) -> None:
        groups = sorted(set(rows.group))
        by_group = rows.groupby("group")
        spread = (by_group.cumcount() + 1) / (by_group.value.transform("size") + 1) - 0.5
        rows = rows.assign(x=rows.group.map(groups.index) + 0.36 * spread - 0.08)
        tests = self.study.tables["differences"].query("measure == @measure")
        for _, own in rows.groupby("animal") if (tests.test == PAIRED).any() else ():
            axes.plot(own.x, own.value, color=GREY, lw=0.5, zorder=1)
        for x, (group, own) in enumerate(rows.groupby("group")):
            colour = self.colours[group]
            axes.plot(own.x, own.value, "o", color=colour, ms=4, mec="white", mew=0.4, clip_on=False)
            axes.errorbar(x + 0.22, own.value.mean(), own.value.sem(), fmt="_", color=colour, ms=11, capsize=3, lw=1)
        names = [f"{fill(str(group), 44 // len(groups))}\nn = {count}" for group, count in by_group.size().items()]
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
        figures.label(
            axes, HOW_CORRECTED[kind_of(rows["values"])].capitalize(), fill(title_of(self.study, measure), 34)
        )
        axes.xaxis.label.set(fontsize="small", color="0.35")

    def survival(self, axes: Axes) -> None:
        for (group, _), curve in self.study.survival.groupby(["group", "animal"]):
            axes.plot([0, *curve.time], [1, *curve.survival], color=self.colours[group], lw=0.4, alpha=0.5)
        for group, curve in self.study.tables["group_survival"].groupby("group"):
            points = [0, *curve.time], [1, *curve["mean"]], [0, *curve["sem"]]
            figures.with_error(axes, *points, self.colours[group], f"{group} ({_n(curve)})")
        axes.set_ylim(0, 1.03)
        figures.label(axes, figures.time_in(self.study.unit, "Time since the first image"), "Survival fraction")
        figures.legend(axes)

    def sizes(self, axes: Axes) -> None:
        table = self.study.tables["sizes"]
        for group, rows in table.groupby("group"):
            for role, line in ROLE_LINES.items():
                if len(curve := rows[rows.role == role]):
                    name = f"{group}, {role}" if set(table.role) != {"rest"} else group
                    name += f" ({_n(curve)}{', some saturated' * bool(curve.saturated.any())})"
                    figures.with_error(axes, curve.time, curve["mean"], curve["sem"], self.colours[group], name, line)
        if len(table) and np.isfinite(self.study.size_window).all():
            axes.axvspan(*np.clip(self.study.size_window, table.time.min(), table.time.max()), color="0.94", zorder=0)
        _as_change(axes)
        figures.mark_stimulus(axes, table.time)
        figures.label(axes, figures.time_in(self.study.unit), "Change of size (%)")
        figures.legend(axes, 1 if table.saturated.any() else 2)


def _n(curve: pd.DataFrame) -> str:
    fewest, most = curve.animals.min(), curve.animals.max()
    return f"n = {most}" if fewest == most else f"n = {fewest}–{most}"


def _as_change(axes: Axes) -> None:
    axes.axhline(0, color=GREY, lw=0.5, zorder=1)
    axes.yaxis.set_major_formatter(PercentFormatter(1, symbol=""))


def _bracket(axes: Axes, text: str) -> None:
    above = axes.get_xaxis_transform()
    axes.plot([0, 0, 1, 1], [1, 1.025, 1.025, 1], color="black", lw=0.6, transform=above, clip_on=False, scaley=False)
    axes.text(0.5, 1.04, text, transform=above, ha="center", va="bottom")

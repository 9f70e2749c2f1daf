"""The report.html of one series."""

from html import escape
from itertools import pairwise

import pandas as pd

from spinetrack.io.read import describe
from spinetrack.io.settings_file import format_settings
from spinetrack.measure.dynamics import COUNTS, clear_turnover, turnover
from spinetrack.model.progress import Progress
from spinetrack.model.words import branches_in_words, group_keys_by_value, number_of, pluralise_reason, times_in_words
from spinetrack.results import estimate, methods, tables
from spinetrack.results.figures import render_plot
from spinetrack.results.html import figure_html, grid, list_html, page, result_html, table_html
from spinetrack.results.pictures import Pictures
from spinetrack.results.plots import Plots
from spinetrack.results.sizes import ROLES
from spinetrack.state.state import Stage, State
from spinetrack.state.warnings import describe_pose, warnings_of

ABOUT_SHEETS = "<p>The pages with most gains and losses. The format <code>sheets</code> has all.</p>"
ABOUT_REGISTRATION = (
    "<p>Evidence is how much better the detail beside the dendrites agrees than at other placements, "
    "in standard deviations. Quality is the share of the dendrite that lands on a dendrite.</p>"
)


def describe_left_out(state: State) -> list[str]:
    """The time points and branches that are not analysed, each with its reason."""
    layout = state.layout
    lines = []
    for why, times in group_keys_by_value(layout.left_out).items():
        lines.append(f"{times_in_words(times)}, since {pluralise_reason(why, times)}")
    reasons = {id: layout.doubted.get(id, "it was not chosen") for id in state.excluded & set(state.branch_ids)}
    for why, ids in group_keys_by_value(reasons).items():
        lines.append(f"{branches_in_words(ids)}, since {pluralise_reason(why, ids)}")
    unmarked = {stretch.branch_id for stretch in state.sight.unmarked} - state.excluded
    if unmarked:
        lines.append(f"the unmarked stretches of {branches_in_words(sorted(unmarked))}")
    return lines


def render(state: State, spines: pd.DataFrame, pictures: Pictures, progress: Progress) -> str:
    """The whole file. `spines` is spines.csv."""
    dynamics = tables.dynamics(state)
    pages = tables.pages(state)
    sheets, overlays = pictures.draw(progress)
    plots = Plots(state, spines)
    figures = {title: figure_html(title, "svg+xml", render_plot(draw)) for title, draw in plots.by_title.items()}

    growth = _describe_growth(plots.curves)
    headline = estimate.headline(pages) if state.stage == Stage.TRACK else "Not tracked yet."
    if growth:
        main_figure = figures.pop("Size")
    elif len(dynamics):
        main_figure = figures.pop("Gains and losses")
    else:
        main_figure = figures.pop("Density")

    settings = format_settings(state.settings, state.series, dict(state.given))
    paragraph = methods.paragraph(methods.describe_steps(state), pages, describe_left_out(state))
    sections = {
        "Result": result_html(main_figure, [*growth, headline], cautions=()),
        "Summary": _summary_html(state, spines, dynamics),
        "Warnings": list_html(warnings_of(state)),
        "Left out": list_html(describe_left_out(state), "Nothing."),
        "Plots": grid(figures.values()),
        "Branches, summed over all intervals": table_html(_tabulate_branches(dynamics, pages)),
        "Sheets": ABOUT_SHEETS + grid(sheets),
        "Overlays": grid(overlays),
        "Registration": ABOUT_REGISTRATION + table_html(_tabulate_registration(state)),
        "Settings": f"<pre>{escape(settings)}</pre>",
        "Methods, to adapt": f"<p>{escape(paragraph)}</p>",
    }
    return page(f"Spines of {state.series.name}", sections)


def _describe_growth(curves: pd.DataFrame) -> list[str]:
    """A sentence for each role, if any spines are tagged."""
    last = curves[curves.t == curves.t.max()]
    changes = last.groupby("role").size_change.agg(["mean", "size"])
    if "tagged" not in changes.index:
        return []
    return [
        f"{role.capitalize()}: size had changed by {changes['mean'][role]:+.0%} at the last time point, "
        f"as the mean of {number_of(changes['size'][role], 'spine')}."
        for role in ROLES
        if role in changes.index
    ]


def _summary_html(state: State, spines: pd.DataFrame, dynamics: pd.DataFrame) -> str:
    summary = {
        "spines": f"{len(state.spines)}, in {len(spines)} detections",
        "turnover ratio": _format_ratio(turnover(dynamics)),
        "of the clear events alone": _format_ratio(clear_turnover(dynamics)),
        "flagged detections": (
            f"{spines.saturated.sum()} saturated, {spines.cut_by_border.sum()} cut by the border, "
            f"{spines.head_blended.sum()} blended with a neighbour"
        ),
        **describe(state.series),
    }
    rows = "".join(f"<tr><th>{name}<td>{escape(value)}" for name, value in summary.items())
    return f"<table>{rows}</table>"


def _format_ratio(ratio: float) -> str:
    return "–" if pd.isna(ratio) else f"{ratio:.3f}"


def _tabulate_branches(dynamics: pd.DataFrame, pages: pd.DataFrame) -> pd.DataFrame:
    by_branch = dynamics.groupby("branch_id")
    table = by_branch[COUNTS].sum()
    table["turnover"] = [turnover(rows) for _, rows in by_branch]
    table["of clear events"] = [clear_turnover(rows) for _, rows in by_branch]
    table["events checked"] = by_branch.gained_checked.sum() + by_branch.lost_checked.sum()
    checked_um = (pages.end_um - pages.start_um).where(pages.checked != "no", 0)
    table["µm checked"] = checked_um.groupby(pages.branch_id).sum()
    return table.reset_index()


def _tabulate_registration(state: State) -> pd.DataFrame:
    rows = []
    for before, t in pairwise(state.layout.used):
        transform = state.layout.transforms[t]
        verdict = transform.verdict or "not judged"
        rows.append((f"{before} → {t}", verdict, transform.evidence, transform.quality, describe_pose(transform)))
    return pd.DataFrame(rows, columns=["time points", "verdict", "evidence", "quality", ""])

"""The report.html of one series."""

import io
from html import escape
from itertools import pairwise

import numpy as np
import pandas as pd
from PIL import Image, ImageColor, ImageDraw
from skimage.segmentation import find_boundaries

from spinetrack.io.read import describe
from spinetrack.io.settings_file import format_settings
from spinetrack.measure.dynamics import COUNTS, clear_turnover, turnover
from spinetrack.model.progress import Progress
from spinetrack.model.words import branches_in_words, grouped, number_of, of_each, times_in_words
from spinetrack.results import estimate, methods, tables
from spinetrack.results.colours import colours
from spinetrack.results.figures import printed
from spinetrack.results.gathering import Gathering
from spinetrack.results.html import figure_html, grid, list_html, page, result_html, table_html
from spinetrack.results.plots import Plots
from spinetrack.results.sheet.figure import figure_of, slabs_of, title_of
from spinetrack.results.sheet.marks import Sheet
from spinetrack.results.sheet.slabs import Levels
from spinetrack.results.sizes import ROLES
from spinetrack.state.pages import pages as sheet_pages
from spinetrack.state.pages import tallies
from spinetrack.state.state import Stage, State
from spinetrack.state.warnings import pose_of, warnings_of

MAX_ROWS, MAX_SHEETS = 6, 2


def left_out(state: State) -> list[str]:
    """The time points and branches that are not analysed, each with its reason."""
    layout = state.layout
    reasons = {id: layout.doubted.get(id, "it was not chosen") for id in state.excluded & set(state.branch_ids)}
    unmarked = sorted({stretch.branch_id for stretch in state.sight.unmarked} - state.excluded)
    return [
        *(f"{times_in_words(ts)}, since {of_each(why, ts)}" for why, ts in grouped(layout.left_out).items()),
        *(f"{branches_in_words(ids)}, since {of_each(why, ids)}" for why, ids in grouped(reasons).items()),
        *[f"the unmarked stretches of {branches_in_words(unmarked)}"] * bool(unmarked),
    ]


def render(state: State, spines: pd.DataFrame, pictures: "Pictures", progress: Progress) -> str:
    series, dynamics, pages = state.series, tables.dynamics(state), tables.pages(state)
    tracked = state.stage == Stage.TRACK
    summary = {
        "spines": f"{len(state.spines)}, in {len(spines)} detections",
        "turnover ratio": f"{turnover(dynamics):.3f}".replace("nan", "–"),
        "of the clear events alone": f"{clear_turnover(dynamics):.3f}".replace("nan", "–"),
        "flagged detections": (
            f"{spines.saturated.sum()} saturated, {spines.cut_by_border.sum()} cut by the border, "
            f"{spines.head_blended.sum()} blended with a neighbour"
        ),
        **describe(series),
    }
    by_branch = dynamics.groupby("branch_id")
    counts = by_branch[COUNTS].sum().assign(turnover=[turnover(rows) for _, rows in by_branch])
    counts["of clear events"] = [clear_turnover(rows) for _, rows in by_branch]
    counts["events checked"] = by_branch.gained_checked.sum() + by_branch.lost_checked.sum()
    counts["µm checked"] = (
        (pages.end_um - pages.start_um).where(pages.checked != "no", 0).groupby(pages.branch_id).sum()
    )
    pairs = [
        (
            f"{before} → {t}",
            (one := state.layout.transforms[t]).verdict or "not judged",
            one.evidence,
            one.quality,
            pose_of(one),
        )
        for before, t in pairwise(state.layout.used)
    ]
    sheets, overlays = pictures.draw(progress)
    paragraph = methods.paragraph(methods.steps(state), pages, left_out(state))
    plots = Plots(state, spines)
    figures = {title: figure_html(title, "svg+xml", printed(draw)) for title, draw in plots.by_title.items()}
    result = [*_growth(plots.curves), estimate.headline(pages) if tracked else "Not tracked yet."]
    picture = figures.pop("Size" if len(result) > 1 else "Gains and losses" if len(dynamics) else "Density")
    return page(
        f"Spines of {series.name}",
        {
            "Result": result_html(picture, result, ()),
            "Summary": "<table>" + "".join(f"<tr><th>{k}<td>{escape(v)}" for k, v in summary.items()) + "</table>",
            "Warnings": list_html(warnings_of(state)),
            "Left out": list_html(left_out(state), "Nothing."),
            "Plots": grid(figures.values()),
            "Branches, summed over all intervals": table_html(counts.reset_index()),
            "Sheets": "<p>The pages with most gains and losses. The format <code>sheets</code> has all.</p>"
            + grid(sheets),
            "Overlays": grid(overlays),
            "Registration": "<p>Evidence is how much better the detail beside the dendrites agrees than at other "
            "placements, in standard deviations. Quality is the share of the dendrite that lands on a dendrite.</p>"
            + table_html(pd.DataFrame(pairs, columns=["time points", "verdict", "evidence", "quality", ""])),
            "Settings": f"<pre>{escape(format_settings(state.settings, series, dict(state.given)))}</pre>",
            "Methods, to adapt": f"<p>{escape(paragraph)}</p>",
        },
    )


def _growth(curves: pd.DataFrame) -> list[str]:
    """A sentence for each role, if any spines are tagged."""
    last = curves[curves.t == curves.t.max()]
    changes = last.groupby("role").size_change.agg(["mean", "size"])
    return [
        f"{role.capitalize()}: size had changed by {changes['mean'][role]:+.0%} at the last time point, "
        f"as the mean of {number_of(changes['size'][role], 'spine')}."
        for role in ROLES
        if role in changes.index and "tagged" in changes.index
    ]


class Pictures:
    """The pages of the sheet with most events, and an overlay for each time point that is shown."""

    def __init__(self, state: State) -> None:
        used, events = state.layout.used, tallies(state)[:-1, 1:3].sum(axis=1)
        self._state = state
        self._times = [used[k] for k in np.unique(np.linspace(0, len(used) - 1, MAX_ROWS).round().astype(int))]
        self._pages = [sheet_pages(state)[k] for k in sorted(np.argsort(-events, kind="stable")[:MAX_SHEETS])]
        self._slabs = slabs_of(state, [one.branch_id for one in self._pages])
        self.gathering = Gathering(state, [(t, state.series.channel) for t in self._times], self._of_image)

    def _of_image(self, t: int, image: np.ndarray) -> str:
        self._slabs.offer(t, image)
        return _overlay(self._state, t, image)

    def draw(self, progress: Progress) -> tuple[list[str], list[str]]:
        """The sheets and the overlays, as HTML."""
        overlays, sheets = self.gathering.complete("Drawing", progress), []
        for sheet in (Sheet(self._state, one) for one in self._pages):
            data = io.BytesIO()
            figure = figure_of(sheet, self._slabs, self._times, Levels())
            figure.savefig(data, format="jpeg", dpi=110, pil_kwargs={"quality": 88})
            sheets.append(figure_html(title_of(sheet), "jpeg", data.getvalue()))
        return sheets, [overlays[key] for key in sorted(overlays)]


def _overlay(state: State, t: int, image: np.ndarray) -> str:
    """The projection, with centre lines and each spine's outline in its own colour."""
    picture = image.max(axis=0).astype(np.float32)
    low, high = np.percentile(picture, [5, 99.7])
    grey = np.sqrt(((picture - low) / max(high - low, 1e-20)).clip(0, 1)) * 255
    labels = state.projected_labels(t)
    zoom = max(1, 1000 // picture.shape[1])
    grey, labels = (a.repeat(zoom, axis=0).repeat(zoom, axis=1) for a in (grey, labels))
    rgb, edge = np.dstack([grey] * 3).astype(np.uint8), find_boundaries(labels, mode="inner")
    colour_of = colours(state)
    rgb[edge] = np.reshape([ImageColor.getrgb(colour_of[id]) for id in labels[edge].tolist()], (-1, 3))
    canvas, data = Image.fromarray(rgb), io.BytesIO()
    pen = ImageDraw.Draw(canvas)
    for when, branch in tables.included_branches(state):
        if when == t:
            line = ((branch.points / state.voxel_size)[:, :0:-1] + 0.5) * zoom
            pen.line(line.ravel().tolist(), fill="#0072b2")
            pen.text(
                tuple(line[len(line) // 2]),
                str(branch.id),
                "white",
                font_size=22,
                stroke_width=2,
                stroke_fill="#0072b2",
            )
    canvas.save(data, "jpeg", quality=88, subsampling=0)
    return figure_html(f"t = {t} ({state.series.times[t]:g} {state.series.time_unit})", "jpeg", data.getvalue())

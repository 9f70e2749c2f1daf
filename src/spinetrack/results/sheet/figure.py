"""A page of the sheet as a figure, with a scale bar and times."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from spinetrack.model.progress import Progress, with_progress
from spinetrack.results.figures import GREY
from spinetrack.results.sheet.cuttings import Cuttings
from spinetrack.results.sheet.marks import STYLES, Kind, Mark, Sheet, time_label
from spinetrack.results.sheet.slabs import Levels, Slab, straighten
from spinetrack.results.sheet.strips import ACROSS_UM
from spinetrack.state.pages import Page, pages
from spinetrack.state.state import State

INCHES_PER_UM = 0.17
PITCH_UM = 2 * ACROSS_UM + 0.3
"""From the middle of one row to that of the next."""
SCALE_BAR_UM = 5

# The room around the rows, on the scale of the tissue.
LEFT_MARGIN_UM = 6
RIGHT_MARGIN_UM = 0.5
TOP_MARGIN_UM = 2
BOTTOM_MARGIN_UM = 2.4
LEGEND_WIDTH_UM = 36
LABEL_GAP_UM = 0.4
SCALE_BAR_ABOVE_BOTTOM_UM = 1.3

OUTSIDE_IMAGE_COLOUR = "#30343c"
MARKERS: dict[Kind, str] = {"stays": "v", "gained": "P", "lost": "X", "brief": "*", "absent": "o", "unseen": "s"}
DPI = 150
MAX_PIXELS = 30_000
"""A figure whose longer side would have more is saved at a lower resolution."""


def slabs_of(state: State, branch_ids: Sequence[int]) -> Cuttings[Slab]:
    return Cuttings(state.layout, list(branch_ids), state.image, straighten)


def draw_sheet(
    sheet: Sheet, slabs: Callable[[int, int], Slab], times: Sequence[int], levels: Levels, *, marks: bool = True
) -> Figure:
    """A row for each of the `times`. `slabs` gives the pixels of a branch at a time point.

    The axes are in µm: x runs along the branch, and y down from the middle of the first row.
    """
    left = sheet.start - LEFT_MARGIN_UM
    right = max(sheet.end + RIGHT_MARGIN_UM, left + LEGEND_WIDTH_UM)
    top = -ACROSS_UM - TOP_MARGIN_UM
    bottom = len(times) * PITCH_UM - ACROSS_UM + BOTTOM_MARGIN_UM
    figure = Figure(((right - left) * INCHES_PER_UM, (bottom - top) * INCHES_PER_UM))
    axes = figure.add_axes((0, 0, 1, 1), frame_on=False, xticks=[], yticks=[])

    middles = {t: row * PITCH_UM for row, t in enumerate(times)}
    for t, y in middles.items():
        _draw_row(axes, sheet, slabs(sheet.page.branch_id, t), levels, y)
        _label_at_left(axes, sheet, y, time_label(sheet.state, t))
        if marks:
            _hatch_unobservable(axes, sheet, t, y)
    if marks:
        for kind in MARKERS:
            _draw_marks(axes, sheet, kind, middles)
        _add_legend(figure)
    _draw_scale_bar(axes, sheet, bottom - SCALE_BAR_ABOVE_BOTTOM_UM)

    title = title_of(sheet)
    if slabs(sheet.page.branch_id, times[0]).shaftless:
        title += " (shaft subtracted)"
    axes.text(sheet.start, top + TOP_MARGIN_UM / 2, title, va="center", size=9)
    axes.set(xlim=(left, right), ylim=(bottom, top))
    return figure


def _draw_row(axes: Axes, sheet: Sheet, slab: Slab, levels: Levels, y: float) -> None:
    picture, start, end = slab.picture(sheet.start, sheet.end, levels)
    grey = colormaps["gray"].with_extremes(bad=OUTSIDE_IMAGE_COLOUR)
    extent = (start, end, y + ACROSS_UM, y - ACROSS_UM)
    axes.imshow(picture, grey, vmin=0, vmax=1, extent=extent, interpolation="bilinear")


def _label_at_left(axes: Axes, sheet: Sheet, y: float, text: str) -> None:
    axes.text(sheet.start - LABEL_GAP_UM, y, text, ha="right", va="center", size=9, parse_math=False)


def _hatch_unobservable(axes: Axes, sheet: Sheet, t: int, y: float) -> None:
    for veil in sheet.veiled(t):
        if veil.unobservable:
            corner = (veil.start, y - ACROSS_UM)
            width = veil.end - veil.start
            axes.add_patch(Rectangle(corner, width, 2 * ACROSS_UM, fill=False, hatch="//", ec=GREY, lw=0))


def _draw_marks(axes: Axes, sheet: Sheet, kind: Kind, middles: dict[int, float]) -> None:
    """The triangle of a spine that stays points at its head."""
    shown = [mark for mark in sheet.marks if mark.kind == kind and mark.t in middles and _is_shown(sheet, mark)]
    size = 4.5 if kind in ("stays", "gained", "lost") else 8
    for below_shaft in (False, True):
        side = [mark for mark in shown if (mark.across > 0) == below_shaft]
        xs = [mark.along for mark in side]
        ys = [middles[mark.t] + (mark.beside if mark.detection else mark.across) for mark in side]
        marker = "^" if below_shaft and kind == "stays" else MARKERS[kind]
        axes.plot(xs, ys, marker=marker, ms=size, **_marker_style(kind))


def _is_shown(sheet: Sheet, mark: Mark) -> bool:
    return mark.detection is not None or (sheet.beside_presence(mark) and sheet.is_clear(mark))


def _marker_style(kind: Kind) -> dict[str, Any]:
    colour = STYLES[kind].colour
    is_hollow = kind in ("absent", "unseen")
    return {"ls": "", "mec": colour, "mfc": "none" if is_hollow else colour, "mew": 0.5}


def _add_legend(figure: Figure) -> None:
    handles = [
        Line2D([], [], marker=marker, label=STYLES[kind].meaning, **_marker_style(kind))
        for kind, marker in MARKERS.items()
    ]
    spacing = {"handletextpad": 0, "columnspacing": 0.8}
    figure.legend(handles=handles, loc="lower right", ncols=len(handles), frameon=False, fontsize=7, **spacing)


def _draw_scale_bar(axes: Axes, sheet: Sheet, y: float) -> None:
    axes.plot([sheet.start, sheet.start + SCALE_BAR_UM], [y, y], color="black", lw=3, solid_capstyle="butt")
    _label_at_left(axes, sheet, y, f"{SCALE_BAR_UM} µm")


def stretch_of(page: Page) -> str:
    return f"Branch {page.branch_id}, {page.start:.0f} to {page.end:.0f} µm"


def title_of(sheet: Sheet) -> str:
    return f"{stretch_of(sheet.page)}: {'checked' if sheet.page.checked else 'not checked'}"


def save(figure: Figure, path: Path) -> None:
    longer_side = np.max(figure.get_size_inches())
    figure.savefig(path, dpi=min(DPI, MAX_PIXELS / longer_side))


def write_sheets(state: State, folder: Path, progress: Progress) -> None:
    folder.mkdir()
    slabs = slabs_of(state, [page.branch_id for page in pages(state)])
    for number, page in enumerate(with_progress(pages(state), "Drawing sheets", progress), 1):
        path = folder / f"page{number:03}_branch{page.branch_id}.png"
        save(draw_sheet(Sheet(state, page), slabs, state.layout.used, Levels()), path)

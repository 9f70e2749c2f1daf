"""A page of the sheet as a figure, with a scale bar and times."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from spinetrack.model.progress import Progress, counted
from spinetrack.results.sheet.cuttings import Cuttings
from spinetrack.results.sheet.marks import STYLES, Kind, Sheet, time_label
from spinetrack.results.sheet.slabs import Levels, Slab, straightened
from spinetrack.results.sheet.strips import ACROSS_UM
from spinetrack.state.pages import Page, pages
from spinetrack.state.state import State

INCHES_PER_UM = 0.17
PITCH_UM = 2 * ACROSS_UM + 0.3
SCALE_BAR_UM = 5
MARKERS: dict[Kind, str] = {"stays": "v", "gained": "P", "lost": "X", "brief": "*", "absent": "o", "unseen": "s"}
MAX_PIXELS = 30_000


def slabs_of(state: State, branch_ids: Sequence[int]) -> Cuttings[Slab]:
    return Cuttings(state.layout, list(branch_ids), state.image, straightened)


def figure_of(
    sheet: Sheet, slabs: Callable[[int, int], Slab], times: Sequence[int], levels: Levels, *, marks: bool = True
) -> Figure:
    """`slabs` gives the pixels of a branch at a time point."""
    left, right, top, bottom = sheet.start - 6, sheet.end + 0.5, -ACROSS_UM - 2, len(times) * PITCH_UM - ACROSS_UM + 2.4
    right = max(right, left + 36)  # room for the legend
    figure = Figure(((right - left) * INCHES_PER_UM, (bottom - top) * INCHES_PER_UM))
    axes = figure.add_axes((0, 0, 1, 1), frame_on=False, xticks=[], yticks=[])
    middle = {t: row * PITCH_UM for row, t in enumerate(times)}
    grey = colormaps["gray"].with_extremes(bad="#30343c")
    for t, y in middle.items():
        picture, start, end = slabs(sheet.page.branch_id, t).picture(sheet.start, sheet.end, levels)
        axes.imshow(
            picture, grey, vmin=0, vmax=1, extent=(start, end, y + ACROSS_UM, y - ACROSS_UM), interpolation="bilinear"
        )
        axes.text(sheet.start - 0.4, y, time_label(sheet.state, t), ha="right", va="center", size=9, parse_math=False)
        for start, end, _ in filter(lambda veil: veil[2] and marks, sheet.veiled(t)):
            axes.add_patch(
                Rectangle(
                    (start, y - ACROSS_UM), end - start, 2 * ACROSS_UM, fill=False, hatch="//", ec="#8c939c", lw=0
                )
            )
    handles = []
    for kind, marker in MARKERS.items() if marks else ():
        colour, meaning = STYLES[kind]
        look: dict[str, Any] = {
            "ls": "",
            "mec": colour,
            "mfc": "none" if kind in ("absent", "unseen") else colour,
            "mew": 0.5,
        }
        shown = [m for m in sheet.marks if m.kind == kind and m.t in middle]
        shown = [m for m in shown if m.detection or (sheet.beside_presence(m) and sheet.is_clear(m))]
        for below in (False, True):
            side = [m for m in shown if (m.across > 0) == below]
            ys = [middle[m.t] + (m.beside if m.detection else m.across) for m in side]
            size = 4.5 if kind in ("stays", "gained", "lost") else 8
            axes.plot([m.along for m in side], ys, marker="^" if below and kind == "stays" else marker, ms=size, **look)
        handles.append(Line2D([], [], marker=marker, label=meaning, **look))
    if handles:
        figure.legend(
            handles=handles, loc="lower right", ncols=6, frameon=False, fontsize=7, handletextpad=0, columnspacing=0.8
        )
    axes.plot([sheet.start, sheet.start + SCALE_BAR_UM], [bottom - 1.3] * 2, color="black", lw=3, solid_capstyle="butt")
    axes.text(sheet.start - 0.4, bottom - 1.3, f"{SCALE_BAR_UM} µm", ha="right", va="center", size=9)
    processed = " (shaft subtracted)" * slabs(sheet.page.branch_id, times[0]).shaftless
    axes.text(sheet.start, top + 1, title_of(sheet) + processed, va="center", size=9)
    axes.set(xlim=(left, right), ylim=(bottom, top))
    return figure


def stretch_of(page: Page) -> str:
    return f"Branch {page.branch_id}, {page.start:.0f} to {page.end:.0f} µm"


def title_of(sheet: Sheet) -> str:
    return f"{stretch_of(sheet.page)}: {'checked' if sheet.page.checked else 'not checked'}"


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=min(150, MAX_PIXELS / np.max(figure.get_size_inches())))


def write_sheets(state: State, folder: Path, progress: Progress) -> None:
    folder.mkdir()
    slabs = slabs_of(state, [page.branch_id for page in pages(state)])
    for number, page in enumerate(counted(pages(state), "Drawing sheets", progress), 1):
        save(
            figure_of(Sheet(state, page), slabs, state.layout.used, Levels()),
            folder / f"page{number:03}_branch{page.branch_id}.png",
        )

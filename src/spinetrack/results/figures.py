"""Figures that are fit for a paper as they are: one column wide, with text that stays text."""

import io
from collections.abc import Callable
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

Drawing = Callable[[Axes], None]
INCHES = 3.5, 2.7
"""89 mm, the width of a journal's column."""
STYLE: dict[Any, Any] = {
    "font.size": 8,
    "font.sans-serif": ["Arial", "Helvetica", "DejaVu Sans"],
    "legend.fontsize": 7,
    "legend.title_fontsize": 7,
    "svg.fonttype": "none",
    "svg.hashsalt": "spinetrack",  # the same result gives the same file
}

# Where the axes lie, in shares of the figure.
LEFT = 0.165
WIDTH = 0.815
BOTTOM, TOP = 0.15, 0.85

CROWDED_POINTS = 16
"""A curve with so many points or more has no markers."""
LEGEND_LETTERS = 44
"""So many fit on a line."""
GREY = "#8c939c"


def render_plot(draw: Drawing, kind: str = "svg", *, fitted: bool = False, dpi: int = 600) -> bytes:
    """The file of a plot. Margins that are `fitted` to long labels take as long again."""
    return encode_figure(lay_out_plot(draw, fitted=fitted), kind, dpi)


def lay_out_plot(draw: Drawing, *, fitted: bool = False) -> Figure:
    with rc_context(STYLE):
        if fitted:
            figure = Figure(INCHES, layout="constrained")
            draw(figure.add_subplot())
        else:
            figure = Figure(INCHES)
            axes = figure.add_axes((LEFT, BOTTOM, WIDTH, TOP - BOTTOM))
            draw(axes)
            _make_room_for_legend(axes)
    return figure


def encode_figure(figure: Figure, kind: str, dpi: int) -> bytes:
    """`kind` is "png" or "svg"."""
    data = io.BytesIO()
    with rc_context(STYLE):
        figure.savefig(data, format=kind, dpi=dpi, metadata={"Date": None} if kind == "svg" else None)
    return data.getvalue()


def label_axes(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y)
    axes.spines[["top", "right"]].set_visible(False)


def time_in(unit: str, what: str = "Time") -> str:
    return f"{what} ({'frames' if unit == 'frame' else unit})"


def place_legend(axes: Axes, title: str | None = None) -> None:
    """Above the plot, where it hides nothing, in as many columns as the figure has room for."""
    handles, names = axes.get_legend_handles_labels()
    names = [fill(name, LEGEND_LETTERS) for name in names]
    spacing = {"borderaxespad": 0, "columnspacing": 1.0, "handlelength": 1.8, "labelspacing": 0.25}
    for columns in range(len(names), 0, -1):
        box = axes.legend(
            handles,
            names,
            frameon=False,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            title=title,
            alignment="left",
            **spacing,
        )
        for text in box.get_texts():
            text.set_parse_math(False)
        if box.get_window_extent().width <= WIDTH * axes.figure.bbox.width:
            return


def _make_room_for_legend(axes: Axes) -> None:
    if box := axes.get_legend():
        legend_height = box.get_window_extent().height / axes.figure.bbox.height
        top = min(TOP, 1 - legend_height)
        axes.set_position((LEFT, BOTTOM, WIDTH, top - BOTTOM))


def plot_with_error(
    axes: Axes, x: ArrayLike, mean: ArrayLike, sem: ArrayLike, colour: str, name: str, line: str = "o-"
) -> None:
    """A curve in a band of one standard error."""
    axes.fill_between(x, np.subtract(mean, sem), np.add(mean, sem), color=colour, alpha=0.22, lw=0)
    marker_size = 3 if np.size(x) < CROWDED_POINTS else 0
    axes.plot(x, mean, line, color=colour, lw=1.3, ms=marker_size, label=name)


def mark_stimulus(axes: Axes, times: ArrayLike) -> None:
    """Times that start below 0 are counted from a stimulus."""
    if np.size(times) and np.min(times) < 0 <= np.max(times):
        dashed = (0, (3, 2))
        axes.axvline(0, color="black", lw=0.6, ls=dashed, zorder=1)
        axes.annotate(
            "stimulus",
            xy=(0, 1),
            xycoords=axes.get_xaxis_transform(),
            xytext=(3, -1),
            textcoords="offset points",
            fontsize="small",
            va="top",
        )

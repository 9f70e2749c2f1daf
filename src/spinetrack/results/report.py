"""report.html: one file that needs no other."""

import base64
import io
from collections.abc import Callable, Mapping
from html import escape
from importlib.metadata import version

import numpy as np
import pandas as pd
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from skimage.segmentation import find_boundaries

from spinetrack.io.read import describe
from spinetrack.io.settings_file import format_settings
from spinetrack.measure.dynamics import COUNTS, turnover
from spinetrack.register.pair import FAILED_BELOW
from spinetrack.results import tables
from spinetrack.results.plots import Plots
from spinetrack.state.state import State

MAX_OVERLAYS = 6
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; max-width: 1100px; margin: 2em auto; padding: 0 1em }
h2 { border-bottom: 1px solid #d5d9de; margin-top: 1.6em }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(440px, 1fr)); gap: 1em }
figure { margin: 0 } figcaption { font-weight: 600 } img { width: 100% }
table { border-collapse: collapse } th, td { padding: .15em .8em; text-align: left; border-bottom: 1px solid #e8eaed }
pre { background: #f4f5f7; padding: 1em; overflow-x: auto }
"""


def page(title: str, sections: Mapping[str, str]) -> str:
    body = "".join(f"<h2>{escape(name)}</h2>\n{content}\n" for name, content in sections.items())
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{escape(title)}</title><style>{STYLE}</style>\n'
        f"<h1>{escape(title)}</h1>\n{body}<p>Made by spinetrack {version('napari-spinetrack')}.</p></html>\n"
    )


def table_html(table: pd.DataFrame) -> str:
    return table.to_html(index=False, border=0, na_rep="–", float_format="{:.3g}".format, escape=True)


def plot_html(title: str, draw: Callable[[Axes], None]) -> str:
    figure, data = Figure((5.4, 3.5)), io.BytesIO()
    draw(figure.add_axes((0.13, 0.15, 0.84, 0.76)))
    with rc_context({"svg.hashsalt": title}):  # the same result gives the same file
        figure.savefig(data, format="svg", metadata={"Date": None})
    return _figure(title, "svg+xml", data)


def grid(figures: list[str]) -> str:
    return f'<div class="grid">{"".join(figures)}</div>'


def _figure(title: str, kind: str, data: io.BytesIO) -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(data.getvalue()).decode()}"
    return f'<figure><figcaption>{escape(title)}</figcaption><img alt="{escape(title)}" src="{source}"></figure>'


def render(state: State, spines: pd.DataFrame) -> str:
    series, dynamics = state.series, tables.dynamics(state)
    verified = int(spines.verified.sum())
    summary = {
        "spines": f"{len(state.spines)}, in {len(spines)} detections",
        "turnover ratio": f"{turnover(dynamics):.3f}".replace("nan", "–"),
        "verified detections": f"{verified} of {len(spines)}",
        "flagged detections": f"{spines.saturated.sum()} saturated, {spines.cut_by_border.sum()} cut by the border",
        **describe(series),
    }
    by_branch = dynamics.groupby("branch_id")
    counts = by_branch[COUNTS].sum().assign(turnover=[turnover(rows) for _, rows in by_branch]).reset_index()
    pairs = [
        (f"{t - 1} → {t}", transform.quality, "failed: check these links" if transform.quality < FAILED_BELOW else "")
        for t, transform in enumerate(state.layout.transforms)
        if t
    ]
    shown = np.unique(np.linspace(0, len(series) - 1, MAX_OVERLAYS).round().astype(int)).tolist()
    return page(
        f"Spines of {series.name}",
        {
            "Summary": "<table>" + "".join(f"<tr><th>{k}<td>{escape(v)}" for k, v in summary.items()) + "</table>",
            "Plots": grid([plot_html(*plot) for plot in Plots(state, spines).by_title.items()]),
            "Branches, summed over all intervals": table_html(counts),
            "Overlays": grid([_overlay(state, t) for t in shown]),
            "Registration": "<p>Quality is the share of the dendrite that lands on a dendrite.</p>"
            + table_html(pd.DataFrame(pairs, columns=["time points", "quality", ""])),
            "Settings": f"<pre>{escape(format_settings(state.settings, series, dict(state.given)))}</pre>",
        },
    )


def _overlay(state: State, t: int) -> str:
    """The projection, with centre lines and each spine's outline in its own colour."""
    picture = state.series.image(t).max(axis=0).astype(np.float32)
    low, high = np.percentile(picture, [5, 99.7])
    grey = np.sqrt(((picture - low) / max(high - low, 1e-20)).clip(0, 1)) * 255
    labels = state.projected_labels(t)
    zoom = max(1, 1000 // picture.shape[1])
    grey, labels = (a.repeat(zoom, axis=0).repeat(zoom, axis=1) for a in (grey, labels))
    rgb, edge = np.dstack([grey] * 3).astype(np.uint8), find_boundaries(labels, mode="inner")
    rgb[edge] = colormaps["hsv"](labels[edge] * 0.618034 % 1, bytes=True)[:, :3]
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
    return _figure(f"t = {t} ({state.series.times[t]:g} {state.series.time_unit})", "jpeg", data)

"""Redraw every picture of the manual from the sample data: python -m benchmarks.pictures"""

import os

import napari
import numpy as np
from matplotlib.figure import Figure
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QWidget

from benchmarks.common import ROOT, scratch
from spinetrack.imaging.smoothing import smooth
from spinetrack.plugin.session import Session
from spinetrack.plugin.sheet.window import open_sheet
from spinetrack.results import tables
from spinetrack.results.figures import render_plot
from spinetrack.results.plots import Plots
from spinetrack.state.pages import page_numbers, pages

IMAGES, PLUGIN = ROOT / "docs/images", "napari-spinetrack"


def settle(session: Session) -> None:
    for _ in range(40):
        QTest.qWait(15)
        while session.tasks.running:
            QTest.qWait(10)


def shoot(session: Session, name: str, widget: QWidget | None = None) -> None:
    settle(session)
    (widget.grab() if widget else QApplication.primaryScreen().grabWindow(0)).save(str(IMAGES / f"{name}.png"))


def analysed(viewer: napari.Viewer, sample: str, times: str, unit: str) -> Session:
    viewer.layers.clear()
    viewer.open_sample(PLUGIN, sample)
    page, session = viewer.window.add_plugin_dock_widget(PLUGIN, "Run all")[1].panel.open, Session.of(viewer)
    settle(session)
    page.times.setText(times)
    page.time_unit.setText(unit)
    page.run.click()
    settle(session)
    return session


def days(viewer: napari.Viewer) -> None:
    session = analysed(viewer, "sample_3d", "0, 2, 4, 6, 8, 10", "d")
    shoot(session, "window")
    sheet = open_sheet(session)
    for _ in range(3):
        sheet.press("E")
    shoot(session, "sheet", sheet)
    sheet.parentWidget().hide()


def minutes(viewer: napari.Viewer) -> None:
    session = analysed(viewer, "sample_stimulated", "-10, -5, 5, 10, 15, 20", "min")
    sheet, spines = open_sheet(session), tables.spines(session.state, session.history.measurements)
    grown = spines.query("t >= 2").groupby("spine_id").size_change.median().idxmax()
    sheet.tools.do("tag", lambda: (2, grown))
    sheet.pager.go(pages(session.state)[page_numbers(session.state)[list(session.state.spines).index(grown)]])
    session.select(session.state.spines[grown][2].id)
    shoot(session, "tagged", sheet)
    plots = Plots(session.state, tables.spines(session.state, session.history.measurements))
    (IMAGES / "size.png").write_bytes(render_plot(plots.size, "png", dpi=160))


def anatomy() -> None:
    y, x = np.indices((300, 420)) / 100
    radius = np.hypot(y - 0.95, x - 2)
    spine = (radius < 0.45) | ((abs(x - 2) < 0.1) & (y > 1) & (y < 2.1))
    figure = Figure((5.6, 4))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(smooth((spine | (y >= 2.1))[None].astype("f4"), 6)[0], "gray", vmax=1.7, extent=(0, 4.2, 3, 0))
    axes.contour(x, y, spine, [0.5], colors="#9bdc6b")
    axes.contour(x, y, radius, [0.8], colors="#56b4e9", linestyles="dashed")
    for name, start, end, at in (
        ("length_um", (2.8, 0.5), (2.8, 2.1), (2.87, 1.4)),
        ("head_width_um", (1.55, 0.95), (2.45, 0.95), (0.3, 0.98)),
        ("neck_width_um", (1.85, 1.8), (2.15, 1.8), (0.75, 1.83)),
        ("position_um", (0, 2.55), (2, 2.55), (0.6, 2.75)),
    ):
        axes.annotate("", start, end, arrowprops={"arrowstyle": "<->", "color": "white", "shrinkA": 0, "shrinkB": 0})
        axes.text(*at, name, color="white")
    axes.text(0.05, 0.15, "head_intensity: the\nhead's light in here", va="top", color="#56b4e9")
    axes.text(2.2, 2.0, "mask: area, intensity", color="#9bdc6b", bbox={"color": "black", "pad": 1})
    axes.set_axis_off()
    figure.savefig(IMAGES / "anatomy.png")


if __name__ == "__main__":
    os.environ["SPINETRACK_AUTOSAVE"] = str(scratch())
    viewer = napari.Viewer()
    viewer.window.set_geometry(0, 0, 1366, 768)
    days(viewer)
    minutes(viewer)
    anatomy()
    Session.of(viewer).close()
    viewer.close()

"""The Results widget."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy.QtWidgets import QComboBox

from spinetrack.model.errors import SpinetrackError
from spinetrack.model.progress import Progress
from spinetrack.model.words import number_of
from spinetrack.plugin import dialogs
from spinetrack.plugin.forms import SettingsForm
from spinetrack.plugin.panel import Dock, Panel, text_label
from spinetrack.plugin.session import Session
from spinetrack.results import estimate, tables
from spinetrack.results.figures import render_plot
from spinetrack.results.plots import TITLES, Plots
from spinetrack.state.state import Stage

PICK_PIXELS = 12
"""A click this near to a point of the plot selects its spine."""
PLOT_DPI = 80
PLOT_PIXELS = 280
SELECTED_STYLE: dict[str, Any] = {"color": "#e6b800", "markerfacecolor": "none", "markersize": 9}
NOTHING_YET = "Run all first. The plots then follow every edit."


class ResultsPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.plots: Plots | None = None
        self.summary = text_label()
        self.kind = QComboBox(toolTip="Which plot to show.")
        self.branch = QComboBox(toolTip="Which branch to chart.")
        self.kind.addItems(TITLES)
        self.canvas = FigureCanvasQTAgg(Figure(layout="constrained", dpi=PLOT_DPI))
        self.canvas.setMinimumHeight(PLOT_PIXELS)
        self.column.addWidget(self.summary)
        self.add_row(self.kind, self.branch, self.button("Save…", "Save this plot as SVG or PNG.", self._save))
        self.column.addWidget(self.canvas, 1)
        self.column.addWidget(SettingsForm(session, "measurement"))
        for box in (self.kind, self.branch):
            box.activated.connect(self._draw)
        self.canvas.mpl_connect("button_press_event", self._clicked)
        session.selection_changed.connect(self._draw)
        session.status_changed.connect(self._show_waiting)
        self._show_waiting()
        session.settings_changed.connect(self._apply_settings)

    def _show_waiting(self) -> None:
        if not self.session.is_open:
            running = self.session.tasks.job is not None
            self.summary.setText("The plots follow when the run is done." if running else NOTHING_YET)

    def _apply_settings(self) -> None:
        """Measurement settings need no run, so they take effect at once."""
        session = self.session
        if not session.is_open or session.tasks.job:
            return
        wanted = session.settings
        if wanted.measurement != session.state.settings.measurement:
            settings = session.state.settings.updated(measurement=wanted.measurement.model_dump())
            session.history.commit("measurement settings", replace(session.state, settings=settings))
            session.set_settings(wanted)  # the commit has put the project's settings into all forms

    def refresh(self) -> None:
        state = self.session.state
        if self.plots is not None and self.plots.state is state:
            self._draw()
            return
        known = self.session.history.measurements

        def measure(progress: Progress) -> tuple[Plots, pd.DataFrame]:
            return Plots(state, tables.spines(state, known)), tables.pages(state)

        self.summary.setText("Measuring the spines …")
        self.background(measure, self._measured)

    def _measured(self, result: tuple[Plots, pd.DataFrame]) -> None:
        self.plots, pages = result
        tracked = self.plots.state.stage == Stage.TRACK
        trust = estimate.headline(pages, blind=self.session.blind) if tracked else "They are not tracked yet."
        self.summary.setText(f"{number_of(len(self.plots.state.spines), 'spine')}. {trust}")
        chosen = self.branch.currentText()
        self.branch.clear()
        for id in self.plots.chart.branch_id.value_counts().index:
            self.branch.addItem(f"branch {id}", int(id))
        self.branch.setCurrentText(chosen)
        self._draw()

    @property
    def _charts_a_branch(self) -> bool:
        """Whether the first plot is chosen, that of the spines along one branch."""
        return self.kind.currentIndex() == 0

    def _draw(self) -> None:
        if self.plots is None or not self.isVisible():
            return
        self.canvas.figure.clear()
        axes = self.canvas.figure.add_subplot()
        self.branch.setEnabled(self._charts_a_branch)
        self._plot(axes)
        points = self._points()
        spine_id = self.plots.state.spine_of.get(self.session.selected or 0, 0)
        selected = points[points.spine_id == spine_id]
        axes.plot(selected.time, selected.y, "o-", scalex=False, scaley=False, **SELECTED_STYLE)
        self.canvas.draw()

    def _plot(self, axes: Axes) -> None:
        assert self.plots
        if self._charts_a_branch:
            self.plots.positions(axes, self.branch.currentData())
        else:
            self.plots.by_title[self.kind.currentText()](axes)

    def _points(self) -> pd.DataFrame:
        """The detections that the plot in view shows one by one, each with its `y`."""
        assert self.plots
        if self.kind.currentText() == "Size":
            return self.plots.curves.assign(y=self.plots.curves["size"])
        chart = self.plots.chart.assign(y=self.plots.chart.place)
        if not self._charts_a_branch:
            return chart.iloc[:0]
        return chart[chart.branch_id == self.branch.currentData()]

    def _clicked(self, event: Any) -> None:
        if not (self.plots and event.inaxes):
            return
        points = self._points()
        if not len(points):
            return
        on_screen = event.inaxes.transData.transform(points[["time", "y"]].to_numpy(float))
        distances = np.linalg.norm(on_screen - [event.x, event.y], axis=1)
        distances = np.nan_to_num(distances, nan=np.inf)
        if distances.min() > PICK_PIXELS:
            self.session.say("Click nearer to a point to go to its spine.")
            return
        nearest = points.iloc[distances.argmin()]
        detection = self.plots.state.find((nearest.t, nearest.spine_id))
        self.session.select(detection.id, go=True)

    def _save(self) -> None:
        if self.plots is None:
            raise SpinetrackError(NOTHING_YET)
        if path := dialogs.ask_where_to_save("Save the plot", Path.home() / "plot.svg", "SVG (*.svg);;PNG (*.png)"):
            dialogs.save_picture(partial(render_plot, self._plot), path)


class ResultsWidget(Dock):
    panel_type = ResultsPanel

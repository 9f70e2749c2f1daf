"""The Results widget."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy.QtWidgets import QComboBox

from spinetrack.measure.dynamics import turnover
from spinetrack.model.words import number_of
from spinetrack.plugin.forms import SettingsForm
from spinetrack.plugin.panel import Dock, Panel, text_label
from spinetrack.plugin.session import Session
from spinetrack.results import tables
from spinetrack.results.plots import TITLES, Plots

PICK_PIXELS = 12


class ResultsPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.plots: Plots | None = None
        self.summary = text_label("Run all first. The plots then follow every edit.")
        self.kind, self.branch = (QComboBox(toolTip="Which plot to show."), QComboBox(toolTip="Which branch to chart."))
        self.kind.addItems(TITLES)
        self.canvas = FigureCanvasQTAgg(Figure(layout="constrained", dpi=80))
        self.canvas.setMinimumHeight(280)
        self.column.addWidget(self.summary)
        self.add_row(self.kind, self.branch)
        self.column.addWidget(self.canvas, 1)
        self.column.addWidget(SettingsForm(session, "measurement"))
        for box in (self.kind, self.branch):
            box.activated.connect(self._draw)
        self.canvas.mpl_connect("button_press_event", self._clicked)
        session.selection_changed.connect(self._draw)
        session.settings_changed.connect(self._apply_settings)

    def _apply_settings(self) -> None:
        """Measurement settings need no run, so they take effect at once."""
        session = self.session
        if (
            session.is_open
            and not session.tasks.job
            and session.settings.measurement != session.state.settings.measurement
        ):
            wanted = session.settings
            settings = session.state.settings.updated(measurement=wanted.measurement.model_dump())
            session.history.commit("measurement settings", replace(session.state, settings=settings))
            session.set_settings(wanted)

    def refresh(self) -> None:
        state, known = self.session.state, self.session.history.measurements
        if self.plots is None or self.plots.state is not state:
            self.background(
                lambda _: (Plots(state, tables.spines(state, known)), tables.dynamics(state)), self._measured
            )
        else:
            self._draw()

    def _measured(self, result: tuple[Plots, pd.DataFrame]) -> None:
        self.plots, dynamics = result
        gains, losses = number_of(dynamics.gained.sum(), "gain"), number_of(dynamics.lost.sum(), "loss")
        counts = f"{number_of(len(self.plots.state.spines), 'spine')}. {gains} and {losses}"
        self.summary.setText(
            f"{counts}: a turnover ratio of {turnover(dynamics):.3f}." if len(dynamics) else f"{counts}."
        )
        chosen = self.branch.currentText()
        self.branch.clear()
        for id in self.plots.chart.branch_id.value_counts().index:
            self.branch.addItem(f"branch {id}", int(id))
        self.branch.setCurrentText(chosen)
        self._draw()

    def _draw(self) -> None:
        if self.plots is None or not self.isVisible():
            return
        self.canvas.figure.clear()
        axes, charting = self.canvas.figure.add_subplot(), self.kind.currentIndex() == 0
        self.branch.setEnabled(charting)
        if charting:
            self.plots.positions(axes, self.branch.currentData())
            selected = self._charted().query(
                "spine_id == @spine_id",
                local_dict={"spine_id": self.plots.state.spine_of.get(self.session.selected or 0, 0)},
            )
            axes.plot(selected.time, selected.place, "o-", color="#e6b800", mfc="none", ms=9)
        else:
            self.plots.by_title[self.kind.currentText()](axes)
        self.canvas.draw()

    def _charted(self) -> pd.DataFrame:
        assert self.plots
        return self.plots.chart[self.plots.chart.branch_id == self.branch.currentData()]

    def _clicked(self, event: Any) -> None:
        if self.plots and event.inaxes and self.kind.currentIndex() == 0 and len(rows := self._charted()):
            distance = np.linalg.norm(
                event.inaxes.transData.transform(rows[["time", "place"]]) - [event.x, event.y], axis=1
            )
            if distance.min() <= PICK_PIXELS:
                row = rows.iloc[distance.argmin()]
                self.session.select(self.plots.state.find((row.t, row.spine_id)).id, go=True)


class ResultsWidget(Dock):
    panel_type = ResultsPanel

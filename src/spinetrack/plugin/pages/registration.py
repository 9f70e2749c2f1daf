"""Each pair of time points as a two-colour overlay with its verdict, and the ways to overrule that."""

from functools import partial

import numpy as np
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from spinetrack.edits import setup
from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin.pages.landmarks import LandmarkDialog
from spinetrack.plugin.panel import Panel, text_label
from spinetrack.plugin.session import Session
from spinetrack.results.pair_overlay import draw_pair_overlay
from spinetrack.state.state import State
from spinetrack.state.warnings import describe_pose

LIST_PIXELS = 96
OVERLAY_PIXELS = 190
OVERLAY_INCHES = (3, 1.9)


class PairsPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.items = QListWidget(
            focusPolicy=Qt.FocusPolicy.NoFocus,
            maximumHeight=LIST_PIXELS,
            toolTip="Untick a time point to leave it out. Tick it to force it in.",
        )
        self.canvas = FigureCanvasQTAgg(Figure(OVERLAY_INCHES, facecolor="black"))
        self.canvas.setMinimumHeight(OVERLAY_PIXELS)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.addWidget(self.items)
        self.column.addWidget(self.canvas, 1)
        self.column.addWidget(text_label("Green is this time point, and magenta the one before. White agrees."))
        self.column.addWidget(
            self.button("Set landmarks…", "Click the same places in both, and register again.", self._ask_landmarks)
        )
        self._chosen_t = 1
        self._drawn: tuple[object, ...] = ()  # the layout and the time point of the overlay
        self.items.clicked.connect(lambda index: self._choose(index.row()))
        self.items.itemChanged.connect(lambda item: session.attempt(partial(self._ticked, item)))

    def _choose(self, t: int) -> None:
        self._chosen_t = t
        self.refresh_soon()

    def _pair(self) -> tuple[int, int]:
        """The chosen time point, after the one that it is compared with."""
        layout = self.session.state.layout
        t = min(self._chosen_t, len(layout) - 1)
        earlier = [k for k in layout.used if k < t]
        later = [k for k in layout.used if k > t]
        if earlier:
            return earlier[-1], t
        if later:
            return later[0], t
        return t, t

    def refresh(self) -> None:
        state = self.session.state
        other, t = self._pair()
        self.items.blockSignals(True)
        self.items.clear()
        for k in range(len(state.layout)):
            item = QListWidgetItem(f"t = {k}: {_describe_verdict(state, k)}", self.items)
            item.setCheckState(Qt.CheckState.Checked if k in state.layout.used else Qt.CheckState.Unchecked)
            item.setSelected(k == t)
        self.items.blockSignals(False)
        if self._drawn != (state.layout, t):
            self._drawn = (state.layout, t)
            pixels = self.session.history.pixels
            self.background(lambda _: draw_pair_overlay(state.layout, other, t, pixels), self._draw)

    def _draw(self, overlay: np.ndarray) -> None:
        self.canvas.figure.clear()
        axes = self.canvas.figure.add_axes((0, 0, 1, 1))
        axes.imshow(overlay)
        axes.set_axis_off()
        self.canvas.draw()

    def _ticked(self, item: QListWidgetItem) -> None:
        state = self.session.state
        t = self.items.row(item)
        used: bool | None = item.checkState() == Qt.CheckState.Checked
        if used and t in state.settings.registration.leave_out:
            used = None  # the user had left it out, so registration decides again
        self.refresh_soon()
        self.session.rerun("time point", setup.set_used(state, t, used))

    def _ask_landmarks(self) -> None:
        session = self.session
        times = self._pair()
        if times[0] == times[1]:
            raise SpinetrackError("Landmarks join two time points, and this series uses one.")
        dialog = LandmarkDialog(session, times)
        if dialog.exec():
            session.rerun("landmarks", setup.set_landmarks(session.state, times, dialog.pairs(), session.history.image))


def _describe_verdict(state: State, t: int) -> str:
    layout = state.layout
    transform = layout.transforms[t]
    if t in layout.left_out:
        return f"left out, since {layout.left_out[t]}"
    if t == layout.used[0]:
        return "the reference"
    if not transform.verdict:
        return "not judged" if layout.registered else "not registered yet"
    parts = [transform.verdict, f"evidence {transform.evidence:.1f}", describe_pose(transform)]
    return ", ".join(part for part in parts if part)

"""The dialog in which a person clicks the same places in two time points."""

from typing import Any

from matplotlib.backend_bases import MouseButton
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QDialog, QDialogButtonBox, QVBoxLayout

from spinetrack.model.words import number_of
from spinetrack.plugin.pages.thumbnails import project_to_grey
from spinetrack.plugin.panel import show_message, text_label
from spinetrack.plugin.session import Session

Place = tuple[float, float]
"""y and x, in µm."""
HOW = (
    "Click three or more places, such as forks and large spines, in both images in the same order. "
    "The wheel zooms at the pointer. OK without any removes earlier landmarks."
)
ZOOM_STEP, MOST_ZOOM = 1.4, 30


class LandmarkDialog(QDialog):
    def __init__(self, session: Session, times: tuple[int, int]) -> None:
        super().__init__(windowTitle="Landmarks")
        self._times = times
        self._clicks: list[tuple[int, Place, list[Any]]] = []  # which image, where, and what is drawn there
        self.canvas = FigureCanvasQTAgg(Figure(layout="constrained"))
        (_, height, width), (_, dy, dx) = session.state.series.shape, session.state.voxel_size
        self.axes = list(self.canvas.figure.subplots(*((2, 1) if width > 1.6 * height else (1, 2))))
        for axes, t in zip(self.axes, times, strict=True):
            grey = project_to_grey(session.history.pixels(t))
            axes.imshow(grey, "gray", extent=(-dx / 2, (grey.shape[1] - 0.5) * dx, (len(grey) - 0.5) * dy, -dy / 2))
            axes.set(title=f"t = {t}", xticks=[], yticks=[], autoscale_on=False)
        self.status = text_label()
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        self.undo = self.buttons.addButton("Undo", QDialogButtonBox.ButtonRole.ActionRole)
        self.undo.setShortcut(QKeySequence("Ctrl+Z"))
        self.undo.setToolTip("Take back the last click. Key: Ctrl-Z")
        column = QVBoxLayout(self)
        column.addWidget(text_label(HOW))
        column.addWidget(self.canvas, 1)
        column.addWidget(self.status)
        column.addWidget(self.buttons)
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        self.undo.clicked.connect(self._take_back)
        self.canvas.mpl_connect("button_press_event", self._clicked)
        self.canvas.mpl_connect("scroll_event", self._zoom)
        self.resize(1100, 680)
        self._show()

    def _places(self, image: int) -> list[Place]:
        return [place for which, place, _ in self._clicks if which == image]

    def pairs(self) -> list[tuple[Place, Place]]:
        return list(zip(self._places(0), self._places(1), strict=True))

    def accept(self) -> None:
        if len(self._places(0)) == len(self._places(1)):
            super().accept()
        else:
            self._show("Click each place in both images, or press Undo.")

    def _show(self, fault: str = "") -> None:
        counts = [f"{number_of(len(self._places(k)), 'landmark')} at t = {t}" for k, t in enumerate(self._times)]
        show_message(self.status, f"{', and '.join(counts)}. {fault}", failed=bool(fault))
        self.undo.setEnabled(bool(self._clicks))
        self.canvas.draw()

    def _clicked(self, event: Any) -> None:
        if event.inaxes in self.axes and event.button == MouseButton.LEFT and not event.dblclick:
            image, x, y = self.axes.index(event.inaxes), event.xdata, event.ydata
            cross = event.inaxes.plot(x, y, "+", color="yellow")
            number = event.inaxes.annotate(f" {len(self._places(image)) + 1}", (x, y), color="yellow")
            self._clicks.append((image, (y, x), [*cross, number]))
            self._show()

    def _take_back(self) -> None:
        for drawn in self._clicks.pop()[2]:
            drawn.remove()
        self._show()

    def _zoom(self, event: Any) -> None:
        if (axes := event.inaxes) in self.axes:
            left, right, bottom, top = axes.images[0].get_extent()
            axes.set_xlim(_zoomed(axes.get_xlim(), event.xdata, event.step, (left, right)))
            axes.set_ylim(_zoomed(axes.get_ylim()[::-1], event.ydata, event.step, (top, bottom))[::-1])
            self.canvas.draw()


def _zoomed(view: tuple[float, float], at: float, steps: float, whole: tuple[float, float]) -> tuple[float, float]:
    """The range in view after some steps of the wheel. `at` stays in place, as far as the `whole` image allows."""
    size, full = view[1] - view[0], whole[1] - whole[0]
    new_size = min(max(size / ZOOM_STEP**steps, full / MOST_ZOOM), full)
    start = at - (at - view[0]) * new_size / size
    start = min(max(start, whole[0]), whole[1] - new_size)
    return start, start + new_size

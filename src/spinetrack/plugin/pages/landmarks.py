"""The dialog in which a person clicks the same places in two time points."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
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
ZOOM_STEP = 1.4
MOST_ZOOM = 30
WIDE_ASPECT = 1.6
"""Images that are more than so many times as wide as high are shown one above the other."""
DIALOG_SIZE_PIXELS = (1100, 680)


class _Landmark(NamedTuple):
    image: int  # 0 or 1
    place: Place
    artists: list[Any]  # what is drawn there


class LandmarkDialog(QDialog):
    def __init__(self, session: Session, times: tuple[int, int]) -> None:
        super().__init__(windowTitle="Landmarks")
        self._times = times
        self._landmarks: list[_Landmark] = []
        self.canvas = FigureCanvasQTAgg(Figure(layout="constrained"))
        _, height, width = session.state.series.shape
        rows, columns = (2, 1) if width > WIDE_ASPECT * height else (1, 2)
        self.axes = list(self.canvas.figure.subplots(rows, columns))
        for axes, t in zip(self.axes, times, strict=True):
            _draw_projection(axes, session.history.pixels(t), session.state.voxel_size)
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
        self.resize(*DIALOG_SIZE_PIXELS)
        self._show()

    def _places(self, image: int) -> list[Place]:
        return [landmark.place for landmark in self._landmarks if landmark.image == image]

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
        self.undo.setEnabled(bool(self._landmarks))
        self.canvas.draw()

    def _clicked(self, event: Any) -> None:
        if event.inaxes in self.axes and event.button == MouseButton.LEFT and not event.dblclick:
            image = self.axes.index(event.inaxes)
            x, y = event.xdata, event.ydata
            cross = event.inaxes.plot(x, y, "+", color="yellow")
            number = event.inaxes.annotate(f" {len(self._places(image)) + 1}", (x, y), color="yellow")
            self._landmarks.append(_Landmark(image, (y, x), [*cross, number]))
            self._show()

    def _take_back(self) -> None:
        for artist in self._landmarks.pop().artists:
            artist.remove()
        self._show()

    def _zoom(self, event: Any) -> None:
        axes = event.inaxes
        if axes not in self.axes:
            return
        left, right, bottom, top = axes.images[0].get_extent()
        axes.set_xlim(_zoom_range(axes.get_xlim(), event.xdata, event.step, (left, right)))
        view_bottom, view_top = axes.get_ylim()  # y grows downwards
        view_top, view_bottom = _zoom_range((view_top, view_bottom), event.ydata, event.step, (top, bottom))
        axes.set_ylim(view_bottom, view_top)
        self.canvas.draw()


def _draw_projection(axes: Axes, image: np.ndarray, voxel_size: np.ndarray) -> None:
    """The axes are in µm, with the middle of the first pixel at 0."""
    grey = project_to_grey(image)
    height, width = grey.shape
    _, dy, dx = voxel_size
    left, right = -dx / 2, (width - 0.5) * dx
    top, bottom = -dy / 2, (height - 0.5) * dy
    axes.imshow(grey, "gray", extent=(left, right, bottom, top))


def _zoom_range(view: tuple[float, float], at: float, steps: float, whole: tuple[float, float]) -> tuple[float, float]:
    """The range in view after some steps of the wheel. `at` stays in place, as far as the `whole` image allows."""
    size = view[1] - view[0]
    full = whole[1] - whole[0]
    new_size = min(max(size / ZOOM_STEP**steps, full / MOST_ZOOM), full)
    start = at - (at - view[0]) * new_size / size
    start = min(max(start, whole[0]), whole[1] - new_size)
    return start, start + new_size

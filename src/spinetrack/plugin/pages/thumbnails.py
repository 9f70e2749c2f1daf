"""Small projections of the time points, so that a wrong order, channel or field shows before the first run."""

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QListView, QListWidget, QListWidgetItem

from spinetrack.model.progress import Progress
from spinetrack.model.series import Series
from spinetrack.plugin.panel import Panel
from spinetrack.plugin.session import Session

SIDE_PIXELS = 84
UNDER_PICTURE_PIXELS = 42
"""How much higher the list is than its pictures."""
MOST_THUMBNAILS = 12
BLACK_PERCENTILE, WHITE_PERCENTILE = 20, 99.5
GAMMA = 0.7
LEAST_RANGE = 1e-20
"""Keeps a flat image from a division by zero."""


class Thumbnails(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.items = QListWidget(
            viewMode=QListView.ViewMode.IconMode,
            iconSize=QSize(SIDE_PIXELS, SIDE_PIXELS),
            focusPolicy=Qt.FocusPolicy.NoFocus,
        )
        self.items.setWrapping(False)
        self.items.setMovement(QListView.Movement.Static)
        self.items.setFixedHeight(SIDE_PIXELS + UNDER_PICTURE_PIXELS)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.addWidget(self.items)
        self._series: Series | None = None
        self.hide()

    def show_series(self, series: Series) -> None:
        """The pictures are made in the background, and dropped if another series has been chosen meanwhile."""
        self._series = series
        evenly_spaced = np.linspace(0, len(series) - 1, MOST_THUMBNAILS)
        times = np.unique(evenly_spaced.round().astype(int)).tolist()

        def work(progress: Progress) -> list[np.ndarray]:
            return [project_to_grey(series.image(t)) for t in times if series is self._series]

        def done(pictures: list[np.ndarray]) -> None:
            if series is self._series:
                self.items.clear()
                for t, grey in zip(times, pictures, strict=True):
                    QListWidgetItem(_make_icon(grey), f"t = {t}", self.items)
                self.show()

        self.background(work, done)


def project_to_grey(image: np.ndarray) -> np.ndarray:
    """The (Y, X) maximum projection of a (Z, Y, X) image as bytes, with dim things brought out."""
    projection = image.max(axis=0).astype(np.float32)
    black, white = np.percentile(projection[::2, ::2], [BLACK_PERCENTILE, WHITE_PERCENTILE])
    brightness = ((projection - black) / max(white - black, LEAST_RANGE)).clip(0, 1)
    return (brightness**GAMMA * 255).astype(np.uint8)


def _make_icon(grey: np.ndarray) -> QIcon:
    height, width = grey.shape
    image = QImage(grey.tobytes(), width, height, width, QImage.Format.Format_Grayscale8).copy()
    small = image.scaled(
        SIDE_PIXELS, SIDE_PIXELS, Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation
    )
    return QIcon(QPixmap.fromImage(small))

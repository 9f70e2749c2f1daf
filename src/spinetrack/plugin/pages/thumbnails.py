"""Small projections of the time points, so that a wrong order, channel or field shows before the first run."""

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QListView, QListWidget, QListWidgetItem

from spinetrack.model.progress import Progress
from spinetrack.model.series import Series
from spinetrack.plugin.panel import Panel, as_grey
from spinetrack.plugin.session import Session

SIDE, MOST = 84, 12


class Previews(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.items = QListWidget(
            viewMode=QListView.ViewMode.IconMode, iconSize=QSize(SIDE, SIDE), focusPolicy=Qt.FocusPolicy.NoFocus
        )
        self.items.setWrapping(False)
        self.items.setMovement(QListView.Movement.Static)
        self.items.setFixedHeight(SIDE + 42)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.addWidget(self.items)
        self._series: Series | None = None
        self.hide()

    def show_series(self, series: Series) -> None:
        self._series = series
        times = np.unique(np.linspace(0, len(series) - 1, MOST).round().astype(int)).tolist()

        def work(progress: Progress) -> list[np.ndarray]:
            return [as_grey(series.image(t)) for t in times if series is self._series]

        def done(pictures: list[np.ndarray]) -> None:
            if series is self._series:
                self.items.clear()
                for t, grey in zip(times, pictures, strict=True):
                    image = QImage(
                        grey.tobytes(), grey.shape[1], len(grey), grey.shape[1], QImage.Format.Format_Grayscale8
                    ).copy()
                    small = image.scaled(
                        SIDE, SIDE, Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation
                    )
                    QListWidgetItem(QIcon(QPixmap.fromImage(small)), f"t = {t}", self.items)
                self.show()

        self.background(work, done)

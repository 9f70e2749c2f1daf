"""The building blocks of the widgets."""

from collections.abc import Callable
from typing import Any

from napari.components import ViewerModel
from napari.qt import QtViewer
from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import (
    QBoxLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QMainWindow,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from spinetrack.model.progress import Progress
from spinetrack.plugin.focus import take_keys_on_pointing
from spinetrack.plugin.session import Session
from spinetrack.plugin.tasks import Task

DOCK_PIXELS = 400
FAILED_STYLE = "color: #f0883e"
MAIN_BUTTON_STYLE = "font-weight: bold; padding: 8px"


class Panel(QWidget):
    """A column of controls. `refresh` follows each change of the project, but only while the panel is in view."""

    shows_names = False
    """Whether it may show a file's name or path, and so is hidden in blind mode."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(2, 4, 2, 2)
        self.column.setSpacing(4)
        self._task: Task | None = None
        self._outdated = False
        self._soon = QTimer(self, singleShot=True, interval=0)
        self._soon.timeout.connect(self._refresh_if_shown)
        session.changed.connect(self.refresh_soon)

    def refresh(self) -> None:
        """Show the session's project, which exists."""

    def refresh_soon(self) -> None:
        self._soon.start()

    def _refresh_if_shown(self) -> None:
        self._outdated = self._task is not None
        if self.isVisible() and self.session.is_open and not self._outdated:
            self.refresh()

    def background(self, work: Callable[[Progress], Any], done: Callable[[Any], None]) -> None:
        """Do the slow part of a refresh on a thread. Refreshes asked for meanwhile become one, after it."""
        self._task = Task(work, done)
        self._task.ended.connect(self._task_ended)  # Qt drops this if the panel is closed first
        self.session.tasks.launch(self._task, report=False)

    def _task_ended(self, task: Task) -> None:
        self._task = None
        self.session.tasks.conclude(task)
        if self._outdated:
            self.refresh_soon()

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self.refresh_soon()

    def button(self, text: str, tip: str, action: Callable[[], object]) -> QPushButton:
        """It takes no focus, so that keys keep going to the canvas."""
        button = QPushButton(text, toolTip=tip, focusPolicy=Qt.FocusPolicy.NoFocus)
        session = self.session
        button.clicked.connect(lambda: session.attempt(action))
        return button

    def add_row(self, *widgets: QWidget, to: QBoxLayout | None = None) -> None:
        row = QHBoxLayout()
        for widget in widgets:
            row.addWidget(widget)
        layout = self.column if to is None else to
        layout.addLayout(row)


def text_label(text: str = "") -> QLabel:
    """Wrapping plain text, so that a file name is never taken for markup."""
    label = QLabel(text, wordWrap=True, textFormat=Qt.TextFormat.PlainText)
    label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


def show_message(label: QLabel, text: str, *, failed: bool) -> None:
    label.setText(text)
    label.setStyleSheet(FAILED_STYLE if failed else "")


def make_scrollable(widget: QWidget) -> QScrollArea:
    area = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
    area.setWidget(widget)
    return area


class StatusBar(Panel):
    """The last message, which project is open and, during a run, its progress and a way to cancel it."""

    def __init__(self, session: Session, *, names_project: bool = False) -> None:
        super().__init__(session)
        self._names_project = names_project
        self.label = text_label()
        self.bar = QProgressBar(textVisible=False)
        self.cancel = self.button("Cancel", "Stop the run, and keep the project as it was.", session.tasks.cancel)
        self.add_row(self.bar, self.cancel)
        self.project = text_label()
        self.project.setWordWrap(False)
        self.column.addWidget(self.label)
        self.column.addWidget(self.project)
        for signal in (session.status_changed, session.changed, session.saving.saved):
            signal.connect(self._show)
        self._show()

    def _show(self) -> None:
        session = self.session
        show_message(self.label, session.message, failed=session.failed)
        self.project.setText(session.title)
        self.project.setVisible(session.is_open and self._names_project)
        self.bar.setMaximum(session.tasks.progress.total)
        self.bar.setValue(session.tasks.progress.done)
        for widget in (self.bar, self.cancel):
            widget.setVisible(session.tasks.job is not None)


class Dock(QWidget):
    """A panel above a status bar, as napari's plugin menu opens it."""

    panel_type: Callable[[Session], Panel]

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        self.session = Session.of(napari_viewer)
        self.panel = type(self).panel_type(self.session)
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 0, 4, 2)
        column.addWidget(make_scrollable(self.panel), 1)
        column.addWidget(StatusBar(self.session, names_project=True))
        self.setMinimumWidth(DOCK_PIXELS)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.session.blind_changed.connect(self._hide_names)
        self._hide_names()

    def sizeHint(self) -> QSize:
        return QSize(DOCK_PIXELS, super().sizeHint().height())

    def _hide_names(self) -> None:
        self.panel.setHidden(self.session.blind and self.panel.shows_names)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        window = self.parentWidget()
        while window is not None and not isinstance(window, QMainWindow):
            window = window.parentWidget()
        if window is not None:
            self.session.saving.guard(window)
            take_keys_on_pointing(window.findChild(QtViewer).canvas.native)

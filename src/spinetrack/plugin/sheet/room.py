"""The sheet's place in napari's window. While it is docked and in view, the canvas and the other docks make way."""

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget

from spinetrack.plugin.session import Session

NO_HEIGHT = 1
AS_LAID_OUT = 0
"""To Qt, a least height of 0 means that the layout decides."""


class Room(QObject):
    def __init__(self, dock: QDockWidget, window: QMainWindow, session: Session) -> None:
        super().__init__(dock)
        self._dock = dock
        self._window = window
        self._session = session
        self._hidden: list[QWidget] = []
        dock.topLevelChanged.connect(self._follow)
        for watched in (dock, window):
            watched.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if watched is self._dock and event.type() in (QEvent.Type.ShowToParent, QEvent.Type.HideToParent):
            self._follow()
        elif watched is self._window and event.type() == QEvent.Type.Close:
            self._dock.hide()  # napari may remember its docks as they are
        return False

    def _follow(self) -> None:
        if self._dock.isHidden() or self._dock.isFloating():
            self._give_back()
        else:
            self.take()

    def take(self) -> None:
        window = self._window
        docks = [dock for dock in window.findChildren(QDockWidget) if dock is not self._dock and not dock.isFloating()]
        for widget in (window.centralWidget(), window.statusBar(), *docks):
            if widget.isVisible():
                self._hidden.append(widget)
                widget.hide()
        self._session.set_canvas_hidden(True)
        self._set_least_height(AS_LAID_OUT)

    def _set_least_height(self, pixels: int) -> None:
        if sheet := self._dock.widget():
            sheet.setMinimumHeight(pixels)

    def _give_back(self) -> None:
        # On its return, Qt lays the sheet out before the others have made way. The window would grow to hold all.
        self._set_least_height(NO_HEIGHT)
        self._session.set_canvas_hidden(False)
        hidden, self._hidden = self._hidden, []
        still_there = self._window.findChildren(QWidget)
        for widget in hidden:
            if widget in still_there:
                widget.show()

"""Keys go to what is under the pointer, so that no click is needed to wake them."""

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QApplication, QLineEdit, QWidget


class _FocusOnPointing(QObject):
    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.Enter, QEvent.Type.MouseMove) and isinstance(watched, QWidget):
            _focus(watched)
        return False


def take_keys_on_pointing(widget: QWidget) -> None:
    if not any(isinstance(child, _FocusOnPointing) for child in widget.children()):
        widget.installEventFilter(_FocusOnPointing(widget))


def _focus(widget: QWidget) -> None:
    """Not while a text is being typed, whose further letters would become edits."""
    typing = QApplication.focusWidget()
    if isinstance(typing, QLineEdit) and typing.isModified():
        return
    if QApplication.activeWindow() and not (widget.isActiveWindow() or QApplication.activeModalWidget()):
        widget.activateWindow()  # a dock that floats is a window of its own
    widget.setFocus()

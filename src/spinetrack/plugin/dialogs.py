"""Questions to the user, and messages in the words of the screen."""

import re
from collections.abc import Callable
from pathlib import Path

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QFileDialog, QMessageBox

from spinetrack.model.errors import SpinetrackError
from spinetrack.storage.archive import SUFFIX

PROJECTS = f"spinetrack project (*{SUFFIX})"
_FIELDS = {
    "--voxel-size": "the voxel size",
    "--axes": "the axes",
    "--channel": "the channel",
    "--times": "the times",
    "--time-unit": "the time unit",
    "--max-project": "“Maximum projection”",
    " with --images": "",
}


def for_screen(message: object) -> str:
    """A message with its command-line flags replaced by the names of fields, and paths by file names."""
    text = re.sub(r"^\S[^:]*[/\\]|^[A-Za-z]:\\[^:]*\\", "", str(message)) if ": " in str(message) else str(message)
    for flag, field in _FIELDS.items():
        text = text.replace(flag, field)
    return text


class Status(QObject):
    """The last message to the user."""

    status_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.message, self.failed = "", False

    def say(self, message: object, *, failed: bool = False) -> None:
        self.message, self.failed = for_screen(message), failed
        self.status_changed.emit()

    def attempt(self, action: Callable[[], object]) -> None:
        """Do what the user asked for, or say why that is not possible."""
        try:
            action()
        except SpinetrackError as error:
            self.say(error, failed=True)


def choose(text: str, *actions: str) -> str | None:
    """The action that was pressed, or None for Cancel."""
    box = QMessageBox(QMessageBox.Icon.Question, "spinetrack", text, QMessageBox.StandardButton.Cancel)
    buttons = {action: box.addButton(action, QMessageBox.ButtonRole.AcceptRole) for action in actions}
    box.exec()
    return next((action for action, button in buttons.items() if box.clickedButton() is button), None)


def confirm(text: str, action: str) -> bool:
    return choose(text, action) == action


def ask_folder(title: str, start: Path | None = None) -> Path | None:
    name = QFileDialog.getExistingDirectory(None, title, str(start or ""))
    return Path(name) if name else None


def ask_where_to_save(title: str, start: Path, kinds: str) -> Path | None:
    name, _ = QFileDialog.getSaveFileName(None, title, str(start), kinds)
    return Path(name) if name else None

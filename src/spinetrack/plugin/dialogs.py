"""Questions to the user, and messages in the words of the screen."""

import re
from collections.abc import Callable, Mapping
from html import escape
from pathlib import Path

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QDialog, QFileDialog, QMessageBox, QTextBrowser, QVBoxLayout

from spinetrack.io.atomic import staging
from spinetrack.model.errors import SpinetrackError
from spinetrack.storage.archive import SUFFIX

PROJECTS = f"spinetrack project (*{SUFFIX})"
_FIELDS = {
    "--voxel-size": "the voxel size",
    "--axes": "the axes",
    "--channel": "the channel",
    "--times": "the times",
    "--time-start": "a start",
    "--time-interval": "an interval",
    "--time-unit": "the time unit",
    "--max-project": "“Maximum projection”",
    " with --images": "",
    "give --invert": "tick “Dark on bright”",
    "give --as-is": "untick “Mend faults” under Settings > Detect",
    "--scene": "“Scene”",
}


def for_screen(message: object) -> str:
    """A message with its command-line flags replaced by the names of fields, and paths by file names."""
    text = re.sub(r"^\S[^:]*[/\\]|^[A-Za-z]:\\[^:]*\\", "", str(message)) if ": " in str(message) else str(message)
    for flag, field in _FIELDS.items():
        text = text.replace(flag, field)
    return re.sub(
        r"give --(leave-out|force-in) \d+(,\d+)*",
        lambda m: f"{'untick' if m[1] == 'leave-out' else 'tick'} it under Settings > Register",
        text,
    )


class Status(QObject):
    """The last message to the user. `secrets` are words that must not come on screen."""

    status_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.message, self.failed = "", False
        self.secrets: set[str] = set()

    def presentable(self, message: object) -> str:
        text = for_screen(message)
        for secret in sorted(filter(None, self.secrets), key=len, reverse=True):
            text = re.sub(rf"\S*(?<!\w){re.escape(secret)}(?!\w)\S*", "…", text)
        return text

    def say(self, message: object, *, failed: bool = False) -> None:
        self.message, self.failed = self.presentable(message), failed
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


def show_table(title: str, rows: Mapping[str, str]) -> None:
    cells = "".join(f"<tr><td><b>{escape(key)}</b>&nbsp;&nbsp;<td>{escape(text)}" for key, text in rows.items())
    dialog, text = QDialog(windowTitle=title), QTextBrowser()
    text.setHtml(f"<table>{cells}</table>")
    QVBoxLayout(dialog).addWidget(text)
    dialog.resize(1000, 680)
    dialog.exec()


def save_picture(render: Callable[[str], bytes], path: Path) -> None:
    """`render` is given "png" or "svg"."""
    path = path if path.suffix.lower() in (".png", ".svg") else path.with_name(path.name + ".png")
    with staging(path.parent) as scratch:
        (scratch / path.name).write_bytes(render(path.suffix[1:].lower()))


def ask_file(title: str, kinds: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(None, title, "", kinds)
    return Path(name) if name else None


def ask_folder(title: str, start: Path | None = None) -> Path | None:
    name = QFileDialog.getExistingDirectory(None, title, str(start or ""))
    return Path(name) if name else None


def ask_where_to_save(title: str, start: Path, kinds: str) -> Path | None:
    name, _ = QFileDialog.getSaveFileName(None, title, str(start), kinds)
    return Path(name) if name else None

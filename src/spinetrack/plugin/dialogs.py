"""Questions to the user."""

from collections.abc import Callable, Mapping
from html import escape
from pathlib import Path

from qtpy.QtWidgets import QDialog, QFileDialog, QMessageBox, QTextBrowser, QVBoxLayout, QWidget

from spinetrack.io.atomic import staging
from spinetrack.io.files import SUFFIXES, natural_key
from spinetrack.storage.archive import SUFFIX

PROJECTS = f"spinetrack project (*{SUFFIX})"
IMAGES = f"Images ({' '.join('*' + suffix for suffix in SUFFIXES)})"
TABLE_SIZE_PIXELS = (1000, 680)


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
    dialog = QDialog(windowTitle=title)
    text = QTextBrowser()
    text.setHtml(f"<table>{cells}</table>")
    QVBoxLayout(dialog).addWidget(text)
    dialog.resize(*TABLE_SIZE_PIXELS)
    dialog.exec()


def save_picture(render: Callable[[str], bytes], path: Path) -> None:
    """`render` is given "png" or "svg"."""
    if path.suffix.lower() not in (".png", ".svg"):
        path = path.with_name(path.name + ".png")
    kind = path.suffix.removeprefix(".").lower()
    with staging(path.parent) as scratch:
        (scratch / path.name).write_bytes(render(kind))


def ask_file(title: str, kinds: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(None, title, "", kinds)
    return Path(name) if name else None


def ask_images(title: str, parent: QWidget) -> list[Path]:
    """In the natural order of their names. Empty if the user cancels."""
    names, _ = QFileDialog.getOpenFileNames(parent, title, "", IMAGES)
    return sorted(map(Path, names), key=natural_key)


def ask_folder(title: str, start: Path | None = None) -> Path | None:
    name = QFileDialog.getExistingDirectory(None, title, str(start or ""))
    return Path(name) if name else None


def ask_where_to_save(title: str, start: Path, kinds: str) -> Path | None:
    name, _ = QFileDialog.getSaveFileName(None, title, str(start), kinds)
    return Path(name) if name else None

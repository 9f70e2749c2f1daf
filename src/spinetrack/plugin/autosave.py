"""Copies of unsaved work. Each opening of a project has a file of its own, so that none overwrites another's."""

import os
import threading
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from uuid import uuid4

from platformdirs import user_data_path

from spinetrack.io.atomic import staging
from spinetrack.project.history import History
from spinetrack.state.state import State
from spinetrack.storage import archive

HOME_SUFFIX = ".home"
"""Of the file beside a copy that holds the path of its project."""
NAME_CHARACTERS = 40
"""A copy's name begins with at most so much of the series' name."""
UNIQUE_DIGITS = 8
"""So many random hex digits tell the copies of one project apart."""


def folder() -> Path:
    return Path(os.environ.get("SPINETRACK_AUTOSAVE") or user_data_path("spinetrack", appauthor=False) / "autosave")


def copies(identity: str = "") -> list[Path]:
    """Of one project or of all, newest first."""
    found = (path for path in folder().glob(f"*{archive.SUFFIX}") if identity in path.name and path.is_file())
    return sorted(found, key=lambda path: path.stat().st_mtime, reverse=True)


def written_at(copy: Path) -> str:
    return f"{datetime.fromtimestamp(copy.stat().st_mtime):%Y-%m-%d %H:%M}"


def series_name_of(copy: Path) -> str:
    return copy.name.split(".")[0]


def home_of(copy: Path) -> Path | None:
    """The file that its project was opened from or saved to."""
    with suppress(OSError):
        return Path(copy.with_suffix(HOME_SUFFIX).read_text("utf-8"))
    return None


def delete(copy: Path) -> None:
    for path in (copy, copy.with_suffix(HOME_SUFFIX)):
        path.unlink(missing_ok=True)


def _make_path(history: History) -> Path:
    name = "".join(c for c in history.state.series.name if c.isalnum() or c in "-_")
    unique = uuid4().hex[:UNIQUE_DIGITS]
    return folder() / f"{name[:NAME_CHARACTERS]}.{history.lineage.identity}.{unique}{archive.SUFFIX}"


class Autosave:
    """`path` is the copy that the project was recovered from, if any. That then goes on as its autosave."""

    def __init__(self, history: History, path: Path | None = None) -> None:
        self.path = path or _make_path(history)
        self._history = history
        self._lock = threading.Lock()
        self._written: State | None = history.state if path else None
        self._abandoned = False

    @property
    def due(self) -> bool:
        """Whether there is a copy to write, or one to delete."""
        if self._abandoned or self._history.state is self._written:
            return False
        return self._history.unsaved_work or self._written is not None

    def write(self) -> None:
        """Any thread may call this, since a state never changes. If the work was undone, its copy goes too."""
        with self._lock:
            state = self._history.state
            if not self.due:
                return
            if self._history.unsaved_work:
                self._note_home()
                archive.save(state, self.path, self._history.lineage)
                self._written = state
            else:
                delete(self.path)
                self._written = None

    def _note_home(self) -> None:
        """After a crash, it tells whether the series may be named."""
        if home := self._history.path:
            with staging(self.path.parent) as scratch:
                note = (scratch / self.path.name).with_suffix(HOME_SUFFIX)
                note.write_text(str(home.resolve()), "utf-8")

    def abandon(self) -> None:
        """Delete the copy, and write none again."""
        self._abandoned = True
        self.discard()

    def discard(self) -> None:
        with self._lock:
            delete(self.path)
            self._written = None

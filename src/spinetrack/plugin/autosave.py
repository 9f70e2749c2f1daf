"""Copies of unsaved corrections, for recovery after a crash."""

import os
import threading
from pathlib import Path

from platformdirs import user_data_path

from spinetrack.project import storage
from spinetrack.project.history import History
from spinetrack.project.state import State

INTERVAL_MS = 30_000


def folder() -> Path:
    return Path(os.environ.get("SPINETRACK_AUTOSAVE") or user_data_path("spinetrack", appauthor=False) / "autosave")


def recoverable(history: History | None) -> list[Path]:
    """The autosaves of projects other than the open one, newest first."""
    files = [
        path for path in folder().glob(f"*{storage.SUFFIX}") if not (history and history.lineage.identity in path.name)
    ]
    return sorted(files, key=lambda path: path.stat().st_mtime, reverse=True)


class Autosave:
    def __init__(self, history: History) -> None:
        name = "".join(c for c in history.state.series.name if c.isalnum() or c in "-_")[:40]
        self._history, self._path = history, folder() / f"{name}.{history.lineage.identity}{storage.SUFFIX}"
        self._written: State | None = None
        self._lock = threading.Lock()

    @property
    def due(self) -> bool:
        state = self._history.state
        return state.proofread and state is not self._history.saved and state is not self._written

    def write(self) -> None:
        """Any thread may call this, since a state never changes."""
        with self._lock:
            if self.due:
                state = self._history.state
                storage.save(state, self._path, self._history.lineage)
                self._written = state

    def discard(self) -> None:
        with self._lock:
            self._path.unlink(missing_ok=True)
            self._written = None

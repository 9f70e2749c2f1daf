"""Opening and saving, and copies of unsaved corrections for recovery after a crash."""

import os
import threading
from pathlib import Path
from typing import TYPE_CHECKING

from platformdirs import user_data_path
from qtpy.QtCore import QObject, QTimer

from spinetrack.model.progress import Progress
from spinetrack.pipeline import stages
from spinetrack.plugin import dialogs
from spinetrack.plugin.tasks import Task
from spinetrack.project.history import History
from spinetrack.state.state import State
from spinetrack.storage import archive

if TYPE_CHECKING:
    from spinetrack.plugin.session import Session

INTERVAL_MS = 30_000


def folder() -> Path:
    return Path(os.environ.get("SPINETRACK_AUTOSAVE") or user_data_path("spinetrack", appauthor=False) / "autosave")


def recoverable(history: History | None) -> list[Path]:
    """The autosaves of projects other than the open one, newest first."""
    files = [
        path for path in folder().glob(f"*{archive.SUFFIX}") if not (history and history.lineage.identity in path.name)
    ]
    return sorted(files, key=lambda path: path.stat().st_mtime, reverse=True)


class Autosave:
    def __init__(self, history: History) -> None:
        name = "".join(c for c in history.state.series.name if c.isalnum() or c in "-_")[:40]
        self._history, self._path = history, folder() / f"{name}.{history.lineage.identity}{archive.SUFFIX}"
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
                archive.save(state, self._path, self._history.lineage)
                self._written = state

    def discard(self) -> None:
        with self._lock:
            self._path.unlink(missing_ok=True)
            self._written = None


class Saving(QObject):
    """Opens and saves a session's project, and keeps its autosave."""

    def __init__(self, session: "Session") -> None:
        super().__init__()
        self._session = session
        self._autosave: Autosave | None = None
        self._timer = QTimer(self, interval=INTERVAL_MS)
        self._timer.timeout.connect(self.autosave)

    def watch(self, history: History | None) -> None:
        """Leave the project that was open, with its corrections in its autosave, and keep this one's."""
        if self._autosave:
            self._autosave.write()
        self._autosave = Autosave(history) if history else None
        self._timer.start() if history else self._timer.stop()

    def open(self, path: Path, images: Path | None = None, *, recovered: bool = False) -> None:
        session = self._session

        def work(progress: Progress) -> History | archive.MissingImagesError:
            try:
                history = History(*archive.load(path, images), None if recovered else path)
            except archive.MissingImagesError as error:
                return error
            history.associate(stages.warmed_up(history.state))
            return history

        def done(result: History | archive.MissingImagesError) -> None:
            if isinstance(result, History):
                session.install(result)
                name = result.state.series.name
                session.say(f"Recovered {name}. Save it to keep it." if recovered else f"Opened {path.name}.")
                return
            session.say(result, failed=True)
            if moved_to := dialogs.ask_folder(dialogs.for_screen(result), path.parent):
                self.open(path, moved_to, recovered=recovered)

        session.tasks.start("Opening", work, done)

    def save(self, path: Path | None = None, *, ask: bool = False) -> None:
        history, series = self._session.history, self._session.state.series
        beside_images = (series.source.paths[0].parent if series.source else Path.home()) / series.name
        path = path or (None if ask else history.path)
        start = history.path or beside_images.with_name(series.name + archive.SUFFIX)
        if path := path or dialogs.ask_where_to_save("Save the project", start, dialogs.PROJECTS):
            self._session.say(f"Saved {history.save(path).name}.")
            if self._autosave:
                self._autosave.discard()

    def autosave(self) -> None:
        if (autosave := self._autosave) and autosave.due:
            self._session.tasks.launch(Task(lambda _: autosave.write(), lambda _: None))

"""Opening, saving and quitting, so that no correction is lost on the way."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from napari.qt import QtViewer
from qtpy.QtCore import QEvent, QObject, QTimer, Signal
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QMainWindow

from spinetrack.model.progress import Progress
from spinetrack.pipeline import stages
from spinetrack.plugin import autosave, dialogs, unnamed
from spinetrack.plugin.tasks import Task
from spinetrack.project.history import History
from spinetrack.storage import archive

if TYPE_CHECKING:
    from spinetrack.plugin.session import Session

AUTOSAVE_MS = 30_000
RECOVER, LATER, DISCARD, SAVE = "Recover them", "Decide later", "Discard them", "Save"

Leave = Callable[[], None]
"""What is left to do once the open project is really left. Until it is called, nothing is discarded."""


class Saving(QObject):
    saved = Signal()

    def __init__(self, session: "Session") -> None:
        super().__init__()
        self._session = session
        self._autosave: autosave.Autosave | None = None
        self._moved_to: Path | None = None  # the next series of a cohort has most likely moved there too
        self._timer = QTimer(self, interval=AUTOSAVE_MS)
        self._timer.timeout.connect(self.autosave)
        self._save_soon = QTimer(self, singleShot=True, interval=0)  # Qt may announce one key twice
        self._save_soon.timeout.connect(lambda: session.attempt(self.save))

    def watch(self, history: History | None, recovered_from: Path | None = None) -> None:
        """Leave the project that was open, with its corrections in its autosave, and keep this one's."""
        if self._autosave:
            self._autosave.write()
        self._autosave = autosave.Autosave(history, recovered_from) if history else None
        self._timer.start() if history else self._timer.stop()

    def recoverable(self, identity: str = "") -> list[Path]:
        """The autosaves besides that of what is open, newest first."""
        return [copy for copy in autosave.copies(identity) if not (self._autosave and copy == self._autosave.path)]

    def ask_to_leave(self, why: str = "") -> Leave | None:
        """Every way of closing or replacing the open project starts here. None if the user would rather stay."""
        session, copy = self._session, self._autosave
        if copy is None:
            return _nothing
        session.take_typed()
        if not session.history.unsaved_work:
            return _nothing
        question = f"{session.project_name} has corrections that are not saved. {why}"
        answer = dialogs.choose(question.strip(), SAVE, DISCARD)
        if answer == SAVE:
            session.attempt(self.save)
            return None if session.history.unsaved_work else _nothing
        return copy.abandon if answer == DISCARD else None

    def open(self, path: Path, images: Path | None = None, *, recovered: bool = False) -> bool:
        """If the project has an autosave, the user chooses between the two. Returns False if the user cancels."""
        self._session.tasks.check_idle()
        identity = archive.lineage_of(path).identity
        if not (leave := self.ask_to_leave()):
            return False
        if recovered:
            self._load(path, images, None, leave)
            return True
        for copy in self.recoverable(identity):
            which = "newer" if copy.stat().st_mtime > path.stat().st_mtime else "other"
            question = f"This project has {which} corrections from {autosave.when(copy)} that were never saved."
            answer = dialogs.choose(question, RECOVER, LATER, DISCARD)
            if answer is None:
                return False
            if answer == RECOVER:
                self._load(copy, images or self._moved_to or path.parent, path, leave)
                return True
            if answer == DISCARD:
                autosave.delete(copy)
        self._load(path, images, path, leave)
        return True

    def _load(self, path: Path, images: Path | None, home: Path | None, leave: Leave) -> None:
        """`home` is where Save will write. If that is not `path`, this is an autosave."""
        session = self._session

        def work(progress: Progress) -> History | archive.MissingImagesError:
            try:
                history = History(*unnamed.load(path, images or self._moved_to, lambda: session.blind), home)
            except archive.MissingImagesError as error:
                return error
            if home and home != path:
                history.saved = None
                history.lineage.revisions.update(archive.lineage_of(home).revisions)
            history.associate(stages.warmed_up(history.state))
            return history

        def done(result: History | archive.MissingImagesError) -> None:
            if isinstance(result, archive.MissingImagesError):
                session.say(result, failed=True)
                start = None if session.blind else path.parent
                if moved_to := dialogs.ask_folder(session.presentable(result), start):
                    self._moved_to = moved_to
                    self._load(path, moved_to, home, leave)
                return
            leave()
            session.install(result, recovered_from=None if home == path else path)
            session.say("Opened." if home == path else "Recovered. Save the project to keep it.")

        session.tasks.start("Opening", work, done)

    def save(self, path: Path | None = None, *, ask: bool = False) -> bool:
        """Returns whether it was saved."""
        session, history = self._session, self._session.history
        not_taken = session.take_typed()
        path = path or (None if ask else history.path) or self._ask_where()
        if path is None:
            return False
        said = [f"Saved {history.save(path).name}."]
        if self._autosave:
            self._autosave.discard()
        if not_taken:
            said.append(f"What you typed is not in it. {not_taken}")
        if session.settings != history.state.settings:
            said.append("The changed settings are not in it, until you press Run all.")
        session.say(" ".join(said), failed=len(said) > 1)
        self.saved.emit()
        return True

    def _ask_where(self) -> Path | None:
        history, series = self._session.history, self._session.state.series
        folder = series.source.paths[0].parent if series.source else Path.home()
        suggested = history.path or folder / f"{series.name}{archive.SUFFIX}"
        return dialogs.ask_where_to_save("Save the project", suggested, dialogs.PROJECTS)

    def autosave(self) -> None:
        if (copy := self._autosave) and copy.due:
            self._session.tasks.launch(Task(lambda _: copy.write(), lambda _: None))

    def guard(self, window: QMainWindow) -> None:
        """Make Ctrl-S in this window save the project, and closing it ask about unsaved work."""
        window.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Close:
            self._close(watched, event)
            return True
        saves = event.type() == QEvent.Type.ShortcutOverride and event.matches(QKeySequence.StandardKey.Save)
        if saves and self._session.is_open:
            event.accept()
            self._save_soon.start()
            return True
        return False

    def _close(self, window: QMainWindow, event: QEvent) -> None:
        """napari may ask too, so it gets the event from here, and the project ends only if it has agreed."""
        by_script = window.findChild(QtViewer).isHidden()  # it is not asked, and the autosave stays
        if not (leave := _nothing if by_script else self.ask_to_leave()):
            event.ignore()
            return
        window.event(event)
        if event.isAccepted():
            leave()
            self._session.close()


def _nothing() -> None:
    pass

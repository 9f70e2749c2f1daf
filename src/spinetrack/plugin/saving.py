"""Opening, saving and quitting, so that no correction is lost on the way."""

from collections.abc import Callable
from pathlib import Path

from napari.qt import QtViewer
from qtpy.QtCore import QEvent, QObject, QTimer, Signal
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QMainWindow

from spinetrack.model.progress import Progress
from spinetrack.pipeline import stages
from spinetrack.plugin import autosave, dialogs, unnamed
from spinetrack.plugin.tasks import Task
from spinetrack.plugin.workspace import Workspace
from spinetrack.project.history import History
from spinetrack.storage import archive

AUTOSAVE_MS = 30_000
RECOVER = "Recover them"
LATER = "Decide later"
DISCARD = "Discard them"
SAVE = "Save"

Leave = Callable[[], None]
"""What is left to do once the open project is really left. Until it is called, nothing is discarded."""


class Saving(QObject):
    """`install(history, recovered_from)` shows a project that was loaded, and `close()` ends the session."""

    saved = Signal()

    def __init__(
        self, workspace: Workspace, *, install: Callable[[History, Path | None], None], close: Callable[[], None]
    ) -> None:
        super().__init__()
        self._workspace = workspace
        self._install = install
        self._close_session = close
        self._autosave: autosave.Autosave | None = None
        self._moved_to: Path | None = None  # the next series of a cohort has most likely moved there too
        self._timer = QTimer(self, interval=AUTOSAVE_MS)
        self._timer.timeout.connect(self.autosave)
        self._save_soon = QTimer(self, singleShot=True, interval=0)  # Qt may announce one key twice
        self._save_soon.timeout.connect(lambda: workspace.attempt(self.save))

    def watch(self, history: History | None, recovered_from: Path | None = None) -> None:
        """Leave the project that was open, with its corrections in its autosave, and keep this one's."""
        if self._autosave:
            self._autosave.write()
        if history:
            self._autosave = autosave.Autosave(history, recovered_from)
            self._timer.start()
        else:
            self._autosave = None
            self._timer.stop()

    def recoverable(self, identity: str = "") -> list[Path]:
        """The autosaves besides that of what is open, newest first."""
        own = self._autosave.path if self._autosave else None
        return [copy for copy in autosave.copies(identity) if copy != own]

    def ask_to_leave(self, why: str = "") -> Leave | None:
        """Every way of closing or replacing the open project starts here. None if the user would rather stay."""
        workspace = self._workspace
        copy = self._autosave
        if copy is None:
            return _do_nothing
        workspace.take_typed()
        if not workspace.history.unsaved_work:
            return _do_nothing
        question = f"{workspace.project_name} has corrections that are not saved. {why}"
        answer = dialogs.choose(question.strip(), SAVE, DISCARD)
        if answer == SAVE:
            workspace.attempt(self.save)
            return None if workspace.history.unsaved_work else _do_nothing
        return copy.abandon if answer == DISCARD else None

    def open(self, path: Path, images: Path | None = None, *, recovered: bool = False) -> bool:
        """If the project has an autosave, the user chooses between the two. Returns False if the user cancels."""
        self._workspace.tasks.check_idle()
        identity = archive.lineage_of(path).identity
        leave = self.ask_to_leave()
        if leave is None:
            return False
        if recovered:
            self._load(path, images, home=None, leave=leave)
            return True
        for copy in self.recoverable(identity):
            answer = _ask_to_recover(copy, path)
            if answer is None:
                return False
            if answer == RECOVER:
                self._load(copy, images or self._moved_to or path.parent, home=path, leave=leave)
                return True
            if answer == DISCARD:
                autosave.delete(copy)
        self._load(path, images, home=path, leave=leave)
        return True

    def _load(self, path: Path, images: Path | None, home: Path | None, leave: Leave) -> None:
        """`home` is where Save will write. If that is not `path`, this is an autosave."""
        workspace = self._workspace
        is_autosave = home != path

        def work(progress: Progress) -> History | archive.MissingImagesError:
            try:
                state, lineage = unnamed.load(path, images or self._moved_to, lambda: workspace.blind)
            except archive.MissingImagesError as error:
                return error
            history = History(state, lineage, home)
            if home and is_autosave:
                history.saved = None
                history.lineage.revisions.update(archive.lineage_of(home).revisions)
            history.associate(stages.warm_up_edits(history.state))
            return history

        def ask_for_images(error: archive.MissingImagesError) -> None:
            workspace.say(error, failed=True)
            start = None if workspace.blind else path.parent
            if moved_to := dialogs.ask_folder(workspace.presentable(error), start):
                self._moved_to = moved_to
                self._load(path, moved_to, home, leave)

        def done(result: History | archive.MissingImagesError) -> None:
            if isinstance(result, archive.MissingImagesError):
                ask_for_images(result)
                return
            leave()
            self._install(result, path if is_autosave else None)
            workspace.say("Recovered. Save the project to keep it." if is_autosave else "Opened.")

        workspace.tasks.start("Opening", work, done)

    def save(self, path: Path | None = None, *, ask: bool = False) -> bool:
        """Save to `path`, or else to the project's file or one that is asked for. Returns whether it was saved."""
        workspace = self._workspace
        history = workspace.history
        problem = workspace.take_typed()
        if not ask:
            path = path or history.path
        path = path or self._ask_where()
        if path is None:
            return False
        written = history.save(path)
        if self._autosave:
            self._autosave.discard()
        left_out = []
        if problem:
            left_out.append(f"What you typed is not in it. {problem}")
        if workspace.settings != history.state.settings:
            left_out.append("The changed settings are not in it, until you press Run all.")
        workspace.say(" ".join([f"Saved {written.name}.", *left_out]), failed=bool(left_out))
        self.saved.emit()
        return True

    def _ask_where(self) -> Path | None:
        history = self._workspace.history
        series = history.state.series
        folder = series.source.paths[0].parent if series.source else Path.home()
        suggested = history.path or folder / f"{series.name}{archive.SUFFIX}"
        return dialogs.ask_where_to_save("Save the project", suggested, dialogs.PROJECTS)

    def autosave(self) -> None:
        copy = self._autosave
        if copy and copy.due:
            self._workspace.tasks.launch(Task(lambda _: copy.write(), lambda _: None))

    def guard(self, window: QMainWindow) -> None:
        """Make Ctrl-S in this window save the project, and closing it ask about unsaved work."""
        window.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Close:
            self._close_window(watched, event)
            return True
        saves = event.type() == QEvent.Type.ShortcutOverride and event.matches(QKeySequence.StandardKey.Save)
        if saves and self._workspace.is_open:
            event.accept()
            self._save_soon.start()
            return True
        return False

    def _close_window(self, window: QMainWindow, event: QEvent) -> None:
        """napari may ask too, so it gets the event from here, and the project ends only if it has agreed."""
        by_script = window.findChild(QtViewer).isHidden()  # it is not asked, and the autosave stays
        leave = _do_nothing if by_script else self.ask_to_leave()
        if leave is None:
            event.ignore()
            return
        window.event(event)
        if event.isAccepted():
            leave()
            self._close_session()


def _ask_to_recover(copy: Path, project: Path) -> str | None:
    which = "newer" if copy.stat().st_mtime > project.stat().st_mtime else "other"
    question = f"This project has {which} corrections from {autosave.written_at(copy)} that were never saved."
    return dialogs.choose(question, RECOVER, LATER, DISCARD)


def _do_nothing() -> None:
    pass

"""Opening, saving and quitting, so that no correction is lost on the way."""

from pathlib import Path
from typing import TYPE_CHECKING

from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QMainWindow

from spinetrack.model.progress import Progress
from spinetrack.pipeline import stages
from spinetrack.plugin import autosave, dialogs
from spinetrack.plugin.tasks import Task
from spinetrack.project.history import History
from spinetrack.storage import archive

if TYPE_CHECKING:
    from spinetrack.plugin.session import Session

AUTOSAVE_MS = 30_000
RECOVER, LATER, DISCARD, SAVE = "Recover them", "Decide later", "Discard them", "Save"


class Saving(QObject):
    def __init__(self, session: "Session") -> None:
        super().__init__()
        self._session = session
        self._autosave: autosave.Autosave | None = None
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

    def recoverable(self) -> list[Path]:
        """The autosaves besides that of what is open, newest first."""
        return [copy for copy in autosave.copies() if not (self._autosave and copy == self._autosave.path)]

    def open(self, path: Path, images: Path | None = None, *, recovered: bool = False) -> None:
        """If the project has an autosave, the user chooses between the two."""
        self._session.tasks.check_idle()
        if self._autosave:
            self._autosave.write()
        if recovered:
            self._load(path, images, home=None)
            return
        for copy in autosave.copies(archive.lineage_of(path).identity):
            which = "newer" if copy.stat().st_mtime > path.stat().st_mtime else "other"
            question = f"This project has {which} corrections from {autosave.when(copy)} that were never saved."
            answer = dialogs.choose(question, RECOVER, LATER, DISCARD)
            if answer == RECOVER:
                self._load(copy, images or path.parent, home=path)
            if answer in (RECOVER, None):
                return
            if answer == DISCARD:
                copy.unlink(missing_ok=True)
        self._load(path, images, home=path)

    def _load(self, path: Path, images: Path | None, home: Path | None) -> None:
        """`home` is where Save will write. If that is not `path`, this is an autosave."""
        session = self._session

        def work(progress: Progress) -> History | archive.MissingImagesError:
            try:
                history = History(*archive.load(path, images), home)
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
                if moved_to := dialogs.ask_folder(session.presentable(result), path.parent):
                    self._load(path, moved_to, home)
                return
            session.install(result, recovered_from=None if home == path else path)
            session.say("Opened." if home == path else "Recovered. Save the project to keep it.")

        session.tasks.start("Opening", work, done)

    def save(self, path: Path | None = None, *, ask: bool = False) -> bool:
        """Returns whether it was saved."""
        history, series = self._session.history, self._session.state.series
        beside_images = (
            series.source.paths[0].parent if series.source else Path.home()
        ) / f"{series.name}{archive.SUFFIX}"
        path = path or (None if ask else history.path)
        if not (
            path := path
            or dialogs.ask_where_to_save("Save the project", history.path or beside_images, dialogs.PROJECTS)
        ):
            return False
        self._session.say(f"Saved {history.save(path).name}.")
        if self._autosave:
            self._autosave.discard()
        return True

    def autosave(self) -> None:
        if (copy := self._autosave) and copy.due:
            self._session.tasks.launch(Task(lambda _: copy.write(), lambda _: None))

    def guard(self, window: QMainWindow) -> None:
        """Make Ctrl-S in this window save the project, and closing it ask about unsaved work."""
        window.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() not in (QEvent.Type.ShortcutOverride, QEvent.Type.Close) or not self._session.is_open:
            return False
        if event.type() == QEvent.Type.ShortcutOverride:
            if event.matches(QKeySequence.StandardKey.Save):
                event.accept()
                self._save_soon.start()
            return event.isAccepted()
        # A script that closes the viewer removes the layers first. It is not asked, and the autosave stays.
        if (event.spontaneous() or len(self._session.viewer.layers)) and not self._may_quit():
            event.ignore()
            return True
        self._session.close()
        return False

    def _may_quit(self) -> bool:
        if not (self._autosave and self._session.history.unsaved_work):
            return True
        answer = dialogs.choose("The project has corrections that are not saved.", SAVE, DISCARD)
        if answer == DISCARD:
            self._autosave.discard()
            self._autosave = None
        elif answer == SAVE:
            self._session.attempt(self.save)
        return answer == DISCARD or not self._session.history.unsaved_work

"""What the widgets of one viewer share: the project, its layers, the selection and the running task."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels
from qtpy.QtCore import QCoreApplication, QObject, QTimer, Signal
from qtpy.QtWidgets import QFileDialog, QMessageBox

from spinetrack.model.detection import Detection
from spinetrack.model.errors import ConflictError, SpinetrackError
from spinetrack.model.progress import Progress
from spinetrack.model.series import Series
from spinetrack.model.settings import Settings
from spinetrack.model.words import number_of
from spinetrack.plugin.arrays import View
from spinetrack.plugin.autosave import INTERVAL_MS, Autosave
from spinetrack.plugin.layers import Layers
from spinetrack.plugin.tasks import Cancelled, Task
from spinetrack.project import mask_edits, pipeline, storage
from spinetrack.project.association import Changes
from spinetrack.project.history import History
from spinetrack.project.state import Stage, State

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


@dataclass(frozen=True)
class Choice:
    """The input that the Open widget has read, and the layer it came from with that layer's axes."""

    series: Series
    source: tuple[Image, str] | None = None


class Session(QObject):
    changed = Signal()
    selection_changed = Signal()
    settings_changed = Signal()
    status_changed = Signal()
    labels_made = Signal(object)
    opened = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer, self.settings = viewer, Settings()
        self.choice: Choice | None = None
        self.history: History | None = None
        self.selected: int | None = None  # a detection id
        self.auto_associate = True
        self.message, self.failed, self.progress = "", False, (0, 0)
        self.job: Task | None = None  # the task during which nothing may be edited
        self.tasks: set[Task] = set()
        self._layers: Layers | None = None
        self._autosave: Autosave | None = None
        self._timer = QTimer(self, interval=INTERVAL_MS)
        self._timer.timeout.connect(self.autosave)
        if app := QCoreApplication.instance():
            app.aboutToQuit.connect(self.close)

    @classmethod
    def of(cls, viewer: ViewerModel) -> "Session":
        """The viewer's session, which lives as long as its list of layers does."""
        viewer = getattr(viewer, "__wrapped__", viewer)
        if not hasattr(viewer.layers, "spinetrack"):
            viewer.layers.spinetrack = cls(viewer)
        return viewer.layers.spinetrack

    # What there is

    @property
    def project(self) -> History:
        if self.history is None:
            raise SpinetrackError("There is no result yet. Choose the images and press Run all, or open a project.")
        return self.history

    @property
    def state(self) -> State:
        return self.project.state

    @property
    def layers(self) -> Layers:
        assert self.project and self._layers
        return self._layers

    @property
    def selection(self) -> Detection | None:
        return self.state.detections.get(self.selected or 0) if self.history else None

    @property
    def spine_id(self) -> int:
        if self.selected is None or self.selected not in self.state.spine_of:
            raise SpinetrackError("Select a spine first: click one in the image or in the table.")
        return self.state.spine_of[self.selected]

    def say(self, message: object, *, failed: bool = False) -> None:
        self.message, self.failed = for_screen(message), failed
        self.status_changed.emit()

    def attempt(self, action: Callable[[], object]) -> None:
        """Do what the user asked for, or say why that is not possible."""
        try:
            action()
        except SpinetrackError as error:
            self.say(error, failed=True)

    # Tasks

    def launch(self, task: Task, *, report: bool = True) -> Task:
        """Start a task. Unless it is to `report` here, the caller passes it to `conclude` when it ends."""
        self.tasks.add(task)
        task.ended.connect(self._ended)
        if report:
            task.ended.connect(self.conclude)
        task.progressed.connect(self._progressed)
        task.start()
        return task

    def start(self, name: str, work: Callable[[Progress], Any], done: Callable[[Any], None]) -> None:
        """Run a task with a progress bar, and hold off edits until it ends."""
        self._check_idle()
        self.job, self.progress = self.launch(Task(work, done)), (0, 0)
        self.say(f"{name} …")

    def cancel(self) -> None:
        if self.job:
            self.job.cancelled = True
            self.say("Stopping …")

    def _check_idle(self) -> None:
        if self.job:
            raise SpinetrackError("A run is in progress. Wait for it, or cancel it.")

    def _progressed(self, step: str, done: int, total: int) -> None:
        if self.job and self.sender() is self.job and not self.job.cancelled:
            self.progress = done, total
            self.say(f"{step} …")

    def _ended(self, task: Task) -> None:
        task.wait()
        self.tasks.discard(task)
        if task is self.job:
            self.job = None
            self.say("")

    def conclude(self, task: Task) -> None:
        if task.cancelled or isinstance(task.error, Cancelled):
            self.say("Cancelled. The project is as it was.")
        elif task.error:
            expected = isinstance(task.error, SpinetrackError)
            self.say(
                task.error if expected else f"Unexpected error; the project is as it was. {task.error!r}", failed=True
            )
        else:
            self.attempt(lambda: task.done(task.result))
            if task.warnings:
                self.say(" ".join([self.message, *map(for_screen, task.warnings[:3])]), failed=True)

    # Running, opening and saving

    def set_settings(self, settings: Settings) -> None:
        self.settings = settings
        self.settings_changed.emit()

    def run(self, until: Stage = Stage.TRACK) -> None:
        """Bring the project up to date with the settings, or start one from a newly chosen input."""
        choice, history = self.choice, self.history
        if choice is None and history is None:
            raise SpinetrackError("Choose the images first, and check their voxel size, under Open.")
        if choice is not None:
            warning = "A new project has none of the corrections of the open one. Unsaved ones stay recoverable."
            if history and history.state.proofread and not self.confirm(warning, "Start anew"):
                return
            history = History(State.empty(choice.series, self.settings))
        assert history
        state = pipeline.with_settings(history.state, self.settings)

        def work(progress: Progress) -> State:
            return pipeline.warmed_up(pipeline.run(state, history.associate, until=until, progress=progress))

        def done(result: State) -> None:
            if choice is None:
                history.commit("run", result)
            else:
                history.state = result
                self._install(history, choice.source)
            stage = "" if result.stage == Stage.TRACK else " They are not tracked yet."
            self.say(f"Found {number_of(len(result.spines), 'spine')}.{stage}")

        self.start("Running", work, done)

    def open(self, path: Path, images: Path | None = None, *, recovered: bool = False) -> None:
        def work(progress: Progress) -> History | storage.MissingImagesError:
            try:
                history = History(*storage.load(path, images), None if recovered else path)
            except storage.MissingImagesError as error:
                return error
            history.associate(pipeline.warmed_up(history.state))
            return history

        def done(result: History | storage.MissingImagesError) -> None:
            if isinstance(result, History):
                self._install(result, None)
                self.say(
                    f"Recovered {result.state.series.name}. Save it to keep it."
                    if recovered
                    else f"Opened {path.name}."
                )
                return
            self.say(result, failed=True)
            if folder := QFileDialog.getExistingDirectory(None, for_screen(result), str(path.parent)):
                self.open(path, Path(folder), recovered=recovered)

        self.start("Opening", work, done)

    def save(self, path: Path | None = None, *, ask: bool = False) -> None:
        history, source = self.project, self.state.series.source
        path = path or (None if ask else history.path)
        if path is None:
            start = (
                history.path
                or (source.paths[0].parent if source else Path.home()) / f"{self.state.series.name}{storage.SUFFIX}"
            )
            name, _ = QFileDialog.getSaveFileName(
                None, "Save the project", str(start), f"spinetrack project (*{storage.SUFFIX})"
            )
            if not name:
                return
            path = Path(name)
        self.say(f"Saved {history.save(path).name}.")
        if self._autosave:
            self._autosave.discard()

    def autosave(self) -> None:
        if (autosave := self._autosave) and autosave.due:
            self.launch(Task(lambda _: autosave.write(), lambda _: None))

    def close(self) -> None:
        self._timer.stop()
        for task in list(self.tasks):
            task.cancelled = True
            task.wait()
        if self._autosave:
            self._autosave.write()

    def _install(self, history: History, source: tuple[Image, str] | None) -> None:
        self.history = None  # listeners to the viewer must not see a project without its layers
        if self._autosave and self._layers:
            self._autosave.write()
            self._layers.remove()
        self._layers = Layers(self.viewer, lambda: history.state, self._connect_labels, source)
        self.history, self.choice, self.selected, self._autosave = history, None, None, Autosave(history)
        history.watchers.append(self._state_changed)
        self.set_settings(history.state.settings)
        self._state_changed(history.state)
        if source is None:
            self.viewer.reset_view()
        if len(points := history.state.layout.backbone(0).points):
            self._layers.look_at(0, np.median(points, axis=0), centre=False)
        self._timer.start()
        self.opened.emit()

    def _state_changed(self, before: State) -> None:
        if self.state.settings != before.settings:
            self.set_settings(self.state.settings)
        self.layers.update()
        self.changed.emit()
        self.selection_changed.emit()

    def set_view(self, view: View) -> None:
        t, selection = self.layers.t, self.selection
        self.layers.set_view(view)
        self.changed.emit()
        self.selection_changed.emit()
        if selection:
            self.layers.look_at(t, self.state.layout.move(selection.head[None], selection.t, t)[0])

    # Editing

    def select(self, id: int | None, *, go: bool = False) -> None:
        self.selected = id
        if (detection := self.selection) and go:
            self.layers.look_at(detection.t, detection.head)
        if detection and id in self.state.spine_of:
            self.layers.labels.selected_label = self.spine_id
        self.selection_changed.emit()

    def confirm(self, text: str, action: str) -> bool:
        box = QMessageBox(QMessageBox.Icon.Question, "spinetrack", text, QMessageBox.StandardButton.Cancel)
        button = box.addButton(action, QMessageBox.ButtonRole.AcceptRole)
        box.exec()
        return box.clickedButton() is button

    def edit(self, name: str, change: Callable[..., State]) -> None:
        """Apply `change(state)` as one undo step. If it contradicts an earlier edit, offer to replace that."""
        self._check_idle()
        try:
            state = change(self.state)
        except ConflictError as error:
            if not self.confirm(str(error).removesuffix(" Undo that one, or overrule it."), "Replace the earlier one"):
                return
            state = change(self.state, overrule=True)
        self.finish_edit(name, state)

    def finish_edit(self, name: str, state: State) -> None:
        solved = self.project.associate(state) if self.auto_associate and state.stage == Stage.TRACK else state
        changes = Changes.between(state, solved)
        self.project.commit(name, solved)
        self.say(f"Done: {name}." + (f" {changes}" if changes.spines else ""))

    def associate(self) -> None:
        self._check_idle()
        before = self.state
        self.project.commit("association", self.project.associate(before))
        self.say(Changes.between(before, self.state))

    def undo(self) -> None:
        self._check_idle()
        name = self.project.undo()
        self.say(f"Undone: {name}." if name else "There is nothing to undo.")

    def redo(self) -> None:
        self._check_idle()
        name = self.project.redo()
        self.say(f"Redone: {name}." if name else "There is nothing to redo.")

    def _connect_labels(self, layer: Labels) -> None:
        """napari's own history cannot be listened to, so its undo and redo are replaced by the project's."""
        layer.undo, layer.redo = (lambda: self.attempt(self.undo)), (lambda: self.attempt(self.redo))
        layer.events.paint.connect(self._painted)
        layer.metadata["spinetrack"] = lambda: self
        self.labels_made.emit(layer)

    def _painted(self) -> None:
        layers = self.layers
        strokes = layers.labels.data.take_strokes()
        if not strokes:  # outside a drag, napari announces a stroke before it writes it
            QTimer.singleShot(0, lambda: self._painted() if layers.labels.data.strokes else None)
            return

        def paint(state: State) -> State:
            for t, voxels, spine_id in strokes:
                if layers.view.projected:
                    voxels = mask_edits.lifted(state, t, voxels[:, 1:], spine_id, layers.pixels(t))
                state = mask_edits.paint(state, t, voxels, spine_id)
            return state

        self.attempt(lambda: self.edit("paint", paint))
        if self.failed:
            layers.labels.refresh()

"""What the widgets of one viewer share: the project, its layers and the selection."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels
from qtpy.QtCore import QCoreApplication, Signal

from spinetrack.model.detection import Detection
from spinetrack.model.errors import ConflictError, SpinetrackError
from spinetrack.model.progress import Progress
from spinetrack.model.series import Series
from spinetrack.model.settings import Settings
from spinetrack.model.words import number_of
from spinetrack.pipeline import stages
from spinetrack.pipeline.association import Changes
from spinetrack.plugin import dialogs
from spinetrack.plugin.dialogs import Status
from spinetrack.plugin.layers.arrays import View
from spinetrack.plugin.layers.painting import connect_painting
from spinetrack.plugin.layers.views import Layers
from spinetrack.plugin.saving import Saving
from spinetrack.plugin.tasks import Tasks
from spinetrack.project.history import History
from spinetrack.state.state import Stage, State


@dataclass(frozen=True)
class Choice:
    """The input that the Open widget has read, and the layer it came from with that layer's axes."""

    series: Series
    source: tuple[Image, str] | None = None


class Session(Status):
    changed = Signal()
    selection_changed = Signal()
    settings_changed = Signal()
    labels_made = Signal(object)
    opened = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer, self.settings = viewer, Settings()
        self.choice: Choice | None = None
        self._history: History | None = None
        self.selected: int | None = None  # a detection id
        self.auto_associate = True
        self.tasks, self.saving = Tasks(self), Saving(self)
        self._layers: Layers | None = None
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
    def is_open(self) -> bool:
        return self._history is not None

    @property
    def history(self) -> History:
        if self._history is None:
            raise SpinetrackError("There is no result yet. Choose the images and press Run all, or open a project.")
        return self._history

    @property
    def state(self) -> State:
        return self.history.state

    @property
    def layers(self) -> Layers:
        assert self.history and self._layers
        return self._layers

    @property
    def selection(self) -> Detection | None:
        return self.state.detections.get(self.selected or 0) if self._history else None

    @property
    def spine_id(self) -> int:
        if self.selected is None or self.selected not in self.state.spine_of:
            raise SpinetrackError("Select a spine first: click one in the image or in the table.")
        return self.state.spine_of[self.selected]

    # Running

    def set_settings(self, settings: Settings) -> None:
        self.settings = settings
        self.settings_changed.emit()

    def run(self, until: Stage = Stage.TRACK) -> None:
        """Bring the project up to date with the settings, or start one from a newly chosen input."""
        choice, history = self.choice, self._history
        if choice is None and history is None:
            raise SpinetrackError("Choose the images first, and check their voxel size, under Open.")
        if choice is not None:
            warning = "A new project has none of the corrections of the open one. Unsaved ones stay recoverable."
            if history and history.state.proofread and not dialogs.confirm(warning, "Start anew"):
                return
            history = History(State.empty(choice.series, self.settings))
        assert history
        state = stages.with_settings(history.state, self.settings)

        def work(progress: Progress) -> State:
            return stages.warmed_up(stages.run(state, history.associate, until=until, progress=progress))

        def done(result: State) -> None:
            if choice is None:
                history.commit("run", result)
            else:
                history.state = result
                self.install(history, choice.source)
            stage = "" if result.stage == Stage.TRACK else " They are not tracked yet."
            self.say(f"Found {number_of(len(result.spines), 'spine')}.{stage}")

        self.tasks.start("Running", work, done)

    def close(self) -> None:
        self.tasks.stop_all()
        self.saving.watch(None)

    def install(self, history: History, source: tuple[Image, str] | None = None) -> None:
        """Show a project in place of the open one."""
        self._history = None  # listeners to the viewer must not see a project without its layers
        self.saving.watch(history)
        if self._layers:
            self._layers.remove()
        self._layers = Layers(self.viewer, lambda: history.state, self._connect_labels, source)
        self._history, self.choice, self.selected = history, None, None
        history.watchers.append(self._state_changed)
        self.set_settings(history.state.settings)
        self._state_changed(history.state)
        if source is None:
            self.viewer.reset_view()
        if len(points := history.state.layout.backbone(0).points):
            self._layers.look_at(0, np.median(points, axis=0), centre=False)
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

    def edit(self, name: str, change: Callable[..., State]) -> None:
        """Apply `change(state)` as one undo step. If it contradicts an earlier edit, offer to replace that."""
        self.tasks.check_idle()
        try:
            state = change(self.state)
        except ConflictError as error:
            if not dialogs.confirm(
                str(error).removesuffix(" Undo that one, or overrule it."), "Replace the earlier one"
            ):
                return
            state = change(self.state, overrule=True)
        self.finish_edit(name, state)

    def finish_edit(self, name: str, state: State) -> None:
        solved = self.history.associate(state) if self.auto_associate and state.stage == Stage.TRACK else state
        changes = Changes.between(state, solved)
        self.history.commit(name, solved)
        self.say(f"Done: {name}." + (f" {changes}" if changes.spines else ""))

    def associate(self) -> None:
        self.tasks.check_idle()
        before = self.state
        self.history.commit("association", self.history.associate(before))
        self.say(Changes.between(before, self.state))

    def undo(self) -> None:
        self.tasks.check_idle()
        name = self.history.undo()
        self.say(f"Undone: {name}." if name else "There is nothing to undo.")

    def redo(self) -> None:
        self.tasks.check_idle()
        name = self.history.redo()
        self.say(f"Redone: {name}." if name else "There is nothing to redo.")

    def _connect_labels(self, layer: Labels) -> None:
        connect_painting(self, layer)
        self.labels_made.emit(layer)

"""The open project of one viewer: its layers, the selection, and editing it."""

import zlib
from collections.abc import Callable

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels
from qtpy.QtCore import Signal

from spinetrack.model.detection import Detection
from spinetrack.model.errors import ConflictError, SpinetrackError
from spinetrack.model.settings import Settings
from spinetrack.pipeline.association import Changes
from spinetrack.pipeline.rejoining import rejoin_loose_ends
from spinetrack.plugin import dialogs
from spinetrack.plugin.layers.arrays import View
from spinetrack.plugin.layers.views import Layers
from spinetrack.plugin.status import Status
from spinetrack.plugin.tasks import Tasks
from spinetrack.project.history import History
from spinetrack.state.changes import changes_in_words
from spinetrack.state.state import Stage, State


class Workspace(Status):
    """The part of a `Session` that saving, painting and the cohort walk build on. It knows none of them."""

    changed = Signal()
    selection_changed = Signal()
    settings_changed = Signal()
    labels_made = Signal(object)
    opened = Signal()
    picked = Signal()
    blind_changed = Signal()
    typed_wanted = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer = viewer
        self.settings = Settings()
        self.tasks = Tasks(self)
        self.selected: int | None = None  # a detection id
        self.just_changed: tuple[int, ...] = ()  # the spines that association changed after the last edit
        self.auto_associate = True
        self.blind = False
        self.canvas_hidden = False
        self._history: History | None = None
        self._layers: Layers | None = None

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
        assert self.history and self._layers  # without a project, `history` raises the error for the user
        return self._layers

    @property
    def project_name(self) -> str:
        if self.blind:
            return "This series"
        path = self.history.path
        return path.name if path else self.state.series.name

    @property
    def seed(self) -> int:
        """Of the random order of pages. It stays with the project."""
        return zlib.crc32(self.history.lineage.identity.encode())

    @property
    def selection(self) -> Detection | None:
        return self.state.detections.get(self.selected or 0) if self._history else None

    @property
    def selected_spine(self) -> int | None:
        """The id of the spine that the selected detection is part of, if there is one."""
        return self.state.spine_of.get(self.selected or 0) if self._history else None

    @property
    def spine_id(self) -> int:
        """As `selected_spine`, for what cannot be done without one."""
        if self.selected is None or self.selected not in self.state.spine_of:
            raise SpinetrackError("Select a spine first: click one in the image or in the table.")
        return self.state.spine_of[self.selected]

    # Showing

    def set_settings(self, settings: Settings) -> None:
        self.settings = settings
        self.settings_changed.emit()

    def set_blind(self, blind: bool) -> None:
        self.blind = blind
        self.say("")
        if self.is_open:
            self._make_layers(self.history, self.layers.source)
            self._state_changed(self.state)
        self.blind_changed.emit()

    def set_canvas_hidden(self, hidden: bool) -> None:
        """The layers of a hidden canvas are not redrawn after each edit, but once when it comes back."""
        comes_back = self.canvas_hidden and not hidden
        self.canvas_hidden = hidden
        if comes_back and self.is_open and self.layers.are_drawn:
            self.layers.update()
            self.selection_changed.emit()

    def set_view(self, view: View) -> None:
        t = self.layers.t
        selection = self.selection
        self.layers.set_view(view)
        self.changed.emit()
        self.selection_changed.emit()
        if selection:
            self.layers.look_at(t, self.head_at(selection, t))

    def head_at(self, detection: Detection, t: int) -> np.ndarray:
        """Where registration puts a detection's head at time point `t`: z, y and x in µm."""
        return self.state.layout.move(detection.head[None], detection.t, t)[0]

    def _show_project(self, history: History, source: tuple[Image, str] | None) -> None:
        """Make it the open one, once its layers are there."""
        self._history = history
        self.selected = None
        history.watchers.append(self._state_changed)
        self.set_settings(history.state.settings)
        self._state_changed(history.state)
        if source is None:
            self.viewer.reset_view()
        first = history.state.layout.used[0]
        points = history.state.layout.backbone(first).points
        if len(points):
            self.layers.look_at(first, np.median(points, axis=0), centre=False)
        self.opened.emit()

    def _make_layers(self, history: History, source: tuple[Image, str] | None) -> None:
        if self._layers:
            self._layers.remove()
        self._layers = Layers(self.viewer, history, self._connect_labels, source, named=not self.blind)

    def _connect_labels(self, layer: Labels) -> None:
        self.labels_made.emit(layer)

    def _state_changed(self, before: State) -> None:
        self.just_changed = ()
        if self.state.series.voxel_size != before.series.voxel_size:
            self._make_layers(self.history, self.layers.source)
        if self.state.settings != before.settings:
            self.set_settings(self.state.settings)
        if not (self.canvas_hidden and self.layers.are_drawn):
            self.layers.update()
        self.changed.emit()
        self.selection_changed.emit()

    # Editing

    def take_typed(self) -> str:
        """Put into the project what is typed, but not confirmed with Enter. Returns why that failed, if it did."""
        self.failed = False
        self.typed_wanted.emit()
        return self.message if self.failed else ""

    def select(self, id: int | None, *, go: bool = False) -> None:
        """Select a detection, or nothing. With `go`, the canvas moves to it."""
        self.selected = id
        self.picked.emit()
        detection = self.selection
        if detection and go:
            self.layers.look_at(detection.t, detection.head)
        if detection and id in self.state.spine_of:
            self.layers.labels.selected_label = self.spine_id
        self.selection_changed.emit()

    def edit(self, name: str, change: Callable[..., State], *, solve: bool = True) -> None:
        """Apply `change(state)` as one undo step. If it contradicts an earlier edit, offer to replace that."""
        self.tasks.check_idle()
        try:
            state = change(self.state)
        except ConflictError as error:
            conflict = str(error).removesuffix(" Undo that one, or overrule it.")
            if not dialogs.confirm(conflict, "Replace the earlier one"):
                return
            state = change(self.state, overrule=True)
        self.finish_edit(name, state, solve=solve)

    def finish_edit(self, name: str, state: State, *, solve: bool = True) -> None:
        """Make an edited state current. With `solve`, the loose ends that the edit leaves may be joined first."""
        before = self.state
        joins_ends = solve and self.auto_associate and state.stage == Stage.TRACK
        solved = rejoin_loose_ends(before, state, self.history.associate) if joins_ends else state
        self.history.commit(name, solved)
        self.just_changed = Changes.between(state, solved).spines
        self.say(f"Done: {name}. {changes_in_words(before, solved)}".strip())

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

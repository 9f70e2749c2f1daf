"""What the widgets of one viewer share: the project, its layers and the selection."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels
from qtpy.QtCore import QCoreApplication, Signal

from spinetrack.edits import setup
from spinetrack.model.detection import Detection
from spinetrack.model.errors import ConflictError, SpinetrackError
from spinetrack.model.names import PROJECT_FILE
from spinetrack.model.progress import Progress
from spinetrack.model.series import Series
from spinetrack.model.settings import Settings
from spinetrack.model.words import number_of
from spinetrack.pipeline import stages
from spinetrack.pipeline.association import Changes
from spinetrack.pipeline.rejoining import rejoined
from spinetrack.plugin import dialogs
from spinetrack.plugin.cohort_walk import CohortWalk
from spinetrack.plugin.dialogs import Status
from spinetrack.plugin.layers.arrays import View
from spinetrack.plugin.layers.painting import connect_painting
from spinetrack.plugin.layers.views import Layers
from spinetrack.plugin.saving import Saving
from spinetrack.plugin.tasks import Tasks
from spinetrack.project.history import History
from spinetrack.state.changes import changes_in_words
from spinetrack.state.state import Stage, State

ANEW = "A new project has none of the corrections of the open one."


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
    picked = Signal()
    blind_changed = Signal()
    typed_wanted = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer, self.settings = viewer, Settings()
        self.choice: Choice | None = None
        self._history: History | None = None
        self.selected: int | None = None  # a detection id
        self.auto_associate, self.blind = True, False
        self.just_changed: tuple[int, ...] = ()  # the spines that association changed after the last edit
        self.sheet_panel: Any = None
        self.tasks, self.saving = Tasks(self), Saving(self)
        self.cohort = CohortWalk(self)
        self._layers: Layers | None = None
        self.canvas_hidden = False
        for signal in (self.changed, self.saving.saved):
            signal.connect(self._show_title)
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
    def project_name(self) -> str:
        if self.blind:
            return "This series"
        path = self.history.path
        return path.name if path else self.state.series.name

    @property
    def title(self) -> str:
        """Which project is open, and whether its file holds all that is on screen."""
        if not self.is_open:
            return ""
        path, saved = self.history.path, self.history.saved is self.state
        # The projects of a cohort all have one name, so the folder tells them apart.
        folder = f"{path.parent.name} / " if path and path.name == PROJECT_FILE and not self.blind else ""
        return f"{folder}{self.project_name}: {'saved' if saved else 'not saved'}"

    def _show_title(self) -> None:
        self.viewer.title = f"{self.title} - napari"

    @property
    def seed(self) -> int:
        """Of the random order of pages. It stays with the project."""
        return zlib.crc32(self.history.lineage.identity.encode())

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
        """Bring the project up to date with the settings and the Open page, or start one from other images."""
        if problem := self.take_typed():
            raise SpinetrackError(problem)
        choice = self.choice
        if choice is None and not self.is_open:
            raise SpinetrackError("Choose the images first, and check their voxel size, under Open.")
        if choice is None:
            self.rerun("run", self.state, until)
        elif self._shows_same_pixels(choice):
            series = choice.series
            self.rerun("run", setup.calibrate(self.state, series.voxel_size, series.times, series.time_unit), until)
        else:
            self._start_anew(choice, until)

    def _start_anew(self, choice: Choice, until: Stage) -> None:
        self.tasks.check_idle()
        saved_work = self.is_open and self.state.proofread and not self.history.unsaved_work
        if saved_work and not dialogs.confirm(ANEW, "Start anew"):
            return
        if not (leave := self.saving.ask_to_leave(ANEW)):
            return
        history = History(stages.started(choice.series, self.settings))

        def done(result: State) -> None:
            history.state = result
            leave()
            self.install(history, choice.source)

        self._start_run(history, history.state, until, done)

    def rerun(self, name: str, state: State, until: Stage = Stage.TRACK) -> None:
        """Run what is stale in a changed state of the open project, as one undo step."""
        history = self.history
        if state.settings == self.state.settings:
            state = stages.with_settings(state, self.settings)

        def done(result: State) -> None:
            self.choice = None
            history.commit(name, result)

        self._start_run(history, state, until, done)

    def _start_run(self, history: History, state: State, until: Stage, done: Callable[[State], None]) -> None:
        def work(progress: Progress) -> State:
            return stages.warmed_up(stages.run(state, history.associate, until=until, progress=progress))

        def finish(result: State) -> None:
            done(result)
            untracked = "" if result.stage == Stage.TRACK else " They are not tracked yet."
            self.say(f"Found {number_of(len(result.spines), 'spine')}.{untracked}")

        self.tasks.start("Running", work, finish)

    def _shows_same_pixels(self, choice: Choice) -> bool:
        """Then only times or voxel size were corrected on the Open page."""
        if not self.is_open:
            return False
        new, old = choice.series, self.state.series
        if (new.shapes, new.channel) != (old.shapes, old.channel):
            return False
        if new.source and old.source:
            return replace(new.source, edition=old.source.edition, axes=old.source.axes) == old.source
        return bool(choice.source) and self.layers.source == choice.source

    def close(self) -> None:
        self.tasks.stop_all()
        self.saving.watch(None)

    def install(
        self, history: History, source: tuple[Image, str] | None = None, recovered_from: Path | None = None
    ) -> None:
        """Show a project in place of the open one."""
        self._history = None  # listeners to the viewer must not see a project without its layers
        self.saving.watch(history, recovered_from)
        self._make_layers(history, source)
        self._history, self.choice, self.selected = history, None, None
        history.watchers.append(self._state_changed)
        self.set_settings(history.state.settings)
        self._state_changed(history.state)
        if source is None:
            self.viewer.reset_view()
        first = history.state.layout.used[0]
        if len(points := history.state.layout.backbone(first).points):
            self.layers.look_at(first, np.median(points, axis=0), centre=False)
        self.opened.emit()

    def _make_layers(self, history: History, source: tuple[Image, str] | None) -> None:
        if self._layers:
            self._layers.remove()
        self._layers = Layers(self.viewer, history, self._connect_labels, source, named=not self.blind)

    def set_blind(self, blind: bool) -> None:
        self.blind = blind
        self.say("")
        if self.is_open:
            self._make_layers(self.history, self.layers.source)
            self._state_changed(self.state)
        self.blind_changed.emit()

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

    def set_canvas_hidden(self, hidden: bool) -> None:
        """The layers of a hidden canvas are not redrawn after each edit, but once when it comes back."""
        was_hidden, self.canvas_hidden = self.canvas_hidden, hidden
        if was_hidden and not hidden and self.is_open and self.layers.are_drawn:
            self.layers.update()
            self.selection_changed.emit()

    def set_view(self, view: View) -> None:
        t, selection = self.layers.t, self.selection
        self.layers.set_view(view)
        self.changed.emit()
        self.selection_changed.emit()
        if selection:
            self.layers.look_at(t, self.state.layout.move(selection.head[None], selection.t, t)[0])

    # Editing

    def take_typed(self) -> str:
        """Put into the project what is typed, but not confirmed with Enter. Returns why that failed, if it did."""
        self.failed = False
        self.typed_wanted.emit()
        return self.message if self.failed else ""

    def select(self, id: int | None, *, go: bool = False) -> None:
        self.selected = id
        self.picked.emit()
        if (detection := self.selection) and go:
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
            if not dialogs.confirm(
                str(error).removesuffix(" Undo that one, or overrule it."), "Replace the earlier one"
            ):
                return
            state = change(self.state, overrule=True)
        self.finish_edit(name, state, solve=solve)

    def finish_edit(self, name: str, state: State, *, solve: bool = True) -> None:
        before, solve = self.state, solve and self.auto_associate and state.stage == Stage.TRACK
        solved = rejoined(before, state, self.history.associate) if solve else state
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

    def _connect_labels(self, layer: Labels) -> None:
        connect_painting(self, layer)
        self.labels_made.emit(layer)

"""What the widgets of one viewer share: the open project, and running, saving and the cohort around it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from napari.components import ViewerModel
from napari.layers import Image, Labels
from qtpy.QtCore import QCoreApplication

from spinetrack.edits import setup
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.names import PROJECT_FILE
from spinetrack.model.progress import Progress
from spinetrack.model.series import Series
from spinetrack.model.words import number_of
from spinetrack.pipeline import stages
from spinetrack.plugin import dialogs
from spinetrack.plugin.cohort_walk import CohortWalk
from spinetrack.plugin.layers.painting import connect_painting
from spinetrack.plugin.saving import Saving
from spinetrack.plugin.workspace import Workspace
from spinetrack.project.history import History
from spinetrack.state.state import Stage, State

ANEW = "A new project has none of the corrections of the open one."


class SourceLayer(NamedTuple):
    """An Image layer that a series is read from, with its axes, such as "TZYX"."""

    layer: Image
    axes: str


@dataclass(frozen=True)
class Choice:
    """The input that the Open widget has read, and the layer it came from."""

    series: Series
    source: SourceLayer | None = None


class Session(Workspace):
    """Joins a workspace to saving, painting and the cohort walk, and runs the pipeline on it."""

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self.choice: Choice | None = None
        self.sheet_panel: Any = None
        self.saving = Saving(self, install=self.install, close=self.close)
        self.cohort = CohortWalk(self, self.saving)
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

    # Opening and closing

    def install(self, history: History, recovered_from: Path | None = None, source: SourceLayer | None = None) -> None:
        """Show a project in place of the open one."""
        self._history = None  # listeners to the viewer must not see a project without its layers
        self.saving.watch(history, recovered_from)
        self._make_layers(history, source)
        self.choice = None
        self._show_project(history, source)

    def close(self) -> None:
        self.tasks.stop_all()
        self.saving.watch(None)

    def _connect_labels(self, layer: Labels) -> None:
        connect_painting(self, layer)
        layer.metadata["spinetrack"] = lambda: self  # napari's Save menu hands `files.write` nothing but layers
        super()._connect_labels(layer)

    @property
    def title(self) -> str:
        """Which project is open, and whether its file holds all that is on screen."""
        if not self.is_open:
            return ""
        name = self.project_name
        path = self.history.path
        if path and path.name == PROJECT_FILE and not self.blind:
            # The projects of a cohort all have one name, so the folder tells them apart.
            name = f"{path.parent.name} / {name}"
        is_saved = self.history.saved is self.state
        return f"{name}: {'saved' if is_saved else 'not saved'}"

    def _show_title(self) -> None:
        self.viewer.title = f"{self.title} - napari"

    # Running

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
            calibrated = setup.calibrate(self.state, series.voxel_size, series.times, series.time_unit)
            self.rerun("run", calibrated, until)
        else:
            self._start_anew(choice, until)

    def rerun(self, name: str, state: State, until: Stage = Stage.TRACK) -> None:
        """Run what is stale in a changed state of the open project, as one undo step."""
        history = self.history
        if state.settings == self.state.settings:
            state = stages.with_settings(state, self.settings)

        def done(result: State) -> None:
            self.choice = None
            history.commit(name, result)

        self._start_run(history, state, until, done)

    def _start_anew(self, choice: Choice, until: Stage) -> None:
        self.tasks.check_idle()
        has_saved_work = self.is_open and self.state.proofread and not self.history.unsaved_work
        if has_saved_work and not dialogs.confirm(ANEW, "Start anew"):
            return
        leave = self.saving.ask_to_leave(ANEW)
        if leave is None:
            return
        history = History(stages.make_initial_state(choice.series, self.settings))

        def done(result: State) -> None:
            history.state = result
            leave()
            self.install(history, source=choice.source)

        self._start_run(history, history.state, until, done)

    def _start_run(self, history: History, state: State, until: Stage, done: Callable[[State], None]) -> None:
        def work(progress: Progress) -> State:
            result = stages.run(state, history.associate, until=until, progress=progress)
            return stages.warm_up_edits(result)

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
        if new.shapes != old.shapes or new.channel != old.channel:
            return False
        if new.source and old.source:
            return replace(new.source, edition=old.source.edition, axes=old.source.axes) == old.source
        return choice.source is not None and self.layers.source == choice.source

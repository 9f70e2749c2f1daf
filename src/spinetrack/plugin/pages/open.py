"""The Open page: choose the images, check how they are read, and run."""

from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

from spinetrack.edits import setup
from spinetrack.io.settings_file import Input
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.series import Series
from spinetrack.plugin import dialogs
from spinetrack.plugin.layers.arrays import LazyArray
from spinetrack.plugin.layers.source import suggest_input
from spinetrack.plugin.pages.appending import append_time_points
from spinetrack.plugin.pages.input_form import InputForm
from spinetrack.plugin.pages.input_reading import Request, find_files, input_of, read_request, summarise
from spinetrack.plugin.pages.recovery import RecoveryPanel
from spinetrack.plugin.pages.thumbnails import Thumbnails
from spinetrack.plugin.panel import MAIN_BUTTON_STYLE, Dock, Panel, make_scrollable, show_message, text_label
from spinetrack.plugin.session import Session
from spinetrack.plugin.status import for_screen

CALIBRATION = {"voxel_size", "times", "time_unit"}
"""These can be corrected in an open project. Any other change of the input starts a new one."""
NO_LAYER = 0
"""The empty first entry of the list of layers. The viewer's images follow it."""


class OpenPanel(Panel):
    """It keeps the form, the session's `choice` and the open project in step. The input is files or a layer."""

    shows_names = True

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._paths: list[Path] = []
        self._layer: Image | None = None
        self._listed_layers = self._image_layers()
        self._series: Series | None = None  # that of the project, when the fields last showed it
        self._opened_as: Request | None = None  # what the fields said then
        self._read_as: Request | None = None  # what they said when the input was last read

        self.form = form = InputForm()
        self.axes = form.axes
        self.voxel_size = form.voxel_size
        self.times = form.times
        self.time_start = form.time_start
        self.time_interval = form.time_interval
        self.time_unit = form.time_unit
        self._add_widgets()
        self._connect_signals()
        if session.is_open:
            self._show_project()
        self._list_layers()

    def _add_widgets(self) -> None:
        self.recovery = RecoveryPanel(self.session)
        self.column.addWidget(self.recovery)
        self.recovery.offer()
        self.add_row(
            self.button("Files…", "One hyperstack, or a file for each time point.", self._choose_files),
            self.button("Folder…", "A folder with a file, or a folder, for each time point.", self._choose_folder),
            self.button("Project…", "A saved .spinetrack file.", self._choose_project),
        )
        self.column.addLayout(self.form.layout)
        self.thumbnails = Thumbnails(self.session)
        self.summary = text_label("Choose files or a folder, or try File > Open Sample > napari-spinetrack.")
        self.run = self.button(
            "Run all", "Trace, detect, register and track, with the voxel size shown above.", self._run
        )
        self.run.setStyleSheet(MAIN_BUTTON_STYLE)
        self.column.addWidget(self.thumbnails)
        self.summary.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.column.addWidget(make_scrollable(self.summary), 1)  # so that long warnings leave the button in view
        self.column.addWidget(self.run)
        self.append = self.button(
            "Add later time points…", "Extend the open project. Its corrections stay.", self._append
        )
        self.column.addWidget(self.append)
        self.append.hide()  # until a project is open

    def _connect_signals(self) -> None:
        session, form = self.session, self.form
        for field in (form.axes, *form.calibration_fields):
            field.editingFinished.connect(self._take_typed)
        session.typed_wanted.connect(self._take_typed)
        for signal in (
            form.channel.valueChanged,
            form.scene.valueChanged,
            form.max_project.toggled,
            form.invert.toggled,
            form.files.model().rowsMoved,
        ):
            signal.connect(self._read)
        form.layer.activated.connect(self._layer_chosen)
        for event in (session.viewer.layers.events.inserted, session.viewer.layers.events.removed):
            event.connect(self._list_layers)
        session.opened.connect(self._show_project)
        session.changed.connect(self._follow_series)
        session.status_changed.connect(self._lock_while_running)

    # Choosing the input

    def set_files(self, paths: list[Path]) -> None:
        """They are put in order once, and the user may then drag them."""
        self._paths, warnings = find_files(paths)
        self._layer = None
        self.form.layer.setCurrentIndex(NO_LAYER)
        self._fill_form(Input())
        self._read()
        shown = self.summary.text()
        unsaid = [warning for warning in map(for_screen, warnings) if warning not in shown]
        if unsaid:
            lines = [*unsaid, shown] if self.session.choice else [shown, *unsaid]  # the gravest comes first
            show_message(self.summary, "\n".join(lines), failed=True)

    def set_layer(self, layer: Image) -> None:
        self._paths = []
        self._layer = layer
        self.form.layer.setCurrentText(layer.name)
        self._fill_form(suggest_input(layer))
        self._read()

    def _choose_files(self) -> None:
        if paths := dialogs.ask_images("Choose the images", self):
            self.set_files(paths)

    def _choose_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Choose the folder of images"):
            self.set_files([Path(name)])

    def _choose_project(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "Open a project", "", dialogs.PROJECTS)
        if name:
            self.session.saving.open(Path(name))

    def _layer_chosen(self, index: int) -> None:
        if index != NO_LAYER:
            self.set_layer(self._image_layers()[index - 1])

    def _image_layers(self) -> list[Image]:
        """Without those that show a project."""
        return [
            layer
            for layer in self.session.viewer.layers
            if isinstance(layer, Image) and not isinstance(layer.data, LazyArray)
        ]

    def _list_layers(self) -> None:
        """A sample that was just opened becomes the input, and so does any image if there is no input yet."""
        images = self._image_layers()
        new = [layer for layer in images if layer not in self._listed_layers]
        self._listed_layers = images
        self.form.layer.clear()
        self.form.layer.addItems(["", *(layer.name for layer in images)])
        if self._layer and self._layer not in images:
            self._layer = None
            self.session.choice = None
        if new and (new[-1].source.sample or not self._has_input):
            self.set_layer(new[-1])
        elif self._layer:
            self.form.layer.setCurrentIndex(images.index(self._layer) + 1)
        elif images and not self._has_input and not self.session.is_open:
            self.set_layer(images[-1])

    # Reading it

    @property
    def _has_input(self) -> bool:
        return bool(self._paths or self._layer)

    def _images(self) -> Image | list[Path]:
        return self._layer or self.form.paths()

    def _request(self) -> Request:
        return Request(self._images(), self.form.parse())

    def _fill_form(self, given: Input) -> None:
        self._read_as = None
        self.form.fill(self._paths, given)

    def _read(self) -> bool:
        """Read the input as the fields say, unless that was done already. Returns whether it can be run."""
        if not self._has_input:
            return True
        try:
            request = self._request()
            if request == self._read_as:
                return True
            choice, warnings = read_request(request)
        except SpinetrackError as error:
            self.session.choice = None
            self._read_as = None
            self.form.hint_voxel_size(None)
            show_message(self.summary, for_screen(error), failed=True)
            return False
        self.session.choice = choice
        self._read_as = request
        series = choice.series
        self.thumbnails.show_series(series)
        if not request.given.voxel_size:
            self.form.hint_voxel_size(series.voxel_size[-series.ndim :])
        lines = [*map(for_screen, warnings), summarise(series)]
        show_message(self.summary, "\n".join(lines), failed=bool(warnings))
        return True

    # The open project

    def _show_project(self) -> None:
        self._series = series = self.session.state.series
        given = input_of(series)
        if self.session.layers.shows(self._layer):
            self.form.fill_calibration(given)
        else:
            self._paths = list(series.source.paths) if series.source else []
            self._layer = None
            self.form.layer.setCurrentIndex(NO_LAYER)
            self._fill_form(given)
        self._read_as = self._opened_as = self._request()
        show_message(self.summary, summarise(series), failed=False)
        self.append.show()

    def _follow_series(self) -> None:
        """After a correction of the times or an undo, the fields say what the project does."""
        if self._series and self.session.state.series is not self._series:
            self.session.choice = None
            self._show_project()

    def _take_typed(self) -> None:
        """While the page shows the open project, times and voxel size go into that. Else they are for the next run."""
        if self._opened_as and self._images() == self._opened_as.images:
            self.session.attempt(partial(self._correct_project, self._opened_as.given))
        self._read()

    def _correct_project(self, shown: Input) -> None:
        typed = self.form.parse().with_listed_times(len(self.session.state.series))
        changed = {name: value for name, value in typed if value != getattr(shown, name)}
        if not changed or not changed.keys() <= CALIBRATION:
            return
        if None in changed.values():
            return  # an emptied field stands for what the files say, so they are read again
        calibration: dict[str, Any] = {name: changed.get(name) for name in CALIBRATION}
        self.session.edit("calibration", partial(setup.calibrate, **calibration), solve=False)
        if "voxel_size" in changed:
            self.session.say("The voxel size is corrected. Press Run all, to analyse with it.")

    # Running

    def _run(self) -> None:
        self._take_typed()
        if not self._read():
            raise SpinetrackError(self.summary.text())
        self.session.run()

    def _append(self) -> None:
        append_time_points(self.session, self)

    def _lock_while_running(self) -> None:
        """The result of a run would overwrite what is typed meanwhile."""
        for field in self.form.calibration_fields:
            field.setReadOnly(self.session.tasks.job is not None)


class OpenWidget(Dock):
    panel_type = OpenPanel

"""Choose the images, check how they are read, and run."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import (
    QAbstractItemView,
    QCheckBox,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QInputDialog,
    QLineEdit,
    QListWidget,
    QSpinBox,
)

from spinetrack.edits import setup
from spinetrack.io.axes import with_axes
from spinetrack.io.files import SUFFIXES, image_files, natural_key, short_names
from spinetrack.io.inputs import open_input
from spinetrack.io.read import describe, sizes_to_read
from spinetrack.io.settings_file import Input
from spinetrack.io.text import parse_number, parse_numbers
from spinetrack.model.errors import SpinetrackError, warnings_to
from spinetrack.model.series import Series
from spinetrack.model.words import number_of
from spinetrack.pipeline import stages
from spinetrack.plugin.dialogs import PROJECTS
from spinetrack.plugin.layers.arrays import LazyArray
from spinetrack.plugin.layers.source import data_of, suggested_input
from spinetrack.plugin.pages.recovery import RecoveryPanel
from spinetrack.plugin.pages.thumbnails import Previews
from spinetrack.plugin.panel import Dock, Panel, text_label
from spinetrack.plugin.session import Choice, Session, SourceLayer
from spinetrack.plugin.status import for_screen

IMAGES = f"Images ({' '.join('*' + suffix for suffix in SUFFIXES)})"
CALIBRATION = {"voxel_size", "times", "time_unit"}
"""These can be corrected in an open project. Any other change of the input starts a new one."""


class OpenPanel(Panel):
    shows_names = True

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._paths: list[Path] = []
        self._layer: Image | None = None
        self._known: list[Image] = self._images()
        self._read_as: object = None
        self._opened_as: tuple[Any, Input] | None = None  # what the fields said when they last showed the project
        self.recovery = RecoveryPanel(session)
        self.column.addWidget(self.recovery)
        self.recovery.offer()
        self.add_row(
            self.button("Files…", "One hyperstack, or a file for each time point.", self._choose_files),
            self.button("Folder…", "A folder with a file, or a folder, for each time point.", self._choose_folder),
            self.button("Project…", "A saved .spinetrack file.", self._choose_project),
        )
        self.layer = QComboBox(toolTip="An Image layer to analyse in place of files.")
        self.layer.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.files = QListWidget(toolTip="The time points in order. Drag a file to move it.", maximumHeight=76)
        self.files.setDragDropMode(QAbstractItemView.DragDropMode.InternalMove)
        self.files.hide()
        self.axes = QLineEdit(
            placeholderText="from the file", toolTip="The dimensions of each file, such as TZYX or ZCYX."
        )
        self.voxel_size = QLineEdit(
            placeholderText="such as 1, 0.12, 0.12",
            toolTip="Slice distance, then pixel height and width. In 2D, the last two.",
        )
        self.channel = QSpinBox(toolTip="The channel that shows the dendrites, counted from 0.")
        self.times = QLineEdit(placeholderText="such as 0, 4.1, 7", toolTip="When each time point was taken. Optional.")
        self.time_start = QLineEdit(placeholderText="start", toolTip="The time of the first time point. By default, 0.")
        self.time_interval = QLineEdit(placeholderText="interval", toolTip="The time between two time points.")
        stepped = QHBoxLayout()
        stepped.addWidget(self.time_start)
        stepped.addWidget(self.time_interval)
        self.time_unit = QLineEdit(placeholderText="such as d or min", toolTip="The unit of the times.")
        self.max_project = QCheckBox("Maximum projection", toolTip="Analyse each stack's projection, in 2D.")
        self.invert = QCheckBox("Dark on bright", toolTip="Invert the images, so that the dendrites are bright.")
        self.scene = QSpinBox(
            minimum=-1, maximum=9999, value=-1, specialValueText="first", toolTip="The scene or position, from 0."
        )
        self.previews = Previews(session)
        form = QFormLayout()
        form.setVerticalSpacing(3)
        form.addRow("or layer", self.layer)
        form.addRow(self.files)
        for label, field in {
            "Axes": self.axes,
            "Voxel size z, y, x (µm)": self.voxel_size,
            "Channel": self.channel,
            "Scene": self.scene,
            "Times": self.times,
            "or evenly spaced": stepped,
            "Time unit": self.time_unit,
        }.items():
            form.addRow(label, field)
        form.addRow(self.max_project, self.invert)
        self.column.addLayout(form)
        self.summary = text_label("Choose files or a folder, or try File > Open Sample > napari-spinetrack.")
        self.run = self.button(
            "Run all", "Trace, detect, register and track, with the voxel size shown above.", self._run
        )
        self.run.setStyleSheet("font-weight: bold; padding: 8px")
        self.column.addWidget(self.previews)
        self.column.addWidget(self.summary)
        self.column.addWidget(self.run)
        self.column.addStretch()
        self.column.addWidget(
            self.button("Add later time points…", "Extend the open project. Its corrections stay.", self._append)
        )

        for field in (self.axes, self.voxel_size, self.times, self.time_start, self.time_interval, self.time_unit):
            field.editingFinished.connect(self._take_typed)
        for field in (self.time_start, self.time_interval):  # what is typed replaces the other way to say it
            field.textEdited.connect(self.times.clear)
            self.times.textEdited.connect(field.clear)
        session.typed_wanted.connect(self._take_typed)
        for signal in (
            self.channel.valueChanged,
            self.scene.valueChanged,
            self.max_project.toggled,
            self.invert.toggled,
            self.files.model().rowsMoved,
        ):
            signal.connect(self._read)
        self.layer.activated.connect(self._layer_chosen)
        for event in (session.viewer.layers.events.inserted, session.viewer.layers.events.removed):
            event.connect(self._list_layers)
        session.opened.connect(self._opened)
        session.changed.connect(self._follow_series)
        session.status_changed.connect(self._lock_while_running)
        self._series: Series | None = None
        if session.is_open:
            self._opened()
        self._list_layers()

    def set_files(self, paths: list[Path]) -> None:
        """They are put in order once, and the user may then drag them."""
        files = image_files(paths)
        said: list[str] = []
        with warnings_to(said.append), suppress(SpinetrackError):  # reading them will say what is wrong
            files = open_input(paths, ordered=False)[1]
        self._paths, self._layer = files, None
        self.layer.setCurrentIndex(0)
        self._start(Input())
        shown = self.summary.text()
        if unsaid := [for_screen(message) for message in said if for_screen(message) not in shown]:
            self._show("\n".join([shown, *unsaid]), failed=True)

    def set_layer(self, layer: Image) -> None:
        self._paths, self._layer = [], layer
        self.layer.setCurrentText(layer.name)
        self._start(suggested_input(layer))

    def _start(self, given: Input) -> None:
        self._fill(given)
        self._read()

    def _fill(self, given: Input) -> None:
        self._read_as = None
        self.files.clear()
        for k, (path, name) in enumerate(zip(self._paths, short_names(self._paths), strict=True)):
            self.files.addItem(name)
            self.files.item(k).setToolTip(str(path))
        self.files.setVisible(bool(self._paths))
        self.axes.setText(given.axes or "")
        self._fill_calibration(given)
        for widget in (self.channel, self.scene, self.max_project, self.invert):
            widget.blockSignals(True)
        self.channel.setValue(given.channel or 0)
        self.max_project.setChecked(given.max_project)
        self.invert.setChecked(given.invert)
        self.scene.setValue(int(given.scene) if str(given.scene).isdecimal() else -1)  # type: ignore[arg-type]
        for widget in (self.channel, self.scene, self.max_project, self.invert):
            widget.blockSignals(False)

    def _fill_calibration(self, given: Input) -> None:
        self.voxel_size.setText(_listed(given.voxel_size))
        self.times.setText(_listed(given.times))
        self.time_start.clear()
        self.time_interval.clear()
        self.time_unit.setText(given.time_unit or "")

    def _input(self) -> Any:
        return self._layer or [Path(self.files.item(k).toolTip()) for k in range(self.files.count())]

    def _request(self) -> tuple[Any, Input]:
        sizes, times = self.voxel_size.text().strip(), self.times.text().strip()
        start, interval = self.time_start.text().strip(), self.time_interval.text().strip()
        given = Input(
            axes=self.axes.text().strip().upper() or None,
            channel=self.channel.value(),
            max_project=self.max_project.isChecked(),
            invert=self.invert.isChecked(),
            scene=None if self.scene.value() < 0 else self.scene.value(),
            voxel_size=parse_numbers(sizes, "Voxel size") if sizes else None,
            times=parse_numbers(times, "Times") if times else None,
            time_start=parse_number(start, "Start", decimal_comma=True) if start else None,
            time_interval=parse_number(interval, "Interval", decimal_comma=True) if interval else None,
            time_unit=self.time_unit.text().strip() or None,
        )
        return self._input(), given

    def _take_typed(self) -> None:
        """While the page shows the open project, times and voxel size go into that. Else they are for the next run."""
        if self._opened_as and self._input() == self._opened_as[0]:
            self.session.attempt(partial(self._correct_project, self._opened_as[1]))
        self._read()

    def _correct_project(self, shown: Input) -> None:
        typed = self._request()[1].with_listed_times(len(self.session.state.series))
        changed = {name: value for name, value in typed if value != getattr(shown, name)}
        if not changed or not changed.keys() <= CALIBRATION or None in changed.values():
            return  # an emptied field stands for what the files say, so they are read again
        calibration: dict[str, Any] = dict.fromkeys(CALIBRATION) | changed
        self.session.edit("calibration", partial(setup.calibrate, **calibration), solve=False)
        if "voxel_size" in changed:
            self.session.say("The voxel size is corrected. Press Run all, to analyse with it.")

    def _read(self) -> bool:
        """Read the input as the fields say, unless that was done already. Returns whether it can be run."""
        if not (self._paths or self._layer):
            return True
        notes: list[str] = []
        try:
            if self._request() == self._read_as:
                return True
            data, given = self._request()
            data = data_of(self._layer) if self._layer else data
            with warnings_to(notes.append):
                series, source = given.read(data), None
                if self._layer:
                    stack = with_axes(open_input(data)[0][0], given.axes, z_given=len(given.voxel_size or ()) == 3)
                    series, source = replace(series, name=self._layer.name), SourceLayer(self._layer, stack.axes)
        except SpinetrackError as error:
            self.session.choice = self._read_as = None
            self._show(for_screen(error), failed=True)
            return False
        self.session.choice = Choice(series, source)
        self.previews.show_series(series)
        if not given.voxel_size:  # an empty field stands for the file's own, which the summary shows
            self.voxel_size.setPlaceholderText(f"{_listed(series.voxel_size[-series.ndim :])} (from the file)")
        self._read_as = self._request()
        self._show(_summary(series) + "".join(f"\n{for_screen(note)}" for note in notes), failed=bool(notes))
        return True

    def _show(self, text: str, *, failed: bool = False) -> None:
        self.summary.setText(text)
        self.summary.setStyleSheet("color: #f0883e" if failed else "")
        if failed:
            self.voxel_size.setPlaceholderText("such as 1, 0.12, 0.12")

    def _run(self) -> None:
        self._take_typed()
        if not self._read():
            raise SpinetrackError(self.summary.text())
        self.session.run()

    def _lock_while_running(self) -> None:
        """The result of a run would overwrite what is typed meanwhile."""
        for field in (self.voxel_size, self.times, self.time_start, self.time_interval, self.time_unit):
            field.setReadOnly(self.session.tasks.job is not None)

    def _follow_series(self) -> None:
        """After a correction of the times or an undo, the fields say what the project does."""
        if self._series and self.session.state.series is not self._series:
            self.session.choice = None
            self._opened()

    def _opened(self) -> None:
        series = self._series = self.session.state.series
        given = _input_of(series)
        if self.session.layers.shows(self._layer):
            self._fill_calibration(given)
        else:
            self._paths, self._layer = list(series.source.paths) if series.source else [], None
            self.layer.setCurrentIndex(0)
            self._fill(given)
        self._read_as = self._opened_as = self._request()
        self._show(_summary(series))

    def _images(self) -> list[Image]:
        return [
            layer
            for layer in self.session.viewer.layers
            if isinstance(layer, Image) and not isinstance(layer.data, LazyArray)
        ]

    def _list_layers(self) -> None:
        """A sample that was just opened becomes the input, and so does any image if there is no input yet."""
        images = self._images()
        new, self._known = [layer for layer in images if layer not in self._known], images
        self.layer.clear()
        self.layer.addItems(["", *(layer.name for layer in images)])
        if self._layer and self._layer not in images:
            self._layer = self.session.choice = None
        if new and (new[-1].source.sample or not (self._paths or self._layer)):
            self.set_layer(new[-1])
        elif self._layer:
            self.layer.setCurrentIndex(images.index(self._layer) + 1)
        elif images and not (self._paths or self.session.is_open):
            self.set_layer(images[-1])

    def _layer_chosen(self, index: int) -> None:
        if index:
            self.set_layer(self._images()[index - 1])

    def _choose_files(self) -> None:
        if names := QFileDialog.getOpenFileNames(self, "Choose the images", "", IMAGES)[0]:
            self.set_files(sorted(map(Path, names), key=natural_key))

    def _choose_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Choose the folder of images"):
            self.set_files([Path(name)])

    def _choose_project(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Open a project", "", PROJECTS)[0]:
            self.session.saving.open(Path(name))

    def _append(self) -> None:
        history, series, times = self.session.history, self.session.state.series, None
        if not (names := QFileDialog.getOpenFileNames(self, "Choose the later time points", "", IMAGES)[0]):
            return
        if series.time_unit != "frame":
            text, accepted = QInputDialog.getText(
                self, "spinetrack", f"Their times, after {series.times[-1]:g} {series.time_unit}:"
            )
            if not accepted:
                return
            times = parse_numbers(text, "Times")
        state = stages.appended(history.state, sorted(map(Path, names), key=natural_key), times)

        def done(result: Any) -> None:
            history.commit("append", result)
            self.session.say(f"The series now has {len(result.series)} time points.")

        self.session.tasks.start(
            "Appending", lambda progress: stages.run(state, history.associate, progress=progress), done
        )


def _input_of(series: Series) -> Input:
    """What the fields must say for the images to be read as they were."""
    source, counted = series.source, series.time_unit == "frame"
    return Input().updated(
        axes=source and source.axes,
        max_project=source and source.max_project,
        scene=source and source.scene,
        invert=source and source.invert,
        channel=series.channel,
        voxel_size=sizes_to_read(series),
        times=None if counted else series.times,
        time_unit=None if series.time_unit in ("frame", "time unit") else series.time_unit,
    )


def _listed(numbers: Any) -> str:
    return ", ".join(f"{number:.9g}" for number in numbers or ())


def _summary(series: Series) -> str:
    facts = describe(series)
    return (
        f"{number_of(int(facts['time points']), 'time point')} of {facts['size']}, channel {facts['channel']}.\n"
        f"Check the voxel size before you run: {facts['voxel size']}."
    )


class OpenWidget(Dock):
    panel_type = OpenPanel

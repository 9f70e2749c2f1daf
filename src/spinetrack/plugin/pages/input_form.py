"""The fields of the Open page, which say what the images are and how to read them."""

from collections.abc import Sequence
from pathlib import Path

from qtpy.QtWidgets import (
    QAbstractItemView,
    QCheckBox,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QSpinBox,
)

from spinetrack.io.files import short_names
from spinetrack.io.settings_file import Input
from spinetrack.io.text import parse_number, parse_numbers

VOXEL_SIZE_EXAMPLE = "such as 1, 0.12, 0.12"
FILE_LIST_PIXELS = 76
NO_SCENE = -1
"""The value of the Scene field at which it names none, and reads "first"."""
LAST_SCENE = 9999


class InputForm:
    """It shows an `Input` and gives one back, and knows no project. `layout` holds its widgets."""

    def __init__(self) -> None:
        self._make_image_fields()
        self._make_time_fields()
        self.layout = self._lay_out()
        self.calibration_fields = (self.voxel_size, self.times, self.time_start, self.time_interval, self.time_unit)

    def _make_image_fields(self) -> None:
        self.layer = QComboBox(toolTip="An Image layer to analyse in place of files.")
        self.layer.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.files = QListWidget(
            toolTip="The time points in order. Drag a file to move it.", maximumHeight=FILE_LIST_PIXELS
        )
        self.files.setDragDropMode(QAbstractItemView.DragDropMode.InternalMove)
        self.files.hide()
        self.axes = QLineEdit(
            placeholderText="from the file", toolTip="The dimensions of each file, such as TZYX or ZCYX."
        )
        self.voxel_size = QLineEdit(
            placeholderText=VOXEL_SIZE_EXAMPLE,
            toolTip="Slice distance, then pixel height and width. In 2D, the last two.",
        )
        self.channel = QSpinBox(toolTip="The channel that shows the dendrites, counted from 0.")
        self.scene = QSpinBox(
            minimum=NO_SCENE,
            maximum=LAST_SCENE,
            value=NO_SCENE,
            specialValueText="first",
            toolTip="The scene or position, from 0.",
        )
        self.max_project = QCheckBox("Maximum projection", toolTip="Analyse each stack's projection, in 2D.")
        self.invert = QCheckBox("Dark on bright", toolTip="Invert the images, so that the dendrites are bright.")

    def _make_time_fields(self) -> None:
        self.times = QLineEdit(placeholderText="such as 0, 4.1, 7", toolTip="When each time point was taken. Optional.")
        self.time_start = QLineEdit(placeholderText="start", toolTip="The time of the first time point. By default, 0.")
        self.time_interval = QLineEdit(placeholderText="interval", toolTip="The time between two time points.")
        self.time_unit = QLineEdit(placeholderText="such as d or min", toolTip="The unit of the times.")
        for field in (self.time_start, self.time_interval):  # what is typed replaces the other way to say it
            field.textEdited.connect(self.times.clear)
            self.times.textEdited.connect(field.clear)

    def _lay_out(self) -> QFormLayout:
        evenly_spaced = QHBoxLayout()
        evenly_spaced.addWidget(self.time_start)
        evenly_spaced.addWidget(self.time_interval)
        layout = QFormLayout()
        layout.setVerticalSpacing(3)
        layout.addRow("or layer", self.layer)
        layout.addRow(self.files)
        layout.addRow("Axes", self.axes)
        layout.addRow("Voxel size z, y, x (µm)", self.voxel_size)
        layout.addRow("Channel", self.channel)
        layout.addRow("Scene", self.scene)
        layout.addRow("Times", self.times)
        layout.addRow("or evenly spaced", evenly_spaced)
        layout.addRow("Time unit", self.time_unit)
        layout.addRow(self.max_project, self.invert)
        return layout

    # Showing

    def fill(self, paths: list[Path], given: Input) -> None:
        """No signal tells of it as if the user had made the change."""
        self._list_files(paths)
        self.axes.setText(given.axes or "")
        self.fill_calibration(given)
        silenced = (self.channel, self.scene, self.max_project, self.invert)
        for widget in silenced:
            widget.blockSignals(True)
        self.channel.setValue(given.channel or 0)
        self.max_project.setChecked(given.max_project)
        self.invert.setChecked(given.invert)
        scene = str(given.scene)
        self.scene.setValue(int(scene) if scene.isdecimal() else NO_SCENE)
        for widget in silenced:
            widget.blockSignals(False)

    def fill_calibration(self, given: Input) -> None:
        self.voxel_size.setText(_join_numbers(given.voxel_size))
        self.times.setText(_join_numbers(given.times))
        self.time_start.clear()
        self.time_interval.clear()
        self.time_unit.setText(given.time_unit or "")

    def _list_files(self, paths: list[Path]) -> None:
        self.files.clear()
        for path, name in zip(paths, short_names(paths), strict=True):
            QListWidgetItem(name, self.files).setToolTip(str(path))
        self.files.setVisible(bool(paths))

    def hint_voxel_size(self, of_file: Sequence[float] | None) -> None:
        """An empty field stands for the file's own voxel size. Where that is not known, it shows an example."""
        hint = VOXEL_SIZE_EXAMPLE if of_file is None else f"{_join_numbers(of_file)} (from the file)"
        self.voxel_size.setPlaceholderText(hint)

    # Reading

    def paths(self) -> list[Path]:
        """The files in the order that they were dragged into. Each item holds its path as its tooltip."""
        return [Path(self.files.item(row).toolTip()) for row in range(self.files.count())]

    def parse(self) -> Input:
        """What the fields say. Raises a SpinetrackError if one cannot be understood."""
        return Input(
            axes=self.axes.text().strip().upper() or None,
            channel=self.channel.value(),
            max_project=self.max_project.isChecked(),
            invert=self.invert.isChecked(),
            scene=None if self.scene.value() == NO_SCENE else self.scene.value(),
            voxel_size=_numbers_in(self.voxel_size, "Voxel size"),
            times=_numbers_in(self.times, "Times"),
            time_start=_number_in(self.time_start, "Start"),
            time_interval=_number_in(self.time_interval, "Interval"),
            time_unit=self.time_unit.text().strip() or None,
        )


def _numbers_in(field: QLineEdit, name: str) -> list[float] | None:
    text = field.text().strip()
    return parse_numbers(text, name) if text else None


def _number_in(field: QLineEdit, name: str) -> float | None:
    text = field.text().strip()
    return parse_number(text, name, decimal_comma=True) if text else None


def _join_numbers(numbers: Sequence[float] | None) -> str:
    return ", ".join(f"{number:.9g}" for number in numbers or ())

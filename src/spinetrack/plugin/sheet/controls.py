"""The column beside the sheet: the page, the map, how the rows are shown, and buttons for the main keys."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLabel, QPushButton, QSlider

from spinetrack.plugin import dialogs
from spinetrack.plugin.commands import COMMANDS, SHEET_KEYS, SHEET_MOUSE, SWITCH
from spinetrack.plugin.panel import Panel, text_label
from spinetrack.plugin.sheet.field_map import FieldMap
from spinetrack.plugin.sheet.pager import ORDERS, WHOLE_COHORT
from spinetrack.plugin.sheet.view import SheetView
from spinetrack.results import estimate, tables
from spinetrack.results.figures import encode_figure
from spinetrack.results.sheet import figure
from spinetrack.results.sheet.slabs import Levels, Slab
from spinetrack.state.state import Stage

WIDTH_PIXELS = 200
NO_FOCUS = Qt.FocusPolicy.NoFocus
PICTURE_DPI = 200
LEAST_LEVEL_RANGE = 0.05
"""White stays this far above black."""


class LevelSlider(NamedTuple):
    least_percent: int
    most_percent: int
    tip: str


LEVELS = {
    "black": LevelSlider(-50, 100, "What is darker than this is black."),
    "white": LevelSlider(10, 400, "What is brighter than this is white."),
    "gamma": LevelSlider(20, 200, "Lower it to see dim spines."),
}


class Controls(Panel):
    """`press` does what a key does."""

    def __init__(self, view: SheetView, press: Callable[[str], None]) -> None:
        super().__init__(view.session)
        self.view = view
        self.pager = view.pager
        self._press = press
        self.setFixedWidth(WIDTH_PIXELS)
        self.title = text_label()
        self.depth = text_label()
        self.map = FieldMap(self.pager)
        self.progress = text_label()
        self.progress.setStyleSheet("font-size: 11px")
        self.check = self.button("", "", self._toggle_check)
        self.check.setStyleSheet("font-weight: bold; padding: 6px")
        self.order = QComboBox(toolTip=" ".join(f"{name}: {tip}" for name, tip in ORDERS.items()), focusPolicy=NO_FOCUS)
        self.order.addItems(ORDERS)
        self.channel = QComboBox(toolTip="The channel to show.", focusPolicy=NO_FOCUS)
        self.shaftless = self._make_switch("Without the shaft", "X")
        self.details = self._make_switch("Ids and doubts", "I")
        self.marks = self._make_switch("Marks", "H")
        self.sliders = {name: self._make_slider(name) for name in LEVELS}

        self._lay_out()

        self.order.textActivated.connect(self._set_order)
        self.channel.activated.connect(self.pager.set_channel)
        view.look_changed.connect(self._show_look)
        self._show_look()

    def _lay_out(self) -> None:
        self.column.addWidget(self.title)
        self.column.addWidget(self.map, 1)
        self.add_row(self._make_key_button("◀", "Left"), self.order, self._make_key_button("▶", "Right"))
        for widget in (self.check, self.shaftless, self.details, self.marks, self.channel, self.depth):
            self.column.addWidget(widget)
        form = QFormLayout()
        for name, slider in self.sliders.items():
            form.addRow(QLabel(name.title()), slider)
        self.column.addLayout(form)
        self.column.addWidget(self.button("Auto levels", "Back to the automatic contrast.", self._reset_levels))
        self.column.addWidget(self.progress)
        self.add_row(
            self.button("Undo", "Key: Ctrl-Z", self.session.undo),
            self.button("Redo", "Key: Ctrl-Shift-Z", self.session.redo),
            self.button("Save", "Save the project. Key: Ctrl-S", self.session.saving.save),
        )
        self.add_row(
            self.button("Picture…", "Save this page as PNG or SVG.", self._save_picture),
            self.button("Help", "The gestures and keys.", _show_help),
        )
        self.column.addWidget(self._make_key_button(f"To the canvas ({SWITCH})", SWITCH))

    def _make_key_button(self, text: str, key: str) -> QPushButton:
        return self.button(text, f"{SHEET_KEYS[key]} Key: {key}", partial(self._press, key))

    def _make_switch(self, text: str, key: str) -> QCheckBox:
        box = QCheckBox(f"{text} ({key})", toolTip=SHEET_KEYS[key], focusPolicy=NO_FOCUS)
        box.clicked.connect(lambda: self._press(key))
        return box

    def _make_slider(self, name: str) -> QSlider:
        low, high, tip = LEVELS[name]
        slider = QSlider(Qt.Orientation.Horizontal, minimum=low, maximum=high, toolTip=tip, focusPolicy=NO_FOCUS)
        slider.valueChanged.connect(lambda value: self._set_level(name, value / 100))
        return slider

    def _set_level(self, name: str, value: float) -> None:
        """As in Fiji, black and white push each other along."""
        levels = replace(self.view.look.levels, **{name: value})
        if name == "black":
            levels = replace(levels, white=max(levels.white, value + LEAST_LEVEL_RANGE))
        elif name == "white":
            levels = replace(levels, black=min(levels.black, value - LEAST_LEVEL_RANGE))
        self.view.set_look(levels=levels)

    def _set_order(self, name: str) -> None:
        self.session.attempt(partial(self.pager.set_order, name))
        self.refresh()

    def _reset_levels(self) -> None:
        self.view.set_look(levels=Levels())

    def _show_look(self) -> None:
        look = self.view.look
        self.shaftless.setChecked(look.shaftless)
        self.details.setChecked(look.details)
        self.marks.setChecked(look.marks)
        for name, slider in self.sliders.items():
            slider.blockSignals(True)
            slider.setValue(round(100 * getattr(look.levels, name)))
            slider.blockSignals(False)
        self.depth.setText(" " if look.depth is None else f"z {look.depth:+.1f} µm (P: projection)")

    def show_page(self) -> None:
        series = self.session.state.series
        sheet = self.view.sheet
        checked = bool(sheet and sheet.page.checked)
        key = "Shift-Space" if checked else "Space"
        self.check.setText("Checked ✓  Uncheck" if checked else "Check page (Space)")
        self.check.setToolTip(f"{SHEET_KEYS[key]} Key: {key}")
        number = f"Page {self.pager.number + 1} of {len(self.pager.pages)}" if sheet else ""
        self.title.setText(f"{number}\n{figure.stretch_of(sheet.page)}" if sheet else "")
        if self.channel.count() != series.n_channels:
            self.channel.clear()
            self.channel.addItems([f"channel {c}" for c in range(series.n_channels)])
        self.channel.setCurrentIndex(series.channel if self.pager.channel is None else self.pager.channel)
        self.channel.setVisible(series.n_channels > 1)
        self.order.setCurrentText(self.pager.order)
        self.map.update()

    def refresh(self) -> None:
        self.progress.setText(self._headline())

    def _headline(self) -> str:
        """Of what the pages are taken from, so that one sees when to stop."""
        session = self.session
        if session.state.stage != Stage.TRACK:
            return "Not tracked yet."
        if self.pager.order == WHOLE_COHORT:
            return f"All series: {session.cohort.headline()}"
        return estimate.headline(tables.pages(session.state), blind=session.blind)

    def _toggle_check(self) -> None:
        self._press("Shift-Space" if self.pager.sheet.page.checked else "Space")

    def _save_picture(self) -> None:
        sheet = self.pager.sheet
        look = self.view.look

        def slab(branch_id: int, t: int) -> Slab:
            views = self.pager.views(branch_id, t)
            return views.shaftless if look.shaftless else views.plain

        if path := dialogs.ask_where_to_save("Save the page", Path.home() / "sheet.png", "PNG (*.png);;SVG (*.svg)"):
            drawn = figure.draw_sheet(sheet, slab, sheet.state.layout.used, look.levels, marks=look.marks)
            dialogs.save_picture(partial(encode_figure, drawn, dpi=PICTURE_DPI), path)
            self.session.say("The picture is saved.")


def _show_help() -> None:
    edits = {command.key: f"{command.label}: {command.tip}" for command in COMMANDS.values() if command.key}
    dialogs.show_table("The sheet", SHEET_MOUSE | edits | SHEET_KEYS)

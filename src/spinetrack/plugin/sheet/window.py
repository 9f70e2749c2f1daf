"""The sheet with its controls and keys, docked where there is room and else floating."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from qtpy.QtCore import QEvent, Qt
from qtpy.QtGui import QKeyEvent, QKeySequence
from qtpy.QtWidgets import QComboBox, QDockWidget, QDoubleSpinBox, QHBoxLayout, QLabel

from spinetrack.model.detection import Detection
from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin import dialogs
from spinetrack.plugin.panel import DOCK_PIXELS, Panel, StatusBar, text_label
from spinetrack.plugin.session import Session
from spinetrack.plugin.sheet.pager import ORDERS
from spinetrack.plugin.sheet.symbols import Legend
from spinetrack.plugin.sheet.view import SheetView
from spinetrack.results import estimate, tables
from spinetrack.results.sheet import figure
from spinetrack.state.state import Stage

MOUSE = {
    "click an empty place": "Add a spine. It joins the track of its column.",
    "click a spine": "Select it.",
    "right-click a spine": "Remove it here. With Shift, at all times. With Ctrl, from here on.",
    "drag from a spine to another row": "Link it to the spine there, or add it there.",
    "drag a spine within its row": "Move it. Onto another spine, merge them.",
    "drag along a row from an empty place": "That stretch is not observable. Again to revert.",
    "drag along the ruler": "Analyse only that stretch of the branch.",
    "double-click": "Show the place on the canvas, to paint its mask.",
    "wheel": "Step through z. With Ctrl, zoom. With Shift, or in 2D, scroll.",
}
KEYS = {
    "Space": "Mark the page as checked, and go on.",
    "Right": "Next page.",
    "Left": "Page before.",
    "S": "Next spine. With Shift, the one before.",
    "E": "Next gain or loss. With Shift, the one before.",
    "D": "Next doubt. With Shift, the one before.",
    "J": "Next disagreement with the analysis that was compared.",
    "N": "Save, and open the next series of the cohort.",
    "Del": "Remove the spine here. With Shift, at all times. With Ctrl, from here on.",
    "U": "Cut the spine's link to the row above.",
    "T": "Tag the spine as stimulated. Again to revert.",
    "[": "The stretch to analyse begins at the pointer.",
    "]": "It ends at the pointer.",
    "W": "Analyse the whole branch again.",
    "H": "Hide or show all marks.",
    "P": "Back to the projection.",
    "+": "Zoom in.",
    "-": "Zoom out.",
}
ROOM_TO_DOCK = 1100
"""The height in pixels from which napari's window holds both the sheet and the canvas."""


class SheetPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.view = view = SheetView(session)
        self.pager, self.gestures = view.pager, view.gestures
        view.help = MOUSE | {key: KEYS[key] for key in ("Space", "E", "U", "T", "H")}
        no_focus = {"focusPolicy": Qt.FocusPolicy.NoFocus}
        self.title, self.progress, self.depth = QLabel(), text_label(), QLabel()
        self.order = QComboBox(toolTip=" ".join(f"{name}: {tip}" for name, tip in ORDERS.items()), **no_focus)
        self.order.addItems(ORDERS)
        self.channel = QComboBox(toolTip="The channel to show.", **no_focus)
        self.gamma = QDoubleSpinBox(
            prefix="γ ",
            minimum=0.2,
            maximum=2,
            singleStep=0.1,
            value=view.gamma,
            toolTip="Lower it to see dim spines.",
            **no_focus,
        )
        self.checked = self.button("Checked ✓", f"{KEYS['Space']} Key: Space", partial(self.press, "Space"))
        row = QHBoxLayout()
        row.addWidget(self.button("◀", "Key: Left", partial(self.press, "Left")))
        row.addWidget(self.button("▶", "Key: Right", partial(self.press, "Right")))
        row.addWidget(self.title, 1)
        for widget in (self.depth, self.channel, self.gamma, self.order, self.checked):
            row.addWidget(widget)
        row.addWidget(self.button("Picture…", "Save this page as PNG or SVG.", self._save_picture))
        row.addWidget(self.button("Help", "The gestures and keys.", _help))
        self.column.addLayout(row)
        self.column.addWidget(view, 1)
        for widget in (Legend(), self.progress, StatusBar(session)):
            self.column.addWidget(widget)
        self.column.setSpacing(1)
        self.setFocusProxy(view)
        view.installEventFilter(self)
        view.view_changed.connect(self._show_depth)
        view.looked_away.connect(self._make_way)
        self.order.textActivated.connect(lambda name: session.attempt(partial(self.pager.set_order, name)))
        self.channel.activated.connect(self._set_channel)
        self.gamma.valueChanged.connect(self._set_gamma)
        self.pager.turned.connect(self._show_page)
        session.changed.connect(self._show_page)
        session.selection_changed.connect(self._show_selection)

    def _show_page(self) -> None:
        """At once, and not with the next refresh, so that no gesture meets a page that is out of date."""
        if not (self.isVisible() and self.session.is_open):
            return
        try:
            sheet = self.pager.sheet
        except SpinetrackError as error:
            self.view.show_sheet(None, str(error))
            return
        self.view.show_sheet(sheet)
        self.title.setText(f"Page {self.pager.number + 1} of {len(self.pager.pages)}. {figure.title_of(sheet)}")
        self.refresh_soon()

    def showEvent(self, event: QEvent) -> None:
        super().showEvent(event)
        self._show_page()

    def refresh(self) -> None:
        """Straightening may have to read the images, so it is done in the background, row by row."""
        state, sheet = self.session.state, self.view.sheet
        self.progress.setText(
            estimate.headline(tables.pages(state)) if state.stage == Stage.TRACK else "Not tracked yet."
        )
        if self.channel.count() != state.series.n_channels:
            self.channel.clear()
            self.channel.addItems([f"channel {c}" for c in range(state.series.n_channels)])
        self.channel.setCurrentIndex(state.series.channel if self.pager.channel is None else self.pager.channel)
        self.channel.setVisible(state.series.n_channels > 1)
        if sheet:
            slabs, id = self.pager.slabs, sheet.page.branch_id
            if missing := [t for t in range(len(sheet.strips)) if not slabs.ready(id, t)]:
                self.background(lambda _: slabs(id, missing[0]), lambda _: self._row_ready())

    def _row_ready(self) -> None:
        self.view.viewport().update()
        self.refresh_soon()

    def _show_selection(self) -> None:
        if selection := self.session.selection:
            self.view.reveal(selection.t)
        self.view.viewport().update()

    def _show_depth(self) -> None:
        self.depth.setText("" if self.view.depth is None else f"z {self.view.depth:+.1f} µm (P: projection)")

    def _set_channel(self, channel: int) -> None:
        self.pager.channel = channel
        self._show_page()

    def _set_gamma(self, gamma: float) -> None:
        self.view.gamma = gamma
        self.view.arrange()

    def _make_way(self) -> None:
        if isinstance(dock := self.parentWidget(), QDockWidget) and dock.isFloating():
            dock.hide()
            self.session.say("To go back, press Open the sheet.")

    def _save_picture(self) -> None:
        sheet, session = self.pager.sheet, self.session
        if path := dialogs.ask_where_to_save("Save the page", Path.home() / "sheet.png", "PNG (*.png);;SVG (*.svg)"):
            times, view = sheet.state.layout.used, self.view
            drawn = figure.figure_of(sheet, self.pager.slabs, times, marks=view.marks_shown, gamma=view.gamma)
            dialogs.save_figure(drawn, path)
            session.say("The picture is saved.")

    # Keys

    def eventFilter(self, watched: object, event: QEvent) -> bool:
        """The sheet's keys come before napari's shortcuts."""
        if event.type() not in (QEvent.Type.KeyPress, QEvent.Type.ShortcutOverride) or not isinstance(event, QKeyEvent):
            return False
        name = QKeySequence(event.key()).toString()
        name = {"Backspace": "Del", "=": "+", "PgDown": "Right", "PgUp": "Left"}.get(name, name)
        shift, control = (
            bool(event.modifiers() & m)
            for m in (Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.ControlModifier)
        )
        typed = event.text() in ("[", "]")  # on many keyboards these need AltGr, which counts as Ctrl
        if not (event.text().strip() or name in KEYS or control) or (
            control and not typed and name not in ("Z", "Y", "S", "Del")
        ):
            return False
        event.accept()
        if event.type() == QEvent.Type.KeyPress:
            self.session.attempt(
                partial(self.press, event.text() if typed else name, shift=shift, control=control and not typed)
            )
        return True

    def press(self, key: str, *, shift: bool = False, control: bool = False) -> None:
        session, pager, view, gestures, step = self.session, self.pager, self.view, self.gestures, -1 if shift else 1
        view.finish_click()
        actions: dict[str, Callable[[], object]] = {
            "Space": pager.check,
            "Right": partial(pager.turn, 1),
            "Left": partial(pager.turn, -1),
            "S": session.saving.save if control else partial(pager.seek, "spine", step),
            "E": partial(pager.seek, "gain or loss", step),
            "D": partial(pager.seek, "doubt", step),
            "J": pager.next_disagreement,
            "N": session.cohort.open_next,
            "Del": lambda: gestures.remove(self._target(), "whole" if shift else "onward" if control else "here"),
            "U": lambda: gestures.cut(self._target()),
            "T": lambda: gestures.tag(self._target()),
            "[": lambda: gestures.bound(self._pointed_along(), None),
            "]": lambda: gestures.bound(None, self._pointed_along()),
            "W": partial(gestures.bound, None, None),
            "H": lambda: setattr(view, "marks_shown", not view.marks_shown),
            "P": lambda: setattr(view, "depth", None),
            "+": partial(view.zoom_by, 1),
            "-": partial(view.zoom_by, -1),
        }
        actions |= {"Z": session.redo if shift else session.undo, "Y": session.redo} if control else {}
        if key not in actions:
            raise SpinetrackError(f"{key} does nothing on the sheet. Help lists the keys.")
        session.say("")
        actions[key]()
        view.arrange()

    def _target(self) -> Detection:
        """The spine under the pointer or, failing that, the selected one if it is on this page."""
        marks = [m for m in self.pager.sheet.marks if m.is_spine and m.detection is self.session.selection]
        if (mark := self.view.pointed_mark() or next(iter(marks), None)) and mark.detection:
            return mark.detection
        raise SpinetrackError("Point at a spine first, or select one on this page.")

    def _pointed_along(self) -> float:
        if not (spot := self.view.spot_at(self.view.pointer)):
            raise SpinetrackError("Point at the place on the sheet first.")
        return spot.along


def _help() -> None:
    dialogs.show_table("The sheet", {**MOUSE, **KEYS, "Ctrl-Z, Ctrl-Shift-Z, Ctrl-S": "Undo, redo, save."})


def open_sheet(session: Session) -> SheetPanel:
    """Show the session's sheet, which is made when it is first asked for."""
    session.state  # noqa: B018 - raises if there is no project
    with suppress(RuntimeError):  # Qt has deleted one that was closed
        if session.sheet_panel is not None and (
            session.sheet_panel.parentWidget() or not hasattr(session.viewer, "window")
        ):
            return _raised(session.sheet_panel)
    panel = session.sheet_panel = SheetPanel(session)
    if hasattr(session.viewer, "window"):
        dock = session.viewer.window.add_dock_widget(
            panel, name="spinetrack sheet", area="top", add_vertical_stretch=False
        )
        main = dock.parentWidget()
        if main.height() >= ROOM_TO_DOCK:
            main.resizeDocks([dock], [main.height() * 2 // 3], Qt.Orientation.Vertical)
        else:  # over the canvas and the layer list, beside spinetrack's own dock
            dock.setFloating(True)
            area = main.geometry().intersected(main.screen().availableGeometry())
            dock.setGeometry(area.adjusted(0, 0, -min(DOCK_PIXELS + 20, area.width() // 3), 0))
    return _raised(panel)


def _raised(panel: SheetPanel) -> SheetPanel:
    window = panel.parentWidget() or panel
    window.show()
    window.raise_()
    window.activateWindow()
    panel.setFocus()
    return panel

"""The sheet as a dock of napari's window, and its keys."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from qtpy.QtCore import QEvent, Qt
from qtpy.QtGui import QKeyEvent, QKeySequence
from qtpy.QtWidgets import QHBoxLayout, QVBoxLayout

from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin.commands import COMMANDS, SWITCH
from spinetrack.plugin.focus import take_keys_on_pointing
from spinetrack.plugin.panel import Panel, StatusBar
from spinetrack.plugin.session import Session
from spinetrack.plugin.sheet.controls import Controls
from spinetrack.plugin.sheet.room import Room
from spinetrack.plugin.sheet.symbols import Legend
from spinetrack.plugin.sheet.view import SheetView
from spinetrack.state.state import Ref

EDITS = {command.key: name for name, command in COMMANDS.items() if command.key}
OTHER_NAMES = {"Del": "R", "Backspace": "R", "PgDown": "Right", "PgUp": "Left"}
SYMBOLS = {"[": "[", "]": "]", "+": "+", "=": "+", "-": "-"}
"""These go by what is typed, since many keyboards need Shift or AltGr for them."""
MODIFIERS = {
    "Ctrl": Qt.KeyboardModifier.ControlModifier,
    "Alt": Qt.KeyboardModifier.AltModifier,
    "Shift": Qt.KeyboardModifier.ShiftModifier,
}


class SheetPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.view = view = SheetView(session)
        self.pager = view.pager
        self.gestures = view.gestures
        self.tools = view.gestures.tools
        self.controls = Controls(view, self.press)
        self.legend = Legend()
        self._lay_out()
        self.setFocusProxy(view)
        take_keys_on_pointing(self)
        view.installEventFilter(self)
        view.look_changed.connect(self._show_legend)
        view.looked_away.connect(self._make_way)
        self.pager.turned.connect(self._show_page)
        session.changed.connect(self._show_page)
        session.selection_changed.connect(self._show_selection)

    def _lay_out(self) -> None:
        status = StatusBar(self.session)
        status.column.setContentsMargins(0, 0, 0, 0)
        status.label.setWordWrap(False)  # so that a long message does not move the rows
        page = QVBoxLayout()
        page.setSpacing(0)
        page.addWidget(self.view, 1)
        page.addWidget(self.legend)
        across = QHBoxLayout()
        across.addLayout(page, 1)
        across.addWidget(self.controls)
        self.column.addLayout(across, 1)
        self.column.addWidget(status)
        self.column.setSpacing(0)
        self.column.setContentsMargins(2, 0, 2, 2)

    def _show_page(self) -> None:
        """At once, and not with the next refresh, so that no gesture meets a page that is out of date."""
        if not (self.isVisible() and self.session.is_open):
            return
        try:
            self.view.show_sheet(self.pager.sheet)
        except SpinetrackError as error:
            self.view.show_sheet(None, str(error))
        self.controls.show_page()
        self.refresh_soon()

    def showEvent(self, event: QEvent) -> None:
        super().showEvent(event)
        self.pager.in_front = True
        self._show_page()

    def hideEvent(self, event: QEvent) -> None:
        self.pager.in_front = False

    def refresh(self) -> None:
        """Straightening may have to read the images, so it is done in the background, row by row."""
        if sheet := self.view.sheet:
            views = self.pager.views
            id = sheet.page.branch_id
            if missing := [t for t in range(len(sheet.strips)) if not views.ready(id, t)]:
                self.background(lambda _: views(id, missing[0]), lambda _: self._show_ready_row())

    def _show_ready_row(self) -> None:
        self.view.viewport().update()
        self.refresh_soon()

    def _show_selection(self) -> None:
        if selection := self.session.selection:
            self.view.reveal(selection.t)
        self.view.viewport().update()

    def _show_legend(self) -> None:
        self.legend.details = self.view.look.details
        self.legend.update()

    def _make_way(self) -> None:
        """Unless it floats clear of napari's window."""
        dock = self.parentWidget()
        if dock and (not dock.isWindow() or dock.geometry().intersects(dock.parentWidget().geometry())):
            dock.hide()
            self.session.say(f"Press {SWITCH} to go back to the sheet.")

    # Keys

    def eventFilter(self, watched: object, event: QEvent) -> bool:
        """The sheet's keys come before napari's shortcuts."""
        if event.type() not in (QEvent.Type.KeyPress, QEvent.Type.ShortcutOverride) or not isinstance(event, QKeyEvent):
            return False
        key = _name_of_key(event)
        stray_letter = len(key.removeprefix("Shift-")) == 1
        if not (key in EDITS or key in self._actions() or stray_letter):
            return False
        event.accept()
        if event.type() == QEvent.Type.KeyPress:
            self.session.attempt(partial(self.press, key))
        return True

    def press(self, key: str) -> None:
        self.view.finish_click()
        self.session.say("")
        if key in EDITS:
            self.view.require_marks("nothing is edited")
            self.tools.do(EDITS[key], self._target_spine)
        elif key in (actions := self._actions()):
            actions[key]()
        else:
            raise SpinetrackError(f"{key} does nothing on the sheet. Help lists the keys.")

    def _actions(self) -> dict[str, Callable[[], object]]:
        session, pager, view, gestures = self.session, self.pager, self.view, self.gestures
        return {
            SWITCH: self._go_to_canvas,
            "Space": self._check,
            "Shift-Space": pager.uncheck,
            "Right": partial(pager.turn, 1),
            "Left": partial(pager.turn, -1),
            "Down": partial(self._seek, "spine", 1),
            "Up": partial(self._seek, "spine", -1),
            "E": partial(self._seek, "gain or loss", 1),
            "D": partial(self._seek, "doubt", 1),
            "J": pager.next_disagreement,
            "N": session.cohort.open_next,
            "X": partial(view.set_look, shaftless=not view.look.shaftless),
            "I": partial(view.set_look, details=not view.look.details),
            "H": partial(view.set_look, marks=not view.look.marks),
            "P": partial(view.set_look, depth=None),
            "+": partial(view.zoom_by, 1),
            "-": partial(view.zoom_by, -1),
            "[": lambda: gestures.set_bounds(self._pointed_along(), None),
            "]": lambda: gestures.set_bounds(None, self._pointed_along()),
            "L": partial(gestures.set_bounds, None, None),
            "Shift-E": partial(self._seek, "gain or loss", -1),
            "Shift-D": partial(self._seek, "doubt", -1),
            "Esc": partial(self.tools.arm, None),
            "Ctrl-Z": session.undo,
            "Ctrl-Shift-Z": session.redo,
            "Ctrl-Y": session.redo,
            "Ctrl-S": session.saving.save,
        }

    def _check(self) -> None:
        self.view.require_marks("the page is not checked")
        if self.view.show_what_is_unseen():
            self.session.say("Not all of this page has been in view. Here is more of it; press Space again.")
        else:
            self.pager.check()

    def _seek(self, what: str, step: int) -> None:
        """The close-up and the keys go to what is found, until the pointer moves."""
        self.pager.seek(what, step)
        self.view.pointer = None

    def _go_to_canvas(self) -> None:
        if focus := self.view.focus:
            self.gestures.show_on_canvas(focus)
        self._make_way()

    def _target_spine(self) -> Ref:
        focus, sheet = self.view.focus, self.view.sheet
        # On a noisy row, the brightest depth under a ring need not be that of its spine.
        if focus and sheet:
            spine_id = focus.spine_id or sheet.column_at(focus.t, focus.along, focus.across)
            if spine_id:
                return focus.t, spine_id
        raise SpinetrackError("Point at a spine first.")

    def _pointed_along(self) -> float:
        if not (spot := self.view.spot_at(self.view.pointer)):
            raise SpinetrackError("Point at the place on the sheet first.")
        return spot.along


def _name_of_key(event: QKeyEvent) -> str:
    """Such as "R", "Shift-R" or "Ctrl-Shift-Z"."""
    if event.text() in SYMBOLS:
        return SYMBOLS[event.text()]
    name = QKeySequence(event.key()).toString()
    held = [word for word, flag in MODIFIERS.items() if event.modifiers() & flag]
    return "-".join([*held, OTHER_NAMES.get(name, name)])


def bind_switch(session: Session) -> None:
    """Let one key on the canvas open the sheet."""
    session.viewer.bind_key(SWITCH, lambda _: session.attempt(partial(open_sheet, session)), overwrite=True)


def open_sheet(session: Session) -> SheetPanel:
    """Show the session's sheet, which is made when it is first asked for."""
    session.state  # noqa: B018 - raises if there is no project
    has_window = hasattr(session.viewer, "window")
    existing = session.sheet_panel
    with suppress(RuntimeError):  # Qt has deleted one that was closed
        if existing is not None and (existing.parentWidget() or not has_window):
            return _bring_to_front(existing)
    panel = session.sheet_panel = SheetPanel(session)
    if has_window:
        dock = session.viewer.window.add_dock_widget(
            panel, name="spinetrack sheet", area="top", add_vertical_stretch=False
        )
        Room(dock, dock.parentWidget(), session).take()
        bind_switch(session)
    return _bring_to_front(panel)


def _bring_to_front(panel: SheetPanel) -> SheetPanel:
    window = panel.parentWidget() or panel
    window.show()
    window.raise_()
    window.activateWindow()
    panel.setFocus()
    panel.session.say("")
    return panel

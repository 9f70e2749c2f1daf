"""The page on screen: what of it is in view, and which gesture the mouse makes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, Qt, QTimer, Signal
from qtpy.QtGui import QMouseEvent, QPainter, QPaintEvent, QPen, QWheelEvent
from qtpy.QtWidgets import QAbstractScrollArea, QApplication

from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin.focus import take_keys_on_pointing
from spinetrack.plugin.session import Session
from spinetrack.plugin.sheet.closeup import CloseUp, CloseUpCache
from spinetrack.plugin.sheet.drawing import Drawing, Look, Picture
from spinetrack.plugin.sheet.gestures import SHORTEST_DRAG_UM, Gestures
from spinetrack.plugin.sheet.rows import GUTTER_PIXELS, WHOLE_STRIP, Coverage, Rows, Spot, edges_of
from spinetrack.plugin.sheet.symbols import GROUND, SELECTED, TEXT, grey_image, use_small_font
from spinetrack.plugin.tools import Extent
from spinetrack.results.sheet.cuttings import Views
from spinetrack.results.sheet.marks import Mark, Sheet
from spinetrack.results.sheet.strips import SHOWN_DEPTH_UM

DRAG_PIXELS = 5
"""The mouse may move this far during a click."""
LONGEST_CLICK_WAIT_MS = 300
ZOOM_FACTOR = 1.25
ZOOM_STEPS = (-4, 7)
LEAST_DEPTH_STEP_UM = 0.4
"""A turn of the wheel goes one slice deeper, or this far if that is more."""
LEAD_IN_UM = 1
"""Scrolling to an unseen place leaves this much before it in view."""
LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
SHIFT, CONTROL = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.ControlModifier


class SheetView(QAbstractScrollArea):
    """`sheet` is what is on screen, or None."""

    looked_away = Signal()
    look_changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(frameShape=QAbstractScrollArea.Shape.NoFrame)
        self.session = session
        self.gestures = Gestures(session)
        self.pager = self.gestures.pager
        self.sheet: Sheet | None = None
        self.notice = ""
        self.look = Look()
        self.zoom = 0
        self.pointer: QPointF | None = None
        self._edges = WHOLE_STRIP
        self._coverage: Coverage | None = None
        self._pressed: QPointF | None = None
        self._pictures: dict[int, tuple[Views, Picture]] = {}
        self._close_ups = CloseUpCache()
        # A click on an empty place adds a spine, so it waits to see whether it is half of a double click.
        wait_ms = min(QApplication.doubleClickInterval(), LONGEST_CLICK_WAIT_MS)
        self._click = QTimer(self, singleShot=True, interval=wait_ms)
        self._click.timeout.connect(self.finish_click)
        self._waiting_click: partial[None] | None = None
        self.viewport().setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        take_keys_on_pointing(self.viewport())

    # What is in view

    def show_sheet(self, sheet: Sheet | None, notice: str = "") -> None:
        old, self.sheet = self.sheet, sheet
        self.notice = notice
        self._close_ups = CloseUpCache()
        if sheet and (old is None or _page_key(old) != _page_key(sheet)):
            self._edges = edges_of(sheet)
            self._coverage = Coverage(sheet)
            self._pictures = {}
            self.horizontalScrollBar().setValue(0)
            self.verticalScrollBar().setValue(0)
        self.arrange()

    def set_look(self, **changes: Any) -> None:
        self.look = replace(self.look, **changes)
        self._pictures = {}
        self.viewport().update()
        self.look_changed.emit()

    def zoom_by(self, steps: int) -> None:
        """The place under the pointer stays there, as far as the rows can scroll.

        The first step out shows the rows at their full height, which a long filopodium may need.
        """
        spot = self.spot_at(self.pointer)
        self.zoom = int(np.clip(self.zoom + steps, *ZOOM_STEPS))
        self.arrange()
        if spot and not spot.is_on_ruler and self.pointer is not None:
            QApplication.sendPostedEvents(self)  # scroll bars that appear change the scale
            moved = self.rows.point_of(spot.t, spot.along, spot.across) - self.pointer
            sideways, down = self.horizontalScrollBar(), self.verticalScrollBar()
            sideways.setValue(sideways.value() + round(moved.x()))
            if spot.t > 0:  # the first row does not scroll
                down.setValue(down.value() + round(moved.y()))

    @property
    def rows(self) -> Rows:
        assert self.sheet
        size = self.viewport().width(), self.viewport().height()
        scrolled = self.horizontalScrollBar().value(), self.verticalScrollBar().value()
        if self.zoom < 0:  # the first step out only widens the rows
            return Rows(self.sheet, WHOLE_STRIP, ZOOM_FACTOR ** (self.zoom + 1), *size, *scrolled)
        return Rows(self.sheet, self._edges, ZOOM_FACTOR**self.zoom, *size, *scrolled)

    def arrange(self) -> None:
        if self.sheet:
            rows = self.rows
            bars = self.horizontalScrollBar(), self.verticalScrollBar()
            rooms = rows.right - GUTTER_PIXELS, rows.height
            for bar, overflow, room in zip(bars, rows.overflow, rooms, strict=True):
                bar.setRange(0, overflow)
                bar.setPageStep(int(room))
                bar.setSingleStep(int(rows.pitch / 2))
        self.viewport().update()

    def resizeEvent(self, event: object) -> None:
        self.arrange()

    def reveal(self, t: int) -> None:
        if self.sheet:
            self.verticalScrollBar().setValue(self.rows.scrolled_to(t))

    def show_what_is_unseen(self) -> bool:
        """Scroll to the first part of the page that has not been on screen. Returns whether there is one."""
        unseen = self._coverage.first_unseen if self._coverage else None
        if not (self.sheet and unseen):
            return False
        t, along = unseen
        rows = self.rows
        self.verticalScrollBar().setValue(int(max(t - 1, 0) * rows.pitch))
        self.horizontalScrollBar().setValue(int((along - LEAD_IN_UM - self.sheet.start) * rows.scale))
        return True

    def spot_at(self, point: QPointF | None) -> Spot | None:
        return self.rows.spot_at(point, self.look.depth) if self.sheet and point is not None else None

    @property
    def focus(self) -> Mark | None:
        """What the close-up shows and the keys act on: what is under the pointer, or else the selected spine."""
        spot = self.spot_at(self.pointer)
        if spot and not spot.is_on_ruler:
            return self.gestures.meant_at(spot)
        selection = self.session.selection
        spines = self.sheet.rows[selection.t] if self.sheet and selection else []
        return next((mark for mark in spines if mark.is_spine and mark.detection is selection), None)

    # The mouse

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.finish_click()
        self._pressed = self.pointer = QPointF(event.pos())

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.pointer = QPointF(event.pos())
        self.viewport().update()

    def leaveEvent(self, event: object) -> None:
        self.pointer = None
        self.viewport().update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        pressed, self._pressed = self._pressed, None
        self.pointer = QPointF(event.pos())
        if pressed is not None and self.sheet:
            self.session.attempt(partial(self._do_gesture, pressed, self.pointer, event.button(), event.modifiers()))
        self.viewport().update()

    def _do_gesture(self, pressed: QPointF, released: QPointF, button: object, modifiers: Qt.KeyboardModifier) -> None:
        start, end = self.spot_at(pressed), self.spot_at(released)
        if not (start and end) or (end.is_on_ruler and not start.is_on_ruler):
            raise SpinetrackError("That is outside the rows. Click or drag on the straightened dendrite.")
        if start.is_on_ruler:
            if abs(end.along - start.along) < SHORTEST_DRAG_UM:
                raise SpinetrackError("Drag along the ruler to choose the stretch to analyse.")
            self.gestures.set_bounds(start.along, end.along)
            return
        self.require_marks("nothing is edited")
        if button == RIGHT:
            self.gestures.remove(start, _extent_to_remove(modifiers))
        elif (released - pressed).manhattanLength() > DRAG_PIXELS:
            self.gestures.drag(start, end)
        elif self.gestures.meant_at(start).detection:
            self.gestures.click(start)
        else:
            self._waiting_click = partial(self.gestures.click, start, follow=not modifiers & SHIFT)
            self._click.start()

    def require_marks(self, otherwise: str) -> None:
        if not self.look.marks:
            raise SpinetrackError(f"The marks are hidden, so {otherwise}. Press H to show them.")

    def finish_click(self) -> None:
        self._click.stop()
        click, self._waiting_click = self._waiting_click, None
        if click:
            self.session.attempt(click)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._waiting_click = self._pressed = None
        spot = self.spot_at(QPointF(event.pos()))
        if event.button() == LEFT and spot and not spot.is_on_ruler:
            self.session.attempt(partial(self.gestures.show_on_canvas, self.gestures.meant_at(spot)))
            self.looked_away.emit()

    def wheelEvent(self, event: QWheelEvent) -> None:
        if not self.sheet:
            return
        turn = int(np.sign(event.angleDelta().y() or event.angleDelta().x()))
        if event.modifiers() & CONTROL:
            self.zoom_by(turn)
        elif event.modifiers() & SHIFT or self.sheet.state.series.ndim == 2:
            bar = self.verticalScrollBar()
            bar.setValue(bar.value() - turn * bar.singleStep())
        elif self.look.depth is None:
            self.set_look(depth=0.0)
        else:
            step = max(self.sheet.state.voxel_size[0], LEAST_DEPTH_STEP_UM)
            self.set_look(depth=float(np.clip(self.look.depth - turn * step, -SHOWN_DEPTH_UM, SHOWN_DEPTH_UM)))

    # Drawing

    def paintEvent(self, event: QPaintEvent) -> None:
        painter = QPainter(self.viewport())
        painter.fillRect(self.viewport().rect(), GROUND)
        painter.setRenderHints(QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform)
        painter.setPen(TEXT)
        if self.sheet is None:
            painter.drawText(self.viewport().rect(), Qt.AlignmentFlag.AlignCenter, self.notice)
        else:
            use_small_font(painter)
            self._draw(painter, self.rows)
        painter.end()

    def _draw(self, painter: QPainter, rows: Rows) -> None:
        focus = self.focus
        drawing = Drawing(painter, rows, self.look, focus.spine_id if focus else 0, self.session.just_changed)
        close_up = CloseUp(painter, rows, self.look, focus, self._close_ups)
        in_view = [t for t in range(len(rows.sheet.strips)) if rows.share_in_view(t)]
        for t in reversed(in_view):  # the first row comes last, since it covers those that scroll under it
            views = self.pager.views.ready(rows.sheet.page.branch_id, t)
            drawing.draw_row(t, self._picture(rows.sheet, t, views) if views else None)
            if self.pager.pointed and self.pager.pointed[0] == t:
                drawing.draw_pointer(*self.pager.pointed)
            if views:
                close_up.draw_row(t, views.raw)
            if views and self._coverage and self.look.marks:
                self._coverage.add(rows, t)
        drawing.draw_ruler()
        close_up.draw_heading()
        if self._pressed is not None and self.pointer is not None:
            painter.setPen(QPen(SELECTED, 1.5, Qt.PenStyle.DashLine))
            painter.drawLine(self._pressed, self.pointer)

    def _picture(self, sheet: Sheet, t: int, views: Views) -> Picture:
        made_from, picture = self._pictures.get(t, (None, None))
        if picture is None or made_from is not views:
            slab = views.shaftless if self.look.shaftless else views.plain
            values, start, end = slab.picture(sheet.start, sheet.end, self.look.levels, self.look.depth)
            picture = Picture(grey_image(values), start, end)
            self._pictures[t] = views, picture
        return picture


def _extent_to_remove(modifiers: Qt.KeyboardModifier) -> Extent:
    if modifiers & SHIFT:
        return "whole"
    return "onward" if modifiers & CONTROL else "here"


def _page_key(sheet: Sheet) -> tuple[object, ...]:
    """It stays the same through the edits of one page."""
    return sheet.state.series.reader, len(sheet.strips), sheet.page.branch_id, round(sheet.start), round(sheet.end)

"""The picture of a page: where its rows lie, how they are drawn, and which gesture the mouse makes."""

from functools import partial

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, QTimer, Signal
from qtpy.QtGui import QBrush, QColor, QImage, QMouseEvent, QPainter, QPaintEvent, QPen, QTextDocument, QWheelEvent
from qtpy.QtWidgets import QAbstractScrollArea, QApplication

from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin.session import Session
from spinetrack.plugin.sheet.gestures import SHORTEST_DRAG_UM, Gestures, Spot
from spinetrack.plugin.sheet.symbols import CHANGED, GROUND, TEXT, draw_symbol
from spinetrack.results.sheet.figure import GAMMA
from spinetrack.results.sheet.marks import STYLES, Mark, Sheet, time_label
from spinetrack.results.sheet.strips import ACROSS_UM, DEPTH_UM

GUTTER, RULER, GAP = 74, 18, 2
"""In pixels: for the times on the left, the ruler above, and between rows."""
LEAST_SCALE, SCROLLING_SCALE = 12.5, 21.0
"""Pixels per µm. Rather than shrink below the first, the rows scroll, and then they may as well be large."""
ID_SCALE = 22.0
"""Below this scale, an id stands only where its spine begins or ends, or is in doubt."""
LEAST_HALF_UM = 2.8
DRAG_PIXELS = 5
HELP_PIXELS = 190
OUTSIDE_GREY = 38
SELECTED = QColor("#ffe14d")
LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
SHIFT, CONTROL = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.ControlModifier


class SheetView(QAbstractScrollArea):
    """`sheet` is what is on screen, or None. The first row stays in place while the others scroll."""

    looked_away = Signal()
    view_changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, self.gestures = session, Gestures(session)
        self.pager = self.gestures.pager
        self.sheet: Sheet | None = None
        self.notice = ""
        self.help: dict[str, str] = {}
        self.zoom, self.gamma, self.marks_shown = 1.0, GAMMA, True
        self.depth: float | None = None
        self.half = ACROSS_UM  # how much of a strip shows to either side
        self.pointer: QPointF | None = None
        self._pressed: QPointF | None = None
        self._pictures: dict[tuple, tuple[QImage, float, float]] = {}
        # A click on an empty place adds a spine, so it waits to see whether it is half of a double click.
        self._click = QTimer(self, singleShot=True, interval=min(QApplication.doubleClickInterval(), 300))
        self._click.timeout.connect(self.finish_click)
        self._clicked: Spot | None = None
        self.viewport().setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    # Where things are

    def show_sheet(self, sheet: Sheet | None, notice: str = "") -> None:
        old, self.sheet, self.notice = self.sheet, sheet, notice
        if sheet and (
            old is None or (old.page.branch_id, round(old.start)) != (sheet.page.branch_id, round(sheet.start))
        ):
            reaches = [abs(mark.beside) + 0.3 for mark in sheet.marks if mark.is_spine and mark.kind != "foreign"]
            reach = max(np.percentile(reaches, 90), max(reaches) - 0.8) if reaches else 0  # every head stays in view
            self.half, self._pictures = float(np.clip(reach, LEAST_HALF_UM, ACROSS_UM)), {}
        self.arrange()

    @property
    def scale(self) -> float:
        assert self.sheet
        across = (self.viewport().height() - RULER) / len(self.sheet.strips) - GAP
        along = (self.viewport().width() - GUTTER) / (self.sheet.end - self.sheet.start)
        fitting = across / (2 * self.half)
        return max(min(along, fitting if fitting >= LEAST_SCALE else SCROLLING_SCALE), 1.0) * self.zoom

    @property
    def pitch(self) -> float:
        return 2 * self.half * self.scale + GAP

    def arrange(self) -> None:
        if self.sheet:
            width, height = (
                GUTTER + (self.sheet.end - self.sheet.start) * self.scale,
                RULER + len(self.sheet.strips) * self.pitch,
            )
            for bar, size, room in (
                (self.horizontalScrollBar(), width, self.viewport().width()),
                (self.verticalScrollBar(), height, self.viewport().height()),
            ):
                bar.setRange(0, max(int(size) - room, 0))
                bar.setPageStep(room)
                bar.setSingleStep(int(self.pitch / 2))
        self.viewport().update()
        self.view_changed.emit()

    def resizeEvent(self, event: object) -> None:
        self.arrange()

    def point_of(self, t: int, along: float, across: float) -> QPointF:
        assert self.sheet
        top = RULER + t * self.pitch - (self.verticalScrollBar().value() if t else 0)
        x = GUTTER + (along - self.sheet.start) * self.scale - self.horizontalScrollBar().value()
        return QPointF(x, top + (across + self.half) * self.scale)

    def spot_at(self, point: QPointF | None) -> Spot | None:
        """On the ruler, t is −1."""
        if not self.sheet or point is None or point.x() < GUTTER:
            return None
        along = self.sheet.start + (point.x() - GUTTER + self.horizontalScrollBar().value()) / self.scale
        y = point.y() - RULER
        t, within = divmod(y + (self.verticalScrollBar().value() if y >= self.pitch else 0), self.pitch)
        inside = along <= self.sheet.end and t < len(self.sheet.strips)
        return Spot(max(int(t), -1), along, within / self.scale - self.half, self.depth) if inside else None

    def pointed_mark(self) -> Mark | None:
        spot = self.spot_at(self.pointer)
        return self.sheet.spine_at(spot.t, spot.along, spot.across) if self.sheet and spot else None

    def reveal(self, t: int) -> None:
        bar = self.verticalScrollBar()
        if self.sheet and t:
            bar.setValue(
                int(np.clip(bar.value(), RULER + (t + 1) * self.pitch - self.viewport().height(), (t - 1) * self.pitch))
            )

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
        pressed, self._pressed, self.pointer = self._pressed, None, QPointF(event.pos())
        if pressed is not None and self.sheet:
            self.session.attempt(partial(self._gesture, pressed, self.pointer, event.button(), event.modifiers()))
        self.viewport().update()

    def _gesture(self, pressed: QPointF, released: QPointF, button: object, modifiers: Qt.KeyboardModifier) -> None:
        start, end = self.spot_at(pressed), self.spot_at(released)
        if not (start and end) or (start.t >= 0 > end.t):
            raise SpinetrackError("That is outside the rows. Click or drag on the picture.")
        if start.t < 0:
            if abs(end.along - start.along) < SHORTEST_DRAG_UM:
                raise SpinetrackError("Drag along the ruler to choose the stretch to analyse.")
            self.gestures.bound(start.along, end.along)
        elif not self.marks_shown:
            raise SpinetrackError("The marks are hidden, so nothing is edited. Press H to show them.")
        elif button == RIGHT:
            if not ((mark := self.gestures.mark_at(start)) and mark.detection):
                raise SpinetrackError("There is no spine here to remove.")
            self.gestures.remove(
                mark.detection, "whole" if modifiers & SHIFT else "onward" if modifiers & CONTROL else "here"
            )
        elif (released - pressed).manhattanLength() > DRAG_PIXELS:
            self.gestures.drag(start, end)
        elif self.gestures.mark_at(start):
            self.gestures.click(start)
        else:
            self._clicked = start
            self._click.start()

    def finish_click(self) -> None:
        self._click.stop()
        spot, self._clicked = self._clicked, None
        if spot:
            self.session.attempt(partial(self.gestures.click, spot))

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._clicked = self._pressed = None
        if event.button() == LEFT and (spot := self.spot_at(QPointF(event.pos()))) and spot.t >= 0:
            self.session.attempt(partial(self.gestures.show_on_canvas, spot))
            self.looked_away.emit()

    def wheelEvent(self, event: QWheelEvent) -> None:
        turn = int(np.sign(event.angleDelta().y() or event.angleDelta().x()))
        if not self.sheet:
            return
        if event.modifiers() & CONTROL:
            self.zoom_by(turn)
        elif event.modifiers() & SHIFT or self.sheet.state.series.ndim == 2:
            self.verticalScrollBar().setValue(self.verticalScrollBar().value() - turn * int(self.pitch / 2))
        else:
            step = max(self.sheet.state.voxel_size[0], 0.4)
            self.depth = 0.0 if self.depth is None else float(np.clip(self.depth - turn * step, -DEPTH_UM, DEPTH_UM))
            self.arrange()

    def zoom_by(self, steps: int) -> None:
        self.zoom = float(np.clip(self.zoom * 1.25**steps, 0.5, 5))
        self.arrange()

    # Drawing

    def paintEvent(self, event: QPaintEvent) -> None:
        painter, sheet = QPainter(self.viewport()), self.sheet
        painter.fillRect(self.viewport().rect(), GROUND)
        painter.setRenderHints(QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform)
        painter.setPen(TEXT)
        if sheet is None:
            painter.drawText(self.viewport().rect(), Qt.AlignmentFlag.AlignCenter, self.notice)
        else:
            font = painter.font()
            font.setPixelSize(10)
            painter.setFont(font)
            pointed = self.pointed_mark()
            lit = {sheet.state.spine_of.get(self.session.selected or 0, 0), pointed.spine_id if pointed else 0} - {0}
            for t in reversed(range(len(sheet.strips))):
                if RULER - self.pitch < self.point_of(t, 0, -self.half).y() < self.viewport().height():
                    self._draw_row(painter, sheet, t, lit)
            self._draw_ruler(painter, sheet)
            self._draw_help(painter, sheet)
            if self._pressed is not None and self.pointer is not None:
                painter.setPen(QPen(SELECTED, 1.5, Qt.PenStyle.DashLine))
                painter.drawLine(self._pressed, self.pointer)
        painter.end()

    def _band(self, t: int, start: float, end: float, half: float | None = None) -> QRectF:
        return QRectF(self.point_of(t, start, -(half or self.half)), self.point_of(t, end, half or self.half))

    def _draw_row(self, painter: QPainter, sheet: Sheet, t: int, lit: set[int]) -> None:
        row = self._band(t, sheet.start, sheet.end)
        painter.fillRect(QRectF(0, row.top(), self.viewport().width(), self.pitch), GROUND)
        painter.setPen(TEXT)
        label = time_label(sheet.state, t) + "\nleft out" * (t in sheet.state.layout.left_out)
        painter.drawText(
            QRectF(0, row.top(), GUTTER - 6, row.height()),
            Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter,
            label,
        )
        painter.setClipRect(row.intersected(QRectF(GUTTER, 0, 1e5, 1e5)).adjusted(0, 0, 0, GAP))
        if picture := self._picture(sheet, t):
            painter.save()
            painter.setClipRect(row, Qt.ClipOperation.IntersectClip)
            painter.drawImage(self._band(t, picture[1], picture[2], ACROSS_UM), picture[0])
            painter.restore()
        for start, end in ((sheet.start, sheet.page.start), (sheet.page.end, sheet.end)):
            painter.fillRect(self._band(t, start, end), QColor(27, 30, 36, 110))
        if self.marks_shown:
            for start, end, unobservable in sheet.veiled(t):
                band = self._band(t, start, end)
                band.setTop(band.top() if unobservable else band.bottom() - 5)
                painter.fillRect(
                    band,
                    QBrush(
                        QColor("#8c939c"), Qt.BrushStyle.BDiagPattern if unobservable else Qt.BrushStyle.Dense5Pattern
                    ),
                )
            self._draw_links(painter, sheet, lit)
            for mark in (mark for mark in sheet.marks if mark.t == t):
                self._draw_mark(painter, sheet, mark, mark.spine_id in lit)
            if self.pager.pointed and self.pager.pointed[0] == t:
                along, across, _ = sheet.strips[t].from_image(self.pager.pointed[1][None])[0]
                painter.setPen(QPen(SELECTED, 2))
                painter.setBrush(Qt.BrushStyle.NoBrush)
                painter.drawEllipse(self.point_of(t, *np.nan_to_num([along, across], nan=-99)), self.scale, self.scale)
        painter.setClipping(False)

    def _picture(self, sheet: Sheet, t: int) -> tuple[QImage, float, float] | None:
        if (slab := self.pager.slabs.ready(sheet.page.branch_id, t)) is None:
            return None
        key = t, id(slab), sheet.start, sheet.end, self.gamma, self.depth
        if key not in self._pictures:
            values, start, end = slab.picture(sheet.start, sheet.end, self.gamma, self.depth)
            grey = np.ascontiguousarray(np.nan_to_num(values * 255, nan=OUTSIDE_GREY), np.uint8)
            image = QImage(grey.tobytes(), grey.shape[1], len(grey), grey.shape[1], QImage.Format.Format_Grayscale8)
            self._pictures[key] = image.copy(), start, end
        return self._pictures[key]

    def _draw_links(self, painter: QPainter, sheet: Sheet, lit: set[int]) -> None:
        lit_links = [link for spine_id in lit for link in sheet.links(spine_id)]
        for links, pen in (
            (sheet.jumps, QPen(QColor(255, 160, 51, 150), 1, Qt.PenStyle.DotLine)),
            (lit_links, QPen(QColor(255, 225, 77, 120), 1)),
        ):
            painter.setPen(pen)
            for a, b in links:
                painter.drawLine(self.point_of(a.t, a.along, a.beside), self.point_of(b.t, b.along, b.beside))

    def _draw_mark(self, painter: QPainter, sheet: Sheet, mark: Mark, lit: bool) -> None:
        head, ring = self.point_of(mark.t, mark.along, mark.across), 0.55 * self.scale
        if mark.detection is None:
            if lit or sheet.beside_presence(mark):
                draw_symbol(painter, mark.kind, head, ring=ring)
            return
        at = self.point_of(mark.t, mark.along, float(np.clip(mark.beside, 0.3 - self.half, self.half - 0.3)))
        draw_symbol(painter, mark.kind, at, upward=mark.across > 0)
        if mark.spine_id and (lit or mark.doubtful or mark.kind != "stays" or mark.t == 0 or self.scale >= ID_SCALE):
            tagged = "★" * bool(sheet.state.tag_of(mark.spine_id))
            painter.setPen(SELECTED if lit else QColor(STYLES[mark.kind][0]))
            row = self._band(mark.t, 0, 1)
            baseline = float(np.clip(at.y() + 8 * (mark.across > 0), row.top() + 9, row.bottom() - 1))
            painter.drawText(QPointF(at.x() + 6, baseline), f"{tagged}{mark.spine_id}{'?' * mark.doubtful}")
        painter.setBrush(Qt.BrushStyle.NoBrush)
        if mark.spine_id in self.session.just_changed:
            painter.setPen(QPen(CHANGED, 1))
            painter.drawRect(QRectF(at.x() - 7, at.y() - 7, 14, 14))
        if lit:
            painter.setPen(QPen(SELECTED, 2 if mark.detection.id == self.session.selected else 1))
            painter.drawEllipse(head, 1.3 * ring, 1.3 * ring)

    def _draw_help(self, painter: QPainter, sheet: Sheet) -> None:
        """Beside the rows, if there is room."""
        left = self.point_of(0, sheet.end, 0).x() + 18
        if (width := self.viewport().width() - left - 6) >= HELP_PIXELS:
            text = QTextDocument()
            entries = "".join(f"<p><b>{name}</b><br>{what}</p>" for name, what in self.help.items())
            text.setDocumentMargin(0)
            text.setDefaultStyleSheet("p { margin: 0 0 5px 0; font-size: 11px; color: #a8adb6 } b { color: #d8dbe0 }")
            text.setHtml(entries)
            text.setTextWidth(width)
            painter.save()
            painter.translate(left, RULER)
            text.drawContents(painter)
            painter.restore()

    def _draw_ruler(self, painter: QPainter, sheet: Sheet) -> None:
        painter.fillRect(QRectF(0, 0, self.viewport().width(), RULER), GROUND)
        painter.setPen(TEXT)
        painter.drawText(QPointF(GUTTER - 24, 11), "µm")
        for along in range(int(np.ceil(sheet.start)), int(sheet.end) + 1):
            if (x := self.point_of(0, along, 0).x()) >= GUTTER:
                painter.drawLine(QPointF(x, RULER - (3 if along % 5 else 7)), QPointF(x, RULER - 1))
                painter.drawText(QPointF(x + 2, 11), "" if along % 5 else str(along))

"""The rows of a page, with their marks."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QBrush, QColor, QImage, QPainter, QPen

from spinetrack.plugin.sheet.rows import GAP_PIXELS, GUTTER_PIXELS, RULER_PIXELS, WHOLE_STRIP, Rows
from spinetrack.plugin.sheet.symbols import (
    ARM_PIXELS,
    BEHIND_TEXT,
    DOT_PIXELS,
    FAINT,
    FONT_PIXELS,
    GROUND,
    SELECTED,
    SIDEWAYS,
    TEXT,
    colour_of,
    draw_dot,
    draw_symbol,
    draw_ticks,
)
from spinetrack.results.sheet.marks import BESIDE_UM, EVENTS, RING_UM, Mark, time_label
from spinetrack.results.sheet.slabs import Levels

MARGIN_VEIL = QColor(27, 30, 36, 110)
JUMP_COLOUR = QColor(255, 160, 51, 170)
LINK_COLOUR = QColor(255, 225, 77, 110)
NUMBERED_EVERY_UM = 5
"""The ruler has a short tick at each µm, and a long one with a number this often."""
SHORT_TICK_PIXELS = 3
LONG_TICK_PIXELS = 7
POINTER_GAP_UM = 0.7
"""The ticks that point at a position stay this far from it."""
POOR_BAR_PIXELS = 5
"""The height of the bar under a stretch that shows poorly."""


class Picture(NamedTuple):
    """A row's pixels, and the distances along the branch of their two ends."""

    image: QImage
    start: float
    end: float


@dataclass(frozen=True)
class Look:
    """How a page is shown. `depth` is None for the projection."""

    shaftless: bool = True
    depth: float | None = None
    levels: Levels = field(default_factory=Levels)
    marks: bool = True
    details: bool = False


@dataclass(frozen=True)
class Drawing:
    """`lit` is the spine that the close-up shows, or 0. `changed` are those that the last edit reached."""

    painter: QPainter
    rows: Rows
    look: Look
    lit: int
    changed: tuple[int, ...]

    def draw_ruler(self) -> None:
        painter, rows = self.painter, self.rows
        painter.fillRect(QRectF(0, 0, rows.width, RULER_PIXELS), GROUND)
        painter.setPen(TEXT)
        painter.drawText(QPointF(GUTTER_PIXELS - 24, 10), "µm")
        first = int(np.ceil(rows.along_at(GUTTER_PIXELS)))
        last = int(rows.along_at(rows.right - 12))
        for along in range(first, last + 1):
            x = rows.point_of(0, along, 0).x()
            is_numbered = along % NUMBERED_EVERY_UM == 0
            length = LONG_TICK_PIXELS if is_numbered else SHORT_TICK_PIXELS
            painter.drawLine(QPointF(x, RULER_PIXELS - length), QPointF(x, RULER_PIXELS - 1))
            if is_numbered:
                painter.drawText(QPointF(x + 2, 10), str(along))

    def draw_row(self, t: int, picture: Picture | None) -> None:
        painter, rows, sheet = self.painter, self.rows, self.rows.sheet
        band = rows.band(t, sheet.start, sheet.end)
        painter.fillRect(QRectF(0, band.top(), rows.width, rows.pitch), GROUND)
        self._draw_label(t, QRectF(0, band.top(), GUTTER_PIXELS - 5, band.height()))
        painter.setClipRect(QRectF(GUTTER_PIXELS, band.top(), rows.right - GUTTER_PIXELS, band.height()))
        if picture:
            painter.drawImage(rows.band(t, picture.start, picture.end, WHOLE_STRIP), picture.image)
        for start, end in ((sheet.start, sheet.page.start), (sheet.page.end, sheet.end)):
            painter.fillRect(rows.band(t, start, end), MARGIN_VEIL)
        if self.look.marks:
            self._draw_veils(t)
            painter.setClipRect(
                QRectF(GUTTER_PIXELS, band.top(), rows.right - GUTTER_PIXELS, band.height() + GAP_PIXELS)
            )
            if self.look.details:
                self._draw_links(sheet.jumps, QPen(JUMP_COLOUR, 1, Qt.PenStyle.DotLine))
            self._draw_links(sheet.links(self.lit), QPen(LINK_COLOUR, 1))
            for mark in sheet.rows[t]:
                self._draw_mark(mark)
            self._draw_ids(t, band)
        painter.setClipping(False)

    def draw_pointer(self, t: int, position: np.ndarray) -> None:
        """Ticks that point at a position of a time point."""
        along, across, _ = self.rows.sheet.strips[t].from_image(position[None])[0]
        if not np.isnan(along):
            at = self.rows.point_of(t, along, across)
            draw_ticks(self.painter, at, POINTER_GAP_UM * self.rows.scale, QPen(SELECTED, 2))

    def _draw_label(self, t: int, room: QRectF) -> None:
        sheet = self.rows.sheet
        lines = list(dict.fromkeys([f"t = {t}", time_label(sheet.state, t)]))
        if t in sheet.state.layout.left_out:
            lines.append("left out")
        elif sheet.is_blurred(t):
            lines.append("blurred")
        self.painter.setPen(TEXT)
        self.painter.drawText(room, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter, "\n".join(lines))

    def _draw_veils(self, t: int) -> None:
        for start, end, unobservable in self.rows.sheet.veiled(t):
            band = self.rows.band(t, start, end)
            if unobservable:
                self.painter.fillRect(band, QBrush(FAINT, Qt.BrushStyle.BDiagPattern))
            elif self.look.details:
                band.setTop(band.bottom() - POOR_BAR_PIXELS)
                self.painter.fillRect(band, QBrush(FAINT, Qt.BrushStyle.Dense5Pattern))

    def _head(self, mark: Mark) -> QPointF:
        return self.rows.point_of(mark.t, mark.along, self.rows.within(mark.across, DOT_PIXELS))

    @property
    def _gap(self) -> float:
        """What is left free around a head, in pixels."""
        return RING_UM * self.rows.scale

    def _draw_links(self, links: list[tuple[Mark, Mark]], pen: QPen) -> None:
        self.painter.setPen(pen)
        gap = QPointF(0, self._gap)
        for earlier, later in links:
            self.painter.drawLine(self._head(earlier) + gap, self._head(later) - gap)

    def _is_lit(self, mark: Mark) -> bool:
        return bool(self.lit) and mark.spine_id == self.lit

    def _draw_mark(self, mark: Mark) -> None:
        head = self._head(mark)
        if mark.detection is None:
            if self._shows_absence(mark):
                draw_symbol(self.painter, mark.kind, head, self._gap)
        elif mark.kind == "weak":
            if self.look.details:
                draw_symbol(self.painter, mark.kind, head)
        elif mark.kind == "foreign":
            draw_symbol(self.painter, mark.kind, head)
        else:
            self._draw_spine(mark, head)

    def _shows_absence(self, mark: Mark) -> bool:
        sheet = self.rows.sheet
        shows_at_rest = mark.kind == "unseen" or self.look.details
        is_wanted = self._is_lit(mark) or (shows_at_rest and sheet.beside_presence(mark))
        return is_wanted and sheet.is_clear(mark)

    def _draw_spine(self, mark: Mark, head: QPointF) -> None:
        if mark.kind in EVENTS:
            self._draw_event(mark, head)
        if self._is_lit(mark):  # a dot would hide a faint head
            draw_ticks(self.painter, head, self._gap, QPen(SELECTED, 1.5), SIDEWAYS)
        else:
            draw_dot(self.painter, head, QColor("white") if mark.spine_id in self.changed else colour_of(mark.kind))

    def _draw_event(self, mark: Mark, head: QPointF) -> None:
        """Its symbol stands outside the head, on a stem that says whose it is. Without room, it leans aside."""
        across = self.rows.within(mark.beside, ARM_PIXELS + 1)
        aside = np.sqrt(max(BESIDE_UM**2 - (across - mark.across) ** 2, 0))
        at = self.rows.point_of(mark.t, mark.along - aside, across)
        self.painter.setPen(QPen(colour_of(mark.kind), 1))
        stem_start = (head + at) / 2 if mark.spine_id == self.lit else head
        self.painter.drawLine(stem_start, at)
        draw_symbol(self.painter, mark.kind, at)

    def _draw_ids(self, t: int, band: QRectF) -> None:
        """The lit spine's comes first, then those in doubt. One that would print over another is left out."""
        painter = self.painter
        spines = [mark for mark in self.rows.sheet.rows[t] if mark.is_spine]
        taken: list[QRectF] = []
        for mark in sorted(spines, key=lambda mark: (not self._is_lit(mark), not mark.doubtful)):
            text = self._id_text(mark)
            if not text:
                continue
            at = self.rows.point_of(t, mark.along, mark.beside)
            top = min(max(at.y() - FONT_PIXELS // 2, band.top()), band.bottom() - FONT_PIXELS)
            width = painter.fontMetrics().horizontalAdvance(text) + 1
            box = QRectF(at.x() + ARM_PIXELS + 1, top, width, FONT_PIXELS)
            if not any(box.intersects(other) for other in taken):
                taken.append(box)
                painter.fillRect(box, BEHIND_TEXT)
                painter.setPen(SELECTED if self._is_lit(mark) else colour_of(mark.kind))
                painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, text)

    def _id_text(self, mark: Mark) -> str:
        """A star if the spine is tagged. Then, if it is to be named, its id, with a question mark if in doubt."""
        star = "★" if self.rows.sheet.state.tag_of(mark.spine_id) else ""
        if not (self._is_lit(mark) or self.look.details or mark.spine_id in self.changed):
            return star
        doubt = "?" if mark.doubtful else ""
        return f"{star}{mark.spine_id}{doubt}"

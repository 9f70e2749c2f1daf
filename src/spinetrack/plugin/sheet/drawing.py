"""The rows of a page, with their marks."""

from dataclasses import dataclass, field

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QBrush, QColor, QImage, QPainter, QPen

from spinetrack.plugin.sheet.rows import GAP, GUTTER, RULER, Rows
from spinetrack.plugin.sheet.symbols import ARM, DOT, FAINT, GROUND, SELECTED, TEXT, draw_dot, draw_symbol
from spinetrack.results.sheet.marks import BESIDE_UM, EVENTS, RING_UM, STYLES, Mark, time_label
from spinetrack.results.sheet.slabs import Levels
from spinetrack.results.sheet.strips import ACROSS_UM

Picture = tuple[QImage, float, float]
"""With the distances along the branch of its two ends."""
Directions = tuple[tuple[int, int], ...]
ALL_ROUND = (1, 0), (-1, 0), (0, 1), (0, -1)
MARGIN_VEIL = QColor(27, 30, 36, 110)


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

    def ruler(self) -> None:
        painter, rows = self.painter, self.rows
        painter.fillRect(QRectF(0, 0, rows.width, RULER), GROUND)
        painter.setPen(TEXT)
        painter.drawText(QPointF(GUTTER - 24, 10), "µm")
        for along in range(int(np.ceil(rows.along_at(GUTTER))), int(rows.along_at(rows.right - 12)) + 1):
            x = rows.point_of(0, along, 0).x()
            painter.drawLine(QPointF(x, RULER - (3 if along % 5 else 7)), QPointF(x, RULER - 1))
            painter.drawText(QPointF(x + 2, 10), "" if along % 5 else str(along))

    def row(self, t: int, picture: Picture | None) -> None:
        painter, rows, sheet = self.painter, self.rows, self.rows.sheet
        band = rows.band(t, sheet.start, sheet.end)
        painter.fillRect(QRectF(0, band.top(), rows.width, rows.pitch), GROUND)
        self._label(t, QRectF(0, band.top(), GUTTER - 5, band.height()))
        painter.setClipRect(QRectF(GUTTER, band.top(), rows.right - GUTTER, band.height()))
        if picture:
            painter.drawImage(rows.band(t, picture[1], picture[2], (-ACROSS_UM, ACROSS_UM)), picture[0])
        for start, end in ((sheet.start, sheet.page.start), (sheet.page.end, sheet.end)):
            painter.fillRect(rows.band(t, start, end), MARGIN_VEIL)
        if self.look.marks:
            self._veils(t)
            painter.setClipRect(QRectF(GUTTER, band.top(), rows.right - GUTTER, band.height() + GAP))
            self._links()
            for mark in sheet.rows[t]:
                self._mark(mark)
            self._ids(t, band)
        painter.setClipping(False)

    def pointer_to(self, t: int, position: np.ndarray) -> None:
        """Ticks that point at a position of a time point."""
        along, across, _ = self.rows.sheet.strips[t].from_image(position[None])[0]
        if not np.isnan(along):
            draw_ticks(self.painter, self.rows.point_of(t, along, across), 0.7 * self.rows.scale, QPen(SELECTED, 2))

    def _label(self, t: int, room: QRectF) -> None:
        sheet = self.rows.sheet
        lines = list(dict.fromkeys([f"t = {t}", time_label(sheet.state, t)]))
        if t in sheet.state.layout.left_out:
            lines.append("left out")
        elif sheet.is_blurred(t):
            lines.append("blurred")
        self.painter.setPen(TEXT)
        self.painter.drawText(room, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter, "\n".join(lines))

    def _veils(self, t: int) -> None:
        for start, end, unobservable in self.rows.sheet.veiled(t):
            band = self.rows.band(t, start, end)
            if unobservable:
                self.painter.fillRect(band, QBrush(FAINT, Qt.BrushStyle.BDiagPattern))
            elif self.look.details:
                band.setTop(band.bottom() - 5)
                self.painter.fillRect(band, QBrush(FAINT, Qt.BrushStyle.Dense5Pattern))

    def _head(self, mark: Mark) -> QPointF:
        return self.rows.point_of(mark.t, mark.along, self.rows.within(mark.across, DOT))

    @property
    def _gap(self) -> float:
        """What is left free around a head, in pixels."""
        return RING_UM * self.rows.scale

    def _links(self) -> None:
        sheet = self.rows.sheet
        for links, pen in (
            (sheet.jumps * self.look.details, QPen(QColor(255, 160, 51, 170), 1, Qt.PenStyle.DotLine)),
            (sheet.links(self.lit), QPen(QColor(255, 225, 77, 110), 1)),
        ):
            self.painter.setPen(pen)
            for a, b in links:
                self.painter.drawLine(self._head(a) + QPointF(0, self._gap), self._head(b) - QPointF(0, self._gap))

    def _mark(self, mark: Mark) -> None:
        painter, sheet, head = self.painter, self.rows.sheet, self._head(mark)
        lit = bool(self.lit) and mark.spine_id == self.lit
        if mark.detection is None:
            at_rest = mark.kind == "unseen" or self.look.details
            if (lit or (at_rest and sheet.beside_presence(mark))) and sheet.is_clear(mark):
                draw_symbol(painter, mark.kind, head, self._gap)
        elif mark.kind == "weak":
            if self.look.details:
                draw_symbol(painter, mark.kind, head)
        elif mark.kind == "foreign":
            draw_symbol(painter, mark.kind, head)
        else:
            if mark.kind in EVENTS:
                self._event(mark, head)
            if lit:  # a dot would hide a faint head
                draw_ticks(painter, head, self._gap, QPen(SELECTED, 1.5), ((1, 0), (-1, 0)))
            else:
                draw_dot(painter, head, QColor("white" if mark.spine_id in self.changed else STYLES[mark.kind][0]))

    def _event(self, mark: Mark, head: QPointF) -> None:
        """Its symbol stands outside the head, on a stem that says whose it is. Without room, it leans aside."""
        across = self.rows.within(mark.beside, ARM + 1)
        aside = np.sqrt(max(BESIDE_UM**2 - (across - mark.across) ** 2, 0))
        at = self.rows.point_of(mark.t, mark.along - aside, across)
        self.painter.setPen(QPen(QColor(STYLES[mark.kind][0]), 1))
        self.painter.drawLine((head + at) / 2 if mark.spine_id == self.lit else head, at)
        draw_symbol(self.painter, mark.kind, at)

    def _ids(self, t: int, band: QRectF) -> None:
        """The lit spine's comes first, then those in doubt. One that would print over another is left out."""
        painter, state = self.painter, self.rows.sheet.state
        spines = [mark for mark in self.rows.sheet.rows[t] if mark.is_spine]
        taken: list[QRectF] = []
        for mark in sorted(spines, key=lambda mark: (mark.spine_id != self.lit, not mark.doubtful)):
            lit, tag = mark.spine_id == self.lit, "★" * bool(state.tag_of(mark.spine_id))
            named = lit or self.look.details or mark.spine_id in self.changed
            if not (text := tag + f"{mark.spine_id}{'?' * mark.doubtful}" * named):
                continue
            at = self.rows.point_of(t, mark.along, mark.beside)
            top = min(max(at.y() - 5, band.top()), band.bottom() - 11)
            box = QRectF(at.x() + ARM + 1, top, painter.fontMetrics().horizontalAdvance(text) + 1, 11)
            if not any(box.intersects(other) for other in taken):
                taken.append(box)
                painter.fillRect(box, QColor(0, 0, 0, 150))
                painter.setPen(SELECTED if lit else QColor(STYLES[mark.kind][0]))
                painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, text)


def draw_ticks(painter: QPainter, at: QPointF, gap: float, pen: QPen, directions: Directions = ALL_ROUND) -> None:
    """Ticks that point at a place from a `gap` away, and so hide nothing."""
    painter.setPen(pen)
    for direction in (QPointF(x, y) for x, y in directions):
        painter.drawLine(at + direction * gap, at + direction * (gap + 6))

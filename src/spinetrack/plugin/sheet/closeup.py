"""The close-up beside each row: raw slices around one spine or place, and what the light there showed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QTransform

from spinetrack.plugin.sheet.drawing import Look, draw_ticks
from spinetrack.plugin.sheet.rows import GAP, RULER, Rows
from spinetrack.plugin.sheet.symbols import FAINT, SELECTED, TEXT, draw_dot, grey_image
from spinetrack.results.sheet.closeup import Sighting, sighting, slices_around
from spinetrack.results.sheet.marks import STYLES, Mark, Sheet
from spinetrack.results.sheet.surroundings import CLOSE_UP_UM, Surroundings

INDENT, CAPTION, WORDS, ROOMY = 10, 13, 104, 100
"""In pixels: from the rows; for the words above the slices, or beside them; and a slice that is large enough."""
TICK_UM = 0.8
BARE = QColor("#ff6b6b")
"""Of the ticks where no spine is marked."""
SLICES = ("slice above", "its own slice", "slice below")
HINT = "Point at a spine, or at any place,\nto see it in its own slice."


class Memory:
    """What each row of one sheet and channel last showed. A redraw seldom changes what the close-up is of."""

    def __init__(self) -> None:
        self._rows: dict[int, tuple[Mark, Sighting, np.ndarray]] = {}

    def of(self, sheet: Sheet, focus: Mark, t: int, raw: Surroundings) -> tuple[Sighting, np.ndarray]:
        """The sighting of a row, and its slices."""
        if t not in self._rows or self._rows[t][0] != focus:
            seen = sighting(sheet, focus, t)
            self._rows[t] = focus, seen, slices_around(raw, seen.position)
        return self._rows[t][1:]


@dataclass(frozen=True)
class CloseUp:
    """Of `focus`, or empty if that is None."""

    painter: QPainter
    rows: Rows
    look: Look
    focus: Mark | None
    memory: Memory

    @cached_property
    def _left(self) -> float:
        return self.rows.right + INDENT

    @cached_property
    def _titles(self) -> tuple[str, ...]:
        return SLICES if self.rows.sheet.state.series.ndim == 3 else ("close-up",)

    @cached_property
    def _side(self) -> float:
        """Of one slice, in pixels."""
        widest = (self.rows.width - self._left - WORDS * self._words_beside) / len(self._titles)
        return min(widest, self.rows.pitch - CAPTION * (not self._words_beside)) - GAP

    @cached_property
    def _words_beside(self) -> bool:
        """They stand above the slices if those would else be smaller."""
        beside = (self.rows.width - self._left - WORDS) / len(self._titles)
        return beside >= min(self.rows.pitch - CAPTION, ROOMY)

    def heading(self) -> None:
        self.painter.setPen(FAINT)
        if self.focus is None:
            room = QRectF(self._left, 0, self.rows.width - self._left, RULER + self.rows.pitch)
            self.painter.drawText(room, Qt.AlignmentFlag.AlignCenter, HINT)
            return
        for k, title in enumerate(self._titles):
            room = QRectF(self._left + k * (self._side + GAP), 0, self._side, RULER - 2)
            self.painter.drawText(room, Qt.AlignmentFlag.AlignCenter, title)

    def row(self, t: int, raw: Surroundings) -> None:
        if self.focus is None:
            return
        (seen, slices), top = self.memory.of(self.rows.sheet, self.focus, t, raw), self.rows.top(t)
        self.painter.setPen(QColor(STYLES[seen.mark.kind][0]) if seen.mark and seen.present else TEXT)
        if self._words_beside:
            room = QRectF(self._left + len(self._titles) * (self._side + GAP) + 4, top, WORDS - 4, self._side)
            self.painter.drawText(room, Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextWordWrap, "\n".join(seen.words))
        else:
            self.painter.drawText(QPointF(self._left, top + CAPTION - 3), ", ".join(seen.words))
            top += CAPTION
        for k, values in enumerate(self.look.levels.applied(slices)):
            tile = QRectF(self._left + k * (self._side + GAP), top, self._side, self._side)
            self._slice(tile, values, seen, raw.voxel_size, own=k == len(slices) // 2)

    def _slice(self, tile: QRectF, values: np.ndarray, seen: Sighting, voxel_size: np.ndarray, *, own: bool) -> None:
        painter, per_um = self.painter, self._side / (2 * CLOSE_UP_UM)
        (down_y, down_x), (right_y, right_x) = (seen.turn * per_um).tolist()
        to_screen = QTransform(right_x, down_x, right_y, down_y, tile.center().x(), tile.center().y())
        middle = np.rint(seen.position / voxel_size) * voxel_size - seen.position
        height, width = np.multiply(values.shape, voxel_size[1:]).tolist()
        painter.save()
        painter.setClipRect(tile)
        painter.setTransform(to_screen)
        painter.drawImage(QRectF(middle[2] - width / 2, middle[1] - height / 2, width, height), grey_image(values))
        painter.resetTransform()
        if self.look.marks:
            draw_ticks(painter, tile.center(), TICK_UM * per_um, QPen(SELECTED if seen.present else BARE, 1.4))
            if own and len(self._titles) > 1:
                self._number(tile, round(seen.position[0] / voxel_size[0]))
            for other, (_, y, x) in seen.others if own else ():
                head, colour = to_screen.map(QPointF(x, y)), QColor(STYLES[other.kind][0])
                draw_dot(painter, head, colour, 2)
                if other.spine_id == seen.named:
                    self._name(tile, head, str(other.spine_id), colour)
        painter.restore()

    def _number(self, tile: QRectF, z: int) -> None:
        """Of the slice, as on napari's slider."""
        text, metrics = f"z {z}", self.painter.fontMetrics()
        box = QRectF(tile.left(), tile.top(), metrics.horizontalAdvance(text) + 2, metrics.height())
        box.moveBottom(tile.bottom())
        self.painter.fillRect(box, QColor(0, 0, 0, 150))
        self.painter.setPen(TEXT)
        self.painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

    def _name(self, tile: QRectF, head: QPointF, text: str, colour: QColor) -> None:
        """Along the tile's upper or lower edge, where it hides no head, and clear of the slice's number."""
        metrics = self.painter.fontMetrics()
        width = metrics.horizontalAdvance(text)
        above = head.y() < tile.center().y()
        left = tile.left() if above else tile.left() + metrics.horizontalAdvance("z 000")
        x = min(max(head.x() - width / 2, left), tile.right() - width)
        y = tile.top() + metrics.ascent() if above else tile.bottom() - 2
        self.painter.setPen(colour)
        self.painter.drawText(QPointF(x, y), text)

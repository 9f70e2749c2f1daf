"""The close-up beside each row: raw slices around one spine or place, and what the light there showed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QTransform

from spinetrack.plugin.sheet.drawing import Look
from spinetrack.plugin.sheet.rows import GAP_PIXELS, RULER_PIXELS, Rows
from spinetrack.plugin.sheet.symbols import (
    BEHIND_TEXT,
    FAINT,
    SELECTED,
    TEXT,
    colour_of,
    draw_dot,
    draw_ticks,
    grey_image,
)
from spinetrack.results.sheet.closeup import Sighting, make_sighting, slices_around
from spinetrack.results.sheet.marks import Mark, Sheet
from spinetrack.results.sheet.surroundings import CLOSE_UP_UM, Surroundings

INDENT_PIXELS = 10
"""From the rows."""
WORDS_HEIGHT_PIXELS = 13
"""For the words, where they stand above the slices."""
WORDS_WIDTH_PIXELS = 104
"""For the words, where they stand beside the slices."""
ROOMY_SLICE_PIXELS = 100
"""A slice of this side is large enough."""
TICK_GAP_UM = 0.8
UNMARKED = QColor("#ff6b6b")
"""Of the ticks where no spine is marked."""
SLICES = ("slice above", "its own slice", "slice below")
HINT = "Point at a spine, or at any place,\nto see it in its own slice."


class Shown(NamedTuple):
    """What one row's close-up is of, and what it shows."""

    focus: Mark
    seen: Sighting
    slices: np.ndarray


class CloseUpCache:
    """What each row of one sheet and channel last showed. A redraw seldom changes what the close-up is of."""

    def __init__(self) -> None:
        self._rows: dict[int, Shown] = {}

    def fetch(self, sheet: Sheet, focus: Mark, t: int, raw: Surroundings) -> Shown:
        if t not in self._rows or self._rows[t].focus != focus:
            seen = make_sighting(sheet, focus, t)
            self._rows[t] = Shown(focus, seen, slices_around(raw, seen.position))
        return self._rows[t]


@dataclass(frozen=True)
class CloseUp:
    """Of `focus`, or empty if that is None."""

    painter: QPainter
    rows: Rows
    look: Look
    focus: Mark | None
    cache: CloseUpCache

    @cached_property
    def _left(self) -> float:
        return self.rows.right + INDENT_PIXELS

    @cached_property
    def _width(self) -> float:
        return self.rows.width - self._left

    @cached_property
    def _titles(self) -> tuple[str, ...]:
        return SLICES if self.rows.sheet.state.series.ndim == 3 else ("close-up",)

    @cached_property
    def _side(self) -> float:
        """Of one slice, in pixels."""
        width, height = self._width, self.rows.pitch
        if self._words_are_beside:
            width -= WORDS_WIDTH_PIXELS
        else:
            height -= WORDS_HEIGHT_PIXELS
        return min(width / len(self._titles), height) - GAP_PIXELS

    @cached_property
    def _words_are_beside(self) -> bool:
        """They stand above the slices if those would else be smaller."""
        side_if_beside = (self._width - WORDS_WIDTH_PIXELS) / len(self._titles)
        side_if_above = self.rows.pitch - WORDS_HEIGHT_PIXELS
        return side_if_beside >= min(side_if_above, ROOMY_SLICE_PIXELS)

    def _left_of_column(self, k: int) -> float:
        return self._left + k * (self._side + GAP_PIXELS)

    def draw_heading(self) -> None:
        self.painter.setPen(FAINT)
        if self.focus is None:
            room = QRectF(self._left, 0, self._width, RULER_PIXELS + self.rows.pitch)
            self.painter.drawText(room, Qt.AlignmentFlag.AlignCenter, HINT)
            return
        for k, title in enumerate(self._titles):
            room = QRectF(self._left_of_column(k), 0, self._side, RULER_PIXELS - 2)
            self.painter.drawText(room, Qt.AlignmentFlag.AlignCenter, title)

    def draw_row(self, t: int, raw: Surroundings) -> None:
        if self.focus is None:
            return
        _, seen, slices = self.cache.fetch(self.rows.sheet, self.focus, t, raw)
        top = self.rows.top(t)
        self.painter.setPen(colour_of(seen.mark.kind) if seen.mark and seen.present else TEXT)
        if self._words_are_beside:
            room = QRectF(self._left_of_column(len(self._titles)) + 4, top, WORDS_WIDTH_PIXELS - 4, self._side)
            self.painter.drawText(room, Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextWordWrap, "\n".join(seen.words))
        else:
            self.painter.drawText(QPointF(self._left, top + WORDS_HEIGHT_PIXELS - 3), ", ".join(seen.words))
            top += WORDS_HEIGHT_PIXELS
        for k, values in enumerate(self.look.levels.applied(slices)):
            tile = QRectF(self._left_of_column(k), top, self._side, self._side)
            self._draw_slice(tile, values, seen, raw.voxel_size, is_own=k == len(slices) // 2)

    def _draw_slice(
        self, tile: QRectF, values: np.ndarray, seen: Sighting, voxel_size: np.ndarray, *, is_own: bool
    ) -> None:
        painter = self.painter
        pixels_per_um = self._side / (2 * CLOSE_UP_UM)
        (down_y, down_x), (right_y, right_x) = (seen.turn * pixels_per_um).tolist()
        to_screen = QTransform(right_x, down_x, right_y, down_y, tile.center().x(), tile.center().y())
        # The slice is centred on the nearest voxel, and the tile on the position itself.
        _, y, x = np.rint(seen.position / voxel_size) * voxel_size - seen.position
        height, width = np.multiply(values.shape, voxel_size[1:]).tolist()
        painter.save()
        painter.setClipRect(tile)
        painter.setTransform(to_screen)
        painter.drawImage(QRectF(x - width / 2, y - height / 2, width, height), grey_image(values))
        painter.resetTransform()
        if self.look.marks:
            pen = QPen(SELECTED if seen.present else UNMARKED, 1.4)
            draw_ticks(painter, tile.center(), TICK_GAP_UM * pixels_per_um, pen)
            if is_own:
                if len(self._titles) > 1:
                    self._draw_slice_number(tile, round(seen.position[0] / voxel_size[0]))
                self._draw_other_spines(tile, seen, to_screen)
        painter.restore()

    def _draw_other_spines(self, tile: QRectF, seen: Sighting, to_screen: QTransform) -> None:
        for other, (_, y, x) in seen.others:
            head = to_screen.map(QPointF(x, y))
            colour = colour_of(other.kind)
            draw_dot(self.painter, head, colour, radius=2)
            if other.spine_id == seen.named:
                self._draw_name(tile, head, str(other.spine_id), colour)

    def _draw_slice_number(self, tile: QRectF, z: int) -> None:
        """Of the slice, as on napari's slider."""
        text = f"z {z}"
        metrics = self.painter.fontMetrics()
        box = QRectF(tile.left(), tile.top(), metrics.horizontalAdvance(text) + 2, metrics.height())
        box.moveBottom(tile.bottom())
        self.painter.fillRect(box, BEHIND_TEXT)
        self.painter.setPen(TEXT)
        self.painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

    def _draw_name(self, tile: QRectF, head: QPointF, text: str, colour: QColor) -> None:
        """Along the tile's upper or lower edge, where it hides no head, and clear of the slice's number."""
        metrics = self.painter.fontMetrics()
        width = metrics.horizontalAdvance(text)
        above = head.y() < tile.center().y()
        left = tile.left() if above else tile.left() + metrics.horizontalAdvance("z 000")
        x = min(max(head.x() - width / 2, left), tile.right() - width)
        y = tile.top() + metrics.ascent() if above else tile.bottom() - 2
        self.painter.setPen(colour)
        self.painter.drawText(QPointF(x, y), text)

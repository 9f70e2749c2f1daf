"""The marks of the sheet. Each kind has a shape of its own, so that none depends on colour."""

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPaintEvent, QPen
from qtpy.QtWidgets import QWidget

from spinetrack.results.sheet.marks import STYLES, Kind

ARM_PIXELS = 4.0
"""From the middle of a plus to the end of a stroke."""
DOT_PIXELS = 2.3
"""The radius of a dot."""
TICK_PIXELS = 6
FONT_PIXELS = 11
PLUS = (1, 0), (0, 1)
CROSS = (0.8, 0.8), (0.8, -0.8)
STROKES = {"gained": PLUS, "lost": CROSS, "brief": PLUS + CROSS}
"""For each stroke, the x and y of one end, in arms from the middle."""
Directions = tuple[tuple[int, int], ...]
SIDEWAYS = (1, 0), (-1, 0)
ALL_ROUND = *SIDEWAYS, (0, 1), (0, -1)
GROUND = QColor("#1b1e24")
TEXT = QColor("#d8dbe0")
FAINT = QColor("#8c939c")
SELECTED = QColor("#ffe14d")
BEHIND_TEXT = QColor(0, 0, 0, 150)
DOT_RIM = QColor(0, 0, 0, 130)
OUTSIDE_GREY = 38
AT_REST: tuple[Kind, ...] = ("stays", "gained", "lost", "brief", "unseen", "foreign")
DETAILS: tuple[Kind, ...] = ("absent", "weak")


def colour_of(kind: Kind) -> QColor:
    colour, _ = STYLES[kind]
    return QColor(colour)


def meaning_of(kind: Kind) -> str:
    _, meaning = STYLES[kind]
    return meaning


def use_small_font(painter: QPainter) -> None:
    font = painter.font()
    font.setPixelSize(FONT_PIXELS)
    painter.setFont(font)


def grey_image(values: np.ndarray) -> QImage:
    """From values between 0 and 1. NaN is outside the image."""
    grey = np.ascontiguousarray(np.nan_to_num(values * 255, nan=OUTSIDE_GREY), np.uint8)
    height, width = grey.shape
    bytes_per_line = width
    return QImage(grey.tobytes(), width, height, bytes_per_line, QImage.Format.Format_Grayscale8).copy()


def draw_dot(painter: QPainter, at: QPointF, colour: QColor, radius: float = DOT_PIXELS) -> None:
    """Its dark rim shows on a white head."""
    painter.setPen(QPen(DOT_RIM, 0.8))
    painter.setBrush(colour)
    painter.drawEllipse(at, radius, radius)
    painter.setBrush(Qt.BrushStyle.NoBrush)


def draw_symbol(painter: QPainter, kind: Kind, at: QPointF, ring: float = 5.0) -> None:
    """Where a spine is not present, a `ring` of that radius surrounds its place."""
    colour = colour_of(kind)
    painter.setBrush(Qt.BrushStyle.NoBrush)
    painter.setPen(QPen(colour, 2 if kind in STROKES else 1))
    if kind in STROKES:
        for x, y in STROKES[kind]:
            painter.drawLine(at - QPointF(x, y) * ARM_PIXELS, at + QPointF(x, y) * ARM_PIXELS)
    elif kind == "stays":
        draw_dot(painter, at, colour)
    elif kind == "foreign":
        painter.fillRect(QRectF(at.x() - DOT_PIXELS, at.y() - DOT_PIXELS, 2 * DOT_PIXELS, 2 * DOT_PIXELS), colour)
    elif kind == "weak":
        painter.drawLine(at - QPointF(DOT_PIXELS, 0), at + QPointF(DOT_PIXELS, 0))
    elif kind == "absent":
        painter.drawEllipse(at, ring, ring)
    else:
        painter.setPen(QPen(colour, 1, Qt.PenStyle.DotLine))
        painter.drawRect(QRectF(at.x() - ring, at.y() - ring, 2 * ring, 2 * ring))


def draw_ticks(painter: QPainter, at: QPointF, gap: float, pen: QPen, directions: Directions = ALL_ROUND) -> None:
    """Ticks that point at a place from a `gap` away, and so hide nothing."""
    painter.setPen(pen)
    for direction in (QPointF(x, y) for x, y in directions):
        painter.drawLine(at + direction * gap, at + direction * (gap + TICK_PIXELS))


class Legend(QWidget):
    """It names only the kinds that are on the page at rest, or with `details` all."""

    def __init__(self) -> None:
        super().__init__(minimumHeight=18)
        self.details = False

    def paintEvent(self, event: QPaintEvent) -> None:
        painter = QPainter(self)
        painter.fillRect(self.rect(), GROUND)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        use_small_font(painter)
        kinds = AT_REST + DETAILS if self.details else AT_REST
        x = 10.0
        for kind in kinds:
            meaning = meaning_of(kind)
            draw_symbol(painter, kind, QPointF(x, 9))
            painter.setPen(TEXT)
            painter.drawText(QPointF(x + 10, 13), meaning)
            x += painter.fontMetrics().horizontalAdvance(meaning) + 28
        if self.details:
            painter.drawText(QPointF(x - 6, 13), "? doubt    dotted line: a link that jumps")
        painter.end()

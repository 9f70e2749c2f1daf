"""The marks of the sheet. Each kind has a shape of its own, so that none depends on colour."""

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPaintEvent, QPen
from qtpy.QtWidgets import QWidget

from spinetrack.results.sheet.marks import STYLES, Kind

ARM, DOT = 4.0, 2.3
PLUS, CROSS = ((1, 0), (0, 1)), ((0.8, 0.8), (0.8, -0.8))
STROKES = {"gained": PLUS, "lost": CROSS, "brief": PLUS + CROSS}
GROUND, TEXT, FAINT, SELECTED = QColor("#1b1e24"), QColor("#d8dbe0"), QColor("#8c939c"), QColor("#ffe14d")
OUTSIDE_GREY = 38
AT_REST: tuple[Kind, ...] = ("stays", "gained", "lost", "brief", "unseen", "foreign")
DETAILS: tuple[Kind, ...] = ("absent", "weak")


def grey_image(values: np.ndarray) -> QImage:
    """From values between 0 and 1. NaN is outside the image."""
    grey = np.ascontiguousarray(np.nan_to_num(values * 255, nan=OUTSIDE_GREY), np.uint8)
    return QImage(grey.tobytes(), grey.shape[1], len(grey), grey.shape[1], QImage.Format.Format_Grayscale8).copy()


def draw_dot(painter: QPainter, at: QPointF, colour: QColor, radius: float = DOT) -> None:
    """Its dark rim shows on a white head."""
    painter.setPen(QPen(QColor(0, 0, 0, 130), 0.8))
    painter.setBrush(colour)
    painter.drawEllipse(at, radius, radius)
    painter.setBrush(Qt.BrushStyle.NoBrush)


def draw_symbol(painter: QPainter, kind: Kind, at: QPointF, ring: float = 5.0) -> None:
    """Where a spine is not present, a `ring` of that radius surrounds its place."""
    colour = QColor(STYLES[kind][0])
    painter.setBrush(Qt.BrushStyle.NoBrush)
    painter.setPen(QPen(colour, 2 if kind in STROKES else 1))
    if kind in STROKES:
        for x, y in STROKES[kind]:
            painter.drawLine(at - QPointF(x, y) * ARM, at + QPointF(x, y) * ARM)
    elif kind == "stays":
        draw_dot(painter, at, colour)
    elif kind == "foreign":
        painter.fillRect(QRectF(at.x() - DOT, at.y() - DOT, 2 * DOT, 2 * DOT), colour)
    elif kind == "weak":
        painter.drawLine(at - QPointF(DOT, 0), at + QPointF(DOT, 0))
    elif kind == "absent":
        painter.drawEllipse(at, ring, ring)
    else:
        painter.setPen(QPen(colour, 1, Qt.PenStyle.DotLine))
        painter.drawRect(QRectF(at.x() - ring, at.y() - ring, 2 * ring, 2 * ring))


class Legend(QWidget):
    """It names only the kinds that are on the page at rest, or with `details` all."""

    def __init__(self) -> None:
        super().__init__(minimumHeight=18)
        self.details = False

    def paintEvent(self, event: QPaintEvent) -> None:
        painter, x = QPainter(self), 10.0
        painter.fillRect(self.rect(), GROUND)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        font = painter.font()
        font.setPixelSize(11)
        painter.setFont(font)
        for kind in AT_REST + DETAILS * self.details:
            meaning = STYLES[kind][1]
            draw_symbol(painter, kind, QPointF(x, 9))
            painter.setPen(TEXT)
            painter.drawText(QPointF(x + 10, 13), meaning)
            x += painter.fontMetrics().horizontalAdvance(meaning) + 28
        rest = "? doubt    dotted line: a link that jumps"
        painter.drawText(QPointF(x - 6, 13), rest if self.details else "")
        painter.end()

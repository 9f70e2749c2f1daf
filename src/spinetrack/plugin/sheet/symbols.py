"""The marks of the sheet. Each kind has a shape of its own, so that none depends on colour."""

from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from spinetrack.results.sheet.marks import STYLES, Kind

SIZE = 4.0
PLUS, CROSS = ((1, 0), (0, 1)), ((0.8, 0.8), (0.8, -0.8))
STROKES = {"gained": PLUS, "lost": CROSS, "brief": PLUS + CROSS}
GROUND, TEXT, CHANGED = QColor("#1b1e24"), QColor("#d8dbe0"), QColor("#ffffff")


def draw_symbol(painter: QPainter, kind: Kind, at: QPointF, *, upward: bool = False, ring: float = 6.0) -> None:
    """Spines get a symbol beside them. Where there is none, a `ring` of that radius surrounds the place."""
    colour = QColor(STYLES[kind][0])
    painter.setBrush(Qt.BrushStyle.NoBrush)
    painter.setPen(QPen(colour, 2.2 if kind in STROKES else 1))
    if kind in STROKES:
        for x, y in STROKES[kind]:
            painter.drawLine(at - QPointF(x, y) * (SIZE + 1), at + QPointF(x, y) * (SIZE + 1))
    elif kind in ("stays", "foreign"):
        painter.setBrush(colour if kind == "stays" else Qt.BrushStyle.NoBrush)
        tip = -SIZE if upward else SIZE
        painter.drawPolygon(QPolygonF([at + QPointF(0, tip), at + QPointF(-3, -tip / 2), at + QPointF(3, -tip / 2)]))
    elif kind == "weak":
        painter.setBrush(colour)
        painter.drawEllipse(at, 1.3, 1.3)
    elif kind == "absent":
        painter.drawEllipse(at, ring, ring)
    else:
        painter.setPen(QPen(colour, 1, Qt.PenStyle.DotLine))
        painter.drawRect(QRectF(at.x() - ring, at.y() - ring, 2 * ring, 2 * ring))


class Legend(QWidget):
    def __init__(self) -> None:
        super().__init__(minimumHeight=20)

    def paintEvent(self, event: QPaintEvent) -> None:
        painter, x = QPainter(self), 10.0
        painter.fillRect(self.rect(), GROUND)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for kind, (_, meaning) in STYLES.items():
            draw_symbol(painter, kind, QPointF(x, 10))
            painter.setPen(TEXT)
            painter.drawText(QPointF(x + 10, 14), meaning)
            x += painter.fontMetrics().horizontalAdvance(meaning) + 28
        painter.drawText(QPointF(x - 6, 14), "? doubt   [ ] just changed")
        painter.end()

"""A small map of the field: the branches with their numbers, and their pages. A click goes there."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget
from scipy.spatial import KDTree

from spinetrack.model.layout import Layout
from spinetrack.plugin.sheet.pager import Pager
from spinetrack.plugin.sheet.symbols import FAINT, SELECTED, TEXT
from spinetrack.results.sheet.marks import STYLES
from spinetrack.state.pages import pages

BORDER, SEAM = 8, 2.0
"""In pixels: around the field, and at either end of a page, so that its neighbours stand apart."""
POINTS = 21
CHECKED, BLACK = QColor(STYLES["stays"][0]), QColor("black")


@dataclass(frozen=True)
class Outline:
    """On screen: the (POINTS, 2) y and x of each page, and by branch id those of its number."""

    lines: np.ndarray
    numbers: dict[int, tuple[float, float]]


@lru_cache(maxsize=1)
def _outline(layout: Layout, stretches: tuple[tuple[int, float, float], ...], height: int, width: int) -> Outline:
    """Drift may take branches out of the first field. A number stands where its branch is furthest from all others."""
    field = np.array([[0, 0], layout.shapes[0][1:] * layout.voxel_size[1:]])
    everything = np.vstack([field, *(axis.points[:, 1:] for axis in layout.axes.values())])
    low, high, room = everything.min(axis=0), everything.max(axis=0), np.array([height, width])
    scale = float(((room - 2 * BORDER) / (high - low)).min())
    lines = []
    for id, start, end in stretches:
        seam = min(SEAM / scale, (end - start) / 4)
        points = layout.axes[id].at(np.linspace(start + seam, end - seam, POINTS))[:, 1:]
        lines.append(room / 2 + scale * (points - (low + high) / 2))
    points, branch_ids = np.vstack(lines), np.repeat([id for id, *_ in stretches], POINTS)
    numbers = {}
    for id in np.unique(branch_ids).tolist():
        own, others = points[branch_ids == id], points[branch_ids != id]
        numbers[id] = tuple(own[KDTree(others).query(own)[0].argmax()].tolist())
    return Outline(np.array(lines), numbers)


class FieldMap(QWidget):
    def __init__(self, pager: Pager) -> None:
        super().__init__(minimumHeight=90, toolTip="Click a page to go there. Checked ones are green and thick.")
        self.pager, self.session = pager, pager.session

    @property
    def outline(self) -> Outline:
        stretches = tuple((page.branch_id, page.start, page.end) for page in self.pager.pages)
        return _outline(self.session.state.layout, stretches, self.height(), self.width())

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self.session.is_open and (listed := pages(self.session.state)):
            distances = np.linalg.norm(self.outline.lines - [event.pos().y(), event.pos().x()], axis=2)
            self.pager.go(listed[distances.min(axis=1).argmin()])

    def paintEvent(self, event: QPaintEvent) -> None:
        if not (self.session.is_open and (listed := pages(self.session.state))):
            return
        painter, outline, current = QPainter(self), self.outline, listed[self.pager.number]
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), BLACK)
        for page, line in zip(listed, outline.lines.tolist(), strict=True):
            polygon = QPolygonF([QPointF(x, y) for y, x in line])
            pens = [QPen(SELECTED, 7)] * (page is current) + [QPen(CHECKED, 4) if page.checked else QPen(FAINT, 2)]
            for pen in pens:
                pen.setCapStyle(Qt.PenCapStyle.FlatCap)
                painter.setPen(pen)
                painter.drawPolyline(polygon)
        painter.setPen(TEXT)
        for id, (y, x) in outline.numbers.items():
            width = painter.fontMetrics().horizontalAdvance(str(id)) + 2
            box = QRectF(x - width / 2, y - 7, width, 14)
            painter.fillRect(box, BLACK)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, str(id))
        painter.end()

"""A small map of the field: the branches with their numbers, and their pages. A click goes there."""

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget
from scipy.spatial import KDTree

from spinetrack.plugin.sheet.pager import Pager
from spinetrack.plugin.sheet.symbols import FAINT, SELECTED, TEXT
from spinetrack.results.sheet.marks import STYLES
from spinetrack.state.pages import Page, pages

BORDER, SEAM = 8, 2.0
"""In pixels: around the field, and at either end of a page, so that its neighbours stand apart."""
POINTS = 21
CHECKED = QColor(STYLES["stays"][0])


class FieldMap(QWidget):
    def __init__(self, pager: Pager) -> None:
        super().__init__(minimumHeight=90, toolTip="Click a page to go there. Checked ones are green and thick.")
        self.pager, self.session = pager, pager.session

    def _placement(self) -> tuple[np.ndarray, float]:
        """Where on screen the (y, x) origin lies, and the pixels per µm. Drift may take branches out of the field."""
        state = self.session.state
        field = np.array([[0, 0], state.series.shapes[0][1:] * state.voxel_size[1:]])
        points = np.vstack([field, *(axis.points[:, 1:] for axis in state.layout.axes.values())])
        low, high, room = points.min(axis=0), points.max(axis=0), np.array([self.height(), self.width()])
        scale = float(((room - 2 * BORDER) / (high - low)).min())
        return room / 2 - scale * (low + high) / 2, scale

    def line_of(self, page: Page) -> np.ndarray:
        """(N, 2) y and x on screen."""
        origin, scale = self._placement()
        seam = min(SEAM / scale, page.length / 4)
        along = np.linspace(page.start + seam, page.end - seam, POINTS)
        return origin + scale * self.session.state.layout.axes[page.branch_id].at(along)[:, 1:]

    def mousePressEvent(self, event: QMouseEvent) -> None:
        click = np.array([event.pos().y(), event.pos().x()])
        if self.session.is_open and (listed := pages(self.session.state)):
            self.pager.go(min(listed, key=lambda page: np.linalg.norm(self.line_of(page) - click, axis=1).min()))

    def paintEvent(self, event: QPaintEvent) -> None:
        if not (self.session.is_open and (listed := pages(self.session.state))):
            return
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), QColor("black"))
        current, lines = listed[self.pager.number], [self.line_of(page) for page in listed]
        for page, line in zip(listed, lines, strict=True):
            polygon = QPolygonF([QPointF(x, y) for y, x in line.tolist()])
            pens = [QPen(SELECTED, 7)] * (page is current) + [QPen(CHECKED, 4) if page.checked else QPen(FAINT, 2)]
            for pen in pens:
                pen.setCapStyle(Qt.PenCapStyle.FlatCap)
                painter.setPen(pen)
                painter.drawPolyline(polygon)
        self._number(painter, np.vstack(lines), np.repeat([page.branch_id for page in listed], POINTS))
        painter.end()

    def _number(self, painter: QPainter, points: np.ndarray, branch_ids: np.ndarray) -> None:
        """Each branch's number stands on it, where it is furthest from all others."""
        painter.setPen(TEXT)
        for id in np.unique(branch_ids).tolist():
            own, others = points[branch_ids == id], points[branch_ids != id]
            y, x = own[KDTree(others).query(own)[0].argmax()].tolist()
            text = str(id)
            width = painter.fontMetrics().horizontalAdvance(text) + 2
            box = QRectF(x - width / 2, y - 7, width, 14)
            painter.fillRect(box, QColor("black"))
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

"""A small map of the field: the branches with their numbers, and their pages. A click goes there."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget
from scipy.spatial import KDTree

from spinetrack.model.layout import Layout
from spinetrack.plugin.sheet.pager import Pager
from spinetrack.plugin.sheet.symbols import FAINT, SELECTED, TEXT, colour_of
from spinetrack.state.pages import pages

BORDER_PIXELS = 8
SEAM_PIXELS = 2.0
"""Left out at either end of a page, so that its neighbours stand apart."""
LARGEST_SEAM_SHARE = 0.25
"""Of a short page's length."""
POINTS_PER_PAGE = 21
CHECKED = colour_of("stays")
BLACK = QColor("black")


class Stretch(NamedTuple):
    """Where a page lies. Unlike the page, it stays the same when that is checked."""

    branch_id: int
    start: float
    end: float


@dataclass(frozen=True)
class Outline:
    """On screen: the (POINTS_PER_PAGE, 2) y and x of each page, and by branch id those of its number."""

    lines: np.ndarray
    numbers: dict[int, tuple[float, float]]


@lru_cache(maxsize=1)
def _outline(layout: Layout, stretches: tuple[Stretch, ...], height: int, width: int) -> Outline:
    low, high = _corners(layout)
    room = np.array([height, width])
    scale = float(((room - 2 * BORDER_PIXELS) / (high - low)).min())
    middle = (low + high) / 2
    lines = []
    for branch_id, start, end in stretches:
        seam = min(SEAM_PIXELS / scale, (end - start) * LARGEST_SEAM_SHARE)
        along = np.linspace(start + seam, end - seam, POINTS_PER_PAGE)
        points = layout.axes[branch_id].at(along)[:, 1:]
        lines.append(room / 2 + scale * (points - middle))
    branch_ids = np.repeat([stretch.branch_id for stretch in stretches], POINTS_PER_PAGE)
    return Outline(np.array(lines), _place_numbers(np.vstack(lines), branch_ids))


def _corners(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest (y, x) to show, in µm. Drift may take branches out of the first field."""
    field = np.array([[0, 0], layout.shapes[0][1:] * layout.voxel_size[1:]])
    everything = np.vstack([field, *(axis.points[:, 1:] for axis in layout.axes.values())])
    return everything.min(axis=0), everything.max(axis=0)


def _place_numbers(points: np.ndarray, branch_ids: np.ndarray) -> dict[int, tuple[float, float]]:
    """A number stands where its branch is furthest from all others."""
    numbers = {}
    for id in np.unique(branch_ids).tolist():
        own = points[branch_ids == id]
        distances, _ = KDTree(points[branch_ids != id]).query(own)
        numbers[id] = tuple(own[distances.argmax()].tolist())
    return numbers


class FieldMap(QWidget):
    def __init__(self, pager: Pager) -> None:
        super().__init__(minimumHeight=90, toolTip="Click a page to go there. Checked ones are green and thick.")
        self.pager = pager
        self.session = pager.session

    @property
    def outline(self) -> Outline:
        stretches = tuple(Stretch(page.branch_id, page.start, page.end) for page in self.pager.pages)
        return _outline(self.session.state.layout, stretches, self.height(), self.width())

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self.session.is_open and (listed := pages(self.session.state)):
            distances = np.linalg.norm(self.outline.lines - [event.pos().y(), event.pos().x()], axis=2)
            self.pager.go(listed[distances.min(axis=1).argmin()])

    def paintEvent(self, event: QPaintEvent) -> None:
        if not (self.session.is_open and (listed := pages(self.session.state))):
            return
        painter = QPainter(self)
        outline = self.outline
        current = listed[self.pager.number]
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), BLACK)
        for page, line in zip(listed, outline.lines.tolist(), strict=True):
            polygon = QPolygonF([QPointF(x, y) for y, x in line])
            if page is current:
                _draw_line(painter, polygon, QPen(SELECTED, 7))
            _draw_line(painter, polygon, QPen(CHECKED, 4) if page.checked else QPen(FAINT, 2))
        painter.setPen(TEXT)
        for id, (y, x) in outline.numbers.items():
            width = painter.fontMetrics().horizontalAdvance(str(id)) + 2
            box = QRectF(x - width / 2, y - 7, width, 14)
            painter.fillRect(box, BLACK)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, str(id))
        painter.end()


def _draw_line(painter: QPainter, line: QPolygonF, pen: QPen) -> None:
    pen.setCapStyle(Qt.PenCapStyle.FlatCap)
    painter.setPen(pen)
    painter.drawPolyline(line)

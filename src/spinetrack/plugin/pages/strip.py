"""The time strip: the selected spine at every time point, side by side."""

from dataclasses import dataclass

import numpy as np
from qtpy.QtCore import QPoint, QRect, Qt
from qtpy.QtGui import QColor, QImage, QMouseEvent, QPainter, QPaintEvent, QPen
from qtpy.QtWidgets import QFrame, QScrollArea, QWidget
from skimage.segmentation import find_boundaries

from spinetrack.imaging.filters import sample, smooth
from spinetrack.model.detection import Detection
from spinetrack.model.mask import box_around, corner
from spinetrack.plugin.layers.arrays import Pixels
from spinetrack.plugin.panel import Panel
from spinetrack.plugin.session import Session
from spinetrack.plugin.tools import Tools
from spinetrack.state.state import State

SIDE, CAPTION = 58, 15
FIELD_UM = 6.0
DEPTH_UM = 1.5


@dataclass(frozen=True)
class Tile:
    """`detection` is None where the spine is absent."""

    picture: np.ndarray
    place: np.ndarray
    detection: Detection | None


def tiles(state: State, selection: Detection, pixels: Pixels) -> list[Tile]:
    """Each tile is centred on the same registered place, so the dendrite stands still."""
    chain = state.chains.get(state.spine_of.get(selection.id, 0), {selection.t: selection})
    offsets = np.moveaxis(np.indices((1, SIDE, SIDE))[:, 0], 0, -1) - [0, (SIDE - 1) / 2, (SIDE - 1) / 2]
    out = []
    for t, place in enumerate(state.layout.everywhen(selection.head, selection.t)):
        detection, image = chain.get(t), pixels(t)
        place[0] = detection.head[0] if detection else place[0]
        box = box_around(place, [DEPTH_UM, FIELD_UM / 2, FIELD_UM / 2], state.voxel_size, image.shape)
        grid = (place + offsets * FIELD_UM / SIDE - corner(box) * state.voxel_size) * [0, 1, 1]
        grey = sample(
            smooth(image[box], [0, 0.07, 0.07], state.voxel_size).max(axis=0, keepdims=True), grid, state.voxel_size
        )
        low, high = np.percentile(grey, [10, 99])
        index = grid / state.voxel_size + corner(box) * [0, 1, 1]
        inside = ((index >= -0.5) & (index <= np.array(image.shape) - 0.5)).all(axis=2)
        rgb = np.dstack([((grey - low) / max(high - low, 1e-20)).clip(0, 1) ** 0.55 * 255 * inside] * 3).astype(
            np.uint8
        )
        if detection:
            covered = detection.mask.within((detection.mask.box[0], *box[1:])).astype("f4").max(axis=0, keepdims=True)
            rgb[find_boundaries(sample(covered, grid, state.voxel_size) > 0.4, mode="outer")] = 255, 220, 0
        out.append(Tile(rgb, place, detection))
    return out


class _Canvas(QWidget):
    def __init__(self, strip: "TimeStrip") -> None:
        super().__init__(
            toolTip="The selected spine at every time point. A dashed ring is its empty place. Click to go there."
        )
        self._strip = strip

    def paintEvent(self, event: QPaintEvent) -> None:
        painter, strip = QPainter(self), self._strip
        if not strip.tiles:
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, "Click a spine to see it through time.")
        for t, tile in enumerate(strip.tiles):
            frame = QRect(t * (SIDE + 2), 0, SIDE, SIDE)
            painter.drawImage(
                frame, QImage(tile.picture.tobytes(), SIDE, SIDE, 3 * SIDE, QImage.Format.Format_RGB888).copy()
            )
            painter.setPen(self.palette().text().color())
            painter.drawText(QRect(frame.left(), SIDE, SIDE, CAPTION), Qt.AlignmentFlag.AlignCenter, f"t = {t}")
            if tile.detection is None:
                painter.setPen(QPen(QColor("#f0883e"), 1, Qt.PenStyle.DashLine))
                painter.drawEllipse(frame.center() + QPoint(1, 1), 7, 7)
            if t == strip.session.layers.t:
                painter.setPen(QPen(QColor("#1a99ff"), 2))
                painter.drawRect(frame.adjusted(1, 1, -1, -1))
        painter.end()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._strip.session.attempt(lambda: self._strip.go(event.pos().x() // (SIDE + 2)))


class TimeStrip(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.tiles: list[Tile] = []
        self.canvas, self._area = (_Canvas(self), QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame))
        self._area.setWidget(self.canvas)
        self._area.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._area.setFixedHeight(SIDE + CAPTION + 12)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.addWidget(self._area)
        session.selection_changed.connect(self.refresh_soon)
        session.viewer.dims.events.point.connect(self._moved)

    def _moved(self) -> None:
        self.canvas.update()

    def go(self, t: int) -> None:
        if t < len(self.tiles):
            tile = self.tiles[t]
            self.session.layers.look_at(t, tile.detection.head if tile.detection else tile.place)
            if tile.detection and tile.detection.id in self.session.state.spine_of:
                Tools.of(self.session).pick(tile.detection)

    def refresh(self) -> None:
        """Images may have to be read, so tiles are made in the background."""
        session, state, selection = self.session, self.session.state, self.session.selection

        def done(made: list[Tile]) -> None:
            self.tiles = made
            self.canvas.setMinimumWidth(len(made) * (SIDE + 2))
            self._area.ensureVisible(int((session.layers.t + 0.5) * (SIDE + 2)), 0, SIDE, 0)
            self.canvas.update()

        pixels = session.layers.pixels
        self.background(lambda _: tiles(state, selection, pixels) if selection else [], done)

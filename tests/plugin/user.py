"""A real napari window, and a person's mouse and keys."""

import napari
import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QImage, QMouseEvent
from qtpy.QtWidgets import QApplication, QPushButton

import spinetrack
from spinetrack.plugin.session import Session
from spinetrack.plugin.sheet.window import open_sheet
from tests.helpers import head_at, picture

LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
NONE, CONTROL = Qt.KeyboardModifier.NoModifier, Qt.KeyboardModifier.ControlModifier
SHIFT = Qt.KeyboardModifier.ShiftModifier
PLUGIN = "napari-spinetrack"


class User:
    def __init__(self, qtbot, settle):
        self.viewer, self.qtbot = napari.Viewer(), qtbot
        self.viewer.window.resize(1366, 768)
        self.canvas, self.session = self.viewer.window._qt_viewer.canvas.native, Session.of(self.viewer)
        self.wait = lambda: settle(self.session)
        qtbot.waitExposed(self.canvas)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.session.close()
        self.viewer.close()

    def button(self, text, parent):
        return next(button for button in parent.findChildren(QPushButton) if button.text() == text)

    @property
    def widget(self):
        return self.viewer.window.add_plugin_dock_widget(PLUGIN, "Run all")[1]

    @property
    def project(self):
        return spinetrack.Project(self.session.history)

    def press(self, button):
        self.qtbot.mouseClick(button, LEFT)
        self.wait()

    def key(self, key, modifier=Qt.KeyboardModifier.NoModifier):
        self.qtbot.keyClick(self.canvas, key, modifier)
        self.wait()

    def drag(self, t, *positions):
        """Positions are (y, x) in µm. One alone is a click."""
        self.viewer.dims.set_point(0, t)
        self.wait()
        camera, middle = self.session.layers.camera, np.array([self.canvas.height(), self.canvas.width()]) / 2
        points = [QPointF(*((np.array(p) - camera.center[-2:]) * camera.zoom + middle)[::-1]) for p in positions]
        kinds = [QEvent.Type.MouseButtonPress, *[QEvent.Type.MouseMove] * (len(points) - 1)]
        for kind, point in [*zip(kinds, points, strict=True), (QEvent.Type.MouseButtonRelease, points[-1])]:
            held = Qt.MouseButton.NoButton if kind == QEvent.Type.MouseButtonRelease else LEFT
            QApplication.sendEvent(self.canvas, QMouseEvent(kind, point, point, LEFT, held, Qt.KeyboardModifier(0)))
            self.qtbot.wait(30)
        self.wait()


class Reader:
    """Points at a toy's places, as (t, place)."""

    def __init__(self, user):
        self.user, self.panel = user, open_sheet(user.session)
        self.view = self.panel.view
        user.qtbot.waitExposed(self.panel)
        user.wait()

    def point(self, t, place, towards_shaft=0):
        y, x = head_at(place)
        along, across, _ = self.view.sheet.strips[t].from_image(np.array([[0, y + towards_shaft, x]]))[0]
        return self.view.rows.point_of(t, along, across)

    def send(self, kind, point, button=LEFT, modifier=NONE):
        held = Qt.MouseButton.NoButton if kind == QEvent.Type.MouseButtonRelease else button
        QApplication.sendEvent(self.view.viewport(), QMouseEvent(kind, point, point, button, held, modifier))

    def drag(self, start, end, button=LEFT, modifier=NONE):
        self.send(QEvent.Type.MouseButtonPress, start, button, modifier)
        self.send(QEvent.Type.MouseMove, end, button, modifier)
        self.send(QEvent.Type.MouseButtonRelease, end, button, modifier)
        self.user.qtbot.waitUntil(lambda: not self.view._click.isActive())
        self.user.wait()
        return picture(self.user.project)

    def click(self, t, place, button=LEFT, modifier=NONE):
        return self.drag(self.point(t, place), self.point(t, place), button, modifier)

    def hover(self, t, place):
        self.send(QEvent.Type.MouseMove, self.point(t, place), Qt.MouseButton.NoButton)

    def pixels(self):
        """(Y, X, 3) of the rows and the close-up, as they are on screen."""
        image = self.view.viewport().grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
        bits = image.constBits()
        data = bits.asstring(image.sizeInBytes()) if hasattr(bits, "asstring") else bytes(bits)
        return np.frombuffer(data, np.uint8).reshape(image.height(), -1, 4)[..., :3].astype(int)

    def grey_at(self, t, place, towards_shaft=0):
        """Just beside a mark's dot."""
        point = self.point(t, place, towards_shaft)
        return self.pixels()[round(point.y()), round(point.x()) + 5].mean()

    def key(self, key, modifier=NONE, at=None):
        if at:
            self.hover(*at)
        self.user.qtbot.keyClick(self.view, key, modifier)
        self.user.wait()
        return picture(self.user.project)

    def events(self):
        return self.user.project.dynamics[["gained", "lost"]].sum().tolist()

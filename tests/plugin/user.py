"""A real napari window, and a person's mouse and keys."""

import napari
import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication, QPushButton

import spinetrack
from spinetrack.plugin.session import Session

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

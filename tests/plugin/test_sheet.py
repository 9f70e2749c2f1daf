"""The sheet in a real window, driven by mouse and key events."""

import numpy as np
import pytest
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent, QWheelEvent
from qtpy.QtWidgets import QApplication

from spinetrack.plugin import dialogs
from spinetrack.plugin.sheet.window import open_sheet
from tests.helpers import head_at, id_at, picture
from tests.plugin.user import CONTROL, LEFT, NONE, RIGHT, SHIFT

pytestmark = pytest.mark.window
START = ["a b . c", "a b . c", "a . d c", "a b d c"]


class Reader:
    """Points at a toy's places, as (t, place)."""

    def __init__(self, user):
        self.user, self.panel = user, open_sheet(user.session)
        self.view = self.panel.view
        user.qtbot.waitExposed(self.panel)
        user.wait()

    def point(self, t, place):
        along, across, _ = self.view.sheet.strips[t].from_image(np.array([[0, *head_at(place)]]))[0]
        return self.view.point_of(t, along, across)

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

    def key(self, key, modifier=NONE, at=None):
        if at:
            self.send(QEvent.Type.MouseMove, self.point(*at), Qt.MouseButton.NoButton)
        self.user.qtbot.keyClick(self.view, key, modifier)
        self.user.wait()
        return picture(self.user.project)

    def events(self):
        return self.user.project.dynamics[["gained", "lost"]].sum().tolist()


@pytest.fixture
def reader(proofreader):
    return Reader(proofreader)


def test_spines_are_added_and_removed_and_each_is_one_undo_step(reader):
    assert picture(reader.user.project) == START
    for gesture, rows in (
        ((2, 1), ["a b . c", "a b . c", "a b d c", "a b d c"]),
        ((1, 0, RIGHT), ["a b . c", ". b . c", "a . d c", "a b d c"]),
        ((1, 3, RIGHT, SHIFT), ["a b . .", "a b . .", "a . c .", "a b c ."]),
        ((2, 0, RIGHT, CONTROL), ["a b . c", "a b . c", ". . d c", ". b d c"]),
    ):
        assert reader.click(*gesture) == rows
        assert reader.key("Z", CONTROL) == START


def test_links_are_cut_and_dragged(reader):
    assert reader.key("U", at=(2, 3))[1:3] == ["a b . c", "a . d e"]
    assert reader.drag(reader.point(1, 3), reader.point(2, 2))[1:3] == ["a b . c", "a . c d"]


def test_a_drag_along_a_row_makes_it_unobservable_and_again_reverts(reader):
    assert reader.events() == [2, 1]
    ends = reader.point(2, 0.6), reader.point(2, 1.4)
    reader.drag(*ends)
    assert reader.events() == [1, 0]
    reader.drag(*ends)
    assert reader.events() == [2, 1]


def test_a_drag_along_the_ruler_chooses_the_stretch(reader):
    rows = reader.drag(*(QPointF(reader.point(0, place).x(), 5) for place in (0.5, 2.5)))
    assert rows == [". a . .", ". a . .", ". . b .", ". a b ."]
    assert reader.key("W") == START


def test_keys_go_to_events_tag_and_check(reader):
    session, project = reader.user.session, reader.user.project
    visited = [(reader.key("E"), session.selection.t)[1] for _ in range(3)]
    assert sorted(visited) == [1, 2, 3]
    reader.key("T", at=(0, 0))
    assert project.tracks.query("tag == 'stimulated'").spine_id.tolist() == [id_at(project, 0, 0)]
    reader.key(Qt.Key.Key_Space)
    assert project.spines.checked.all() and "3 of 3 events" in reader.panel.progress.text()


def test_what_cannot_act_says_why(reader):
    session = reader.user.session
    for act, reason in (
        (lambda: reader.click(0, 2, RIGHT), "no spine here"),
        (lambda: reader.key("U", at=(0, 0)), "begins here"),
        (lambda: reader.key(Qt.Key.Key_Right), "last page"),
        (lambda: reader.key("H") and reader.click(0, 2), "marks are hidden"),
    ):
        assert act() == START and session.failed and reason in session.message


def test_a_double_click_shows_the_place_on_the_canvas_and_adds_nothing(reader):
    point, viewer = reader.point(2, 1), reader.user.viewer
    for kind in ("MouseButtonPress", "MouseButtonRelease", "MouseButtonDblClick", "MouseButtonRelease"):
        reader.send(getattr(QEvent.Type, kind), point)
    reader.view.finish_click()
    assert picture(reader.user.project) == START and viewer.dims.point[0] == 2
    assert reader.user.session.layers.camera.center[-2:] == pytest.approx(head_at(1), abs=0.2)


def test_the_sheet_fits_a_small_screen_and_saves_a_picture(reader, tmp_path, monkeypatch):
    corner = reader.panel.mapToGlobal(QPoint(reader.panel.width(), reader.panel.height()))
    assert corner.x() <= 1366 and corner.y() <= 768 and reader.view.scale > 20
    monkeypatch.setattr(dialogs, "ask_where_to_save", lambda *_: tmp_path / "page.svg")
    reader.user.press(reader.user.button("Picture…", reader.panel))
    assert "µm" in (tmp_path / "page.svg").read_text("utf-8")


def test_the_wheel_steps_through_z(user, analysed, tmp_path):
    user.session.saving.open(analysed.save(tmp_path / "a"))
    user.wait()
    view, point = Reader(user).view, QPointF(300, 100)
    for _ in range(2):
        turn = QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton, NONE, Qt.ScrollPhase.NoScrollPhase, False
        QApplication.sendEvent(view.viewport(), QWheelEvent(point, point, *turn))
    assert view.depth == (1.0 if analysed.series.ndim == 3 else None)

"""The sheet in a real window, driven by mouse and key events."""

import numpy as np
import pytest
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QEnterEvent, QWheelEvent
from qtpy.QtWidgets import QApplication

import spinetrack
from spinetrack.plugin import dialogs
from spinetrack.plugin.commands import COMMANDS, SHEET_KEYS
from tests.helpers import VOXEL, head_at, id_at, picture, toy_images, toy_project
from tests.plugin.user import CONTROL, LEFT, NONE, PLUGIN, RIGHT, SHIFT, Reader

pytestmark = pytest.mark.window
START = ["a b . c", "a b . c", "a . d c", "a b d c"]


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
    assert reader.key("L") == START


def test_keys_go_to_events_tag_and_check(reader):
    session, project = reader.user.session, reader.user.project
    visited = [(reader.key("E"), session.selection.t)[1] for _ in range(3)]
    assert sorted(visited) == [1, 2, 3]
    assert session.message.startswith(f"Spine {session.spine_id} at t = {visited[-1]}: ")
    reader.key("T", at=(0, 0))
    assert project.tracks.query("tag == 'stimulated'").spine_id.tolist() == [id_at(project, 0, 0)]
    reader.key(Qt.Key.Key_Space)
    assert project.spines.checked.all() and "3 of 3 events" in reader.panel.controls.progress.text()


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
    assert corner.x() <= 1366 and corner.y() <= 768 and reader.view.rows.scale > 20
    monkeypatch.setattr(dialogs, "ask_where_to_save", lambda *_: tmp_path / "page.svg")
    reader.user.press(reader.user.button("Picture…", reader.panel))
    assert all(words in (tmp_path / "page.svg").read_text("utf-8") for words in ("µm", "shaft subtracted"))


def test_the_wheel_steps_through_z(user, analysed, tmp_path):
    user.session.saving.open(analysed.save(tmp_path / "a"))
    user.wait()
    view, point = Reader(user).view, QPointF(300, 100)
    size = view.size()
    for _ in range(2):
        turn = QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton, NONE, Qt.ScrollPhase.NoScrollPhase, False
        QApplication.sendEvent(view.viewport(), QWheelEvent(point, point, *turn))
    assert view.look.depth == (1.0 if analysed.series.ndim == 3 else None)
    user.wait()
    assert view.size() == size


def reader_of(user, project, tmp_path):
    user.viewer.open(project.save(tmp_path / "a"), plugin=PLUGIN)
    user.wait()
    return Reader(user)


@pytest.fixture
def missing(user, tmp_path):
    """The second spine is there for three time points, and marked at none."""
    images, labels = toy_images("o o o", "o o o", "o o o", "o . o")
    labels[labels == 2] = 0
    return reader_of(user, spinetrack.analyze(spinetrack.read(images, (0.12, 0.12), "TYX"), labels=labels), tmp_path)


def test_a_click_follows_the_light_and_says_so_and_with_shift_stays_in_its_row(missing):
    assert missing.click(1, 1) == ["a b c", "a b c", "a b c", "a . c"]
    assert missing.user.session.message.endswith("is new, at t = 0, t = 1 and t = 2.")
    missing.key("Z", CONTROL)
    assert missing.click(1, 1, LEFT, SHIFT) == ["a . b", "a c b", "a . b", "a . b"]


def test_propagate_works_on_the_sheet(missing):
    missing.click(0, 1, LEFT, SHIFT)
    assert missing.key("F", SHIFT, at=(0, 1)) == ["a b c", "a b c", "a b c", "a . c"]


def test_the_canvas_keys_mean_the_same_on_the_sheet(reader):
    project = reader.user.project
    reader.key("W", at=(2, 2))
    assert reader.click(2, 3)[1:] == ["a b . c", "a . c d", "a b c d"]
    reader.key("Z", CONTROL)
    reader.key("K", at=(1, 3))
    assert reader.click(2, 2)[1:3] == ["a b . c", "a . c d"]
    reader.key("Z", CONTROL)
    assert reader.key("R", SHIFT, at=(1, 3))[0] == "a b . ."
    reader.key("O", at=(2, 1))
    assert reader.events() == [1, 0]
    reader.key("V", at=(0, 0))
    assert project.spines.query("verified").spine_id.unique().tolist() == [id_at(project, 0, 0)]
    keys = [command.key for command in COMMANDS.values() if command.key] + list(SHEET_KEYS)
    assert len(set(keys)) == len(keys)


def test_a_click_inside_another_mask_takes_nothing_from_it_unless_a_is_pressed(reader):
    neck = reader.point(0, 0, towards_shaft=0.9)
    assert reader.drag(neck, neck) == START and "press A" in reader.user.session.message
    reader.key("A")
    reader.drag(neck, neck)
    assert len(reader.user.project.spines.query("t == 0")) == 4


def test_s_splits_a_mask_and_a_drag_within_it_only_moves_the_head(reader):
    project, neck = reader.user.project, reader.point(0, 0, towards_shaft=0.9)
    labels = project.labels(0)
    reader.drag(reader.point(0, 0), neck)
    assert project.spines.query("t == 0").y_um.max() == pytest.approx(head_at(0)[0] + 0.9, abs=0.05)
    np.testing.assert_array_equal(project.labels(0), labels)
    reader.key("Z", CONTROL)
    reader.key("S", at=(0, 0))
    reader.drag(neck, neck)
    assert len(project.spines.query("t == 0")) == 4


def test_a_merge_leaves_the_head_where_the_drag_ended(reader):
    reader.click(0, 2, LEFT, SHIFT)
    reader.drag(reader.point(0, 1), reader.point(0, 2))
    heads = reader.user.project.spines.query("t == 0").x_um.sort_values()
    assert heads.tolist() == pytest.approx([head_at(place)[1] for place in (0, 2, 3)], abs=0.2)


def test_a_spine_that_is_dragged_to_another_row_keeps_its_depth_though_a_brighter_head_lies_below(user, tmp_path):
    flat, flat_labels = toy_images("o o o", "o o o")
    z, y, x = np.indices((11, *flat.shape[1:])) * VOXEL[:, None, None, None]
    at_y, at_x = head_at(1)
    deeper = 450 * np.exp(-((z - 7) ** 2) - ((y - at_y) ** 2 + (x - at_x) ** 2) / 0.3)
    images = flat[:, None] * np.exp(-((z - 4) ** 2) / 1.5) + [0 * deeper, deeper]
    labels = flat_labels[:, None] * (z == 4)
    labels[1][labels[1] == 2] = 0
    series = spinetrack.read(np.random.default_rng(0).poisson(5 + images).astype(np.uint16), VOXEL, "TZYX")
    reader = reader_of(user, spinetrack.analyze(series, labels=labels), tmp_path)
    reader.send(QEvent.Type.MouseButtonPress, reader.point(0, 1))
    reader.send(QEvent.Type.MouseButtonRelease, reader.point(1, 1))
    user.wait()
    dragged = user.project.spines.query(f"abs(x_um - {at_x}) < 1")
    assert dragged.z_um.tolist() == pytest.approx([4, 4], abs=0.5)


def test_zooming_out_shows_the_full_height_of_the_rows(reader):
    fitted = reader.view.rows
    reader.key("-")
    assert reader.view.rows.edges == (-4, 4) != fitted.edges and not any(reader.view.rows.overflow)
    reader.key("+")
    assert reader.view.rows == fitted


def test_zooming_in_keeps_the_place_under_the_pointer(reader):
    while not all(reader.view.rows.overflow):
        reader.key("+")
    before, scale = reader.point(1, 2), reader.view.rows.scale
    reader.key("+", at=(1, 2))
    assert reader.view.rows.scale > scale and (reader.point(1, 2) - before).manhattanLength() < 2


def test_a_right_click_on_a_dotted_square_says_that_the_spine_is_absent(reader):
    reader.key("O", at=(2, 1))
    assert reader.events() == [1, 0]
    assert reader.click(2, 1, RIGHT) == START and reader.events() == [2, 1]
    reader.click(2, 1, RIGHT)
    assert "absent already" in reader.user.session.message


def test_a_checked_page_takes_no_stray_click_and_can_be_unchecked(reader):
    project, button = reader.user.project, reader.panel.controls.check
    assert "✓" not in button.text()
    reader.user.press(button)
    assert "✓" in button.text() and project.spines.checked.all()
    assert reader.click(2, 1) == START and "is checked" in reader.user.session.message
    reader.key("A")
    assert reader.click(2, 1)[2] == "a b d c"
    reader.key(Qt.Key.Key_Space, SHIFT)
    assert "✓" not in button.text() and not project.spines.checked.any()


def test_space_checks_only_what_has_been_in_view_with_its_marks(user, tmp_path):
    reader = reader_of(user, toy_project(*["o o"] * 12), tmp_path)
    reader.key("H")
    reader.key(Qt.Key.Key_Space)
    assert "marks are hidden" in user.session.message
    reader.key("H")
    shown = set()
    for _ in range(12):
        assert not user.project.pages.checked.eq("chosen").any()
        shown |= {t for t in range(12) if reader.view.rows.share_in_view(t) > 0.9}
        reader.key(Qt.Key.Key_Space)
        if user.project.spines.checked.all():
            break
    assert user.project.spines.checked.all() and shown == set(range(12))


def test_the_close_up_follows_the_pointer_also_where_the_spine_is_absent(reader):
    def centres():
        rows, pixels = reader.view.rows, reader.pixels()
        side = rows.pitch - 2
        return [pixels[round(rows.top(t) + side / 2), round(rows.right + 10 + side / 2)].mean() > 128 for t in range(4)]

    assert centres() == [False] * 4
    reader.hover(2, 1)
    assert centres() == [True, True, False, True]
    reader.hover(3, 2)
    assert centres() == [False, False, True, True]


def test_x_takes_the_shaft_away_and_the_sliders_set_the_levels(reader):
    controls, shaft = reader.panel.controls, (0, 2, 14 * 0.12)
    assert reader.grey_at(*shaft) < 80 < 200 < reader.grey_at(0, 0)
    reader.key("X")
    assert reader.grey_at(*shaft) > 200 and not controls.shaftless.isChecked()
    controls.sliders["white"].setValue(400)
    assert reader.grey_at(*shaft) < 128
    controls.sliders["black"].setValue(100)
    assert reader.grey_at(*shaft) < 40
    reader.user.press(reader.user.button("Auto levels", controls))
    assert reader.grey_at(*shaft) > 200 and controls.sliders["white"].value() == 100


def test_an_absence_is_ringed_only_on_pointing_or_by_the_switch(reader):
    def ringed():
        centre, radius = reader.point(2, 1), round(0.7 * reader.view.rows.scale)
        y, x = round(centre.y()), round(centre.x())
        return reader.pixels()[y - radius : y + radius, x - radius : x + radius].max() > 120

    assert not ringed()
    reader.key("I")
    assert ringed()
    reader.key("I", at=(0, 1))
    assert ringed()
    reader.hover(0, 3)
    assert not ringed()


def test_the_arrows_go_from_spine_to_spine_and_the_keys_follow_them(reader):
    reader.hover(0, 1)
    for key in (Qt.Key.Key_Down, Qt.Key.Key_Down, Qt.Key.Key_Up):
        reader.key(key)
    assert reader.key("R", SHIFT)[0] == "a b . ."  # the branch begins on the right


def test_a_click_on_the_map_goes_to_that_page(user, tmp_path):
    reader = reader_of(user, toy_project(*[" ".join("o" * 14)] * 2), tmp_path)
    field, pager = reader.panel.controls.map, reader.panel.pager

    def green_shares():
        image = field.grab().toImage()
        colours = [[image.pixelColor(round(x), round(y)) for y, x in line] for line in field.outline.lines]
        return [np.mean([c.green() > c.red() + 30 for c in line]) > 0.5 for line in colours]

    user.qtbot.mouseClick(field, LEFT, pos=QPoint(20, field.height() // 2))
    user.wait()
    assert pager.number == 1 and green_shares() == [False, False]
    reader.key(Qt.Key.Key_Space)
    assert pager.number == 0 and green_shares() == [False, True]


def test_the_sheet_is_docked_takes_the_window_and_one_key_gives_it_back(proofreader):
    user, window = proofreader, proofreader.viewer.window._qt_window
    size, panel = user.canvas.size(), user.widget
    user.key("Q")
    reader = Reader(user)
    assert reader.panel.window() is window and reader.panel.width() > 0.95 * window.width()
    assert not (user.canvas.isVisible() or panel.isVisible()) and window.menuBar().isVisible()
    reader.click(0, 0, RIGHT, SHIFT)
    reader.key("Q", at=(2, 3))
    assert len(user.viewer.layers["tracks"].data) == len(user.project.spines) == 9
    assert panel.isVisible() and user.canvas.size() == size and not reader.panel.isVisible()
    assert (user.session.layers.t, user.session.spine_id) == (2, id_at(user.project, 2, 3))
    ring = user.viewer.layers["selection"]
    assert ring.data_to_world(ring.data[0]) == pytest.approx((2, *head_at(3)), abs=0.2)
    user.key("Q")
    assert reader.panel.isVisible() and not user.canvas.isVisible()
    user.viewer.window.remove_dock_widget(reader.panel)
    user.wait()
    assert user.canvas.isVisible() and panel.isVisible() and Reader(user).panel.isVisible()


def test_the_sheet_has_the_full_height_of_a_wide_window(proofreader):
    window = proofreader.viewer.window._qt_window
    window.resize(1920, 1000)
    proofreader.wait()
    assert Reader(proofreader).panel.height() > 0.9 * window.height()


@pytest.mark.parametrize("way_back", ["key", "menu", "docking"])
def test_the_window_keeps_its_size_when_the_sheet_comes_back(reader, way_back):
    user, window, dock = reader.user, reader.panel.window(), reader.panel.parentWidget()
    size = window.size()
    if way_back == "docking":
        dock.setFloating(True)
        user.wait()
        assert reader.panel.isVisible()
        dock.setFloating(False)
    else:
        reader.key("Q")
        if way_back == "key":
            user.key("Q")
        else:
            dock.toggleViewAction().trigger()
    user.wait()
    assert reader.panel.isVisible() and not user.canvas.isVisible()
    assert window.size() == size
    assert reader.panel.height() > 0.9 * window.height()


def test_keys_go_to_what_is_under_the_pointer_unless_a_text_is_being_typed(reader):
    user, window = reader.user, reader.panel.window()
    user.widget.parentWidget().show()
    proofread = user.widget.panel.proofread
    proofread.tabs.setCurrentWidget(proofread.edit)
    user.wait()
    window.activateWindow()
    proofread.edit.note.setFocus()
    reader.hover(0, 0)
    assert window.focusWidget() is reader.view
    reader.click(0, 0)
    proofread.edit.note.setFocus()
    user.qtbot.keyClicks(proofread.edit.note, "thi")
    reader.hover(0, 1)
    assert window.focusWidget() is proofread.edit.note
    proofread.edit.note.setModified(False)
    reader.key("Q")
    proofread.edit.note.setFocus()
    QApplication.sendEvent(user.canvas, QEnterEvent(*[QPointF(5, 5)] * 3))
    assert window.focusWidget() is user.canvas

"""A real napari window, driven by mouse and key events."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QScrollArea

from spinetrack.plugin import dialogs, saving
from tests.helpers import head_at, id_at, picture
from tests.plugin.user import CONTROL, PLUGIN

pytestmark = pytest.mark.window


@pytest.mark.parametrize("sample", ["sample_2d", "sample_3d"])
def test_a_sample_is_analysed_and_drawn(user, sample):
    user.viewer.open_sample(PLUGIN, sample)
    user.press(user.widget.panel.open.run)
    assert len(user.project.tracks) > 25
    for name in ("dendrites", "tracks"):
        user.viewer.layers[name].visible = False
    colours = user.viewer.screenshot(canvas_only=True, flash=False)[..., :3].astype(int)
    assert (np.ptp(colours, axis=2) > 40).sum() > 300


def test_paint_link_rerun_undo_save_and_reopen(proofreader, tmp_path, monkeypatch):
    user, start = proofreader, picture(proofreader.project)
    panel, layer = user.widget.panel.proofread, user.viewer.layers["spines"]
    panel.auto.setChecked(False)
    user.drag(1, head_at(1))
    assert layer.selected_label == id_at(user.project, 1, 1)

    layer.mode = "paint"
    user.drag(2, *np.array(head_at(1)) + [[-0.2, 0], [0, 0], [0.2, 0]])
    painted = picture(user.project)
    assert painted[2] == "a b d c"

    layer.mode = "pan_zoom"
    user.drag(1, head_at(3))
    user.key("K")
    user.drag(2, head_at(2))
    view = user.session.layers.camera.center, user.viewer.dims.point
    user.press(panel.buttons["associate"])
    linked = picture(user.project)
    assert linked[1:3] == ["a b . c", "a b c d"]
    assert user.viewer.layers["spines"] is layer
    assert (user.session.layers.camera.center, user.viewer.dims.point) == view

    for expected in (linked, painted, start):
        user.key("Z", CONTROL)
        assert picture(user.project) == expected
    for _ in range(3):
        user.key("Z", CONTROL | Qt.KeyboardModifier.ShiftModifier)
    user.viewer.layers.save(str(tmp_path / "saved.spinetrack"), selected=True, plugin=PLUGIN)
    user.key("R")
    assert picture(user.project) != linked
    monkeypatch.setattr(dialogs, "choose", lambda *_: saving.DISCARD)
    user.viewer.open(tmp_path / "saved.spinetrack", plugin=PLUGIN)
    user.wait()
    assert picture(user.project) == linked
    np.testing.assert_array_equal(user.viewer.layers["spines"].data[2], user.project.labels(2))


def test_a_spine_is_tagged_on_the_canvas(proofreader):
    proofreader.drag(0, head_at(3))
    proofreader.key("T")
    assert proofreader.project.tracks.query("tag == 'stimulated'").spine_id.tolist() == [
        id_at(proofreader.project, 0, 3)
    ]


def test_the_eraser_fill_and_polygon_enter_the_history(proofreader):
    user, layer = proofreader, proofreader.viewer.layers["spines"]
    before = user.project.labels(0)
    layer.mode = "erase"
    user.drag(0, head_at(0))
    layer.mode, layer.selected_label = "fill", 50
    user.drag(0, head_at(1))
    layer.paint_polygon([[0, 20, 66], [0, 20, 74], [0, 30, 74], [0, 30, 66]], 60)
    user.wait()
    assert [id_at(user.project, 0, place) > 0 for place in range(3)] == [False, True, True]
    assert id_at(user.project, 0, 1) == 50 != id_at(user.project, 1, 1)
    for _ in range(3):
        user.key("Z", CONTROL)
    np.testing.assert_array_equal(layer.data[0], before)


def test_the_labels_widen_before_ids_outgrow_16_bits(proofreader):
    user, layer = proofreader, proofreader.viewer.layers["spines"]
    layer.mode = "fill"
    for place, spine_id in enumerate((65_000, 1_000_000)):
        layer.selected_label = spine_id
        user.drag(0, head_at(place))
        assert id_at(user.project, 0, place) == spine_id
        np.testing.assert_array_equal(layer.data[0], user.project.labels(0))


def test_deleting_layers_and_closing_the_widget_lose_nothing(proofreader):
    user = proofreader
    user.drag(0, head_at(0))
    user.key("R")
    edited = picture(user.project)
    user.viewer.layers.clear()
    user.viewer.window.remove_dock_widget("all")
    user.wait()
    user.press(user.widget.panel.proofread.buttons["associate"])
    assert picture(user.project) == edited
    np.testing.assert_array_equal(user.viewer.layers["spines"].data[0], user.project.labels(0))


def test_each_widget_opens_and_no_page_is_clipped_on_a_small_screen(proofreader):
    user, panel = proofreader, proofreader.widget.panel
    for k in range(panel.tabs.count()):
        panel.tabs.setCurrentIndex(k)
        user.wait()
        assert not any(area.horizontalScrollBar().isVisible() for area in user.widget.findChildren(QScrollArea))
    assert user.widget.mapToGlobal(QPoint(0, user.widget.height())).y() <= 768
    for name in ("Open", "Detect", "Segment", "Register", "Track", "Proofread", "Results", "Export"):
        assert user.viewer.window.add_plugin_dock_widget(PLUGIN, name)[1].session is user.session
        user.wait()


def test_a_second_sample_becomes_the_input(proofreader):
    page = proofreader.widget.panel.open
    proofreader.viewer.open_sample(PLUGIN, "sample_stimulated")
    proofreader.press(page.run)
    assert proofreader.project.series.name == "simulated stimulation"

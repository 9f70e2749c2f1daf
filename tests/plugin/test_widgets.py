"""The widgets on a viewer without a canvas."""

import threading

import dask.array
import numpy as np
import pandas as pd
import pytest
from napari.components import ViewerModel
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QAbstractButton, QAbstractSpinBox, QFileDialog, QPushButton

import spinetrack
from spinetrack.plugin import autosave, dialogs, files
from spinetrack.plugin.layers.arrays import LabelArray, View
from spinetrack.plugin.main import MainWidget
from spinetrack.plugin.pages.settings import DetectPanel, RegisterPanel, SegmentPanel, TrackPanel
from spinetrack.plugin.tools import Tools
from spinetrack.state.state import State
from tests.helpers import HEAD_ROW, column_of, head_at, id_at, picture, state_of, toy_images, write_imagej


def project_of(widget):
    return spinetrack.Project(widget.session.history)


def click(widget, t, place):
    widget.session.viewer.dims.set_point(0, t)
    widget.session.attempt(lambda: Tools.of(widget.session).click(t, np.array([0, *head_at(place)])))


def test_run_all_on_files_gives_what_the_api_gives(widget, folder, analysed, settle):
    widget.panel.open.set_files([folder])
    assert "0.12 × 0.12 µm" in widget.panel.open.summary.text()
    widget.panel.open.run.click()
    settle(widget.session)
    layers = widget.session.viewer.layers
    np.testing.assert_array_equal(layers["spines"].data, [analysed.labels(t) for t in range(4)])
    assert len(layers["tracks"].data) == len(analysed.spines)
    assert {tuple(layer.scale) for layer in layers} == {(1, *analysed.series.voxel_size[-analysed.series.ndim :])}


def test_a_warning_comes_first_and_leaves_the_voxel_size_of_the_file_in_view(widget, tmp_path):
    images, _ = toy_images("o o . o", "o o . o")
    for t, image in enumerate(images):
        write_imagej(tmp_path / "series" / f"day{t}.tif", image.astype(np.uint16), "YX")
    write_imagej(tmp_path / "series" / "preview.tif", images[0].astype(np.uint16), "YX")
    page = widget.panel.open
    page.set_files([tmp_path / "series"])
    first, *rest = page.summary.text().splitlines()
    assert "preview.tif" in first
    assert any("0.12 × 0.12 µm" in line for line in rest)
    assert "(from the file)" in page.voxel_size.placeholderText()


def test_later_time_points_can_be_added_once_a_project_is_open(widget, settle, tmp_path, monkeypatch):
    images, _ = toy_images("o o . o", "o o . o", "o o . o")
    paths = [write_imagej(tmp_path / f"day{t}.tif", image.astype(np.uint16), "YX") for t, image in enumerate(images)]
    page = widget.panel.open
    page.set_files(paths[:2])
    assert page.append.isHidden()
    page.run.click()
    settle(widget.session)
    assert not page.append.isHidden()
    monkeypatch.setattr(dialogs, "ask_images", lambda *_: paths[2:])
    page.append.click()
    settle(widget.session)
    assert project_of(widget).spines.groupby("t").size().tolist() == [3, 3, 3]


def test_stages_run_one_by_one_into_the_same_layers(widget, folder, analysed, settle):
    widget.panel.open.set_files([folder])
    seen = []
    for stage in (DetectPanel, RegisterPanel, TrackPanel):
        widget.findChild(stage).run.click()
        settle(widget.session)
        seen.append(widget.session.viewer.layers["spines"])
    assert seen[0] is seen[-1]
    assert len(project_of(widget).spines) == pytest.approx(len(analysed.spines), abs=1)
    assert len(project_of(widget).tracks) == pytest.approx(len(analysed.tracks), abs=1)


@pytest.mark.parametrize("kind", ["numpy", "dask", "multiscale"])
def test_any_image_layer_keeps_its_place(widget, kind, settle):
    images = toy_images("o o . o", "o o . o")[0]
    data = {"numpy": images, "dask": dask.array.from_array(images), "multiscale": [images, images[:, ::2, ::2]]}[kind]
    placement = {"scale": (1, 120, 120), "translate": (0, 3000, 5000), "units": ("pixel", "nm", "nm")}
    image = widget.session.viewer.add_image(data, axis_labels=tuple("tyx"), **placement)
    widget.panel.open.run.click()
    settle(widget.session)
    assert picture(project_of(widget)) == ["a b . c"] * 2
    assert project_of(widget).series.voxel_size == (1, 0.12, 0.12)
    for layer in (image, widget.session.viewer.layers["spines"]):
        assert layer.data_to_world((1, 10, 10)) == pytest.approx((1, 4.2, 6.2))


def test_what_is_missing_is_asked_for(widget, settle):
    widget.session.viewer.add_image(toy_images("o . o", "o . o")[0])
    form = widget.panel.open
    for field, text, request in ((form.axes, "TYX", "the axes"), (form.voxel_size, "0.12, 0.12", "the voxel size")):
        form.run.click()
        assert widget.session.failed and request in widget.session.message
        field.setText(text)
    form.run.click()
    settle(widget.session)
    assert picture(project_of(widget)) == ["a . b"] * 2


def test_before_a_run_each_button_says_what_comes_first(widget, monkeypatch):
    for name in ("getOpenFileName", "getOpenFileNames", "getSaveFileName"):
        monkeypatch.setattr(QFileDialog, name, lambda *_: ("", ""))
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: "")
    harmless = {
        "Files…",
        "Folder…",
        "Project…",
        "Cancel",
        "Clear",
        "Recover",
        "Discard",
        "More settings",
        "Select file",
        "Results of batch…",
    }
    for button in widget.findChildren(QPushButton):
        if button.text().strip() not in harmless:
            widget.session.say("")
            button.click()
            assert widget.session.failed and ("first" in widget.session.message or "Run all" in widget.session.message)


def test_every_control_has_a_tooltip(widget):
    controls = [*widget.findChildren(QAbstractSpinBox), *widget.findChildren(QAbstractButton)]
    bare = {c.text().strip() for c in controls if not c.toolTip()}
    assert len(controls) > 80
    assert bare <= {"", "More settings", "Select file"}


def test_a_run_can_be_cancelled_and_holds_off_edits(opened, settle):
    session, before, go = opened.session, opened.session.state, threading.Event()
    session.tasks.start("Waiting", lambda progress: (go.wait(), progress("", 0, 1)), pytest.fail)
    session.layers.labels.paint((0, HEAD_ROW, column_of(2)), 1)
    session.attempt(session.undo)
    assert "in progress" in session.message
    session.tasks.cancel()
    go.set()
    settle(session)
    assert session.state is before
    assert session.layers.labels.data[0, HEAD_ROW, column_of(2)] == 0


def test_a_contradiction_offers_to_replace_the_earlier_edit(opened, monkeypatch):
    buttons, asked = opened.panel.proofread.edit.buttons, []
    for tool, answer in (("link", None), ("unlink", False), ("unlink", True)):
        monkeypatch.setattr(dialogs, "confirm", lambda text, action, answer=answer: asked.append(text) or answer)
        click(opened, 2, 0)
        buttons[tool].click()
        click(opened, 1, 0)
        assert (id_at(project_of(opened), 1, 0) != id_at(project_of(opened), 2, 0)) == bool(answer)
    assert len(asked) == 2 and "is linked to" in asked[0]


def test_table_chart_and_canvas_share_one_selection(opened, qtbot, settle):
    session, panel, id = opened.session, opened.panel.proofread, id_at(project_of(opened), 0, 1)
    panel.tabs.setCurrentWidget(panel.table)
    click(opened, 0, 1)
    settle(session)
    assert panel.table.model.rows[panel.table.view.currentIndex().row()][0] == id
    results = opened.panel.results
    opened.panel.show_page(results)
    settle(session)
    assert "2 gains and 1 loss:" in results.summary.text()
    row = results.plots.chart.query(f"spine_id != {id}").iloc[-1]
    x, y = results.canvas.figure.axes[0].transData.transform((row.time, row.place))
    qtbot.mouseClick(
        results.canvas, Qt.MouseButton.LeftButton, pos=QPoint(round(x), results.canvas.height() - round(y))
    )
    assert (session.layers.t, session.spine_id) == (row.t, row.spine_id)


def test_propagating_and_following_from_the_widget(widget, settle, tmp_path):
    images, labels = toy_images("o o . o", "o o . o", "o o . o")
    labels[1:][labels[1:] == 2] = 0
    project = spinetrack.analyze(spinetrack.read(images, (0.12, 0.12), "TYX"), labels=labels)
    session, panel = widget.session, widget.panel.proofread
    session.saving.open(project.save(tmp_path / "a"))
    settle(session)
    click(widget, 0, 1)
    panel.edit.buttons["forwards"].click()
    settle(session)
    assert picture(project_of(widget)) == ["a b . c"] * 3

    panel.branch.buttons["trace"].click()
    for x in (0.5, 13.5):
        panel.tools.click(0, np.array([0, 4.8, x]))
    settle(session)
    panel.branch.follow.click()
    settle(session)
    assert project_of(widget).spines.branch_id.tolist() == [panel.tools.branch_id] * 9 == [2] * 9


def test_a_preview_shows_the_steps_and_changes_nothing(opened, settle):
    session, panel, before = opened.session, opened.findChild(SegmentPanel), opened.session.state
    session.viewer.dims.set_point(0, 3)
    for box in panel.shown.values():
        box.setChecked(True)
    panel.preview.click()
    settle(session)
    previews = {layer.name[9:]: layer for layer in session.viewer.layers if layer.name.startswith("preview")}
    assert set(previews) == {"foreground", "flow", "feature points", "spines"}
    assert previews["spines"].data.max() == 4
    assert session.state is before


def test_views_and_painting_on_a_projection(widget, analysed, tmp_path, settle):
    session = widget.session
    session.saving.open(analysed.save(tmp_path / "a"))
    settle(session)
    row = analysed.spines.query("t == 2").nlargest(1, "intensity_c0").iloc[0]
    session.set_view(View(aligned=True, projected=True))
    plane = np.squeeze(session.layers.labels.data[2])
    assert plane[round(row.ref_y_um / 0.12), round(row.ref_x_um / 0.12)] == row.spine_id
    session.set_view(View(projected=True))
    y, x = round(row.y_um / 0.12), round(row.x_um / 0.12) + 5
    session.layers.labels.paint((2, 0, y, x) if analysed.series.ndim == 3 else (2, y, x), row.spine_id)
    settle(session)
    painted = np.flatnonzero(np.atleast_1d(project_of(widget).labels(2)[..., y, x]) == row.spine_id)
    assert painted.mean() == pytest.approx(row.z_um, abs=1)


@pytest.mark.parametrize(
    "key", [1, (1, 26), (..., 22), (slice(1, 3), slice(None, None, -2)), ([0, 3], [26, 26], [22, 46])]
)
def test_the_label_array_indexes_like_numpy(toy, key):
    dense = np.stack([toy.labels(t) for t in range(4)])
    np.testing.assert_array_equal(LabelArray(lambda: state_of(toy), View())[key], dense[key])


def test_a_brush_stroke_draws_no_more_than_a_slice_of_labels(widget, analysed, tmp_path, settle, monkeypatch):
    session, depths, labels = widget.session, [], State.labels
    session.saving.open(analysed.save(tmp_path / "a"))
    settle(session)
    layer = session.layers.labels
    np.testing.assert_array_equal(layer.data[2], analysed.labels(2))

    def watched(state, t, box, dtype):
        depths.append(box[0].stop - box[0].start)
        return labels(state, t, box, dtype)

    monkeypatch.setattr(State, "labels", watched)
    layer.paint(np.full(layer.ndim, 2), 1)
    settle(session)
    assert set(depths) == {1}


def test_an_autosave_is_offered_after_a_crash(opened, qtbot, settle):
    click(opened, 0, 0)
    opened.panel.proofread.edit.buttons["remove_all"].click()
    opened.session.saving.autosave()
    settle(opened.session)
    again = MainWidget(ViewerModel())
    qtbot.addWidget(again)
    assert not again.panel.open.recovery.isHidden()
    again.panel.open.recovery.findChild(QPushButton).click()
    settle(again.session)
    assert picture(project_of(again))[0] == ". a . b"
    opened.session.saving.save()
    assert autosave.copies() == []


def test_the_export_widget_and_the_save_menu_write_what_the_api_does(opened, toy, tmp_path, settle):
    toy.export(tmp_path / "api")
    opened.panel.export.export(tmp_path / "widget")
    settle(opened.session)
    files.write(str(tmp_path / "menu.csv"), [opened.session.layers.labels.as_layer_data_tuple()])
    for path in ("widget/spines.csv", "menu.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / path), pd.read_csv(tmp_path / "api/spines.csv"))

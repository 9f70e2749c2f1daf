"""Quitting, crashing and reopening, and what else a real window must not lose or give away."""

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtGui import QCloseEvent
from qtpy.QtWidgets import QApplication

import spinetrack
from spinetrack.plugin import autosave, dialogs, saving
from spinetrack.plugin.main import MainWidget
from spinetrack.plugin.sheet.window import open_sheet
from tests.helpers import head_at, picture
from tests.plugin.user import CONTROL, User

pytestmark = pytest.mark.window


def edit(user):
    user.drag(0, head_at(0))
    user.key("R")
    return picture(user.project)


def test_quitting_asks_and_control_s_saves(proofreader, monkeypatch, tmp_path):
    edited, asked = edit(proofreader), []
    monkeypatch.setattr(dialogs, "choose", lambda text, *_: asked.append(text))
    QApplication.sendEvent(proofreader.viewer.window._qt_window, event := QCloseEvent())
    assert "not saved" in asked[0] and not event.isAccepted()
    proofreader.key("S", CONTROL)
    assert picture(spinetrack.load(tmp_path / "toy.spinetrack")) == edited and autosave.copies() == []


def test_after_a_crash_the_newer_copy_stays_until_the_user_has_chosen(
    proofreader, qtbot, settle, monkeypatch, tmp_path
):
    saved, edited = picture(proofreader.project), edit(proofreader)
    proofreader.session.saving.autosave()
    proofreader.wait()
    with User(qtbot, settle) as later:
        for answer, expected in ((saving.LATER, saved), (saving.RECOVER, edited)):
            monkeypatch.setattr(dialogs, "choose", lambda *_, answer=answer: answer)
            later.session.saving.open(tmp_path / "toy.spinetrack")
            later.wait()
            assert picture(later.project) == expected


def test_opening_a_project_and_then_the_menu_gives_one_dock(proofreader):
    assert proofreader.viewer.window._qt_window.findChildren(MainWidget) == [proofreader.widget]


def test_times_are_corrected_on_the_open_page_and_corrections_stay(proofreader):
    edited, page = edit(proofreader), proofreader.widget.panel.open
    page.times.setText("0, 2, 4, 8")
    page.time_unit.setText("d")
    proofreader.press(page.run)
    assert (proofreader.project.series.times, picture(proofreader.project)) == ((0, 2, 4, 8), edited)


def test_times_are_typed_as_a_start_and_an_interval(proofreader, qtbot):
    page = proofreader.widget.panel.open
    proofreader.widget.panel.show_page(page)
    page.times.setText("0, 2, 4, 8")
    qtbot.keyClicks(page.time_start, "-5")
    qtbot.keyClicks(page.time_interval, "2,5")
    qtbot.keyClick(page.time_interval, Qt.Key.Key_Return)
    proofreader.wait()
    assert proofreader.project.series.times == (-5, -2.5, 0, 2.5)
    assert page.times.text() == "-5, -2.5, 0, 2.5"


def test_a_foreign_labels_layer_saves_as_ome_tiff(user, tmp_path):
    labels = np.arange(64, dtype="u1").reshape(8, 8)
    user.viewer.add_labels(labels)
    user.viewer.layers.save(str(tmp_path / "own.ome.tif"), selected=True)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "own.ome.tif"), labels)


def test_disagreements_are_walked_on_the_sheet(proofreader, toy, tmp_path, monkeypatch):
    toy.remove((3, 1))
    monkeypatch.setattr(dialogs, "ask_file", lambda *_: toy.save(tmp_path / "other"))
    proofreader.press(proofreader.widget.panel.proofread.compare)
    sheet = open_sheet(proofreader.session)
    shown = [sheet.pager.pointed, *((t, place) for _, t, place in sheet.pager.disagreements)]
    assert any(t == 3 and np.allclose(place[1:], head_at(0), atol=0.3) for t, place in filter(None, shown))

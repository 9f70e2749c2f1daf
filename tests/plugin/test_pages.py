"""Teach, the landmarks, and the Results and Cohort pages, in a real window."""

import threading

import numpy as np
import pandas as pd
import pytest
from qtpy.QtCore import QPoint, QPointF, Qt, QTimer
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication, QDialogButtonBox, QTabWidget

import spinetrack
from spinetrack.cli import main
from spinetrack.plugin import dialogs
from spinetrack.plugin.pages.landmarks import LandmarkDialog
from spinetrack.plugin.pages.registration import PairsPanel
from spinetrack.plugin.pages.results import ResultsPanel
from spinetrack.state.pages import pages, spines_on
from tests.helpers import ZYX, f1, head_at, picture, state_of, toy_images, write_imagej
from tests.pipeline.test_teaching import lab
from tests.plugin.user import LEFT, NONE, PLUGIN

pytestmark = pytest.mark.window


def test_teach_says_when_there_is_too_little_to_learn_from(proofreader, monkeypatch, tmp_path):
    monkeypatch.setattr(dialogs, "ask_where_to_save", lambda *_: tmp_path / "lab")
    proofreader.press(proofreader.widget.panel.proofread.teach)
    assert proofreader.session.failed and "too little" in proofreader.session.message
    assert not list(tmp_path.glob("*.spinemodel"))


def test_teach_learns_from_checked_pages_and_detects_again_on_the_others(user, monkeypatch, tmp_path):
    series, marks = lab(0)
    project, asked = spinetrack.analyze(series), []
    last = project.pages.page.max()
    unchecked = spines_on(state_of(project), pages(state_of(project))[last - 1])
    for row in project.spines.query(f"spine_id not in {unchecked}").itertuples():
        here = marks[marks.t == row.t]
        if np.hypot(here.y_um - row.y_um, here.x_um - row.x_um).min() > 0.8:
            project.remove((row.t, row.spine_id))
    for page in range(1, last):
        project.check_page(page)
    user.viewer.open(project.save(tmp_path / "a"), plugin=PLUGIN)
    user.wait()
    monkeypatch.setattr(dialogs, "ask_where_to_save", lambda *_: tmp_path / "lab")
    monkeypatch.setattr(dialogs, "choose", lambda text, action: asked.append(text) or action)
    user.press(user.widget.panel.proofread.teach)
    assert "F1 goes from" in asked[0] and user.project.settings.detection.model == str(tmp_path / "lab.spinemodel")
    assert f1(user.project.spines, marks) > f1(project.spines, marks)
    checked = [one.spines.query("checked")[["t", *ZYX]].round(3).to_numpy().tolist() for one in (project, user.project)]
    assert sorted(checked[0]) == sorted(checked[1])


class Marker:
    """Works the landmark dialog."""

    def __init__(self, dialog, qtbot):
        self.dialog, self.qtbot = dialog, qtbot
        qtbot.waitExposed(dialog)
        dialog.canvas.draw()

    def point(self, image, place):
        x, y = self.dialog.axes[image].transData.transform(head_at(place)[::-1])
        return QPoint(round(x), self.dialog.canvas.height() - round(y))

    def click(self, image, place):
        self.qtbot.mouseClick(self.dialog.canvas, LEFT, pos=self.point(image, place))

    def wheel(self, image, place, steps):
        point = QPointF(self.point(image, place))
        turn = QPoint(), QPoint(0, 120 * steps), Qt.MouseButton.NoButton, NONE, Qt.ScrollPhase.NoScrollPhase, False
        QApplication.sendEvent(self.dialog.canvas, QWheelEvent(point, point, *turn))

    def ok(self):
        self.qtbot.mouseClick(self.dialog.buttons.button(QDialogButtonBox.StandardButton.Ok), LEFT)


def test_the_landmark_dialog_zooms_undoes_and_stays_open_on_unequal_counts(proofreader, qtbot):
    dialog = LandmarkDialog(proofreader.session, (0, 1))
    qtbot.addWidget(dialog)
    dialog.show()
    marker, whole = Marker(dialog, qtbot), dialog.axes[0].get_xlim()
    before = marker.point(0, 1)
    marker.wheel(0, 1, 2)
    assert np.ptp(dialog.axes[0].get_xlim()) == pytest.approx(np.ptp(whole) / 1.4**2)
    assert (marker.point(0, 1) - before).manhattanLength() <= 2
    marker.click(0, 1)
    marker.wheel(0, 1, -9)
    assert dialog.axes[0].get_xlim() == pytest.approx(whole)
    marker.click(1, 1)
    marker.click(1, 3)
    marker.ok()
    assert dialog.isVisible() and "1 landmark at t = 0, and 2 landmarks at t = 1" in dialog.status.text()
    qtbot.mouseClick(dialog.undo, LEFT)
    marker.ok()
    assert not dialog.isVisible() and len(dialog.axes[1].lines) == 1
    np.testing.assert_allclose(dialog.pairs(), [[head_at(1)] * 2], atol=0.05)


def test_landmarks_overrule_the_registration(proofreader, qtbot):
    user, pairs = proofreader, proofreader.widget.findChild(PairsPanel)
    user.widget.panel.tabs.setCurrentIndex(1)
    user.widget.panel.tabs.currentWidget().findChild(QTabWidget).setCurrentIndex(2)
    user.wait()
    assert pairs.canvas.figure.axes[0].images[0].get_array().max() == 1

    def say_that_all_moved_by_one_place():
        marker = Marker(QApplication.activeModalWidget(), qtbot)
        for place in range(3):
            marker.click(0, place)
            marker.click(1, place + 1)
        marker.ok()

    QTimer.singleShot(300, say_that_all_moved_by_one_place)
    user.press(user.button("Set landmarks…", pairs))
    moved = user.session.state.layout.move(np.array([[0, *head_at(1)]]), 1, 0)[0, 1:]
    assert moved == pytest.approx(head_at(0), abs=1)


def test_results_says_that_it_is_at_work(user, toy, tmp_path, monkeypatch):
    results, go = user.widget.panel.results, threading.Event()
    assert "Run all first" in results.summary.text()
    user.session.tasks.start("Running", lambda _: go.wait(), lambda _: None)
    assert "when the run is done" in results.summary.text()
    go.set()
    user.wait()
    said, background = [], ResultsPanel.background
    monkeypatch.setattr(ResultsPanel, "background", lambda *a: (said.append(results.summary.text()), background(*a)))
    user.session.saving.open(toy.save(tmp_path / "a"))
    user.wait()
    user.widget.panel.show_page(results)
    user.wait()
    assert said[0].startswith("Measuring") and results.summary.text().startswith("4 spines.")


def test_the_cohort_page_opens_each_series_and_pools_the_corrections(user, qtbot, monkeypatch, tmp_path):
    for name in "ab":
        write_imagej(tmp_path / f"{name}.tif", toy_images("o o . o", "o o . o")[0], "TYX")
    (tmp_path / "cohort.csv").write_text("series,animal,group\na.tif,m1,wt\nb.tif,m2,ko")
    out, page = tmp_path / "out", user.widget.panel.cohort
    assert main(["batch", str(tmp_path / "cohort.csv"), "-o", str(out), "--workers", "0"]) == 0
    monkeypatch.setattr(dialogs, "ask_folder", lambda *_: out)
    user.widget.panel.show_page(page)
    user.press(user.button("Results of batch…", page))
    assert [page.items.item(k).text()[:15] for k in range(2)] == ["a (m1, wt): 0 o", "b (m2, ko): 0 o"]
    qtbot.mouseClick(page.items.viewport(), LEFT, pos=page.items.visualItemRect(page.items.item(0)).center())
    user.wait()
    user.drag(1, head_at(0))
    user.key("R")
    assert picture(user.project) == ["a b . c", ". b . c"]
    user.press(user.button("Next series", page))
    assert user.session.cohort.current == 1 and picture(user.project) == ["a b . c"] * 2
    user.press(user.button("Pool again", page))
    assert pd.read_csv(out / "spines.csv").groupby("animal").size().tolist() == [5, 6]

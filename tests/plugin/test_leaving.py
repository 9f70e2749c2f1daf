"""Every way of closing or replacing a project, in a real window and with the real dialogs."""

import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from napari.settings import get_settings
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QCloseEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QLabel, QLineEdit, QPushButton

import spinetrack
from spinetrack.cli import main
from spinetrack.cohort.blinding import Blinding
from spinetrack.plugin import autosave, dialogs
from spinetrack.plugin.dialogs import choose
from spinetrack.plugin.saving import DISCARD, SAVE
from spinetrack.plugin.sheet.window import open_sheet
from tests.helpers import copy_of, head_at, picture, toy_images, toy_project, write_imagej
from tests.plugin.user import CONTROL, PLUGIN

pytestmark = pytest.mark.window
CANCEL = "Cancel"


@contextmanager
def answering(*answers):
    """Meet each dialog that comes up with the next answer: a button's text, or the path to choose."""
    waiting, unexpected, timer = list(answers), [], QTimer(interval=20)

    def answer():
        if (dialog := QApplication.activeModalWidget()) is None:
            return
        wanted = waiting.pop(0) if waiting else None
        buttons = {button.text().replace("&", ""): button for button in dialog.findChildren(QPushButton)}
        if isinstance(wanted, Path) and isinstance(dialog, QFileDialog):
            dialog.findChild(QLineEdit, "fileNameEdit").setText(str(wanted))
            buttons["Open"].click()
        elif wanted in buttons:
            buttons[wanted].click()
        else:
            unexpected.append((wanted, dialog.windowTitle(), list(buttons)))
            dialog.close()

    timer.timeout.connect(answer)
    timer.start()
    try:
        yield
    finally:
        timer.stop()
    assert (waiting, unexpected) == ([], [])


@pytest.fixture
def editor(proofreader, monkeypatch):
    """A user with one unsaved correction."""
    monkeypatch.setattr(dialogs, "choose", choose)
    monkeypatch.setattr(get_settings().application, "confirm_close_window", True)
    remove(proofreader, 0)
    return proofreader


def remove(user, place):
    user.drag(0, head_at(place))
    user.key("R")


def window_of(user):
    return user.viewer.window._qt_window


def click_the_x(user):
    """Sent to the native window, it reaches the widget as one from the window system."""
    QApplication.sendEvent(window_of(user).windowHandle(), QCloseEvent())


def from_menu(title):
    def choose_it(user):
        window_of(user).activateWindow()
        user.qtbot.waitUntil(window_of(user).isActiveWindow)
        next(action for action in user.viewer.window.file_menu.actions() if action.text() == title).trigger()

    return choose_it


def button(text):
    return lambda user: user.button(text, user.widget).click()


def assert_still_at_work(user, tmp_path):
    """The correction is there, and a later one is autosaved, asked about, and saved."""
    user.wait()
    assert window_of(user).isVisible() and picture(user.project)[0] == ". a . b"
    remove(user, 1)
    edited = picture(user.project)
    assert edited[0] == ". . . a"
    assert user.session.saving._timer.isActive()
    user.session.saving.autosave()
    user.wait()
    assert [picture(spinetrack.load(copy)) for copy in autosave.copies(user.session.history.lineage.identity)] == [
        edited
    ]
    with answering(CANCEL):
        click_the_x(user)
    user.session.saving.save(tmp_path / "toy")
    assert picture(spinetrack.load(tmp_path / "toy.spinetrack")) == edited


CLOSING = {
    "X": (click_the_x, [CANCEL]),
    "X, discard": (click_the_x, [DISCARD, CANCEL]),
    "X, save": (click_the_x, [SAVE, CANCEL]),
    "Close Window": (from_menu("Close Window"), [CANCEL]),
    "Close Window, close": (from_menu("Close Window"), ["Close", CANCEL]),
    "Exit": (from_menu("Exit"), [CANCEL]),
    "Exit, close": (from_menu("Exit"), ["Close", CANCEL]),
}


@pytest.mark.parametrize("way", CLOSING)
def test_closing_is_cancelled(editor, way, tmp_path):
    act, answers = CLOSING[way]
    with answering(*answers):
        act(editor)
    window_of(editor)._quit_app = False  # napari leaves this set, and would end the tests' application
    assert_still_at_work(editor, tmp_path)


def test_closing_is_cancelled_when_asked_where_to_save(editor, tmp_path):
    editor.session.history.path = None
    with answering(SAVE, CANCEL):
        click_the_x(editor)
    assert_still_at_work(editor, tmp_path)


def test_closing_asks_also_after_the_layers_were_deleted(editor):
    editor.viewer.layers.clear()
    with answering(CANCEL):
        from_menu("Close Window")(editor)
    assert window_of(editor).isVisible()


@pytest.mark.parametrize(("answer", "first_row"), [(SAVE, ". a . b"), (DISCARD, "a b . c")])
def test_closing_goes_through(editor, answer, first_row, tmp_path):
    editor.session.saving.autosave()
    editor.wait()
    window_of(editor).setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose, False)  # the fixture closes it once more
    with answering(answer, "Close"):
        click_the_x(editor)
    assert not window_of(editor).isVisible()
    assert picture(spinetrack.load(tmp_path / "toy.spinetrack"))[0] == first_row
    assert autosave.copies() == []


@pytest.fixture
def other(tmp_path):
    """Another project, which has an autosave, and whose image has moved out of the project's folder."""
    image = write_imagej(tmp_path / "images/other.tif", toy_images("o . o", "o . o")[0], "TYX")
    project = spinetrack.analyze(spinetrack.read(image))
    (tmp_path / "projects").mkdir()
    path = project.save(tmp_path / "projects/other")
    autosave.folder().mkdir(exist_ok=True)
    shutil.copy(path, autosave.folder() / f"other.{project._history.lineage.identity}.0.spinetrack")
    image.parent.rename(tmp_path / "moved")
    return path


def test_opening_another_project_is_cancelled(editor, other, tmp_path):
    for answers in ([], [other], [other, DISCARD], [other, DISCARD, "Decide later"], [other, DISCARD, "Recover them"]):
        with answering(*answers, CANCEL):
            button("Project…")(editor)
            editor.wait()
    for answers in ([], [DISCARD]):
        with answering(*answers, CANCEL):
            editor.viewer.open(other, plugin=PLUGIN)  # a drop on the window, or File > Open
        editor.widget.panel.open.recovery.offer()
        with answering(*answers, CANCEL):
            button("Recover")(editor)
            editor.wait()
    assert_still_at_work(editor, tmp_path)


@pytest.mark.parametrize(("answer", "first_row"), [(SAVE, ". a . b"), (DISCARD, "a b . c")])
def test_opening_another_project_goes_through(editor, answer, first_row, tmp_path):
    with answering(copy_of(toy_project("o o", "o o")).save(tmp_path / "second"), answer):
        button("Project…")(editor)
        editor.wait()
    assert editor.viewer.title.startswith("second.spinetrack: saved")
    assert picture(spinetrack.load(tmp_path / "toy.spinetrack"))[0] == first_row
    assert autosave.copies() == []


def test_a_run_on_other_images_is_cancelled(editor, tmp_path):
    editor.widget.panel.open.set_files([write_imagej(tmp_path / "new.tif", toy_images("o . o", "o . o")[0], "TYX")])
    with answering(CANCEL):
        editor.widget.panel.open.run.click()
    with answering(DISCARD):
        editor.widget.panel.open.run.click()
        editor.session.tasks.cancel()
    assert_still_at_work(editor, tmp_path)


@pytest.fixture
def cohort(editor, tmp_path):
    for name in "ab":
        write_imagej(tmp_path / f"{name}.tif", toy_images("o o . o", "o o o o")[0], "TYX")
    (tmp_path / "cohort.csv").write_text("series,animal,group\na.tif,m1,wt\nb.tif,m2,wt")
    assert main(["batch", str(tmp_path / "cohort.csv"), "-o", str(tmp_path / "out"), "--workers", "0"]) == 0
    editor.session.cohort.open(tmp_path / "out")
    return editor.widget.panel.cohort


def test_going_into_a_cohort_is_cancelled(editor, cohort, tmp_path):
    ways = (
        lambda: button("Next series")(editor),
        lambda: cohort.items.clicked.emit(cohort.items.model().index(1, 0)),
        cohort.blind.click,
        lambda: open_sheet(editor.session).press("N"),
    )
    for act in ways:
        with answering(CANCEL):
            act()
    assert not (editor.session.blind or cohort.blind.isChecked())
    assert Blinding.read(tmp_path / "out") == Blinding()
    assert_still_at_work(editor, tmp_path)


def test_the_next_series_saves_one_of_the_cohort_with_its_typed_times(editor, cohort, tmp_path):
    with answering(SAVE):
        editor.press(editor.button("Next series", editor.widget))
    remove(editor, 0)
    editor.widget.panel.open.times.setText("0, 4")
    editor.press(editor.button("Next series", editor.widget))
    left = spinetrack.load(tmp_path / "out/series/a/project.spinetrack")
    assert (picture(left)[0], left.series.times) == (". a . b", (0, 4))
    assert editor.viewer.title.startswith("b / project.spinetrack")


def test_what_is_typed_is_saved_without_a_run(proofreader, toy, tmp_path):
    user, panel = proofreader, proofreader.widget.panel
    panel.proofread.tabs.setCurrentWidget(panel.proofread.edit)
    user.drag(0, head_at(0))
    user.qtbot.keyClicks(panel.proofread.edit.note, "large")
    for field, text in ((panel.open.times, "0, 2, 4, 8"), (panel.open.time_unit, "d")):
        user.qtbot.keyClicks(field, text)
    user.key("S", CONTROL)
    saved = spinetrack.load(tmp_path / "toy.spinetrack")
    assert (saved.series.times, saved.series.time_unit, saved.tracks.note[0]) == ((0, 2, 4, 8), "d", "large")
    assert saved.warnings == toy.warnings


def test_saving_says_what_it_could_not_take(proofreader, tmp_path):
    user = proofreader
    remove(user, 0)
    user.widget.panel.open.times.setText("0, 2")
    user.session.set_settings(user.session.settings.updated(tracking={"max_gap": 0}))
    user.key("S", CONTROL)
    assert "do not fit the 4 time points" in user.session.message and "settings are not in it" in user.session.message
    assert picture(spinetrack.load(tmp_path / "toy.spinetrack"))[0] == ". a . b"


def test_the_window_says_which_project_is_open_and_whether_it_is_saved(proofreader):
    def shown():
        labels = [label.text() for label in proofreader.widget.findChildren(QLabel) if label.isVisible()]
        return [text for text in (window_of(proofreader).windowTitle(), *labels) if "toy.spinetrack:" in text]

    saved = ["toy.spinetrack: saved - napari", "toy.spinetrack: saved"]
    assert shown() == saved
    remove(proofreader, 0)
    assert shown() == ["toy.spinetrack: not saved - napari", "toy.spinetrack: not saved"]
    proofreader.key("S", CONTROL)
    assert shown() == saved

"""A cohort in a real window: spot checks across it, and blind mode through everything that can go wrong."""

import json
import shutil

import pandas as pd
import pytest
from napari.utils.notifications import notification_manager
from qtpy.QtWidgets import QAbstractButton, QComboBox, QDockWidget, QLabel, QLineEdit, QListWidget, QWidget

from spinetrack.cli import main
from spinetrack.plugin import autosave, dialogs, saving
from spinetrack.plugin.sheet.window import open_sheet
from spinetrack.storage import archive
from tests.helpers import toy_images, write_imagej
from tests.plugin.user import User

ROWS = [
    ("zebra", "rodent1", "placebo", "o o . o"),
    ("quagga", "rodent1", "placebo", " ".join("oo.o" * 4)),
    ("okapi", "rodent2", "placebo", " ".join("ooo." * 8)),
    ("tapir", "rodent3", "dosed", " ".join("oo.ooo" * 5)),
]
SECRETS = *(row[0] for row in ROWS), "rodent", "placebo", "dosed", "picture of"


@pytest.fixture(scope="module")
def analysed_cohort(tmp_path_factory):
    """The folder in which the cohort was analysed, and to which it has been moved since."""
    tmp_path = tmp_path_factory.mktemp("cohort")
    for name, _, group, row in ROWS:
        write_imagej(
            tmp_path / f"images/{group}/picture of {name}.tif", toy_images(row, row.replace(".", "o"))[0], "TYX"
        )
    lines = [f"images/{group}/picture of {name}.tif,{name},{animal},{group}" for name, animal, group, _ in ROWS]
    (tmp_path / "cohort.csv").write_text("\n".join(["series,name,animal,group", *lines]))
    assert main(["batch", str(tmp_path / "cohort.csv"), "-o", str(tmp_path / "out"), "--workers", "0"]) == 0
    return tmp_path, tmp_path.rename(tmp_path.with_suffix(".kept"))


@pytest.fixture
def out(analysed_cohort):
    """A fresh copy, in the place that its projects know."""
    place, kept = analysed_cohort
    yield shutil.copytree(kept, place) / "out"
    shutil.rmtree(place)


def check_page(user):
    sheet = open_sheet(user.session)
    user.wait()
    sheet.press("Space")
    user.wait()


def words_on_screen(window):
    for widget in [window, *window.findChildren(QWidget)]:
        if widget.isVisible():
            yield widget.toolTip()
            yield widget.windowTitle() if widget.isWindow() or isinstance(widget, QDockWidget) else ""
            yield widget.text() if isinstance(widget, QLabel | QAbstractButton | QLineEdit) else ""
            yield widget.currentText() if isinstance(widget, QComboBox) else ""
            if isinstance(widget, QListWidget):
                yield from (widget.item(k).text() + widget.item(k).toolTip() for k in range(widget.count()))


class Watcher:
    """Reads all that is said: in the window, in questions, in file dialogs, and in messages that soon pass."""

    def __init__(self, monkeypatch):
        self.said, self.answers = [], []
        for name in ("choose", "ask_folder", "ask_where_to_save"):
            monkeypatch.setattr(dialogs, name, self._asked)
        monkeypatch.setattr(notification_manager, "records", [])

    def _asked(self, *words):
        self.said += map(str, words)
        return self.answers.pop(0)

    def watch(self, user):
        self.user, self.panel, session = user, user.widget.panel, user.session
        session.status_changed.connect(lambda: self.said.append(session.message))

    def secrets(self):
        user, tabs = self.user, self.panel.tabs
        user.wait()
        for k in filter(tabs.isTabVisible, range(tabs.count())):
            tabs.setCurrentIndex(k)
            user.wait()
            self.said += words_on_screen(user.viewer.window._qt_window)
        self.said += [*(layer.name for layer in user.viewer.layers), *map(str, notification_manager.records)]
        said, self.said = " ".join(self.said), []
        return [secret for secret in SECRETS if secret in said]

    def listed(self):
        items = self.panel.cohort.items
        return [items.item(k).text() for k in range(items.count())]

    def order(self):
        return [entry.outcome.name for entry in self.user.session.cohort.entries]


@pytest.fixture
def watcher(monkeypatch):
    return Watcher(monkeypatch)


@pytest.fixture
def blind(user, out, watcher):
    watcher.watch(user)
    user.session.cohort.open(out)
    assert "placebo" in watcher.secrets()
    watcher.panel.cohort.blind.click()
    user.wait()
    return watcher


def test_one_key_walks_through_a_sample_that_is_even_over_the_animals(user, out):
    panel = user.widget.panel
    user.session.cohort.open(out)
    user.press(user.button("Random page", panel.cohort))
    for _ in range(6):
        check_page(user)
    assert open_sheet(user.session).controls.progress.text().startswith("All series:")
    user.session.cohort.pool()
    user.wait()
    animals, pages = pd.read_csv(out / "animals.csv"), pd.read_csv(out / "pages.csv")
    assert animals.random_pages.tolist() == [2, 2, 2]
    assert set(pages.drawn_from.dropna()) == {"animal"}


def test_blind_mode_shows_no_name_group_path_or_length(blind, user, out):
    assert blind.secrets() == []
    assert blind.listed() == [f"Series {k}: nothing checked" for k in (1, 2, 3, 4)]
    sheet = open_sheet(user.session)
    for key in ("Space", "N", "Space"):
        user.wait()
        sheet.press(key)
        assert blind.secrets() == []
    user.session.cohort.pool()
    assert blind.secrets() == []
    assert pd.read_csv(out / "pages.csv").query("checked != 'no'").blind.tolist() == [True, True]


def test_errors_name_no_series(blind, user, out, monkeypatch):
    walk, session = user.session.cohort, user.session
    first, second, third, _ = (entry.outcome.name for entry in walk.entries)
    (out / f"series/{second}/project.spinetrack").write_bytes(b"damaged")
    session.attempt(lambda: walk.open_series(1))
    assert blind.secrets() == [] and session.failed

    next(out.parent.glob(f"images/*/*{first}.tif")).write_bytes(b"damaged")
    session.tasks.start("Reading", lambda _: session.state.image(0), print)
    assert blind.secrets() == [] and "cannot be read" in session.message

    with monkeypatch.context() as patch:
        patch.setattr(archive, "load", lambda path, _: {}[f"picture of {third}"])
        walk.open_series(2)
        assert blind.secrets() == [] and "KeyError" in session.message

    walk.pool()
    assert blind.secrets() == [] and "failed" in session.message


def test_moved_images_are_found_from_one_folder_above_them_all(blind, user, out):
    shutil.move(out.parent / "images", out.parent / "moved")
    blind.answers = [out.parent / "moved"]
    for number in (1, 2, 3):
        user.session.cohort.open_series(number)
        assert blind.secrets() == [] and user.session.cohort.current == number


def test_blindness_outlasts_a_crash_and_a_restart(qtbot, settle, out, watcher):
    with User(qtbot, settle) as user:
        watcher.watch(user)
        user.session.cohort.open(out)
        user.session.cohort.set_blind(True)
        user.wait()
        user.session.cohort.open_series(2)
        user.wait()
        check_page(user)
        order = watcher.order()
    assert len(autosave.copies()) == 1

    with User(qtbot, settle) as user:
        watcher.watch(user)
        assert watcher.secrets() == []
        watcher.answers = [saving.RECOVER]
        user.button("Recover", watcher.panel).click()
        assert watcher.secrets() == [] and user.session.cohort.current == 2
        assert user.project.pages.blind.any()
        user.session.saving.save()
    assert not list(autosave.folder().iterdir())

    with User(qtbot, settle) as user:
        watcher.watch(user)
        watcher.answers = [out]
        user.button("Results of batch…", watcher.panel).click()
        assert watcher.secrets() == [] and watcher.panel.cohort.blind.isChecked()
        assert watcher.order() == order and "nothing" not in watcher.listed()[2]


def test_lifting_asks_is_recorded_and_the_next_order_is_another(blind, user, out):
    box, orders = blind.panel.cohort.blind, {tuple(blind.order())}
    blind.answers = [None]
    box.click()
    assert blind.secrets() == [] and box.isChecked()
    for _ in range(5):
        blind.answers = ["Lift blindness"]
        for _ in range(2):
            box.click()
            user.wait()
        orders.add(tuple(blind.order()))
    assert len(orders) > 1
    assert [bool(one["lifted"]) for one in json.loads((out / "blinding.json").read_text())] == [True] * 5 + [False]
    user.session.cohort.pool()
    user.wait()
    assert (out / "report.html").read_text("utf-8").count("was lifted on") == 5


def test_a_series_that_is_opened_by_its_name_is_not_checked_blind(blind, user, out):
    user.session.saving.open(out / "series/zebra/project.spinetrack")
    user.wait()
    check_page(user)
    assert user.session.cohort.current is None
    assert user.project.pages.query("checked != 'no'").blind.tolist() == [False]

import os
import sys

import pytest
from napari.components import ViewerModel

from spinetrack.plugin import dialogs
from spinetrack.plugin.main import MainWidget
from tests.plugin.user import PLUGIN, Reader, User


@pytest.fixture(autouse=True)
def screen(tmp_path, monkeypatch):
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        pytest.skip("there is no display; make test runs these tests under Xvfb")
    monkeypatch.setenv("SPINETRACK_AUTOSAVE", str(tmp_path / "autosave"))
    monkeypatch.setattr(dialogs, "choose", lambda *_: pytest.fail("an unexpected question"))


@pytest.fixture
def settle(qtbot):
    """Wait until a session's tasks, and the refreshes that follow them, are done."""

    def wait(session):
        for _ in range(3):
            qtbot.wait(5)
            qtbot.waitUntil(lambda: not session.tasks.running, timeout=180_000)

    return wait


@pytest.fixture
def widget(qtbot):
    """The main widget on a viewer without a canvas."""
    widget = MainWidget(ViewerModel())
    qtbot.addWidget(widget)
    widget.show()
    yield widget
    widget.session.close()


@pytest.fixture
def opened(widget, toy, tmp_path, settle):
    widget.session.saving.open(toy.save(tmp_path / "toy"))
    settle(widget.session)
    return widget


@pytest.fixture
def user(qtbot, settle):
    with User(qtbot, settle) as user:
        yield user


@pytest.fixture
def proofreader(user, toy, tmp_path):
    user.viewer.open(toy.save(tmp_path / "toy"), plugin=PLUGIN)  # what a drop on the window does
    user.wait()
    return user


@pytest.fixture
def reader(proofreader):
    return Reader(proofreader)

"""Adding later time points to the open project."""

from qtpy.QtWidgets import QInputDialog, QWidget

from spinetrack.io.text import parse_numbers
from spinetrack.model.progress import Progress
from spinetrack.pipeline import stages
from spinetrack.plugin import dialogs
from spinetrack.plugin.workspace import Workspace
from spinetrack.state.state import State


def append_time_points(workspace: Workspace, parent: QWidget) -> None:
    """Ask for their files and, if the series has times, for theirs. Then analyse them, as one undo step."""
    history = workspace.history
    series = history.state.series
    paths = dialogs.ask_images("Choose the later time points", parent)
    if not paths:
        return
    times = None
    if series.time_unit != "frame":
        question = f"Their times, after {series.times[-1]:g} {series.time_unit}:"
        text, accepted = QInputDialog.getText(parent, "spinetrack", question)
        if not accepted:
            return
        times = parse_numbers(text, "Times")
    state = stages.append_time_points(history.state, paths, times)

    def work(progress: Progress) -> State:
        return stages.run(state, history.associate, progress=progress)

    def done(result: State) -> None:
        history.commit("append", result)
        workspace.say(f"The series now has {len(result.series)} time points.")

    workspace.tasks.start("Appending", work, done)

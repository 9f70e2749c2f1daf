"""Work that runs off the GUI thread."""

import threading
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from qtpy.QtCore import QObject, Signal

from spinetrack.model.errors import SpinetrackError, warnings_to
from spinetrack.model.progress import Progress
from spinetrack.plugin.status import Status, for_screen

MOST_WARNINGS = 3
"""Of a task's warnings, so many are shown."""


class Cancelled(Exception):
    pass


class Steps(NamedTuple):
    """How far a job is. The total is 0 until the job tells it."""

    done: int = 0
    total: int = 0


class Task(QObject):
    """Runs `work(progress)` on a thread. `ended` then comes on the GUI thread, with `result` or `error` set."""

    progressed = Signal(str, int, int)
    ended = Signal(object)

    def __init__(self, work: Callable[[Progress], Any], done: Callable[[Any], None]) -> None:
        super().__init__()
        self.done = done
        self.result: Any = None
        self.error: Exception | None = None
        self.warnings: list[str] = []
        self.cancelled = False
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wait(self) -> None:
        self._thread.join()

    def _report_progress(self, step: str, done: int, total: int) -> None:
        if self.cancelled:
            raise Cancelled
        self.progressed.emit(step, done, total)

    def _run(self, work: Callable[[Progress], Any]) -> None:
        try:
            with warnings_to(self.warnings.append):
                self.result = work(self._report_progress)
        except Exception as error:  # shown to the user by whoever started the task
            self.error = error
            if not isinstance(error, SpinetrackError | Cancelled):
                traceback.print_exc()
        self.ended.emit(self)


class Tasks(QObject):
    """The tasks of one viewer. `job` is the one with a progress bar, during which nothing may be edited."""

    def __init__(self, status: Status) -> None:
        super().__init__()
        self._status = status
        self.running: set[Task] = set()
        self.job: Task | None = None
        self.progress = Steps()

    def launch(self, task: Task, *, report: bool = True) -> Task:
        """Start a task. Unless it is to `report` here, the caller passes it to `conclude` when it ends."""
        self.running.add(task)
        task.ended.connect(self._ended)
        if report:
            task.ended.connect(self.conclude)
        task.progressed.connect(self._progressed)
        task.start()
        return task

    def start(self, name: str, work: Callable[[Progress], Any], done: Callable[[Any], None]) -> None:
        """Run a task as the job."""
        self.check_idle()
        self.job = self.launch(Task(work, done))
        self.progress = Steps()
        self._status.say(f"{name} …")

    def cancel(self) -> None:
        if self.job:
            self.job.cancelled = True
            self._status.say("Stopping …")

    def stop_all(self) -> None:
        for task in list(self.running):
            task.cancelled = True
            task.wait()

    def check_idle(self) -> None:
        if self.job:
            raise SpinetrackError("A run is in progress. Wait for it, or cancel it.")

    def conclude(self, task: Task) -> None:
        """Hand an ended task's result to its `done`, or say why there is none."""
        status = self._status
        if task.cancelled or isinstance(task.error, Cancelled):
            status.say("Cancelled. The project is as it was.")
        elif isinstance(task.error, SpinetrackError):
            status.say(task.error, failed=True)
        elif task.error:
            what = type(task.error).__name__ if status.secrets else repr(task.error)
            status.say(f"Unexpected error; the project is as it was. {what}", failed=True)
        else:
            status.attempt(lambda: task.done(task.result))
            if task.warnings:
                warnings = [for_screen(warning) for warning in task.warnings[:MOST_WARNINGS]]
                status.say(" ".join([status.message, *warnings]), failed=True)

    def _progressed(self, step: str, done: int, total: int) -> None:
        if self.job and self.sender() is self.job and not self.job.cancelled:
            self.progress = Steps(done, total)
            self._status.say(f"{step} …")

    def _ended(self, task: Task) -> None:
        task.wait()
        self.running.discard(task)
        if task is self.job:
            self.job = None
            self._status.say("")

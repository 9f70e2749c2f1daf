"""Work that runs off the GUI thread."""

import threading
import traceback
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, Signal

from spinetrack.model.errors import SpinetrackError, warnings_to
from spinetrack.model.progress import Progress


class Cancelled(Exception):
    pass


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

    def _progress(self, step: str, done: int, total: int) -> None:
        if self.cancelled:
            raise Cancelled
        self.progressed.emit(step, done, total)

    def _run(self, work: Callable[[Progress], Any]) -> None:
        try:
            with warnings_to(self.warnings.append):
                self.result = work(self._progress)
        except Exception as error:  # shown to the user by whoever started the task
            self.error = error
            if not isinstance(error, SpinetrackError | Cancelled):
                traceback.print_exc()
        self.ended.emit(self)

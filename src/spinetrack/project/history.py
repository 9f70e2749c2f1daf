"""A project while it is open: its current state, its undo history, and who is watching."""

from collections import deque
from collections.abc import Callable, MutableSequence, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spinetrack.imaging.faults import mend_image
from spinetrack.model.progress import Progress, silent
from spinetrack.pipeline.association import Associator
from spinetrack.project.pixels import Pixels
from spinetrack.results import tables
from spinetrack.results.exports import Exporter
from spinetrack.state.state import State
from spinetrack.storage import archive

UNDO_STEPS = 500


class _Step(NamedTuple):
    """The name of a change, and the state that undoing or redoing it leads to."""

    name: str
    state: State


class History:
    """`watchers` are called with the state before, after each change."""

    def __init__(self, state: State, lineage: archive.Lineage | None = None, path: Path | None = None) -> None:
        self.state = state
        self.lineage = lineage or archive.Lineage()
        self.path = path
        self.saved: State | None = state if path else None
        self.associate = Associator()
        self.measurements: tables.Measurements = {}
        self.watchers: list[Callable[[State], None]] = []
        self._past: deque[_Step] = deque(maxlen=UNDO_STEPS)
        self._future: list[_Step] = []
        self._pixels = Pixels(state.series)

    def commit(self, name: str, state: State) -> None:
        """Make a state current, as one undo step."""
        if state is not self.state:
            self._past.append(_Step(name, self.state))
            self._future.clear()
            self._show(state)

    def undo(self) -> str | None:
        """Returns the name of the step, or None if there is none."""
        return self._take_step(self._past, self._future)

    def redo(self) -> str | None:
        return self._take_step(self._future, self._past)

    def _take_step(self, source: MutableSequence[_Step], target: MutableSequence[_Step]) -> str | None:
        if not source:
            return None
        name, state = source.pop()
        target.append(_Step(name, self.state))
        self._show(state)
        return name

    def _show(self, state: State) -> None:
        before = self.state
        self.state = state
        for watcher in list(self.watchers):
            watcher(before)

    @property
    def pixels(self) -> Pixels:
        """Kept, since edits come in runs."""
        if self._pixels.series.reader is not self.state.series.reader:
            self._pixels = Pixels(self.state.series)
        return self._pixels

    def image(self, t: int, channel: int | None = None) -> np.ndarray:
        """The pixels of a time point as they are analysed."""
        self.state.check_time(t)
        return mend_image(self.pixels(t, channel), self.state.layout.conditions[t])

    @property
    def unsaved_work(self) -> bool:
        """Whether closing now would lose more than a first run gives back."""
        return self.state is not self.saved and bool(self.state.proofread or self.path or self._past)

    def save(self, path: Path) -> Path:
        if path.suffix.lower() != archive.SUFFIX:
            path = path.with_name(path.name + archive.SUFFIX)
        state = self.state
        archive.save(state, path, self.lineage)
        self.path = path
        self.saved = state
        return path

    def export(self, folder: Path, formats: Sequence[str], progress: Progress = silent) -> None:
        state = self.state
        if "project" in formats:
            archive.check_target(folder, self.lineage.revisions)
        write_project = partial(archive.write, state, home=folder, lineage=self.lineage)
        Exporter(state, self.measurements, write_project, progress).export(folder, formats)

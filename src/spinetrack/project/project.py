"""The public face of an analysis."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spinetrack.edits import branches, links, masks, propagation
from spinetrack.imaging.filters import whole
from spinetrack.io.write_images import label_type
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.names import DEFAULT_FORMATS
from spinetrack.model.progress import Progress, silent
from spinetrack.model.series import Series
from spinetrack.model.settings import Settings
from spinetrack.pipeline import stages
from spinetrack.pipeline.association import Changes
from spinetrack.pipeline.walk import Given
from spinetrack.project.history import History
from spinetrack.results import tables
from spinetrack.state.state import Ref, State
from spinetrack.storage import archive

PathLike = str | os.PathLike[str]


def analyze(
    series: Series,
    settings: Settings | None = None,
    *,
    labels: Any = None,
    points: PathLike | None = None,
    dendrites: PathLike | None = None,
    progress: Progress = silent,
) -> "Project":
    """Trace, detect, register and track.

    Args:
        labels: masks to track instead of detecting, as files, a folder or an array. All are kept.
        points: a CSV file of t, z_um, y_um and x_um to grow masks from, instead of detecting.
        dendrites: an SWC trace of the first time point, in µm. Only it is analysed, followed through time.
        progress: called with a step's name, the items done and the items in all. It may raise to cancel.
    """
    if not isinstance(series, Series):
        raise SpinetrackError("analyze takes a Series. Open the images with spinetrack.read first.")
    given = Given.read(series, labels, points, dendrites)
    sources = {"labels": labels, "points": points, "dendrites": dendrites}
    paths = {
        k: str(Path(v).resolve()) if isinstance(v, str | os.PathLike) else ""
        for k, v in sources.items()
        if v is not None
    }
    history = History(replace(State.empty(series, _checked(settings or Settings())), given=paths))
    history.state = stages.run(history.state, history.associate, given=given, progress=progress)
    return Project(history)


def _checked(settings: Settings) -> Settings:
    if not isinstance(settings, Settings):
        raise SpinetrackError('Settings are given like spinetrack.Settings(tracking={"max_gap": 1}).')
    return settings


def load(path: PathLike, *, images: PathLike | None = None) -> "Project":
    """Open a saved project. `images` is the folder that its images have moved to."""
    return Project(History(*archive.load(Path(path), None if images is None else Path(images)), Path(path)))


class Project:
    """An analysed series that can be corrected. Get one from `analyze` or `load`.

    A pair (t, spine_id) names one detection. Positions are (z, y, x) in µm; with (y, x) alone the depth is
    found from the image. Each correction is one undo step, shows in the tables at once, and holds through
    every later run. One that contradicts an earlier correction raises `ConflictError`, unless `overrule` is set.
    """

    def __init__(self, history: History) -> None:
        self._history = history

    @property
    def _state(self) -> State:
        return self._history.state

    def __repr__(self) -> str:
        return f"<Project {self.series.name!r}: {len(self._state.spines)} spines, {len(self.series)} time points>"

    # Results

    @property
    def series(self) -> Series:
        return self._state.series

    @property
    def settings(self) -> Settings:
        return self._state.settings

    @property
    def spines(self) -> pd.DataFrame:
        """A row for each spine at each time point where it is present."""
        return tables.spines(self._state, self._history.measurements)

    @property
    def tracks(self) -> pd.DataFrame:
        """A row for each spine."""
        return tables.tracks(self._state, self.spines)

    @property
    def dynamics(self) -> pd.DataFrame:
        """A row for each branch and interval."""
        return tables.dynamics(self._state)

    @property
    def backbones(self) -> pd.DataFrame:
        """A row for each point of each centre line."""
        return tables.backbones(self._state)

    def labels(self, t: int) -> np.ndarray:
        """The `spine_id` of each voxel of one time point, as (Z,) Y, X."""
        t = self._time(t)
        labels = self._state.labels(t, whole(self.series.shapes[t]), label_type(max(self._state.spines, default=0)))
        return labels if self.series.ndim == 3 else labels[0]

    # Spines

    def add(self, t: int, position: ArrayLike) -> int:
        """Add a spine, with a mask grown from a position. Returns its `spine_id`."""
        t = self._time(t)
        state, id = masks.add(self._state, t, position, self._history.image(t))
        self._history.commit("add", state)
        return state.spine_of[id]

    def remove(self, detection: Ref, *, all_times: bool = False) -> None:
        self._history.commit("remove", links.remove(self._state, self._detections(detection, all_times)))

    def merge(self, kept: Ref, other: Ref) -> None:
        """Give the mask of `other` to `kept`, at one time point."""
        self._history.commit("merge", masks.merge(self._state, self._state.find(kept), self._state.find(other)))

    def split(self, detection: Ref, position: ArrayLike) -> int:
        """Make the part of a mask at `position` a new spine. Returns its `spine_id`."""
        found = self._state.find(detection)
        state, id = masks.split(self._state, found, position, self._history.image(found.t))
        self._history.commit("split", state)
        return state.spine_of[id]

    def paint(self, t: int, voxels: ArrayLike, spine_id: int) -> None:
        """Give voxels, as rows of ([z,] y, x) indices, to a spine, or erase them with 0."""
        rows = np.atleast_2d(voxels)
        if rows.shape[1] not in (self.series.ndim, 3):
            raise SpinetrackError(
                f"Each voxel needs {self.series.ndim} indices. Give them as rows, as np.argwhere does."
            )
        rows = np.pad(rows, [(0, 0), (3 - rows.shape[1], 0)])
        self._history.commit("paint", masks.paint(self._state, self._time(t), rows, int(spine_id)))

    def propagate(self, detection: Ref, *, backwards: bool = False) -> str:
        """Carry a mask through time until the spine is gone. Drawn masks stay. Returns what happened."""
        state, outcome = propagation.propagate(self._state, self._state.find(detection), -1 if backwards else 1, silent)
        self._history.commit("propagate", state)
        return outcome

    # Tracks

    def link(self, first: Ref, second: Ref, *, overrule: bool = False) -> None:
        """Make two detections one spine, across a gap too. It takes the earlier one's id."""
        a, b = self._state.find(first), self._state.find(second)
        self._history.commit("link", links.link(self._state, a, b, overrule=overrule))

    def unlink(self, first: Ref, second: Ref, *, overrule: bool = False) -> None:
        """Make two detections different spines."""
        a, b = self._state.find(first), self._state.find(second)
        self._history.commit("unlink", links.unlink(self._state, a, b, overrule=overrule))

    def swap(self, t: int, first: int, second: int, *, overrule: bool = False) -> None:
        """Exchange two spine ids from time point t on."""
        self._history.commit("swap", links.swap(self._state, self._time(t), int(first), int(second), overrule=overrule))

    def verify(self, spine_id: int) -> None:
        """Lock a spine's detections and links as they are."""
        self._history.commit("verify", links.verify(self._state, spine_id))

    def set_observable(self, t: int, spine_id: int, observable: bool) -> None:
        """With False, the spine's absence at t counts as neither a loss nor a gain."""
        self._history.commit("observable", links.set_observable(self._state, spine_id, self._time(t), observable))

    def set_class(self, detection: Ref, shape_class: str | None, *, all_times: bool = False) -> None:
        """Override the measured class, or with None restore it."""
        self._history.commit("class", links.set_class(self._state, self._detections(detection, all_times), shape_class))

    def set_note(self, spine_id: int, text: str) -> None:
        self._history.commit("note", links.set_note(self._state, spine_id, text))

    def _time(self, t: int) -> int:
        """A row of a table gives its t as a float."""
        self._state.check_time(t)
        return int(t)

    def _detections(self, detection: Ref, all_times: bool) -> list[Any]:
        found = self._state.find(detection)
        return list(self._state.chain(detection[1]).values()) if all_times else [found]

    # Branches

    def set_included(self, branch_id: int, included: bool) -> None:
        """An excluded branch and its spines are in no table, layer or export, but are not deleted."""
        self._history.commit("include", branches.include(self._state, [int(branch_id)], included))

    def trace_branch(self, t: int, positions: Sequence[ArrayLike], branch_id: int | None = None) -> int:
        """Trace the brightest path through some positions: a new branch, or a redrawn or extended one."""
        t = self._time(t)
        state, id = branches.trace(self._state, t, positions, branch_id and int(branch_id), self._history.image(t))
        self._history.commit("trace", state)
        return id

    def cut_branch(self, t: int, branch_id: int, position: ArrayLike) -> None:
        """Shorten a branch at a position, keeping the longer side."""
        self._history.commit("cut", branches.cut(self._state, self._time(t), int(branch_id), position))

    def follow_branch(self, t: int, branch_id: int) -> list[int]:
        """Carry a trace from t to all other time points. Returns those at which it was not found."""
        state, lost = branches.follow(self._state, self._time(t), int(branch_id), silent)
        self._history.commit("follow", state)
        return lost

    # Running again

    def associate(self) -> Changes:
        """Choose and link the spines again under the corrections, without detecting or registering."""
        before = self._state
        self._history.commit("association", self._history.associate(before))
        return Changes.between(before, self._state)

    def run(self, settings: Settings, *, progress: Progress = silent) -> None:
        """Redo the stages that the changed settings affect."""
        state = stages.with_settings(self._state, _checked(settings))
        self._history.commit("run", stages.run(state, self._history.associate, progress=progress))

    def append(self, paths: Any, *, times: Sequence[float] | None = None, progress: Progress = silent) -> None:
        """Add later time points, read as the first were. `times` is needed unless the series counts frames."""
        state = stages.appended(self._state, paths, times)
        self._history.commit("append", stages.run(state, self._history.associate, progress=progress))

    def undo(self) -> bool:
        """Returns whether there was a step to undo."""
        return self._history.undo() is not None

    def redo(self) -> bool:
        return self._history.redo() is not None

    # Files

    def save(self, path: PathLike) -> Path:
        """Write a .spinetrack file. An earlier one stays whole until the new one is complete."""
        return self._history.save(Path(path))

    def export(
        self, folder: PathLike, formats: Iterable[str] = DEFAULT_FORMATS, *, progress: Progress = silent
    ) -> None:
        """Write results into a folder. docs/files.md lists the formats."""
        names = [formats] if isinstance(formats, str) else list(formats)
        self._history.export(Path(folder), names, progress)

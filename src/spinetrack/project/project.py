"""The public face of an analysis."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spinetrack.edits import branches, links, masks, propagation, setup, stretches
from spinetrack.imaging.filters import whole_box
from spinetrack.io.write_images import label_type
from spinetrack.model.detection import Detection
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.names import DEFAULT_FORMATS
from spinetrack.model.progress import Progress, silent
from spinetrack.model.series import Series
from spinetrack.model.settings import Settings
from spinetrack.pipeline import stages
from spinetrack.pipeline.association import Changes
from spinetrack.pipeline.given import Given
from spinetrack.project.history import History
from spinetrack.results import estimate, tables
from spinetrack.state import sampling
from spinetrack.state.pages import pages
from spinetrack.state.state import Ref, Stage, State
from spinetrack.state.warnings import warnings_of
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
        points: marks to grow masks from, instead of detecting: a CSV file of t, z_um, y_um, x_um and perhaps
            spine_id, an ImageJ ROI set, or a Cell Counter file.
        dendrites: an SWC trace of the first time point, in µm. Only it is analysed, followed through time.
        progress: called with a step's name, the items done and the items in all. It may raise to cancel.
    """
    if not isinstance(series, Series):
        raise SpinetrackError("analyze takes a Series. Open the images with spinetrack.read first.")
    given = Given.read(series, labels, points, dendrites)
    sources = {"labels": labels, "points": points, "dendrites": dendrites}
    paths = {kind: _path_of(source) for kind, source in sources.items() if source is not None}
    state = stages.make_initial_state(series, _require_settings(settings or Settings()))
    history = History(replace(state, given=paths))
    history.state = stages.run(history.state, history.associate, given=given, progress=progress)
    return Project(history)


def _path_of(source: Any) -> str:
    """Empty for what is given as anything but one path, such as an array."""
    return str(Path(source).resolve()) if isinstance(source, str | os.PathLike) else ""


def _require_settings(settings: Settings) -> Settings:
    if not isinstance(settings, Settings):
        raise SpinetrackError('Settings are given like spinetrack.Settings(tracking={"max_gap": 1}).')
    return settings


def load(path: PathLike, *, images: PathLike | None = None) -> "Project":
    """Open a saved project. `images` is the folder that its images have moved to."""
    state, lineage = archive.load(Path(path), None if images is None else Path(images))
    return Project(History(state, lineage, Path(path)))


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
    def events(self) -> pd.DataFrame:
        """A row for each gain and loss, with the light before and after."""
        return tables.events(self._state)

    @property
    def backbones(self) -> pd.DataFrame:
        """A row for each point of each centre line."""
        return tables.backbones(self._state)

    @property
    def pages(self) -> pd.DataFrame:
        """A row for each page of the sheet: its stretch, whether it is checked, and its counts."""
        return tables.pages(self._state)

    @property
    def estimates(self) -> pd.DataFrame:
        """Turnover, gains, losses and density as they stand, and as checking every page would leave them."""
        return estimate.estimates(self.pages)

    @property
    def warnings(self) -> list[str]:
        """What deserves a look before the numbers are used."""
        return warnings_of(self._state)

    def labels(self, t: int) -> np.ndarray:
        """The `spine_id` of each voxel of one time point, as (Z,) Y, X."""
        t = self._time(t)
        dtype = label_type(max(self._state.spines, default=0))
        labels = self._state.labels(t, whole_box(self.series.shapes[t]), dtype)
        return labels if self.series.ndim == 3 else labels[0]

    # Spines

    def add(self, t: int, position: ArrayLike, *, spine_id: int | None = None) -> int:
        """Add a spine, with a mask grown from a position, or say where `spine_id` is at t. Returns its `spine_id`."""
        t = self._time(t)
        if spine_id is None:
            state, id = masks.add(self._state, t, position, self._history.image)
        else:
            state, id = masks.add_to(self._state, int(spine_id), t, position, self._history.image)
        self._history.commit("add", state)
        return state.spine_of[id]

    def remove(self, detection: Ref, *, all_times: bool = False, onward: bool = False) -> None:
        """Remove one detection, its whole spine, or all of that from here `onward`."""
        chosen = self._detections(detection, all_times or onward)
        if not all_times:
            t, _ = detection
            chosen = [d for d in chosen if d.t >= t]
        self._history.commit("remove", links.remove(self._state, chosen))

    def merge(self, kept: Ref, other: Ref) -> None:
        """Give the mask of `other` to `kept`, at one time point."""
        self._history.commit("merge", masks.merge(self._state, self._state.find(kept), self._state.find(other)))

    def split(self, detection: Ref, position: ArrayLike) -> int:
        """Make the part of a mask at `position` a new spine. Returns its `spine_id`."""
        found = self._state.find(detection)
        state, id = masks.split(self._state, found, position, self._history.image)
        self._history.commit("split", state)
        return state.spine_of[id]

    def paint(self, t: int, voxels: ArrayLike, spine_id: int) -> None:
        """Give voxels, as rows of ([z,] y, x) indices, to a spine, or erase them with 0."""
        rows = np.atleast_2d(voxels)
        if rows.shape[1] not in (self.series.ndim, 3):
            raise SpinetrackError(
                f"Each voxel needs {self.series.ndim} indices. Give them as rows, as np.argwhere does."
            )
        missing_axes = 3 - rows.shape[1]  # a 2D image is one slice, at z = 0
        rows = np.pad(rows, [(0, 0), (missing_axes, 0)])
        self._history.commit("paint", masks.paint(self._state, self._time(t), rows, int(spine_id)))

    def propagate(self, detection: Ref, *, backwards: bool = False) -> str:
        """Carry a mask through time until the spine is gone. Drawn masks stay. Returns what happened."""
        step = -1 if backwards else 1
        state, outcome = propagation.propagate(self._state, self._state.find(detection), step, silent)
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
        """Lock a spine's detections, links and ends as they are."""
        self._history.commit("verify", links.verify(self._state, [spine_id]))

    def set_observable(self, t: int, spine_id: int, observable: bool) -> None:
        """With False, the spine's absence at t counts as neither a loss nor a gain."""
        self._history.commit("observable", links.set_observable(self._state, spine_id, self._time(t), observable))

    def set_class(self, detection: Ref, shape_class: str | None, *, all_times: bool = False) -> None:
        """Override the measured class, or with None restore it."""
        self._history.commit("class", links.set_class(self._state, self._detections(detection, all_times), shape_class))

    def set_note(self, spine_id: int, text: str) -> None:
        self._history.commit("note", links.set_note(self._state, spine_id, text))

    def set_tag(self, spine_id: int, tag: str) -> None:
        """Tag a spine, such as "stimulated", or with "" untag it. Sizes are given for tagged spines apart."""
        self._history.commit("tag", links.set_tag(self._state, spine_id, tag))

    def _time(self, t: int) -> int:
        """A row of a table gives its t as a float."""
        self._state.check_time(t)
        return int(t)

    def _detections(self, detection: Ref, all_times: bool) -> list[Detection]:
        found = self._state.find(detection)
        _, spine_id = detection
        return list(self._state.chain(spine_id).values()) if all_times else [found]

    # Branches

    def set_included(self, branch_id: int, included: bool) -> None:
        """An excluded branch and its spines are in no table, layer or export, but are not deleted."""
        self._history.commit("include", branches.include(self._state, int(branch_id), included))

    def trace_branch(self, t: int, positions: Sequence[ArrayLike], branch_id: int | None = None) -> int:
        """Trace the brightest path through some positions: a new branch, or a redrawn or extended one."""
        t = self._time(t)
        branch_id = int(branch_id) if branch_id else None
        state, id = branches.trace(self._state, t, positions, branch_id, self._history.image)
        self._history.commit("trace", state)
        return id

    def cut_branch(self, t: int, branch_id: int, position: ArrayLike) -> None:
        """Shorten a branch at one time point. The shorter side leaves the analysis, with its spines."""
        self._history.commit("cut", branches.cut(self._state, self._time(t), int(branch_id), position))

    def follow_branch(self, t: int, branch_id: int) -> list[int]:
        """Carry a trace from t to all other time points. Returns those at which it was not found."""
        state, lost = branches.follow(self._state, self._time(t), int(branch_id), silent)
        self._history.commit("follow", state)
        return lost

    # Stretches

    def set_stretch(self, branch_id: int, ends: Sequence[ArrayLike] | None, *, t: int = 0) -> None:
        """Analyse a branch only between two positions of time point t, at all time points. With None, all of it."""
        span = None if ends is None else self._span(t, branch_id, ends)
        self._history.commit("stretch", stretches.set_bounds(self._state, int(branch_id), span))

    def set_stretch_observable(self, t: int, branch_id: int, ends: Sequence[ArrayLike], observable: bool) -> None:
        """With False, a branch between two positions counts for nothing at t: no length, spine, gain or loss."""
        span = self._span(t, branch_id, ends)
        state = stretches.set_observable(self._state, self._time(t), int(branch_id), span, observable)
        self._history.commit("observable", state)

    def _span(self, t: int, branch_id: int, ends: Sequence[ArrayLike]) -> stretches.Span:
        if len(ends) != 2:
            raise SpinetrackError("A stretch has two ends. Give two positions.")
        start, end = (
            stretches.locate_along_branch(self._state, self._time(t), int(branch_id), position) for position in ends
        )
        return start, end

    def check_page(self, page: int) -> None:
        """Lock a page, by its number in `pages`, as it is: its spines and their absences."""
        listed = pages(self._state)
        if page not in range(1, len(listed) + 1):
            raise SpinetrackError(f"There is no page {page}. Choose one from 1 to {len(listed)}.")
        self._history.commit("check", stretches.check(self._state, listed[int(page) - 1]))

    def random_page(self, seed: int = 0) -> int:
        """The number of an unchecked page that chance chooses. Correct it and check it, to narrow the `estimates`."""
        self._history.commit("random page", sampling.offer_random(self._state, seed))
        offered = sampling.offered_page(self._state)
        assert offered is not None
        return pages(self._state).index(offered) + 1

    # Running again

    def calibrate(
        self,
        *,
        voxel_size: Sequence[float] | None = None,
        times: Sequence[float] | None = None,
        time_unit: str | None = None,
        progress: Progress = silent,
    ) -> None:
        """Correct the times, their unit or the voxel size. A new voxel size runs all stages again."""
        self._run("calibration", setup.calibrate(self._state, voxel_size, times, time_unit), progress)

    def set_used(self, t: int, used: bool | None, *, progress: Progress = silent) -> None:
        """Leave a time point out, force it in, or with None let registration decide. It registers again."""
        self._run("time point", setup.set_used(self._state, self._time(t), used), progress)

    def set_landmarks(
        self, first_t: int, second_t: int, pairs: Sequence[tuple[ArrayLike, ArrayLike]], *, progress: Progress = silent
    ) -> None:
        """Register two neighbouring time points again, so that the two positions of each pair meet."""
        times = self._time(first_t), self._time(second_t)
        self._run("landmarks", setup.set_landmarks(self._state, times, pairs, self._history.image), progress)

    def _run(self, name: str, state: State, progress: Progress) -> None:
        if state.stage < Stage.TRACK:
            state = stages.run(state, self._history.associate, progress=progress)
        self._history.commit(name, state)

    def associate(self) -> Changes:
        """Choose and link the spines again under the corrections, without detecting or registering."""
        before = self._state
        self._history.commit("association", self._history.associate(before))
        return Changes.between(before, self._state)

    def run(self, settings: Settings, *, progress: Progress = silent) -> None:
        """Redo the stages that the changed settings affect."""
        state = stages.with_settings(self._state, _require_settings(settings))
        self._history.commit("run", stages.run(state, self._history.associate, progress=progress))

    def append(self, paths: Any, *, times: Sequence[float] | None = None, progress: Progress = silent) -> None:
        """Add later time points, read as the first were. `times` is needed unless the series counts frames."""
        state = stages.append_time_points(self._state, paths, times)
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

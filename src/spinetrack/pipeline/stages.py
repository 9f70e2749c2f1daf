"""Run the stages that are out of date."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from spinetrack.imaging.blas import one_blas_thread
from spinetrack.imaging.jit import is_cached
from spinetrack.io.read import read_as, sizes_to_read
from spinetrack.model.branch import Branch
from spinetrack.model.detection import Seed
from spinetrack.model.errors import SpinetrackError, warn, warnings_to
from spinetrack.model.progress import Progress, silent
from spinetrack.model.series import Series, Source
from spinetrack.model.settings import Settings
from spinetrack.pipeline.association import Associator, number_spines
from spinetrack.pipeline.candidates import CandidateFinder
from spinetrack.pipeline.dendrites import reconcile_branches
from spinetrack.pipeline.given import Given
from spinetrack.pipeline.light import look_again, with_light
from spinetrack.pipeline.recount import recount_random_pages, with_old_scores
from spinetrack.pipeline.refine import refine_masks
from spinetrack.pipeline.registering import landmarks_contradict_registration
from spinetrack.pipeline.teaching import with_model
from spinetrack.pipeline.walk import walk
from spinetrack.state.state import Stage, State
from spinetrack.state.warnings import warnings_of
from spinetrack.track.residual import lower_to_local_cycles

STAGE_OF_SECTION = {
    "tracing": Stage.TRACE,
    "detection": Stage.DETECT,
    "ggvf": Stage.DETECT,
    "segmentation": Stage.DETECT,
    "registration": Stage.REGISTER,
    "tracking": Stage.TRACK,
}


def make_initial_state(series: Series, settings: Settings) -> State:
    """A state in which nothing has run."""
    return with_model(State.empty(series, settings), named_before="")


def with_settings(state: State, settings: Settings) -> State:
    """Mark the stages stale that the changed settings feed, and all after them."""
    changed = with_model(replace(state, settings=settings), state.settings.detection.model)
    stale = []
    for section, stage in STAGE_OF_SECTION.items():
        if getattr(settings, section) != getattr(state.settings, section):
            stale.append(stage)
    if changed.model != state.model:
        stale.append(Stage.DETECT)
    if not stale:
        return changed
    last_valid = Stage(min(stale) - 1)
    return replace(changed, stage=min(state.stage, last_valid))


def append_time_points(state: State, paths: Any, times: Sequence[float] | None) -> State:
    """The state with more time points in its series, which the next run analyses."""
    series = state.series
    if not state.detects:
        raise SpinetrackError(
            f"{series.name}: its spines were given, not detected. Run the longer series with its labels or points."
        )
    how = series.source or Source((), ())
    more = read_as(how, paths, sizes_to_read(series), series.channel, times=times)
    if series.source and more.source:
        repeated = set(series.source.paths) & set(more.source.paths)
        if repeated:
            raise SpinetrackError(f"{repeated.pop()}: this file is in the series already. Choose only the new files.")
    if times is None:
        more = replace(more, times=_infer_next_times(series, more))
    return replace(state, series=series.followed_by(more))


def _infer_next_times(series: Series, more: Series) -> tuple[float, ...]:
    """Frames count on. Other times are known only if all files have recorded theirs."""
    if series.time_unit == "frame":
        return tuple(series.times[-1] + 1 + k for k in range(len(more)))
    if series.source and more.source:
        with suppress(SpinetrackError), warnings_to(lambda _: None):
            paths = series.source.paths + more.source.paths
            whole = read_as(series.source, paths, sizes_to_read(series), 0, time_unit=series.time_unit)
            last_recorded = whole.times[len(series) - 1]
            return tuple(time - last_recorded + series.times[-1] for time in whole.times[len(series) :])
    raise SpinetrackError(f"{series.name}: its times are in {series.time_unit}. Give the time of each new time point.")


@one_blas_thread()
def run(
    state: State,
    associate: Associator,
    *,
    until: Stage = Stage.TRACK,
    given: Given | None = None,
    progress: Progress = silent,
) -> State:
    """Bring the state up to date, as far as `until`, and warn of whatever is new."""
    if not is_cached(lower_to_local_cycles):
        progress("Compiling for this computer, which slows the first run only", 0, 0)
    _check_time_points(state)
    known = set(state.series.warnings)
    if state.candidates:
        known.update(warnings_of(state))
    state = _run_stale_stages(state, associate, until, given or Given(), progress)
    for message in warnings_of(state):
        if message not in known:
            warn(f"{state.series.name}: {message}")
    return state


def _run_stale_stages(state: State, associate: Associator, until: Stage, given: Given, progress: Progress) -> State:
    if state.stage >= Stage.REGISTER and landmarks_contradict_registration(state):
        state = replace(state, stage=Stage.DETECT)
    has_new_time_points = len(state.candidates) < len(state.series)
    must_walk = has_new_time_points or state.stage < min(until, Stage.REGISTER)
    must_recount = must_walk or state.stage < Stage.TRACK or not state.layout.has_light

    if state.stage < Stage.DETECT:
        state = with_old_scores(state)
    if must_walk:
        walked, fresh_times = walk(state, until, given, progress)
        state = reconcile_branches(state, walked, fresh_times, progress)
    if until < Stage.TRACK:
        return _number_untracked(state) if must_walk else state

    never_tracked = not len(state.margins.ids)
    fresh = must_walk or never_tracked or not state.layout.has_light
    state = _track(state, associate, fresh, progress)
    return recount_random_pages(state, progress) if must_recount else state


def _check_time_points(state: State) -> None:
    chosen = state.settings.registration
    name = state.series.name
    length = len(state.series)
    if beyond := [t for t in (*chosen.leave_out, *chosen.force_in) if t >= length]:
        raise SpinetrackError(
            f"{name}: there is no t = {beyond[0]} to leave out or force in. Count from 0 to {length - 1}."
        )
    if both := set(chosen.leave_out) & set(chosen.force_in):
        raise SpinetrackError(f"{name}: t = {min(both)} is both left out and forced in. Choose one.")
    if len(set(chosen.leave_out)) == length:
        raise SpinetrackError(f"{name}: every time point is left out. Keep at least one.")


def _track(state: State, associate: Associator, fresh: bool, progress: Progress) -> State:
    """Associate. `fresh` candidates are first completed from the light, and afterwards refined."""
    state = with_light(replace(state, stage=Stage.TRACK))
    tracking = state.settings.tracking
    if fresh and state.detects and tracking.tracker == "joint" and tracking.look_again:
        state = look_again(state, progress)
    progress("Associating", 0, 1)
    state = associate(state)
    if fresh and state.refines:
        state = associate(refine_masks(state, progress))
    progress("Associating", 1, 1)
    return state


def _number_untracked(state: State) -> State:
    """Before tracking, each likely candidate that is not in a spine yet shows as one of its own."""
    chains = [[d.id for d in chain.values()] for chain in state.chains.values()]
    threshold = state.settings.tracking.threshold
    settled = state.constraints.reject | state.spine_of.keys()
    singles = [[id] for id, d in state.detections.items() if d.score >= threshold and id not in settled]
    return number_spines(state, chains + singles)


def warm_up_edits(state: State) -> State:
    """Compile, or load from the cache, what an edit needs, so that the first click does not wait for it.

    It grows one mask in a tiny made-up image, which is a stack if the series is.
    """
    slices = min(state.series.shape[0], 3)
    image = np.indices((slices, 24, 24)).sum(axis=0)
    voxel_size = np.full(3, 0.1)
    branch = Branch.through(id=1, points=np.array([[0, 1, 0], [0, 1, 2.0]]), radii=0.3)
    seed = Seed(head=np.array([0, 2, 1.0]))
    CandidateFinder(0, image, voxel_size, [branch], state.settings, existing=[], ids=count()).grow([seed])
    return state

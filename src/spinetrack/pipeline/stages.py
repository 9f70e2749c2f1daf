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
from spinetrack.pipeline.association import Associator, numbered
from spinetrack.pipeline.candidates import CandidateFinder
from spinetrack.pipeline.dendrites import reconcile_branches
from spinetrack.pipeline.given import Given
from spinetrack.pipeline.light import looked_again, with_light
from spinetrack.pipeline.recount import recounted, with_old_scores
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


def started(series: Series, settings: Settings) -> State:
    """A state in which nothing has run."""
    return with_model(State.empty(series, settings), "")


def with_settings(state: State, settings: Settings) -> State:
    """Mark the stages stale that the changed settings feed, and all after them."""
    stale = [
        stage for name, stage in STAGE_OF_SECTION.items() if getattr(settings, name) != getattr(state.settings, name)
    ]
    changed = with_model(replace(state, settings=settings), state.settings.detection.model)
    stale += [Stage.DETECT] * (changed.model != state.model)
    return replace(changed, stage=Stage(min([state.stage, *(stage - 1 for stage in stale)])))


def appended(state: State, paths: Any, times: Sequence[float] | None) -> State:
    """The state with more time points in its series, which the next run analyses."""
    series, source = state.series, state.series.source
    if not state.detects:
        raise SpinetrackError(
            f"{series.name}: its spines were given, not detected. Run the longer series with its labels or points."
        )
    how = source or Source((), ())
    more = read_as(how, paths, sizes_to_read(series), series.channel, times=times)
    if source and more.source and (repeated := set(source.paths) & set(more.source.paths)):
        raise SpinetrackError(f"{repeated.pop()}: this file is in the series already. Choose only the new files.")
    if times is None:
        more = replace(more, times=_next_times(series, more))
    return replace(state, series=series.followed_by(more))


def _next_times(series: Series, more: Series) -> tuple[float, ...]:
    """Frames count on. Other times are known only if all files have recorded theirs."""
    if series.time_unit == "frame":
        return tuple(series.times[-1] + 1 + k for k in range(len(more)))
    if series.source and more.source:
        with suppress(SpinetrackError), warnings_to(lambda _: None):
            paths = series.source.paths + more.source.paths
            whole = read_as(series.source, paths, sizes_to_read(series), 0, time_unit=series.time_unit)
            return tuple(time - whole.times[len(series) - 1] + series.times[-1] for time in whole.times[len(series) :])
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
    known = {*state.series.warnings, *(warnings_of(state) if state.candidates else ())}
    if state.stage >= Stage.REGISTER and landmarks_contradict_registration(state):
        state = replace(state, stage=Stage.DETECT)
    fresh = len(state.candidates) < len(state.series) or state.stage < min(until, Stage.REGISTER)
    changes = fresh or state.stage < Stage.TRACK or not state.layout.has_light
    if state.stage < Stage.DETECT:
        state = with_old_scores(state)
    if fresh:
        state = reconcile_branches(state, *walk(state, until, given or Given(), progress), progress)
    if until >= Stage.TRACK:
        state = _tracked(state, associate, fresh or not len(state.margins.ids) or not state.layout.has_light, progress)
        state = recounted(state, progress) if changes else state
    elif fresh:
        state = _untracked(state)
    for message in warnings_of(state):
        if message not in known:
            warn(f"{state.series.name}: {message}")
    return state


def _check_time_points(state: State) -> None:
    chosen, name, count = state.settings.registration, state.series.name, len(state.series)
    if beyond := [t for t in (*chosen.leave_out, *chosen.force_in) if t >= count]:
        raise SpinetrackError(
            f"{name}: there is no t = {beyond[0]} to leave out or force in. Count from 0 to {count - 1}."
        )
    if both := set(chosen.leave_out) & set(chosen.force_in):
        raise SpinetrackError(f"{name}: t = {min(both)} is both left out and forced in. Choose one.")
    if len(set(chosen.leave_out)) == count:
        raise SpinetrackError(f"{name}: every time point is left out. Keep at least one.")


def _tracked(state: State, associate: Associator, fresh: bool, progress: Progress) -> State:
    """Associate. `fresh` candidates are first completed from the light, and afterwards refined."""
    settings, state = state.settings, with_light(replace(state, stage=Stage.TRACK))
    if fresh and state.detects and settings.tracking.tracker == "joint" and settings.tracking.look_again:
        state = looked_again(state, progress)
    progress("Associating", 0, 1)
    state = associate(state)
    if fresh and state.refines:
        state = associate(refine_masks(state, progress))
    progress("Associating", 1, 1)
    return state


def warmed_up(state: State) -> State:
    """Compile, or load from the cache, what an edit needs, so that the first click does not wait for it."""
    image = np.indices((min(state.series.shape[0], 3), 24, 24)).sum(axis=0)
    branch = Branch.through(1, np.array([[0, 1, 0], [0, 1, 2.0]]), 0.3)
    CandidateFinder(0, image, np.full(3, 0.1), [branch], state.settings, [], count()).grow(
        [Seed(np.array([0, 2, 1.0]))]
    )
    return state


def _untracked(state: State) -> State:
    """Before tracking, each likely candidate that is not in a spine yet shows as one of its own."""
    chains = [[d.id for d in chain.values()] for chain in state.chains.values()]
    threshold, settled = state.settings.tracking.threshold, state.constraints.reject | state.spine_of.keys()
    return numbered(
        state, chains + [[id] for id, d in state.detections.items() if d.score >= threshold and id not in settled]
    )

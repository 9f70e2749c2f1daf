"""Run the stages that are out of date."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from spinetrack.imaging.jit import is_cached
from spinetrack.io.read import read
from spinetrack.model.branch import SQUASH, Branch
from spinetrack.model.detection import Seed
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.progress import Progress, counted, silent
from spinetrack.model.settings import Settings
from spinetrack.pipeline.association import Associator, numbered
from spinetrack.pipeline.candidates import SAME_HEAD_UM, CandidateFinder
from spinetrack.pipeline.refine import refine_masks
from spinetrack.pipeline.walk import Given, walk
from spinetrack.state.state import Stage, State
from spinetrack.track.residual import cycle_costs

STAGE_OF_SECTION = {
    "tracing": Stage.TRACE,
    "detection": Stage.DETECT,
    "ggvf": Stage.DETECT,
    "segmentation": Stage.DETECT,
    "registration": Stage.REGISTER,
    "tracking": Stage.TRACK,
}


def with_settings(state: State, settings: Settings) -> State:
    """Mark the stages stale that the changed settings feed, and all after them."""
    stale = [
        stage for name, stage in STAGE_OF_SECTION.items() if getattr(settings, name) != getattr(state.settings, name)
    ]
    return replace(state, settings=settings, stage=Stage(min([state.stage, *(stage - 1 for stage in stale)])))


def appended(state: State, paths: Any, times: Sequence[float] | None) -> State:
    """The state with more time points in its series, which the next run analyses."""
    series, source = state.series, state.series.source
    if {"labels", "points"} & set(state.given):
        raise SpinetrackError(
            f"{series.name}: its spines were given, not detected. Run the longer series with its labels or points."
        )
    if times is None and series.time_unit != "frame":
        raise SpinetrackError(
            f"{series.name}: its times are in {series.time_unit}. Give the time of each new time point."
        )
    more = read(
        paths,
        series.voxel_size[-series.ndim :],
        source.axes if source else None,
        series.channel,
        times=times,
        max_project=bool(source and source.max_project),
    )
    if times is None:
        more = replace(more, times=tuple(series.times[-1] + 1 + k for k in range(len(more))))
    if source and more.source and (repeated := set(source.paths) & set(more.source.paths)):
        raise SpinetrackError(f"{repeated.pop()}: this file is in the series already. Choose only the new files.")
    return replace(state, series=series.followed_by(more))


def run(
    state: State,
    associate: Associator,
    *,
    until: Stage = Stage.TRACK,
    given: Given | None = None,
    progress: Progress = silent,
) -> State:
    if not is_cached(cycle_costs):
        progress("Compiling for this computer, which slows the first run only", 0, 0)
    fresh = len(state.candidates) < len(state.series) or state.stage < min(until, Stage.REGISTER)
    if fresh:
        state = walk(state, until, given or Given(), progress)
    if until < Stage.TRACK:
        return _untracked(state) if state.stage < Stage.TRACK and fresh else state
    progress("Associating", 0, 1)
    inherited, first_time = state, not len(state.margins.ids)
    state = associate(state)
    settings, detected = state.settings, not {"labels", "points"} & set(state.given)
    if (fresh or first_time) and detected and settings.tracking.look_again and settings.tracking.tracker == "joint":
        state = _look_again(state, progress)
        state = associate(replace(state, spine_of=inherited.spine_of, next_spine=inherited.next_spine))
    if (fresh or first_time) and settings.segmentation.shape_prior and "labels" not in state.given:
        state = associate(refine_masks(state, progress))
    progress("Associating", 1, 1)
    if not state.spine_of:
        warn(f"{state.series.name}: no spines were found. Check the channel and the voxel size.")
    return replace(state, stage=Stage.TRACK)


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


def _look_again(state: State, progress: Progress) -> State:
    """Offer candidates where a spine that is present just before or after has none."""
    ids, found = count(state.next_id), []
    for t in counted(range(len(state.candidates)), "Looking again", progress):
        here = list(state.candidates[t].values())
        heads = KDTree(np.array([d.head for d in here]).reshape(-1, 3) * SQUASH)
        places = np.empty((0, 3))
        for other in {max(t - 1, 0), min(t + 1, len(state.candidates) - 1)} - {t}:
            missing = [chain[other].head for chain in state.chains.values() if other in chain and t not in chain]
            places = np.vstack([places, state.layout.move(np.reshape(missing, (-1, 3)), other, t)])
        extent = (np.array(state.series.shapes[t]) - 0.5) * state.voxel_size
        places = places[
            (heads.query(places * SQUASH)[0] > SAME_HEAD_UM)
            & ((places > -state.voxel_size / 2) & (places < extent)).all(axis=1)
        ]
        if len(places) and state.layout.branches[t]:
            finder = CandidateFinder(
                t, state.series.image(t), state.voxel_size, state.layout.branches[t], state.settings, here, ids
            )
            found += finder.look_at(places)
    return state.with_detections(found)

"""Corrections of what the analysis rests on: calibration, times, and how time points lie to each other.

Each leaves the stages that it affects stale, for the next run.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spinetrack.edits.masks import Images, locate
from spinetrack.io.calibration import check_calibration_form, corrected_voxel_size
from spinetrack.model.detection import Detection
from spinetrack.model.errors import SpinetrackError
from spinetrack.pipeline.stages import with_settings
from spinetrack.state.review import Landmark
from spinetrack.state.state import Stage, State


def calibrate(
    state: State, voxel_size: Sequence[float] | None, times: Sequence[float] | None, time_unit: str | None
) -> State:
    """None leaves a value as it is. Masks are in voxels, so each correction stays on its pixels."""
    series = state.series
    check_calibration_form(series.name, voxel_size, times)
    sizes = series.voxel_size if voxel_size is None else corrected_voxel_size(series, voxel_size)
    when = series.times if times is None else tuple(map(float, times))
    if not time_unit:
        no_longer_frames = series.time_unit == "frame" and when != series.times
        time_unit = "time unit" if no_longer_frames else series.time_unit
    state = replace(state, series=replace(series, voxel_size=sizes, times=when, time_unit=time_unit))
    if sizes == series.voxel_size:
        return state
    return _scale_positions(state, np.divide(sizes, series.voxel_size))


def _scale_positions(state: State, factors: np.ndarray) -> State:
    """Multiply all that is in µm by a factor for each axis. Every stage is then stale."""

    def scale(detection: Detection) -> Detection:
        return replace(detection, head=detection.head * factors, base=detection.base * factors)

    candidates = tuple({id: scale(d) for id, d in here.items()} for here in state.candidates)
    review = state.review.with_places(lambda stretch: replace(stretch, ends=stretch.ends * factors))
    landmarks = tuple(replace(mark, positions=mark.positions * factors) for mark in review.landmarks)
    review = replace(review, landmarks=landmarks)
    layout = state.layout.scaled(factors)
    return replace(state, layout=layout, candidates=candidates, review=review, stage=Stage.NOTHING)


def set_used(state: State, t: int, used: bool | None) -> State:
    """Force a time point in, leave it out, or with None let registration decide."""
    state.check_time(t)
    chosen = state.settings.registration
    leave_out = set(chosen.leave_out) - {t}
    force_in = set(chosen.force_in) - {t}
    if used:
        force_in.add(t)
    elif used is False:
        leave_out.add(t)
    changes = {"leave_out": sorted(leave_out), "force_in": sorted(force_in)}
    return with_settings(state, state.settings.updated(registration=changes))


def set_landmarks(
    state: State, times: tuple[int, int], pairs: Sequence[tuple[ArrayLike, ArrayLike]], images: Images
) -> State:
    """Each pair is one place, in the image of the first of `times` and of the second. They replace earlier ones."""
    for t in times:
        state.check_time(t)
    first, second = sorted(times)
    if first == second or any(first < t < second for t in state.layout.used):
        raise SpinetrackError("Landmarks join a time point to the one that is used before it. Choose two neighbours.")
    landmarks = [mark for mark in state.review.landmarks if mark.times != (first, second)]
    for pair in pairs:
        place_at = {t: locate(state, t, position, images) for t, position in zip(times, pair, strict=True)}
        landmarks.append(Landmark((first, second), np.array([place_at[first], place_at[second]])))
    return replace(state, stage=min(state.stage, Stage.DETECT)).with_review(landmarks=tuple(landmarks))

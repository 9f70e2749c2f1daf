"""Corrections of what the analysis rests on: calibration, times, and how time points lie to each other.

Each leaves the stages that it affects stale, for the next run.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spinetrack.edits.masks import Images, locate
from spinetrack.io.calibration import check_form, corrected_voxel_size
from spinetrack.model.errors import SpinetrackError
from spinetrack.pipeline.stages import with_settings
from spinetrack.state.review import Landmark
from spinetrack.state.state import Stage, State


def calibrate(
    state: State, voxel_size: Sequence[float] | None, times: Sequence[float] | None, time_unit: str | None
) -> State:
    """None leaves a value as it is. Masks are in voxels, so each correction stays on its pixels."""
    series = state.series
    check_form(series.name, voxel_size, times)
    sizes = series.voxel_size if voxel_size is None else corrected_voxel_size(series, voxel_size)
    when = series.times if times is None else tuple(map(float, times))
    unit = time_unit or ("time unit" if when != series.times and series.time_unit == "frame" else series.time_unit)
    state = replace(state, series=replace(series, voxel_size=sizes, times=when, time_unit=unit))
    if sizes == series.voxel_size:
        return state
    factors = np.divide(sizes, series.voxel_size)
    candidates = tuple(
        {id: replace(d, head=d.head * factors, base=d.base * factors) for id, d in here.items()}
        for here in state.candidates
    )
    review = state.review.with_places(lambda stretch: replace(stretch, ends=stretch.ends * factors))
    review = replace(review, landmarks=tuple(replace(m, positions=m.positions * factors) for m in review.landmarks))
    return replace(
        state, layout=state.layout.scaled(factors), candidates=candidates, review=review, stage=Stage.NOTHING
    )


def set_used(state: State, t: int, used: bool | None) -> State:
    """Force a time point in, leave it out, or with None let registration decide."""
    state.check_time(t)
    chosen = state.settings.registration
    changes = {
        "leave_out": sorted({*chosen.leave_out} - {t} | ({t} if used is False else set())),
        "force_in": sorted({*chosen.force_in} - {t} | ({t} if used else set())),
    }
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
    located = [[locate(state, t, position, images) for t, position in zip(times, pair, strict=True)] for pair in pairs]
    new = (Landmark((first, second), np.array(pair if times[0] == first else pair[::-1])) for pair in located)
    others = (mark for mark in state.review.landmarks if mark.times != (first, second))
    return replace(state, stage=min(state.stage, Stage.DETECT)).with_review(landmarks=(*others, *new))

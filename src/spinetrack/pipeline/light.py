"""Ask the image: measure the light of each time point, and offer a candidate wherever a spine's light remains."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from spinetrack.imaging.crests import measure_light_along
from spinetrack.imaging.jit import map_ahead
from spinetrack.model.branch import DISTANCE_WEIGHTS
from spinetrack.model.detection import Detection, Seed, heads_of
from spinetrack.model.progress import Progress, silent, with_progress
from spinetrack.pipeline.attaching import move_off_doubted_branch, reattach
from spinetrack.pipeline.candidates import SAME_HEAD_UM, CandidateFinder
from spinetrack.state.state import State
from spinetrack.trace.profile import probe_branches

FOLLOWED_SCORE = 0.3
"""The light of a candidate is followed from this score on."""
UNDETECTED = 0.5
"""A candidate that the detector did not offer scores this share of the least that it does offer."""


def with_survey(state: State, t: int, image: np.ndarray) -> State:
    """With all that is measured along the branches of a time point."""
    layout = state.layout
    branches = layout.branches[t]
    conditions = list(layout.conditions)
    conditions[t] = replace(
        conditions[t],
        probes=probe_branches(branches, image, state.voxel_size),
        light=measure_light_along(branches, image, state.voxel_size),
    )
    return replace(state, layout=replace(layout, conditions=tuple(conditions)))


def with_light(state: State, progress: Progress = silent) -> State:
    """Measure the light that is lacking: once the traces are final, or when a project of format 1 or 2 needs it."""
    times = [t for t in state.layout.used if state.layout.conditions[t].light is None]
    images = map_ahead(state.image, times)
    for t in with_progress(times, "Measuring the light", progress):
        state = with_survey(state, t, next(images))
    return state


def look_again(state: State, progress: Progress) -> State:
    """Offer a candidate at each place where the light of a likely spine remains, and the detector has none."""
    used = state.layout.used
    forwards = _find_unanswered(state, used)
    backwards = _find_unanswered(state, used[::-1])
    score = UNDETECTED * state.settings.detection.min_score
    places = {t: _drop_repeats(np.vstack([forwards[t], backwards[t]])) for t in used}
    times = [t for t in used if len(places[t])]
    images = map_ahead(state.image, times)
    for t in with_progress(times, "Looking again", progress):
        seeds = [Seed(place, score) for place in places[t]]
        state = state.with_detections(_grow_candidates(state, t, next(images), seeds))
    return state


def _grow_candidates(state: State, t: int, image: np.ndarray, seeds: list[Seed]) -> list[Detection]:
    """Lines that are doubted count as no shaft here, since the trace of a crossing axon may run through a head."""
    layout = state.layout
    shafts = layout.backbone(t, without=layout.doubted).branches
    finder = replace(CandidateFinder.of(state, t, image), branches=shafts)
    attached = reattach(finder.offer(seeds), state.voxel_size, layout.backbone(t))
    return [move_off_doubted_branch(found, layout) for found in attached]


def _find_unanswered(state: State, times: list[int]) -> dict[int, np.ndarray]:
    """Follow the light of each likely candidate through the `times`. By time point, where it has no candidate.

    It is always compared with what the spine had when it was last detected, so a slow fading cannot go on for ever.
    """
    layout = state.layout
    unanswered = {times[0]: np.empty((0, 3))}
    followed_heads = np.empty((0, 3))
    followed_light = np.empty(0)
    for t, following in pairwise(times):
        comparison = layout.comparison(t, following)
        likely = heads_of(d for d in state.candidates[t].values() if d.score >= FOLLOWED_SCORE)
        undetected = ~_is_near(followed_heads, likely)
        heads = np.vstack([likely, followed_heads[undetected]])
        own_light = np.r_[comparison.read(likely).own, followed_light[undetected]]
        reading = comparison.read(heads, own_light)

        remains = reading.remains & layout.inside(following, reading.places, margin=0)
        offered = _is_near(reading.places, heads_of(state.candidates[following].values()))
        unanswered[following] = reading.places[remains & ~offered]

        goes_on = remains | state.sight.hides(reading, following)
        followed_heads = reading.places[goes_on]
        followed_light = (own_light * reading.gain)[goes_on]
    return unanswered


def _is_near(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    distances, _ = KDTree(others * DISTANCE_WEIGHTS).query(places * DISTANCE_WEIGHTS)
    return distances <= SAME_HEAD_UM


def _drop_repeats(places: np.ndarray) -> np.ndarray:
    _, repeats = KDTree(places * DISTANCE_WEIGHTS).query_pairs(SAME_HEAD_UM, output_type="ndarray").T
    return np.delete(places, repeats, axis=0)

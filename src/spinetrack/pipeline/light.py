"""Ask the image: measure the light of each time point, and offer a candidate wherever a spine's light remains."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from spinetrack.imaging.crests import light_along
from spinetrack.imaging.jit import ahead
from spinetrack.model.branch import SQUASH
from spinetrack.model.detection import Detection, Seed, heads_of
from spinetrack.model.progress import Progress, counted, silent
from spinetrack.pipeline.candidates import SAME_HEAD_UM, CandidateFinder, off_doubted_lines, reattached
from spinetrack.state.state import State
from spinetrack.trace.profile import probes

FOLLOWED_SCORE = 0.3
"""The light of a candidate is followed from this score on."""
UNDETECTED = 0.5
"""A candidate that the detector did not offer scores this share of the least that it does offer."""


def with_survey(state: State, t: int, image: np.ndarray) -> State:
    """With all that is measured along the branches of a time point."""
    layout = state.layout
    scene = layout.branches[t], image, state.voxel_size
    condition = replace(layout.conditions[t], probes=probes(*scene), light=light_along(*scene))
    conditions = (*layout.conditions[:t], condition, *layout.conditions[t + 1 :])
    return replace(state, layout=replace(layout, conditions=conditions))


def with_light(state: State, progress: Progress = silent) -> State:
    """Measure the light that is lacking: once the traces are final, or when a project of format 1 or 2 needs it."""
    times = [t for t in state.layout.used if state.layout.conditions[t].light is None]
    images = ahead(state.image, times)
    for t in counted(times, "Measuring the light", progress):
        state = with_survey(state, t, next(images))
    return state


def looked_again(state: State, progress: Progress) -> State:
    """With a candidate at each place where the light of a likely spine remains, and the detector has offered none."""
    used = state.layout.used
    forwards, backwards = _unanswered(state, used), _unanswered(state, used[::-1])
    score = UNDETECTED * state.settings.detection.min_score
    places = {t: _distinct(np.vstack([forwards[t], backwards[t]])) for t in used}
    times = [t for t in used if len(places[t])]
    images = ahead(state.image, times)
    for t in counted(times, "Looking again", progress):
        state = state.with_detections(_offered(state, t, next(images), [Seed(place, score) for place in places[t]]))
    return state


def _offered(state: State, t: int, image: np.ndarray, seeds: list[Seed]) -> list[Detection]:
    """Lines that are doubted count as no shaft here, since the trace of a crossing axon may run through a head."""
    layout = state.layout
    shafts = layout.backbone(t, without=layout.doubted).branches
    finder = replace(CandidateFinder.of(state, t, image), branches=shafts)
    attached = reattached(finder.offer(seeds), state.voxel_size, layout.backbone(t))
    return [off_doubted_lines(found, layout) for found in attached]


def _unanswered(state: State, times: list[int]) -> dict[int, np.ndarray]:
    """Follow the light of each likely candidate through the `times`. By time point, where it has no candidate.

    It is always compared with what the spine had when it was last detected, so a slow fading cannot go on for ever.
    """
    layout, unanswered = state.layout, {times[0]: np.empty((0, 3))}
    heads, own = np.empty((0, 3)), np.empty(0)
    for t, following in pairwise(times):
        likely = heads_of(d for d in state.candidates[t].values() if d.score >= FOLLOWED_SCORE)
        carried = ~_is_near(heads, likely)
        comparison = layout.comparison(t, following)
        own = np.r_[comparison.read(likely).own, own[carried]]
        reading = comparison.read(np.vstack([likely, heads[carried]]), own)
        remains = reading.remains & layout.inside(following, reading.places, 0)
        goes_on = remains | state.sight.hides(reading, following)
        offered = _is_near(reading.places, heads_of(state.candidates[following].values()))
        unanswered[following] = reading.places[remains & ~offered]
        heads, own = reading.places[goes_on], (own * reading.gain)[goes_on]
    return unanswered


def _is_near(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    return KDTree(others * SQUASH).query(places * SQUASH)[0] <= SAME_HEAD_UM


def _distinct(places: np.ndarray) -> np.ndarray:
    repeats = KDTree(places * SQUASH).query_pairs(SAME_HEAD_UM, output_type="ndarray")[:, 1]
    return np.delete(places, repeats, axis=0)

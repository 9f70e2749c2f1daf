"""Ask the image: measure the light of each time point, and offer a candidate wherever a spine's light remains."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from spinetrack.imaging.crests import light_along
from spinetrack.model.branch import SQUASH, Branch
from spinetrack.model.condition import Condition
from spinetrack.model.detection import Detection, Seed, heads_of
from spinetrack.model.progress import Progress, counted
from spinetrack.pipeline.candidates import SAME_HEAD_UM, CandidateFinder, off_doubted_lines, reattached
from spinetrack.state.state import State
from spinetrack.trace.profile import probes

FOLLOWED_SCORE = 0.3
"""The light of a candidate is followed from this score on."""
UNDETECTED = 0.5
"""A candidate that the detector did not offer scores this share of the least that it does offer."""


def surveyed(condition: Condition, branches: Sequence[Branch], image: np.ndarray, voxel_size: np.ndarray) -> Condition:
    """With all that is measured along the branches."""
    return replace(
        condition, probes=probes(branches, image, voxel_size), light=light_along(branches, image, voxel_size)
    )


def with_survey(state: State, t: int, image: np.ndarray) -> State:
    """After the branches of a time point have changed."""
    layout = state.layout
    condition = surveyed(layout.conditions[t], layout.branches[t], image, state.voxel_size)
    conditions = (*layout.conditions[:t], condition, *layout.conditions[t + 1 :])
    return replace(state, layout=replace(layout, conditions=conditions))


def with_light(state: State) -> State:
    """Projects of formats 1 and 2 hold no light, so it is measured when they first need it."""
    for t in state.layout.used:
        if state.layout.conditions[t].light is None:
            state = with_survey(state, t, state.image(t))
    return state


def looked_again(state: State, progress: Progress) -> State:
    """With a candidate at each place where the light of a likely spine remains, and the detector has offered none."""
    used = state.layout.used
    forwards, backwards = _unanswered(state, used), _unanswered(state, used[::-1])
    score = UNDETECTED * state.settings.detection.min_score
    for t in counted(used, "Looking again", progress):
        places = _distinct(np.vstack([forwards[t], backwards[t]]))
        if len(places):
            state = state.with_detections(_offered(state, t, [Seed(place, score) for place in places]))
    return state


def _offered(state: State, t: int, seeds: list[Seed]) -> list[Detection]:
    """Lines that are doubted count as no shaft here, since the trace of a crossing axon may run through a head."""
    layout = state.layout
    shafts = layout.backbone(t, without=layout.doubted).branches
    finder = replace(CandidateFinder.of(state, t, state.image(t)), branches=shafts)
    attached = (reattached(found, state.voxel_size, layout.backbone(t)) for found in finder.offer(seeds))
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

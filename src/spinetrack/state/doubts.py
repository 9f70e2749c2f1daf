"""Where mistakes are to be expected."""

from functools import lru_cache

import numpy as np

from spinetrack.model.reading import CLEAR_LOG_ODDS
from spinetrack.state.events import events
from spinetrack.state.pages import page_numbers, pages, tally_columns
from spinetrack.state.state import State

FAINT_DOUBT = 0.5
"""The chance of a mistake at a gain or loss that the light does not clearly show."""
UNDOUBTED_PER_UM = 0.03
"""The mistakes that no doubt points to, such as missed spines, in each µm and time point."""
LEAST_LENGTH_UM = 1.0
"""A page of which less is analysed counts as this long."""


def mistake_chances(state: State, ids: np.ndarray) -> np.ndarray:
    """For each detection, the chance that it is wrong, or what comes before or after it."""
    tracker_doubt = 1 - state.confidence(ids).min(axis=1)
    light_doubt = np.where(np.isin(ids, _find_faint_events(state)), FAINT_DOUBT, 0)
    return np.maximum(tracker_doubt, light_doubt)


@lru_cache(maxsize=2)
def _find_faint_events(state: State) -> list[int]:
    """The ids of the detections at gains and losses that are neither clear nor verified."""
    listed = events(state)
    faint = listed.detection.to_numpy()[listed.log_odds.to_numpy() < CLEAR_LOG_ODDS]
    return [id for id in faint.tolist() if id not in state.review.verified]


def doubt_by_page(state: State) -> np.ndarray:
    """For each page, how many wrong decisions its doubts lead one to expect."""
    ids = np.array([d.id for d in state.spine_detections], int)
    bins = state.per_detection(page_numbers(state)) + 1  # so that those on no page fall into the first
    sums = np.bincount(bins, weights=mistake_chances(state, ids), minlength=len(pages(state)) + 1)
    return sums[1:]


def expected_mistakes(state: State) -> np.ndarray:
    """For each page. It is never 0, so that chance may choose any."""
    lengths = tally_columns(state).length_um[: len(pages(state))]
    return doubt_by_page(state) + UNDOUBTED_PER_UM * np.maximum(lengths, LEAST_LENGTH_UM)

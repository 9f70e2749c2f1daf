"""Where mistakes are to be expected."""

from functools import lru_cache

import numpy as np

from spinetrack.model.reading import CLEAR
from spinetrack.state.events import events
from spinetrack.state.pages import page_numbers, pages, tallies
from spinetrack.state.state import State

FAINT_DOUBT = 0.5
"""That of a gain or loss which the light does not clearly show."""
UNDOUBTED_PER_UM = 0.03
"""The mistakes that no doubt points to, such as missed spines, in each µm and time point."""


def doubts(state: State, ids: np.ndarray) -> np.ndarray:
    """For each detection, the chance that it is wrong, or what comes before or after it."""
    return np.maximum(1 - state.confidence(ids).min(axis=1), FAINT_DOUBT * np.isin(ids, _faint_events(state)))


@lru_cache(maxsize=2)
def _faint_events(state: State) -> list[int]:
    """The ids of the detections at gains and losses that are neither clear nor verified."""
    listed = events(state)
    faint = listed.detection.to_numpy()[listed.log_odds.to_numpy() < CLEAR]
    return [id for id in faint.tolist() if id not in state.review.verified]


def doubt_by_page(state: State) -> np.ndarray:
    """For each page, how many wrong decisions its doubts lead one to expect."""
    chains = state.spines.values()
    ids = np.array([d.id for chain in chains for d in chain.values()], int)
    numbers = np.repeat(page_numbers(state), [len(chain) for chain in chains])
    return np.bincount(numbers + 1, doubts(state, ids), len(pages(state)) + 1)[1:]


def expected_mistakes(state: State) -> np.ndarray:
    """For each page. It is never 0, so that chance may choose any."""
    return doubt_by_page(state) + UNDOUBTED_PER_UM * np.maximum(tallies(state)[:-1, -1], 1)

"""Spot checks across a cohort, evenly over its animals."""

import numpy as np
import pandas as pd

from spinetrack.model.errors import SpinetrackError
from spinetrack.results.sample import is_random, is_unchecked
from spinetrack.state.sampling import draw_weighted_index

# Each is added to the seeds of one draw, so that the two are independent.
ANIMAL_DRAW = 0
PAGE_DRAW = 1


def draw_next_series(pages: pd.DataFrame, seed: int) -> object:
    """The series to draw a page from. `pages` has those of all, with `series`, `animal` and `group`.

    It is one of the animal that has the fewest random pages, with a chance in proportion to the mistakes that are
    expected on its unchecked ones. Until a page is checked, asking again gives the same.
    """
    is_open = is_unchecked(pages)
    if not is_open.any():
        raise SpinetrackError("Every page of the cohort is checked.")
    animals = _number_animals(pages)
    random_pages = np.bincount(animals, weights=is_random(pages))[animals]
    fewest = random_pages[is_open].min()
    least_sampled = np.unique(animals[is_open & (random_pages == fewest)])

    done = int((~is_open).sum())
    animal = least_sampled[draw_weighted_index(np.ones(len(least_sampled)), seed, done, ANIMAL_DRAW)]
    expected = np.where(is_open & (animals == animal), pages.expected_mistakes.fillna(1), 0)
    return pages.series.iloc[draw_weighted_index(expected, seed, done, PAGE_DRAW)]


def _number_animals(pages: pd.DataFrame) -> np.ndarray:
    """For each page. An animal in two conditions has a number in each, so that it is sampled in each."""
    group, _ = pd.factorize(pages.group)
    animal, _ = pd.factorize(pages.animal)
    animal_count = animal.max() + 1
    return group * animal_count + animal

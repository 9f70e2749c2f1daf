"""Spot checks across a cohort, evenly over its animals."""

import numpy as np
import pandas as pd

from spinetrack.model.errors import SpinetrackError
from spinetrack.state.sampling import drawn


def next_series(pages: pd.DataFrame, seed: int) -> object:
    """The series to draw a page from. `pages` has those of all, with `series`, `animal` and `group`.

    It is one of the animal that has the fewest random pages, with a chance in proportion to the mistakes that are
    expected on its unchecked ones. Until a page is checked, asking again gives the same.
    """
    how = pages.checked.to_numpy(object)
    is_open = (how == "no") & (pages.page.to_numpy() > 0)
    if not is_open.any():
        raise SpinetrackError("Every page of the cohort is checked.")
    group, animal = pd.factorize(pages.group)[0], pd.factorize(pages.animal)[0]
    units = group * (animal.max() + 1) + animal  # an animal in two conditions is sampled in each
    sampled = np.bincount(units, how == "random")[units]
    behind = np.unique(units[is_open & (sampled == sampled[is_open].min())])
    done = int((~is_open).sum())
    unit = behind[drawn(np.ones(len(behind)), seed, done, 0)]
    expected = np.where(is_open & (units == unit), pages.expected_mistakes.fillna(1), 0)
    return pages.series.iloc[drawn(expected, seed, done, 1)]

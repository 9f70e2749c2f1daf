"""A person's links across a time point that could not be seen when they were made, and now can."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import linear_sum_assignment

from spinetrack.model.constraints import Constraints
from spinetrack.model.settings import Tracking
from spinetrack.track import costs
from spinetrack.track.candidates import Frame, close_pairs


def weave(constraints: Constraints, frames: Sequence[Frame], settings: Tracking) -> Constraints:
    """Lead each such link through the candidate that fits there, if that beats a loss and a gain.

    Its two ends stay one spine either way. `constraints.unsealed` says which time points are open to which links.
    """
    if not constraints.unsealed:
        return constraints
    place_of = {id: (frame.t, row) for frame in frames for row, id in enumerate(frame.ids.tolist())}

    @cache
    def link_costs(earlier: int, later: int) -> np.ndarray:
        """From each candidate of one time point to each of another. Infinite beyond the largest move."""
        a, b = frames[earlier], frames[later]
        i, j = close_pairs(a, b, settings.max_distance)
        table = np.full((len(a), len(b)), np.inf)
        table[i, j] = costs.link_costs(a, b, i, j, 1)
        return table

    for t in sorted({t for _, t in constraints.unsealed}):
        here = frames[t]
        spanning = [
            (a, b)
            for a, b in sorted(constraints.must_link)
            if (b, t) in constraints.unsealed and place_of[a][0] < t < place_of[b][0]
        ]
        evidence = costs.evidence(here.scores, settings)
        saving = np.zeros((len(spanning), len(here)))
        for k, (a, b) in enumerate(spanning):
            (before, row_a), (after, row_b) = place_of[a], place_of[b]
            detour = link_costs(before, t)[row_a] + evidence + link_costs(t, after)[:, row_b]
            saving[k] = np.maximum(2 * settings.event_cost - detour, 0)
        spoken_for = constraints.reject.union(*constraints.must_link, *constraints.cannot_link)
        saving[:, np.isin(here.ids, list(spoken_for))] = 0
        for k, row in zip(*linear_sum_assignment(saving, maximize=True), strict=True):
            if saving[k, row] > 0:
                (a, b), middle = spanning[k], int(here.ids[row])
                links = constraints.must_link - {(a, b)} | {(a, middle), (middle, b)}
                constraints = replace(constraints, must_link=links)
    return constraints

"""How much more evidence a gain or a loss needs in a series where little changes."""

from itertools import pairwise

import numpy as np

from spinetrack.io.stack import seconds_in
from spinetrack.model.detection import heads_of
from spinetrack.state.pages import tallies
from spinetrack.state.state import State
from spinetrack.track.costs import calm_of

STILL_UM, RESTLESS_UM = 0.15, 0.19
"""Between frames that are minutes apart, a registered head usually moves less than the first. Over days, more than
the second."""
LONG_SECONDS = 6 * 3600


def calm_in(state: State) -> float:
    """The added log odds, from the events of a tracked state.

    Few events alone prove nothing: a low turnover over days is real, and a higher cost would erase it. So the heads
    must also stand still, and the intervals must not be known to be long.
    """
    series, layout = state.series, state.layout
    if not state.settings.tracking.adapt or len(layout.used) < 2:
        return 0.0
    if np.median(np.diff(series.times)) * (seconds_in(series.time_unit) or 0) >= LONG_SECONDS:
        return 0.0
    moves = [np.empty((0, 3))]
    for before, t in pairwise(layout.used):
        linked = [chain for chain in state.spines.values() if before in chain and t in chain]
        moves.append(layout.transforms[t](heads_of(c[t] for c in linked)) - heads_of(c[before] for c in linked))
    if not len(distances := np.linalg.norm(np.vstack(moves)[:, 1:], axis=1)):
        return 0.0
    stable, gained, lost = tallies(state).sum(axis=0)[:3]
    return float(np.interp(np.median(distances), [STILL_UM, RESTLESS_UM], [calm_of(stable, gained + lost), 0]))

"""A colour for each spine, the same on the canvas, in the report and in exports."""

from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.detection import heads_of
from spinetrack.state.state import State

PALETTE = ("#ffd700", "#56b4e9", "#ff6e3a", "#00e5a0", "#ff7ce0", "#a4e000", "#9d8cff", "#00e0f0", "#ffb38a")
NEIGHBOURS_UM = 2.5
"""Spines this close, seen from above, get different colours as long as the palette lasts."""


@lru_cache(maxsize=2)
def colours(state: State) -> dict[int, str]:
    """A spine has the colour that its id gives it, or the next that no neighbour with a lower id has."""
    first = [next(iter(chain.values())) for chain in state.spines.values()]
    times = np.array([detection.t for detection in first], int)
    from_above = state.layout.to_reference(heads_of(first), times)[:, 1:]
    neighbours = KDTree(from_above).query_ball_point(from_above, NEIGHBOURS_UM)
    chosen: list[int] = []
    for id, near in zip(state.spines, neighbours, strict=True):
        taken = {chosen[k] for k in near if k < len(chosen)}
        choices = [(id + step) % len(PALETTE) for step in range(len(PALETTE))]
        free = [choice for choice in choices if choice not in taken]
        chosen.append(free[0] if free else choices[0])
    return {id: PALETTE[k] for id, k in zip(state.spines, chosen, strict=True)}

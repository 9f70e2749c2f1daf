"""A colour for each spine, the same on the canvas, in the report and in exports."""

from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.detection import heads_of
from spinetrack.state.state import State

PALETTE = ("#ffd700", "#56b4e9", "#ff6e3a", "#00e5a0", "#ff7ce0", "#a4e000", "#9d8cff", "#00e0f0", "#ffb38a")
NEIGHBOURS_UM = 2.5


@lru_cache(maxsize=2)
def colours(state: State) -> dict[int, str]:
    """A spine has the colour that its id gives it, or the next that no neighbour with a lower id has."""
    first = [next(iter(chain.values())) for chain in state.spines.values()]
    places = state.layout.to_reference(heads_of(first), np.array([d.t for d in first], int))[:, 1:]
    chosen: list[int] = []
    for id, near in zip(state.spines, KDTree(places).query_ball_point(places, NEIGHBOURS_UM), strict=True):
        taken = {chosen[k] for k in near if k < len(chosen)}
        choices = [(id + step) % len(PALETTE) for step in range(len(PALETTE))]
        chosen.append(next((k for k in choices if k not in taken), choices[0]))
    return {id: PALETTE[k] for id, k in zip(state.spines, chosen, strict=True)}

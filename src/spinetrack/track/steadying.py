"""Take out the drift that registration has left, by measuring each spine's place against its neighbours'."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spinetrack.model.light import DEPTH_WEIGHT
from spinetrack.track.candidates import Frame

NEIGHBOURS = 16
"""So many spines around a spine show its drift. A frame with no more than that stays as it is."""
PARTNER_UM = 1.0
"""A neighbour whose nearest earlier spine is this far away counts a quarter, since it may be new."""
ROUNDS = 6


def without_drift(frames: Sequence[Frame], used: Sequence[int]) -> list[Frame]:
    """Each of the `used` frames moves onto the one before it. No spine has a say in its own move."""
    steady = list(frames)
    for before, t in pairwise(used):
        if min(len(frames[before]), len(frames[t])) > NEIGHBOURS:
            steady[t] = _moved_onto(frames[t], frames[before], steady[before])
    return steady


def _moved_onto(frame: Frame, before: Frame, steady_before: Frame) -> Frame:
    """It starts from the move of the frame before, and matches nearest heads again in each round."""
    apart_at_first, nearest = before.tree.query(frame.heads * DEPTH_WEIGHT)
    move = (steady_before.heads - before.heads)[nearest]
    neighbours = frame.tree.query(frame.heads * DEPTH_WEIGHT, NEIGHBOURS + 1)[1][:, 1:]
    for _ in range(ROUNDS):
        apart, partner = steady_before.tree.query((frame.heads + move) * DEPTH_WEIGHT)
        offsets = (steady_before.heads[partner] - frame.heads)[neighbours]
        weights = 1 / (1 + (apart[neighbours, None] / PARTNER_UM) ** 2) ** 2
        move = (weights * offsets).sum(axis=1) / weights.sum(axis=1)
    apart, _ = steady_before.tree.query((frame.heads + move) * DEPTH_WEIGHT)
    gain = np.median(apart) / max(np.median(apart_at_first), 1e-9)
    return replace(frame, heads=frame.heads + move, bases=frame.bases + move, scatter=frame.scatter * min(gain, 1))

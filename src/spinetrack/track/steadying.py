"""Take out the drift that registration has left, by measuring each spine's place against its neighbours'."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spinetrack.model.light import DEPTH_WEIGHT
from spinetrack.track.candidates import Frame

NEIGHBOURS = 16
"""So many spines around a spine show its drift. A frame with no more than that only moves as the one before did."""
PARTNER_UM = 1.0
"""A neighbour whose nearest earlier spine is this far away counts a quarter, since it may be new."""
ROUNDS = 6
LEAST_APART_UM = 1e-9
"""Stands in for a distance of 0 in a division."""


def remove_drift(frames: Sequence[Frame], used: Sequence[int]) -> list[Frame]:
    """Each of the `used` frames moves onto the one before it. No spine has a say in its own move."""
    steady = list(frames)
    for earlier, t in pairwise(used):
        before, frame = frames[earlier], frames[t]
        if len(before) and len(frame):
            apart, nearest = before.tree.query(frame.heads * DEPTH_WEIGHT)
            earlier_moves = steady[earlier].heads - before.heads
            steady[t] = _shift(frame, earlier_moves[nearest])
            if min(len(before), len(frame)) > NEIGHBOURS:
                steady[t] = _move_onto(frame, steady[t], steady[earlier], float(np.median(apart)))
    return steady


def _move_onto(frame: Frame, start: Frame, target: Frame, apart_at_first: float) -> Frame:
    """In each round, every spine moves as its neighbours would to reach their nearest heads in the `target`."""
    _, nearest = frame.tree.query(frame.heads * DEPTH_WEIGHT, NEIGHBOURS + 1)
    neighbours = nearest[:, 1:]  # the nearest is the spine itself
    moved = start
    for _ in range(ROUNDS):
        apart, partner = target.tree.query(moved.heads * DEPTH_WEIGHT)
        offsets = (target.heads[partner] - frame.heads)[neighbours]
        weights = 1 / (1 + (apart[neighbours, None] / PARTNER_UM) ** 2) ** 2
        drift = (weights * offsets).sum(axis=1) / weights.sum(axis=1)
        moved = _shift(frame, drift)
    apart, _ = target.tree.query(moved.heads * DEPTH_WEIGHT)
    share_left = min(np.median(apart) / max(apart_at_first, LEAST_APART_UM), 1)
    return replace(moved, scatter=frame.scatter * share_left)


def _shift(frame: Frame, move: np.ndarray) -> Frame:
    return replace(frame, heads=frame.heads + move, bases=frame.bases + move)

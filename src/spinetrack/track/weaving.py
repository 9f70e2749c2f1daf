"""A person's links across a time point that could not be seen when they were made, and now can."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from spinetrack.model.constraints import Constraints, Link
from spinetrack.model.settings import Tracking
from spinetrack.track import costs
from spinetrack.track.candidates import Frame, find_close_pairs


def weave(constraints: Constraints, frames: Sequence[Frame], settings: Tracking) -> Constraints:
    """Lead each such link through the candidate that fits there, if that beats a loss and a gain.

    Its two ends stay one spine either way. `constraints.unsealed` says which time points are open to which links.
    """
    if not constraints.unsealed:
        return constraints
    detours = _Detours(frames, settings)
    for t in sorted({t for _, t in constraints.unsealed}):
        constraints = _weave_through(frames[t], constraints, detours)
    return constraints


class _Address(NamedTuple):
    """Where a candidate is among the frames."""

    t: int
    row: int


class _Detours:
    """What it costs to lead a link through a candidate between its ends."""

    def __init__(self, frames: Sequence[Frame], settings: Tracking) -> None:
        self._frames = frames
        self._settings = settings
        self._address = {id: _Address(frame.t, row) for frame in frames for row, id in enumerate(frame.ids.tolist())}
        self._tables: dict[tuple[int, int], np.ndarray] = {}

    def spans(self, link: Link, t: int) -> bool:
        earlier, later = link
        return self._address[earlier].t < t < self._address[later].t

    def savings(self, links: Sequence[Link], frame: Frame) -> np.ndarray:
        """For each link and each candidate of a frame, how much less than a loss and a gain the detour costs, or 0."""
        evidence = costs.evidence(frame.scores, self._settings)
        savings = np.zeros((len(links), len(frame)))
        for k, (earlier, later) in enumerate(links):
            start, end = self._address[earlier], self._address[later]
            arriving = self._link_costs(start.t, frame.t)[start.row]
            leaving = self._link_costs(frame.t, end.t)[:, end.row]
            detour = arriving + evidence + leaving
            savings[k] = np.maximum(2 * self._settings.event_cost - detour, 0)
        return savings

    def _link_costs(self, earlier: int, later: int) -> np.ndarray:
        """From each candidate of one time point to each of another. Infinite beyond the largest move."""
        if (earlier, later) not in self._tables:
            a, b = self._frames[earlier], self._frames[later]
            i, j = find_close_pairs(a, b, self._settings.max_distance)
            table = np.full((len(a), len(b)), np.inf)
            table[i, j] = costs.link_costs(a, b, i, j, intervals=1)
            self._tables[earlier, later] = table
        return self._tables[earlier, later]


def _weave_through(frame: Frame, constraints: Constraints, detours: _Detours) -> Constraints:
    """Share out the free candidates of one time point among the links that it is open to."""
    open_links = [(a, b) for a, b in sorted(constraints.must_link) if (b, frame.t) in constraints.unsealed]
    spanning = [link for link in open_links if detours.spans(link, frame.t)]
    savings = detours.savings(spanning, frame)
    spoken_for = constraints.reject.union(*constraints.must_link, *constraints.cannot_link)
    savings[:, np.isin(frame.ids, list(spoken_for))] = 0
    for k, row in zip(*linear_sum_assignment(savings, maximize=True), strict=True):
        if savings[k, row] > 0:
            earlier, later = spanning[k]
            middle = int(frame.ids[row])
            others = constraints.must_link - {(earlier, later)}
            constraints = replace(constraints, must_link=others | {(earlier, middle), (middle, later)})
    return constraints

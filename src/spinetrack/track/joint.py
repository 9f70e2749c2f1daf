"""One programme over all time points, which both chooses the spines and links them."""

from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from spinetrack.model.association import Association
from spinetrack.model.constraints import Constraints
from spinetrack.model.detection import SPINE_SCORE
from spinetrack.model.layout import Layout
from spinetrack.model.settings import Tracking
from spinetrack.track import costs
from spinetrack.track.candidates import Frame, close_pairs
from spinetrack.track.constrained import solve_under
from spinetrack.track.programme import Answer, Programme

T = TypeVar("T")
SAME_PLACE_UM = 1.5
"""A likely spine this close shows that a place was in view."""


class JointTracker:
    """Remembers its last run, so that after an edit only the costs and parts that it touches are redone."""

    def __init__(self) -> None:
        self._answers: dict[bytes, Answer] = {}
        self._known: dict[Hashable, Any] = {}
        self._used: dict[Hashable, Any] = {}

    def __call__(
        self,
        frames: Sequence[Frame],
        layout: Layout,
        constraints: Constraints,
        settings: Tracking,
        hidden: Collection[tuple[int, int]] = (),
    ) -> Association:
        """Choose among the candidates and link them. `programme.py` has the programme, and `costs.py` its costs.

        Args:
            frames: each time point's candidates, in reference µm.
            hidden: pairs of a detection id and a time point at which its place is unobservable.
        """
        self._known, self._used = self._used, {}
        first = np.cumsum([0, *map(len, frames)])
        ids, scores = (np.concatenate([getattr(f, name) for f in frames]) for name in ("ids", "scores"))

        def visible(frame: Frame, t: int) -> np.ndarray:
            if not 0 <= t < len(frames):
                return np.zeros(len(frame), bool)
            seen = self._once(_observable, frame, layout, t) | self._once(_occupied, frame, frames[t])
            return seen & ~np.isin(frame.ids, [id for id, when in hidden if when == t]) if hidden else seen

        event = settings.event_cost * costs.certainty(scores)
        start, end = (np.concatenate([visible(f, f.t + step) for f in frames]) * event for step in (-1, 1))
        links, link_cost = [np.empty((0, 2), int)], [np.empty(0)]
        for a in frames:
            absent = np.zeros(len(a), bool)
            for b in frames[a.t + 1 : a.t + 2 + settings.max_gap]:
                i, j, cost = self._once(_links, a, b, settings.max_distance)
                links.append(np.column_stack([first[a.t] + i, first[b.t] + j]))
                events = end[first[a.t] + i] + start[first[b.t] + j]
                if b.t > a.t + 1:
                    cost = costs.across_gap(cost, events, absent[i], costs.certainty(a.scores[i]))
                link_cost.append(cost)
                absent = absent | visible(a, b.t)
        programme = Programme(
            node_cost=costs.evidence(scores, settings),
            start_cost=start,
            end_cost=end,
            links=np.vstack(links),
            link_cost=np.concatenate(link_cost),
            rivals=np.vstack([first[f.t] + self._once(costs.rivals, f) for f in frames]),
            apart=np.empty((0, 2), int),
        )
        return solve_under(programme, ids, constraints, self._answers)

    def _once(self, function: Callable[..., T], *arguments: Hashable) -> T:
        key = (function, *arguments)
        if key not in self._used:
            self._used[key] = self._known[key] if key in self._known else function(*arguments)
        return self._used[key]


def _observable(frame: Frame, layout: Layout, t: int) -> np.ndarray:
    return layout.observable(t, frame.heads, frame.bases, frame.attached)


def _occupied(frame: Frame, other: Frame) -> np.ndarray:
    """A place where a likely spine was found can be seen, even at the border or beside an untraced branch."""
    i, j = close_pairs(frame, other, SAME_PLACE_UM)
    return np.bincount(i, other.scores[j] >= SPINE_SCORE, len(frame)) > 0


def _links(a: Frame, b: Frame, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    i, j = close_pairs(a, b, reach)
    return i, j, costs.link_costs(a, b, i, j)

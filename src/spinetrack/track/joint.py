"""One programme over all time points, which both chooses the spines and links them."""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from spinetrack.model.association import Association
from spinetrack.model.constraints import REMOVED_UM, Constraints
from spinetrack.model.detection import SPINE_SCORE
from spinetrack.model.settings import Tracking
from spinetrack.model.sight import Sight
from spinetrack.track import costs
from spinetrack.track.candidates import Frame, close_pairs
from spinetrack.track.constrained import solve_under
from spinetrack.track.programme import Answer, Programme

T = TypeVar("T")
SAME_PLACE_UM = 1.5
"""A likely spine this close shows that a place was in view."""


@dataclass(frozen=True)
class _Outlook:
    """What another time point says of the places of a frame's candidates. See `model/reading.py`."""

    in_view: np.ndarray
    still_there: np.ndarray  # log odds
    remains: np.ndarray
    hidden: np.ndarray
    scatter: float

    @property
    def passing(self) -> np.ndarray:
        """The cost of a link that skips it without a loss and a gain."""
        excused = self.remains | self.hidden
        return np.select([~self.in_view, excused], [costs.SKIP_COST, costs.OVERLOOKED], np.inf)


class JointTracker:
    """Remembers its last run, so that after an edit only the costs and parts that it touches are redone."""

    def __init__(self) -> None:
        self._answers: dict[bytes, Answer] = {}
        self._known: dict[Hashable, Any] = {}
        self._used: dict[Hashable, Any] = {}

    def __call__(
        self,
        frames: Sequence[Frame],
        sight: Sight,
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
        first, used = np.cumsum([0, *map(len, frames)]), sight.layout.used
        ids, scores = (np.concatenate([getattr(f, name) for f in frames]) for name in ("ids", "scores"))

        rejected = np.split(np.isin(ids, list(constraints.reject)), first[1:-1])

        def outlook(frame: Frame, t: int) -> _Outlook:
            in_view = self._once(_observable, frame, sight, t) | self._once(_occupied, frame, frames[t])
            still_there, remains, unclear = self._once(_light, frame, sight, t)
            if rejected[t].any():  # a person has said that the light there is no spine
                i, j = self._once(close_pairs, frame, frames[t], REMOVED_UM)
                open_to_doubt = np.bincount(i, rejected[t][j], len(frame)) == 0
                still_there = np.where(open_to_doubt, still_there, np.minimum(still_there, 0))
                remains, unclear = remains & open_to_doubt, unclear & open_to_doubt
            in_view = in_view | remains
            if hidden:
                in_view = in_view & ~np.isin(frame.ids, [id for id, when in hidden if when == t])
            return _Outlook(in_view, still_there, remains, unclear, frames[max(t, frame.t)].scatter)

        reach = settings.max_gap + 1
        later = {t: [outlook(frames[t], u) for u in used[k + 1 :][:reach]] for k, t in enumerate(used)}
        earlier = {t: [outlook(frames[t], u) for u in used[:k][::-1][:reach]] for k, t in enumerate(used)}
        start, end = (
            np.concatenate([_event_costs(frame, outlooks.get(frame.t, []), settings) for frame in frames])
            for outlooks in (earlier, later)
        )
        links, link_cost = [np.empty((0, 2), int)], [np.empty(0)]
        for k, a in enumerate(frames[t] for t in used):
            for skipped, b in enumerate(frames[t] for t in used[k + 1 :][:reach]):
                i, j, cost = self._once(_links, a, b, settings.max_distance, skipped + 1)
                links.append(np.column_stack([first[a.t] + i, first[b.t] + j]))
                left_behind = later[a.t][skipped].still_there[i], earlier[b.t][skipped].still_there[j]
                cost = cost + costs.jump(b.heads[j] - a.heads[i], *left_behind)
                if skipped:
                    between = zip(later[a.t][:skipped], earlier[b.t][:skipped][::-1], strict=True)
                    passing = np.sum([np.minimum(ahead.passing[i], back.passing[j]) for ahead, back in between], axis=0)
                    events = end[first[a.t] + i] + start[first[b.t] + j]
                    cost = costs.across_gap(cost, passing, events, costs.certainty(a.scores[i]))
                link_cost.append(cost)
        programme = Programme(
            node_cost=costs.evidence(scores, settings),
            start_cost=start,
            end_cost=end,
            links=np.vstack(links),
            link_cost=np.concatenate(link_cost),
            rivals=np.vstack([first[f.t] + self._once(costs.rivals, f) for f in frames]),
            apart=np.empty((0, 2), int),
        )
        times = np.repeat(np.arange(len(frames)), np.diff(first))
        return solve_under(programme, ids, times, constraints, self._answers)

    def _once(self, function: Callable[..., T], *arguments: Hashable) -> T:
        key = (function, *arguments)
        if key not in self._used:
            self._used[key] = self._known[key] if key in self._known else function(*arguments)
        return self._used[key]


def _observable(frame: Frame, sight: Sight, t: int) -> np.ndarray:
    return sight.observable(t, frame.heads, frame.bases, frame.attached)


def _light(frame: Frame, sight: Sight, t: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What is given is certain, so its light is not asked."""
    reading, asked = sight.read(frame.detections, frame.t, t), frame.scores < 1
    return reading.log_odds * asked, reading.remains & asked, sight.hides(reading, t) & asked


def _event_costs(frame: Frame, outlooks: list[_Outlook], settings: Tracking) -> np.ndarray:
    """The nearest time point at which a spine could be seen decides. If there is none, it may start or end for free."""
    cost = np.zeros(len(frame))
    for outlook in outlooks[::-1]:
        cost = np.where(
            outlook.in_view & ~outlook.hidden, costs.event(outlook.still_there, outlook.scatter, settings), cost
        )
    return cost * costs.certainty(frame.scores)


def _occupied(frame: Frame, other: Frame) -> np.ndarray:
    """A place where a likely spine was found can be seen, even at the border or beside an untraced branch."""
    i, j = close_pairs(frame, other, SAME_PLACE_UM)
    return np.bincount(i, other.scores[j] >= SPINE_SCORE, len(frame)) > 0


def _links(a: Frame, b: Frame, reach: float, intervals: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    i, j = close_pairs(a, b, reach)
    return i, j, costs.link_costs(a, b, i, j, intervals)

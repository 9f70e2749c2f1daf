"""One programme over all time points, which both chooses the spines and links them."""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from spinetrack.model.association import Association
from spinetrack.model.constraints import REMOVED_UM, Constraints
from spinetrack.model.settings import Tracking
from spinetrack.model.sight import Sight
from spinetrack.track import costs
from spinetrack.track.candidates import Frame, close_pairs
from spinetrack.track.constrained import solve_under
from spinetrack.track.outlook import Outlook, event_costs, node_costs
from spinetrack.track.programme import Answer, Programme

T = TypeVar("T")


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
        ids = np.concatenate([frame.ids for frame in frames])
        rejected = np.split(np.isin(ids, list(constraints.reject)), first[1:-1])

        def outlook(frame: Frame, t: int) -> Outlook:
            """With what a person has said."""
            seen = self._once(Outlook.of, frame, frames[t], sight)
            if rejected[t].any():
                i, j = self._once(close_pairs, frame, frames[t], REMOVED_UM)
                seen = seen.overruled(np.bincount(i, rejected[t][j], len(frame)) > 0)
            unseen = [id for id, when in hidden if when == t]
            return replace(seen, in_view=seen.in_view & ~np.isin(frame.ids, unseen)) if unseen else seen

        reach = settings.max_gap + 1
        later = {t: [outlook(frames[t], u) for u in used[k + 1 :][:reach]] for k, t in enumerate(used)}
        earlier = {t: [outlook(frames[t], u) for u in used[:k][::-1][:reach]] for k, t in enumerate(used)}
        start, end = (
            np.concatenate([event_costs(frame, outlooks.get(frame.t, []), settings) for frame in frames])
            for outlooks in (earlier, later)
        )
        neighbours = {t: earlier[t][:1] + later[t][:1] for t in used}
        links, link_cost = [np.empty((0, 2), int)], [np.empty(0)]
        for k, a in enumerate(frames[t] for t in used):
            for skipped, b in enumerate(frames[t] for t in used[k + 1 :][:reach]):
                i, j, cost = self._once(_links, a, b, settings.max_distance)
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
            node_cost=np.concatenate([node_costs(f, neighbours.get(f.t, []), settings) for f in frames]),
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


def _links(a: Frame, b: Frame, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    i, j = close_pairs(a, b, reach)
    return i, j, costs.link_costs(a, b, i, j, b.t - a.t)

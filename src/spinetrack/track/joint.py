"""One programme over all time points, which both chooses the spines and links them."""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from spinetrack.model.association import Association
from spinetrack.model.constraints import REMOVED_UM, Constraints
from spinetrack.model.settings import Tracking
from spinetrack.model.sight import Sight
from spinetrack.track import costs
from spinetrack.track.candidates import Frame, find_close_pairs, first_nodes, node_times
from spinetrack.track.constrained import solve_under
from spinetrack.track.outlook import Outlook, event_costs, node_costs
from spinetrack.track.programme import NO_PAIRS, Answer, Programme

T = TypeVar("T")


class JointTracker:
    """Remembers its last run, so that after an edit only the costs and parts that it touches are redone."""

    def __init__(self) -> None:
        self._answers: dict[bytes, Answer] = {}
        self._cache = _RunCache()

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
        self._cache.start_run()
        builder = _ProgrammeBuilder(frames, sight, settings, constraints.reject, hidden, self._cache)
        return solve_under(builder.build(), builder.ids, node_times(frames), constraints, self._answers)


class _RunCache:
    """Keeps the result of a call for as long as each run asks for it again."""

    def __init__(self) -> None:
        self._last_run: dict[Hashable, Any] = {}
        self._this_run: dict[Hashable, Any] = {}

    def start_run(self) -> None:
        self._last_run = self._this_run
        self._this_run = {}

    def call(self, function: Callable[..., T], *arguments: Hashable) -> T:
        key = (function, *arguments)
        if key not in self._this_run:
            self._this_run[key] = self._last_run[key] if key in self._last_run else function(*arguments)
        return self._this_run[key]


@dataclass(frozen=True)
class _ProgrammeBuilder:
    """The costs of one run. Its nodes are the candidates of all frames, in order."""

    frames: Sequence[Frame]
    sight: Sight
    settings: Tracking
    rejected_ids: Collection[int]
    hidden: Collection[tuple[int, int]]
    cache: _RunCache

    @cached_property
    def ids(self) -> np.ndarray:
        return np.concatenate([frame.ids for frame in self.frames])

    def build(self) -> Programme:
        start_cost = self._event_costs(self._looking_back)
        end_cost = self._event_costs(self._looking_ahead)
        links, link_cost = self._price_links(start_cost, end_cost)
        rivals = [self._first_node[frame.t] + self.cache.call(costs.find_rivals, frame) for frame in self.frames]
        return Programme(
            node_cost=np.concatenate([self._node_costs(frame) for frame in self.frames]),
            start_cost=start_cost,
            end_cost=end_cost,
            links=links,
            link_cost=link_cost,
            rivals=np.vstack(rivals),
            apart=NO_PAIRS,
        )

    def _node_costs(self, frame: Frame) -> np.ndarray:
        just_before = self._looking_back.get(frame.t, [])[:1]
        just_after = self._looking_ahead.get(frame.t, [])[:1]
        return node_costs(frame, just_before + just_after, self.settings)

    def _event_costs(self, outlooks: dict[int, list[Outlook]]) -> np.ndarray:
        return np.concatenate([event_costs(frame, outlooks.get(frame.t, []), self.settings) for frame in self.frames])

    def _price_links(self, start_cost: np.ndarray, end_cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All (E, 2) pairs of nodes that may be linked, and their costs."""
        links = [NO_PAIRS]
        link_costs = [np.empty(0)]
        for t, later_times in self._times_in_reach(self.sight.layout.used).items():
            for skipped, later in enumerate(later_times):
                a, b = self.frames[t], self.frames[later]
                i, j, cost = self.cache.call(_find_links, a, b, self.settings.max_distance)
                from_nodes = self._first_node[t] + i
                to_nodes = self._first_node[later] + j
                light_after = self._looking_ahead[t][skipped].still_there[i]
                light_before = self._looking_back[later][skipped].still_there[j]
                cost = cost + costs.jump(b.heads[j] - a.heads[i], light_after, light_before)
                if skipped:
                    passing = self._passing_costs(a, b, i, j, skipped)
                    events = end_cost[from_nodes] + start_cost[to_nodes]
                    cost = costs.across_gap(cost, passing, events, costs.certainty(a)[i])
                links.append(np.column_stack([from_nodes, to_nodes]))
                link_costs.append(cost)
        return np.vstack(links), np.concatenate(link_costs)

    def _passing_costs(self, a: Frame, b: Frame, i: np.ndarray, j: np.ndarray, skipped: int) -> np.ndarray:
        """Of passing over the time points between two frames. For each of them, the cheaper end of a link decides."""
        from_a = self._looking_ahead[a.t][:skipped]
        from_b = self._looking_back[b.t][:skipped]
        between = zip(from_a, reversed(from_b), strict=True)
        return np.sum([np.minimum(ahead.passing[i], back.passing[j]) for ahead, back in between], axis=0)

    @cached_property
    def _looking_ahead(self) -> dict[int, list[Outlook]]:
        return self._gather_outlooks(self.sight.layout.used)

    @cached_property
    def _looking_back(self) -> dict[int, list[Outlook]]:
        return self._gather_outlooks(self.sight.layout.used[::-1])

    def _gather_outlooks(self, times: Sequence[int]) -> dict[int, list[Outlook]]:
        """From each of the `times` to those in reach that follow it in this order, the nearest first."""
        outlooks = {}
        for t, others in self._times_in_reach(times).items():
            outlooks[t] = [self._outlook(self.frames[t], other) for other in others]
        return outlooks

    def _times_in_reach(self, times: Sequence[int]) -> dict[int, Sequence[int]]:
        """For each of the `times`, the next ones that a link can reach."""
        most_steps = self.settings.max_gap + 1
        return {t: times[k + 1 : k + 1 + most_steps] for k, t in enumerate(times)}

    def _outlook(self, frame: Frame, t: int) -> Outlook:
        """From a frame to a time point, with what a person has said."""
        outlook = self.cache.call(Outlook.of, frame, self.frames[t], self.sight)
        if self._rejected[t].any():
            i, j = self.cache.call(find_close_pairs, frame, self.frames[t], REMOVED_UM)
            rejected_nearby = np.bincount(i, weights=self._rejected[t][j], minlength=len(frame))
            outlook = outlook.overruled(rejected_nearby > 0)
        if unseen := [id for id, when in self.hidden if when == t]:
            outlook = replace(outlook, in_view=outlook.in_view & ~np.isin(frame.ids, unseen))
        return outlook

    @cached_property
    def _first_node(self) -> np.ndarray:
        return first_nodes(self.frames)

    @cached_property
    def _rejected(self) -> list[np.ndarray]:
        """For each time point, which of its candidates a person has removed."""
        return np.split(np.isin(self.ids, list(self.rejected_ids)), self._first_node[1:-1])


def _find_links(a: Frame, b: Frame, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of `a` and of `b` that are within `reach` µm, and the cost of linking each pair."""
    i, j = find_close_pairs(a, b, reach)
    return i, j, costs.link_costs(a, b, i, j, b.t - a.t)

"""A programme over detections, with a person's corrections built in."""

from dataclasses import replace

import numpy as np

from spinetrack.model.association import Association, Margins
from spinetrack.model.constraints import Constraints, Link
from spinetrack.track.programme import FORCED, Answer, Programme, solve

HOPELESS = 1.5
"""Log odds. A link that is this much worse than an end and a start would not even lower a confidence much."""


def solve_under(
    programme: Programme,
    ids: np.ndarray,
    times: np.ndarray,
    constraints: Constraints,
    memory: dict[bytes, Answer] | None = None,
) -> Association:
    """`ids` names the programme's nodes, in order of their `times`. Constraints on other detections are left out."""
    constraints.check()
    programme = _pruned(_constrained(programme, ids, times, constraints))
    answer = solve(programme, memory)
    chosen, first, last, linked = answer.split(answer.values)
    own, starts, ends, of_link = answer.split(answer.margins)
    a, b = programme.links[linked].T
    before, after = np.where(first, starts, np.inf), np.where(last, ends, np.inf)
    before[b] = after[a] = of_link[linked]
    order = np.argsort(ids)
    margins = Margins(ids[order], np.column_stack([own, before, after])[order])
    return Association(ids[chosen].tolist(), dict(zip(ids[a].tolist(), ids[b].tolist(), strict=True)), margins)


def _constrained(programme: Programme, ids: np.ndarray, times: np.ndarray, constraints: Constraints) -> Programme:
    """What is required earns `FORCED`, and what is forbidden costs it or is taken out."""
    named = np.flatnonzero(np.isin(ids, list(constraints.ids)))
    node = dict(zip(ids[named].tolist(), named.tolist(), strict=True))

    def pairs(links: frozenset[Link]) -> np.ndarray:
        return np.array([(node[a], node[b]) for a, b in sorted(links) if a in node and b in node], int).reshape(-1, 2)

    must, cannot = pairs(constraints.must_link), pairs(constraints.cannot_link)
    required, rejected = (np.isin(ids, list(group)) for group in (constraints.required, constraints.reject))
    a, b = programme.links.T
    allowed = ~(np.isin(a, must[:, 0]) | np.isin(b, must[:, 1]) | rejected[a] | rejected[b])
    allowed &= ~np.isin(a * len(ids) + b, cannot @ [len(ids), 1])
    until = dict(constraints.sealed)
    sealed_until = np.array([until.get(id, -1) for id in ids.tolist()], int)
    count = times.max(initial=0) + 1
    unsealed = [id * count + t for id, t in constraints.unsealed if t < count]
    allowed &= (sealed_until[a] < times[b]) | np.isin(ids[a] * count + times[b], unsealed)
    allowed &= (sealed_until[b] < 0) | np.isin(ids[b] * count + times[a], unsealed)
    # A person who keeps both of two rivals has said that they are two spines.
    rivals = programme.rivals[~required[programme.rivals].all(axis=1) & ~rejected[programme.rivals].any(axis=1)]
    return replace(
        programme,
        node_cost=np.where(required, -FORCED, np.where(rejected, FORCED, programme.node_cost)),
        links=np.vstack([programme.links[allowed], must]),
        link_cost=np.r_[programme.link_cost[allowed], np.full(len(must), -FORCED)],
        rivals=rivals,
        apart=cannot,
    )


def _pruned(programme: Programme) -> Programme:
    """Drop links that cost clearly more than an end and a start. No answer uses them, and parts get smaller."""
    a, b = programme.links.T
    useful = programme.link_cost < programme.end_cost[a] + programme.start_cost[b] + HOPELESS
    return replace(programme, links=programme.links[useful], link_cost=programme.link_cost[useful])

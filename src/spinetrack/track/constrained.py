"""A programme over detections, with a person's corrections built in."""

from dataclasses import replace

import numpy as np

from spinetrack.model.association import Association, Margins
from spinetrack.model.constraints import Constraints, Link
from spinetrack.track.programme import FORCED, Answer, Programme, solve

HOPELESS = 1.5
"""Log odds. A link that is this much worse than an end and a start would not even lower a confidence much."""
NOT_SEALED = -1


def solve_under(
    programme: Programme,
    ids: np.ndarray,
    times: np.ndarray,
    constraints: Constraints,
    memory: dict[bytes, Answer] | None = None,
) -> Association:
    """`ids` names the programme's nodes, in order of their `times`. Constraints on other detections are left out."""
    constraints.check()
    programme = _prune_links(_apply_constraints(programme, ids, times, constraints))
    return _read_answer(solve(programme, memory), programme, ids)


def _read_answer(answer: Answer, programme: Programme, ids: np.ndarray) -> Association:
    """The solver's variables in terms of detection ids."""
    values = answer.split(answer.values)
    margins = answer.split(answer.margins)
    earlier, later = programme.links[values.linked].T
    following = dict(zip(ids[earlier].tolist(), ids[later].tolist(), strict=True))

    before = np.where(values.first, margins.first, np.inf)
    after = np.where(values.last, margins.last, np.inf)
    before[later] = after[earlier] = margins.linked[values.linked]
    table = np.column_stack([margins.chosen, before, after])
    by_id = np.argsort(ids)
    return Association(ids[values.chosen].tolist(), following, Margins(ids[by_id], table[by_id]))


def _apply_constraints(programme: Programme, ids: np.ndarray, times: np.ndarray, constraints: Constraints) -> Programme:
    """What is required earns `FORCED`, and what is forbidden costs it or is taken out."""
    named = np.flatnonzero(np.isin(ids, list(constraints.ids)))
    node_of = dict(zip(ids[named].tolist(), named.tolist(), strict=True))
    must = _node_pairs(constraints.must_link, node_of)
    cannot = _node_pairs(constraints.cannot_link, node_of)
    required = np.isin(ids, list(constraints.required))
    rejected = np.isin(ids, list(constraints.reject))

    earlier, later = programme.links.T
    forbidden = rejected[earlier] | rejected[later]
    forbidden |= np.isin(earlier, must[:, 0]) | np.isin(later, must[:, 1])
    forbidden |= _is_among(earlier, later, cannot, len(ids))
    forbidden |= _breaks_seal(programme.links, ids, times, constraints)

    # A person who keeps both of two rivals has said that they are two spines.
    both_required = required[programme.rivals].all(axis=1)
    either_rejected = rejected[programme.rivals].any(axis=1)
    return replace(
        programme,
        node_cost=np.where(required, -FORCED, np.where(rejected, FORCED, programme.node_cost)),
        links=np.vstack([programme.links[~forbidden], must]),
        link_cost=np.r_[programme.link_cost[~forbidden], np.full(len(must), -FORCED)],
        rivals=programme.rivals[~both_required & ~either_rejected],
        apart=cannot,
    )


def _node_pairs(links: frozenset[Link], node_of: dict[int, int]) -> np.ndarray:
    """(L, 2) nodes, for the links that have both ends in the programme."""
    pairs = [(node_of[a], node_of[b]) for a, b in sorted(links) if a in node_of and b in node_of]
    return np.array(pairs, int).reshape(-1, 2)


def _breaks_seal(links: np.ndarray, ids: np.ndarray, times: np.ndarray, constraints: Constraints) -> np.ndarray:
    """Which links have an end that is sealed at the time point of the other end."""
    seals = dict(constraints.sealed)
    sealed_until = np.array([seals.get(id, NOT_SEALED) for id in ids.tolist()], int)
    time_count = times.max(initial=0) + 1
    unsealed = np.array([(id, t) for id, t in constraints.unsealed if t < time_count], int).reshape(-1, 2)

    earlier, later = links.T
    sealed_forwards = sealed_until[earlier] >= times[later]
    sealed_forwards &= ~_is_among(ids[earlier], times[later], unsealed, time_count)
    sealed_backwards = sealed_until[later] > NOT_SEALED
    sealed_backwards &= ~_is_among(ids[later], times[earlier], unsealed, time_count)
    return sealed_forwards | sealed_backwards


def _is_among(firsts: np.ndarray, seconds: np.ndarray, pairs: np.ndarray, limit: int) -> np.ndarray:
    """Whether each (first, second) is a row of (P, 2) `pairs`. All second numbers are below the `limit`."""
    return np.isin(firsts * limit + seconds, pairs[:, 0] * limit + pairs[:, 1])


def _prune_links(programme: Programme) -> Programme:
    """Drop links that cost clearly more than an end and a start. No answer uses them, and parts get smaller."""
    earlier, later = programme.links.T
    unlinked_cost = programme.end_cost[earlier] + programme.start_cost[later]
    useful = programme.link_cost < unlinked_cost + HOPELESS
    return replace(programme, links=programme.links[useful], link_cost=programme.link_cost[useful])

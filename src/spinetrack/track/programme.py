"""The 0-1 programme that both trackers solve.

For each node i there are variables chosen[i], first[i] and last[i], and for each link a variable linked[e]:

    minimise    Σ node cost × chosen + start cost × first + end cost × last + link cost × linked
    subject to  first[i] + Σ linked into i = chosen[i] = last[i] + Σ linked out of i
                chosen[i] + chosen[j] ≤ 1                   for rivals i and j
                Σ linked ≤ length − 1 along any path from i to j   for i and j that must be apart

Without the last two lines it is a minimum-cost flow, which is solved first. Only where that answer breaks
one of them does a general solver take over.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from ortools.graph.python import min_cost_flow
from scipy import sparse
from scipy.sparse import csgraph

from spinetrack.model.constraints import path_between
from spinetrack.track.repair import Cuts, repair_flow
from spinetrack.track.residual import Network, cycle_costs, residual_of

RESOLUTION = 1000
"""Costs are rounded to whole thousandths, so that the solvers are exact."""
FORCED = 1e4
"""The reward for what a person asked for. It outweighs all else in its neighbourhood."""
CERTAIN = 12.0
"""Margins are not computed beyond this."""
CHEAP = 0.25
"""A repair is first looked for among the changes that cost no more than this."""
SWAP_COST = 1
"""Stands for the links that would change if a node took the place of its rival."""
NO_PAIRS = np.empty((0, 2), int)


@dataclass(frozen=True)
class Programme:
    """`links`, `rivals` and `apart` are (E, 2) pairs of node numbers. Links and `apart` run forwards in time."""

    node_cost: np.ndarray
    start_cost: np.ndarray
    end_cost: np.ndarray
    links: np.ndarray
    link_cost: np.ndarray
    rivals: np.ndarray
    apart: np.ndarray

    def arcs(self) -> Network:
        """The flow network's tails, heads and integer costs, in the order chosen, first, last, linked.

        Node i is an arc from vertex 2i to 2i + 1. The last vertex is both source and sink.
        """
        entries = 2 * np.arange(len(self.node_cost))
        exits = entries + 1
        hub = np.full(len(entries), 2 * len(entries))
        earlier, later = self.links.T
        tails = np.concatenate([entries, hub, exits, exits[earlier]])
        heads = np.concatenate([exits, entries, hub, entries[later]])
        costs = np.concatenate([self.node_cost, self.start_cost, self.end_cost, self.link_cost])
        return Network(tails, heads, np.rint(costs * RESOLUTION).astype(np.int64))

    def digest(self) -> bytes:
        """The same for programmes that are the same."""
        content = b"|".join(array.tobytes() for array in vars(self).values())
        return blake2b(content, digest_size=16).digest()


class Variables(NamedTuple):
    """Something about each variable, by kind. The first three have an entry for each node, the last for each link."""

    chosen: np.ndarray
    first: np.ndarray
    last: np.ndarray
    linked: np.ndarray


@dataclass(frozen=True)
class Answer:
    """Each variable's value, and its margin: how much worse the best answer with the other value is."""

    values: np.ndarray
    margins: np.ndarray
    nodes: int

    def split(self, array: np.ndarray) -> Variables:
        """`values` or `margins` by kind."""
        return Variables(*np.split(array, [self.nodes, 2 * self.nodes, 3 * self.nodes]))


def solve(programme: Programme, memory: dict[bytes, Answer] | None = None) -> Answer:
    """Solve each independent part by itself. `memory` holds the last run's parts, and is updated."""
    node_count = len(programme.node_cost)
    variable_count = 3 * node_count + len(programme.links)
    values = np.zeros(variable_count, bool)
    margins = np.zeros(variable_count)
    remembered = memory or {}
    solved = {}
    for part, variables in _split_into_parts(programme):
        key = part.digest()
        answer = remembered.get(key) or _solve_part(part)
        solved[key] = answer
        values[variables] = answer.values
        margins[variables] = answer.margins
    if memory is not None:
        memory.clear()
        memory.update(solved)
    return Answer(values, margins, node_count)


def _split_into_parts(whole: Programme) -> Iterator[tuple[Programme, np.ndarray]]:
    """Each independent part, and the numbers that its variables have in the whole."""
    n = len(whole.node_cost)
    a, b = np.vstack([whole.links, whole.rivals, whole.apart]).T
    graph = sparse.csr_array((np.ones(len(a)), (a, b)), (n, n))
    count, part_of = csgraph.connected_components(graph, directed=False)
    members = zip(
        _group_by_label(part_of, count),
        _group_by_label(part_of[whole.links[:, 0]], count),
        _group_by_label(part_of[whole.rivals[:, 0]], count),
        _group_by_label(part_of[whole.apart[:, 0]], count),
        strict=True,
    )
    number_in_part = np.empty(n, np.int64)
    for nodes, links, rivals, apart in members:
        number_in_part[nodes] = np.arange(len(nodes))
        part = Programme(
            node_cost=whole.node_cost[nodes],
            start_cost=whole.start_cost[nodes],
            end_cost=whole.end_cost[nodes],
            links=number_in_part[whole.links[links]],
            link_cost=whole.link_cost[links],
            rivals=number_in_part[whole.rivals[rivals]],
            apart=number_in_part[whole.apart[apart]],
        )
        variables = Variables(chosen=nodes, first=n + nodes, last=2 * n + nodes, linked=3 * n + links)
        yield part, np.concatenate(variables)


def _group_by_label(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """For each label below `count`, the rows that have it."""
    order = np.argsort(labels, kind="stable")
    ends = np.cumsum(np.bincount(labels, minlength=count)).tolist()
    return [order[start:end] for start, end in pairwise([0, *ends])]


def _solve_part(programme: Programme) -> Answer:
    network = programme.arcs()
    values = _solve_flow(network)
    find_cuts = partial(_find_broken_rules, programme)
    if find_cuts(values):
        values = repair_flow(residual_of(network, values), values, find_cuts, cheap=int(CHEAP * RESOLUTION))
    return Answer(values, _measure_margins(programme, values), len(programme.node_cost))


def _solve_flow(network: Network) -> np.ndarray:
    """Which arcs the cheapest flow uses."""
    flow = min_cost_flow.SimpleMinCostFlow()
    capacities = np.ones(len(network.costs), np.int64)
    arcs = flow.add_arcs_with_capacity_and_unit_cost(network.tails, network.heads, capacities, network.costs)
    if flow.solve() != flow.OPTIMAL:
        raise RuntimeError("the flow solver failed on a problem that always has an answer")
    return flow.flows(arcs) > 0


def _find_broken_rules(programme: Programme, values: np.ndarray) -> Cuts:
    """Sets of variables that are all 1, but may not be."""
    both_chosen = values[programme.rivals].all(axis=1)
    cuts = programme.rivals[both_chosen].tolist()
    if not len(programme.apart):
        return cuts
    first_link = 3 * len(programme.node_cost)
    following = {}
    variable_of = {}
    for link in np.flatnonzero(values[first_link:]).tolist():
        earlier, later = programme.links[link].tolist()
        following[earlier] = later
        variable_of[earlier, later] = first_link + link
    for first, last in programme.apart.tolist():
        if path := path_between(first, last, following):
            cuts.append([variable_of[step] for step in path])
    return cuts


def _measure_margins(programme: Programme, values: np.ndarray) -> np.ndarray:
    """The cheapest cycle through each arc of the residual network, which is exact where there are no rivals.

    A node that is shut out by a chosen rival is left out of the network. The two then differ by no more
    than their own costs, plus `SWAP_COST`.
    """
    both_ways = np.vstack([programme.rivals, programme.rivals[:, ::-1]])
    first_is_chosen = values[both_ways[:, 0]]
    winners, losers = both_ways[first_is_chosen].T
    network = programme.arcs()
    network.costs[losers] = FORCED * RESOLUTION
    margins = cycle_costs(residual_of(network, values), int(CERTAIN * RESOLUTION)) / RESOLUTION
    swap = np.abs(programme.node_cost[losers] - programme.node_cost[winners]) + SWAP_COST
    np.minimum.at(margins, np.r_[winners, losers], np.r_[swap, swap])
    return margins

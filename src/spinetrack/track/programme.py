"""The 0-1 programme that both trackers solve.

For each node i there are variables chosen[i], first[i] and last[i], and for each link a variable linked[e]:

    minimise    Σ node cost × chosen + start cost × first + end cost × last + link cost × linked
    subject to  first[i] + Σ linked into i = chosen[i] = last[i] + Σ linked out of i
                chosen[i] + chosen[j] ≤ 1                   for rivals i and j
                Σ linked ≤ length − 1 along any path from i to j   for i and j that must be apart

Without the last two lines it is a minimum-cost flow, which is solved first. Only where that answer breaks
one of them does a general solver take over.
"""

from dataclasses import dataclass
from functools import partial
from hashlib import blake2b

import numpy as np
from ortools.graph.python import min_cost_flow
from scipy import sparse
from scipy.sparse import csgraph

from spinetrack.model.constraints import path_between
from spinetrack.track.repair import Cuts, repaired
from spinetrack.track.residual import Network, cycle_costs, residual_of

RESOLUTION = 1000
"""Costs are rounded to whole thousandths, so that the solvers are exact."""
FORCED = 1e4
"""The reward for what a person asked for. It outweighs all else in its neighbourhood."""
CERTAIN = 12.0
"""Margins are not computed beyond this."""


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
        entry = 2 * np.arange(len(self.node_cost))
        hub = np.full(len(entry), 2 * len(entry))
        tails = np.concatenate([entry, hub, entry + 1, 2 * self.links[:, 0] + 1])
        heads = np.concatenate([entry + 1, entry, hub, 2 * self.links[:, 1]])
        costs = np.concatenate([self.node_cost, self.start_cost, self.end_cost, self.link_cost])
        return tails, heads, np.rint(costs * RESOLUTION).astype(np.int64)


@dataclass(frozen=True)
class Answer:
    """Each variable's value, and its margin: how much worse the best answer with the other value is."""

    values: np.ndarray
    margins: np.ndarray
    nodes: int

    def split(self, array: np.ndarray) -> list[np.ndarray]:
        """`values` or `margins` as chosen, first, last and linked."""
        return np.split(array, [self.nodes, 2 * self.nodes, 3 * self.nodes])


def solve(programme: Programme, memory: dict[bytes, Answer] | None = None) -> Answer:
    """Solve each independent part by itself. `memory` holds the last run's parts, and is updated."""
    p, n = programme, len(programme.node_cost)
    a, b = np.vstack([p.links, p.rivals, p.apart]).T
    count, part_of = csgraph.connected_components(sparse.csr_array((np.ones(len(a)), (a, b)), (n, n)), directed=False)
    nodes, links, rivals, apart = (
        _grouped(parts, count) for parts in (part_of, *(part_of[pairs[:, 0]] for pairs in (p.links, p.rivals, p.apart)))
    )
    local = np.empty(n, np.int64)
    values, margins = np.zeros(3 * n + len(p.links), bool), np.zeros(3 * n + len(p.links))
    solved = {}
    for i, e, r, s in zip(nodes, links, rivals, apart, strict=True):
        local[i] = np.arange(len(i))
        arrays = (
            p.node_cost[i],
            p.start_cost[i],
            p.end_cost[i],
            local[p.links[e]],
            p.link_cost[e],
            local[p.rivals[r]],
            local[p.apart[s]],
        )
        key = blake2b(b"|".join(array.tobytes() for array in arrays), digest_size=16).digest()
        solved[key] = answer = (memory or {}).get(key) or _solve_part(Programme(*arrays))
        variables = np.concatenate([i, n + i, 2 * n + i, 3 * n + e])
        values[variables], margins[variables] = answer.values, answer.margins
    if memory is not None:
        memory.clear()
        memory.update(solved)
    return Answer(values, margins, n)


def _grouped(labels: np.ndarray, count: int) -> list[np.ndarray]:
    order, ends = np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count)).tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _solve_part(programme: Programme) -> Answer:
    tails, heads, costs = network = programme.arcs()
    flow = min_cost_flow.SimpleMinCostFlow()
    arcs = flow.add_arcs_with_capacity_and_unit_cost(tails, heads, np.ones(len(costs), np.int64), costs)
    if flow.solve() != flow.OPTIMAL:
        raise RuntimeError("the flow solver failed on a problem that always has an answer")
    values = flow.flows(arcs) > 0
    if _broken(programme, values):
        values = repaired(residual_of(network, values), values, partial(_broken, programme), cheap=RESOLUTION // 4)
    return Answer(values, _margins(programme, values), len(programme.node_cost))


def _broken(programme: Programme, values: np.ndarray) -> Cuts:
    """Sets of variables that are all 1, but may not be."""
    cuts = programme.rivals[values[programme.rivals].all(axis=1)].tolist()
    if len(programme.apart):
        offset = 3 * len(programme.node_cost)
        variable = {tuple(programme.links[e].tolist()): offset + int(e) for e in np.flatnonzero(values[offset:])}
        following = dict(variable.keys())
        paths = (path_between(first, last, following) for first, last in programme.apart.tolist())
        cuts += [[variable[link] for link in path] for path in paths if path]
    return cuts


def _margins(programme: Programme, values: np.ndarray) -> np.ndarray:
    """The cheapest cycle through each arc of the residual network, which is exact where there are no rivals.

    A node that is shut out by a chosen rival is left out of the network. The two then differ by no more
    than their own costs, plus one unit for the links that a swap would change.
    """
    tails, heads, costs = programme.arcs()
    winners, losers = np.vstack([programme.rivals, programme.rivals[:, ::-1]]).T
    winners, losers = winners[values[winners]], losers[values[winners]]
    costs[losers] = FORCED * RESOLUTION
    margins = cycle_costs(*residual_of((tails, heads, costs), values), int(CERTAIN * RESOLUTION)) / RESOLUTION
    swap = np.abs(programme.node_cost[losers] - programme.node_cost[winners]) + 1
    np.minimum.at(margins, np.r_[winners, losers], np.r_[swap, swap])
    return margins

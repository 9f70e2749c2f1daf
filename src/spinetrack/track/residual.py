"""The residual network of a flow. The cheapest way to undo a decision is a cycle in it."""

from typing import NamedTuple

import numpy as np

from spinetrack.imaging.heap import EMPTY, Heap, drop_least, empty_heap, push
from spinetrack.imaging.jit import kernel

FAR = 2**60
"""The distance of a vertex that has not been reached."""
NO_VERTEX = -1
MOST_ROUNDS = 400
"""Of the search for potentials, which would not settle where a side constraint binds."""

Adjacency = tuple[np.ndarray, np.ndarray]
"""The arcs sorted by one of their ends, and where each vertex's begin."""


class Network(NamedTuple):
    """Each arc's first vertex, second vertex and integer cost."""

    tails: np.ndarray
    heads: np.ndarray
    costs: np.ndarray

    @property
    def hub(self) -> int:
        """The last vertex, which is next to most others."""
        return int(max(self.tails.max(), self.heads.max()))


def residual_of(network: Network, used: np.ndarray) -> Network:
    """Each arc as the change that is open to it: one that is used runs backwards, and refunds its cost."""
    tails, heads, costs = network
    return Network(np.where(used, heads, tails), np.where(used, tails, heads), np.where(used, -costs, costs))


@kernel
def relax(tails: np.ndarray, heads: np.ndarray, costs: np.ndarray, distance: np.ndarray, rounds: int) -> None:
    """Bellman-Ford: lower `distance` along the arcs until it settles, for at most `rounds`."""
    for _ in range(rounds):
        settled = True
        for arc in range(len(costs)):
            through_arc = distance[tails[arc]] + costs[arc]
            if through_arc < distance[heads[arc]]:
                distance[heads[arc]] = through_arc
                settled = False
        if settled:
            break


def cycle_costs(network: Network, limit: int) -> np.ndarray:
    """For each arc, the cost of the cheapest cycle through it, from 0 to `limit`.

    Ways through the hub are found once, so every other search stays in its neighbourhood.
    """
    tails, heads, costs = network
    hub = network.hub
    vertex_count = hub + 1
    potential = np.zeros(vertex_count, np.int64)
    relax(tails, heads, costs, potential, min(vertex_count, MOST_ROUNDS))
    reduced = np.maximum(costs + potential[tails] - potential[heads], 0)

    leaving = _sort_by_vertex(tails, vertex_count)
    arriving = _sort_by_vertex(heads, vertex_count)
    queue = empty_heap(len(costs) + 1)
    reached = np.empty(len(costs) + 1, np.int64)
    from_hub, to_hub, local = np.full((3, vertex_count), FAR)
    _dijkstra(hub, leaving, heads, reduced, limit, NO_VERTEX, from_hub, queue, reached)
    _dijkstra(hub, arriving, tails, reduced, limit, NO_VERTEX, to_hub, queue, reached)
    cheapest = np.minimum(reduced + to_hub[heads] + from_hub[tails], limit)

    worth_searching = np.zeros(vertex_count, np.int64)
    np.maximum.at(worth_searching, heads, cheapest - reduced)
    lower_to_local_cycles(tails, heads, reduced, leaving, arriving, worth_searching, cheapest, local, queue, reached)
    return cheapest


def _sort_by_vertex(ends: np.ndarray, vertex_count: int) -> Adjacency:
    order = np.argsort(ends, kind="stable")
    return order, np.searchsorted(ends[order], np.arange(vertex_count + 1))


@kernel
def lower_to_local_cycles(
    tails: np.ndarray,
    heads: np.ndarray,
    costs: np.ndarray,
    leaving: Adjacency,
    arriving: Adjacency,
    limits: np.ndarray,
    cheapest: np.ndarray,
    distance: np.ndarray,
    queue: Heap,
    reached: np.ndarray,
) -> None:
    """Lower `cheapest` where a cycle that avoids the hub costs less.

    From each vertex, the search goes as far as its limit. `distance` starts and ends as `FAR`.
    """
    arcs, begin = arriving
    hub = len(distance) - 1
    for vertex in range(hub):
        count = _dijkstra(vertex, leaving, heads, costs, limits[vertex], hub, distance, queue, reached)
        for k in range(begin[vertex], begin[vertex + 1]):
            arc = arcs[k]
            cheapest[arc] = min(cheapest[arc], costs[arc] + distance[tails[arc]])
        for k in range(count):
            distance[reached[k]] = FAR


@kernel
def _dijkstra(
    start: int,
    adjacency: Adjacency,
    ends: np.ndarray,
    costs: np.ndarray,
    limit: int,
    avoid: int,
    distance: np.ndarray,
    queue: Heap,
    reached: np.ndarray,
) -> int:
    """Fill in the distances below `limit`. Those vertices are listed in `reached`, and their number is returned."""
    arcs, begin = adjacency
    queued_distances, queued_vertices = queue
    distance[start] = 0
    reached[0] = start
    count = 1
    size = push(queue, EMPTY, 0.0, start)
    while size:
        so_far = int(queued_distances[0])
        vertex = queued_vertices[0]
        size = drop_least(queue, size)
        if so_far > distance[vertex]:
            continue
        for k in range(begin[vertex], begin[vertex + 1]):
            arc = arcs[k]
            other = int(ends[arc])
            total = so_far + costs[arc]
            if other != avoid and total < min(limit, distance[other]):
                distance[other] = total
                reached[count] = other
                count += 1
                size = push(queue, size, float(total), other)
    return count

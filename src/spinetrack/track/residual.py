"""The residual network of a flow. The cheapest way to undo a decision is a cycle in it."""

import numpy as np

from spinetrack.imaging.heap import EMPTY, Heap, drop_least, empty_heap, push
from spinetrack.imaging.jit import kernel

FAR = 2**60
Network = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Each arc's tail, head and integer cost."""
Adjacency = tuple[np.ndarray, np.ndarray]
"""The arcs sorted by one of their ends, and where each vertex's begin."""


def residual_of(network: Network, used: np.ndarray) -> Network:
    """Each arc as the change that is open to it: one that is used runs backwards, and refunds its cost."""
    tails, heads, costs = network
    return np.where(used, heads, tails), np.where(used, tails, heads), np.where(used, -costs, costs)


@kernel
def relax(tails: np.ndarray, heads: np.ndarray, costs: np.ndarray, distance: np.ndarray, rounds: int) -> None:
    """Bellman-Ford: lower `distance` along the arcs until it settles, for at most `rounds`."""
    for _ in range(rounds):
        settled = True
        for arc in range(len(costs)):
            if distance[tails[arc]] + costs[arc] < distance[heads[arc]]:
                distance[heads[arc]], settled = distance[tails[arc]] + costs[arc], False
        if settled:
            break


def cycle_costs(tails: np.ndarray, heads: np.ndarray, costs: np.ndarray, limit: int) -> np.ndarray:
    """For each arc, the cost of the cheapest cycle through it, from 0 to `limit`.

    The last vertex is a hub next to most others. Ways through it are found once, so every other search
    stays in its neighbourhood.
    """
    hub = int(max(tails.max(), heads.max()))
    potential = np.zeros(hub + 1, np.int64)
    relax(tails, heads, costs, potential, min(hub + 1, 400))  # it would not settle where a side constraint binds
    reduced = np.maximum(costs + potential[tails] - potential[heads], 0)
    leaving, arriving = _by_vertex(tails, hub), _by_vertex(heads, hub)
    from_hub, to_hub, local = np.full((3, hub + 1), FAR)
    queue, reached = empty_heap(len(costs) + 1), np.empty(len(costs) + 1, np.int64)
    _dijkstra(hub, leaving, heads, reduced, limit, -1, from_hub, queue, reached)
    _dijkstra(hub, arriving, tails, reduced, limit, -1, to_hub, queue, reached)
    cheapest = np.minimum(reduced + to_hub[heads] + from_hub[tails], limit)
    worth_searching = np.zeros(hub + 1, np.int64)
    np.maximum.at(worth_searching, heads, cheapest - reduced)
    lower_to_local_cycles((tails, heads, reduced), leaving, arriving, worth_searching, cheapest, local, queue, reached)
    return cheapest


def _by_vertex(ends: np.ndarray, last: int) -> Adjacency:
    order = np.argsort(ends, kind="stable")
    return order, np.searchsorted(ends[order], np.arange(last + 2))


@kernel
def lower_to_local_cycles(
    network: Network,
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
    tails, heads, costs = network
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
    distance[start], reached[0], count = 0, start, 1
    size = push(queue, EMPTY, 0.0, start)
    while size:
        so_far, vertex = int(queue[0][0]), queue[1][0]
        size = drop_least(queue, size)
        if so_far > distance[vertex]:
            continue
        for k in range(begin[vertex], begin[vertex + 1]):
            other, total = int(ends[arcs[k]]), so_far + costs[arcs[k]]
            if other != avoid and total < min(limit, distance[other]):
                distance[other], reached[count] = total, other
                count += 1
                size = push(queue, size, float(total), other)
    return count

"""The residual network of a flow. The cheapest way to undo a decision is a cycle in it."""

import heapq

import numpy as np

from spinetrack.imaging.jit import kernel

FAR = 2**60
Network = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Each arc's tail, head and integer cost."""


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


@kernel
def cycle_costs(tails: np.ndarray, heads: np.ndarray, costs: np.ndarray, limit: int) -> np.ndarray:
    """For each arc, the cost of the cheapest cycle through it, from 0 to `limit`.

    The last vertex is a hub next to most others. Ways through it are found once, so every other search
    stays in its neighbourhood.
    """
    hub = max(tails.max(), heads.max())
    potential = np.zeros(hub + 1, np.int64)
    relax(tails, heads, costs, potential, min(hub + 1, 400))  # it would not settle where a side constraint binds
    reduced = np.maximum(costs + potential[tails] - potential[heads], 0)
    leaving, arriving = _by_vertex(tails, hub), _by_vertex(heads, hub)
    from_hub, to_hub, local = np.full(hub + 1, FAR), np.full(hub + 1, FAR), np.full(hub + 1, FAR)
    _dijkstra(hub, leaving, heads, reduced, limit, -1, from_hub)
    _dijkstra(hub, arriving, tails, reduced, limit, -1, to_hub)
    out = np.minimum(reduced + to_hub[heads] + from_hub[tails], limit)
    for vertex in range(hub):
        arcs = arriving[0][arriving[1][vertex] : arriving[1][vertex + 1]]
        if len(arcs):
            reached = _dijkstra(vertex, leaving, heads, reduced, (out[arcs] - reduced[arcs]).max(), hub, local)
            for arc in arcs:
                out[arc] = min(out[arc], reduced[arc] + local[tails[arc]])
            for other in reached:
                local[other] = FAR
    return out


@kernel
def _by_vertex(ends: np.ndarray, last: int) -> tuple[np.ndarray, np.ndarray]:
    """The arcs sorted by one of their ends, and where each vertex's begin."""
    order = np.argsort(ends, kind="mergesort")
    return order, np.searchsorted(ends[order], np.arange(last + 2))


@kernel
def _dijkstra(
    start: int,
    adjacency: tuple[np.ndarray, np.ndarray],
    ends: np.ndarray,
    costs: np.ndarray,
    limit: int,
    avoid: int,
    distance: np.ndarray,
) -> list[int]:
    """Fill in the distances below `limit`, and return the vertices whose distance was set."""
    arcs, begin = adjacency
    distance[start] = 0
    queue, reached = [(0, start)], [start]
    while queue:
        so_far, vertex = heapq.heappop(queue)
        if so_far > distance[vertex]:
            continue
        for arc in arcs[begin[vertex] : begin[vertex + 1]]:
            other, total = ends[arc], so_far + costs[arc]
            if other != avoid and total < min(limit, distance[other]):
                distance[other] = total
                reached.append(other)
                heapq.heappush(queue, (total, other))
    return reached

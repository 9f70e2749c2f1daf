"""From ridge points to paths: a spanning forest, from which the heaviest paths are taken in turn.

A path is an array of row numbers of the ridges.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from spinetrack.imaging.graphs import build_sparse_graph
from spinetrack.model.branch import DISTANCE_WEIGHTS, arc_length, smooth_line
from spinetrack.trace.ridges import Ridges

GAP_UM = 0.55
"""A step longer than this between ridge points is a gap."""
LINK_OVERHEAD_UM = 0.3
"""Each link costs as if it were this much longer."""
LEAST_LINK_UM = 1e-3
"""A link straight down weighs as if it were this long."""
LEAST_PATH_POINTS = 5
MAX_TURN_RADIANS = np.radians(75)
"""Between the two arms of a point. Dendrites bend less."""
ARM_UM = 2.0
"""The arms of a point reach this far along the path."""
LEAST_ARM_UM = 0.5
"""A point with a shorter arm, as at an end, is no corner."""
CORNER_SIGMA_POINTS = 1.5
TRAILING_SHARE = 0.45
"""A path ends where its contrast falls below this share of that just before."""
TRAILING_POINTS = 30
"""That is the median of this many points at the end."""


def find_paths(ridges: Ridges, link_distance: float, shortest: float) -> Iterator[np.ndarray]:
    """Paths without corners or trailing ends, heaviest first. Both lengths are in µm."""
    forest = _span_forest(ridges, link_distance)
    for path in _take_paths(ridges, forest, shortest):
        for piece in _split_at_corners(path, ridges, shortest):
            yield _trim(piece, ridges)


def _span_forest(ridges: Ridges, reach: float) -> sparse.csr_array:
    """Links are cheap where they are short, strong and run along the line."""
    tails, heads = KDTree(ridges.points * DISTANCE_WEIGHTS).query_pairs(reach, output_type="ndarray").T
    step = (ridges.points[heads] - ridges.points[tails]) * DISTANCE_WEIGHTS
    length = np.linalg.norm(step, axis=1) + 1e-6
    along_tail = np.abs((step[:, 1:] * ridges.directions[tails]).sum(axis=1))
    along_head = np.abs((step[:, 1:] * ridges.directions[heads]).sum(axis=1))
    alignment = (along_tail + along_head) / (2 * length)  # from 0 to 1
    strength = np.sqrt(ridges.contrast[tails] * ridges.contrast[heads])
    cost = (length + LINK_OVERHEAD_UM) * (2 - alignment) / strength
    one_way = csgraph.minimum_spanning_tree(build_sparse_graph(cost, tails, heads, len(ridges.points)))
    return sparse.csr_array(one_way + one_way.T)


def _take_paths(ridges: Ridges, forest: sparse.csr_array, shortest: float) -> list[np.ndarray]:
    """The paths of all trees that are long enough, heaviest first. A link weighs length × contrast."""
    tails, heads = forest.nonzero()
    length = np.linalg.norm((ridges.points[tails] - ridges.points[heads])[:, 1:], axis=1)
    weight = length.clip(LEAST_LINK_UM, GAP_UM) * np.minimum(ridges.contrast[tails], ridges.contrast[heads])
    graph = build_sparse_graph(weight, tails, heads, forest.shape[0])
    tree_count, tree_of = csgraph.connected_components(graph, directed=False)
    tree_lengths = np.bincount(tree_of[tails], length, tree_count) / 2  # each link is there in both directions
    paths, weights = [], []
    for tree in np.flatnonzero(tree_lengths >= shortest):
        nodes = np.flatnonzero(tree_of == tree)
        for path, path_weight in _split_tree(graph[nodes][:, nodes]):
            paths.append(nodes[path])
            weights.append(path_weight)
    return [paths[k] for k in np.argsort(-np.array(weights), kind="stable")]


def _split_tree(tree: sparse.csr_array) -> Iterator[tuple[list[int], float]]:
    """The heaviest path of a tree and the paths that leave it, each with its weight. They run away from the root."""
    root = int(csgraph.dijkstra(tree, indices=0).argmax())  # one end of the heaviest path
    from_root, parent = csgraph.dijkstra(tree, indices=root, return_predecessors=True)
    taken = np.arange(len(from_root)) == root
    for tip in np.argsort(-from_root, kind="stable"):
        node = tip
        path = [node]
        while not taken[node]:
            taken[node] = True
            node = parent[node]
            path.append(node)
        if len(path) >= LEAST_PATH_POINTS:
            yield path[::-1], from_root[tip] - from_root[node]


def _split_at_corners(path: np.ndarray, ridges: Ridges, shortest: float) -> list[np.ndarray]:
    """A path turns sharply only where it passes from one branch into another, or into a spine.

    Pieces below the `shortest` length are dropped.
    """
    if arc_length(ridges.points[path, 1:])[-1] < shortest:
        return []
    cosines = _cosines_between_arms(smooth_line(ridges.points[path], CORNER_SIGMA_POINTS) * DISTANCE_WEIGHTS)
    corner = int(cosines.argmax())
    if cosines[corner] < -np.cos(MAX_TURN_RADIANS):
        return [path]
    before, after = path[: corner + 1], path[corner:]
    return _split_at_corners(before, ridges, shortest) + _split_at_corners(after, ridges, shortest)


def _cosines_between_arms(points: np.ndarray) -> np.ndarray:
    """For each point of a line: −1 where it runs straight on, and 1 where it turns back."""
    along = arc_length(points)

    def arm(reach: float) -> np.ndarray:
        return np.column_stack([np.interp(along + reach, along, column) for column in points.T]) - points

    back, forth = arm(-ARM_UM), arm(ARM_UM)
    lengths = np.linalg.norm([back, forth], axis=2)
    cosines = (back * forth).sum(axis=1) / (lengths.prod(axis=0) + 1e-9)
    return np.where(lengths.min(axis=0) > LEAST_ARM_UM, cosines, -1)


def _trim(path: np.ndarray, ridges: Ridges) -> np.ndarray:
    """Drop the ends where a path trails off into noise."""
    contrast = ridges.contrast[path]
    start = _count_faint_at_start(contrast)
    stop = len(path) - _count_faint_at_start(contrast[::-1])
    return path[start : max(stop, start + 1)]


def _count_faint_at_start(contrast: np.ndarray) -> int:
    is_strong = contrast >= TRAILING_SHARE * np.median(contrast[:TRAILING_POINTS])
    return int(is_strong.argmax())

"""From ridge points to branches: a spanning forest, from which the heaviest paths are taken in turn."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from spinetrack.imaging.graphs import graph_of
from spinetrack.model.branch import SQUASH, STEP_UM, Backbone, Branch, arc_length, smooth_line
from spinetrack.model.condition import Condition
from spinetrack.model.settings import Tracing
from spinetrack.trace.profile import centred, is_edge
from spinetrack.trace.ridges import Ridges, find_ridges

GAP_UM = 0.55
"""A step longer than this between ridge points is a gap."""
MAX_GAP_SHARE = 0.25
"""Of a dendrite's length. Chains of clutter have more gaps."""
MAX_WIGGLE = 1.3
"""A dendrite's length, over that of its smoothed line."""
MAX_TURN = np.radians(75)
"""Within 2 µm to either side of a point. Dendrites bend less."""
BODY_CONTRAST = 1.5
"""Half of a branch must have this many times the least contrast, which noise reaches only here and there."""
TRAILING = 0.45
"""A path ends where its contrast falls below this share of that just before."""
GHOST_CONTRAST, GHOST_UM, GHOST_SQUASH = 3, 3.5, np.array([0.15, 1, 1])
"""A line this many times fainter than a dendrite this close, at nearly any depth, is its out-of-focus edge."""
BORDER_UM = 1.5
"""A line that ends this close to where the view does may go on beyond it."""
BESIDE_UM = 2.0
"""A path must leave this zone around the branches before it, or it is a row of their spines."""


def trace_branches(
    image: np.ndarray, voxel_size: np.ndarray, settings: Tracing, condition: Condition | None = None
) -> list[Branch]:
    """The dendrites of an image, heaviest first, from its Hessian ridges (Li et al. 2011, section IV).

    Args:
        image: (Z, Y, X) brightness of any scale. Z is 1 in 2D.
        voxel_size: (z, y, x) in µm.
        condition: says where padding and covers are. Nothing is traced there.

    Returns:
        Centre lines and radii in µm, with ids from 1. A side branch starts at its branch point.
    """
    if (np.array(image.shape) * voxel_size)[1:].min() < 2:
        return []
    without_bands = replace(condition or Condition(), bands=())
    clearance = partial(without_bands.clearance, shape=image.shape, voxel_size=voxel_size)
    ridges = find_ridges(image, voxel_size, settings.min_contrast)
    ridges = ridges.only(clearance(ridges.points) >= 0)
    extent = (np.array(image.shape) - 1) * voxel_size
    shortest = min(settings.min_branch_length, 0.45 * extent[1:].max())
    branches: list[Branch] = []
    earlier, contrasts = Backbone(branches), np.empty(0)  # the branches so far, and the contrast at their points
    paths = _paths(ridges, _forest(ridges, settings.link_distance), shortest)
    for path in (_trimmed(piece, ridges) for whole in paths for piece in _split_at_corners(whole, ridges, shortest)):
        points, contrast = ridges.points[path], float(np.median(ridges.contrast[path]))
        if (
            contrast >= BODY_CONTRAST * settings.min_contrast
            and _is_line(points, earlier, extent, shortest, clearance(points[[0, -1]]).min() < BORDER_UM)
            and not _is_ghost(points, contrast, earlier, contrasts)
        ):
            line = Branch.through(len(branches) + 1, points, 0.0)
            line = Branch.through(line.id, smooth_line(line.points, 0.4 / STEP_UM), 0.0)
            if is_edge(line, image, voxel_size):
                continue
            branches.append(centred(line, image, voxel_size))
            earlier = Backbone(branches)
            contrasts = np.r_[contrasts, np.full(len(branches[-1].points), contrast)]
    return branches


def _forest(ridges: Ridges, reach: float) -> sparse.csr_array:
    """Links are cheap where they are short, strong and run along the line."""
    a, b = KDTree(ridges.points * SQUASH).query_pairs(reach, output_type="ndarray").T
    step = (ridges.points[b] - ridges.points[a]) * SQUASH
    length = np.linalg.norm(step, axis=1) + 1e-6
    aligned = sum(np.abs((step[:, 1:] * ridges.directions[end]).sum(axis=1)) for end in (a, b)) / (2 * length)
    cost = (length + 0.3) * (2 - aligned) / np.sqrt(ridges.contrast[a] * ridges.contrast[b])
    tree = csgraph.minimum_spanning_tree(graph_of(cost, a, b, len(ridges.points)))
    return sparse.csr_array(tree + tree.T)


def _paths(ridges: Ridges, forest: sparse.csr_array, shortest: float) -> list[np.ndarray]:
    """Split each tree into its heaviest path and the paths that leave it. A link weighs length × contrast."""
    a, b = forest.nonzero()
    length = np.linalg.norm((ridges.points[a] - ridges.points[b])[:, 1:], axis=1)
    weight = length.clip(1e-3, GAP_UM) * np.minimum(ridges.contrast[a], ridges.contrast[b])
    graph = graph_of(weight, a, b, forest.shape[0])
    count, tree_of = csgraph.connected_components(graph, directed=False)
    found = []
    for tree in np.flatnonzero(np.bincount(tree_of[a], length, count) >= 2 * shortest):
        nodes = np.flatnonzero(tree_of == tree)
        part = graph[nodes][:, nodes]
        root = int(csgraph.dijkstra(part, indices=0).argmax())
        mass, parent = csgraph.dijkstra(part, indices=root, return_predecessors=True)
        taken = np.arange(len(nodes)) == root
        for tip in np.argsort(-mass, kind="stable"):
            path = [tip]
            while not taken[path[-1]]:
                taken[path[-1]] = True
                path.append(parent[path[-1]])
            if len(path) > 4:
                found.append((mass[tip] - mass[path[-1]], nodes[path[::-1]]))
    return [path for _, path in sorted(found, key=lambda entry: -entry[0])]


def _split_at_corners(path: np.ndarray, ridges: Ridges, shortest: float) -> list[np.ndarray]:
    """A path turns sharply only where it passes from one branch into another, or into a spine.

    Pieces below the `shortest` length are dropped.
    """
    if arc_length(ridges.points[path, 1:])[-1] < shortest:
        return []
    points = smooth_line(ridges.points[path], 1.5) * SQUASH
    along = arc_length(points)
    before, after = (
        np.column_stack([np.interp(along + shift, along, c) for c in points.T]) - points for shift in (-2.0, 2.0)
    )
    arms = np.linalg.norm([before, after], axis=2)
    sharpness = np.where(arms.min(axis=0) > 0.5, (before * after).sum(axis=1) / (arms.prod(axis=0) + 1e-9), -1)
    corner = int(sharpness.argmax())
    if sharpness[corner] < -np.cos(MAX_TURN):
        return [path]
    halves = path[: corner + 1], path[corner:]
    return [piece for half in halves for piece in _split_at_corners(half, ridges, shortest)]


def _trimmed(path: np.ndarray, ridges: Ridges) -> np.ndarray:
    """Drop the ends where a path trails off into noise."""
    contrast = ridges.contrast[path]
    ends = []
    for values in (contrast, contrast[::-1]):
        ends.append(int(np.argmax(values >= TRAILING * np.median(values[:30]))))
    return path[ends[0] : max(len(path) - ends[1], ends[0] + 1)]


def _is_ghost(points: np.ndarray, contrast: float, earlier: Backbone, contrasts: np.ndarray) -> bool:
    """Out of focus, a bright dendrite leaves faint lines above and below its edges."""
    brighter = earlier.points[contrasts > GHOST_CONTRAST * contrast]
    return bool(np.mean(KDTree(brighter * GHOST_SQUASH).query(points * GHOST_SQUASH)[0] < GHOST_UM) > 0.5)


def _is_line(points: np.ndarray, earlier: Backbone, extent: np.ndarray, shortest: float, at_border: bool) -> bool:
    """Clutter links up into short, broken, wiggly chains. Dendrites are smooth, and seldom end at both ends in view."""
    steps = np.diff(arc_length(points[:, 1:]))
    length = steps.sum()
    if length < shortest:
        return False
    distance = earlier.nearest(points)[0]
    needed = (
        shortest if at_border else min(shortest * (1.5 if distance[[0, -1]].min() < 1 else 2.5), 0.5 * extent[1:].max())
    )
    direct = arc_length(smooth_line(points[:, 1:], 4.0))[-1]
    return bool(
        direct >= needed
        and steps[distance[1:] > BESIDE_UM].sum() >= 0.5 * max(needed, length)
        and steps[steps > GAP_UM].sum() <= MAX_GAP_SHARE * length
        and length <= MAX_WIGGLE * direct
    )

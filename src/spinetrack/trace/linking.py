"""The dendrites of an image: those paths through its ridge points that are not clutter, ghosts or edges."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.branch import Backbone, Branch, arc_length, smooth_line
from spinetrack.model.condition import Condition
from spinetrack.model.settings import Tracing
from spinetrack.trace.forest import GAP_UM, find_paths
from spinetrack.trace.profile import centre_on_shaft, is_edge, smooth_into_branch
from spinetrack.trace.ridges import find_ridges

LEAST_SIDE_UM = 2
"""Nothing is traced in a narrower image."""
SHORTEST_FIELD_SHARE = 0.45
"""In a small field, the shortest branch is this share of its longer side, whatever the settings say."""
LINE_SIGMA_UM = 0.4
BODY_CONTRAST_FACTOR = 1.5
"""Half of a branch must have this many times the least contrast, which noise reaches only here and there."""

MAX_GAP_SHARE = 0.25
"""Of a dendrite's length. Chains of clutter have more gaps."""
MAX_WIGGLE_RATIO = 1.3
"""A dendrite's length, over that of its smoothed line."""
WIGGLE_SIGMA_POINTS = 4.0
BESIDE_UM = 2.0
"""A path must leave this zone around the branches before it, or it is a row of their spines."""
OWN_SHARE = 0.5
"""This share of it must lie outside that zone."""

BORDER_UM = 1.5
"""A line that ends this close to where the view does may go on beyond it."""
FORK_UM = 1
"""A line that ends this close to an earlier branch is a side branch."""
SIDE_BRANCH_FACTOR = 1.5
"""A side branch that ends in view must have this many times the shortest length."""
LONE_LINE_FACTOR = 2.5
"""The same for a line that reaches neither the border nor another branch."""
ENOUGH_FIELD_SHARE = 0.5
"""For both, this share of the field's longer side is enough."""

GHOST_CONTRAST_RATIO = 3
"""A line that is this many times fainter than a dendrite nearby is its out-of-focus edge."""
GHOST_UM = 3.5
"""More than half of it lies this close."""
GHOST_SQUASH = np.array([0.15, 1, 1])
"""Weights for that distance: a ghost may lie at nearly any depth."""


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
    pixels = np.array(image.shape[1:])
    if (pixels * voxel_size[1:]).min() < LEAST_SIDE_UM:
        return []
    field_um = ((pixels - 1) * voxel_size[1:]).max()
    shortest = min(settings.min_branch_length, SHORTEST_FIELD_SHARE * field_um)
    ignoring_bands = replace(condition or Condition(), bands=())
    clearance = partial(ignoring_bands.clearance, shape=image.shape, voxel_size=voxel_size)
    ridges = find_ridges(image, voxel_size, settings.min_contrast)
    ridges = ridges.only(clearance(ridges.points) >= 0)

    branches: list[Branch] = []
    earlier = Backbone(branches)
    earlier_contrasts = np.empty(0)  # for each point of `earlier`, that of its branch
    for path in find_paths(ridges, settings.link_distance, shortest):
        points = ridges.points[path]
        contrast = float(np.median(ridges.contrast[path]))
        if contrast < BODY_CONTRAST_FACTOR * settings.min_contrast:
            continue
        at_border = clearance(points[[0, -1]]).min() < BORDER_UM
        if not _is_line(points, earlier, field_um, shortest, at_border):
            continue
        if _is_ghost(points, contrast, earlier, earlier_contrasts):
            continue
        line = smooth_into_branch(len(branches) + 1, points, LINE_SIGMA_UM)
        if is_edge(line, image, voxel_size):
            continue
        branch = centre_on_shaft(line, image, voxel_size)
        branches.append(branch)
        earlier = Backbone(branches)
        earlier_contrasts = np.r_[earlier_contrasts, np.full(len(branch.points), contrast)]
    return branches


def _is_line(points: np.ndarray, earlier: Backbone, field_um: float, shortest: float, at_border: bool) -> bool:
    """Clutter links up into short, broken, wiggly chains. Dendrites are smooth, and seldom end at both ends in view."""
    steps = np.diff(arc_length(points[:, 1:]))
    length = steps.sum()
    if length < shortest:
        return False
    to_earlier, _ = earlier.nearest(points)
    if at_border:
        needed = shortest
    else:
        is_side_branch = min(to_earlier[0], to_earlier[-1]) < FORK_UM
        factor = SIDE_BRANCH_FACTOR if is_side_branch else LONE_LINE_FACTOR
        needed = min(shortest * factor, ENOUGH_FIELD_SHARE * field_um)

    smoothed_length = arc_length(smooth_line(points[:, 1:], WIGGLE_SIGMA_POINTS))[-1]
    own_length = steps[to_earlier[1:] > BESIDE_UM].sum()
    gap_length = steps[steps > GAP_UM].sum()
    return bool(
        smoothed_length >= needed
        and own_length >= OWN_SHARE * max(needed, length)
        and gap_length <= MAX_GAP_SHARE * length
        and length <= MAX_WIGGLE_RATIO * smoothed_length
    )


def _is_ghost(points: np.ndarray, contrast: float, earlier: Backbone, earlier_contrasts: np.ndarray) -> bool:
    """Out of focus, a bright dendrite leaves faint lines above and below its edges."""
    brighter = earlier.points[earlier_contrasts > GHOST_CONTRAST_RATIO * contrast]
    distance, _ = KDTree(brighter * GHOST_SQUASH).query(points * GHOST_SQUASH)
    return bool(np.mean(distance < GHOST_UM) > 1 / 2)

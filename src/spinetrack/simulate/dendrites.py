"""Simulated dendrites, as centre lines and radii in µm."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spinetrack.model.branch import STEP_UM, Branch
from spinetrack.simulate.tissue import Tissue

LEAST_POINTS = 4
TURN_SIGMA_POINTS = 8
TURN_FACTOR = 1.5
"""A path turns at this many times its curvature, and the turns add up."""
SWAY_SIGMA_POINTS = 5
SWAY_UM = 2
"""It also sways about its heading, by the angle that its curvature gives over this length."""
CLIMB_SIGMA_POINTS = 30
CLIMB_SLOPE = 0.07
RIPPLE_MARGIN_SIGMAS = 4

OVERHANG_UM = 8
"""Dendrites go on this far outside the field."""
DEPTH_JITTER_SHARE = 0.15
"""All but the first lie up to this share of the stack above or below its middle."""
FIRST_HEADING_SIGMA_RADIANS = 0.25
OTHER_HEADING_SIGMA_RADIANS = 0.5
OTHER_RADIUS_FACTORS = (0.65, 1.2)
"""The range of their radii, over that of the first."""

FORK_SHARES = (0.35, 0.6)
"""The range of how far along its parent a side branch leaves."""
FORK_RADIANS = (0.7, 1.2)
SIDE_LENGTH_SHARE = 0.8
"""Of half of a dendrite."""
SIDE_RADIUS_SHARE = 0.8

VARICOSITY_SIGMA_POINTS = 2.5
BEAD_HEIGHTS_UM = (0.15, 0.55)
BEAD_SIGMAS_UM = (0.3, 0.8)


def grow_branches(rng: np.random.Generator, tissue: Tissue, extent: np.ndarray) -> list[Branch]:
    """Dendrites that cross a field of a (z, y, x) extent, and thinner branches that leave them."""
    branches: list[Branch] = []

    def add(points: np.ndarray, radius: float) -> None:
        from_middle = np.abs(points - extent / 2)
        points = points[(from_middle[:, 1:] < extent[1:] / 2 + OVERHANG_UM).all(axis=1)]
        radii = _draw_radii(rng, tissue, radius, len(points))
        branches.append(Branch.through(len(branches) + 1, points, radii))

    half_length = float(np.linalg.norm(extent[1:])) / 2 + OVERHANG_UM
    for k in range(tissue.dendrites):
        points = _cross_field(rng, tissue, extent, k, half_length)
        factor = 1 if k == 0 else rng.uniform(*OTHER_RADIUS_FACTORS)
        add(points, tissue.shaft_radius * factor)
    if not branches:
        return branches
    for k in range(tissue.side_branches):
        parent = branches[k % tissue.dendrites]
        side = 1 if k % 2 == 0 else -1
        points = _branch_off(rng, tissue, parent, side, half_length * SIDE_LENGTH_SHARE)
        add(points, tissue.shaft_radius * SIDE_RADIUS_SHARE)
    return branches


def _cross_field(
    rng: np.random.Generator, tissue: Tissue, extent: np.ndarray, k: int, half_length: float
) -> np.ndarray:
    """The points of dendrite number `k`. Dendrites run roughly along x, and are evenly spaced in y."""
    jitter = rng.uniform(-DEPTH_JITTER_SHARE, DEPTH_JITTER_SHARE)
    z_share = 0.5 if k == 0 else 0.5 + jitter
    y_share = (k + 0.5) / tissue.dendrites
    centre = extent * [z_share, y_share, 0.5]
    heading = rng.normal(0, FIRST_HEADING_SIGMA_RADIANS if k == 0 else OTHER_HEADING_SIGMA_RADIANS)
    left = wander(rng, centre, heading + np.pi, half_length, tissue.curvature)
    right = wander(rng, centre, heading, half_length, tissue.curvature)
    return np.vstack([left[::-1], centre, right])


def _branch_off(rng: np.random.Generator, tissue: Tissue, parent: Branch, side: int, length: float) -> np.ndarray:
    """The points of a side branch. `side` is 1 or −1."""
    fork = int(len(parent.points) * rng.uniform(*FORK_SHARES))
    _, normal_y, normal_x = parent.normals[fork]
    parent_heading = np.arctan2(-normal_x, normal_y)
    heading = parent_heading + side * rng.uniform(*FORK_RADIANS)
    return wander(rng, parent.points[fork], heading, length, tissue.curvature)


def _draw_radii(rng: np.random.Generator, tissue: Tissue, radius: float, count: int) -> np.ndarray:
    """For `count` points of a shaft, with its varicosities and beads."""
    radii = radius * np.exp(tissue.varicosity * _draw_ripple(rng, count, VARICOSITY_SIGMA_POINTS))
    beads = rng.poisson(tissue.beads * count * STEP_UM) if tissue.beads else 0
    for _ in range(beads):
        from_bead = (np.arange(count) - rng.integers(count)) * STEP_UM
        height = rng.uniform(*BEAD_HEIGHTS_UM)
        sigma = rng.uniform(*BEAD_SIGMAS_UM)
        radii += height * np.exp(-0.5 * (from_bead / sigma) ** 2)
    return radii


def wander(rng: np.random.Generator, start: np.ndarray, heading: float, length: float, curvature: float) -> np.ndarray:
    """The (N, 3) points of a smooth random path that stays close to the image plane.

    `heading` is in radians from x towards y, and `curvature` in radians per µm.
    """
    count = max(int(length / STEP_UM), LEAST_POINTS)
    turns = _draw_ripple(rng, count, TURN_SIGMA_POINTS) * curvature * STEP_UM * TURN_FACTOR
    sway = _draw_ripple(rng, count, SWAY_SIGMA_POINTS) * curvature * SWAY_UM
    climb = CLIMB_SLOPE * _draw_ripple(rng, count, CLIMB_SIGMA_POINTS)
    angle = heading + np.cumsum(turns) + sway
    steps = np.column_stack([climb, np.sin(angle), np.cos(angle)]) * STEP_UM
    return start + np.cumsum(steps, axis=0)


def _draw_ripple(rng: np.random.Generator, count: int, sigma: float) -> np.ndarray:
    """Smooth noise with unit variance."""
    margin = int(RIPPLE_MARGIN_SIGMAS * sigma)
    noise = gaussian_filter1d(rng.normal(size=count + 2 * margin), sigma)
    damping = np.sqrt(2 * sigma * np.sqrt(np.pi))  # of white noise by that filter
    return noise[margin : margin + count] * damping

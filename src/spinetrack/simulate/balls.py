"""Shafts, spines and clutter as balls of dye, which a `Microscope` renders. Lengths are in µm."""

import numpy as np

from spinetrack.model.branch import Branch
from spinetrack.simulate.dendrites import wander
from spinetrack.simulate.microscope import BALL_COLUMNS, NOBODY, SHAFT
from spinetrack.simulate.spines import Spine
from spinetrack.simulate.tissue import Tissue

BALLS_PER_POINT = 3
NECK_STEP_UM = 0.04
NECK_ROOT_SHARE = 0.15
"""A neck starts this share of its length inside the shaft."""
NECKED_CLASSES = ("mushroom", "thin")
"""The classes whose necks have a brightness of their own."""

CLUTTER_AREA_UM2 = 100
"""`Tissue.clutter` counts the clumps in this area."""
MAX_SPECKS = 6
"""In one clump."""
CLUMP_SIGMA_UM = 0.5
SPECK_RADII_UM = (0.15, 0.5)
SPECK_LOG_DENSITY = -1.2
SPECK_LOG_SIGMA = 0.7

AXON_LENGTH_FIELDS = 1.5
"""In widths of the field."""
AXON_RADIANS_PER_UM = 0.04
AXON_RADII_UM = (0.06, 0.12)
AXON_DENSITIES = (0.3, 1)
BOUTON_SHARE = 0.04
"""Of an axon's points."""
BOUTON_RADII_UM = (0.2, 0.35)


def fill_shaft(branch: Branch, density: float) -> np.ndarray:
    return _fill_tube(branch.points, branch.radii, density, SHAFT)


def fill_spine(spine: Spine, shaft_density: float, tissue: Tissue) -> np.ndarray:
    """One ball for the head, and many along a parabola for the neck."""
    head_density = shaft_density * spine.brightness
    neck_density = head_density
    if spine.shape_class in NECKED_CLASSES:
        neck_density = head_density * tissue.neck_brightness

    count = int(spine.length / NECK_STEP_UM) + 2
    along = np.linspace(-NECK_ROOT_SHARE, 1, count)[:, None]  # 0 at the base, and 1 at the head
    straight = spine.base + along * (spine.head - spine.base)
    bulge = 4 * along * (1 - along)  # 1 halfway
    head = _make_balls(spine.head[None], spine.head_radius, head_density, spine.id)
    neck = _make_balls(straight + bulge * spine.bend, spine.neck_radius, neck_density, spine.id)
    return np.vstack([head, neck])


def draw_clutter(rng: np.random.Generator, tissue: Tissue, extent: np.ndarray) -> np.ndarray:
    """Clumps of autofluorescent specks, and thin beaded axons, in a field of a (z, y, x) extent."""
    _, height, width = extent
    clump_count = rng.poisson(tissue.clutter * height * width / CLUTTER_AREA_UM2)
    clumps = [_draw_clump(rng, extent) for _ in range(clump_count)]
    axons = [_draw_axon(rng, extent) for _ in range(tissue.axons)]
    return np.vstack([np.empty((0, BALL_COLUMNS)), *clumps, *axons])


def _draw_clump(rng: np.random.Generator, extent: np.ndarray) -> np.ndarray:
    count = rng.integers(1, MAX_SPECKS + 1)
    middle = rng.uniform(0, extent)
    centres = middle + rng.normal(0, CLUMP_SIGMA_UM, (count, 3))
    radii = rng.uniform(*SPECK_RADII_UM, count)
    density = rng.lognormal(SPECK_LOG_DENSITY, SPECK_LOG_SIGMA)
    return _make_balls(centres, radii, density, NOBODY)


def _draw_axon(rng: np.random.Generator, extent: np.ndarray) -> np.ndarray:
    width = extent[2]
    heading = rng.uniform(0, 2 * np.pi)
    direction = np.array([0, np.sin(heading), np.cos(heading)])
    start = rng.uniform(0, extent) - width * direction / 2
    points = wander(rng, start, heading, width * AXON_LENGTH_FIELDS, AXON_RADIANS_PER_UM)
    is_bouton = rng.random(len(points)) < BOUTON_SHARE
    bouton_radius = rng.uniform(*BOUTON_RADII_UM)
    axon_radius = rng.uniform(*AXON_RADII_UM)
    density = rng.uniform(*AXON_DENSITIES)
    return _fill_tube(points, np.where(is_bouton, bouton_radius, axon_radius), density, NOBODY)


def _fill_tube(points: np.ndarray, radii: np.ndarray, density: float, owner: int) -> np.ndarray:
    at_points = _make_balls(points, radii, density, owner)
    rows = np.arange(len(points))
    finer_rows = np.arange(0, len(points) - 1, 1 / BALLS_PER_POINT)
    return np.column_stack([np.interp(finer_rows, rows, column) for column in at_points.T])


def _make_balls(centres: np.ndarray, radii: np.ndarray | float, density: float, owner: int) -> np.ndarray:
    columns = [np.broadcast_to(values, len(centres)) for values in (radii, density, owner)]
    return np.column_stack([centres, *columns])

"""Free-form deformation on signed distance maps, with smoothness and branch repulsion (Eq. 2 to 7)."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spinetrack.imaging.bspline import Deformation
from spinetrack.imaging.jit import kernel, within_kernels
from spinetrack.model.settings import Registering
from spinetrack.model.transform import Transform
from spinetrack.register.distances import BAND_UM, NO_ID, map_distances
from spinetrack.register.identity import is_beside_another
from spinetrack.register.scene import Scene
from spinetrack.register.slide import line_up


class _Level(NamedTuple):
    """One lattice. Its spacing is in units of the finest grid."""

    spacing: int
    samples: int
    iterations: int


COARSE_LEVELS = (_Level(spacing=4, samples=2_000, iterations=25), _Level(spacing=2, samples=4_000, iterations=25))
FINE_LEVEL = _Level(spacing=1, samples=12_000, iterations=16)
OVERSAMPLING = 2
"""This many times a level's samples are at hand, since those that land outside the fixed image are dropped."""
FEWEST_SAMPLES = 20
"""With fewer in the fixed image, a level adds no lattice."""
SAMPLED_BAND_UM = 0.75 * BAND_UM
"""Samples lie inside the shape, or less than this outside it."""
IMAGE_SCALE = 4.0
"""Brings squared differences of normalised brightness to the size of those of distance in µm."""
REPULSION_SCALE = 4.0
"""With this, the paper's ω is enough to lift a branch off its neighbour."""
SHAPE_UM = 0.5
"""Distance errors above this count less than squared: a spine that is new has no partner to move to."""

DISTANCE, BRIGHTNESS = range(2)
"""The columns of a sample's targets: what it has in the moving scene, and should find in the fixed one."""

Ends = tuple[int, int]
"""The two voxels around a place, along one axis."""


class ShapeEnergy:
    """Eq. 3 and 5 on samples from a band around the moving shape, plus a term for brightness."""

    def __init__(self, fixed: Scene, moving: Scene, settings: Registering) -> None:
        self.fixed = fixed
        self.image_weight = IMAGE_SCALE * settings.image_weight
        self.repulsion = REPULSION_SCALE * settings.repulsion
        self.points, ids, self.targets = _sample_band(moving)  # first, so that only one scene's maps are in memory
        shared = [branch for branch in moving.branches if branch.id in fixed.backbone.ids]
        is_repelled = np.isin(ids, [branch.id for branch in shared]) & is_beside_another(shared, self.points)
        self.repelled_ids = np.where(is_repelled, ids, NO_ID)
        self.distances = map_distances(fixed)

    def __call__(self, moved: np.ndarray, rows: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean energy of the samples `rows` at their (N, 3) `moved` places in µm, and its (N, 3) gradient."""
        gradient = np.empty(moved.shape)
        total = _sum_energy(
            index=(moved - self.fixed.origin) / self.fixed.step,
            targets=self.targets.take(rows, axis=0),
            repelled_ids=self.repelled_ids[rows],
            to_shape=self.distances.to_shape,
            branch_ids=self.distances.branch_ids,
            to_others=self.distances.to_others,
            image=self.fixed.image,
            image_weight=self.image_weight,
            repulsion=self.repulsion,
            corners=np.empty((2, 2, 2), np.float32),
            gradient=gradient,
        )
        return total / len(rows), gradient / (len(rows) * self.fixed.step)


def _sample_band(scene: Scene) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(N, 3) random points around the shape, the id of each one's branch, and their (N, 2) targets."""
    to_shape, branch_ids, _ = map_distances(scene)
    band = np.flatnonzero(to_shape > -SAMPLED_BAND_UM)
    chosen = np.random.default_rng(0).permutation(band)[: OVERSAMPLING * FINE_LEVEL.samples]
    voxels = np.column_stack(np.unravel_index(chosen, to_shape.shape))
    targets = np.column_stack([to_shape.take(chosen), scene.image.take(chosen)])
    return voxels * scene.step + scene.origin, branch_ids.take(chosen), targets


class Deformer:
    """Adds lattices to a transform, from coarse to fine. None can fold, so neither can their composition."""

    def __init__(self, fixed: Scene, moving: Scene, settings: Registering) -> None:
        self._fixed, self._moving, self._settings = fixed, moving, settings
        self._energy = ShapeEnergy(fixed, moving, settings)

    def fit_coarse(self, start: Transform) -> Transform:
        """Lay shaft on shaft, and then spine on spine.

        The spines are lined up after each level, or the next would pull them firmly onto their neighbours.
        """
        transform = start
        for level in COARSE_LEVELS:
            transform = line_up(self._fixed, self._moving, self._add_lattice(transform, level))
        return transform

    def fit_fine(self, transform: Transform) -> Transform:
        return self._add_lattice(transform, FINE_LEVEL)

    def _add_lattice(self, transform: Transform, level: _Level) -> Transform:
        energy = self._energy
        points = transform(energy.points[: OVERSAMPLING * level.samples])
        rows = np.flatnonzero(self._fixed.contains(points))[: level.samples]
        if len(rows) < FEWEST_SAMPLES:
            return transform
        z, y, x = energy.points[rows].T
        rows = rows[np.lexsort((x, y, z))]  # in memory order
        spacing_um = level.spacing * self._settings.grid_spacing
        deformation = Deformation(points[rows], spacing_um, partial(energy, rows=rows), self._settings.smoothness)
        return replace(transform, lattices=(*transform.lattices, deformation.minimise(level.iterations)))


@kernel
def _sum_energy(
    index: np.ndarray,
    targets: np.ndarray,
    repelled_ids: np.ndarray,
    to_shape: np.ndarray,
    branch_ids: np.ndarray,
    to_others: np.ndarray,
    image: np.ndarray,
    image_weight: float,
    repulsion: float,
    corners: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """The summed energy at fractional voxel indices. Its `gradient` by index is filled in.

    `corners` is room for the eight corners of a voxel.
    """
    total = 0.0
    both = (0, 1)
    for n in range(len(index)):
        z, w = _cell(index[n, 0], image.shape[0])
        y, v = _cell(index[n, 1], image.shape[1])
        x, u = _cell(index[n, 2], image.shape[2])
        distance, distance_slope = _trilinear(to_shape, z, y, x, w, v, u)
        light, light_slope = _trilinear(image, z, y, x, w, v, u)
        apart = distance - targets[n, DISTANCE]
        brighter = light - targets[n, BRIGHTNESS]

        # Eq. 5 counts pixels on another branch. Its smooth stand-in is how much nearer that is than their own.
        astray, astray_slope = 0.0, (0.0, 0.0, 0.0)
        if repelled_ids[n] > 0 and targets[n, DISTANCE] > 0:
            for i in both:
                for j in both:
                    for k in both:
                        voxel = z[i], y[j], x[k]
                        is_on_another = branch_ids[voxel] != repelled_ids[n]
                        corners[i, j, k] = to_shape[voxel] - to_others[voxel] if is_on_another else 0
            astray, astray_slope = _trilinear(corners, both, both, both, w, v, u)

        relative_squared = (apart / SHAPE_UM) ** 2
        total += SHAPE_UM**2 * math.log1p(relative_squared) + image_weight * brighter**2
        total += repulsion * math.log1p(astray**2)
        shape_pull = apart / (1 + relative_squared)
        light_pull = image_weight * brighter
        push = repulsion * astray / (1 + astray**2)
        for a in range(3):
            gradient[n, a] = 2 * (shape_pull * distance_slope[a] + light_pull * light_slope[a] + push * astray_slope[a])
    return total


@within_kernels
def _cell(index: float, size: int) -> tuple[Ends, float]:
    """The two voxels around an index, and how far it is from the first. Beyond the image they are one: no slope."""
    inside = min(max(index, 0.0), size - 1.0)
    low = int(inside)
    high = min(low + 1, size - 1) if inside == index else low
    return (low, high), inside - low


@within_kernels
def _trilinear(
    field: np.ndarray, z: Ends, y: Ends, x: Ends, w: float, v: float, u: float
) -> tuple[float, tuple[float, float, float]]:
    """The value between eight corners, and its derivatives along z, y and x.

    `w`, `v` and `u` are the shares of the way from the first end to the second, in z, y and x.
    """
    top_back, top_back_slope = _along_x(field, z[0], y[0], x, u)
    top_front, top_front_slope = _along_x(field, z[0], y[1], x, u)
    bottom_back, bottom_back_slope = _along_x(field, z[1], y[0], x, u)
    bottom_front, bottom_front_slope = _along_x(field, z[1], y[1], x, u)
    top = _between(top_back, top_front, v)
    bottom = _between(bottom_back, bottom_front, v)
    top_slope = _between(top_back_slope, top_front_slope, v)
    bottom_slope = _between(bottom_back_slope, bottom_front_slope, v)

    by_z = bottom - top
    by_y = (1 - w) * (top_front - top_back) + w * (bottom_front - bottom_back)
    by_x = (1 - w) * top_slope + w * bottom_slope
    return _between(top, bottom, w), (by_z, by_y, by_x)


@within_kernels
def _along_x(field: np.ndarray, z: int, y: int, x: Ends, share: float) -> tuple[float, float]:
    """The value on one edge of a voxel, and its slope."""
    first = np.float64(field[z, y, x[0]])
    slope = field[z, y, x[1]] - first
    return first + share * slope, slope


@within_kernels
def _between(first: float, second: float, share: float) -> float:
    return first + share * (second - first)

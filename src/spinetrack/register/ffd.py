"""Free-form deformation on signed distance maps, with smoothness and branch repulsion (Eq. 2 to 7)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from spinetrack.imaging.bspline import Deformation
from spinetrack.imaging.jit import kernel, within_kernels
from spinetrack.model.settings import Registering
from spinetrack.model.transform import Transform
from spinetrack.register.identity import beside_another
from spinetrack.register.scene import BAND_UM, Scene
from spinetrack.register.slide import line_up

LEVELS = ((4, 2_000, 25), (2, 4_000, 25), (1, 12_000, 16))
"""Spacing in units of the finest grid, sample points, and iterations."""
IMAGE_SCALE = 4.0
"""Brings squared differences of normalised brightness to the size of those of distance in µm."""
REPULSION_SCALE = 4.0
"""With this, the paper's ω is enough to lift a branch off its neighbour."""
SHAPE_UM = 0.5
"""Distance errors above this count less than squared: a spine that is new has no partner to move to."""

Ends = tuple[int, int]


class ShapeEnergy:
    """Eq. 3 and 5 on samples from a band around the moving shape, plus a term for brightness."""

    def __init__(self, fixed: Scene, moving: Scene, settings: Registering) -> None:
        self.fixed, self.settings = fixed, settings
        self.points, ids, self.targets = _band_samples(moving)  # first, so that only one scene's maps are in memory
        shared = [branch for branch in moving.branches if branch.id in fixed.backbone.ids]
        repelled = np.isin(ids, [branch.id for branch in shared]) & beside_another(shared, self.points)
        self.ids = np.where(repelled, ids, -1)
        self.fields = (*fixed.signed_distances(), fixed.image)

    def __call__(self, moved: np.ndarray, rows: np.ndarray) -> tuple[float, np.ndarray]:
        weights = IMAGE_SCALE * self.settings.image_weight, REPULSION_SCALE * self.settings.repulsion
        index, gradient = (moved - self.fixed.origin) / self.fixed.step, np.empty(moved.shape)
        targets, corners = self.targets.take(rows, axis=0), np.empty((2, 2, 2), np.float32)
        total = _energy(index, targets, self.ids[rows], *self.fields, *weights, corners, gradient)
        return total / len(rows), gradient / (len(rows) * self.fixed.step)


def _band_samples(scene: Scene) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Random points around the shape, the id of each one's branch, and its distance and brightness."""
    distance, ids, _ = scene.signed_distances()
    band = np.flatnonzero(distance > -0.75 * BAND_UM)
    band = np.random.default_rng(0).permutation(band)[: 2 * LEVELS[-1][1]]
    points = np.column_stack(np.unravel_index(band, ids.shape)) * scene.step + scene.origin
    return points, ids.ravel()[band], np.column_stack([distance.ravel()[band], scene.image.ravel()[band]])


class Deformer:
    """Adds lattices to a transform, from coarse to fine. None can fold, so neither can their composition."""

    def __init__(self, fixed: Scene, moving: Scene, settings: Registering) -> None:
        self._fixed, self._moving, self._settings = fixed, moving, settings
        self._energy = ShapeEnergy(fixed, moving, settings)

    def coarse(self, start: Transform) -> Transform:
        """Lay shaft on shaft, and then spine on spine.

        The spines are lined up after each level, or the next would pull them firmly onto their neighbours.
        """
        transform = start
        for level in LEVELS[:-1]:
            transform = line_up(self._fixed, self._moving, self._with_lattice(transform, *level))
        return transform

    def fine(self, transform: Transform) -> Transform:
        return self._with_lattice(transform, *LEVELS[-1])

    def _with_lattice(self, transform: Transform, factor: int, samples: int, iterations: int) -> Transform:
        energy, settings = self._energy, self._settings
        points = transform(energy.points[: 2 * samples])
        rows = np.flatnonzero(self._fixed.contains(points))[:samples]
        if len(rows) < 20:
            return transform
        rows = rows[np.lexsort(energy.points[rows].T[::-1])]  # in memory order
        spacing = factor * settings.grid_spacing
        deformation = Deformation(points[rows], spacing, partial(energy, rows=rows), settings.smoothness)
        return replace(transform, lattices=(*transform.lattices, deformation.minimise(iterations)))


@kernel
def _energy(
    index: np.ndarray,
    targets: np.ndarray,
    branches: np.ndarray,
    distance: np.ndarray,
    ids: np.ndarray,
    other: np.ndarray,
    image: np.ndarray,
    image_weight: float,
    repulsion: float,
    astray: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """The summed energy at fractional voxel indices. Its `gradient` by index is filled in.

    `astray` is room for the eight corners of a voxel.
    """
    total, both = 0.0, (0, 1)
    for n in range(len(index)):
        z, w = _cell(index[n, 0], ids.shape[0])
        y, v = _cell(index[n, 1], ids.shape[1])
        x, u = _cell(index[n, 2], ids.shape[2])
        shape, shape_slope = _trilinear(distance, z, y, x, w, v, u)
        light, light_slope = _trilinear(image, z, y, x, w, v, u)
        apart, brighter = shape - targets[n, 0], light - targets[n, 1]
        # Eq. 5 counts pixels on another branch. Its smooth stand-in is how much nearer that is than their own.
        depth, depth_slope = 0.0, (0.0, 0.0, 0.0)
        if branches[n] > 0 and targets[n, 0] > 0:
            for k in range(8):
                voxel = z[k // 4], y[k // 2 % 2], x[k % 2]
                astray[k // 4, k // 2 % 2, k % 2] = (distance[voxel] - other[voxel]) * (ids[voxel] != branches[n])
            depth, depth_slope = _trilinear(astray, both, both, both, w, v, u)
        total += SHAPE_UM**2 * math.log1p((apart / SHAPE_UM) ** 2) + image_weight * brighter**2
        total += repulsion * math.log1p(depth**2)
        for a in range(3):
            gradient[n, a] = 2 * (
                apart / (1 + (apart / SHAPE_UM) ** 2) * shape_slope[a]
                + image_weight * brighter * light_slope[a]
                + repulsion * depth / (1 + depth**2) * depth_slope[a]
            )
    return total


@within_kernels
def _cell(index: float, size: int) -> tuple[Ends, float]:
    """The two voxels around an index, and how far it is from the first. Beyond the image they are one: no slope."""
    at = min(max(index, 0.0), size - 1.0)
    low = int(at)
    return (low, min(low + (at == index), size - 1)), at - low


@within_kernels
def _trilinear(
    field: np.ndarray, z: Ends, y: Ends, x: Ends, w: float, v: float, u: float
) -> tuple[float, tuple[float, float, float]]:
    """The value between eight corners, and its derivatives along z, y and x."""
    c00, c01 = np.float64(field[z[0], y[0], x[0]]), np.float64(field[z[0], y[1], x[0]])
    c10, c11 = np.float64(field[z[1], y[0], x[0]]), np.float64(field[z[1], y[1], x[0]])
    d00, d01 = field[z[0], y[0], x[1]] - c00, field[z[0], y[1], x[1]] - c01
    d10, d11 = field[z[1], y[0], x[1]] - c10, field[z[1], y[1], x[1]] - c11
    e00, e01, e10, e11 = c00 + u * d00, c01 + u * d01, c10 + u * d10, c11 + u * d11
    top, bottom = e00 + v * (e01 - e00), e10 + v * (e11 - e10)
    along_x = (1 - w) * (d00 + v * (d01 - d00)) + w * (d10 + v * (d11 - d10))
    return top + w * (bottom - top), (bottom - top, (1 - w) * (e01 - e00) + w * (e11 - e10), along_x)

"""Free-form deformation on signed distance maps, with smoothness and branch repulsion (Eq. 2 to 7)."""

from dataclasses import replace
from functools import partial

import numpy as np

from spinetrack.imaging.bspline import Deformation
from spinetrack.imaging.jit import kernel
from spinetrack.model.settings import Registering
from spinetrack.model.transform import Transform
from spinetrack.register.scene import BAND_UM, Scene
from spinetrack.register.slide import line_up

LEVELS = ((4, 2_000, 25), (2, 4_000, 25), (1, 12_000, 16))
"""Spacing in units of the finest grid, sample points, and iterations."""
IMAGE_SCALE = 4.0
"""Brings squared differences of normalised brightness to the size of those of distance in µm."""
SHAPE_UM = 0.5
"""Distance errors above this count less than squared: a spine that is new has no partner to move to."""
CONTACT_UM = 0.5


class ShapeEnergy:
    """Eq. 3 and 5 on samples from a band around the moving shape, plus a term for brightness."""

    def __init__(self, fixed: Scene, moving: Scene, settings: Registering) -> None:
        self.fixed, self.settings = fixed, settings
        self.points, ids, self.targets = _band_samples(moving)  # first, so that only one scene's maps are in memory
        self.ids = np.where(np.isin(ids, [b.id for b in fixed.branches]), ids, -1)
        self.fields = (*fixed.signed_distances(), fixed.image)

    def __call__(self, moved: np.ndarray, rows: np.ndarray) -> tuple[float, np.ndarray]:
        weights = IMAGE_SCALE * self.settings.image_weight, self.settings.repulsion
        total, gradient = _energy(
            (moved - self.fixed.origin) / self.fixed.step, self.targets[rows], self.ids[rows], *self.fields, *weights
        )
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
) -> tuple[float, np.ndarray]:
    """The summed energy at fractional voxel indices, and its gradient by index."""
    total, gradient = 0.0, np.zeros((len(index), 3))
    corners, values = np.empty((3, 2, 2, 2)), np.empty((3, 4))
    low, high, u = np.empty(3, np.int64), np.empty(3, np.int64), np.empty(3)
    for n in range(len(index)):
        for a in range(3):
            at = min(max(index[n, a], 0.0), ids.shape[a] - 1.0)
            low[a], u[a] = int(at), at % 1
            high[a] = min(low[a] + (at == index[n, a]), ids.shape[a] - 1)
        for i, j, k in np.ndindex(2, 2, 2):
            voxel = (high[0] if i else low[0], high[1] if j else low[1], high[2] if k else low[2])
            corners[0, i, j, k], corners[1, i, j, k] = distance[voxel], image[voxel]
            corners[2, i, j, k] = other[voxel] if ids[voxel] == branches[n] else distance[voxel]
        for f in range(3):
            values[f, 0], values[f, 1], values[f, 2], values[f, 3] = _trilinear(corners, f, u[0], u[1], u[2])
        apart, brighter = values[0, 0] - targets[n, 0], values[1, 0] - targets[n, 1]
        # Eq. 5 counts shared pixels. Its smooth stand-in grows as a point inside one branch enters another.
        inside = branches[n] > 0 and targets[n, 0] > 0
        depth = max(values[2, 0] + CONTACT_UM, 0.0) if inside else 0.0
        total += SHAPE_UM**2 * np.log1p((apart / SHAPE_UM) ** 2) + image_weight * brighter**2
        total += repulsion * depth**2 / (1 + depth**2)
        for a in range(3):
            gradient[n, a] = 2 * (
                apart / (1 + (apart / SHAPE_UM) ** 2) * values[0, a + 1]
                + image_weight * brighter * values[1, a + 1]
                + repulsion * depth / (1 + depth**2) ** 2 * values[2, a + 1]
            )
    return total, gradient


@kernel
def _trilinear(c: np.ndarray, f: int, w: float, v: float, u: float) -> tuple[float, float, float, float]:
    """The value of field f between its eight corners, and its derivatives along z, y and x."""
    d00, d01 = c[f, 0, 0, 1] - c[f, 0, 0, 0], c[f, 0, 1, 1] - c[f, 0, 1, 0]
    d10, d11 = c[f, 1, 0, 1] - c[f, 1, 0, 0], c[f, 1, 1, 1] - c[f, 1, 1, 0]
    e00, e01, e10, e11 = (
        c[f, 0, 0, 0] + u * d00,
        c[f, 0, 1, 0] + u * d01,
        c[f, 1, 0, 0] + u * d10,
        c[f, 1, 1, 0] + u * d11,
    )
    top, bottom = e00 + v * (e01 - e00), e10 + v * (e11 - e10)
    along_x = (1 - w) * (d00 + v * (d01 - d00)) + w * (d10 + v * (d11 - d10))
    return top + w * (bottom - top), bottom - top, (1 - w) * (e01 - e00) + w * (e11 - e10), along_x

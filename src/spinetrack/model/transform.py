"""The map from one time point to the one before it."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import map_coordinates


@dataclass(frozen=True, eq=False)
class Lattice:
    """A cubic B-spline displacement: (3, K, M, N) control vectors, `spacing` µm apart from `origin`."""

    origin: np.ndarray
    spacing: float
    controls: np.ndarray

    def displacement(self, points: np.ndarray) -> np.ndarray:
        index = ((points - self.origin) / self.spacing).T
        parts = [map_coordinates(c, index, order=3, prefilter=False, mode="nearest") for c in self.controls]
        return np.column_stack(parts)

    def invert(self, points: np.ndarray) -> np.ndarray:
        """The points that are displaced onto `points`, by fixed-point iteration."""
        guess = points.copy()
        active = np.arange(len(points))
        for _ in range(50):
            error = guess[active] + self.displacement(guess[active]) - points[active]
            guess[active] -= error
            active = active[np.abs(error).max(axis=1) > 1e-3]
            if not len(active):
                break
        return guess


@dataclass(frozen=True, eq=False)
class Transform:
    """A rigid motion, then each lattice in turn.

    `quality` is the share of the dendrite that lands on a dendrite, where the two images overlap.
    """

    rotation: np.ndarray = field(default_factory=lambda: np.eye(3))
    translation: np.ndarray = field(default_factory=lambda: np.zeros(3))
    lattices: tuple[Lattice, ...] = ()
    quality: float = 1.0

    def __call__(self, points: np.ndarray) -> np.ndarray:
        points = points @ self.rotation.T + self.translation
        for lattice in self.lattices:
            points = points + lattice.displacement(points)
        return points

    def invert(self, points: np.ndarray) -> np.ndarray:
        for lattice in reversed(self.lattices):
            points = lattice.invert(points)
        return (points - self.translation) @ self.rotation

"""Fitting a cubic B-spline displacement to any pointwise energy, without folding."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from spinetrack.imaging.jit import kernel
from spinetrack.model.mask import Box
from spinetrack.model.transform import Lattice

MAX_SHIFT_SHARE = 0.4
"""A control point moves at most this share of the spacing, below which no lattice can fold (Choi and Lee 2000)."""
SUPPORT = 4
"""So many control points along each axis move a point."""
MARGIN_CELLS = 2
"""The lattice starts this far before the first point."""
EMPTY_WEIGHT_SHARE = 0.05
"""Each control point weighs this share of the heaviest more, so that those without any points weigh something."""
SOLVER_OPTIONS = {"maxcor": 6, "ftol": 1e-6, "gtol": 0}
EVALUATIONS_PER_ITERATION = 2
NEIGHBOURS: tuple[tuple[Box, Box], ...] = (
    (np.s_[:-1, :, :], np.s_[1:, :, :]),
    (np.s_[:, :-1, :], np.s_[:, 1:, :]),
    (np.s_[:, :, :-1], np.s_[:, :, 1:]),
)
"""For each axis, the control points that have a next one, and those next ones."""

PointEnergy = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From (N, 3) displaced points to their mean energy and its (N, 3) gradient."""


class Deformation:
    """The energy of a lattice over some points: theirs, plus the mean squared gradient of the displacement.

    The (N, 3) `points` and the `spacing` of the control points are in µm.
    """

    def __init__(self, points: np.ndarray, spacing: float, energy: PointEnergy, smoothness: float) -> None:
        self.points = points
        self.spacing = spacing
        self.energy = energy
        self.origin = points.min(axis=0) - MARGIN_CELLS * spacing
        cell, within_cell = np.divmod((points - self.origin) / spacing, 1)
        self.first = cell.astype(np.int32) - 1
        self.shape = (*(self.first.max(axis=0) + SUPPORT + 1), 3)
        self.basis = _cubic_basis(within_cell)
        # Each control point's share of the points weights the smoothness, so the balance holds at any spacing.
        equal_shares = np.full((len(points), 3), 1 / len(points))
        self.share = _spread(self.first, self.basis, equal_shares, np.zeros(self.shape))
        self.share += EMPTY_WEIGHT_SHARE * self.share.max()
        stiffness = smoothness / spacing**2
        self.springs = [stiffness * (self.share[to] + self.share[at]) / 2 for at, to in NEIGHBOURS]

    def __call__(self, flat: np.ndarray) -> tuple[float, np.ndarray]:
        """The energy and its gradient, at the flattened displacements of the control points."""
        controls = flat.reshape(self.shape)
        moved = _displace(self.first, self.basis, controls, self.points.copy())
        total, pull = self.energy(moved)
        gradient = _spread(self.first, self.basis, pull, np.zeros(self.shape))
        for (at, to), spring in zip(NEIGHBOURS, self.springs, strict=True):
            strain = controls[to] - controls[at]
            stress = spring * strain
            total += float((stress * strain).sum())
            gradient[to] += 2 * stress
            gradient[at] -= 2 * stress
        return total, gradient.ravel()

    def minimise(self, iterations: int) -> Lattice:
        scale = 1 / np.sqrt(self.share.ravel())  # evens out crowded and empty control points

        def scaled(x: np.ndarray) -> tuple[float, np.ndarray]:
            total, gradient = self(x * scale)
            return total, gradient * scale

        limit = MAX_SHIFT_SHARE * self.spacing / scale
        start = np.zeros_like(scale)
        options = {"maxiter": iterations, "maxfun": EVALUATIONS_PER_ITERATION * iterations, **SOLVER_OPTIONS}
        best = minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=Bounds(-limit, limit), options=options)
        controls = np.moveaxis((best.x * scale).reshape(self.shape), 3, 0)
        return Lattice(self.origin, self.spacing, np.ascontiguousarray(controls, np.float32))


def _cubic_basis(u: np.ndarray) -> np.ndarray:
    """The (N, 3, 4) weights of the control points along each axis, at (N, 3) places from 0 to 1 within a cell."""
    weights = [(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3]
    return (np.stack(weights, axis=2) / 6).astype(np.float32)


@kernel
def _displace(first: np.ndarray, basis: np.ndarray, controls: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Add the spline to the points. `first` is the first of the 4 × 4 × 4 controls of each."""
    for n in range(len(first)):
        z = y = x = 0.0
        for i in range(SUPPORT):
            layer = np.uint64(first[n, 0] + i)
            for j in range(SUPPORT):
                row = np.uint64(first[n, 1] + j)
                for k in range(SUPPORT):
                    column = np.uint64(first[n, 2] + k)
                    weight = basis[n, 0, i] * basis[n, 1, j] * basis[n, 2, k]
                    z += weight * controls[layer, row, column, 0]
                    y += weight * controls[layer, row, column, 1]
                    x += weight * controls[layer, row, column, 2]
        points[n, 0] += z
        points[n, 1] += y
        points[n, 2] += x
    return points


@kernel
def _spread(first: np.ndarray, basis: np.ndarray, values: np.ndarray, out: np.ndarray) -> np.ndarray:
    """The transpose of the spline in `_displace`."""
    for n in range(len(first)):
        z, y, x = values[n, 0], values[n, 1], values[n, 2]
        for i in range(SUPPORT):
            layer = np.uint64(first[n, 0] + i)
            for j in range(SUPPORT):
                row = np.uint64(first[n, 1] + j)
                for k in range(SUPPORT):
                    column = np.uint64(first[n, 2] + k)
                    weight = basis[n, 0, i] * basis[n, 1, j] * basis[n, 2, k]
                    out[layer, row, column, 0] += weight * z
                    out[layer, row, column, 1] += weight * y
                    out[layer, row, column, 2] += weight * x
    return out

"""Fitting a cubic B-spline displacement to any pointwise energy, without folding."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from spinetrack.imaging.jit import kernel
from spinetrack.model.mask import Box
from spinetrack.model.transform import Lattice

MAX_SHIFT = 0.4
"""A control point moves at most this share of the spacing, below which no lattice can fold (Choi and Lee 2000)."""
NEIGHBOURS: tuple[tuple[Box, Box], ...] = (
    (np.s_[:-1, :, :], np.s_[1:, :, :]),
    (np.s_[:, :-1, :], np.s_[:, 1:, :]),
    (np.s_[:, :, :-1], np.s_[:, :, 1:]),
)
"""For each axis, the control points that have a next one, and those next ones."""

PointEnergy = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From (N, 3) displaced points to their mean energy and its (N, 3) gradient."""


class Deformation:
    """The energy of a lattice over some points: theirs, plus the mean squared gradient of the displacement."""

    def __init__(self, points: np.ndarray, spacing: float, energy: PointEnergy, smoothness: float) -> None:
        self.points, self.spacing, self.energy = points, spacing, energy
        self.origin = points.min(axis=0) - 2 * spacing
        cell, u = np.divmod((points - self.origin) / spacing, 1)
        self.first = cell.astype(np.int32) - 1
        self.shape = (*(self.first.max(axis=0) + 5), 3)
        basis = [(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3]
        self.basis = (np.stack(basis, axis=2) / 6).astype(np.float32)
        # Each control point's share of the points weights the smoothness, so the balance holds at any spacing.
        self.share = _spread(self.first, self.basis, np.full((len(points), 3), 1 / len(points)), np.zeros(self.shape))
        self.share += 0.05 * self.share.max()
        self.springs = [smoothness / spacing**2 * (self.share[to] + self.share[at]) / 2 for at, to in NEIGHBOURS]

    def __call__(self, flat: np.ndarray) -> tuple[float, np.ndarray]:
        controls = flat.reshape(self.shape)
        total, pull = self.energy(_displace(self.first, self.basis, controls, self.points.copy()))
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

        limit = MAX_SHIFT * self.spacing / scale
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 6, "ftol": 1e-6, "gtol": 0}
        best = minimize(scaled, 0 * scale, jac=True, method="L-BFGS-B", bounds=Bounds(-limit, limit), options=options)
        controls = np.moveaxis((best.x * scale).reshape(self.shape), 3, 0)
        return Lattice(self.origin, self.spacing, np.ascontiguousarray(controls, np.float32))


@kernel
def _displace(first: np.ndarray, basis: np.ndarray, controls: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Add the spline to the points. `first` is the first of the 4 × 4 × 4 controls of each."""
    for n in range(len(first)):
        z = y = x = 0.0
        for i in range(4):
            for j in range(4):
                p, q = np.uint64(first[n, 0] + i), np.uint64(first[n, 1] + j)
                for k in range(4):
                    w, r = basis[n, 0, i] * basis[n, 1, j] * basis[n, 2, k], np.uint64(first[n, 2] + k)
                    z, y, x = z + w * controls[p, q, r, 0], y + w * controls[p, q, r, 1], x + w * controls[p, q, r, 2]
        points[n, 0] += z
        points[n, 1] += y
        points[n, 2] += x
    return points


@kernel
def _spread(first: np.ndarray, basis: np.ndarray, values: np.ndarray, out: np.ndarray) -> np.ndarray:
    """The transpose of the spline in `_displace`."""
    for n in range(len(first)):
        z, y, x = values[n, 0], values[n, 1], values[n, 2]
        for i in range(4):
            for j in range(4):
                p, q = np.uint64(first[n, 0] + i), np.uint64(first[n, 1] + j)
                for k in range(4):
                    w, r = basis[n, 0, i] * basis[n, 1, j] * basis[n, 2, k], np.uint64(first[n, 2] + k)
                    out[p, q, r, 0] += w * z
                    out[p, q, r, 1] += w * y
                    out[p, q, r, 2] += w * x
    return out

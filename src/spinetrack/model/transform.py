"""The map from one time point to the one before it."""

from dataclasses import dataclass, field, replace

import numba
import numpy as np

TURNED_DEGREES = 18.0
"""An animal is mounted again to within this. A larger turn is unusual."""
LEAST_ZOOM_FACTOR = 1.08
"""Tissue swells and shrinks by less than this factor."""
INVERSION_STEPS = 50
"""A lattice is inverted in at most this many steps."""
INVERSION_TOLERANCE_UM = 1e-3
"""The inversion is done with a point once a step moves it no further than this along any axis."""
TAPS = 4
"""A cubic B-spline weighs this many controls along each axis."""
WEIGHT_SUM = 6
"""Their weights add up to this. It is divided out last, once for each axis."""


@numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
def _evaluate_spline(
    index: np.ndarray, controls: np.ndarray, weights: np.ndarray, taps: np.ndarray, out: np.ndarray
) -> None:
    """The cubic B-spline at (N, 3) fractional indices. Beyond the lattice, its outermost controls repeat.

    `weights` and `taps` are (3, `TAPS`) room for the weights and the indices of the controls along each axis.
    """
    for n in range(len(index)):
        for axis in range(3):
            cell = np.floor(index[n, axis])
            u = index[n, axis] - cell
            weights[axis, 0] = (1 - u) ** 3
            weights[axis, 1] = 3 * u**3 - 6 * u**2 + 4
            weights[axis, 2] = -3 * u**3 + 3 * u**2 + 3 * u + 1
            weights[axis, 3] = u**3
            first_tap = int(cell) - 1
            last_control = controls.shape[axis + 1] - 1
            for k in range(TAPS):
                taps[axis, k] = min(max(first_tap + k, 0), last_control)

        z = y = x = 0.0
        for i in range(TAPS):
            for j in range(TAPS):
                for k in range(TAPS):
                    weight = weights[0, i] * weights[1, j] * weights[2, k]
                    plane, row, column = taps[0, i], taps[1, j], taps[2, k]
                    z += weight * controls[0, plane, row, column]
                    y += weight * controls[1, plane, row, column]
                    x += weight * controls[2, plane, row, column]
        out[n, 0] = z / WEIGHT_SUM**3
        out[n, 1] = y / WEIGHT_SUM**3
        out[n, 2] = x / WEIGHT_SUM**3


@dataclass(frozen=True, eq=False)
class Lattice:
    """A cubic B-spline displacement: (3, K, M, N) control vectors, `spacing` µm apart from `origin`.

    The spacing is one number, or one for each axis.
    """

    origin: np.ndarray
    spacing: float | np.ndarray
    controls: np.ndarray

    def displacement(self, points: np.ndarray) -> np.ndarray:
        """The (N, 3) vectors by which (N, 3) points are displaced, in µm."""
        index = np.ascontiguousarray((points - self.origin) / self.spacing)
        weights = np.empty((3, TAPS))
        taps = np.empty((3, TAPS), np.uint64)
        out = np.empty((len(points), 3))
        _evaluate_spline(index, self.controls, weights, taps, out)
        return out

    def invert(self, points: np.ndarray) -> np.ndarray:
        """The points that are displaced onto `points`, by fixed-point iteration."""
        guess = points.copy()
        active = np.arange(len(points))
        for _ in range(INVERSION_STEPS):
            error = guess[active] + self.displacement(guess[active]) - points[active]
            guess[active] -= error
            active = active[np.abs(error).max(axis=1) > INVERSION_TOLERANCE_UM]
            if not len(active):
                break
        return guess

    def scaled(self, factors: np.ndarray) -> "Lattice":
        """The same displacement, after all positions were multiplied by a factor for each axis."""
        controls = self.controls * factors.astype(np.float32)[:, None, None, None]
        return Lattice(self.origin * factors, self.spacing * factors, controls)


@dataclass(frozen=True, eq=False)
class Transform:
    """A rigid motion, which may mirror, and then each lattice in turn.

    Attributes:
        quality: the share of the dendrite that lands on a dendrite, where the two images overlap.
        scatter: the usual distance in xy, in µm, that is left between a spine's two heads.
        evidence: how much better the detail agrees here than at other placements, in standard deviations.
        verdict: "confirmed", "likely", "unproven" where the images show too little to tell, "failed", "placed" by
            landmarks, or "" if it was not judged.
        landmarks: how many of a person's landmarks and links it was made with.
        zoom: how many times as large things show as at the time point before. Exactly 1, unless that is clear.
    """

    rotation: np.ndarray = field(default_factory=lambda: np.eye(3))
    translation: np.ndarray = field(default_factory=lambda: np.zeros(3))
    lattices: tuple[Lattice, ...] = ()
    quality: float = 1.0
    scatter: float = 0.35
    evidence: float = 0.0
    verdict: str = ""
    landmarks: int = 0
    zoom: float = 1.0

    @property
    def mirrors(self) -> bool:
        """As seen from above."""
        return bool(np.linalg.det(self.rotation[1:, 1:]) < 0)

    @property
    def reverses_z(self) -> bool:
        return bool(self.rotation[0, 0] < 0)

    @property
    def flips(self) -> np.ndarray:
        """The signs that take a position into the handedness of the target."""
        return np.where([self.reverses_z, False, self.mirrors], -1.0, 1.0)

    @property
    def degrees(self) -> float:
        """The turn seen from above, after any mirroring."""
        return float(np.degrees(np.arctan2(self.rotation[2, 1], self.rotation[1, 1])))

    def scaled(self, factors: np.ndarray) -> "Transform":
        """The same map, after all positions were multiplied by a factor for each axis."""
        return replace(
            self,
            rotation=self.rotation * factors[:, None] / factors,
            translation=self.translation * factors,
            lattices=tuple(lattice.scaled(factors) for lattice in self.lattices),
            scatter=float(self.scatter * factors[1:].mean()),
        )

    def __call__(self, points: np.ndarray) -> np.ndarray:
        points = points @ self.rotation.T + self.translation
        for lattice in self.lattices:
            points = points + lattice.displacement(points)
        return points

    def invert(self, points: np.ndarray) -> np.ndarray:
        for lattice in reversed(self.lattices):
            points = lattice.invert(points)
        return (points - self.translation) @ np.linalg.inv(self.rotation).T

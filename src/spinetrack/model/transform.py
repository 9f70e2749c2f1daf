"""The map from one time point to the one before it."""

from dataclasses import dataclass, field, replace

import numba
import numpy as np

TURNED_DEGREES = 18.0
"""An animal is mounted again to within this. A larger turn is unusual."""
ZOOMED = 1.08
"""Tissue swells and shrinks by less than this factor."""


@numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
def _spline(index: np.ndarray, controls: np.ndarray, weights: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """The cubic B-spline at (N, 3) fractional indices. Beyond the lattice, its outermost controls repeat.

    `weights` and `taps` are room for four of each along each axis.
    """
    for n in range(len(index)):
        for a in range(3):
            cell = np.floor(index[n, a])
            u = index[n, a] - cell
            for k, weight in enumerate(((1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3)):
                weights[a, k] = weight
                taps[a, k] = min(max(int(cell) + k - 1, 0), controls.shape[a + 1] - 1)
        z = y = x = 0.0
        for i in range(4):
            for j in range(4):
                for k in range(4):
                    w, p, q, r = weights[0, i] * weights[1, j] * weights[2, k], taps[0, i], taps[1, j], taps[2, k]
                    z, y, x = z + w * controls[0, p, q, r], y + w * controls[1, p, q, r], x + w * controls[2, p, q, r]
        out[n, 0], out[n, 1], out[n, 2] = z / 6**3, y / 6**3, x / 6**3


@dataclass(frozen=True, eq=False)
class Lattice:
    """A cubic B-spline displacement: (3, K, M, N) control vectors, `spacing` µm apart from `origin`.

    The spacing is one number, or one for each axis.
    """

    origin: np.ndarray
    spacing: float | np.ndarray
    controls: np.ndarray

    def displacement(self, points: np.ndarray) -> np.ndarray:
        index, out = np.ascontiguousarray((points - self.origin) / self.spacing), np.empty((len(points), 3))
        _spline(index, self.controls, np.empty((3, 4)), np.empty((3, 4), np.uint64), out)
        return out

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
        lattices = (
            Lattice(
                one.origin * factors, one.spacing * factors, one.controls * factors.astype("f4")[:, None, None, None]
            )
            for one in self.lattices
        )
        return replace(
            self,
            rotation=self.rotation * factors[:, None] / factors,
            translation=self.translation * factors,
            lattices=tuple(lattices),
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

"""Heads whose light overlaps, fitted together, as crowded fields of stars are.

The fit says whose light is whose, and how far it spreads. How much a head has is summed from the pixels, in `head.py`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

BRIGHTNESS, NECK, Y, X, LOG_RADIUS, FLATNESS = range(6)
"""The columns of a head's row. Its radius is at half maximum. Flatness runs from a Gaussian towards a disc."""
USUAL_RADIUS_UM, USUAL_FLATNESS = 0.35, 0.2
IS_LIGHT = np.arange(6) <= NECK
LOWEST = np.array([0, 0, -np.inf, -np.inf, np.log(0.08), 0])
HIGHEST = np.array([np.inf, np.inf, np.inf, np.inf, np.log(1.2), 0.9])
LONGEST_MOVES = np.array([np.inf, np.inf, 0.3, 0.3, np.inf, np.inf])
"""The bounds of each column, and how far it may go from what was expected."""
NECK_SIGMA_UM = 0.24
NECK_FROM_UM, SHORTEST_NECK_UM = 0.2, 0.45
"""A neck starts this far from the middle of its head. A head that is nearer to the shaft than the second has none."""
SCATTER = np.array([100.0, 0.085, 0.3, 0.3, 0.07, 0.025])
"""The prior's standard deviations, by column. The first two are shares of the head's brightness."""
STEPS, SETTLED = 12, 0.01
"""The fit ends after so many steps, or when its cost falls by less than this share."""


@dataclass(frozen=True)
class Crowd:
    """N heads and their necks, on P pixels. Places are (y, x) in µm.

    Attributes:
        heads: (N, 6), see the columns above.
        pixels: (2, P).
        necks: (N, P) shapes, each with a brightness of 1.
    """

    heads: np.ndarray
    pixels: np.ndarray
    necks: np.ndarray

    @classmethod
    def expected(cls, centres: np.ndarray, feet: np.ndarray, pixels: np.ndarray, light: np.ndarray) -> "Crowd":
        """Usual heads at (N, 2) centres, as bright as the `light` there, with dark necks that run to their `feet`."""
        heads = np.zeros((len(centres), 6))
        heads[:, [Y, X]] = centres
        heads[:, LOG_RADIUS], heads[:, FLATNESS] = np.log(USUAL_RADIUS_UM), USUAL_FLATNESS
        return cls(heads, pixels, _necks(centres, feet, pixels)).as_bright_as(light)

    def as_bright_as(self, light: np.ndarray) -> "Crowd":
        heads, shapes = self.heads.copy(), self.shapes
        faintest = 0.01 * np.abs(light).max() + 1e-30
        heads[:, BRIGHTNESS] = np.maximum(shapes @ light / ((shapes**2).sum(axis=1) + 1), faintest)
        heads[:, NECK] = 0
        return self.with_heads(heads)

    def with_heads(self, values: np.ndarray) -> "Crowd":
        return Crowd(values.reshape(-1, 6), self.pixels, self.necks)

    @cached_property
    def shapes(self) -> np.ndarray:
        """(N, P) light of heads with a brightness of 1."""
        squared = self._offsets[2]
        halvings = squared * (1 + self.heads[:, FLATNESS, None] * (squared - 1))
        return np.exp2(-np.minimum(halvings, 60))

    @property
    def of_heads(self) -> np.ndarray:
        """(N, P) light."""
        return self.heads[:, BRIGHTNESS, None] * self.shapes

    @property
    def of_necks(self) -> np.ndarray:
        """(P,) light."""
        return self.heads[:, NECK] @ self.necks

    @property
    def light(self) -> np.ndarray:
        """(P,) light of all."""
        return self.heads[:, BRIGHTNESS] @ self.shapes + self.of_necks

    def slopes(self) -> np.ndarray:
        """The (6 N, P) derivatives of `light`."""
        down, across, squared = self._offsets
        per_halving = np.log(2) * self.heads[:, BRIGHTNESS, None] * self.shapes
        flatness = self.heads[:, FLATNESS, None]
        falling = per_halving * (4 * flatness * squared + (2 - 2 * flatness))
        per_um = falling * np.exp(-self.heads[:, LOG_RADIUS, None])
        columns = self.shapes, self.necks, per_um * down, per_um * across, falling * squared
        return np.hstack([*columns, per_halving * squared * (1 - squared)]).reshape(self.heads.size, -1)

    def fitted(self, light: np.ndarray, weights: np.ndarray, prior: "Crowd", *, shapes_too: bool = True) -> "Crowd":
        """The most likely crowd, from this one.

        Args:
            weights: for each pixel, the inverse of its variance.
            shapes_too: if not, only the brightness of heads and necks is fitted.
        """
        seen = np.flatnonzero(weights)
        start = Crowd(self.heads, self.pixels.take(seen, axis=1), self.necks.take(seen, axis=1))
        return self.with_heads(_descend(start, light[seen], weights[seen], prior.heads, shapes_too))

    @cached_property
    def _offsets(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(N, P) offsets of the pixels in y and in x, in radii, and their squared lengths."""
        scale = np.exp(-self.heads[:, LOG_RADIUS, None])
        down = (self.pixels[0] - self.heads[:, Y, None]) * scale
        across = (self.pixels[1] - self.heads[:, X, None]) * scale
        return down, across, down * down + across * across


def _descend(crowd: Crowd, light: np.ndarray, weights: np.ndarray, prior: np.ndarray, shapes_too: bool) -> np.ndarray:
    """The heads' values after Levenberg-Marquardt. SciPy's takes several times as long."""
    expected, root = prior.ravel(), np.sqrt(weights)
    scatter = (SCATTER * np.where(IS_LIGHT, prior[:, BRIGHTNESS, None], 1)).ravel()
    moves = np.where(IS_LIGHT, np.inf, LONGEST_MOVES if shapes_too else 0)
    low, high = np.maximum(prior - moves, LOWEST).ravel(), np.minimum(prior + moves, HIGHEST).ravel()

    def judged(crowd: Crowd) -> tuple[float, np.ndarray, np.ndarray]:
        """The cost, and its two parts in standard deviations."""
        errors, unusual = (light - crowd.light) * root, (crowd.heads.ravel() - expected) / scatter
        return errors @ errors + unusual @ unusual, errors, unusual

    (cost, errors, unusual), damping = judged(crowd), 0.01
    for _ in range(STEPS):
        values, slopes = crowd.heads.ravel(), crowd.slopes()
        slopes *= root
        downhill = slopes @ errors * scatter - unusual
        free = np.where(downhill < 0, values > low, values < high) * scatter
        curvature = slopes @ slopes.T * (free[:, None] * free)
        np.fill_diagonal(curvature, (curvature.diagonal() + 1) * (1 + damping))
        step = lapack.dposv(curvature, downhill)[1] * free
        trial = crowd.with_heads(np.minimum(np.maximum(values + step, low), high))
        outcome = judged(trial)
        if outcome[0] > cost:
            damping = 8 * damping + 0.05
            continue
        settled = outcome[0] >= (1 - SETTLED) * cost
        crowd, (cost, errors, unusual), damping = trial, outcome, damping / 5
        if settled:
            break
    return crowd.heads


def _necks(centres: np.ndarray, feet: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Blurred straight lines."""
    lengths = np.hypot(*(feet - centres).T)[:, None]
    dy, dx = ((feet - centres) / (lengths + 1e-9)).T[..., None]
    down, across = pixels[0] - centres[:, :1], pixels[1] - centres[:, 1:]
    along = np.maximum(np.minimum(down * dy + across * dx, lengths), NECK_FROM_UM)
    squared = (down - along * dy) ** 2 + (across - along * dx) ** 2
    return np.exp(-squared / (2 * NECK_SIGMA_UM**2)) * (lengths > SHORTEST_NECK_UM)

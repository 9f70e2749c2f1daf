"""Heads whose light overlaps, fitted together, as crowded fields of stars are.

The fit says whose light is whose, and how far it spreads. How much a head has is summed from the pixels, in `head.py`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

BRIGHTNESS, NECK, Y, X, LOG_RADIUS, FLATNESS = range(6)
"""The columns of a head's row. Its radius is at half maximum. Flatness runs from a Gaussian towards a disc."""
USUAL_RADIUS_UM, USUAL_FLATNESS = 0.35, 0.2
RADII_UM = 0.08, 1.2
FLATTEST = 0.9
LONGEST_MOVE_UM = 0.3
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
        heads = self.heads.copy()
        shapes = _shapes(heads, self.pixels)[0]
        faintest = 0.01 * np.abs(light).max() + 1e-30
        heads[:, BRIGHTNESS] = np.maximum(shapes @ light / ((shapes**2).sum(axis=1) + 1), faintest)
        heads[:, NECK] = 0
        return replace(self, heads=heads)

    @cached_property
    def shapes(self) -> np.ndarray:
        """(N, P) light of heads with a brightness of 1."""
        return _shapes(self.heads, self.pixels)[0]

    @property
    def of_heads(self) -> np.ndarray:
        """(N, P) light."""
        return self.heads[:, [BRIGHTNESS]] * self.shapes

    @property
    def of_necks(self) -> np.ndarray:
        """(P,) light."""
        return self.heads[:, NECK] @ self.necks

    def fitted(self, light: np.ndarray, weights: np.ndarray, prior: "Crowd", *, shapes_too: bool = True) -> "Crowd":
        """The most likely crowd, by Levenberg-Marquardt from this one. SciPy's takes several times as long.

        Args:
            weights: for each pixel, the inverse of its variance.
            shapes_too: if not, only the brightness of heads and necks is fitted.
        """
        low, high = prior._bounds()
        scatter = np.tile(SCATTER, (len(self.heads), 1))
        scatter[:, [BRIGHTNESS, NECK]] *= prior.heads[:, [BRIGHTNESS]]
        scatter, expected = scatter.ravel(), prior.heads.ravel()
        free = np.tile([True, True, *[shapes_too] * 4], len(self.heads))
        root = np.sqrt(weights)

        def judged(values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            """The cost, and its curvature and downhill slope in units of the scatter."""
            model, slopes = _light_and_slopes(values.reshape(-1, 6), self.pixels, self.necks)
            errors, unusual = (light - model) * root, (values - expected) / scatter
            slopes = slopes * root * scatter[:, None]
            curvature = slopes @ slopes.T + np.eye(len(values))
            return errors @ errors + unusual @ unusual, curvature, slopes @ errors - unusual

        values, damping = self.heads.ravel(), 0.01
        cost, curvature, downhill = judged(values)
        for _ in range(STEPS):
            moving = free & np.where(downhill < 0, values > low, values < high)
            damped = (curvature + damping * np.diag(curvature.diagonal()))[moving][:, moving]
            trial = values.copy()
            trial[moving] += np.linalg.solve(damped, downhill[moving]) * scatter[moving]
            trial = trial.clip(low, high)
            outcome = judged(trial)
            if outcome[0] > cost:
                damping = 8 * damping + 0.05
                continue
            settled = outcome[0] >= (1 - SETTLED) * cost
            values, (cost, curvature, downhill), damping = trial, outcome, damping / 5
            if settled:
                break
        return replace(self, heads=values.reshape(-1, 6))

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.zeros_like(self.heads), np.full_like(self.heads, np.inf)
        low[:, [Y, X]] = self.heads[:, [Y, X]] - LONGEST_MOVE_UM
        high[:, [Y, X]] = self.heads[:, [Y, X]] + LONGEST_MOVE_UM
        low[:, LOG_RADIUS], high[:, LOG_RADIUS] = np.log(RADII_UM)
        high[:, FLATNESS] = FLATTEST
        return low.ravel(), high.ravel()


def _necks(centres: np.ndarray, feet: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Blurred straight lines."""
    lengths = np.linalg.norm(feet - centres, axis=1, keepdims=True)
    directions = (feet - centres) / (lengths + 1e-9)
    offsets = pixels - centres[..., None]
    along = (offsets * directions[..., None]).sum(axis=1).clip(NECK_FROM_UM, np.maximum(lengths, NECK_FROM_UM))
    squared = ((offsets - along[:, None] * directions[..., None]) ** 2).sum(axis=1)
    return np.exp(-squared / (2 * NECK_SIGMA_UM**2)) * (lengths > SHORTEST_NECK_UM)


def _shapes(heads: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(N, P) profiles that peak at 1, with the (N, 2, P) offsets in radii and their squared lengths."""
    offsets = (pixels - heads[:, [Y, X], None]) * np.exp(-heads[:, LOG_RADIUS, None, None])
    squared = offsets[:, 0] ** 2 + offsets[:, 1] ** 2
    halvings = squared * (1 + heads[:, [FLATNESS]] * (squared - 1))
    return np.exp2(-np.minimum(halvings, 60)), offsets, squared


def _light_and_slopes(heads: np.ndarray, pixels: np.ndarray, necks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (P,) light of all, and its (6 N, P) derivatives."""
    shapes, offsets, squared = _shapes(heads, pixels)
    per_halving = np.log(2) * heads[:, [BRIGHTNESS]] * shapes
    falling = 2 * per_halving * (1 + heads[:, [FLATNESS]] * (2 * squared - 1))
    slopes = np.empty((len(heads), 6, pixels.shape[1]))
    slopes[:, BRIGHTNESS], slopes[:, NECK] = shapes, necks
    slopes[:, Y : X + 1] = offsets * (falling * np.exp(-heads[:, [LOG_RADIUS]]))[:, None]
    slopes[:, LOG_RADIUS] = falling * squared
    slopes[:, FLATNESS] = per_halving * squared * (1 - squared)
    return heads[:, BRIGHTNESS] @ shapes + heads[:, NECK] @ necks, slopes.reshape(-1, pixels.shape[1])

"""Heads whose light overlaps, fitted together, as crowded fields of stars are.

The fit says whose light is whose, and how far it spreads. How much a head has is summed from the pixels, in `head.py`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

COLUMNS = 6
BRIGHTNESS, NECK, Y, X, LOG_RADIUS, FLATNESS = range(COLUMNS)
"""The columns of a head's row. Its radius is at half maximum. Flatness runs from a Gaussian towards a disc."""


def _row(*, brightness: float, neck: float, place: float, log_radius: float, flatness: float) -> np.ndarray:
    """A value for each column. That for the place holds for both y and x."""
    return np.array([brightness, neck, place, place, log_radius, flatness])


IS_LIGHT = np.isin(np.arange(COLUMNS), [BRIGHTNESS, NECK])
LOWEST = _row(brightness=0, neck=0, place=-np.inf, log_radius=np.log(0.08), flatness=0)
HIGHEST = _row(brightness=np.inf, neck=np.inf, place=np.inf, log_radius=np.log(1.2), flatness=0.9)
LONGEST_MOVES = _row(brightness=np.inf, neck=np.inf, place=0.3, log_radius=np.inf, flatness=np.inf)
"""How far each column may go from what was expected."""
SCATTER = _row(brightness=100.0, neck=0.085, place=0.3, log_radius=0.07, flatness=0.025)
"""The prior's standard deviations. The first two are shares of the head's brightness."""

USUAL_RADIUS_UM = 0.35
USUAL_FLATNESS = 0.2
FAINTEST_SHARE = 0.01
"""A head starts with at least this share of the strongest light."""
MOST_HALVINGS = 60
"""Far from a head, its light stops falling after it has halved this often."""
NECK_SIGMA_UM = 0.24
NECK_FROM_UM = 0.2
"""A neck starts this far from the middle of its head."""
SHORTEST_NECK_UM = 0.45
"""A head that is nearer to the shaft than this has no neck."""

MOST_STEPS = 12
SETTLED_SHARE = 0.01
"""The fit ends when its cost falls by less than this share."""
FIRST_DAMPING = 0.01
DAMPING_GROWTH = 8
ADDED_DAMPING = 0.05
"""After a step that fails, the damping is multiplied by the growth, and this is added."""
DAMPING_DECAY = 5
"""After a step that succeeds, it is divided by this."""


class _Offsets(NamedTuple):
    """(N, P) offsets of the pixels from the heads in y and in x, in radii, and their squared lengths."""

    down: np.ndarray
    across: np.ndarray
    squared: np.ndarray


class _Misfit(NamedTuple):
    """A crowd's cost, and its two parts in standard deviations: by pixel, and by value against the prior."""

    cost: float
    of_pixels: np.ndarray
    of_values: np.ndarray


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
        heads = np.zeros((len(centres), COLUMNS))
        heads[:, [Y, X]] = centres
        heads[:, LOG_RADIUS] = np.log(USUAL_RADIUS_UM)
        heads[:, FLATNESS] = USUAL_FLATNESS
        return cls(heads, pixels, _draw_necks(centres, feet, pixels)).as_bright_as(light)

    def as_bright_as(self, light: np.ndarray) -> "Crowd":
        """With dark necks, and each head as bright as if it alone had to explain the (P,) `light`."""
        best_alone = self.shapes @ light / ((self.shapes**2).sum(axis=1) + 1)
        faintest = FAINTEST_SHARE * np.abs(light).max() + 1e-30
        heads = self.heads.copy()
        heads[:, BRIGHTNESS] = np.maximum(best_alone, faintest)
        heads[:, NECK] = 0
        return self.with_heads(heads)

    def with_heads(self, values: np.ndarray) -> "Crowd":
        return Crowd(values.reshape(-1, COLUMNS), self.pixels, self.necks)

    @cached_property
    def shapes(self) -> np.ndarray:
        """(N, P) light of heads with a brightness of 1."""
        squared = self._offsets.squared
        halvings = squared * (1 + self.heads[:, FLATNESS, None] * (squared - 1))
        return np.exp2(-np.minimum(halvings, MOST_HALVINGS))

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
        # Times a pixel's offset in radii, this is how fast its light falls as that offset grows.
        falling = per_halving * (4 * flatness * squared + (2 - 2 * flatness))
        per_um = falling * np.exp(-self.heads[:, LOG_RADIUS, None])
        by_column = {
            BRIGHTNESS: self.shapes,
            NECK: self.necks,
            Y: per_um * down,
            X: per_um * across,
            LOG_RADIUS: falling * squared,
            FLATNESS: per_halving * squared * (1 - squared),
        }
        return np.hstack([by_column[column] for column in range(COLUMNS)]).reshape(self.heads.size, -1)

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
    def _offsets(self) -> _Offsets:
        scale = np.exp(-self.heads[:, LOG_RADIUS, None])
        down = (self.pixels[0] - self.heads[:, Y, None]) * scale
        across = (self.pixels[1] - self.heads[:, X, None]) * scale
        return _Offsets(down, across, down * down + across * across)


def _descend(crowd: Crowd, light: np.ndarray, weights: np.ndarray, prior: np.ndarray, shapes_too: bool) -> np.ndarray:
    """The heads' values after Levenberg-Marquardt. SciPy's takes several times as long."""
    expected = prior.ravel()
    root_weights = np.sqrt(weights)
    scatter = (SCATTER * np.where(IS_LIGHT, prior[:, BRIGHTNESS, None], 1)).ravel()
    low, high = _find_bounds(prior, shapes_too)

    def measure_misfit(crowd: Crowd) -> _Misfit:
        of_pixels = (light - crowd.light) * root_weights
        of_values = (crowd.heads.ravel() - expected) / scatter
        return _Misfit(of_pixels @ of_pixels + of_values @ of_values, of_pixels, of_values)

    misfit = measure_misfit(crowd)
    damping = FIRST_DAMPING
    for _ in range(MOST_STEPS):
        values = crowd.heads.ravel()
        slopes = crowd.slopes()
        slopes *= root_weights
        downhill = slopes @ misfit.of_pixels * scatter - misfit.of_values
        can_move = np.where(downhill < 0, values > low, values < high)
        step = _solve_step(slopes, downhill, can_move * scatter, damping)
        trial = crowd.with_heads(np.minimum(np.maximum(values + step, low), high))
        trial_misfit = measure_misfit(trial)
        if trial_misfit.cost > misfit.cost:
            damping = DAMPING_GROWTH * damping + ADDED_DAMPING
            continue
        has_settled = trial_misfit.cost >= (1 - SETTLED_SHARE) * misfit.cost
        crowd, misfit = trial, trial_misfit
        damping /= DAMPING_DECAY
        if has_settled:
            break
    return crowd.heads


def _find_bounds(prior: np.ndarray, shapes_too: bool) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest of each value of the flattened heads."""
    moves = np.where(IS_LIGHT, np.inf, LONGEST_MOVES if shapes_too else 0)
    low = np.maximum(prior - moves, LOWEST)
    high = np.minimum(prior + moves, HIGHEST)
    return low.ravel(), high.ravel()


def _solve_step(slopes: np.ndarray, downhill: np.ndarray, units: np.ndarray, damping: float) -> np.ndarray:
    """The damped step. It is solved in `units`: each value's standard deviation, or 0 if it is held at a bound."""
    curvature = slopes @ slopes.T * (units[:, None] * units)
    with_prior = curvature.diagonal() + 1
    np.fill_diagonal(curvature, with_prior * (1 + damping))
    _, step, _ = lapack.dposv(curvature, downhill)
    return step * units


def _draw_necks(centres: np.ndarray, feet: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """(N, P) blurred straight lines."""
    to_feet = feet - centres
    lengths = np.hypot(*to_feet.T)[:, None]
    directions = to_feet / (lengths + 1e-9)
    dy, dx = directions[:, :1], directions[:, 1:]
    down, across = pixels[0] - centres[:, :1], pixels[1] - centres[:, 1:]
    along = down * dy + across * dx
    along = np.maximum(np.minimum(along, lengths), NECK_FROM_UM)  # the nearest place on the neck
    squared = (down - along * dy) ** 2 + (across - along * dx) ** 2
    has_neck = lengths > SHORTEST_NECK_UM
    return np.exp(-squared / (2 * NECK_SIGMA_UM**2)) * has_neck

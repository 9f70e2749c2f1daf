"""A spine's outline, reduced to its width along its length, and the class that follows from it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from spinetrack.model.settings import Measuring

CLASSES = ("mushroom", "thin", "stubby", "filopodium")
SHELLS = 16


@dataclass(frozen=True)
class Outline:
    """Lengths in the unit of the input. `neck` is the narrowest place between the base and the widest."""

    length: float
    head_width: float
    neck_width: float
    neck: np.ndarray

    @property
    def elongation(self) -> float:
        return self.length / self.head_width

    @property
    def waist(self) -> float:
        return self.neck_width / self.head_width


def outline(pixels: np.ndarray, pixel: float) -> Outline:
    """Measure (N, 2) pixel centres, given as distance from the base along the spine's axis, and across it."""
    along, across = pixels.T
    start, end = max(along.min() - pixel / 2, 0), max(along.max() + pixel / 2, pixel)
    shells = start + (np.arange(SHELLS) + 0.5) * (end - start) / SHELLS
    sigma = max(0.55 * pixel, 0.5 * (end - start) / SHELLS)  # wide enough to hide the pixel grid
    weights = np.exp(-0.5 * ((shells[:, None] - along) / sigma) ** 2) + 1e-12
    within = ndtr((shells - along.min() + pixel / 2) / sigma)  # the base is a cut, not a tapering
    widths = weights.sum(axis=1) * pixel**2 / (sigma * np.sqrt(2 * np.pi)) / within
    middle = weights @ across / weights.sum(axis=1)
    # The head is the widest part, unless that is only the flare at the base.
    head = SHELLS // 4 + int(widths[SHELLS // 4 :].argmax())
    neck = SHELLS // 7 + int(widths[SHELLS // 7 : head + 1].argmin())  # above the ragged edge where it was cut off
    sway = np.abs(np.diff(middle[:: SHELLS // 3])).sum()
    return Outline(
        float(np.hypot(end, sway)), float(widths[head]), float(widths[neck]), np.array([shells[neck], middle[neck]])
    )


def classify(elongation: float, waist: float, length: float, settings: Measuring) -> str:
    """Only the split between thin and filopodium needs a scale."""
    if elongation * waist**0.3 > settings.thin_above:  # a distinct head keeps a long spine a mushroom
        return "filopodium" if length > settings.filopodium_above else "thin"
    return "stubby" if elongation < settings.stubby_below or waist >= settings.neck_below else "mushroom"

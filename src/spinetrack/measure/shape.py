"""A spine's outline, reduced to its width along its length, and the class that follows from it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from spinetrack.model.settings import Measuring

CLASSES = ("mushroom", "thin", "stubby", "filopodium")
SHELLS = 16
"""The width is measured at this many distances from the base."""
FIRST_HEAD_SHELL = SHELLS // 4
"""The head is the widest part, unless that is only the flare at the base, below this shell."""
FIRST_NECK_SHELL = SHELLS // 7
"""The neck is sought above the ragged edge where the mask was cut off."""
SWAY_STRIDE_SHELLS = SHELLS // 3
"""The sideways moves of the middle line are summed between shells this far apart."""
LEAST_SIGMA_PIXELS = 0.55
"""A shell is at least this wide, which hides the pixel grid."""
WAIST_POWER = 0.3
"""Slenderness is elongation times this power of the waist, so a distinct head keeps a long spine a mushroom."""


@dataclass(frozen=True)
class Outline:
    """Lengths in the unit of the input.

    The neck is the narrowest place between the base and the widest. Its middle lies `neck_along` the spine's axis from
    the base, and `neck_across` it.
    """

    length: float
    head_width: float
    neck_width: float
    neck_along: float
    neck_across: float

    @property
    def elongation(self) -> float:
        return self.length / self.head_width

    @property
    def waist(self) -> float:
        return self.neck_width / self.head_width


def measure_outline(pixels: np.ndarray, pixel: float) -> Outline:
    """Measure (N, 2) pixel centres, given as distance from the base along the spine's axis, and across it."""
    along, across = pixels.T
    start = max(along.min() - pixel / 2, 0)
    end = max(along.max() + pixel / 2, pixel)
    shells = start + (np.arange(SHELLS) + 0.5) * (end - start) / SHELLS
    half_shell = 0.5 * (end - start) / SHELLS
    sigma = max(LEAST_SIGMA_PIXELS * pixel, half_shell)

    weights = np.exp(-0.5 * ((shells[:, None] - along) / sigma) ** 2) + 1e-12  # by shell and pixel
    counts = weights.sum(axis=1)
    shell_thickness = sigma * np.sqrt(2 * np.pi)
    share_above_base = ndtr((shells - along.min() + pixel / 2) / sigma)  # the base is a cut, not a tapering
    widths = counts * pixel**2 / shell_thickness / share_above_base
    middles = weights @ across / counts

    head = FIRST_HEAD_SHELL + int(widths[FIRST_HEAD_SHELL:].argmax())
    neck = FIRST_NECK_SHELL + int(widths[FIRST_NECK_SHELL : head + 1].argmin())
    sway = np.abs(np.diff(middles[::SWAY_STRIDE_SHELLS])).sum()
    return Outline(
        length=float(np.hypot(end, sway)),
        head_width=float(widths[head]),
        neck_width=float(widths[neck]),
        neck_along=float(shells[neck]),
        neck_across=float(middles[neck]),
    )


def classify(elongation: float, waist: float, length: float, settings: Measuring) -> str:
    """One of `CLASSES`. Only the split between thin and filopodium needs a scale: `length` is in µm."""
    slenderness = elongation * waist**WAIST_POWER
    if slenderness > settings.thin_above:
        return "filopodium" if length > settings.filopodium_above else "thin"
    if elongation < settings.stubby_below or waist >= settings.neck_below:
        return "stubby"
    return "mushroom"

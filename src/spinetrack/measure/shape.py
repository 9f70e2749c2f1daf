"""A spine's outline, reduced to its width along its length, and the class that follows from it."""

from dataclasses import dataclass

import numpy as np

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
    corners = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) * pixel / 4
    along, across = (pixels[:, None] + corners).reshape(-1, 2).T
    start, end = max(along.min() - pixel / 4, 0), along.max() + pixel / 4
    count = int(np.clip((end - start) / pixel, 1, SHELLS))
    step = max(end - start, pixel) / count
    above = along >= min(start, along.max())
    shell = np.clip((along[above] - start) / step, 0, count - 1).astype(int)
    filled = np.bincount(shell, minlength=count)
    widths = np.convolve(np.pad(filled * (pixel / 2) ** 2 / step, 1, "edge"), [0.2, 0.6, 0.2], "valid")
    middle = np.interp(
        np.arange(count),
        np.flatnonzero(filled),
        (np.bincount(shell, across[above], count) / filled.clip(1))[filled > 0],
    )
    # The head is the widest part, unless that is only the flare at the base.
    head = count // 4 + int(widths[count // 4 :].argmax())
    neck = count // 7 + int(widths[count // 7 : head + 1].argmin())  # above the ragged edge where it was cut off
    sway = np.abs(np.diff(middle[:: max(count // 3, 1)])).sum()
    return Outline(
        float(np.hypot(max(end, pixel), sway)),
        float(widths[head]),
        float(widths[neck]),
        np.array([start + (neck + 0.5) * step, middle[neck]]),
    )


def classify(elongation: float, waist: float, length: float, settings: Measuring) -> str:
    """Only the split between thin and filopodium needs a scale."""
    if elongation > settings.thin_above:
        return "filopodium" if length > settings.filopodium_above else "thin"
    return "stubby" if elongation < settings.stubby_below or waist >= settings.neck_below else "mushroom"

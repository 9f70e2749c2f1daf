"""How well a stretch of dendrite shows at one time point, beside how well it usually does."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.branch import DISTANCE_WEIGHTS
from spinetrack.model.samples import Samples

ENOUGH_CONTRAST = 40.0
"""A shaft this far above its noise shows its spines, however much brighter it is on other days."""
PROBE_REACH_UM = 1.5
"""A probe speaks for the places within this distance."""
COMPARED_TIME_POINTS = 12
"""Clarity is relative to at most this many time points, spread over the series."""


@dataclass(frozen=True, eq=False)
class Probes(Samples):
    """How well the shafts show, at places about 1 µm apart."""

    table: np.ndarray = field(default_factory=lambda: np.empty((0, 5)))

    @property
    def blur(self) -> np.ndarray:
        """The width of the shaft's edge, in µm."""
        return self.table[:, 3]

    @property
    def contrast(self) -> np.ndarray:
        """The shaft's brightness over its noise."""
        return self.table[:, 4]

    def scaled(self, factors: np.ndarray) -> "Probes":
        blur = self.blur * factors[1:].mean()
        return Probes(np.column_stack([self.places * factors, blur, self.contrast]))


def measure_clarity(points: np.ndarray, own: Probes, all_probes: Sequence[Probes]) -> np.ndarray:
    """1 where a stretch is as sharp and as far above its noise as usual, and less where it is worse.

    Args:
        points: (N, 3) reference positions on the dendrites.
        own, all_probes: the probes of this time point and of each, with reference positions.
    """
    blur, contrast = _read_probes(points, own).T
    stride = len(all_probes) // COMPARED_TIME_POINTS + 1
    compared = np.ma.stack([_read_probes(points, probes) for probes in all_probes[::stride]])
    usual_blur, usual_contrast = np.ma.median(compared, axis=0).T
    sharpness = (usual_blur / blur) ** 2  # as the peak of a small head falls
    signal = np.minimum(contrast, ENOUGH_CONTRAST) / np.minimum(usual_contrast, ENOUGH_CONTRAST)
    return np.ma.filled(sharpness * np.sqrt(signal), 1.0).clip(0, 1)


def _read_probes(points: np.ndarray, probes: Probes) -> np.ma.MaskedArray:
    """(N, 2) blur and contrast of the nearest probe, masked where none is near."""
    _, nearest = KDTree(probes.places * DISTANCE_WEIGHTS).query(
        points * DISTANCE_WEIGHTS, distance_upper_bound=PROBE_REACH_UM
    )
    values = np.column_stack([probes.blur, probes.contrast])
    padded = np.vstack([values, [np.nan, np.nan]])  # the tree names this last row where no probe is near
    return np.ma.masked_invalid(padded[nearest])

"""The light beside the dendrites of one time point."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.branch import SQUASH
from spinetrack.model.samples import Samples

DEPTH_WEIGHT = np.array([0.25, 1.0, 1.0])
"""A head's depth is known about four times less well than its place in the plane."""
PEAK_UM = 0.6
"""A peak is the brightest crest within this distance."""
PEAK_NOISE = 5.0
"""It stands this many standard deviations above the noise."""
FADING = 0.6
"""Light counts less and less over this share of a reach beyond it."""
MEASURED_UM = 5.0
"""Light is measured no further from a branch than this."""


@dataclass(frozen=True, eq=False)
class Crests(Samples):
    """Places at which light stands out from the noise."""

    @property
    def light(self) -> np.ndarray:
        return self.table[:, 3]


@dataclass(frozen=True, eq=False)
class ShaftPoints(Samples):
    """Places on the branches."""

    @property
    def edge(self) -> np.ndarray:
        """The steepness of the shaft's edge."""
        return self.table[:, 3]

    @property
    def noise(self) -> np.ndarray:
        """The standard deviation of the light around."""
        return self.table[:, 4]


@dataclass(frozen=True, eq=False)
class Light:
    """Light has no unit, since it is relative to the shaft's. `imaging/crests.py` says how it is measured.

    Away from the `crests`, there is none that stands out from the noise.
    """

    crests: Crests = field(default_factory=lambda: Crests(np.empty((0, 4), np.float32)))
    shafts: ShaftPoints = field(default_factory=lambda: ShaftPoints(np.empty((0, 5), np.float32)))

    @cached_property
    def _crest_tree(self) -> KDTree:
        return KDTree(self.crests.places * DEPTH_WEIGHT)

    @cached_property
    def _shaft_tree(self) -> KDTree:
        return KDTree(self.shafts.places * SQUASH)

    def near(self, places: np.ndarray, reach: float | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pair of one of (N, 3) places and a crest nearby: the row of either, and a weight.

        The weight is 1 within reach, and fades beyond it. Each place may have its own reach.
        """
        reaches = np.broadcast_to(reach, len(places))
        row, crest, distance = self._pairs(places, (1 + 2 * FADING) * reaches.max(initial=0))
        beyond = np.maximum(distance / reaches[row] - 1, 0) / FADING
        close = beyond <= 2
        return row[close], crest[close], np.exp(-(beyond[close] ** 2))

    def _pairs(self, places: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pairs = KDTree(places * DEPTH_WEIGHT).sparse_distance_matrix(self._crest_tree, reach, output_type="ndarray")
        return pairs["i"], pairs["j"], pairs["v"]

    def noise_at(self, places: np.ndarray) -> np.ndarray:
        """As a standard deviation. NaN where no light was measured."""
        return np.r_[self.shafts.noise, np.nan][self._nearest_shaft(places)]

    def edge_at(self, places: np.ndarray) -> np.ndarray:
        """The steepness of the nearest shaft's edge. NaN where no light was measured."""
        return np.r_[self.shafts.edge, np.nan][self._nearest_shaft(places)]

    def _nearest_shaft(self, places: np.ndarray) -> np.ndarray:
        return self._shaft_tree.query(places * SQUASH, distance_upper_bound=MEASURED_UM)[1]

    @cached_property
    def peaks(self) -> Crests:
        """The crests that are surely something: mostly spine heads."""
        places, light = self.crests.places, self.crests.light
        strong = np.flatnonzero(light >= PEAK_NOISE * self.noise_at(places))
        row, other, _ = self._pairs(places[strong], PEAK_UM)
        outshone = row[light[other] > light[strong[row]]]
        return Crests(self.crests.table[np.delete(strong, outshone)])

    @cached_property
    def typical(self) -> float:
        """The light of a usual spine head."""
        return float(np.median(self.peaks.light)) if len(self.peaks) else np.nan

    def scaled(self, factors: np.ndarray) -> "Light":
        return Light(self.crests.scaled(factors), self.shafts.scaled(factors))

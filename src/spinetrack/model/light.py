"""The light beside the dendrites of one time point."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.branch import DISTANCE_WEIGHTS
from spinetrack.model.lookup import take_or
from spinetrack.model.samples import Samples

DEPTH_WEIGHT = np.array([0.25, 1.0, 1.0])
"""A head's depth is known about four times less well than its place in the plane."""
PEAK_UM = 0.6
"""A peak is the brightest crest within this distance."""
PEAK_SIGMAS = 5.0
"""It stands this many standard deviations above the noise."""
FADING_SHARE = 0.6
"""Light counts less and less over this share of a reach beyond it."""
CUTOFF_FADINGS = 2
"""After this many such shares, it does not count at all."""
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


class Nearby(NamedTuple):
    """Pairs of a place and a crest near it: the row of either, and how much the crest's light counts at the place."""

    place: np.ndarray
    crest: np.ndarray
    weight: np.ndarray

    def weighted_by(self, factors: np.ndarray) -> "Nearby":
        return self._replace(weight=self.weight * factors)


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
        return KDTree(self.shafts.places * DISTANCE_WEIGHTS)

    def find_crests_near(self, places: np.ndarray, reach: float | np.ndarray) -> Nearby:
        """Each pair of one of (N, 3) places and a crest nearby.

        The weight is 1 within reach, and fades beyond it. Each place may have its own reach.
        """
        reaches = np.broadcast_to(reach, len(places))
        furthest = (1 + CUTOFF_FADINGS * FADING_SHARE) * reaches.max(initial=0)
        place, crest, distance = self._pair_with_crests(places, furthest)
        share_beyond_reach = np.maximum(distance / reaches[place] - 1, 0)
        fadings = share_beyond_reach / FADING_SHARE
        close = fadings <= CUTOFF_FADINGS
        return Nearby(place[close], crest[close], weight=np.exp(-(fadings[close] ** 2)))

    def find_brightest(self, places: np.ndarray, nearby: Nearby) -> tuple[np.ndarray, np.ndarray]:
        """For each place, the most weighted light among its crests, and where that is. Without any, 0 and the place."""
        weighted = self.crests.light[nearby.crest] * nearby.weight
        rising = np.lexsort([nearby.crest, weighted])
        rising = rising[weighted[rising] > 0]
        rows = nearby.place[rising]  # of repeated rows, the last that is assigned stays

        light = np.zeros(len(places))
        light[rows] = weighted[rising]
        where = places.copy()
        where[rows] = self.crests.places[nearby.crest[rising]]
        return light, where

    def _pair_with_crests(self, places: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each place and crest within reach of it: the row of either, and their distance."""
        pairs = KDTree(places * DEPTH_WEIGHT).sparse_distance_matrix(self._crest_tree, reach, output_type="ndarray")
        return pairs["i"], pairs["j"], pairs["v"]

    def noise_at(self, places: np.ndarray) -> np.ndarray:
        """As a standard deviation. NaN where no light was measured."""
        return take_or(self.shafts.noise, self._find_nearest_shaft(places), np.nan)

    def edge_at(self, places: np.ndarray) -> np.ndarray:
        """The steepness of the nearest shaft's edge. NaN where no light was measured."""
        return take_or(self.shafts.edge, self._find_nearest_shaft(places), np.nan)

    def _find_nearest_shaft(self, places: np.ndarray) -> np.ndarray:
        _, rows = self._shaft_tree.query(places * DISTANCE_WEIGHTS, distance_upper_bound=MEASURED_UM)
        return rows

    @cached_property
    def peaks(self) -> Crests:
        """The crests that are surely something: mostly spine heads."""
        places = self.crests.places
        light = self.crests.light
        strong = np.flatnonzero(light >= PEAK_SIGMAS * self.noise_at(places))
        row, neighbour, _ = self._pair_with_crests(places[strong], PEAK_UM)
        outshone = row[light[neighbour] > light[strong[row]]]
        return Crests(self.crests.table[np.delete(strong, outshone)])

    @cached_property
    def typical(self) -> float:
        """The light of a usual spine head."""
        return float(np.median(self.peaks.light)) if len(self.peaks) else np.nan

    def scaled(self, factors: np.ndarray) -> "Light":
        return Light(self.crests.scaled(factors), self.shafts.scaled(factors))

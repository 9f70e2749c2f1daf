"""Reading the light of one time point's heads at another time point."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.light import DEPTH_WEIGHT, PEAK_UM, Light
from spinetrack.model.lookup import take_or
from spinetrack.model.reading import REACH_UM, Reading, light_at

BLIND_REACH_UM = REACH_UM * 2**0.5
"""The reach across a time point that does not show the place: the map is a guess there, and spines have moved on."""
WITNESS_COUNT = 8
"""So many peaks say how much brighter or dimmer a place shows at the other time point."""
WITNESS_UM = 8.0
"""They count from about this far around."""
SHAFT_POWER = 0.7
"""Without them, a head's light is taken to go with the steepness of its shaft's edge, to this power."""
WITNESS_SHARE = 0.25
"""A peak that keeps less of its light may have been lost, and says nothing. So losses cannot pass for blur."""

OfPlaces = Callable[[np.ndarray], np.ndarray]


class _Witnesses(NamedTuple):
    """The peaks that stay."""

    tree: KDTree  # of their places `here`, with `DEPTH_WEIGHT`
    log_excess: np.ndarray  # the log of how much brighter each is `there` than its shaft explains


class Comparison:
    """The light of two time points.

    Args:
        move: takes (N, 3) positions from `here` to `there`.
        leaves_view: which of them pass out of view on the way.
    """

    def __init__(self, here: Light, there: Light, move: OfPlaces, leaves_view: OfPlaces) -> None:
        self.here = here
        self.there = there
        self.move = move
        self.leaves_view = leaves_view
        # Heads, and the table of their readings. They are one attribute, so that threads see them change together.
        self._remembered = np.empty((0, 3)), Reading.empty().table

    def recall(self, heads: np.ndarray) -> Reading:
        """As `read`, but each head is read only once. After an edit, nearly all are where they were."""
        known_heads, table = self._remembered
        distance, rows = KDTree(known_heads).query(heads)
        new = distance > 0
        if new.any():
            rows[new] = len(known_heads) + np.arange(new.sum())
            table = np.vstack([table, self.read(heads[new]).table])
            self._remembered = np.vstack([known_heads, heads[new]]), table
        return Reading.of(table[rows])

    def read(self, heads: np.ndarray, own: np.ndarray | None = None) -> Reading:
        """For (N, 3) heads in the image `here`. Their `own` light is measured, unless it is given."""
        if own is None:
            own = light_at(self.here, heads)
        places = self.move(heads)
        reaches = np.where(self.leaves_view(heads), BLIND_REACH_UM, REACH_UM)
        found, found_at = self._find_light_there(places, reaches)
        gain = self._estimate_gain(heads, places)
        unmeasured_here = np.isnan(self.here.noise_at(heads))
        noise = np.where(unmeasured_here, np.nan, self.there.noise_at(places))
        return Reading(own, gain, found, noise, found_at)

    def _find_light_there(self, places: np.ndarray, reaches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The light at each place that is no neighbour's, and where it is. For that, nearer crests count more."""
        nearby = self.there.find_crests_near(places, reaches)
        paired_places = places[nearby.place]
        paired_crests = self.there.crests.places[nearby.crest]
        nearby = nearby.weighted_by(~self._belongs_to_neighbour(paired_places, paired_crests))
        found, _ = self.there.find_brightest(places, nearby)

        nearness = np.exp(-((_distance(paired_places, paired_crests) / REACH_UM) ** 2))
        _, found_at = self.there.find_brightest(places, nearby.weighted_by(nearness))
        return found, found_at

    @cached_property
    def _moved_peaks(self) -> np.ndarray:
        """The places `there` of the peaks `here`."""
        return self.move(self.here.peaks.places.astype(float))

    def _belongs_to_neighbour(self, places: np.ndarray, crests: np.ndarray) -> np.ndarray:
        """Whether each crest is nearer to where another head has landed than to its own place."""
        if not len(self._moved_peaks):
            return np.zeros(len(places), bool)
        to_peak, peak = KDTree(self._moved_peaks * DEPTH_WEIGHT).query(crests * DEPTH_WEIGHT)
        is_another_head = _distance(self._moved_peaks[peak], places) > PEAK_UM
        is_nearer = to_peak < _distance(crests, places)
        return is_another_head & is_nearer

    def _estimate_gain(self, heads: np.ndarray, places: np.ndarray) -> np.ndarray:
        """What the shaft says, with the weight of one witness, corrected by the witnesses besides the head."""
        witnesses = self._witnesses
        distance, rows = witnesses.tree.query(heads * DEPTH_WEIGHT, WITNESS_COUNT + 1)  # one may be the head itself
        is_another_head = distance > PEAK_UM
        weights = np.exp(-((distance / WITNESS_UM) ** 2) / 2) * is_another_head
        log_excess = take_or(witnesses.log_excess, rows, 0)
        log_correction = (weights * log_excess).sum(axis=1) / (weights.sum(axis=1) + 1)
        return self._estimate_gain_from_shaft(heads, places) * np.exp(log_correction)

    def _estimate_gain_from_shaft(self, heads: np.ndarray, places: np.ndarray) -> np.ndarray:
        edge_ratio = self.there.edge_at(places) / self.here.edge_at(heads)
        return np.nan_to_num(edge_ratio, nan=1) ** SHAFT_POWER

    @cached_property
    def _witnesses(self) -> _Witnesses:
        peaks = self.here.peaks
        found = light_at(self.there, self._moved_peaks)
        kept_share = found / peaks.light / self._estimate_gain_from_shaft(peaks.places, self._moved_peaks)
        stays = kept_share >= WITNESS_SHARE
        return _Witnesses(KDTree(peaks.places[stays] * DEPTH_WEIGHT), np.log(kept_share[stays]))


def _distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.linalg.norm((a - b) * DEPTH_WEIGHT, axis=1)

"""What became of a spine's light at another time point. `sight.py` says where it could not have shown."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.light import DEPTH_WEIGHT, PEAK_UM, Light

REACH_UM = 0.4
"""A head's light is the brightest this close to it, or to its place at another time point."""
BLIND_REACH_UM = REACH_UM * 2**0.5
"""The same across a time point that does not show the place: the map is a guess there, and spines have moved on."""
EVEN_SHARE = 0.35
"""A spine that stays nearly always keeps more than this share of its light, and a bare place nearly always has less."""
STEEPNESS = 3.0
"""The log odds that a spine is still there, for each factor of e by which its light is above that share."""
UNDECIDED, CLEAR = 1.0, 2.0
"""Below the first log odds, the light shows no change. From the second on, a change is clear."""
PLAIN_NOISE = 4.0
"""Some 19 of 20 spines have more light than this many standard deviations of the noise, and hardly a bare place."""

WITNESSES, WITNESS_UM = 8, 8.0
"""So many peaks, from about this far around, say how much brighter or dimmer a place shows at the other time point."""
SHAFT_POWER = 0.7
"""Without them, a head's light is taken to go with the steepness of its shaft's edge, to this power."""
WITNESS_SHARE = 0.25
"""A peak that keeps less of its light may have been lost, and says nothing. So losses cannot pass for blur."""

OfPlaces = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Reading:
    """The light of N heads at their own time point, and at their places in another. NaN noise means not measured.

    Attributes:
        own: at their own time point.
        gain: how much more light the same spine would have at the other.
        found, noise: at the other.
        places: (N, 3), where that light is.
    """

    own: np.ndarray
    gain: np.ndarray
    found: np.ndarray
    noise: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray) -> "Reading":
        own, gain, found, noise = table[:, :4].T
        return cls(own, gain, found, noise, places=table[:, 4:])

    @property
    def table(self) -> np.ndarray:
        """A row for each head."""
        return np.column_stack([self.own, self.gain, self.found, self.noise, self.places])

    @cached_property
    def log_odds(self) -> np.ndarray:
        """That each spine is still there. Near 0 for one that is as faint as the noise, and 0 without a measurement."""
        expected = self.own * self.gain
        seen = np.minimum(np.maximum(self.found, self.noise), expected)  # more light than its own is not its own
        return np.nan_to_num(STEEPNESS * np.log((seen + self.noise) / (EVEN_SHARE * expected + self.noise)))

    @property
    def measured(self) -> np.ndarray:
        return np.isfinite(self.noise)

    @property
    def may_remain(self) -> np.ndarray:
        return self.measured & (self.log_odds > -UNDECIDED)

    @property
    def remains(self) -> np.ndarray:
        return (self.log_odds > 0) & (self.found > 0)

    def plainly_remains(self, there: Light) -> np.ndarray:
        """It remains, and is no noise at either time point. This is for places at which no detector saw anything.

        On a crowded dendrite the measured noise is mostly spines, so a fair share of a usual head's light is enough.
        """
        enough = np.fmin(PLAIN_NOISE * self.noise, EVEN_SHARE * there.typical)
        return self.remains & (np.minimum(self.own * self.gain, self.found) >= enough)


class Comparison:
    """The light of two time points.

    Args:
        move: takes (N, 3) positions from `here` to `there`.
        blind: which of them pass out of view on the way.
    """

    def __init__(self, here: Light, there: Light, move: OfPlaces, blind: OfPlaces) -> None:
        self.here, self.there, self.move, self.blind = here, there, move, blind
        self._remembered = np.empty((0, 3)), np.empty((0, 7))  # heads, and the table of their readings

    def recall(self, heads: np.ndarray) -> Reading:
        """As `read`, but each head is read only once. After an edit, nearly all are where they were."""
        known, table = self._remembered
        distance, rows = KDTree(known).query(heads)
        if (new := distance > 0).any():
            rows[new] = len(known) + np.arange(new.sum())
            table = np.vstack([table, self.read(heads[new]).table])
            self._remembered = np.vstack([known, heads[new]]), table
        return Reading.of(table[rows])

    def read(self, heads: np.ndarray, own: np.ndarray | None = None) -> Reading:
        """For (N, 3) heads in the image `here`. Their `own` light is measured, unless it is given."""
        if own is None:
            own = light_at(self.here, heads)
        places = self.move(heads)
        row, crest, weight = self.there.near(places, np.where(self.blind(heads), BLIND_REACH_UM, REACH_UM))
        weight = weight * ~self._of_a_neighbour(places[row], self.there.crests.places[crest])
        found, _ = _brightest(self.there, places, row, crest, weight)
        nearness = np.exp(-((_apart(places[row], self.there.crests.places[crest]) / REACH_UM) ** 2))
        _, at = _brightest(self.there, places, row, crest, weight * nearness)
        gain = self._gain(heads, places)
        noise = np.where(np.isnan(self.here.noise_at(heads)), np.nan, self.there.noise_at(places))
        return Reading(own, gain, found, noise, at)

    @cached_property
    def _landed(self) -> np.ndarray:
        """The places `there` of the peaks `here`."""
        return self.move(self.here.peaks.places.astype(float))

    def _of_a_neighbour(self, places: np.ndarray, crests: np.ndarray) -> np.ndarray:
        """Whether each crest is nearer to where another head has landed than to its own place."""
        if not len(self._landed):
            return np.zeros(len(places), bool)
        to_peak, peak = KDTree(self._landed * DEPTH_WEIGHT).query(crests * DEPTH_WEIGHT)
        return (_apart(self._landed[peak], places) > PEAK_UM) & (to_peak < _apart(crests, places))

    def _shaft_gain(self, heads: np.ndarray, places: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.there.edge_at(places) / self.here.edge_at(heads), nan=1) ** SHAFT_POWER

    @cached_property
    def _witnesses(self) -> tuple[KDTree, np.ndarray]:
        """The peaks that stay, and the log of how much brighter each is `there` than its shaft explains."""
        peaks = self.here.peaks
        found = light_at(self.there, self._landed)
        kept = found / peaks.light / self._shaft_gain(peaks.places, self._landed)
        stays = kept >= WITNESS_SHARE
        return KDTree(peaks.places[stays] * DEPTH_WEIGHT), np.log(kept[stays])

    def _gain(self, heads: np.ndarray, places: np.ndarray) -> np.ndarray:
        """What the shaft says, with the weight of one witness, corrected by the witnesses besides the head."""
        witnesses, excess = self._witnesses
        distance, rows = witnesses.query(heads * DEPTH_WEIGHT, WITNESSES + 1)
        weights = np.exp(-((distance / WITNESS_UM) ** 2) / 2) * (distance > PEAK_UM)
        correction = (weights * np.r_[excess, 0][rows]).sum(axis=1) / (weights.sum(axis=1) + 1)
        return self._shaft_gain(heads, places) * np.exp(correction)


def light_at(light: Light, places: np.ndarray) -> np.ndarray:
    """The light that a head at each of (N, 3) places has."""
    return _brightest(light, places, *light.near(places, REACH_UM))[0]


def _apart(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.linalg.norm((a - b) * DEPTH_WEIGHT, axis=1)


def _brightest(
    light: Light, places: np.ndarray, row: np.ndarray, crest: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each place, the most weighted light among its crests, and where that is."""
    values = light.crests.light[crest] * weight
    rising = np.lexsort([crest, values])
    rising = rising[values[rising] > 0]
    found, at = np.zeros(len(places)), places.copy()
    found[row[rising]] = values[rising]  # of repeated rows, the last stays
    at[row[rising]] = light.crests.places[crest[rising]]
    return found, at

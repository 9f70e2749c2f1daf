"""What became of a spine's light at another time point.

`comparison.py` takes the readings, and `sight.py` says where the light could not have shown.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spinetrack.model.light import Light

REACH_UM = 0.4
"""A head's light is the brightest this close to it, or to its place at another time point."""
EVEN_SHARE = 0.35
"""A spine that stays nearly always keeps more than this share of its light, and a bare place nearly always has less."""
LOG_ODDS_SLOPE = 3.0
"""The log odds that a spine is still there, for each factor of e by which its light is above that share."""
UNDECIDED_LOG_ODDS = 1.0
"""Below these log odds, the light shows no change."""
CLEAR_LOG_ODDS = 2.0
"""From these log odds on, a change is clear."""
PLAIN_SIGMAS = 4.0
"""Some 19 of 20 spines have more light than this many standard deviations of the noise, and hardly a bare place."""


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
    def empty(cls) -> "Reading":
        return cls(own=np.empty(0), gain=np.empty(0), found=np.empty(0), noise=np.empty(0), places=np.empty((0, 3)))

    @classmethod
    def of(cls, table: np.ndarray) -> "Reading":
        """The reverse of `table`."""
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
        at_even_odds = EVEN_SHARE * expected
        ratio = (seen + self.noise) / (at_even_odds + self.noise)
        return np.nan_to_num(LOG_ODDS_SLOPE * np.log(ratio))

    @property
    def measured(self) -> np.ndarray:
        return np.isfinite(self.noise)

    @property
    def may_remain(self) -> np.ndarray:
        return self.measured & (self.log_odds > -UNDECIDED_LOG_ODDS)

    @property
    def remains(self) -> np.ndarray:
        return (self.log_odds > 0) & (self.found > 0)

    def plainly_remains(self, there: Light) -> np.ndarray:
        """It remains, and is no noise at either time point. This is for places at which no detector saw anything.

        On a crowded dendrite the measured noise is mostly spines, so a fair share of a usual head's light is enough.
        """
        enough = np.fmin(PLAIN_SIGMAS * self.noise, EVEN_SHARE * there.typical)
        fainter = np.minimum(self.own * self.gain, self.found)
        return self.remains & (fainter >= enough)


def light_at(light: Light, places: np.ndarray) -> np.ndarray:
    """The light that a head at each of (N, 3) places has."""
    brightest, _ = light.find_brightest(places, light.find_crests_near(places, REACH_UM))
    return brightest

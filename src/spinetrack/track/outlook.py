"""What another time point says of the places of a frame's candidates, and what that makes a gain or loss cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spinetrack.model.reading import UNDECIDED_LOG_ODDS
from spinetrack.model.settings import Tracking
from spinetrack.model.sight import Sight
from spinetrack.track import costs
from spinetrack.track.candidates import Frame

SAME_PLACE_UM = 1.5
"""A likely spine this close shows that a place was in view."""
MOVED_UM = costs.JUMP_UM[0]
"""A likely spine this close may be the same one, so the dark at the old place is no clear sign of a loss."""


@dataclass(frozen=True)
class Outlook:
    """Each array has an entry for each candidate.

    Attributes:
        in_view: its place is in the image, on a stretch that is analysed.
        still_there: the log odds that its light is there.
        remains: its light is there.
        hidden: blur, noise or focus could have hidden it.
        stillness: of the two images, from 0 to 1.
    """

    in_view: np.ndarray
    still_there: np.ndarray
    remains: np.ndarray
    hidden: np.ndarray
    stillness: float

    @classmethod
    def of(cls, frame: Frame, other: Frame, sight: Sight) -> "Outlook":
        reading = sight.read(frame.detections, frame.t, other.t)
        detected = ~frame.given  # what is given is certain, whatever its light
        remains = reading.remains & detected
        hidden = sight.hides(reading, other.t) & detected
        to_spine = other.distance_to_spine(frame.heads, SAME_PLACE_UM)
        # A place that shows a spine can be seen, even at the border or beside an untraced branch.
        # But under a cover no candidate is offered, whatever light comes through.
        occupied = (remains | np.isfinite(to_spine)) & sight.layout.uncovered(other.t, reading.places)
        in_view = occupied | sight.observable(other.t, frame.heads, frame.bases, frame.attached)

        may_have_moved = to_spine <= MOVED_UM
        if_detected = np.where(may_have_moved, np.maximum(reading.log_odds, -UNDECIDED_LOG_ODDS), reading.log_odds)
        if_given = costs.GIVEN_LIGHT_WEIGHT * np.minimum(reading.log_odds, 0)
        still_there = np.where(detected, if_detected, if_given)

        later = other if other.t > frame.t else frame
        return cls(in_view, still_there, remains, hidden, costs.stillness(later.scatter))

    def overruled(self, removed: np.ndarray) -> "Outlook":
        """Where a person has removed a candidate, its light is no spine's, and nothing is hidden."""
        still_there = np.where(removed, np.minimum(self.still_there, 0), self.still_there)
        return replace(self, still_there=still_there, remains=self.remains & ~removed, hidden=self.hidden & ~removed)

    @property
    def passing(self) -> np.ndarray:
        """The cost of a link that skips this time point without a loss and a gain."""
        excused = self.remains | self.hidden
        return np.select([~self.in_view, excused], [costs.SKIP_COST, costs.OVERLOOKED], np.inf)


def node_costs(frame: Frame, neighbours: Sequence[Outlook], settings: Tracking) -> np.ndarray:
    """Of taking each candidate for a spine. `neighbours` look at the time points just before and after."""
    still = max((outlook.stillness for outlook in neighbours), default=0)
    return costs.evidence(frame.scores, settings, still)


def event_costs(frame: Frame, outlooks: Sequence[Outlook], settings: Tracking) -> np.ndarray:
    """Of starting, or ending, at each candidate. `outlooks` lead away from it in time.

    The nearest time point at which a spine could be seen decides. If there is none, it costs nothing.
    """
    cost = np.zeros(len(frame))
    for outlook in outlooks[::-1]:
        observable = outlook.in_view & ~outlook.hidden
        cost = np.where(observable, costs.event(outlook.still_there, outlook.stillness, settings), cost)
    return cost * costs.certainty(frame)

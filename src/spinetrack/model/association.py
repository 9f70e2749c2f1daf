"""A tracker's answer."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np


class Decision(IntEnum):
    """What a tracker decides about a detection. These are the columns of margins and of confidences."""

    ITSELF = 0  # that it is a spine, or is not
    BEFORE = 1  # what comes before it in its spine: another detection, or nothing
    AFTER = 2  # what comes after it


@dataclass(frozen=True)
class Margins:
    """By detection id, how much worse the best answer is in which one decision is reversed.

    Attributes:
        ids: (N,) detection ids, sorted.
        values: (N, 3), with a column for each `Decision`.
    """

    ids: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    values: np.ndarray = field(default_factory=lambda: np.empty((0, len(Decision))))

    def confidence(self, ids: np.ndarray) -> np.ndarray:
        """(N, 3) confidences from 0.5 to 1, with a column for each `Decision`. It is 1 for what no solver decided."""
        known = np.isin(ids, self.ids)
        margins = np.full((len(ids), len(Decision)), np.inf)
        margins[known] = self.values[np.searchsorted(self.ids, ids)[known]]
        return 1 / (1 + np.exp(-margins))

    def without(self, ids: Collection[int]) -> "Margins":
        others = ~np.isin(self.ids, list(ids))
        return Margins(self.ids[others], self.values[others])


@dataclass(frozen=True)
class Association:
    """The ids of the `chosen` detections in order of time, and for each linked one the id `following` it."""

    chosen: list[int]
    following: Mapping[int, int]
    margins: Margins

    def chains(self) -> Iterator[list[int]]:
        """The detection ids of each spine, in order of time."""
        continued = set(self.following.values())
        for id in self.chosen:
            if id not in continued:
                chain = [id]
                while chain[-1] in self.following:
                    chain.append(self.following[chain[-1]])
                yield chain

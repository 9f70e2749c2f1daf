"""A tracker's answer."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Margins:
    """By detection id, how much worse the best answer is in which one decision is reversed.

    The decisions are that it is a spine (or is not), and what comes before it and after it in its
    spine: another detection, or nothing.
    """

    ids: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))  # sorted
    values: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))

    def confidence(self, ids: np.ndarray) -> np.ndarray:
        """(N, 3) confidences from 0.5 to 1 for: itself, before, after. It is 1 for what no solver decided."""
        at = np.searchsorted(self.ids, ids)
        known = np.r_[self.ids, -1][at] == ids
        margins = np.where(known[:, None], np.vstack([self.values, np.zeros(3)])[at], np.inf)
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
        continued = set(self.following.values())
        for id in self.chosen:
            if id not in continued:
                chain = [id]
                while chain[-1] in self.following:
                    chain.append(self.following[chain[-1]])
                yield chain

"""What is found at one time point."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spinetrack.model.mask import Mask

NO_BRANCH = 0
MAX_SPINE_ID = 2**31 - 1
SPINE_SCORE = 0.5
"""From this score on, a candidate by itself is more likely a spine than not."""
GIVEN_SCORE = 1.0
"""The score of a detection that a person gave or added. The detector's are lower."""


@dataclass(frozen=True, eq=False)
class Seed:
    """A place to grow a mask from. `core` holds (N, 3) further positions known to be inside it."""

    head: np.ndarray
    score: float = 1.0
    core: np.ndarray | None = None

    def shifted(self, offset: np.ndarray) -> "Seed":
        return Seed(self.head + offset, self.score, None if self.core is None else self.core + offset)


@dataclass(frozen=True, eq=False)
class Detection:
    """A protrusion at one time point. It is a candidate until tracking makes it part of a spine.

    The masks of one time point never overlap.

    Attributes:
        id: permanent, and unique in the project.
        head: the centre of the head.
        base: where it meets the shaft. Without a branch, the head.
        score: the detector's probability that it is a spine.
        brightness: of the head, relative to the time point's other heads.
        drawn: whether a person made or changed the mask.
    """

    id: int
    t: int
    mask: Mask
    head: np.ndarray
    base: np.ndarray
    branch_id: int = NO_BRANCH
    score: float = 1.0
    brightness: float = 1.0
    drawn: bool = False

    @property
    def is_given(self) -> bool:
        """Whether it comes from a person, and not from the detector."""
        return self.score >= GIVEN_SCORE

    @cached_property
    def footprint(self) -> np.ndarray:
        """(N, 2) pixel indices of the mask seen from above."""
        return np.argwhere(self.mask.from_above) + self.mask.origin[1:]

    def shifted(self, voxels: np.ndarray, voxel_size: np.ndarray) -> "Detection":
        offset = voxels * voxel_size
        return replace(self, mask=self.mask.shifted(voxels), head=self.head + offset, base=self.base + offset)


def heads_of(detections: Iterable[Detection]) -> np.ndarray:
    """(N, 3), also if there are none."""
    return np.array([d.head for d in detections], float).reshape(-1, 3)


def bases_of(detections: Iterable[Detection]) -> np.ndarray:
    """(N, 3), also if there are none."""
    return np.array([d.base for d in detections], float).reshape(-1, 3)

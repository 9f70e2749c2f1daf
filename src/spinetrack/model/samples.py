"""Values that were measured at some places of an image."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Samples:
    """`table` has a row for each place, as it is saved: z, y and x in µm, and then the values that a subclass names."""

    table: np.ndarray

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        return cls(np.vstack([part.table for part in parts]))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def places(self) -> np.ndarray:
        return self.table[:, :3]

    def moved_to(self, places: np.ndarray) -> Self:
        return replace(self, table=np.hstack([places, self.table[:, 3:]]))

    def scaled(self, factors: np.ndarray) -> Self:
        """After the voxel size was multiplied by a factor for each axis."""
        table = self.table.copy()
        table[:, :3] *= factors
        return replace(self, table=table)

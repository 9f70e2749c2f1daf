"""What the sheet keeps of the images, so that turning a page reads nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from threading import Lock
from typing import Generic, TypeVar

import numpy as np

from spinetrack.model.layout import Layout
from spinetrack.results.sheet.slabs import Slab, straighten, subtract_shaft
from spinetrack.results.sheet.strips import Strip, strips_of
from spinetrack.results.sheet.surroundings import Surroundings

CACHE_BYTES = 200 * 2**20
"""Branches that nobody has asked for yet are cut only while less than this is kept."""
MOST_BYTES = 2 * CACHE_BYTES
"""Beyond this, all is dropped but the branch that is asked for."""


@dataclass(frozen=True)
class Views:
    """All that the window shows of one branch at one time point."""

    plain: Slab
    shaftless: Slab
    raw: Surroundings

    @classmethod
    def of(cls, image: np.ndarray, voxel_size: np.ndarray, strip: Strip) -> "Views":
        plain = straighten(image, voxel_size, strip)
        return cls(plain, subtract_shaft(plain), Surroundings.of(image, voxel_size, strip))

    @property
    def nbytes(self) -> int:
        return self.plain.nbytes + self.shaftless.nbytes + self.raw.nbytes


Cutting = TypeVar("Cutting", Slab, Views)


class Cuttings(Generic[Cutting]):
    """What `cut` makes of each branch and time point of one layout and channel. Any thread may ask.

    A time point is read once for all branches, as long as they fit in memory.
    """

    def __init__(
        self,
        layout: Layout,
        branch_ids: list[int],
        image: Callable[[int], np.ndarray],
        cut: Callable[[np.ndarray, np.ndarray, Strip], Cutting],
    ) -> None:
        self.layout = layout
        self._branch_ids = branch_ids
        self._image = image
        self._cut: Callable[[np.ndarray, np.ndarray, Strip], Cutting] = cut
        self._known: dict[tuple[int, int], Cutting] = {}
        self._lock = Lock()

    def ready(self, branch_id: int, t: int) -> Cutting | None:
        return self._known.get((branch_id, t))

    def __call__(self, branch_id: int, t: int) -> Cutting:
        with self._lock:
            if (branch_id, t) not in self._known:
                image = self._image(t)
                self._add(branch_id, t, image)
                self._fill(t, image)
                if self._bytes() > MOST_BYTES:
                    self._keep_only(branch_id)
            return self._known[branch_id, t]

    def offer(self, t: int, image: np.ndarray) -> None:
        """An image that is at hand need not be read again."""
        with self._lock:
            self._fill(t, image)

    def _fill(self, t: int, image: np.ndarray) -> None:
        for id in self._branch_ids:
            if (id, t) not in self._known and self._bytes() < CACHE_BYTES:
                self._add(id, t, image)

    def _add(self, branch_id: int, t: int, image: np.ndarray) -> None:
        strip = strips_of(self.layout, branch_id)[t]
        self._known[branch_id, t] = self._cut(image, self.layout.voxel_size, strip)

    def _keep_only(self, branch_id: int) -> None:
        self._known = {(id, t): cutting for (id, t), cutting in self._known.items() if id == branch_id}

    def _bytes(self) -> int:
        return sum(one.nbytes for one in self._known.values())

"""What a person has said, besides constraints."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from spinetrack.model.constraints import Constraints
from spinetrack.model.layout import Stretch

WITHDRAWN = -1
"""The `until` of a check that was taken back. It vouches for nothing, but its page stays one page."""


class Gap(NamedTuple):
    """Part of a stretch at one time point. `start` and `end` are shares of the way from its first end to its second."""

    t: int
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Check:
    """A stretch that a person has looked through, up to time point `until`.

    Attributes:
        before: if chance chose the page, its counts when it was offered, in the order of `pages.TALLY`.
        blind: whether the person could not see which series it was.
        gaps: what did not show on the page, since it was left out, not traced or called unobservable.
        locked: the constraints that it added, which go again if it is withdrawn.
    """

    stretch: Stretch
    until: int
    before: tuple[float, ...] | None = None
    blind: bool = False
    gaps: tuple[Gap, ...] = ()
    locked: Constraints = field(default_factory=Constraints)


@dataclass(frozen=True, eq=False)
class Landmark:
    """One place in the images of two `times`, the earlier first: (2, 3) `positions`."""

    times: tuple[int, int]
    positions: np.ndarray


@dataclass(frozen=True)
class Review:
    """It is tied to detections, whose ids never change, and to places in the raw images.

    Attributes:
        verified: by detection id, the last time point up to which its links and ends are locked.
        unvouched: pairs of a detection id and a time point at which its place could not be observed when it was
            verified or linked. So nothing was said of its spine there.
        hidden: pairs of a detection id and a time point at which its spine cannot be seen.
        notes, tags: of whole spines, each held by one of their detections.
        excluded, included: the ids of branches that were unticked and ticked.
        only_included: whether a branch that is found later starts unticked.
        traced: the time points whose branches a person has drawn or changed.
        unseen, bounds: see `Sight`.
        offered: the page that chance has chosen, until it is checked.
    """

    verified: Mapping[int, int] = field(default_factory=dict)
    unvouched: frozenset[tuple[int, int]] = frozenset()
    hidden: frozenset[tuple[int, int]] = frozenset()
    classes: Mapping[int, str] = field(default_factory=dict)
    notes: Mapping[int, str] = field(default_factory=dict)
    tags: Mapping[int, str] = field(default_factory=dict)
    excluded: frozenset[int] = frozenset()
    included: frozenset[int] = frozenset()
    only_included: bool = False
    traced: frozenset[int] = frozenset()
    unseen: tuple[Stretch, ...] = ()
    bounds: Mapping[int, Stretch] = field(default_factory=dict)
    checks: tuple[Check, ...] = ()
    offered: Check | None = None
    landmarks: tuple[Landmark, ...] = ()

    @property
    def ids(self) -> set[int]:
        """The detections that it names."""
        return {*self.verified, *self.classes, *self.notes, *self.tags, *(id for id, _ in self.hidden)}

    @property
    def stretches(self) -> Iterator[Stretch]:
        yield from (*self.unseen, *self.bounds.values(), *(check.stretch for check in self.checks))

    def without(self, gone: set[int]) -> "Review":
        by_id: dict[str, Any] = {
            name: {id: value for id, value in getattr(self, name).items() if id not in gone}
            for name in ("verified", "classes", "notes", "tags")
        }
        return replace(self, hidden=frozenset(entry for entry in self.hidden if entry[0] not in gone), **by_id)

    def with_places(self, change: Callable[[Stretch], Stretch], *, unseen: bool = True) -> "Review":
        """The review with each stretch changed. Without `unseen`, those that belong to one time point stay."""

        def changed(check: Check) -> Check:
            return replace(check, stretch=change(check.stretch))

        return replace(
            self,
            unseen=tuple(map(change, self.unseen)) if unseen else self.unseen,
            bounds={id: change(stretch) for id, stretch in self.bounds.items()},
            checks=tuple(map(changed, self.checks)),
            offered=self.offered and changed(self.offered),
        )

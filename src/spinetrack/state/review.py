"""What a person has said, besides constraints."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from spinetrack.model.constraints import Constraints
from spinetrack.model.layout import Stretch

T = TypeVar("T")
Among = Literal["series", "animal"]
WITHDRAWN = -1
"""The `until` of a check that was taken back. It vouches for nothing, but its page stays one page."""


class Gap(NamedTuple):
    """Part of a stretch at one time point. `start` and `end` are shares of the way from its first end to its second."""

    t: int
    start: float
    end: float


@dataclass(frozen=True)
class Draw:
    """How chance chose a page. The defaults are those of format 2, which took each page of a series alike.

    Attributes:
        among: whether from the pages of this series, or from those of all the animal's series.
        expected: the mistakes that were expected on it, to which its chance was proportional.
        said: what had been given or corrected on it already.
        old_scores: whether the detector has run again since, while the page's spines kept the scores that they had.
    """

    among: Among = "series"
    expected: float = 0.0
    said: Constraints = field(default_factory=Constraints)
    old_scores: bool = False


@dataclass(frozen=True, eq=False)
class Check:
    """A stretch that a person has looked through, up to time point `until`.

    Attributes:
        before: if chance chose the page, its counts without the corrections since, in the order of `pages.TALLY`.
        blind: whether the person could not see which series it was.
        gaps: what did not show on the page, since it was left out, not traced or called unobservable.
        locked: the constraints that it added, which go again if it is withdrawn.
        draw: how chance chose it, if it has counts from `before`.
    """

    stretch: Stretch
    until: int
    before: tuple[float, ...] | None = None
    blind: bool = False
    gaps: tuple[Gap, ...] = ()
    locked: Constraints = field(default_factory=Constraints)
    draw: Draw = field(default_factory=Draw)


@dataclass(frozen=True, eq=False)
class Landmark:
    """One place in the images of two `times`, the earlier first: (2, 3) `positions`."""

    times: tuple[int, int]
    positions: np.ndarray


@dataclass(frozen=True)
class Review:
    """A person's verdicts, notes and choices.

    They are tied to detections, whose ids never change, and to places in the raw images.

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
        """The review after some detections were deleted."""

        def drop_gone(by_id: Mapping[int, T]) -> dict[int, T]:
            return {id: value for id, value in by_id.items() if id not in gone}

        return replace(
            self,
            verified=drop_gone(self.verified),
            classes=drop_gone(self.classes),
            notes=drop_gone(self.notes),
            tags=drop_gone(self.tags),
            hidden=frozenset((id, t) for id, t in self.hidden if id not in gone),
        )

    def with_checks(self, change: Callable[[Check], Check]) -> "Review":
        """The review with each check changed, and the offer too."""
        checks = tuple(map(change, self.checks))
        offered = change(self.offered) if self.offered else None
        return replace(self, checks=checks, offered=offered)

    def with_places(self, change: Callable[[Stretch], Stretch], *, unseen: bool = True) -> "Review":
        """The review with each stretch changed. Without `unseen`, those that belong to one time point stay."""
        return replace(
            self.with_checks(lambda check: replace(check, stretch=change(check.stretch))),
            unseen=tuple(map(change, self.unseen)) if unseen else self.unseen,
            bounds={id: change(stretch) for id, stretch in self.bounds.items()},
        )

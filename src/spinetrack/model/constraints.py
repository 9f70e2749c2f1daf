"""A person's corrections. They are stored apart from any solver's answer, and hold through every run."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace

from spinetrack.model.errors import ConflictError

REMOVED_UM = 1.0
"""Within this distance of a rejected candidate, no light speaks for a spine."""
Link = tuple[int, int]
"""Two detection ids, the earlier first."""


@dataclass(frozen=True)
class Constraints:
    """What a person has said about detections, which are named by their ids.

    Attributes:
        keep: detections that are part of a spine.
        reject: detections that are not.
        must_link: pairs that follow each other in one spine.
        cannot_link: pairs that are never in one spine.
        sealed: detections, each with the last time point up to which it takes no link but those in `must_link`.
        unsealed: detections, each with a time point to which it may be linked all the same.
    """

    keep: frozenset[int] = frozenset()
    reject: frozenset[int] = frozenset()
    must_link: frozenset[Link] = frozenset()
    cannot_link: frozenset[Link] = frozenset()
    sealed: frozenset[tuple[int, int]] = frozenset()
    unsealed: frozenset[tuple[int, int]] = frozenset()

    def plus(self, **more: Iterable) -> "Constraints":
        return replace(self, **{name: getattr(self, name) | set(items) for name, items in more.items()})

    def minus(self, other: "Constraints") -> "Constraints":
        return Constraints(*(getattr(self, f.name) - getattr(other, f.name) for f in fields(self)))

    def about(self, ids: set[int]) -> "Constraints":
        """The constraints that name any of these detections."""
        return Constraints(
            keep=self.keep & ids,
            reject=self.reject & ids,
            must_link=frozenset(link for link in self.must_link if ids & set(link)),
            cannot_link=frozenset(link for link in self.cannot_link if ids & set(link)),
        )

    @property
    def required(self) -> set[int]:
        """The detections that must be part of a spine."""
        return set(self.keep).union(*self.must_link)

    @property
    def ids(self) -> set[int]:
        """The detections that are kept, rejected, linked or unlinked."""
        return self.required.union(self.reject, *self.cannot_link)

    def contradiction(self) -> "Constraints | None":
        """A smallest set of these constraints that cannot all hold, if there is one."""
        return self._find_required_but_rejected() or self._find_fork() or self._find_linked_but_unlinked()

    def _find_required_but_rejected(self) -> "Constraints | None":
        both = self.reject & self.required
        if not both:
            return None
        id = min(both)
        if id in self.keep:
            return Constraints(keep=frozenset([id]), reject=frozenset([id]))
        link = min(self.about({id}).must_link)
        return Constraints(reject=frozenset([id]), must_link=frozenset([link]))

    def _find_fork(self) -> "Constraints | None":
        """Two links that start at one detection or, failing that, end at one."""
        for end in (0, 1):
            uses = Counter(link[end] for link in self.must_link)
            forks = [id for id, count in uses.items() if count > 1]
            if forks:
                fork = min(forks)
                links = sorted(link for link in self.must_link if link[end] == fork)
                return Constraints(must_link=frozenset(links[:2]))
        return None

    def _find_linked_but_unlinked(self) -> "Constraints | None":
        following = dict(self.must_link)
        for first, last in sorted(self.cannot_link):
            if chain := path_between(first, last, following):
                return Constraints(must_link=frozenset(chain), cannot_link=frozenset([(first, last)]))
        return None

    def describe(self, name: Callable[[int], str]) -> str:
        return "; ".join(
            [
                *(f"{name(id)} is kept" for id in sorted(self.keep)),
                *(f"{name(id)} is removed" for id in sorted(self.reject)),
                *(f"{name(a)} is linked to {name(b)}" for a, b in sorted(self.must_link)),
                *(f"{name(a)} is unlinked from {name(b)}" for a, b in sorted(self.cannot_link)),
            ]
        )

    def check(self, name: Callable[[int], str] = "detection {}".format) -> None:
        if culprits := self.contradiction():
            raise ConflictError(f"These corrections contradict each other: {culprits.describe(name)}. Undo one.")


def path_between(first: int, last: int, following: Mapping[int, int]) -> list[Link]:
    """The links that lead from `first` to `last`, or none if they are not in one chain."""
    links = []
    while first != last and first in following:
        links.append((first, following[first]))
        first = following[first]
    return links if first == last else []

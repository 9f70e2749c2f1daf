"""The pages of the sheet: stretches of the included branches, the spines on each, and what is checked."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from statistics import median

import numpy as np

from spinetrack.model.detection import Detection, bases_of, heads_of
from spinetrack.state.census import census
from spinetrack.state.review import Check
from spinetrack.state.state import State
from spinetrack.state.vouching import reopened, vouched_for

PAGE_UM = 36.0
"""No page is longer. At this length, six rows of a laptop's screen show spines at about twice their pixels."""
SLIVER_UM = 1.0
"""A gap between checked stretches that is shorter than this makes no page of its own."""
TALLY = ("stable", "gained", "lost", "spines", "length_um")
"""What is counted on a page. The last two are summed over the time points."""


@dataclass(frozen=True)
class Page:
    """A branch from `start` to `end` µm along its axis.

    `span` is the same, but infinite where the branch ends. `check` is the latest that was made of this stretch.
    """

    branch_id: int
    start: float
    end: float
    span: tuple[float, float]
    check: Check | None
    checked: bool  # all of it, also what was added or came into view since

    @property
    def length(self) -> float:
        return self.end - self.start


@lru_cache(maxsize=2)
def pages(state: State) -> list[Page]:
    """In order along each branch. A checked stretch stays one page, and the rest is cut evenly."""
    return [page for id in state.layout.axes if id not in state.excluded for page in _pages_of(state, id)]


def _pages_of(state: State, id: int) -> Iterator[Page]:
    layout, review = state.layout, state.review
    low, high = layout.span(review.bounds[id]) if id in review.bounds else (-np.inf, np.inf)
    for start, end in (layout.span(stretch) for stretch in state.sight.unmarked if stretch.branch_id == id):
        low, high = end if start == -np.inf else low, start if end == np.inf else high
    first, last = max(low, 0), min(high, layout.axes[id].length)
    checks = [(layout.span(check.stretch), check) for check in review.checks if check.stretch.branch_id == id]
    cuts = [first]
    for cut in sorted(end for span, _ in checks for end in span):
        cuts += [cut] if cuts[-1] + SLIVER_UM <= cut <= last - SLIVER_UM else []
    for start, end in pairwise([*cuts, last]):
        check = next((check for span, check in checks[::-1] if span[0] <= (start + end) / 2 < span[1]), None)
        count = 1 if check else max(math.ceil((end - start) / PAGE_UM), 1)
        for a, b in pairwise(np.linspace(start, end, count + 1).tolist()):
            span = -np.inf if a == first else a, np.inf if b == last else b
            whole = check is not None and check.until >= layout.used[-1] and not reopened(state.sight, check)
            yield Page(id, a, b, span, check, whole)


def check_of(state: State, page: Page) -> Check:
    """One that covers a page, at all time points."""
    return Check(state.layout.stretch(page.branch_id, page.start, page.end), len(state.candidates) - 1)


@lru_cache(maxsize=2)
def places(state: State) -> dict[int, float]:
    """How far along its branch's axis each spine lies: the median over its heads. NaN without a branch."""
    detections = [d for chain in state.spines.values() for d in chain.values()]
    ids = np.repeat(list(state.spines), [len(chain) for chain in state.spines.values()]).astype(int)
    heads = state.layout.to_reference(heads_of(detections), np.array([d.t for d in detections], int))
    along, branch_ids = np.full(len(ids), np.nan), np.array([state.branch_of[id] for id in ids.tolist()], int)
    for id, axis in state.layout.axes.items():
        along[branch_ids == id] = axis.project(heads[branch_ids == id])
    ends = np.cumsum([len(chain) for chain in state.spines.values()], dtype=int)
    return {id: median(part.tolist()) for id, part in zip(state.spines, np.split(along, ends), strict=False)}


@lru_cache(maxsize=2)
def page_numbers(state: State) -> np.ndarray:
    """For each of `state.spines`, the index of its page, or −1 if it is on no branch."""
    along = np.array(list(places(state).values()), float)
    branch_ids = np.array([state.branch_of[id] for id in state.spines], int)
    numbers = np.full(len(along), -1)
    for k, page in enumerate(pages(state)):
        numbers[(branch_ids == page.branch_id) & (along >= page.span[0]) & (along < page.span[1])] = k
    return numbers


def spines_on(state: State, page: Page) -> list[int]:
    """Their ids, in order along the branch."""
    ids = np.array(list(state.spines), int)[page_numbers(state) == pages(state).index(page)]
    return sorted(ids.tolist(), key=places(state).__getitem__)


def checked(state: State) -> np.ndarray:
    """For each of `state.spines` and each time point, whether a check has looked at its place."""
    flags = np.zeros((len(state.spines), len(state.candidates)), bool)
    along = np.array(list(places(state).values()), float)
    for k, page in enumerate(pages(state)):
        if page.check:
            on_page = page_numbers(state) == k
            flags[on_page, : page.check.until + 1] = True
            for t, (start, end) in reopened(state.sight, page.check):
                flags[on_page & (along >= start) & (along <= end), t] = False
    return flags


def in_checked_stretches(state: State, checks: tuple[Check, ...] | None = None) -> Iterator[Detection]:
    """The candidates whose bases one of the checks has looked at; by default, any."""
    layout, checks = state.layout, state.review.checks if checks is None else checks
    for t in layout.used if checks else ():
        here = [d for d in state.candidates[t].values() if d.branch_id]
        if here and len(layout.backbone(t)):
            looked_at = np.any([vouched_for(state, check, t) for check in checks], axis=0)
            inside = looked_at[layout.backbone(t).nearest(bases_of(here))[1]]
            yield from (d for d, locked in zip(here, inside, strict=True) if locked)


@lru_cache(maxsize=2)
def tallies(state: State) -> np.ndarray:
    """A row for each page, with the columns of `TALLY`, and a last row for the spines on no branch."""
    layout, counted, listed = state.layout, census(state), pages(state)
    events, table = counted.events(), np.zeros((len(listed) + 1, len(TALLY)))
    for k, flags in enumerate([events["stable"], events["gained"], events["lost"], counted.present]):
        np.add.at(table[:, k], page_numbers(state), flags.sum(axis=1))
    for t in layout.used:
        backbone, analysed = layout.backbone(t), state.sight.analysed[t]
        joined = analysed[1:] & analysed[:-1] & (np.diff(backbone.ids) == 0)
        steps = np.r_[np.diff(backbone.along) * joined, 0][: len(backbone)]
        table[:-1, -1] += [steps[layout.covered(t, page.branch_id, page.span)].sum() for page in listed]
    return table

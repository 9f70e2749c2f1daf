"""The pages of the sheet: stretches of the included branches, the spines on each, and what is checked."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from spinetrack.model.branch import Backbone
from spinetrack.model.detection import NO_BRANCH, Detection, bases_of, heads_of
from spinetrack.model.layout import Span, is_in_span
from spinetrack.state.census import census
from spinetrack.state.review import Check
from spinetrack.state.state import State
from spinetrack.state.vouching import find_reopened_gaps, find_vouched_points

PAGE_UM = 36.0
"""No page is longer. At this length, six rows of a laptop's screen show spines at about twice their pixels."""
SLIVER_UM = 1.0
"""A gap between checked stretches that is shorter than this makes no page of its own."""
NO_PAGE = -1
"""The page number of a spine on no branch. As an index, it names the last row of the tallies."""


class Tally(NamedTuple):
    """What is counted on the pages. Each has an entry for each page, and a last one for the spines on no branch."""

    stable: np.ndarray
    gained: np.ndarray
    lost: np.ndarray
    spines: np.ndarray  # summed over the time points
    length_um: np.ndarray  # analysed, and summed over the time points


TALLY = Tally._fields
"""The columns of `tallies`."""


@dataclass(frozen=True)
class Page:
    """A branch from `start` to `end` µm along its axis.

    `span` is the same, but infinite where the branch ends. `check` is the latest that was made of this stretch.
    """

    branch_id: int
    start: float
    end: float
    span: Span
    check: Check | None
    checked: bool  # all of it, also what was added or came into view since

    @property
    def length(self) -> float:
        return self.end - self.start


@lru_cache(maxsize=2)
def pages(state: State) -> list[Page]:
    """In order along each branch. A checked stretch stays one page, and the rest is cut evenly."""
    return [page for id in state.layout.axes if id not in state.excluded for page in _cut_into_pages(state, id)]


def _cut_into_pages(state: State, branch_id: int) -> Iterator[Page]:
    first, last = _find_paged_extent(state, branch_id)
    checks = [check for check in state.review.checks if check.stretch.branch_id == branch_id]
    spans = [state.layout.span(check.stretch) for check in checks]
    for part_start, part_end in pairwise(_place_cuts(first, last, spans)):
        middle = (part_start + part_end) / 2
        check = _find_latest_check(checks, spans, middle)
        is_checked = check is not None and _is_complete(state, check)
        count = 1 if check else max(math.ceil((part_end - part_start) / PAGE_UM), 1)
        for start, end in pairwise(np.linspace(part_start, part_end, count + 1).tolist()):
            low = -np.inf if start == first else start
            high = np.inf if end == last else end
            yield Page(branch_id, start, end, (low, high), check, is_checked)


def _find_paged_extent(state: State, branch_id: int) -> tuple[float, float]:
    """Where along its axis a branch's pages start and end: within a person's bounds, and without unmarked ends."""
    layout = state.layout
    low, high = -np.inf, np.inf
    if branch_id in state.review.bounds:
        low, high = layout.span(state.review.bounds[branch_id])
    for stretch in state.sight.unmarked:
        if stretch.branch_id == branch_id:
            start, end = layout.span(stretch)
            if start == -np.inf:
                low = end
            if end == np.inf:
                high = start
    return max(low, 0), min(high, layout.axes[branch_id].length)


def _place_cuts(first: float, last: float, checked_spans: list[Span]) -> list[float]:
    """`first`, `last`, and between them each end of a checked stretch that leaves no sliver."""
    cuts = [first]
    for cut in sorted(end for span in checked_spans for end in span):
        if cuts[-1] + SLIVER_UM <= cut <= last - SLIVER_UM:
            cuts.append(cut)
    return [*cuts, last]


def _find_latest_check(checks: list[Check], spans: list[Span], along: float) -> Check | None:
    """Of those whose span holds a place on the axis."""
    covering = [check for check, (start, end) in zip(checks, spans, strict=True) if start <= along < end]
    return covering[-1] if covering else None


def _is_complete(state: State, check: Check) -> bool:
    """Whether it reaches the last time point, and none of its gaps has come into view."""
    return check.until >= state.layout.used[-1] and not find_reopened_gaps(state.sight, check)


def check_of(state: State, page: Page) -> Check:
    """A check that covers a page, at all time points."""
    stretch = state.layout.stretch(page.branch_id, page.start, page.end)
    return Check(stretch, until=len(state.candidates) - 1)


@lru_cache(maxsize=2)
def spine_places_along(state: State) -> dict[int, float]:
    """How far along its branch's axis each spine lies: the median over its heads. NaN without a branch."""
    detections = state.spine_detections
    heads = state.layout.to_reference(heads_of(detections), np.array([d.t for d in detections], int))
    branch_ids = state.per_detection(_branch_ids(state))
    along = np.full(len(detections), np.nan)
    for id, axis in state.layout.axes.items():
        on_branch = branch_ids == id
        along[on_branch] = axis.project(heads[on_branch])
    chain_ends = np.cumsum([len(chain) for chain in state.spines.values()], dtype=int)
    by_spine = np.split(along, chain_ends)  # and an empty part at the end
    return {id: median(part.tolist()) for id, part in zip(state.spines, by_spine, strict=False)}


def _branch_ids(state: State) -> np.ndarray:
    """For each of `state.spines`."""
    return np.array([state.branch_of[id] for id in state.spines], int)


@lru_cache(maxsize=2)
def page_numbers(state: State) -> np.ndarray:
    """For each of `state.spines`, the index of its page, or `NO_PAGE` if it is on no branch."""
    along = np.array(list(spine_places_along(state).values()), float)
    branch_ids = _branch_ids(state)
    numbers = np.full(len(along), NO_PAGE)
    for k, page in enumerate(pages(state)):
        numbers[(branch_ids == page.branch_id) & is_in_span(along, page.span)] = k
    return numbers


def spines_on(state: State, page: Page) -> list[int]:
    """Their ids, in order along the branch."""
    on_page = page_numbers(state) == pages(state).index(page)
    ids = np.array(list(state.spines), int)[on_page]
    return sorted(ids.tolist(), key=spine_places_along(state).__getitem__)


def find_checked_places(state: State) -> np.ndarray:
    """For each of `state.spines` and each time point, whether a check has looked at its place."""
    flags = np.zeros((len(state.spines), len(state.candidates)), bool)
    along = np.array(list(spine_places_along(state).values()), float)
    for k, page in enumerate(pages(state)):
        if page.check:
            on_page = page_numbers(state) == k
            flags[on_page, : page.check.until + 1] = True
            for t, (start, end) in find_reopened_gaps(state.sight, page.check):
                flags[on_page & (along >= start) & (along <= end), t] = False
    return flags


def find_checked_candidates(state: State, checks: tuple[Check, ...] | None = None) -> Iterator[Detection]:
    """The candidates whose bases one of the checks has looked at; by default, any."""
    if checks is None:
        checks = state.review.checks
    if not checks:
        return
    for t in state.layout.used:
        attached = [d for d in state.candidates[t].values() if d.branch_id != NO_BRANCH]
        backbone = state.layout.backbone(t)
        if attached and len(backbone):
            looked_at = np.any([find_vouched_points(state, check, t) for check in checks], axis=0)
            _, points = backbone.nearest(bases_of(attached))
            yield from (d for d, point in zip(attached, points, strict=True) if looked_at[point])


@lru_cache(maxsize=2)
def tallies(state: State) -> np.ndarray:
    """A row for each page, with the columns of `TALLY`, and a last row for the spines on no branch."""
    return np.column_stack(tally_columns(state))


@lru_cache(maxsize=2)
def tally_columns(state: State) -> Tally:
    """The columns of `tallies`, by name."""
    counted = census(state)
    events = counted.events()
    return Tally(
        stable=_count_by_page(state, events["stable"]),
        gained=_count_by_page(state, events["gained"]),
        lost=_count_by_page(state, events["lost"]),
        spines=_count_by_page(state, counted.present),
        length_um=_measure_analysed_lengths(state),
    )


def _count_by_page(state: State, flags: np.ndarray) -> np.ndarray:
    """`flags` has a row for each of `state.spines`."""
    counts = np.zeros(len(pages(state)) + 1)
    np.add.at(counts, page_numbers(state), flags.sum(axis=1))
    return counts


def _measure_analysed_lengths(state: State) -> np.ndarray:
    """In µm, summed over the time points. The spines on no branch have 0."""
    layout = state.layout
    lengths = np.zeros(len(pages(state)) + 1)
    for t in layout.used:
        steps = _measure_analysed_steps(layout.backbone(t), state.sight.analysed[t])
        for k, page in enumerate(pages(state)):
            lengths[k] += steps[layout.covered(t, page.branch_id, page.span)].sum()
    return lengths


def _measure_analysed_steps(backbone: Backbone, analysed: np.ndarray) -> np.ndarray:
    """The distance from each point to the next. It is 0 unless both are analysed and on one branch."""
    joined = analysed[:-1] & analysed[1:] & (np.diff(backbone.ids) == 0)
    steps = np.zeros(len(backbone))
    steps[:-1] = np.diff(backbone.along) * joined
    return steps

"""A person vouches only for what could be seen at the time. Whatever comes into view later is open again."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np

from spinetrack.model.branch import STEP_UM, runs
from spinetrack.model.detection import NO_BRANCH, Detection, bases_of, heads_of
from spinetrack.model.layout import Stretch
from spinetrack.model.sight import Sight
from spinetrack.state.review import Check, Gap
from spinetrack.state.state import State

LEAST_GAP_UM = 2.0
"""The end of a trace moves by less than this from run to run, which brings nothing new into view."""


def gaps_in(sight: Sight, stretch: Stretch) -> tuple[Gap, ...]:
    """The parts of a stretch that do not show, at each time point."""
    start, end = sight.layout.ends_along(stretch)
    shares = np.linspace(0, 1, int(abs(end - start) / STEP_UM) + 2)
    along = start + shares * (end - start)
    return tuple(
        Gap(t, float(shares[run.start]), float(shares[run.stop - 1]))
        for t in range(len(sight.layout))
        for run in runs(~sight.shows(t, stretch.branch_id, along))
    )


@lru_cache(maxsize=1024)
def reopened(sight: Sight, check: Check) -> list[tuple[int, tuple[float, float]]]:
    """The gaps of a check that have come into view: each one's time point, and its span along the branch's axis."""
    if not check.gaps or check.stretch.branch_id not in sight.layout.axes:
        return []
    first, last = sight.layout.ends_along(check.stretch)
    found = []
    for gap in check.gaps:
        low, high = sorted(first + share * (last - first) for share in (gap.start, gap.end))
        shows = sight.shows(gap.t, check.stretch.branch_id, np.arange(low, high, STEP_UM))
        if shows.sum() * STEP_UM >= min(LEAST_GAP_UM, abs(last - first) / 2):
            # Like the stretch itself, a gap at one of its ends takes in what lies beyond.
            span = (
                -np.inf if np.isclose(low, min(first, last)) else low,
                np.inf if np.isclose(high, max(first, last)) else high,
            )
            found.append((gap.t, span))
    return found


def vouched_for(state: State, check: Check, t: int) -> np.ndarray:
    """Which points of a time point's backbone a check has looked at."""
    layout, id = state.layout, check.stretch.branch_id
    looked_at = layout.covered(t, id, _span(state.sight, check)) & (t <= check.until)
    for when, span in reopened(state.sight, check):
        if when == t:
            looked_at &= ~layout.covered(t, id, span)
    return looked_at


@lru_cache(maxsize=1024)
def _span(sight: Sight, check: Check) -> tuple[float, float]:
    return sight.layout.span(check.stretch)


def unseen_among(state: State, pairs: Iterable[tuple[Detection, int]]) -> set[tuple[int, int]]:
    """Of pairs of a detection and another time point, those at which its place cannot be observed, by id."""
    by_time = sorted(pairs, key=lambda pair: pair[1])
    detections = list(dict.fromkeys(d for d, _ in by_time))
    row_of = {d: row for row, d in enumerate(detections)}
    times = np.array([d.t for d in detections], int)
    heads, bases = (state.layout.to_reference(points(detections), times) for points in (heads_of, bases_of))
    attached = np.array([d.branch_id != NO_BRANCH for d in detections], bool)
    unseen = set()
    for t, group in groupby(by_time, key=lambda pair: pair[1]):
        rows = np.array([row_of[d] for d, _ in group])
        observable = state.sight.observable(t, heads[rows], bases[rows], attached[rows])
        unseen |= {(detections[row].id, t) for row in rows[~observable]}
    return unseen


def absences(chain: Sequence[Detection], times: Iterable[int]) -> list[tuple[Detection, int]]:
    """Each of the `times` that a chain lacks, paired with its detection before that and with the one after."""
    lacking = set(times) - {d.t for d in chain}
    before = [(d, t) for t in lacking for d in [d for d in chain if d.t < t][-1:]]
    return before + [(d, t) for t in lacking for d in [d for d in chain if d.t > t][:1]]


def come_into_view(state: State) -> set[tuple[int, int]]:
    """The entries of `Review.unvouched` whose place can be observed now."""
    entries = {(id, t) for id, t in state.review.unvouched if id in state.detections and t not in state.layout.left_out}
    return entries - unseen_among(state, ((state.detections[id], t) for id, t in entries))

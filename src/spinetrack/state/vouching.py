"""A person vouches only for what could be seen at the time. Whatever comes into view later is open again."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np

from spinetrack.model.branch import STEP_UM, find_runs
from spinetrack.model.detection import Detection
from spinetrack.model.layout import Span, Stretch
from spinetrack.model.sight import Sight, Sites
from spinetrack.state.review import Check, Gap
from spinetrack.state.state import State

LEAST_GAP_UM = 2.0
"""The end of a trace moves by less than this from run to run, which brings nothing new into view."""


def find_unseen_gaps(sight: Sight, stretch: Stretch) -> tuple[Gap, ...]:
    """The parts of a stretch that do not show, at each time point."""
    start, end = sight.layout.ends_along(stretch)
    steps = int(abs(end - start) / STEP_UM) + 1
    shares = np.linspace(0, 1, steps + 1)
    along = start + shares * (end - start)
    gaps = []
    for t in range(len(sight.layout)):
        for run in find_runs(~sight.shows(t, stretch.branch_id, along)):
            gaps.append(Gap(t, start=float(shares[run.start]), end=float(shares[run.stop - 1])))
    return tuple(gaps)


@lru_cache(maxsize=1024)
def find_reopened_gaps(sight: Sight, check: Check) -> list[tuple[int, Span]]:
    """The gaps of a check that have come into view: each one's time point, and its span along the branch's axis."""
    if not check.gaps or check.stretch.branch_id not in sight.layout.axes:
        return []
    first, last = sight.layout.ends_along(check.stretch)
    least_um = min(LEAST_GAP_UM, abs(last - first) / 2)
    found = []
    for gap in check.gaps:
        low, high = sorted(first + share * (last - first) for share in (gap.start, gap.end))
        shows = sight.shows(gap.t, check.stretch.branch_id, np.arange(low, high, STEP_UM))
        if shows.sum() * STEP_UM >= least_um:
            # Like the stretch itself, a gap at one of its ends takes in what lies beyond.
            if np.isclose(low, min(first, last)):
                low = -np.inf
            if np.isclose(high, max(first, last)):
                high = np.inf
            found.append((gap.t, (low, high)))
    return found


def find_vouched_points(state: State, check: Check, t: int) -> np.ndarray:
    """Which points of a time point's backbone a check has looked at."""
    layout = state.layout
    if t > check.until:
        return np.zeros(len(layout.backbone(t)), bool)
    branch_id = check.stretch.branch_id
    looked_at = layout.covered(t, branch_id, _cached_span(state.sight, check))
    for when, span in find_reopened_gaps(state.sight, check):
        if when == t:
            looked_at &= ~layout.covered(t, branch_id, span)
    return looked_at


@lru_cache(maxsize=1024)
def _cached_span(sight: Sight, check: Check) -> Span:
    return sight.layout.span(check.stretch)


def find_unobservable_pairs(state: State, pairs: Iterable[tuple[Detection, int]]) -> set[tuple[int, int]]:
    """Of pairs of a detection and another time point, those at which its place cannot be observed, by id."""
    by_time = sorted(pairs, key=lambda pair: pair[1])
    detections = list(dict.fromkeys(d for d, _ in by_time))
    row_of = {d: row for row, d in enumerate(detections)}
    sites = Sites.of(detections, state.layout)
    unseen = set()
    for t, group in groupby(by_time, key=lambda pair: pair[1]):
        rows = np.array([row_of[d] for d, _ in group])
        observable = state.sight.observable(t, *sites.take(rows))
        unseen |= {(detections[row].id, t) for row in rows[~observable]}
    return unseen


def pair_absences(chain: Sequence[Detection], times: Iterable[int]) -> list[tuple[Detection, int]]:
    """Each of the `times` that a chain lacks, paired with its detection before that and with the one after."""
    lacking = set(times) - {d.t for d in chain}
    with_before = []
    with_after = []
    for t in lacking:
        if earlier := [d for d in chain if d.t < t]:
            with_before.append((earlier[-1], t))
        if later := [d for d in chain if d.t > t]:
            with_after.append((later[0], t))
    return with_before + with_after


def find_newly_observable(state: State) -> set[tuple[int, int]]:
    """The entries of `Review.unvouched` whose place can be observed now."""
    entries = {(id, t) for id, t in state.review.unvouched if id in state.detections and t not in state.layout.left_out}
    return entries - find_unobservable_pairs(state, ((state.detections[id], t) for id, t in entries))

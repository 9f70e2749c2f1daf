"""What a person says of a stretch of dendrite: that it cannot be seen, that only it counts, or that it is checked."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spinetrack.edits.links import constrain, verify
from spinetrack.model.branch import Branch
from spinetrack.model.constraints import Constraints
from spinetrack.model.errors import SpinetrackError
from spinetrack.state.pages import SLIVER_UM, Page, check_of, find_checked_candidates, spines_on
from spinetrack.state.review import WITHDRAWN, Check
from spinetrack.state.sampling import forget_recut_counts, offered_page
from spinetrack.state.state import Stage, State
from spinetrack.state.vouching import find_unseen_gaps

Span = tuple[float, float]
"""Two distances along a branch's axis, in µm."""


def locate_along_branch(state: State, t: int, branch_id: int, position: ArrayLike) -> float:
    """How far along a branch's axis a position of a time point lies. Without z, it is at the branch's depth."""
    axis = _require_axis(state, branch_id)
    given = np.asarray(position, float).ravel()
    if len(given) not in (2, 3) or not np.isfinite(given).all():
        raise SpinetrackError("A position is (z_um, y_um, x_um), or (y_um, x_um).")
    if len(given) == 2:
        line = state.layout.move(axis.points, 0, t)
        nearest = np.linalg.norm(line[:, 1:] - given, axis=1).argmin()
        given = np.r_[line[nearest, 0], given]
    in_reference = state.layout.move(given[None], t, 0)
    return float(axis.project(in_reference)[0])


def _require_axis(state: State, branch_id: int) -> Branch:
    if branch_id not in state.layout.axes:
        raise SpinetrackError(f"There is no branch {branch_id}. Choose one of {state.branch_ids}.")
    return state.layout.axes[branch_id]


def set_observable(state: State, t: int, branch_id: int, span: Span, observable: bool) -> State:
    """While a stretch is unobservable, its length and spines do not count at that time point, nor do its absences."""
    layout = state.layout
    start, end = sorted(span)
    length = _require_axis(state, branch_id).length
    state.check_time(t)
    unseen = []
    for stretch in state.review.unseen:
        low, high = layout.span(stretch)
        elsewhere = (stretch.branch_id, stretch.t) != (branch_id, t)
        if elsewhere or high <= start or low >= end:
            unseen.append(stretch)
        elif observable:
            left_before = max(low, 0), start
            left_after = end, min(high, length)
            unseen += [layout.stretch(branch_id, a, b, t) for a, b in (left_before, left_after) if b - a >= SLIVER_UM]
        else:
            start, end = min(start, low), max(end, high)
    if not observable:
        unseen.append(layout.stretch(branch_id, start, end, t))
    return state if tuple(unseen) == state.review.unseen else state.with_review(unseen=tuple(unseen))


def set_bounds(state: State, branch_id: int, span: Span | None) -> State:
    """Analyse only this stretch of a branch, at all time points. With None, all of it."""
    length = _require_axis(state, branch_id).length
    bounds = {id: stretch for id, stretch in state.review.bounds.items() if id != branch_id}
    if span is None and any(stretch.branch_id == branch_id for stretch in state.layout.unmarked):
        span = 0, length  # said outright, to bring the unmarked stretches in
    if span is not None:
        start, end = np.clip(sorted(span), 0, length)
        if end - start < 2 * SLIVER_UM:
            raise SpinetrackError("That would leave nothing of the branch. Choose ends further apart, or untick it.")
        bounds[branch_id] = state.layout.stretch(branch_id, start, end)
    return forget_recut_counts(state, state.with_review(bounds=bounds))


def check(state: State, page: Page, *, blind: bool = False) -> State:
    """Lock a page as it is: its spines, their links and ends, and that there are no others."""
    if state.stage < Stage.TRACK:
        raise SpinetrackError("The spines are not tracked yet. Press Run all first.")
    offered = state.review.offered if page == offered_page(state) else None
    earlier = _find_earlier_check(page, offered)
    said = state.constraints.minus(page.check.locked) if page.check else state.constraints
    new = check_of(state, page)
    new = replace(new, blind=blind, gaps=find_unseen_gaps(state.sight, new.stretch))
    if earlier:
        new = replace(new, before=earlier.before, draw=earlier.draw)
    state = verify(state, spines_on(state, page))
    # A spine of the next page may reach into this one at some time point.
    on_page = {d.id for d in find_checked_candidates(state, (new,))}
    state = constrain(state, keep=(on_page & state.spine_of.keys()) - state.out_of_sight)
    new = replace(new, locked=state.constraints.minus(said))
    checks = (*(other for other in state.review.checks if other is not page.check), new)
    return state.with_review(checks=checks, offered=None if offered else state.review.offered)


def _find_earlier_check(page: Page, offered: Check | None) -> Check | None:
    """The check or offer that says whether chance chose the page, and what its counts were then."""
    if page.checked:
        return page.check
    if offered:
        return offered
    if page.check and page.check.until == WITHDRAWN:
        return page.check
    return None


def uncheck(state: State, page: Page) -> State:
    """Take back the check of a page, and unlock its spines. The corrections that were made on it hold."""
    if not (page.checked and page.check):
        raise SpinetrackError("This page is not checked.")
    withdrawn = replace(page.check, until=WITHDRAWN, gaps=(), locked=Constraints())
    ids = {d.id for spine_id in spines_on(state, page) for d in state.chains[spine_id].values()}
    state = state.with_review(
        checks=tuple(withdrawn if other is page.check else other for other in state.review.checks),
        verified={id: until for id, until in state.review.verified.items() if id not in ids},
    )
    drawn = {id for id in ids if state.detections[id].drawn}
    on_other_pages = {d.id for d in find_checked_candidates(state)}
    still_kept = state.constraints.keep & (state.review.ids | drawn | on_other_pages)
    return replace(state, constraints=state.constraints.minus(page.check.locked).plus(keep=still_kept))

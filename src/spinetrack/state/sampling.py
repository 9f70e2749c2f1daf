"""The pages that chance chooses for a spot check."""

from dataclasses import replace

import numpy as np

from spinetrack.model.constraints import Constraints
from spinetrack.model.errors import SpinetrackError
from spinetrack.state.doubts import expected_mistakes
from spinetrack.state.pages import SLIVER_UM, Page, check_of, find_checked_candidates, pages, spines_on, tallies
from spinetrack.state.review import Among, Check, Draw
from spinetrack.state.state import State


def draw_weighted_index(weights: np.ndarray, *seeds: int) -> int:
    """An index, with a chance in proportion to its weight. Each page that is checked makes it another draw."""
    rng = np.random.default_rng([*seeds, int(np.count_nonzero(weights))])
    return int(rng.choice(len(weights), p=weights / weights.sum()))


def offer_random(state: State, seed: int, among: Among = "series") -> State:
    """Let chance choose one of the pages that are not checked, and note its counts as they are now.

    An offer stands until it is checked, so that nobody can draw again until an easy page comes.
    """
    if offered_page(state):
        return state
    listed = pages(state)
    if all(page.checked for page in listed):
        raise SpinetrackError("Every page is checked.")
    expected = expected_mistakes(state)
    is_open = np.array([not page.checked for page in listed])
    k = draw_weighted_index(expected * is_open, seed)
    draw = Draw(among, expected=float(expected[k]), said=_collect_said(state, listed[k]))
    counts = tuple(tallies(state)[k].tolist())
    offer = replace(check_of(state, listed[k]), before=counts, draw=draw)
    return state.with_review(offered=offer)


def _collect_said(state: State, page: Page) -> Constraints:
    """The constraints on a page, with one more for each detection that was given, and for each that is verified."""
    here = {d for id in spines_on(state, page) for d in state.chains[id].values()}
    here.update(find_checked_candidates(state, (check_of(state, page),)))
    said = state.constraints.about({d.id for d in here})
    given = {d.id for d in here if d.is_given} - said.reject
    verified = state.review.verified
    return said.plus(keep=given, sealed=[(d.id, verified[d.id]) for d in here if d.id in verified])


def page_of(state: State, check: Check) -> int | None:
    """The index of the page that holds the middle of its stretch."""
    id = check.stretch.branch_id
    if id not in state.layout.axes:
        return None
    ends = np.clip(state.layout.span(check.stretch), 0, state.layout.axes[id].length)
    middle = ends.mean()
    for k, page in enumerate(pages(state)):
        if page.branch_id == id and page.start <= middle < page.end:
            return k
    return None


def offered_page(state: State) -> Page | None:
    """The page that chance has chosen, while it is not checked."""
    if state.review.offered is None:
        return None
    k = page_of(state, state.review.offered)
    if k is None:
        return None
    page = pages(state)[k]
    return None if page.checked else page


def forget_recut_counts(before: State, after: State) -> State:
    """A random page that now begins or ends elsewhere has no counts to compare with, and so counts as chosen."""

    def forget_counts_if_recut(check: Check) -> Check:
        if check.before and _is_recut(before, after, check):
            return replace(check, before=None)
        return check

    review = after.review.with_checks(forget_counts_if_recut)
    if review.offered and not review.offered.before:
        review = replace(review, offered=None)
    return replace(after, review=review)


def _is_recut(before: State, after: State, check: Check) -> bool:
    old_ends = _page_ends(before, check)
    new_ends = _page_ends(after, check)
    return not np.allclose(old_ends, new_ends, atol=SLIVER_UM, equal_nan=True)


def _page_ends(state: State, check: Check) -> tuple[float, float]:
    """Where a check's page starts and ends. NaN if it has none."""
    k = page_of(state, check)
    if k is None:
        return np.nan, np.nan
    page = pages(state)[k]
    return page.start, page.end

"""The pages that chance chooses for a spot check."""

from dataclasses import replace

import numpy as np

from spinetrack.model.constraints import Constraints
from spinetrack.model.errors import SpinetrackError
from spinetrack.state.doubts import expected_mistakes
from spinetrack.state.pages import SLIVER_UM, Page, check_of, in_checked_stretches, pages, spines_on, tallies
from spinetrack.state.review import Among, Check, Draw
from spinetrack.state.state import State


def drawn(weights: np.ndarray, *seeds: int) -> int:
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
    k = drawn(expected * [not page.checked for page in listed], seed)
    draw = Draw(among, float(expected[k]), _said_on(state, listed[k]))
    offer = replace(check_of(state, listed[k]), before=tuple(tallies(state)[k].tolist()), draw=draw)
    return state.with_review(offered=offer)


def _said_on(state: State, page: Page) -> Constraints:
    """With a constraint for each detection that was given, and for each that is verified."""
    here = {d for id in spines_on(state, page) for d in state.chains[id].values()}
    here.update(in_checked_stretches(state, (check_of(state, page),)))
    said = state.constraints.about({d.id for d in here})
    given = {d.id for d in here if d.score >= 1} - said.reject
    verified = state.review.verified
    return said.plus(keep=given, sealed=[(d.id, verified[d.id]) for d in here if d.id in verified])


def page_of(state: State, check: Check) -> int | None:
    """The index of the page that holds the middle of its stretch."""
    id = check.stretch.branch_id
    if id not in state.layout.axes:
        return None
    middle = np.clip(state.layout.span(check.stretch), 0, state.layout.axes[id].length).mean()
    return next((k for k, p in enumerate(pages(state)) if p.branch_id == id and p.start <= middle < p.end), None)


def offered_page(state: State) -> Page | None:
    k = page_of(state, state.review.offered) if state.review.offered else None
    return None if k is None or pages(state)[k].checked else pages(state)[k]


def without_recut(before: State, after: State) -> State:
    """A random page that now begins or ends elsewhere has no counts to compare with, and so counts as chosen."""

    def extent(state: State, check: Check) -> list[float]:
        k = page_of(state, check)
        return [np.nan] * 2 if k is None else [pages(state)[k].start, pages(state)[k].end]

    def kept(check: Check) -> Check:
        if not check.before or np.allclose(extent(before, check), extent(after, check), atol=SLIVER_UM, equal_nan=True):
            return check
        return replace(check, before=None)

    review = after.review.with_checks(kept)
    stands = review.offered and review.offered.before
    return replace(after, review=review if stands else replace(review, offered=None))

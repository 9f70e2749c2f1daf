"""The counts of random pages without their corrections, worked out anew after a run.

They stand for the pages that nobody has checked. So they must come from the same settings, model and time points.
"""

from collections.abc import Sequence
from dataclasses import replace

from spinetrack.imaging.jit import ahead
from spinetrack.model.constraints import Constraints
from spinetrack.model.progress import Progress, counted, silent
from spinetrack.pipeline.association import Associator
from spinetrack.pipeline.candidates import CandidateFinder, off_doubted_lines
from spinetrack.pipeline.light import looked_again
from spinetrack.state.doubts import expected_mistakes
from spinetrack.state.pages import tallies
from spinetrack.state.review import WITHDRAWN, Check
from spinetrack.state.sampling import page_of
from spinetrack.state.state import State


def with_old_scores(state: State) -> State:
    """Note that the detector is about to run again, which passes over the spines that are checked."""
    review = state.review.with_checks(lambda c: replace(c, draw=replace(c.draw, old_scores=True)) if c.before else c)
    return replace(state, review=review)


def recounted(state: State, progress: Progress = silent) -> State:
    """With new counts from before for each page that chance has chosen."""
    sample = [check for check in (*state.review.checks, state.review.offered) if check and check.before]
    if not sample:
        return state
    searches = state.detects and any(check.draw.old_scores for check in sample)
    unaided = _uncorrected(state, sample, with_detected=not searches)
    unaided = Associator()(_searched(unaided, progress) if searches else unaided)
    counts, expected = tallies(unaided), expected_mistakes(unaided)

    def anew(check: Check) -> Check:
        if not check.before:
            return check
        k = page_of(unaided, check)
        if k is None or not (state.detects or check.draw.expected):  # format 2 did not note which masks were given
            return replace(check, before=None)
        draw = replace(check.draw, expected=check.draw.expected and float(expected[k]))
        return replace(check, before=tuple(counts[k].tolist()), draw=draw)

    return replace(state, review=state.review.with_checks(anew))


def _uncorrected(state: State, sample: Sequence[Check], *, with_detected: bool) -> State:
    """With the same pages, but only what was given, added or corrected on each before it was drawn."""
    said = Constraints()
    for check in sample:
        said = said.plus(**vars(check.draw.said))
    said = said.minus(said.about(said.ids - state.detections.keys()))
    said = replace(said, sealed=frozenset(entry for entry in said.sealed if entry[0] in state.detections))
    while culprits := said.contradiction():  # a spine on two pages, about which the person's mind has changed
        said = said.minus(culprits)
    ids = said.ids
    candidates = tuple(
        {id: d for id, d in here.items() if id in ids or (with_detected and d.score < 1)} for here in state.candidates
    )
    review = state.review.without(set(state.detections)).with_checks(lambda check: replace(check, until=WITHDRAWN))
    review = replace(review, unseen=(), unvouched=frozenset())
    return replace(state, candidates=candidates, spine_of={}, constraints=said, review=review)


def _searched(state: State, progress: Progress) -> State:
    layout, tracking = state.layout, state.settings.tracking
    images = ahead(state.image, layout.used)
    for t in counted(layout.used, "Counting the random pages again", progress):
        found = CandidateFinder.of(state, t, next(images)).detect()
        state = state.with_detections(off_doubted_lines(d, layout) for d in found)
    return looked_again(state, progress) if tracking.tracker == "joint" and tracking.look_again else state

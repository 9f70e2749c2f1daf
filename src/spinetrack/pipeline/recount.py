"""The counts of random pages without their corrections, worked out anew after a run.

They stand for the pages that nobody has checked. So they must come from the same settings, model and time points.
"""

from collections.abc import Sequence
from dataclasses import replace

from spinetrack.imaging.jit import map_ahead
from spinetrack.model.constraints import Constraints
from spinetrack.model.detection import Detection
from spinetrack.model.progress import Progress, silent, with_progress
from spinetrack.pipeline.association import Associator
from spinetrack.pipeline.attaching import move_off_doubted_branch
from spinetrack.pipeline.candidates import CandidateFinder
from spinetrack.pipeline.light import look_again
from spinetrack.state.doubts import expected_mistakes
from spinetrack.state.pages import tallies
from spinetrack.state.review import WITHDRAWN, Check
from spinetrack.state.sampling import page_of
from spinetrack.state.state import State


def with_old_scores(state: State) -> State:
    """Note that the detector is about to run again, which passes over the spines that are checked."""

    def mark(check: Check) -> Check:
        return replace(check, draw=replace(check.draw, old_scores=True)) if check.before else check

    return replace(state, review=state.review.with_checks(mark))


def recount_random_pages(state: State, progress: Progress = silent) -> State:
    """Give each page that chance has chosen new counts from before its corrections."""
    sample = [check for check in (*state.review.checks, state.review.offered) if check and check.before]
    if not sample:
        return state
    must_detect = state.detects and any(check.draw.old_scores for check in sample)
    unaided = _strip_corrections(state, sample, keep_detected=not must_detect)
    if must_detect:
        unaided = _detect_again(unaided, progress)
    unaided = Associator()(unaided)
    counts = tallies(unaided)
    expected = expected_mistakes(unaided)

    def recount(check: Check) -> Check:
        if not check.before:
            return check
        page = page_of(unaided, check)
        draw = check.draw
        if page is None or not (state.detects or draw.expected):  # format 2 did not note which masks were given
            return replace(check, before=None)
        if draw.expected:
            draw = replace(draw, expected=float(expected[page]))
        return replace(check, before=tuple(counts[page].tolist()), draw=draw)

    return replace(state, review=state.review.with_checks(recount))


def _strip_corrections(state: State, sample: Sequence[Check], *, keep_detected: bool) -> State:
    """Keep the same pages, but only what was given, added or corrected on each before it was drawn."""
    said = _gather_earlier_constraints(state, sample)
    spoken_of = said.ids

    def stays(detection: Detection) -> bool:
        return detection.id in spoken_of or (keep_detected and not detection.is_given)

    candidates = tuple({id: d for id, d in here.items() if stays(d)} for here in state.candidates)
    review = state.review.without(set(state.detections))
    review = review.with_checks(lambda check: replace(check, until=WITHDRAWN))
    review = replace(review, unseen=(), unvouched=frozenset())
    return replace(state, candidates=candidates, spine_of={}, constraints=said, review=review)


def _gather_earlier_constraints(state: State, sample: Sequence[Check]) -> Constraints:
    """What had been said on the pages when they were drawn, of the detections that still exist."""
    said = Constraints()
    for check in sample:
        said = said.plus(**vars(check.draw.said))
    gone = said.ids - state.detections.keys()
    said = said.minus(said.about(gone))
    said = replace(said, sealed=frozenset((id, until) for id, until in said.sealed if id in state.detections))
    while culprits := said.contradiction():  # a spine on two pages, about which the person's mind has changed
        said = said.minus(culprits)
    return said


def _detect_again(state: State, progress: Progress) -> State:
    layout = state.layout
    images = map_ahead(state.image, layout.used)
    for t in with_progress(layout.used, "Counting the random pages again", progress):
        found = CandidateFinder.of(state, t, next(images)).detect()
        state = state.with_detections(move_off_doubted_branch(d, layout) for d in found)
    tracking = state.settings.tracking
    if tracking.tracker == "joint" and tracking.look_again:
        state = look_again(state, progress)
    return state

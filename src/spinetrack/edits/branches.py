"""Corrections of dendrites. Spines are assigned to the changed traces again, and new stretches are searched."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spinetrack.edits import stretches
from spinetrack.edits.masks import Images, locate
from spinetrack.model.branch import Backbone, Branch, trim_shared_ends
from spinetrack.model.detection import NO_BRANCH, Detection
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.mask import Mask
from spinetrack.model.progress import Progress, with_progress
from spinetrack.pipeline.attaching import reattach
from spinetrack.pipeline.candidates import CandidateFinder
from spinetrack.pipeline.light import with_survey
from spinetrack.state.state import State
from spinetrack.trace.follow import Follower
from spinetrack.trace.path import trace_brightest_path

ON_BRANCH_UM = 2.0
"""A click this close to a branch is on it."""
SHORTEST_BRANCH_UM = 1.5
"""The ends of a traced path are at least this far apart, seen from above."""
OBSERVED_MARGIN_UM = 1.0
"""A path that a person traces is observable, and so is this much of its branch past either end."""
NECK_GROWTH_UM = 1.0
"""A candidate whose neck would have to grow by more than this has lost its dendrite."""


def include(state: State, id: int, included: bool) -> State:
    if id not in (NO_BRANCH, *state.branch_ids):
        raise SpinetrackError(f"There is no branch {id}. Choose one of {state.branch_ids}.")
    review = state.review
    if not included:
        return state.with_review(excluded=review.excluded | {id}, included=review.included - {id})
    out_by_default = review.only_included or id in state.layout.doubted
    ticked = review.included | {id} if out_by_default else review.included
    return state.with_review(excluded=review.excluded - {id}, included=ticked)


def include_only(state: State, id: int) -> State:
    """Leave out all other branches, and any that a later run finds."""
    state = state.with_review(excluded=frozenset(), included=frozenset(), only_included=True)
    return include(state, id, included=True)


def _find_branch(state: State, t: int, id: int) -> Branch | None:
    return next((branch for branch in state.layout.branches[t] if branch.id == id), None)


def _require_branch(state: State, t: int, id: int) -> Branch:
    state.check_time(t)
    branch = _find_branch(state, t, id)
    if branch is None:
        raise SpinetrackError(f"There is no branch {id} at t = {t}. Choose another, or trace it first.")
    return branch


def trace(state: State, t: int, clicks: Sequence[ArrayLike], id: int | None, images: Images) -> tuple[State, int]:
    """Trace the brightest path through the clicks. Returns the branch's id too.

    With the `id` of a branch, the path redraws the stretch between its ends if both are on the branch,
    extends the branch if one is, and replaces it if neither is.
    """
    points = [locate(state, t, click, images) for click in clicks]
    if len(points) < 2 or np.linalg.norm((points[0] - points[-1])[1:]) < SHORTEST_BRANCH_UM:
        raise SpinetrackError(
            f"A branch needs two ends that are {SHORTEST_BRANCH_UM} µm or more apart. Click both ends."
        )
    if not id:
        id = max([0, *state.branch_ids, *state.review.excluded]) + 1
    if t in state.layout.left_out:
        raise SpinetrackError(f"t = {t} is left out. Force it in first, or trace at another time point.")
    path = trace_brightest_path(id, images(t), state.voxel_size, points)
    old = _find_branch(state, t, id)
    state = _put_in_branch(state, t, _splice(old, path) if old else path, images(t))
    state = include(state, id, included=True)
    start, end = sorted(stretches.locate_along_branch(state, t, id, point) for point in path.points[[0, -1]])
    span = start - OBSERVED_MARGIN_UM, end + OBSERVED_MARGIN_UM
    return stretches.set_observable(state, t, id, span, observable=True), id


def _splice(old: Branch, path: Branch) -> Branch:
    """Work a path into a branch, where its ends are on that. The branch keeps its direction."""
    distances, (start_row, end_row) = Backbone([old]).nearest(path.points[[0, -1]])
    starts_on_branch, ends_on_branch = distances <= ON_BRANCH_UM
    if starts_on_branch and ends_on_branch:
        if start_row <= end_row:
            return _redraw(old, start_row, end_row, path)
        return _redraw(old, end_row, start_row, _reverse(path))
    if starts_on_branch:
        return _extend(old, start_row, path)
    if ends_on_branch:
        return _extend(old, end_row, _reverse(path))
    return path


def _redraw(old: Branch, first: int, last: int, path: Branch) -> Branch:
    """Put a path in place of the points from `first` to `last`."""
    return _concatenate(old.id, [old.part(np.s_[:first]), path, old.part(np.s_[last + 1 :])])


def _extend(old: Branch, row: int, path: Branch) -> Branch:
    """Put a path that starts at a point of the branch in place of the shorter side."""
    if row >= len(old.points) / 2:
        return _concatenate(old.id, [old.part(np.s_[:row]), path])
    return _concatenate(old.id, [_reverse(path), old.part(np.s_[row + 1 :])])


def _reverse(branch: Branch) -> Branch:
    return branch.part(np.s_[::-1])


def _concatenate(id: int, parts: Sequence[Branch]) -> Branch:
    points = np.vstack([part.points for part in parts])
    radii = np.concatenate([part.radii for part in parts])
    return Branch.through(id, points, radii)


def cut(state: State, t: int, id: int, position: ArrayLike) -> State:
    """Take the shorter side of a branch, with its spines, out of the analysis at one time point."""
    _require_branch(state, t, id)
    at = stretches.locate_along_branch(state, t, id, position)
    on_branch = state.layout.backbone(t).ids == id
    analysed = state.layout.along_axes[t][on_branch & state.sight.analysed[t]]
    points_before = (analysed < at).sum()
    points_after = (analysed > at).sum()
    shorter_side = (at, np.inf) if points_before >= points_after else (-np.inf, at)
    return stretches.set_observable(state, t, id, shorter_side, observable=False)


def follow(state: State, t: int, id: int, progress: Progress) -> tuple[State, list[int]]:
    """Carry a branch from t to all other time points. Also returns those at which it was lost, and left as it was."""
    branch = _require_branch(state, t, id)
    first_image = state.image(t)
    later = range(t + 1, len(state.candidates))
    earlier = range(t - 1, -1, -1)
    lost = []
    for times in (later, earlier):
        follower = Follower(first_image, state.voxel_size, [branch], state.settings.tracing)
        for other in with_progress([k for k in times if k in state.layout.used], "Following", progress):
            image = state.image(other)
            if found := follower(image)[0]:
                state = _put_in_branch(state, other, found[0], image)
            else:
                lost.append(other)
    return state, sorted(lost)


def _put_in_branch(state: State, t: int, branch: Branch, image: np.ndarray) -> State:
    """Put a branch in, and search for its spines. Others give way where they run along it."""
    others = (trim_shared_ends(other, branch) for other in state.layout.branches[t] if other.id != branch.id)
    layout = state.layout.with_branches(t, [branch, *filter(None, others)])
    state = with_survey(replace(state, layout=layout), t, image)
    state = state.with_review(traced=state.review.traced | {t})
    state = _reattach_or_drop(state, t)
    if state.detects:
        state = state.with_detections(CandidateFinder.of(state, t, image).detect([branch]))
    return state


def _reattach_or_drop(state: State, t: int) -> State:
    """A candidate that has lost its stretch of dendrite goes with it, unless a person has vouched for it."""
    vouched = state.constraints.ids | state.review.ids
    earlier = state.candidates[t].values()
    detections = []
    for old, new in zip(earlier, reattach(earlier, state.voxel_size, state.layout.backbone(t)), strict=True):
        lost_dendrite = new.branch_id == NO_BRANCH or _neck_length(new) > _neck_length(old) + NECK_GROWTH_UM
        if lost_dendrite and not new.is_given and new.id not in vouched:
            new = replace(new, mask=Mask.of([]))  # an empty mask deletes it
        detections.append(new)
    return state.with_detections(detections)


def _neck_length(detection: Detection) -> np.floating:
    return np.linalg.norm(detection.head - detection.base)

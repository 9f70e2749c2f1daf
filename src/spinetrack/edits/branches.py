"""Corrections of dendrites. Spines are assigned to the changed traces again, and new stretches are searched."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spinetrack.edits import stretches
from spinetrack.edits.masks import Images, locate
from spinetrack.model.branch import Backbone, Branch, outside_of
from spinetrack.model.detection import NO_BRANCH
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.mask import Mask
from spinetrack.model.progress import Progress, counted
from spinetrack.pipeline.attaching import reattach
from spinetrack.pipeline.candidates import CandidateFinder
from spinetrack.pipeline.light import with_survey
from spinetrack.state.state import State
from spinetrack.trace.follow import Follower
from spinetrack.trace.path import brightest_path

ON_BRANCH_UM = 2.0
"""A click this close to a branch is on it."""
STRETCH_UM = 1.0
"""A candidate whose neck would have to grow by more than this has lost its dendrite."""


def include(state: State, id: int, included: bool) -> State:
    if id not in (NO_BRANCH, *state.branch_ids):
        raise SpinetrackError(f"There is no branch {id}. Choose one of {state.branch_ids}.")
    review = state.review
    against_default = review.only_included or id in state.layout.doubted
    if included:
        return state.with_review(
            excluded=review.excluded - {id}, included=review.included | {id} if against_default else review.included
        )
    return state.with_review(excluded=review.excluded | {id}, included=review.included - {id})


def include_only(state: State, id: int) -> State:
    """Leave out all other branches, and any that a later run finds."""
    return include(state.with_review(excluded=frozenset(), included=frozenset(), only_included=True), id, True)


def _find(state: State, t: int, id: int) -> Branch:
    state.check_time(t)
    for branch in state.layout.branches[t]:
        if branch.id == id:
            return branch
    raise SpinetrackError(f"There is no branch {id} at t = {t}. Choose another, or trace it first.")


def trace(state: State, t: int, clicks: Sequence[ArrayLike], id: int | None, images: Images) -> tuple[State, int]:
    """Trace the brightest path through the clicks. Returns the branch's id too.

    With the `id` of a branch, the path redraws the stretch between its ends if both are on the branch,
    extends the branch if one is, and replaces it if neither is.
    """
    points = [locate(state, t, click, images) for click in clicks]
    if len(points) < 2 or np.linalg.norm((points[0] - points[-1])[1:]) < 1.5:
        raise SpinetrackError("A branch needs two ends that are 1.5 µm or more apart. Click both ends.")
    id = id or max([0, *state.branch_ids, *state.review.excluded]) + 1
    if t in state.layout.left_out:
        raise SpinetrackError(f"t = {t} is left out. Force it in first, or trace at another time point.")
    new = path = brightest_path(id, images(t), state.voxel_size, points)
    if old := next((branch for branch in state.layout.branches[t] if branch.id == id), None):
        new = _spliced(old, new)
    state = include(_with_branch(state, t, new, images(t)), id, True)
    drawn = sorted(stretches.along(state, t, id, end) for end in path.points[[0, -1]])
    return stretches.set_observable(state, t, id, (drawn[0] - STRETCH_UM, drawn[1] + STRETCH_UM), True), id


def _spliced(old: Branch, new: Branch) -> Branch:
    distance, (i, j) = Backbone([old]).nearest(new.points[[0, -1]])
    before, path = (np.column_stack([b.points, b.radii]) for b in (old, new))
    on = distance <= ON_BRANCH_UM
    if on.all():
        rows = [before[: min(i, j)], path[:: 1 if i <= j else -1], before[max(i, j) + 1 :]]
    elif on.any():
        at, path = (i, path) if on[0] else (j, path[::-1])
        rows = [before[:at], path] if at >= len(before) / 2 else [path[::-1], before[at + 1 :]]
    else:
        return new
    table = np.vstack(rows)
    return Branch.through(old.id, table[:, :3], table[:, 3])


def cut(state: State, t: int, id: int, position: ArrayLike) -> State:
    """Take the shorter side of a branch, with its spines, out of the analysis at one time point."""
    _find(state, t, id)
    at, backbone = stretches.along(state, t, id, position), state.layout.backbone(t)
    analysed = state.layout.along_axes[t][(backbone.ids == id) & state.sight.analysed[t]]
    side = (at, np.inf) if (analysed < at).sum() >= (analysed > at).sum() else (-np.inf, at)
    return stretches.set_observable(state, t, id, side, False)


def follow(state: State, t: int, id: int, progress: Progress) -> tuple[State, list[int]]:
    """Carry a branch from t to all other time points. Also returns those at which it was lost, and left as it was."""
    branch, first, lost = _find(state, t, id), state.image(t), []
    for times in (range(t + 1, len(state.candidates)), range(t - 1, -1, -1)):
        follower = Follower(first, state.voxel_size, [branch], state.settings.tracing)
        for other in counted([k for k in times if k in state.layout.used], "Following", progress):
            image = state.image(other)
            if found := follower(image)[0]:
                state = _with_branch(state, other, found[0], image)
            else:
                lost.append(other)
    return state, sorted(lost)


def _with_branch(state: State, t: int, branch: Branch, image: np.ndarray) -> State:
    """Put a branch in, and search for its spines. Others give way where they run along it."""
    others = (outside_of(other, branch) for other in state.layout.branches[t] if other.id != branch.id)
    layout = state.layout.with_branches(t, [branch, *filter(None, others)])
    state = with_survey(replace(state, layout=layout), t, image).with_review(traced=state.review.traced | {t})
    vouched, detections = state.constraints.ids | state.review.ids, []
    earlier = state.candidates[t].values()
    for old, new in zip(earlier, reattach(earlier, state.voxel_size, layout.backbone(t)), strict=True):
        stretched = np.linalg.norm(new.head - new.base) > np.linalg.norm(old.head - old.base) + STRETCH_UM
        # A candidate that has lost its stretch of dendrite goes with it, unless a person has vouched for it.
        orphan = (new.branch_id == NO_BRANCH or stretched) and new.score < 1 and new.id not in vouched
        detections.append(replace(new, mask=Mask.of([])) if orphan else new)
    state = state.with_detections(detections)
    return state.with_detections(CandidateFinder.of(state, t, image).detect([branch])) if state.detects else state

"""Corrections of dendrites. Spines are assigned to the changed traces again, and new stretches are searched."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from spinetrack.edits.masks import locate
from spinetrack.model.branch import SQUASH, Backbone, Branch
from spinetrack.model.detection import NO_BRANCH
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.mask import Mask
from spinetrack.model.progress import Progress, counted
from spinetrack.pipeline.candidates import CandidateFinder, reattached
from spinetrack.state.state import State
from spinetrack.trace.follow import Follower
from spinetrack.trace.path import brightest_path

ON_BRANCH_UM = 2.0
STRETCH_UM = 1.0
MIN_POINTS = 6


def branch_ids(state: State) -> list[int]:
    return sorted({branch.id for branches in state.layout.branches for branch in branches})


def include(state: State, ids: Sequence[int], included: bool) -> State:
    if unknown := set(ids) - {NO_BRANCH, *branch_ids(state)}:
        raise SpinetrackError(f"There is no branch {min(unknown)}. Choose one of {branch_ids(state)}.")
    excluded = state.review.excluded
    return state.with_review(excluded=excluded - set(ids) if included else excluded | set(ids))


def _find(state: State, t: int, id: int) -> Branch:
    state.check_time(t)
    for branch in state.layout.branches[t]:
        if branch.id == id:
            return branch
    raise SpinetrackError(f"There is no branch {id} at t = {t}. Choose another, or trace it first.")


def trace(state: State, t: int, clicks: Sequence[ArrayLike], id: int | None, image: np.ndarray) -> tuple[State, int]:
    """Trace the brightest path through the clicks. Returns the branch's id too.

    With the `id` of a branch, the path redraws the stretch between its ends if both are on the branch,
    extends the branch if one is, and replaces it if neither is.
    """
    points = [locate(state, t, click, image) for click in clicks]
    if len(points) < 2 or np.linalg.norm((points[0] - points[-1])[1:]) < 1.5:
        raise SpinetrackError("A branch needs two ends that are 1.5 µm or more apart. Click both ends.")
    id = id or max(branch_ids(state), default=0) + 1
    new = brightest_path(id, image, state.voxel_size, points)
    if old := next((branch for branch in state.layout.branches[t] if branch.id == id), None):
        new = _spliced(old, new)
    return _with_branch(state, t, id, new, image), id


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
    """Shorten a branch at a position, keeping the longer side."""
    branch, point = _find(state, t, id), np.asarray(position, float)
    at = int(np.linalg.norm((branch.points[:, -len(point) :] - point) * SQUASH[-len(point) :], axis=1).argmin())
    side = slice(at + 1) if at >= len(branch.points) / 2 else slice(at, None)
    return _with_branch(state, t, id, Branch(id, branch.points[side], branch.radii[side]), None)


def follow(state: State, t: int, id: int, progress: Progress) -> tuple[State, list[int]]:
    """Carry a branch from t to all other time points. Also returns those at which it was lost, and left as it was."""
    branch, first, lost = _find(state, t, id), state.series.image(t), []
    for times in (range(t + 1, len(state.candidates)), range(t - 1, -1, -1)):
        follower = Follower(first, state.voxel_size, [branch], state.settings.tracing)
        for other in counted(times, "Following", progress):
            image = state.series.image(other)
            if found := follower(image)[0]:
                state = _with_branch(state, other, id, found[0], image)
            else:
                lost.append(other)
    return state, sorted(lost)


def _with_branch(state: State, t: int, id: int, branch: Branch, image: np.ndarray | None) -> State:
    """Put a branch in. Others give way where they run along it. With an image, its spines are searched for."""
    others = (_outside(other, branch) for other in state.layout.branches[t] if other.id != id)
    here = tuple(sorted([branch, *filter(None, others)], key=lambda b: b.id))
    layout = replace(state.layout, branches=(*state.layout.branches[:t], here, *state.layout.branches[t + 1 :]))
    state = replace(state, layout=layout).with_review(traced=state.review.traced | {t})
    vouched, detections = state.constraints.ids, []
    for old in state.candidates[t].values():
        new = reattached(old, state.voxel_size, layout.backbone(t))
        stretched = np.linalg.norm(new.head - new.base) > np.linalg.norm(old.head - old.base) + STRETCH_UM
        # A candidate that has lost its stretch of dendrite goes with it, unless a person has vouched for it.
        orphan = (new.branch_id == NO_BRANCH or stretched) and new.score < 1 and new.id not in vouched
        detections.append(replace(new, mask=Mask.of([])) if orphan else new)
    state = state.with_detections(detections)
    if image is None or {"labels", "points"} & set(state.given):
        return state
    finder = CandidateFinder(
        t, image, state.voxel_size, [branch], state.settings, list(state.candidates[t].values()), count(state.next_id)
    )
    return state.with_detections(reattached(d, state.voxel_size, layout.backbone(t)) for d in finder.detect())


def _outside(branch: Branch, other: Branch) -> Branch | None:
    """A branch without its ends that run along another."""
    clear = np.flatnonzero(Backbone([other]).nearest(branch.points)[0] > 0.7)
    if len(clear) < MIN_POINTS:
        return None
    part = slice(max(clear[0] - 3, 0), clear[-1] + 4)
    return Branch(branch.id, branch.points[part], branch.radii[part])

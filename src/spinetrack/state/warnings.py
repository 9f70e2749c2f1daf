"""What deserves a look before the numbers are used. It follows from the state, so it is never lost or out of date.

Each warning says one thing once, with all the time points or branches that it concerns.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from spinetrack.model.branch import STEP_UM
from spinetrack.model.condition import Condition
from spinetrack.model.layout import Layout
from spinetrack.model.sight import POOR_CLARITY
from spinetrack.model.transform import TURNED_DEGREES, Transform
from spinetrack.model.words import (
    branches_in_words,
    group_keys_by_value,
    in_words,
    numbers_in_words,
    pluralise_reason,
    times_in_words,
)
from spinetrack.state.misleading import warn_of_misleading_input
from spinetrack.state.state import Stage, State

UNTRACKED = "the spines are not tracked yet, so there are no gains, losses or turnover. Press Run all."
NO_LIGHT = "an earlier release saved this, so its gains and losses are not checked against the light. Press Run all."
TOO_FINE = "masks are not refined where slices are this close, since that makes them worse. Switch shape_prior off."
GIVEN_MASKS = "masks are not refined where they were given as labels. Switch shape_prior off."
AS_IS = "If that is wrong, give --as-is."

MUCH_WORSE_SHARE = 0.4
"""A time point is much worse than the rest if this share of its dendrite is poor."""
MUCH_WORSE_UM = 15.0
"""That must also be this length: on a shorter one, a spine beside the shaft can pass for blur."""
MISSING_UM = 10.0
"""A trace is missing if it lacks this length of what is in view. Its ends vary by less."""
MISSING_SHARE = 0.5
"""It is also missing if what it lacks in view is this share of its axis."""
MANY_MARKS = 5
"""A branch seldom loses this many spines, and all that it has, at once."""


def warnings_of(state: State) -> list[str]:
    """docs/warnings.md explains each."""
    return [
        *state.series.warnings,
        *warn_of_misleading_input(state),
        *_warn_of_faults(state.layout),
        *_warn_of_copies(state.layout),
        *_warn_of_repairs(state.layout),
        *_warn_of_blur(state),
        *_warn_of_left_out_time_points(state),
        *_warn_of_registration(state.layout),
        *_warn_of_left_out_branches(state),
        *_warn_of_unmarked_stretches(state),
        *_warn_of_missing_traces(state),
        *_warn_of_missing_marks(state),
        *_warn_of_missing_results(state),
    ]


def _times_with(layout: Layout, fault: Callable[[Condition], object]) -> str:
    """In words, the time points that are used and have a fault."""
    return times_in_words([t for t in layout.used if fault(layout.conditions[t])])


def _slices_with(layout: Layout, slices_of: Callable[[Condition], tuple[int, ...]]) -> str:
    """Such as "t = 1, slice 2; t = 4, slices 0 and 1"."""
    by_time = {t: slices_of(layout.conditions[t]) for t in layout.used}
    parts = []
    for slices, times in group_keys_by_value(by_time).items():
        if slices:
            noun = "slices" if len(slices) > 1 else "slice"
            parts.append(f"{times_in_words(times)}, {noun} {numbers_in_words(slices)}")
    return "; ".join(parts)


def _warn_of_faults(layout: Layout) -> Iterator[str]:
    """Those that are named, and left as they are."""
    if inverted := [t for t, condition in enumerate(layout.conditions) if condition.inverted]:
        yield f"at {times_in_words(inverted)} the image looks dark on bright. If so, give --invert."
    if shaken := _times_with(layout, lambda condition: condition.shaken):
        yield f"at {shaken} the slices are shifted against each other by motion. Align them, or leave that out."
    if glaring := _slices_with(layout, lambda condition: condition.glaring):
        yield f"at {glaring} is brighter throughout, as from a flash. Check the spines there."
    if missing := _times_with(layout, lambda condition: condition.missing):
        yield f"at {missing} some pixels hold no number. They are read as background."


def _warn_of_copies(layout: Layout) -> Iterator[str]:
    digests = {t: layout.conditions[t].digest for t in layout.used if layout.conditions[t].digest}
    said = []
    all_copies = []
    for original, *copies in group_keys_by_value(digests).values():
        if copies:
            said.append(f"{_times_are(copies)} identical to t = {original}")
            all_copies += copies
    if said:
        yield f"{in_words(said)}. If that is a copy, give --leave-out {_as_flag_value(sorted(all_copies))}."


def _warn_of_repairs(layout: Layout) -> Iterator[str]:
    """What was changed in the pixels, or set aside, before they were analysed."""
    if combed := _times_with(layout, lambda condition: condition.line_offset):
        yield f"at {combed} every other line is offset, as in a bidirectional scan. This was corrected. {AS_IS}"
    if flashed := _slices_with(layout, lambda condition: condition.flashed):
        yield f"at {flashed} is saturated by a flash. Its neighbours stand in for it. {AS_IS}"
    if banded := _times_with(layout, lambda condition: condition.bands):
        yield (
            f"at {banded} bright bands cross the image, as from a laser. Spines in them are unobservable, and sizes "
            f"beside them less sure. {AS_IS}"
        )
    if blank := _slices_with(layout, lambda condition: condition.blank):
        yield f"at {blank} is blank, and counts as outside the image. {AS_IS}"
    if padded := _times_with(layout, lambda condition: len(condition.outline)):
        yield f"at {padded} the image has an empty border, which counts as outside it. {AS_IS}"
    for kind in ("scale bar", "soma"):
        covered = [t for t in layout.used if any(cover.kind == kind for cover in layout.conditions[t].covers)]
        if covered:
            yield f"at {times_in_words(covered)} a {kind} covers part of the image. Nothing counts there. {AS_IS}"


def _warn_of_blur(state: State) -> Iterator[str]:
    layout = state.layout
    if not layout.registered:
        return
    worse = []
    hidden = []
    for t in layout.used:
        counted = state.sight.wanted[t] & ~np.isin(layout.backbone(t).ids, list(state.excluded))
        poor = state.sight.clarity[t][counted] < POOR_CLARITY
        if poor.sum() * STEP_UM >= MUCH_WORSE_UM and poor.mean() >= MUCH_WORSE_SHARE:
            worse.append(t)
        elif state.sight.too_blurred(t)[counted].any():
            hidden.append(t)
    if worse:
        yield (
            f"{_times_are(worse)} much more blurred or noisy than the rest. Faint spines are unobservable there. "
            f"Check that, or give --leave-out {_as_flag_value(worse)}."
        )
    if hidden:
        yield f"at {times_in_words(hidden)} a stretch is too blurred to show spines, so nothing counts there. {AS_IS}"


def _warn_of_left_out_time_points(state: State) -> Iterator[str]:
    """Those that no person has left out."""
    chosen = state.settings.registration.leave_out
    reasons = {t: reason for t, reason in state.layout.left_out.items() if t not in chosen}
    for reason, times in group_keys_by_value(reasons).items():
        yield (
            f"{_times_are(times)} left out, since {pluralise_reason(reason, times)}. "
            f"If that is wrong, set landmarks or give --force-in {_as_flag_value(times)}."
        )


def _warn_of_registration(layout: Layout) -> Iterator[str]:
    failed = []
    unproven = []
    for before, t in pairwise(layout.used):
        verdict = layout.transforms[t].verdict
        if verdict == "failed":
            failed.append(f"t = {t} to t = {before}")
        elif verdict == "unproven" and layout.branches[t]:
            unproven.append(t)
    if failed:
        yield f"registration of {in_words(failed)} failed, so gains and losses there are probably false. Set landmarks."
    if unproven:
        when = times_in_words(unproven)
        yield f"the images show too little to confirm the registration of {when}. Look at the overlay."
    if poses := group_keys_by_value(_find_unusual_poses(layout)):
        said = [f"{_times_are(times)} {pose}" for pose, times in poses.items()]
        yield f"{in_words(said)} against t = {layout.used[0]}. This was corrected. If that is wrong, set landmarks."


def _find_unusual_poses(layout: Layout) -> dict[int, str]:
    """Against the first time point, so that one that lies differently is named once, and not again as the next's."""
    rotation = np.eye(3)
    poses = {}
    for t in layout.used[1:]:
        rotation = rotation @ layout.transforms[t].rotation
        if layout.transforms[t].verdict == "failed":
            continue
        if pose := describe_pose(Transform(rotation)):
            poses[t] = pose
    return poses


def describe_pose(transform: Transform) -> str:
    """What is unusual about the way that a time point lies, in words."""
    words = []
    if transform.mirrors:
        words.append("mirrored")
    if abs(transform.degrees) >= TURNED_DEGREES:
        words.append(f"turned by {abs(transform.degrees):.0f}°")
    if transform.reverses_z:
        words.append("reversed in z")
    return " and ".join(words)


def _warn_of_left_out_branches(state: State) -> Iterator[str]:
    """Those that no person has decided on."""
    if state.review.only_included:
        return
    decided = state.review.included | state.review.excluded
    reasons = {id: reason for id, reason in state.layout.doubted.items() if id not in decided}
    for reason, ids in group_keys_by_value(reasons).items():
        length = sum(state.layout.axes[id].length for id in ids)
        verb = "are" if len(ids) > 1 else "is"
        yield (
            f"{branches_in_words(ids)} ({length:.0f} µm) {verb} left out, "
            f"since {pluralise_reason(reason, ids)}. If that is wrong, tick it under Branches."
        )


def _warn_of_unmarked_stretches(state: State) -> Iterator[str]:
    unmarked = [stretch for stretch in state.sight.unmarked if stretch.branch_id not in state.excluded]
    if unmarked:
        length = sum(np.ptp(state.layout.ends_along(stretch)) for stretch in unmarked)
        ids = sorted({stretch.branch_id for stretch in unmarked})
        yield (
            f"{length:.0f} µm of {branches_in_words(ids)} are left out, since no spine is marked there. "
            "If they are bare, press L on the sheet."
        )


def _warn_of_missing_traces(state: State) -> Iterator[str]:
    if not state.layout.registered:
        return
    missing = {id: times for id, times in _find_untraced(state.layout).items() if id not in state.excluded}
    if missing:
        where = _branches_at_times(missing)
        yield f"part or all of a branch was not found, so its spines are unobservable: {where}. Redraw it if it shows."


@lru_cache(maxsize=2)
def _find_untraced(layout: Layout) -> dict[int, tuple[int, ...]]:
    """By branch, the time points that lack much of it, although they have its place in view."""
    found = {}
    for id, axis in layout.axes.items():
        places = layout.everywhen(axis.points)
        least_points = min(MISSING_UM / STEP_UM, MISSING_SHARE * len(axis.points))
        times = []
        for t in layout.used:
            in_view = layout.inside(t, places[t])
            untraced = layout.nearest_along(t, id, axis.along) < 0
            if (in_view & untraced).sum() >= least_points:
                times.append(t)
        if times:
            found[id] = tuple(times)
    return found


def _warn_of_missing_marks(state: State) -> Iterator[str]:
    """A branch without a given spine at one time point may be bare, or may not have been marked then."""
    if state.detects or state.stage < Stage.TRACK:
        return
    missing = {}
    for id in set(state.branch_ids) - state.excluded:
        counts = {t: _count_candidates_on(state, id, t) for t in state.layout.used}
        bare = [t for t, count in counts.items() if count == 0 and _is_analysed(state, id, t)]
        if bare and max(counts.values()) >= MANY_MARKS:
            missing[id] = tuple(bare)
    if missing:
        where = _branches_at_times(missing)
        yield f"no spine is marked on {where}, so all count as absent. Mark them, or call that unobservable."


def _count_candidates_on(state: State, branch_id: int, t: int) -> int:
    return sum(d.branch_id == branch_id for d in state.candidates[t].values())


def _is_analysed(state: State, branch_id: int, t: int) -> bool:
    return any(piece.id == branch_id for piece in state.pieces(t))


def _warn_of_missing_results(state: State) -> Iterator[str]:
    if state.settings.segmentation.shape_prior and not state.refines:
        yield GIVEN_MASKS if "labels" in state.given else TOO_FINE
    if state.stage < Stage.TRACK:
        yield UNTRACKED
    elif not state.layout.has_light:
        yield NO_LIGHT
    elif not state.spine_of:
        yield "no spines were found. Check the channel and the voxel size."


def _branches_at_times(times_by_branch: dict[int, tuple[int, ...]]) -> str:
    """Such as "branch 1 at t = 0; branches 2 and 3 at t = 4"."""
    groups = group_keys_by_value(times_by_branch)
    return "; ".join(f"{branches_in_words(ids)} at {times_in_words(times)}" for times, ids in groups.items())


def _times_are(times: list[int]) -> str:
    """Such as "t = 1 is" or "t = 1 and t = 2 are"."""
    verb = "are" if len(times) > 1 else "is"
    return f"{times_in_words(times)} {verb}"


def _as_flag_value(times: list[int]) -> str:
    return ",".join(map(str, times))

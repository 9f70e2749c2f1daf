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
from spinetrack.model.sight import POOR
from spinetrack.model.transform import TURNED_DEGREES, Transform
from spinetrack.model.words import branches_in_words, grouped, in_words, of_each, times_in_words
from spinetrack.state.misleading import misleading_input
from spinetrack.state.state import Stage, State

UNTRACKED = "the spines are not tracked yet, so there are no gains, losses or turnover. Press Run all."
NO_LIGHT = "an earlier release saved this, so its gains and losses are not checked against the light. Press Run all."
TOO_FINE = "masks are not refined where slices are this close, since that makes them worse. Switch shape_prior off."
GIVEN_MASKS = "masks are not refined where they were given as labels. Switch shape_prior off."
AS_IS = "If that is wrong, give --as-is."
MUCH_WORSE, MUCH_WORSE_UM = 0.4, 15.0
"""A time point is much worse than the rest if this share of its dendrite is poor, and this length: on a shorter
one, a spine beside the shaft can pass for blur."""
MISSING_UM, MISSING_SHARE = 10.0, 0.5
"""A trace is missing if it lacks this length, or this share, of what is in view. Its ends vary by less."""
MANY_MARKS = 5
"""A branch seldom loses this many spines, and all that it has, at once."""


def warnings_of(state: State) -> list[str]:
    """docs/warnings.md explains each."""
    found = [*state.series.warnings, *misleading_input(state)]
    for kind in (_faults, _repairs, _blur, _time_points, _left_out_branches, _missing_traces, _missing_marks):
        found += kind(state)
    if state.settings.segmentation.shape_prior and not state.refines:
        found.append(GIVEN_MASKS if "labels" in state.given else TOO_FINE)
    if state.stage < Stage.TRACK:
        found.append(UNTRACKED)
    elif not state.layout.has_light:
        found.append(NO_LIGHT)
    elif not state.spine_of:
        found.append("no spines were found. Check the channel and the voxel size.")
    return found


def _times_with(layout: Layout, fault: Callable[[Condition], object]) -> str:
    """In words, the time points that are used and have a fault."""
    return times_in_words([t for t in layout.used if fault(layout.conditions[t])])


def _slices_with(layout: Layout, slices_of: Callable[[Condition], tuple[int, ...]]) -> str:
    """Such as "t = 1, slice 2; t = 4, slices 0 and 1"."""
    faulty = {t: slices for t in layout.used if (slices := slices_of(layout.conditions[t]))}
    return "; ".join(
        f"{times_in_words(times)}, slice{'s' * (len(slices) > 1)} {in_words(list(map(str, slices)))}"
        for slices, times in grouped(faulty).items()
    )


def _faults(state: State) -> Iterator[str]:
    """Those that are named, and left as they are."""
    layout = state.layout
    if inverted := [t for t, condition in enumerate(layout.conditions) if condition.inverted]:
        yield f"at {times_in_words(inverted)} the image looks dark on bright. If so, give --invert."
    if shaken := _times_with(layout, lambda condition: condition.shaken):
        yield f"at {shaken} the slices are shifted against each other by motion. Align them, or leave that out."
    if glaring := _slices_with(layout, lambda condition: condition.glaring):
        yield f"at {glaring} is brighter throughout, as from a flash. Check the spines there."
    if missing := _times_with(layout, lambda condition: condition.missing):
        yield f"at {missing} some pixels hold no number. They are read as background."
    digests = {t: layout.conditions[t].digest for t in layout.used if layout.conditions[t].digest}
    if alike := [times for times in grouped(digests).values() if len(times) > 1]:
        said = [f"{_are(copies)} identical to t = {first}" for first, *copies in alike]
        flag = _flag(sorted(t for _, *copies in alike for t in copies))
        yield f"{in_words(said)}. If that is a copy, give --leave-out {flag}."


def _repairs(state: State) -> Iterator[str]:
    """What was changed in the pixels, or set aside, before they were analysed."""
    layout = state.layout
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


def _blur(state: State) -> Iterator[str]:
    layout, worse, hidden = state.layout, [], []
    for t in layout.used if layout.registered else ():
        counted = state.sight.wanted[t] & ~np.isin(layout.backbone(t).ids, list(state.excluded))
        poor = state.sight.clarity[t][counted] < POOR
        if poor.sum() * STEP_UM >= MUCH_WORSE_UM and poor.mean() >= MUCH_WORSE:
            worse.append(t)
        elif state.sight.too_blurred(t)[counted].any():
            hidden.append(t)
    if worse:
        yield (
            f"{_are(worse)} much more blurred or noisy than the rest. Faint spines are unobservable there. "
            f"Check that, or give --leave-out {_flag(worse)}."
        )
    if hidden:
        yield f"at {times_in_words(hidden)} a stretch is too blurred to show spines, so nothing counts there. {AS_IS}"


def _time_points(state: State) -> Iterator[str]:
    layout, chosen = state.layout, state.settings.registration
    reasons = {t: reason for t, reason in layout.left_out.items() if t not in chosen.leave_out}
    for reason, times in grouped(reasons).items():
        yield (
            f"{_are(times)} left out, since {of_each(reason, times)}. "
            f"If that is wrong, set landmarks or give --force-in {_flag(times)}."
        )
    pairs = {f"t = {t} to t = {before}": t for before, t in pairwise(layout.used)}
    if failed := [pair for pair, t in pairs.items() if layout.transforms[t].verdict == "failed"]:
        yield f"registration of {in_words(failed)} failed, so gains and losses there are probably false. Set landmarks."
    if unproven := [t for t in pairs.values() if layout.transforms[t].verdict == "unproven" and layout.branches[t]]:
        when = times_in_words(unproven)
        yield f"the images show too little to confirm the registration of {when}. Look at the overlay."
    if poses := grouped(_unusual_poses(layout)):
        said = [f"{_are(times)} {pose}" for pose, times in poses.items()]
        yield f"{in_words(said)} against t = {layout.used[0]}. This was corrected. If that is wrong, set landmarks."


def _unusual_poses(layout: Layout) -> dict[int, str]:
    """Against the first time point, so that one that lies differently is named once, and not again as the next's."""
    rotation, poses = np.eye(3), {}
    for t in layout.used[1:]:
        rotation = rotation @ layout.transforms[t].rotation
        if layout.transforms[t].verdict != "failed" and (pose := pose_of(Transform(rotation))):
            poses[t] = pose
    return poses


def pose_of(transform: Transform) -> str:
    """What is unusual about the way that a time point lies, in words."""
    turned = abs(transform.degrees) >= TURNED_DEGREES
    words = ["mirrored"] * transform.mirrors + [f"turned by {abs(transform.degrees):.0f}°"] * turned
    return " and ".join(words + ["reversed in z"] * transform.reverses_z)


def _left_out_branches(state: State) -> Iterator[str]:
    """Those that no person has decided on."""
    layout, review = state.layout, state.review
    decided = review.included | review.excluded
    reasons = {} if review.only_included else {id: why for id, why in layout.doubted.items() if id not in decided}
    for reason, ids in grouped(reasons).items():
        length = sum(layout.axes[id].length for id in ids)
        yield (
            f"{branches_in_words(ids)} ({length:.0f} µm) {'are' if len(ids) > 1 else 'is'} left out, "
            f"since {of_each(reason, ids)}. If that is wrong, tick it under Branches."
        )
    if unmarked := [stretch for stretch in state.sight.unmarked if stretch.branch_id not in state.excluded]:
        length = sum(np.ptp(layout.ends_along(stretch)) for stretch in unmarked)
        yield (
            f"{length:.0f} µm of {branches_in_words(sorted({stretch.branch_id for stretch in unmarked}))} are left "
            "out, since no spine is marked there. If they are bare, press W on the sheet."
        )


def _missing_traces(state: State) -> Iterator[str]:
    missing = _untraced(state.layout) if state.layout.registered else {}
    included = {id: times for id, times in missing.items() if id not in state.excluded}
    if said := [f"{branches_in_words(ids)} at {times_in_words(times)}" for times, ids in grouped(included).items()]:
        where = "; ".join(said)
        yield f"part or all of a branch was not found, so its spines are unobservable: {where}. Redraw it if it shows."


@lru_cache(maxsize=2)
def _untraced(layout: Layout) -> dict[int, tuple[int, ...]]:
    """By branch, the time points that lack much of it, although they have its place in view."""
    found = {}
    for id, axis in layout.axes.items():
        places, times = layout.everywhen(axis.points), []
        for t in layout.used:
            in_view = layout.inside(t, places[t])
            lacking = in_view & (layout.nearest_along(t, id, axis.along) < 0)
            if lacking.sum() >= min(MISSING_UM / STEP_UM, MISSING_SHARE * len(in_view)):
                times.append(t)
        if times:
            found[id] = tuple(times)
    return found


def _missing_marks(state: State) -> Iterator[str]:
    """A branch without a given spine at one time point may be bare, or may not have been marked then."""
    if state.detects or state.stage < Stage.TRACK:
        return
    used, missing = state.layout.used, {}
    for id in set(state.branch_ids) - state.excluded:
        counts = [sum(d.branch_id == id for d in state.candidates[t].values()) for t in used]
        bare = [t for t, n in zip(used, counts, strict=True) if not n and any(b.id == id for b in state.pieces(t))]
        if bare and max(counts) >= MANY_MARKS:
            missing[id] = tuple(bare)
    if said := [f"{branches_in_words(ids)} at {times_in_words(times)}" for times, ids in grouped(missing).items()]:
        yield f"no spine is marked on {'; '.join(said)}, so all count as absent. Mark them, or call that unobservable."


def _are(times: list[int]) -> str:
    return f"{times_in_words(times)} {'are' if len(times) > 1 else 'is'}"


def _flag(times: list[int]) -> str:
    return ",".join(map(str, times))

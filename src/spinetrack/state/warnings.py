"""What deserves a look before the numbers are used. It follows from the state, so it is never lost or out of date."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from spinetrack.model.branch import STEP_UM
from spinetrack.model.sight import POOR
from spinetrack.model.transform import Transform
from spinetrack.state.state import Stage, State

UNTRACKED = "the spines are not tracked yet, so there are no gains, losses or turnover. Press Run all."
TURNED_DEGREES = 18.0
MUCH_WORSE, MUCH_WORSE_UM = 0.4, 15.0
"""A time point is much worse than the rest if this share of its dendrite is poor, and this length: on a shorter
one, a spine beside the shaft can pass for blur."""
DENDRITE_LIKE_UM = 15.0
"""A bare line that is this long could be a dendrite, so leaving it out is worth a warning."""


def warnings_of(state: State) -> list[str]:
    """docs/warnings.md explains each."""
    found = [*state.series.warnings, *_images(state), *_registration(state), *_branches(state)]
    if state.stage < Stage.TRACK:
        found.append(UNTRACKED)
    elif not state.spine_of:
        found.append("no spines were found. Check the channel and the voxel size.")
    return found


def _listed(times: Iterable[int]) -> str:
    return ", ".join(f"t = {t}" for t in times)


def _images(state: State) -> Iterator[str]:
    layout, first_with = state.layout, {}  # type: ignore[var-annotated]
    conditions = list(enumerate(layout.conditions))
    if inverted := [t for t, c in conditions if c.inverted]:
        which = "the images look" if len(inverted) == len(conditions) else f"{_listed(inverted)} looks"
        yield f"{which} dark on bright. If so, give --invert."
    if combed := [t for t, c in conditions if c.line_offset]:
        yield f"at {_listed(combed)} every other line is offset, as in a bidirectional scan. This was corrected."
    if shaken := [t for t, c in conditions if c.shaken and not c.inverted]:
        yield f"at {_listed(shaken)} the slices are shifted against each other by motion. Align them, or leave it out."
    for t, condition in conditions:
        if condition.flashed and not condition.inverted and len(condition.flashed) < layout.shapes[t][0]:
            slices = ", ".join(map(str, condition.flashed))
            yield f"at t = {t}, slice {slices} is saturated by a flash. Its neighbours stand in for it."
        if (first := first_with.setdefault(condition.digest, t)) != t and condition.digest and t in layout.used:
            yield f"t = {t} is identical to t = {first}. If it is a copy, give --leave-out {t}."
    for t in layout.used if layout.registered else ():
        counted = ~np.isin(layout.backbone(t).ids, list(state.excluded))
        poor = layout.clarity[t][counted] < POOR
        if poor.sum() * STEP_UM >= MUCH_WORSE_UM and (share := poor.mean()) >= MUCH_WORSE:
            yield (
                f"t = {t} is much more blurred or noisy than the rest, along {share:.0%} of its dendrites. "
                f"Absences there count for less. Check it, or give --leave-out {t}."
            )


def _registration(state: State) -> Iterator[str]:
    layout, chosen = state.layout, state.settings.registration
    for t, reason in layout.left_out.items():
        if t not in chosen.leave_out:
            yield f"t = {t} is left out, since {reason}. To use it, set landmarks or give --force-in {t}."
    for before, t in pairwise(layout.used):
        transform, pair = layout.transforms[t], f"t = {t} to t = {before}"
        if transform.verdict == "failed":
            yield f"registration of {pair} failed, so its gains and losses are probably false. Set landmarks."
        elif transform.verdict == "unproven" and layout.branches[t]:
            yield f"the images show too little to confirm the registration of {pair}. Look at their overlay."
        elif pose := pose_of(transform):
            yield f"t = {t} is {pose} against t = {before}. This was corrected."


def pose_of(transform: Transform) -> str:
    """What is unusual about the way that a time point lies, in words."""
    turned = abs(transform.degrees) >= TURNED_DEGREES
    words = ["mirrored"] * transform.mirrors + [f"turned by {abs(transform.degrees):.0f}°"] * turned
    return " and ".join(words + ["reversed in z"] * transform.reverses_z)


def _branches(state: State) -> Iterator[str]:
    layout, review = state.layout, state.review
    for id, reason in layout.doubted.items():
        undecided = id not in review.included | review.excluded and not review.only_included
        if undecided and "spines" in reason and (length := layout.axes[id].length) >= DENDRITE_LIKE_UM:
            yield f"branch {id} ({length:.0f} µm) is left out, since {reason}. If it is a dendrite, tick it."
    for id in state.branch_ids if "dendrites" in state.given else ():
        if lost := [t for t in layout.used if id not in layout.backbone(t).ids]:
            yield f"branch {id} was not found at {_listed(lost)}. Its spines are unobservable there."

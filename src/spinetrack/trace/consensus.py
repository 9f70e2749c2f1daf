"""Trace with all time points in mind: what most traces of a branch agree on mends the others."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import sample
from spinetrack.model.axis import ON_AXIS_UM, offsets_to
from spinetrack.model.branch import STEP_UM, Branch, find_runs, smooth_line
from spinetrack.trace.profile import centre_on_shaft

LEAST_VOTES = 2
"""A place is on the dendrite if it is traced this often."""
QUORUM_SHARE = 0.25
"""It must also be traced in this share of the time points that have it in view."""
LEAST_VOTERS = 3
"""Where fewer time points have it in view, one trace is enough."""
WORTH_MENDING_UM = 2.0
"""A trace is left as it is unless it strays, or falls short, over this length."""
STANDS_OUT_SHARE = 0.15
"""An untraced stretch is there if it rises above its sides by this share of what the traced dendrites do."""
SHIFT_SIGMA_POINTS = 1.0
SIDE_UM = 1.8
"""The sides of a branch are this far from its centre line."""
CONTRAST_SIGMA_UM = 1.0


def find_agreed_part(axis: Branch, versions: Sequence[Branch], in_view: np.ndarray) -> Branch | None:
    """The part of an axis that enough registered traces share. `in_view` counts those that show each point."""
    votes = sum(_lies_on(axis, version) for version in versions)
    quorum = np.maximum(LEAST_VOTES, QUORUM_SHARE * in_view)
    needed = np.where(in_view < LEAST_VOTERS, 1, quorum)
    rows = np.flatnonzero(votes >= needed)
    if len(rows) * STEP_UM < WORTH_MENDING_UM:
        return None
    return axis.part(slice(rows[0], rows[-1] + 1))


def disagrees(axis: Branch, own: Branch | None) -> bool:
    """Whether a time point's trace differs from the part of the agreed axis that is in its view."""
    if own is None:
        return True
    lacking = np.count_nonzero(~_lies_on(axis, own))
    astray = np.count_nonzero(~_lies_on(own, axis))
    return bool(max(lacking, astray) * STEP_UM >= WORTH_MENDING_UM)


def _lies_on(line: Branch, other: Branch) -> np.ndarray:
    """For each point of a line, whether the other passes it."""
    return ~np.isnan(offsets_to(line, other, ON_AXIS_UM)[:, 0])


def lay_axis_in_image(
    axis: Branch, own: Branch | None, image: np.ndarray, voxel_size: np.ndarray, usual: float
) -> Branch | None:
    """The axis in one (Z, Y, X) image: on its own trace where that agrees, and elsewhere as far as it shows.

    `usual` is the `contrast` of that image's dendrites.
    """
    line, traced = _move_onto_trace(axis, own)
    shows = measure_side_contrast(line, image, voxel_size) > max(STANDS_OUT_SHARE * usual, 0)
    stretches = find_runs(shows | traced)
    was_mostly_missed = (shows & ~traced).mean() > 1 / 2
    if not was_mostly_missed:
        stretches = [stretch for stretch in stretches if traced[stretch].any()]
    if not stretches:
        return None
    start, stop = stretches[0].start, stretches[-1].stop
    if (stop - start) * STEP_UM < WORTH_MENDING_UM:
        return None
    return centre_on_shaft(line.part(slice(start, stop)), image, voxel_size)


def _move_onto_trace(axis: Branch, own: Branch | None) -> tuple[Branch, np.ndarray]:
    """The moved axis, and which of its points the trace passes. The others move as those around them do."""
    offsets = np.full(axis.points.shape, np.nan) if own is None else offsets_to(axis, own, ON_AXIS_UM)
    traced = ~np.isnan(offsets[:, 0])
    if traced.any():
        rows = np.arange(len(offsets))
        shift = np.column_stack([np.interp(rows, rows[traced], column[traced]) for column in offsets.T])
    else:
        shift = np.zeros(offsets.shape)
    return Branch(axis.id, axis.points + smooth_line(shift, SHIFT_SIGMA_POINTS), axis.radii), traced


def measure_side_contrast(branch: Branch, image: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """How far each point rises above the darker of its sides. The other may be a spine, or the branch it leaves."""
    across = np.array([0, -SIDE_UM, SIDE_UM])
    places = branch.points + across[:, None, None] * branch.normals
    brightness = sample(image, places, voxel_size)
    centre, left, right = ndimage.gaussian_filter1d(brightness, CONTRAST_SIGMA_UM / STEP_UM, axis=1)
    return centre - np.minimum(left, right)

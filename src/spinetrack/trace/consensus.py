"""Trace with all time points in mind: what most traces of a branch agree on mends the others."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import sample
from spinetrack.model.axis import ON_AXIS_UM, offsets_to
from spinetrack.model.branch import STEP_UM, Branch, runs, smooth_line
from spinetrack.trace.profile import centred

QUORUM = 0.25
"""A place is on the dendrite if it is traced twice, and in this share of the time points that have it in view."""
WORTH_MENDING_UM = 2.0
"""A trace is left as it is unless it strays, or falls short, over this length."""
STANDS_OUT = 0.15
"""An untraced stretch is there if it rises above its sides by this share of what the traced dendrites do."""
SIDES_UM = np.array([0, -1.8, 1.8])


def agreed(axis: Branch, versions: Sequence[Branch], in_view: np.ndarray) -> Branch | None:
    """The part of an axis that enough registered traces share. `in_view` counts those that show each point."""
    votes = sum(~np.isnan(offsets_to(axis, version, ON_AXIS_UM)[:, 0]) for version in versions)
    needed = np.where(in_view < 3, 1, np.maximum(2, QUORUM * in_view))
    rows = np.flatnonzero(votes >= needed)
    return axis.part(slice(rows[0], rows[-1] + 1)) if len(rows) * STEP_UM >= WORTH_MENDING_UM else None


def disagrees(axis: Branch, own: Branch | None) -> bool:
    """Whether a time point's trace differs from the part of the agreed axis that is in its view."""
    if own is None:
        return True
    lacking, astray = (np.isnan(offsets_to(a, b, ON_AXIS_UM)[:, 0]).sum() for a, b in ((axis, own), (own, axis)))
    return bool(max(lacking, astray) * STEP_UM >= WORTH_MENDING_UM)


def laid_in(axis: Branch, own: Branch | None, image: np.ndarray, voxel_size: np.ndarray, usual: float) -> Branch | None:
    """The axis in one (Z, Y, X) image: on its own trace where that agrees, and elsewhere as far as it shows.

    `usual` is the `contrast` of that image's dendrites.
    """
    offsets = offsets_to(axis, own, ON_AXIS_UM) if own else np.full(axis.points.shape, np.nan)
    rows, traced = np.arange(len(offsets)), ~np.isnan(offsets[:, 0])
    shift = np.column_stack([np.interp(rows, rows[traced], o[traced]) if traced.any() else 0 * rows for o in offsets.T])
    line = Branch(axis.id, axis.points + smooth_line(shift, 1.0), axis.radii)
    shows = contrast(line, image, voxel_size) > max(STANDS_OUT * usual, 0)
    mostly_missed = (shows & ~traced).mean() > 1 / 2
    solid = [run for run in runs(shows | traced) if mostly_missed or traced[run].any()]
    if not solid or (solid[-1].stop - solid[0].start) * STEP_UM < WORTH_MENDING_UM:
        return None
    return centred(line.part(slice(solid[0].start, solid[-1].stop)), image, voxel_size)


def contrast(branch: Branch, image: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """How far each point rises above the darker of its sides. The other may be a spine, or the branch it leaves."""
    places = branch.points + SIDES_UM[:, None, None] * branch.normals
    centre, left, right = ndimage.gaussian_filter1d(sample(image, places, voxel_size), 1 / STEP_UM, axis=1)
    return centre - np.minimum(left, right)

"""One line for a branch over all time points, along which places are named."""

from collections.abc import Sequence

import numpy as np

from spinetrack.model.branch import SQUASH, STEP_UM, Branch, smooth_line

SAME_LINE_UM = 1.5
"""A trace extends the axis only if it passes this close to the axis's end."""
ON_AXIS_UM = 0.8
"""A trace further than this from its branch's axis has left the shaft."""
JURY = 6
VOTE_UM = 2.5
"""Traces this close to the axis have a say in where it runs."""


def axis_of(versions: Sequence[Branch]) -> Branch:
    """The median of a branch's registered traces, as far as any of them reaches."""
    jury = versions[:: len(versions) // JURY + 1]

    def shared_length(version: Branch) -> float:
        """A stretch that few traces share counts against it, so that a detour does not make a trace the best."""
        agree = np.mean([~np.isnan(offsets_to(version, other, ON_AXIS_UM)[:, 0]) for other in jury], axis=0)
        return float((agree - 0.4).sum())

    axis, *others = sorted(versions, key=shared_length, reverse=True)
    for other in others:
        axis = _extended(_extended(axis, other).part(slice(None, None, -1)), other).part(slice(None, None, -1))
    if len(versions) < 3:
        return axis
    offsets = np.ma.masked_invalid([offsets_to(axis, version, VOTE_UM) for version in versions])
    shift = smooth_line(np.ma.median(offsets, axis=0).filled(0), 0.5 / STEP_UM)
    return Branch.through(axis.id, axis.points + shift, axis.radii)


def offsets_to(line: Branch, other: Branch, reach: float) -> np.ndarray:
    """(N, 3) from each point of a line to the place beside it on another. NaN where that has none within reach."""
    along = other.project(line.points)
    offsets = other.at(along) - line.points
    beside = (along > -STEP_UM) & (along < other.length + STEP_UM) & (np.linalg.norm(offsets * SQUASH, axis=1) <= reach)
    return np.where(beside[:, None], offsets, np.nan)


def _extended(axis: Branch, other: Branch) -> Branch:
    """The axis, and after its last point whatever the other trace has beyond that."""
    end, before_end = other.project(axis.at([axis.length, axis.length - 2]))
    beyond = other.along > end + STEP_UM if end > before_end else other.along < end - STEP_UM
    if not beyond.any() or np.linalg.norm((other.at(end) - axis.points[-1]) * SQUASH) > SAME_LINE_UM:
        return axis
    more = other.part(np.flatnonzero(beyond)[:: 1 if end > before_end else -1])
    if len(more.points) > 1 and np.mean(~np.isnan(offsets_to(more, axis, SAME_LINE_UM)[:, 0])) > 0.5:
        return axis  # its end is hooked, so "beyond" leads back along itself
    return Branch.through(axis.id, np.vstack([axis.points, more.points]), np.r_[axis.radii, more.radii])

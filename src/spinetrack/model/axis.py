"""One line for a branch over all time points, along which places are named."""

from collections.abc import Sequence

import numpy as np

from spinetrack.model.branch import DISTANCE_WEIGHTS, STEP_UM, Branch, smooth_line

SAME_LINE_UM = 1.5
"""A trace extends the axis only if it passes this close to the axis's end."""
ON_AXIS_UM = 0.8
"""A trace further than this from its branch's axis has left the shaft."""
JURY_SIZE = 6
"""Each trace is compared with at most this many traces, spread over the series."""
LEAST_AGREEING_SHARE = 0.4
"""A point counts against its trace if a smaller share of the jury passes through it."""
HEADING_UM = 2.0
"""The direction in which the axis ends is taken over this length."""
HOOKED_SHARE = 0.5
"""An extension leads back along the axis if more than this share of it lies beside the axis."""
LEAST_VOTERS = 3
"""With fewer traces, no median is taken."""
VOTE_UM = 2.5
"""Traces this close to the axis have a say in where it runs."""
VOTE_SMOOTHING_UM = 0.5
"""The shift towards the median is smoothed over this length."""


def build_axis(traces: Sequence[Branch]) -> Branch:
    """The median of a branch's registered traces, as far as any of them reaches."""
    stride = len(traces) // JURY_SIZE + 1
    jury = traces[::stride]
    axis, *others = sorted(traces, key=lambda trace: _score_agreement(trace, jury), reverse=True)
    for other in others:
        axis = _extend_end(axis, other)
        axis = _extend_start(axis, other)
    if len(traces) < LEAST_VOTERS:
        return axis
    return _move_to_median(axis, traces)


def offsets_to(line: Branch, other: Branch, reach: float) -> np.ndarray:
    """(N, 3) from each point of a line to the place beside it on another. NaN where that has none within reach."""
    along = other.project(line.points)
    offsets = other.at(along) - line.points
    between_ends = (along > -STEP_UM) & (along < other.length + STEP_UM)
    within_reach = np.linalg.norm(offsets * DISTANCE_WEIGHTS, axis=1) <= reach
    beside = between_ends & within_reach
    return np.where(beside[:, None], offsets, np.nan)


def _is_beside(line: Branch, other: Branch, reach: float) -> np.ndarray:
    """For each point of a line, whether another runs beside it within reach."""
    return ~np.isnan(offsets_to(line, other, reach)[:, 0])


def _score_agreement(trace: Branch, jury: Sequence[Branch]) -> float:
    """A stretch that few traces share counts against it, so that a detour does not make a trace the best."""
    agreeing_share = np.mean([_is_beside(trace, other, ON_AXIS_UM) for other in jury], axis=0)
    return float((agreeing_share - LEAST_AGREEING_SHARE).sum())


def _extend_end(axis: Branch, other: Branch) -> Branch:
    """The axis, and after its last point whatever the other trace has beyond that."""
    end, before_end = other.project(axis.at([axis.length, axis.length - HEADING_UM]))
    if end > before_end:  # the two run the same way
        rows_beyond = np.flatnonzero(other.along > end + STEP_UM)
    else:
        rows_beyond = np.flatnonzero(other.along < end - STEP_UM)[::-1]
    if not len(rows_beyond):
        return axis
    gap = np.linalg.norm((other.at(end) - axis.points[-1]) * DISTANCE_WEIGHTS)
    if gap > SAME_LINE_UM:
        return axis
    more = other.part(rows_beyond)
    if len(more.points) > 1 and np.mean(_is_beside(more, axis, SAME_LINE_UM)) > HOOKED_SHARE:
        return axis  # its end is hooked, so "beyond" leads back along itself
    return Branch.through(axis.id, np.vstack([axis.points, more.points]), np.r_[axis.radii, more.radii])


def _extend_start(axis: Branch, other: Branch) -> Branch:
    return _reverse(_extend_end(_reverse(axis), other))


def _reverse(branch: Branch) -> Branch:
    return Branch(branch.id, branch.points[::-1], branch.radii[::-1])


def _move_to_median(axis: Branch, traces: Sequence[Branch]) -> Branch:
    offsets = np.ma.masked_invalid([offsets_to(axis, trace, VOTE_UM) for trace in traces])
    median_offsets = np.ma.median(offsets, axis=0).filled(0)
    shift = smooth_line(median_offsets, VOTE_SMOOTHING_UM / STEP_UM)
    return Branch.through(axis.id, axis.points + shift, axis.radii)

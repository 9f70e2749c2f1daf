"""Follow traced branches from one time point to the next (Gulyanon 2019)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spinetrack.imaging.correlation import find_likely_shifts
from spinetrack.imaging.filters import bin_image, odd, robust_std
from spinetrack.model.branch import STEP_UM, Branch, smooth_line
from spinetrack.model.settings import Tracing
from spinetrack.trace.fitting import LEAST_POINTS_IN_VIEW, fit_branch
from spinetrack.trace.frames import SLAB_UM, Frame
from spinetrack.trace.profile import centre_on_shaft
from spinetrack.trace.ridges import compress

DRIFT_GRID_UM = (1, 0.5, 0.5)
DRIFT_PEAKS = 2
"""So many peaks of the correlation are tried."""
DISTINCT_DRIFT_UM = 4.0
"""A drift is tried only if it differs by more than this from those before it."""

DEPTH_STEP_UM = 0.25
DEPTH_OFFSETS_UM = np.arange(-SLAB_UM, SLAB_UM + DEPTH_STEP_UM / 2, DEPTH_STEP_UM)
DEPTH_SIGMA_STEPS = 2
ALONG_SIGMA_UM = 1.0
"""The brightness at each depth, and then the depth that is chosen, are smoothed this much along the line."""
DEPTH_WINDOW_UM = 5.0
"""The depth is a running median over this length."""

FOUND_SHARE = 0.8
"""A branch is found if it stands out from its sides along this share of its length."""
SIDE_UM = 2.0
CONTRAST_SIGMA_UM = 0.75
STANDS_OUT_SIGMAS = 2.5
"""It stands out where it rises above its darker side by this many standard deviations of the frame."""
STANDS_OUT_SHARE = 0.08
"""It must also rise by this share of what it usually does."""


class _Sighting(NamedTuple):
    """A branch as it lay in a frame."""

    frame: Frame
    branch: Branch


class Follower:
    """Carries branches, in µm, from one (Z, Y, X) image to the next (Gulyanon 2019, sections 4 to 7).

    Each is sought from where it was last found and, failing that, from where it was first.
    """

    def __init__(self, image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], settings: Tracing):
        self._voxel_size = voxel_size
        self._settings = settings
        frame = Frame.of(image, voxel_size)
        self._first = {branch.id: _Sighting(frame, branch) for branch in branches}
        self._last = dict(self._first)

    def __call__(self, image: np.ndarray) -> tuple[list[Branch], list[int]]:
        """The branches in the next image, and the ids of those that were not found."""
        now = Frame.of(image, self._voxel_size)
        drifts_since: dict[Frame, list[np.ndarray]] = {}
        found, lost = [], []
        for branch_id in self._first:
            line = self._seek(branch_id, now, drifts_since)
            if line is None:
                lost.append(branch_id)
                continue
            self._last[branch_id] = _Sighting(now, Branch.through(branch_id, line, 0.0))
            inside = np.flatnonzero(now.contains(line))
            in_view = Branch.through(branch_id, line[inside[0] : inside[-1] + 1], 0.0)
            found.append(centre_on_shaft(in_view, image, self._voxel_size))
        return found, lost

    def _seek(self, branch_id: int, now: Frame, drifts_since: dict[Frame, list[np.ndarray]]) -> np.ndarray | None:
        """A branch's (N, 3) line. `drifts_since` keeps the drifts from each earlier frame for the next branches."""
        first, last = self._first[branch_id], self._last[branch_id]
        sightings = [last] if last is first else [last, first]
        for before, branch in sightings:
            if before not in drifts_since:
                drifts_since[before] = _propose_drifts(before, now)
            line = _follow(branch, before, now, drifts_since[before], self._settings)
            if line is not None:
                return line
        return None


def _propose_drifts(before: Frame, now: Frame) -> list[np.ndarray]:
    """Shifts worth trying. A bend can make the best correlation a false one, so no shift at all is among them."""
    fixed = bin_image(compress(now.image), now.step, DRIFT_GRID_UM)
    moving = bin_image(compress(before.image), before.step, DRIFT_GRID_UM)
    shifts = find_likely_shifts(fixed.image, moving.image, DRIFT_PEAKS) * fixed.step
    drifts: list[np.ndarray] = []
    for shift in (*shifts, np.zeros(3)):
        if all(np.linalg.norm(shift - other) > DISTINCT_DRIFT_UM for other in drifts):
            drifts.append(shift)
    return drifts


def _follow(
    branch: Branch, before: Frame, now: Frame, drifts: list[np.ndarray], settings: Tracing
) -> np.ndarray | None:
    """The line of the best fit, if it stands out."""
    fits = [fit for drift in drifts for fit in fit_branch(branch, before, now, drift, settings)]
    if not fits:
        return None
    best = min(fits, key=lambda fit: fit.cost)
    line = _move_to_brightest_depth(best.line, now)
    return line if _stands_out(Branch(branch.id, line, branch.radii), now) else None


def _move_to_brightest_depth(line: np.ndarray, frame: Frame) -> np.ndarray:
    """Nearer depths are preferred."""
    if len(frame.image) == 1:
        return line
    columns = line[:, None] + DEPTH_OFFSETS_UM[:, None] * [1, 0, 0]
    brightness = frame.at(columns) * frame.contains(columns)
    brightness = ndimage.gaussian_filter(brightness, (ALONG_SIGMA_UM / STEP_UM, DEPTH_SIGMA_STEPS))
    nearness = np.exp(-0.5 * (DEPTH_OFFSETS_UM / SLAB_UM) ** 2)
    offsets = DEPTH_OFFSETS_UM[(brightness * nearness).argmax(axis=1)]
    offsets = ndimage.median_filter(offsets, odd(int(DEPTH_WINDOW_UM / STEP_UM)), mode="mirror")
    depths = smooth_line((line[:, 0] + offsets)[:, None], ALONG_SIGMA_UM / STEP_UM)
    deepest = frame.origin[0] + (len(frame.image) - 1) * frame.step[0]
    return np.hstack([depths.clip(0, deepest), line[:, 1:]])


def _stands_out(branch: Branch, frame: Frame) -> bool:
    inside = frame.contains(branch.points)
    if inside.sum() < LEAST_POINTS_IN_VIEW:
        return False
    across = np.array([0, -SIDE_UM, SIDE_UM])
    places = branch.points[inside] + across[:, None, None] * branch.normals[inside]
    centre, left, right = ndimage.gaussian_filter1d(frame.at(places), CONTRAST_SIGMA_UM / STEP_UM, axis=1)
    contrast = centre - np.minimum(left, right)  # one side may be a spine, or the branch it leaves
    least = max(STANDS_OUT_SIGMAS * robust_std(frame.image), STANDS_OUT_SHARE * np.median(contrast), 1e-20)
    return bool(np.mean(contrast > least) >= FOUND_SHARE)

"""How well a stretch of dendrite shows at one time point, beside how well it usually does."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.branch import SQUASH

ENOUGH_CONTRAST = 40.0
"""A shaft this far above its noise shows its spines, however much brighter it is on other days."""
PROBE_REACH_UM = 1.5
COMPARED = 12
"""Clarity is relative to at most this many time points, spread over the series."""


def clarity_at(points: np.ndarray, own: np.ndarray, all_probes: Sequence[np.ndarray]) -> np.ndarray:
    """1 where a stretch is as sharp and as far above its noise as usual, and less where it is worse.

    Args:
        points: (N, 3) reference positions on the dendrites.
        own, all_probes: the probes of this time point and of each, with reference positions.
    """
    compared = all_probes[:: len(all_probes) // COMPARED + 1]
    blur, contrast = _nearest(points, own).T
    usual_blur, usual_contrast = np.ma.median(np.ma.stack([_nearest(points, p) for p in compared]), axis=0).T
    sharpness = (usual_blur / blur) ** 2  # as the peak of a small head falls
    signal = np.minimum(contrast, ENOUGH_CONTRAST) / np.minimum(usual_contrast, ENOUGH_CONTRAST)
    return np.ma.filled(sharpness * np.sqrt(signal), 1.0).clip(0, 1)


def _nearest(points: np.ndarray, probes: np.ndarray) -> np.ma.MaskedArray:
    """(N, 2) blur and contrast, masked where no probe is near."""
    nearest = KDTree(probes[:, :3] * SQUASH).query(points * SQUASH, distance_upper_bound=PROBE_REACH_UM)[1]
    return np.ma.masked_invalid(np.vstack([probes[:, 3:], [np.nan, np.nan]])[nearest])

"""Local maxima of a score map, and where spines may be."""

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.branch import Backbone
from spinetrack.model.mask import voxels_of

HEAD_DEPTH_UM = 3.5
"""How far above or below its shaft a head may be."""


def local_peaks(scores: np.ndarray, lowest: float, radius: int) -> tuple[np.ndarray, np.ndarray]:
    """The (N, 3) positions, in voxels, and the heights of maxima over ±1 slice and ±`radius` pixels."""
    found = voxels_of(scores >= lowest)
    for step in np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])[::-1]:  # leaves few to look at closely
        found = found[scores[*found.T] >= _at(scores, found + step)]
    window = np.argwhere(np.ones((3, 2 * radius + 1, 2 * radius + 1))) - [1, radius, radius]
    places = found[:, None] + window
    inside = ((places >= 0) & (places < scores.shape)).all(axis=2)
    around = _at(scores, places) * inside
    heights = _at(scores, found)
    weights = around - np.median(around, axis=1, keepdims=True).clip(0.5 * heights[:, None], heights[:, None] * 0.9999)
    weights = np.maximum(weights, 0)
    centres = found + weights @ window / weights.sum(axis=1, keepdims=True)
    highest = heights >= around.max(axis=1, initial=0)
    return centres[highest], heights[highest]


def _at(scores: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """The scores at (..., 3) voxels. One past the border takes the nearest inside."""
    return scores[tuple(np.moveaxis(voxels.clip(0, np.array(scores.shape) - 1), -1, 0))]


def sideways_distance(positions: np.ndarray, backbone: Backbone) -> np.ndarray:
    """How far each position stands out from the nearest shaft, seen from above. Infinite if none is at its depth."""
    nearest = backbone.nearest(positions)[1]
    offset = positions - backbone.points[nearest]
    distance = np.linalg.norm(offset[:, 1:], axis=1) - backbone.radii[nearest]
    return np.where(np.abs(offset[:, 0]) <= HEAD_DEPTH_UM, distance, np.inf)


def strongest_apart(positions: np.ndarray, scores: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The rows that have no better one within the (z, y, x) `distance`."""
    pairs = KDTree(positions / distance).query_pairs(1, output_type="ndarray")
    beaten = np.where(scores[pairs[:, 0]] >= scores[pairs[:, 1]], pairs[:, 1], pairs[:, 0])
    return np.setdiff1d(np.arange(len(positions)), beaten)

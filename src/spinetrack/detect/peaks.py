"""Local maxima of a score map, and where spines may be."""

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.branch import Backbone
from spinetrack.model.mask import voxels_of

HEAD_DEPTH_UM = 3.5
"""How far above or below its shaft a head may be."""
LOWEST_FLOOR_SHARE, HIGHEST_FLOOR_SHARE = 0.5, 0.9999
"""A peak's centre is that of the scores above a floor: their median, kept between these shares of its height."""
FACE_STEPS = np.array([[0, 0, -1], [0, -1, 0], [-1, 0, 0], [0, 0, 1], [0, 1, 0], [1, 0, 0]])
"""From a voxel to the six that share a face with it."""


def find_local_peaks(scores: np.ndarray, lowest: float, radius: int) -> tuple[np.ndarray, np.ndarray]:
    """The (N, 3) positions, in voxels, and the heights of maxima over ±1 slice and ±`radius` pixels."""
    found = voxels_of(scores >= lowest)
    for step in FACE_STEPS:  # leaves few to look at closely
        found = found[scores[*found.T] >= _at(scores, found + step)]
    heights = _at(scores, found)

    reach = np.array([1, radius, radius])
    window = np.argwhere(np.ones(2 * reach + 1)) - reach
    places = found[:, None] + window
    inside = ((places >= 0) & (places < scores.shape)).all(axis=2)
    around = _at(scores, places) * inside
    is_peak = heights >= around.max(axis=1, initial=0)

    floors = np.median(around, axis=1).clip(LOWEST_FLOOR_SHARE * heights, HIGHEST_FLOOR_SHARE * heights)
    weights = np.maximum(around - floors[:, None], 0)
    centres = found + weights @ window / weights.sum(axis=1, keepdims=True)
    return centres[is_peak], heights[is_peak]


def _at(scores: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """The scores at (..., 3) voxels. One past the border takes the nearest inside."""
    inside = voxels.clip(0, np.array(scores.shape) - 1)
    z, y, x = np.moveaxis(inside, -1, 0)
    return scores[z, y, x]


def sideways_distance(positions: np.ndarray, backbone: Backbone) -> np.ndarray:
    """How far each position stands out from the nearest shaft, seen from above. Infinite if none is at its depth."""
    _, nearest = backbone.nearest(positions)
    offset = positions - backbone.points[nearest]
    distance = np.linalg.norm(offset[:, 1:], axis=1) - backbone.radii[nearest]
    return np.where(np.abs(offset[:, 0]) <= HEAD_DEPTH_UM, distance, np.inf)


def find_strongest_apart(positions: np.ndarray, scores: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The rows that have no better one within the (z, y, x) `distance`."""
    a, b = KDTree(positions / distance).query_pairs(1, output_type="ndarray").T
    beaten = np.where(scores[a] >= scores[b], b, a)
    return np.setdiff1d(np.arange(len(positions)), beaten)

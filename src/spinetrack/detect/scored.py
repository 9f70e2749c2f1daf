"""What the ridge and network detectors share: score maps near the dendrites, and their peaks as seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spinetrack.detect.peaks import DEPTH_UM, local_peaks, sideways_distance, strongest_apart
from spinetrack.imaging.filters import is_coarse
from spinetrack.imaging.jit import threaded
from spinetrack.imaging.tiles import by_cell
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.detection import Seed
from spinetrack.model.mask import Box, box_around
from spinetrack.model.settings import Detecting

CELL_UM = 20.0
CONTEXT_UM = np.array([0.0, 1.2, 1.2])
BORDER_UM = 0.5
APART_UM = np.array([3.0, 0.6, 0.6])
SECOND_LOOK_UM = np.array([1.0, 0.45, 0.45])


@dataclass(frozen=True)
class ScoreMap:
    """The probability of a spine head at `origin + index × step`."""

    scores: np.ndarray
    origin: np.ndarray
    step: np.ndarray


Scorer = Callable[[np.ndarray, np.ndarray, Sequence[Branch], Box], ScoreMap]
"""Scores a box of an image, given its voxel size and its branches."""


def find_seeds(
    scorer: Scorer, image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], settings: Detecting
) -> list[Seed]:
    backbone = Backbone(branches)

    def in_cell(members: np.ndarray) -> np.ndarray:
        lateral = settings.max_spine_length + backbone.radii[members].max()
        reach = np.array([DEPTH_UM, lateral, lateral]) + CONTEXT_UM
        box = box_around(backbone.points[members], reach, voxel_size, image.shape)
        found = scorer(image, voxel_size, branches, box)
        centres, scores = local_peaks(found.scores, settings.min_score, max(1, round(0.25 / found.step[1])))
        heads = found.origin + centres * found.step
        return np.column_stack([heads, scores])[np.isin(backbone.nearest(heads)[1], members)]

    peaks = np.vstack([np.empty((0, 4)), *threaded(in_cell, by_cell(backbone.points, CELL_UM))])
    return _seeds(peaks, image.shape, voxel_size, backbone, settings)


def look_at(
    scorer: Scorer,
    image: np.ndarray,
    voxel_size: np.ndarray,
    branches: Sequence[Branch],
    settings: Detecting,
    places: np.ndarray,
) -> list[Seed]:
    """The best score close to each place, peak or not, if the image gives a spine there any support."""

    def at(place: np.ndarray) -> np.ndarray:
        found = scorer(image, voxel_size, branches, box_around(place, [2, 3.5, 3.5], voxel_size, image.shape))
        box = box_around(place - found.origin, SECOND_LOOK_UM, found.step, found.scores.shape)
        best = np.unravel_index(found.scores[box].argmax(), found.scores[box].shape)
        index = [side.start + k for side, k in zip(box, best, strict=True)]
        return np.r_[found.origin + index * found.step, found.scores[box].max()]

    peaks = np.array(threaded(at, places)).reshape(-1, 4)
    return _seeds(peaks[peaks[:, 3] >= settings.min_score / 2], image.shape, voxel_size, Backbone(branches), settings)


def _seeds(
    peaks: np.ndarray, shape: tuple[int, ...], voxel_size: np.ndarray, backbone: Backbone, settings: Detecting
) -> list[Seed]:
    if not len(peaks) or not len(backbone):
        return []
    distance = sideways_distance(peaks[:, :3], backbone)
    hidden = (distance < -0.1) & (settings.sideways_only and is_coarse(shape, voxel_size))
    to_border = np.minimum(peaks[:, :3], (np.array(shape) - 1) * voxel_size - peaks[:, :3])[:, 1:].min(axis=1)
    peaks[:, 3] *= (to_border / BORDER_UM).clip(0.1, 1)  # what the border cuts may be the end of anything
    peaks = peaks[(distance <= settings.max_spine_length) & ~hidden]
    peaks = peaks[strongest_apart(peaks[:, :3], peaks[:, 3], APART_UM)]
    return [Seed(peak[:3].clip(0, (np.array(shape) - 1) * voxel_size), float(peak[3])) for peak in peaks]

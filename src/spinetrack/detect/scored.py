"""What the ridge and network detectors share: score maps near the dendrites, and their peaks as seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spinetrack.detect.peaks import HEAD_DEPTH_UM, local_peaks, sideways_distance, strongest_apart
from spinetrack.imaging.filters import is_coarse
from spinetrack.imaging.jit import threaded
from spinetrack.imaging.tiles import by_cell
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.detection import Seed
from spinetrack.model.mask import Box, box_around
from spinetrack.model.settings import Detecting
from spinetrack.model.taught import SpineModel

CELL_UM = 20.0
CONTEXT_UM = np.array([0.0, 1.2, 1.2])
APART_UM = np.array([3.0, 0.6, 0.6])
PLACE_FEATURES = 3
PEAK_UM = 0.25
"""A peak is the highest score within this distance."""
OVER_SHAFT_UM = 0.1
"""A head this far inside the shaft's outline lies above or below it."""


@dataclass(frozen=True)
class ScoreMap:
    """The probability of a spine head at `origin + index × step`.

    `features` describes (N, 3) positions in µm by a row of numbers each, for a taught model.
    """

    scores: np.ndarray
    origin: np.ndarray
    step: np.ndarray
    features: Callable[[np.ndarray], np.ndarray] | None = None

    def peaks(self, heads: np.ndarray, scores: np.ndarray, backbone: Backbone, model: SpineModel | None) -> np.ndarray:
        """Rows of z, y, x and the score, which is the model's if there is one."""
        if model and self.features and len(heads):
            scores = model.rescored(scores, self.described(heads, backbone))
        return np.column_stack([heads, scores])

    def described(self, heads: np.ndarray, backbone: Backbone) -> np.ndarray:
        """The features of each place, and how it lies to the nearest shaft."""
        assert self.features
        standing_out = sideways_distance(heads, backbone).clip(-0.5, 4)
        depth = np.abs(heads[:, 0] - backbone.points[backbone.nearest(heads)[1], 0])
        return np.column_stack([standing_out, np.minimum(standing_out, 0.7), depth, self.features(heads)])


@dataclass(frozen=True)
class Search:
    """The places that need a score: those within a (z, y, x) `reach` of (N, 3) `points` on the branches, in µm."""

    points: np.ndarray
    reach: np.ndarray

    def box(self, voxel_size: np.ndarray, shape: tuple[int, ...]) -> Box:
        return box_around(self.points, self.reach, voxel_size, shape)


Scorer = Callable[[np.ndarray, np.ndarray, Sequence[Branch], Search], ScoreMap]
"""Scores a part of an image, given its voxel size and its branches."""


def find_seeds(
    scorer: Scorer,
    image: np.ndarray,
    voxel_size: np.ndarray,
    branches: Sequence[Branch],
    settings: Detecting,
    along: Sequence[Branch] | None = None,
    model: SpineModel | None = None,
) -> list[Seed]:
    """The peaks of a scorer's map that could be heads of spines on the branches.

    Args:
        image: (Z, Y, X) brightness of any scale.
        voxel_size: (z, y, x) in µm, as all positions are.
        along: the stretches to search, if not all branches.
    """
    backbone = Backbone(branches)
    searched = backbone if along is None else Backbone(along)

    def peaks(found: ScoreMap, heads: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return found.peaks(heads, scores, backbone, model)

    rows = scan(scorer, image, voxel_size, branches, searched, settings, peaks)
    return _seeds(np.vstack([np.empty((0, 4)), *rows]), image.shape, voxel_size, backbone, settings)


def scan(
    scorer: Scorer,
    image: np.ndarray,
    voxel_size: np.ndarray,
    branches: Sequence[Branch],
    searched: Backbone,
    settings: Detecting,
    describe: Callable[[ScoreMap, np.ndarray, np.ndarray], np.ndarray],
) -> list[np.ndarray]:
    """Score the surroundings of `searched` box by box, and `describe` each box's peaks by map, places and scores."""

    def in_cell(members: np.ndarray) -> np.ndarray:
        lateral = settings.max_spine_length + searched.radii[members].max()
        reach = np.array([HEAD_DEPTH_UM, lateral, lateral]) + CONTEXT_UM
        found = scorer(image, voxel_size, branches, Search(searched.points[members], reach))
        centres, scores = local_peaks(found.scores, settings.min_score, max(1, round(PEAK_UM / found.step[1])))
        heads = found.origin + centres * found.step
        own = np.isin(searched.nearest(heads)[1], members)
        return describe(found, heads[own], scores[own])

    return threaded(in_cell, by_cell(searched.points, CELL_UM))


def plausible(
    peaks: np.ndarray, shape: tuple[int, ...], voxel_size: np.ndarray, backbone: Backbone, settings: Detecting
) -> np.ndarray:
    """The rows of z, y, x, score, ... that lie where a head may, and have no better one close by."""
    if not len(peaks) or not len(backbone):
        return peaks[:0]
    distance = sideways_distance(peaks[:, :3], backbone)
    hidden = (distance < -OVER_SHAFT_UM) & (settings.sideways_only and is_coarse(shape, voxel_size))
    peaks = peaks[(distance <= settings.max_spine_length) & ~hidden]
    return peaks[strongest_apart(peaks[:, :3], peaks[:, 3], APART_UM)]


def _seeds(
    peaks: np.ndarray, shape: tuple[int, ...], voxel_size: np.ndarray, backbone: Backbone, settings: Detecting
) -> list[Seed]:
    extent = (np.array(shape) - 1) * voxel_size
    return [
        Seed(row[:3].clip(0, extent), float(row[3])) for row in plausible(peaks, shape, voxel_size, backbone, settings)
    ]

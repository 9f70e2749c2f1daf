"""What the ridge and network detectors share: score maps near the dendrites, and their peaks as seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spinetrack.detect.peaks import HEAD_DEPTH_UM, find_local_peaks, find_strongest_apart, sideways_distance
from spinetrack.imaging.filters import is_coarse
from spinetrack.imaging.jit import map_threaded
from spinetrack.imaging.tiles import group_by_cell
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.detection import Seed
from spinetrack.model.mask import Box, box_around
from spinetrack.model.samples import Samples
from spinetrack.model.settings import Detecting
from spinetrack.model.taught import SpineModel

CELL_UM = 20.0
"""The branches are searched in cells of this size, each in a box of its own."""
CONTEXT_UM = np.array([0.0, 1.2, 1.2])
"""A box reaches this far beyond where a head may be."""
APART_UM = np.array([3.0, 0.6, 0.6])
"""Of two peaks within this distance, only the better one counts."""
PEAK_UM = 0.25
"""A peak is the highest score within this distance."""
OVER_SHAFT_UM = 0.1
"""A head this far inside the shaft's outline lies above or below it."""

PLACE_FEATURES = 3
"""How many of a peak's features say how it lies to the nearest shaft."""
STANDING_OUT_RANGE_UM = (-0.5, 4)
"""The first, how far it stands out, is cut to this range."""
CLEAR_OF_SHAFT_UM = 0.7
"""The second is the same, but grows only up to here."""


class Peaks(Samples):
    """Places, each with a score and then any further values."""

    @property
    def scores(self) -> np.ndarray:
        return self.table[:, 3]


@dataclass(frozen=True)
class ScoreMap:
    """The probability of a spine head at `origin + index × step`.

    `features` describes (N, 3) positions in µm by a row of numbers each, for a taught model.
    """

    scores: np.ndarray
    origin: np.ndarray
    step: np.ndarray
    features: Callable[[np.ndarray], np.ndarray] | None = None

    def described(self, heads: np.ndarray, backbone: Backbone) -> np.ndarray:
        """The features of each place, and how it lies to the nearest shaft."""
        assert self.features
        standing_out = sideways_distance(heads, backbone).clip(*STANDING_OUT_RANGE_UM)
        clear_of_shaft = np.minimum(standing_out, CLEAR_OF_SHAFT_UM)
        _, nearest = backbone.nearest(heads)
        depth = np.abs(heads[:, 0] - backbone.points[nearest, 0])
        return np.column_stack([standing_out, clear_of_shaft, depth, self.features(heads)])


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
        model: gives the peaks new scores, if the scorer has features.
    """
    backbone = Backbone(branches)
    searched = backbone if along is None else Backbone(along)

    def tabulate(found: ScoreMap, heads: np.ndarray, scores: np.ndarray) -> np.ndarray:
        if model and found.features and len(heads):
            scores = model.rescored(scores, found.described(heads, backbone))
        return np.column_stack([heads, scores])

    tables = scan(scorer, image, voxel_size, branches, searched, settings, tabulate)
    if not tables:
        return []
    peaks = Peaks(select_plausible(np.vstack(tables), image.shape, voxel_size, backbone, settings))
    extent = (np.array(image.shape) - 1) * voxel_size
    return [Seed(head.clip(0, extent), float(score)) for head, score in zip(peaks.places, peaks.scores, strict=True)]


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

    def scan_cell(members: np.ndarray) -> np.ndarray:
        lateral = settings.max_spine_length + searched.radii[members].max()
        reach = np.array([HEAD_DEPTH_UM, lateral, lateral]) + CONTEXT_UM
        found = scorer(image, voxel_size, branches, Search(searched.points[members], reach))
        radius = max(1, round(PEAK_UM / found.step[1]))
        centres, scores = find_local_peaks(found.scores, settings.min_score, radius)
        heads = found.origin + centres * found.step
        _, nearest = searched.nearest(heads)
        own = np.isin(nearest, members)  # boxes overlap, so each keeps only the peaks of its cell
        return describe(found, heads[own], scores[own])

    return map_threaded(scan_cell, group_by_cell(searched.points, CELL_UM))


def select_plausible(
    peaks: np.ndarray, shape: tuple[int, ...], voxel_size: np.ndarray, backbone: Backbone, settings: Detecting
) -> np.ndarray:
    """The rows of z, y, x, score, ... that lie where a head may, and have no better one close by."""
    if not len(peaks) or not len(backbone):
        return peaks[:0]
    distance = sideways_distance(Peaks(peaks).places, backbone)
    allowed = distance <= settings.max_spine_length
    if settings.sideways_only and is_coarse(shape, voxel_size):
        allowed &= distance >= -OVER_SHAFT_UM
    kept = Peaks(peaks[allowed])
    return kept.table[find_strongest_apart(kept.places, kept.scores, APART_UM)]

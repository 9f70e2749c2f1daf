"""The Hessian detector: heads are the round bright spots that remain when the shaft is taken away."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from spinetrack.detect.peaks import sideways_distance
from spinetrack.detect.scored import ScoreMap, Search
from spinetrack.imaging.filters import binned, in_plane_hessian, sample
from spinetrack.imaging.shaft import relief
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.mask import corner

GRID_UM = (0.8, 0.12, 0.12)
SIGMA_UM, DEPTH_SIGMA_UM = 0.3, 0.6
EVEN_ODDS = 0.012
"""The response, as a share of the shaft's brightness, that scores one half."""
EVEN_ODDS_NOISE = 1.8
"""The same, in standard deviations of the noise."""
HALO_SHARE = 0.04
"""Of the shaft's light at a place, what its model may leave behind."""
ROUNDNESS = 0.4
"""0 takes the mean curvature and 1 only the weaker one, which necks and edges lack."""
NEAR_UM, NEAR_WIDTH_UM = 0.3, 0.1
"""A spot that stands out less than this is more likely a bulge of the shaft."""
FAR_UM, FAR_WIDTH_UM = 2.4, 0.3
"""Beyond the length of most spines, a bright spot is more likely clutter."""


def score_heads(image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], search: Search) -> ScoreMap:
    """The probability of a head in a part of a (Z, Y, X) image, from the in-plane Hessian (Li et al. 2011, IV)."""
    box = search.box(voxel_size, image.shape)
    block, step, origin = binned(image[box], voxel_size, GRID_UM)
    origin = origin + corner(box) * voxel_size
    backbone = Backbone([branch.shifted(-origin) for branch in branches])
    ground = relief(block, step, backbone.branches)
    yy, xx, xy = in_plane_hessian(smooth(ground.spines, (DEPTH_SIGMA_UM, SIGMA_UM, SIGMA_UM), step), step)
    mean, half = -(yy + xx) / 2, np.hypot((yy - xx) / 2, xy)
    response = (mean - ROUNDNESS * half) * SIGMA_UM**2

    scores, rising = np.zeros(block.shape, np.float32), response > 0.3 * EVEN_ODDS_NOISE * ground.noise
    positions = np.argwhere(rising) * step
    if len(backbone):
        shaft = sample(ground.shaft, backbone.points, step)[backbone.nearest(positions)[1]]
        even = np.hypot(EVEN_ODDS * shaft, EVEN_ODDS_NOISE * ground.noise + HALO_SHARE * ground.shaft[rising]) + 1e-30
        distance = sideways_distance(positions, backbone)
        place = expit((distance - NEAR_UM) / NEAR_WIDTH_UM) * expit((FAR_UM - distance) / FAR_WIDTH_UM)
        # The place scales the odds. A score is flat near 1, so scaling that would move a bright head's peak.
        odds = place * (response[rising] / even) ** 3
        scores[rising] = odds / (1 + odds)
    return ScoreMap(scores, origin, step)

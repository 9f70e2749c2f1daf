"""The Hessian detector: heads are the round bright spots that remain when the shaft is taken away."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from spinetrack.detect.peaks import sideways_distance
from spinetrack.detect.scored import ScoreMap, Search
from spinetrack.imaging.filters import bin_image, in_plane_hessian, sample
from spinetrack.imaging.shaft import build_relief
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.mask import corner

GRID_UM = (0.8, 0.12, 0.12)
SIGMA_UM = 0.3
DEPTH_SIGMA_UM = 0.6
EVEN_ODDS_SHAFT_SHARE = 0.012
"""The response, as a share of the shaft's brightness, that scores one half."""
EVEN_ODDS_NOISE = 1.8
"""The same, in standard deviations of the noise."""
LEAST_RESPONSE_SHARE = 0.3
"""A response of at most this share of that noise level scores 0."""
ODDS_POWER = 3
"""The odds grow with this power of the response."""
HALO_SHARE = 0.04
"""Of the shaft's light at a place, what its model may leave behind."""
ROUNDNESS = 0.4
"""0 takes the mean curvature and 1 only the weaker one, which necks and edges lack."""
NEAR_UM = 0.3
"""A spot that stands out less than this is more likely a bulge of the shaft."""
NEAR_WIDTH_UM = 0.1
FAR_UM = 2.4
"""Beyond the length of most spines, a bright spot is more likely clutter."""
FAR_WIDTH_UM = 0.3


def score_heads(image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], search: Search) -> ScoreMap:
    """The probability of a head in a part of a (Z, Y, X) image, from the in-plane Hessian (Li et al. 2011, IV)."""
    box = search.box(voxel_size, image.shape)
    block, step, origin = bin_image(image[box], voxel_size, GRID_UM)
    origin = origin + corner(box) * voxel_size
    backbone = Backbone([branch.shifted(-origin) for branch in branches])
    ground = build_relief(block, step, backbone.branches)
    response = _measure_round_spots(ground.spines, step)

    scores = np.zeros(block.shape, np.float32)
    if len(backbone):
        rising = response > LEAST_RESPONSE_SHARE * EVEN_ODDS_NOISE * ground.noise
        positions = np.argwhere(rising) * step
        _, nearest = backbone.nearest(positions)
        shaft = sample(ground.shaft, backbone.points, step)[nearest]
        clutter = EVEN_ODDS_NOISE * ground.noise + HALO_SHARE * ground.shaft[rising]
        even_response = np.hypot(EVEN_ODDS_SHAFT_SHARE * shaft, clutter) + 1e-30
        # The place scales the odds. A score is flat near 1, so scaling that would move a bright head's peak.
        odds = _weigh_places(positions, backbone) * (response[rising] / even_response) ** ODDS_POWER
        scores[rising] = odds / (1 + odds)
    return ScoreMap(scores, origin, step)


def _measure_round_spots(light: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The scale-normalised curvature of the light in each slice. It is positive on bright spots."""
    yy, xx, xy = in_plane_hessian(smooth(light, (DEPTH_SIGMA_UM, SIGMA_UM, SIGMA_UM), step), step)
    mean_curvature = -(yy + xx) / 2
    half_difference = np.hypot((yy - xx) / 2, xy)
    return (mean_curvature - ROUNDNESS * half_difference) * SIGMA_UM**2


def _weigh_places(positions: np.ndarray, backbone: Backbone) -> np.ndarray:
    """Near 1 at the distances from the shaft at which heads lie, and falling to 0 on either side."""
    distance = sideways_distance(positions, backbone)
    stands_out = expit((distance - NEAR_UM) / NEAR_WIDTH_UM)
    within_reach = expit((FAR_UM - distance) / FAR_WIDTH_UM)
    return stands_out * within_reach

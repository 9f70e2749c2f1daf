"""A head's own light and width. No mask enters, so a ragged edge adds no noise."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist
from scipy.special import softmax

from spinetrack.measure.crowd import BRIGHTNESS, LOG_RADIUS, Crowd, X, Y
from spinetrack.measure.surroundings import WINDOW_UM, Window, cut_window, summed_depth_um
from spinetrack.model.branch import Backbone

FITTED_UM = 1.9
"""Neighbours further away, seen from above, add no light to a head."""
NEIGHBOUR_DEPTHS = 1.5
"""A neighbour counts up to this many times as far above or below the head as light is summed."""
APERTURE_RADII = 1.65
"""Light is summed out to this many radii at half maximum. The fit says what lies beyond."""
SMALLEST_APERTURE_UM = 0.72
EDGE_UM = 0.25
"""Apertures have a soft edge, to hide the pixels."""
LARGEST_APERTURE_UM = WINDOW_UM - EDGE_UM
FOOT_UM = 0.1
"""A neck runs to the nearest parts of the shaft. Those that are so much further away count for 1/e."""
FOOT_REACH_UM = 20 * FOOT_UM
"""Those that are this much further away are left out."""
SHAFT_ERROR_FACTOR = 6.0
"""On a shaft that is as bright as the head, the model is wrong by this many times more than off it."""
MISFIT_SIGMA_UM = 0.15
"""A misfit is what outlasts this much smoothing."""
MISFIT_UM2 = 0.15
"""So much area counts as one independent measurement of a misfit."""
FIRST_MISFIT_SHARE = 0.2
"""The misfit that the first fit assumes, as a share of the head's brightness."""
LEAST_MISFIT_SHARE = 0.005
"""The least that the second fit assumes."""
BLENDED_SHARE = 0.4
"""A head cannot be told from its neighbours if, where it lies, they give this share of its own light."""
SIGMAS_UM = np.geomspace(0.04, 1.2, 100)
"""The Gaussians that are tried for a head's width."""
FWHM_SIGMAS = 2.3548
"""A Gaussian's full width at half maximum."""


@dataclass(frozen=True)
class Head:
    """`light` is a sum of pixels, `shaft` is one pixel's brightness on the shaft nearby, and `width` is in µm."""

    light: float
    shaft: float
    width: float
    blended: bool
    crowd: Crowd


def measure_head(
    image: np.ndarray,
    voxel_size: np.ndarray,
    heads: np.ndarray,
    backbone: Backbone,
    background: float,
    like: Head | None = None,
) -> Head:
    """The whole light of a head in a (Z, Y, X) image, without that of the shaft, the necks and its neighbours.

    Args:
        heads: (N, 3) positions in µm, of the one to measure and then of its neighbours.
        background: the brightness of one voxel without dye.
        like: the same head in another channel, whose places and widths are kept.
    """
    depth = np.abs(heads[:, 0] - heads[0, 0])
    heads = heads[depth <= NEIGHBOUR_DEPTHS * summed_depth_um(image.shape, voxel_size)]
    window = cut_window(image, voxel_size, heads, backbone, background)
    sideways = np.linalg.norm(heads[:, 1:] - heads[0, 1:], axis=1)
    centres = heads[sideways <= FITTED_UM, 1:]
    crowd = _fit_crowd(window, centres, _find_feet(centres, backbone), like)

    of_heads = crowd.of_heads
    own = of_heads[0]
    of_neighbours = of_heads[1:].sum(axis=0)
    light = window.light - (of_neighbours + crowd.of_necks).reshape(window.light.shape)

    centre = crowd.heads[0, [Y, X]]
    radius = np.exp(crowd.heads[0, LOG_RADIUS])
    aperture_um = np.clip(APERTURE_RADII * radius, SMALLEST_APERTURE_UM, LARGEST_APERTURE_UM)
    aperture = _aperture(window.distances(centre), aperture_um)
    shape = crowd.shapes[0]
    shape_in_aperture = shape @ aperture.ravel()
    whole = (light * aperture).sum() * shape.sum() / shape_in_aperture
    return Head(
        light=float(whole * window.pixel_area / voxel_size[1:].prod()),
        shaft=window.shaft,
        width=_fit_width(window.ys - centre[0], window.xs - centre[1], light, aperture),
        blended=bool(own @ of_neighbours > BLENDED_SHARE * (own @ own)),
        crowd=crowd,
    )


def _find_feet(centres: np.ndarray, backbone: Backbone) -> np.ndarray:
    """Where necks from (N, 2) centres meet the shaft's surface. A mask's base would jump from frame to frame."""
    if not len(backbone):
        return centres
    distances = cdist(centres, backbone.points[:, 1:])
    in_reach = distances < distances.min(axis=1, keepdims=True) + FOOT_REACH_UM
    near = np.flatnonzero(in_reach.any(axis=0))
    shares = softmax(-distances[:, near] / FOOT_UM, axis=1)
    middles = shares @ backbone.points[near, 1:]
    radii = shares @ backbone.radii[near]
    outward = centres - middles
    share_in_shaft = np.minimum(radii / (np.hypot(*outward.T) + 1e-9), 1)
    return middles + outward * share_in_shaft[:, None]


def _fit_crowd(window: Window, centres: np.ndarray, feet: np.ndarray, like: Head | None) -> Crowd:
    """A first fit, almost free, shows how well round heads can describe this place.

    The second trusts the pixels accordingly. So a width that is only clutter stays near the usual one.
    """
    light = window.light.ravel()
    prior = like.crowd.as_bright_as(light) if like else Crowd.expected(centres, feet, window.pixels, light)
    brightness = prior.heads[0, BRIGHTNESS]
    weights = _weigh_pixels(window, centres[0], brightness)
    shapes_too = like is None
    first = prior.fitted(light, weights / (FIRST_MISFIT_SHARE * brightness) ** 2, prior, shapes_too=shapes_too)
    misfit = np.hypot(_measure_misfit(window, first, weights), LEAST_MISFIT_SHARE * brightness)
    return first.fitted(light, weights / misfit**2, prior, shapes_too=shapes_too)


def _weigh_pixels(window: Window, centre: np.ndarray, brightness: float) -> np.ndarray:
    """(P,) how many independent measurements each pixel is worth, for a head of this brightness at `centre`."""
    inside = _aperture(window.distances(centre), LARGEST_APERTURE_UM)
    relative_variance = 1 + (SHAFT_ERROR_FACTOR * window.of_shaft / brightness) ** 2
    return (inside / relative_variance).ravel() * window.pixel_area / MISFIT_UM2


def _measure_misfit(window: Window, crowd: Crowd, weights: np.ndarray) -> float:
    """The weighted root mean square of what the crowd leaves unexplained, after smoothing."""
    sigma_pixels = MISFIT_SIGMA_UM / np.sqrt(window.pixel_area)
    down, across = (_smoothing_matrix(size, sigma_pixels) for size in window.light.shape)
    unexplained = (window.light.ravel() - crowd.light).reshape(window.light.shape)
    errors = (down.T @ unexplained @ across).ravel()
    return np.sqrt(errors**2 @ weights / (weights.sum() + 1e-30))


@lru_cache(maxsize=64)
def _smoothing_matrix(size: int, sigma: float) -> np.ndarray:
    """The matrix that smooths a row. On so few pixels, a product takes a tenth of the time of a filter."""
    return ndimage.gaussian_filter1d(np.eye(size), sigma)


def _aperture(distances: np.ndarray, radius: float) -> np.ndarray:
    return ((radius - distances) / EDGE_UM + 0.5).clip(0, 1)


def _fit_width(ys: np.ndarray, xs: np.ndarray, light: np.ndarray, weights: np.ndarray) -> float:
    """The full width at half maximum of the Gaussian that fits best. NaN if none does.

    The rows and columns of `light` and `weights` lie at `ys` and `xs` from the centre.
    """
    down, across = (np.exp(-0.5 * (offsets / SIGMAS_UM[:, None]) ** 2) for offsets in (ys, xs))
    overlap = (down @ (weights * light) * across).sum(axis=1)
    norm = (down**2 @ weights * across**2).sum(axis=1)
    explained = overlap.clip(0) ** 2 / (norm + 1e-30)
    best = int(explained.argmax())
    is_at_end = best in (0, len(SIGMAS_UM) - 1)
    return np.nan if is_at_end else float(FWHM_SIGMAS * SIGMAS_UM[best])

"""A head's own light and width. No mask enters, so a ragged edge adds no noise."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist
from scipy.special import softmax

from spinetrack.measure.crowd import BRIGHTNESS, LOG_RADIUS, Crowd, X, Y
from spinetrack.measure.surroundings import WINDOW_UM, Window, depth_of, window_around
from spinetrack.model.branch import Backbone

FITTED_UM = 1.9
"""Neighbours further away, seen from above, add no light to a head."""
APERTURE_RADII, APERTURE_UM = 1.65, 0.72
"""Light is summed out to this many radii at half maximum, but at least so far. The fit says what lies beyond."""
EDGE_UM = 0.25
"""Apertures have a soft edge, to hide the pixels."""
FOOT_UM = 0.1
"""A neck runs to the nearest parts of the shaft. Those that are so much further away count for 1/e."""
SHAFT_ERROR = 6.0
"""On a shaft that is as bright as the head, the model is wrong by this many times more than off it."""
MISFIT_UM, MISFIT_UM2 = 0.15, 0.15
"""A misfit is what outlasts smoothing by the first, and so much area counts as one independent measurement of it."""
FIRST_MISFIT, LEAST_MISFIT = 0.2, 0.005
"""What the first fit assumes, and the least that the second does, as shares of the head's brightness."""
BLENDED = 0.4
"""A head cannot be told from its neighbours if, where it lies, they give this share of its own light."""
SIGMAS_UM = np.geomspace(0.04, 1.2, 100)
FWHM = 2.3548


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
    heads = heads[np.abs(heads[:, 0] - heads[0, 0]) <= 1.5 * depth_of(image.shape, voxel_size)]
    window = window_around(image, voxel_size, heads, backbone, background)
    centres = heads[np.linalg.norm(heads[:, 1:] - heads[0, 1:], axis=1) <= FITTED_UM, 1:]
    crowd = _fit(window, centres, _feet(centres, backbone), like)
    of_heads = crowd.of_heads
    own, others, shape = of_heads[0], of_heads[1:].sum(axis=0), crowd.shapes[0]
    light = window.light - (others + crowd.of_necks).reshape(window.light.shape)
    centre, radius = crowd.heads[0, [Y, X]], np.exp(crowd.heads[0, LOG_RADIUS])
    aperture = _aperture(window.distances(centre), np.clip(APERTURE_RADII * radius, APERTURE_UM, WINDOW_UM - EDGE_UM))
    whole = (light * aperture).sum() * shape.sum() / (shape @ aperture.ravel())
    return Head(
        light=float(whole * window.pixel_area / voxel_size[1:].prod()),
        shaft=window.shaft,
        width=_width(window.ys - centre[0], window.xs - centre[1], light, aperture),
        blended=bool(own @ others > BLENDED * (own @ own)),
        crowd=crowd,
    )


def _feet(centres: np.ndarray, backbone: Backbone) -> np.ndarray:
    """Where necks from (N, 2) centres meet the shaft's surface. A mask's base would jump from frame to frame."""
    if not len(backbone):
        return centres
    distances = cdist(centres, backbone.points[:, 1:])
    near = np.flatnonzero((distances < distances.min(axis=1, keepdims=True) + 20 * FOOT_UM).any(axis=0))
    shares = softmax(-distances[:, near] / FOOT_UM, axis=1)
    middles, radii = shares @ backbone.points[near, 1:], shares @ backbone.radii[near]
    outward = centres - middles
    return middles + outward * np.minimum(radii / (np.hypot(*outward.T) + 1e-9), 1)[:, None]


def _fit(window: Window, centres: np.ndarray, feet: np.ndarray, like: Head | None) -> Crowd:
    """A first fit, almost free, shows how well round heads can describe this place.

    The second trusts the pixels accordingly. So a width that is only clutter stays near the usual one.
    """
    light = window.light.ravel()
    prior = like.crowd.as_bright_as(light) if like else Crowd.expected(centres, feet, window.pixels, light)
    brightness = prior.heads[0, BRIGHTNESS]
    inside = _aperture(window.distances(centres[0]), WINDOW_UM - EDGE_UM)
    weights = (inside / (1 + (SHAFT_ERROR * window.of_shaft / brightness) ** 2)).ravel()
    weights = weights * window.pixel_area / MISFIT_UM2
    first = prior.fitted(light, weights / (FIRST_MISFIT * brightness) ** 2, prior, shapes_too=not like)
    down, across = (_smoothing(size, MISFIT_UM / np.sqrt(window.pixel_area)) for size in window.light.shape)
    errors = (down.T @ (light - first.light).reshape(window.light.shape) @ across).ravel()
    misfit = np.hypot(np.sqrt(errors**2 @ weights / (weights.sum() + 1e-30)), LEAST_MISFIT * brightness)
    return first.fitted(light, weights / misfit**2, prior, shapes_too=not like)


@lru_cache(maxsize=64)
def _smoothing(size: int, sigma: float) -> np.ndarray:
    """The matrix that smooths a row. On so few pixels, a product takes a tenth of the time of a filter."""
    return ndimage.gaussian_filter1d(np.eye(size), sigma)


def _aperture(distances: np.ndarray, radius: float) -> np.ndarray:
    return ((radius - distances) / EDGE_UM + 0.5).clip(0, 1)


def _width(ys: np.ndarray, xs: np.ndarray, light: np.ndarray, weights: np.ndarray) -> float:
    """The full width at half maximum of the Gaussian that fits best. NaN if none does.

    The rows and columns of `light` and `weights` lie at `ys` and `xs` from the centre.
    """
    down, across = (np.exp(-0.5 * (offsets / SIGMAS_UM[:, None]) ** 2) for offsets in (ys, xs))
    overlap = (down @ (weights * light) * across).sum(axis=1)
    norm = (down**2 @ weights * across**2).sum(axis=1)
    explained = overlap.clip(0) ** 2 / (norm + 1e-30)
    best = int(explained.argmax())
    return float(FWHM * SIGMAS_UM[best]) if 0 < best < len(SIGMAS_UM) - 1 else np.nan

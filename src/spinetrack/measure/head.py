"""A head's own light and width. No mask enters, so a ragged edge adds no noise."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from spinetrack.imaging.filters import binned, is_coarse, sample
from spinetrack.model.branch import STEP_UM, Backbone
from spinetrack.model.mask import box_around, corner

SURROUNDINGS_UM = 6.0
DEPTH_UM, FINE_DEPTH_UM = 2.0, 0.8
"""Light is summed this far above and below the head, in coarse stacks and in fine ones."""
PIXEL_UM = 0.08
APERTURE_UM, APERTURE_EDGE_UM = 0.6, 0.2
"""The radius holds nine tenths of a large head under two-photon blur. The edge is soft, to hide the pixels."""
HEAD_SIGMA_UM = 0.3
"""The light between two heads is shared as if both were Gaussians this wide."""
CENTRING_UM = 0.3
"""The aperture moves at most this far towards the centre of the light."""
RADII_UM = np.arange(0, 3.05, 0.1)
BARE_PERCENTILE = 5
"""Of the shaft's two sides, this share is taken to be free of spines at any distance from its middle."""
SHAFT_SMOOTHING_UM = 4.0
"""The shaft's brightness is averaged along it. Over less, its noise enters every head."""
SIGMAS_UM = np.geomspace(0.04, 1.2, 100)
FWHM = 2.3548


@dataclass(frozen=True)
class Head:
    """`light` is a sum of pixels, `shaft` is one pixel's brightness on the shaft nearby, and `width` is in µm."""

    centre: np.ndarray
    light: float
    shaft: float
    width: float


def measure_head(
    image: np.ndarray,
    voxel_size: np.ndarray,
    head: np.ndarray,
    neighbours: np.ndarray,
    backbone: Backbone,
    background: float,
    *,
    recentre: bool = True,
) -> Head:
    """Aperture photometry of a (Z, Y, X) image, after the shaft's light and the neighbours' share are taken away.

    Args:
        head, neighbours: (3,) and (N, 3) positions in µm.
        background: the brightness of one voxel without dye.
    """
    depth = DEPTH_UM if is_coarse(image.shape, voxel_size) else FINE_DEPTH_UM
    box = box_around(head, [depth, SURROUNDINGS_UM, SURROUNDINGS_UM], voxel_size, image.shape)
    slices = np.abs(np.arange(box[0].start, box[0].stop) * voxel_size[0] - head[0])
    weights = ((depth - slices) / voxel_size[0] + 0.5).clip(0, 1).astype(np.float32)
    summed = np.tensordot(weights, image[box], 1)[None] - background * weights.sum()
    plane, step, origin = binned(summed, voxel_size, (np.inf, PIXEL_UM, PIXEL_UM))
    origin = (origin + corner(box) * voxel_size) * [0, 1, 1]

    near = box_around(head * [0, 1, 1] - origin, APERTURE_UM + 2 * CENTRING_UM, step, plane.shape)
    ys, xs = (np.arange(near[axis].start, near[axis].stop) * step[axis] + origin[axis] for axis in (1, 2))
    pixels = np.column_stack([ys.repeat(len(xs)), np.tile(xs, len(ys))])
    of_shaft, shaft = _shaft_light(plane, step, origin, backbone, head, pixels)
    own = plane[near].ravel() - of_shaft
    centre = _centred(pixels, own, head[1:]) if recentre else head[1:]
    squared = _squared_distances(pixels, centre)
    others = neighbours[np.abs(neighbours[:, 0] - head[0]) <= 1.5 * depth, 1:]
    rivals = np.exp((squared[:, None] - cdist(pixels, others, "sqeuclidean")) / (2 * HEAD_SIGMA_UM**2))
    share = 1 / (1 + rivals.sum(axis=1))
    aperture = ((APERTURE_UM - np.sqrt(squared)) / APERTURE_EDGE_UM + 0.5).clip(0, 1)
    light = float((own * share * aperture).sum() * step[1:].prod() / voxel_size[1:].prod())
    return Head(np.r_[head[0], centre], light, shaft, _width(ys - centre[0], xs - centre[1], own, share**4))


def _shaft_light(
    plane: np.ndarray, step: np.ndarray, origin: np.ndarray, backbone: Backbone, head: np.ndarray, pixels: np.ndarray
) -> tuple[np.ndarray, float]:
    """The light of the bare shaft at each pixel, and the shaft's mean brightness.

    It is the same on both sides, and changes slowly along the dendrite.
    """
    distance = np.sqrt(_squared_distances(backbone.points[:, 1:], head[1:]))
    rows = np.flatnonzero((distance < SURROUNDINGS_UM - 0.5) & (np.abs(backbone.points[:, 0] - head[0]) < 5))
    if len(rows) < 3:
        return np.zeros(len(pixels)), np.nan
    points, normals = backbone.points[rows] * [0, 1, 1], backbone.normals[rows]
    own = backbone.ids[rows] == backbone.ids[backbone.nearest(head)[1]]
    own = own if own.any() else ~own
    across = np.r_[RADII_UM, -RADII_UM][:, None, None] * normals
    sections = ndimage.gaussian_filter1d(sample(plane, points + across - origin, step), 0.5 / STEP_UM, axis=1)
    middle = np.maximum(ndimage.gaussian_filter1d(sections[0], SHAFT_SMOOTHING_UM / STEP_UM), 1e-20)
    sides = np.hstack(np.split((sections / middle)[:, own], 2))
    profile = np.minimum.accumulate(np.percentile(sides, BARE_PERCENTILE, axis=1)).clip(0)
    nearest = cdist(pixels, points[:, 1:], "sqeuclidean").argmin(axis=1)
    offsets = pixels - points[nearest, 1:]
    along_normal = np.einsum("ij,ij->i", offsets, normals[nearest, 1:])
    sideways = np.maximum(np.abs(along_normal), np.hypot(*offsets.T) - STEP_UM)
    closeness = np.exp(-0.5 * (distance[rows][own] / (SURROUNDINGS_UM / 2)) ** 2)
    return middle[nearest] * np.interp(sideways, RADII_UM, profile), float(
        np.average(sections[0, own], weights=closeness)
    )


def _centred(pixels: np.ndarray, light: np.ndarray, start: np.ndarray) -> np.ndarray:
    centre, light = start, light.clip(0)
    for _ in range(4):
        weights = light * np.exp(-_squared_distances(pixels, centre) / (2 * HEAD_SIGMA_UM**2)) + 1e-30
        move = weights @ pixels / weights.sum() - start
        centre = start + move * min(1, CENTRING_UM / (np.hypot(*move) + 1e-9))
    return centre


def _squared_distances(pixels: np.ndarray, centre: np.ndarray) -> np.ndarray:
    return (pixels[:, 0] - centre[0]) ** 2 + (pixels[:, 1] - centre[1]) ** 2


def _width(ys: np.ndarray, xs: np.ndarray, light: np.ndarray, weights: np.ndarray) -> float:
    """The full width at half maximum of the Gaussian that fits best. NaN if none does.

    `light` and `weights` run through the grid of pixels whose rows and columns lie at `ys` and `xs` from the centre.
    """
    down, across = (np.exp(-0.5 * (offsets / SIGMAS_UM[:, None]) ** 2) for offsets in (ys, xs))
    weights = weights.reshape(len(ys), len(xs))
    overlap = (down @ (weights * light.reshape(weights.shape)) * across).sum(axis=1)
    norm = (down**2 @ weights * across**2).sum(axis=1)
    explained = overlap.clip(0) ** 2 / (norm + 1e-30)
    best = int(explained.argmax())
    return float(FWHM * SIGMAS_UM[best]) if 0 < best < len(SIGMAS_UM) - 1 else np.nan

"""Carry a mask to the next time point: a level set under a Chan-Vese term and the shape prior."""

from collections.abc import Sequence

import numpy as np

from spinetrack.imaging.shaft import relief
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.detection import Detection
from spinetrack.model.mask import Mask, box_around, corner
from spinetrack.segment.anatomy import attach
from spinetrack.segment.prior import ALONG_UM, BAND_UM, Pose, ShapePrior, shape_of

SEARCH_UM = np.array([1.5, 0.6, 0.6])
EDGE_UM = 0.06
"""The width of the smoothed step that says what is inside."""
DATA_WEIGHT = 0.2
ITERATIONS = 40
GONE_NOISE, GONE_SHAFT = 5.0, 0.035
"""A head must rise above this many times the noise, and this share of the shaft."""


def carry(
    previous: Detection,
    places: np.ndarray,
    image: np.ndarray,
    voxel_size: np.ndarray,
    branches: Sequence[Branch],
    prior: ShapePrior | None,
    *,
    coupled: bool = True,
) -> tuple[Mask, np.ndarray] | None:
    """The spine's mask and head in `image`, or None if it is gone.

    Args:
        places: the previous head and base, registered to this image.
        prior: None leaves the data term alone.
        coupled: whether the prior is conditioned on the previous shape.
    """
    box = box_around(places, [3, 3.5, 3.5], voxel_size, image.shape)
    origin = corner(box) * voxel_size
    backbone = Backbone([branch.shifted(-origin) for branch in branches])
    ground, (head, base) = relief(image[box], voxel_size, backbone.branches), places - origin
    near = box_around(head, SEARCH_UM, voxel_size, ground.spines.shape)
    peak = float(ground.spines[near].max())
    if peak <= max(GONE_NOISE * ground.noise, GONE_SHAFT * ground.shaft.max()):
        return None
    top = np.argwhere(ground.spines[near] >= 0.8 * peak) + corner(near)
    head = top.mean(axis=0) * voxel_size
    if len(backbone):  # keep the registered place along the shaft, but sit on today's surface
        base = attach(Mask.of(np.rint((base + 0.2 * (head - base)) / voxel_size)), head, voxel_size, backbone)[0]

    pose, before = Pose.of(base, head), shape_of(previous, voxel_size)
    slab = box_around([base, head], [0.5, np.inf, np.inf], voxel_size, ground.spines.shape)
    picture = pose.onto_grid((ground.spines[slab].max(axis=0) / peak).clip(0, 1), np.zeros(2), voxel_size[1:])
    shape = evolve(before, picture, prior, before if coupled else None)

    grid = np.moveaxis(np.indices(ground.spines.shape), 0, -1) * voxel_size
    inside = -pose.from_grid(shape, grid[0, ..., 1:])
    if inside.max() <= 0:
        return None
    # Lift to 3D: around the line from base to head, as deep as the previous mask where the outline is widest.
    share = ((grid[0, ..., 1:] - base[1:]) @ pose.axis / max(np.linalg.norm((head - base)[1:]), 1e-6)).clip(0, 1)
    half = np.sqrt(inside.clip(0) / inside.max()) * len(previous.mask.data) * voxel_size[0] / 2
    voxels = (inside > 0) & (np.abs(grid[..., 0] - base[0] - share * (head - base)[0]) <= half.clip(voxel_size[0] / 2))
    return Mask.of(np.argwhere(voxels) + corner(box)), head + origin


def chan_vese(shape: np.ndarray, picture: np.ndarray) -> tuple[float, np.ndarray]:
    """Eq. 6 and its gradient. The two means are at their optimum, so they add nothing to the gradient."""
    inside = 1 / (1 + np.exp(shape / EDGE_UM))
    within, without = ((picture - np.average(picture, weights=w + 1e-12)) ** 2 for w in (inside, 1 - inside))
    energy = float((inside * within + (1 - inside) * without).sum())
    return energy, (without - within) * inside * (1 - inside) / EDGE_UM


def evolve(start: np.ndarray, picture: np.ndarray, prior: ShapePrior | None, previous: np.ndarray | None) -> np.ndarray:
    """Gradient descent on Eq. 5."""
    # What lies far from the previous outline is another spine, or the shaft.
    picture = picture * ((start < BAND_UM) & (ALONG_UM > -0.15))
    shape, weights = start.copy(), prior.log_weights(previous) if prior else np.empty(0)
    for _ in range(ITERATIONS):
        gradient = DATA_WEIGHT * chan_vese(shape, picture)[1]
        if prior:
            gradient += prior.sigma**2 * prior.energy(shape, weights)[1]
        shape = (shape - 0.25 * gradient).clip(-BAND_UM, BAND_UM)
    return shape

"""Carry a mask to the next time point: a level set under a Chan-Vese term and the shape prior."""

from collections.abc import Sequence

import numpy as np

from spinetrack.imaging.shaft import relief
from spinetrack.model.branch import Branch
from spinetrack.model.detection import Detection
from spinetrack.model.mask import Mask, box_around, corner
from spinetrack.segment.prior import ALONG_UM, BAND_UM, Pose, ShapePrior, shape_of

SEARCH_UM = np.array([3.0, 1.2, 1.2])
WINDOW_UM = np.array([0.55, 0.22, 0.22])
EDGE_UM = 0.06
"""The width of the smoothed step that says what is inside."""
DATA_WEIGHT = 0.1
CONTRAST = 2
"""Blur makes a small head look wider than it is. Brightness to this power puts the outline further in."""
ITERATIONS = 40
GONE_NOISE, GONE_SHAFT = 5.0, 0.035
"""A head must rise above this many times the noise, and this share of the shaft."""


def fit_mask(
    previous: Detection,
    places: np.ndarray,
    image: np.ndarray,
    voxel_size: np.ndarray,
    branches: Sequence[Branch],
    prior: ShapePrior | None,
    *,
    coupled: bool = True,
    present: bool = False,
) -> tuple[Mask, np.ndarray] | None:
    """The spine's mask and head in `image`, or None if it is gone.

    Args:
        places: the previous head and base, registered to this image.
        prior: None leaves the data term alone.
        coupled: whether the prior is conditioned on the previous shape.
        present: whether the spine is known to be there, however faint.
    """
    box = box_around(places, [3, 3.5, 3.5], voxel_size, image.shape)
    origin = corner(box) * voxel_size
    ground = relief(image[box], voxel_size, [branch.shifted(-origin) for branch in branches])
    head, base = places - origin
    head, peak = _nearest_head(ground.spines, head, voxel_size)
    if peak <= (0 if present else max(GONE_NOISE * ground.noise, GONE_SHAFT * ground.shaft.max())):
        return None

    pose, before = Pose.of(base, head), shape_of(previous, voxel_size)
    slab = box_around([base, head], [0.5, np.inf, np.inf], voxel_size, ground.spines.shape)
    picture = pose.onto_grid(
        (ground.spines[slab].max(axis=0) / peak).clip(0, 1) ** CONTRAST, np.zeros(2), voxel_size[1:]
    )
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


def _nearest_head(spines: np.ndarray, place: np.ndarray, voxel_size: np.ndarray) -> tuple[np.ndarray, float]:
    """The centre and brightness of the spot at a place, found by mean shift so that no brighter neighbour wins."""
    near = box_around(place, SEARCH_UM, voxel_size, spines.shape)
    values = spines[near].ravel().clip(0)
    positions = (np.argwhere(np.ones(spines[near].shape)) + corner(near)) * voxel_size
    for _ in range(6):
        weights = values * np.exp(-0.5 * (((positions - place) / WINDOW_UM) ** 2).sum(axis=1)) + 1e-30
        place = np.average(positions, axis=0, weights=weights)
    return place, float(values[np.argsort(weights)[-3:]].max())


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

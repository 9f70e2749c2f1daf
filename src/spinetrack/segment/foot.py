"""Where a mask meets its shaft. The image cannot tell the spine there from a bulge of the shaft, or from its blur."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import is_coarse
from spinetrack.imaging.shaft import Relief
from spinetrack.model.mask import box_around, corner, nearest_voxels

LARGEST_SHARE = 0.3
"""Of a mask's height, at most this much is its foot."""


@dataclass(frozen=True)
class Foot:
    """How a mask's foot is cut off and drawn anew.

    Attributes:
        height_um: above the shaft.
        depth_weight: how much z counts in a height. The shaft's blur reaches further in z, if slices are close.
        neck_pixels: so many pixels above the foot give the neck's cross-section.
        level_factor: the neck is drawn on only where the image is this many times as bright as the mask's level.
    """

    height_um: float
    depth_weight: float
    neck_pixels: float
    level_factor: float


COARSE = Foot(height_um=0.25, depth_weight=1.0, neck_pixels=2.5, level_factor=1.0)
FINE = Foot(height_um=0.2, depth_weight=0.3, neck_pixels=3.25, level_factor=1.3)


def replace_foot(
    voxels: np.ndarray, ground: Relief, voxel_size: np.ndarray, free: np.ndarray, level: float
) -> np.ndarray:
    """Replace the foot of a mask, given as (N, 3) voxels, by its neck, drawn on straight into the shaft."""
    if not len(voxels):
        return voxels
    foot = COARSE if is_coarse(free.shape, voxel_size) else FINE
    box = box_around(voxels * voxel_size, foot.height_um, voxel_size, free.shape)
    if not ground.body[box].any():
        return voxels
    weights = np.array([foot.depth_weight, 1, 1])
    to_shaft = _find_steps_to_shaft(voxels - corner(box), ground.body[box], voxel_size * weights) * voxel_size
    height = np.linalg.norm(to_shaft * weights, axis=1)
    cut = min(foot.height_um, LARGEST_SHARE * height.max())
    above_foot = height > cut
    in_neck = above_foot & (height <= cut + foot.neck_pixels * voxel_size[1])
    if not in_neck.any():
        return voxels

    inward = to_shaft[in_neck].mean(axis=0)
    inward /= np.linalg.norm(inward * weights) + 1e-9
    drawn = _sweep(voxels[in_neck], inward, cut, voxel_size, free.shape)
    at = tuple(drawn.T)
    is_bright = ground.shaft[at] + ground.spines[at] >= foot.level_factor * level
    return np.vstack([voxels[above_foot], drawn[free[at] & is_bright]])


def _find_steps_to_shaft(voxels: np.ndarray, body: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The (N, 3) offsets, in voxels, to the nearest voxel of the shaft's `body`."""
    nearest = ndimage.distance_transform_edt(~body, spacing, return_distances=False, return_indices=True)
    return nearest[:, *voxels.T].T - voxels


def _sweep(
    voxels: np.ndarray, direction: np.ndarray, length_um: float, voxel_size: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """The voxels that these pass as they move a little more than a length, in steps of half a pixel."""
    pixel = voxel_size[1]
    distances = np.arange(0, length_um + pixel, pixel / 2)
    places = voxels * voxel_size + distances[:, None, None] * direction  # by distance and voxel
    return nearest_voxels(places.reshape(-1, 3), voxel_size, shape)

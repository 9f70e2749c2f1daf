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
    """
    Attributes:
        height: in µm above the shaft.
        depth_weight: how much z counts in a height. The shaft's blur reaches further in z, if slices are close.
        neck: so many pixels above the foot give the neck's cross-section.
        lit: the neck is drawn on only where the image is this many times as bright as the mask's level.
    """

    height: float
    depth_weight: float
    neck: float
    lit: float


COARSE, FINE = Foot(0.25, 1.0, 2.5, 1.0), Foot(0.2, 0.3, 3.25, 1.3)


def rooted(voxels: np.ndarray, ground: Relief, voxel_size: np.ndarray, free: np.ndarray, level: float) -> np.ndarray:
    """Replace the foot of a mask, given as (N, 3) voxels, by its neck, drawn on straight into the shaft."""
    if not len(voxels):
        return voxels
    foot = COARSE if is_coarse(free.shape, voxel_size) else FINE
    box = box_around(voxels * voxel_size, foot.height, voxel_size, free.shape)
    if not ground.body[box].any():
        return voxels
    in_box, weights = voxels - corner(box), np.array([foot.depth_weight, 1, 1])
    nearest = ndimage.distance_transform_edt(
        ~ground.body[box], voxel_size * weights, return_distances=False, return_indices=True
    )
    to_shaft = (nearest[:, *in_box.T].T - in_box) * voxel_size
    height = np.linalg.norm(to_shaft * weights, axis=1)
    cut = min(foot.height, LARGEST_SHARE * height.max())
    above = height > cut
    neck = above & (height <= cut + foot.neck * voxel_size[1])
    if not neck.any():
        return voxels
    inward = to_shaft[neck].mean(axis=0)
    inward /= np.linalg.norm(inward * weights) + 1e-9
    depths = np.arange(0, cut + voxel_size[1], voxel_size[1] / 2)[:, None, None]
    root = nearest_voxels((voxels[neck] * voxel_size + depths * inward).reshape(-1, 3), voxel_size, free.shape)
    at = tuple(root.T)
    lit = free[at] & (ground.shaft[at] + ground.spines[at] >= foot.lit * level)
    return np.vstack([voxels[above], root[lit]])

"""A mask's head, its base, and the branch it belongs to."""

import numpy as np

from spinetrack.imaging.filters import smooth
from spinetrack.model.branch import Backbone
from spinetrack.model.detection import NO_BRANCH
from spinetrack.model.mask import Mask, box_around, nearest_voxels

ATTACHED_UM = 5.0
"""A mask further than this from every shaft belongs to no branch."""


def head_of(mask: Mask, voxel_size: np.ndarray, backbone: Backbone) -> np.ndarray:
    """The centre of the mask's thickest part. Of parts that are about as thick, the one furthest out."""
    inside = (slice(2, -2),) * 3
    thickness = smooth(np.pad(mask.data, 2), 0.2, voxel_size)[inside][mask.data]
    thick = mask.voxels[thickness >= 0.8 * thickness.max()] * voxel_size
    if len(backbone):
        distance = backbone.nearest(thick)[0]
        thick = thick[distance >= distance.max() - 0.8]
    return thick.mean(axis=0)


def attach(mask: Mask, head: np.ndarray, voxel_size: np.ndarray, backbone: Backbone) -> tuple[np.ndarray, int]:
    """The base, on the shaft's surface below the mask's lowest part, and the id of that branch."""
    distance, nearest = backbone.nearest(head)
    if not np.isfinite(distance) or distance - backbone.radii[nearest] > ATTACHED_UM:
        return head, NO_BRANCH
    positions = mask.voxels * voxel_size
    distances = backbone.nearest(positions)[0]
    root = positions[distances <= distances.min() + 0.2].mean(axis=0)
    nearest = backbone.nearest(root)[1]
    centre, normal = backbone.points[nearest], backbone.normals[nearest]
    tangent = np.cross(normal, [1, 0, 0])
    centre = centre + tangent * np.clip((root - centre) @ tangent, -0.2, 0.2)
    outward = (root - centre) * [0.4 if voxel_size[0] > 0.4 else 1, 1, 1]
    radius = min(backbone.radii[nearest] / max(float(np.linalg.norm(outward)), 1e-6), 1)
    return centre + outward * radius, int(backbone.ids[nearest])


def reconnected(mask: Mask, base: np.ndarray, voxel_size: np.ndarray, shape: tuple[int, ...]) -> Mask:
    """The mask with a one-voxel neck to its base, if it is a detached head."""
    positions = mask.voxels * voxel_size
    root = positions[np.linalg.norm(positions - base, axis=1).argmin()]
    gap = float(np.linalg.norm((root - base)[1:]))
    if gap < 0.3:
        return mask
    return mask | Mask.of(
        nearest_voxels(np.linspace(root, base, int(3 * gap / voxel_size[1:].min()) + 2), voxel_size, shape)
    )


def head_brightness(image: np.ndarray, head: np.ndarray, voxel_size: np.ndarray) -> float:
    """The mean brightness at the head above the background around it."""
    around = image[box_around(head, [0, 3, 3], voxel_size, image.shape)]
    at = image[box_around(head, [0, 0.2, 0.2], voxel_size, image.shape)]
    return float(at.mean() - np.sort(around[:, ::3, ::3], axis=None)[around[:, ::3, ::3].size // 4])

"""A mask's head, its base, and the branch it belongs to."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from skimage.graph import route_through_array

from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import Backbone
from spinetrack.model.detection import NO_BRANCH
from spinetrack.model.mask import Mask, box_around, corner, nearest_voxels

ATTACHED_UM = 5.0
"""A mask further than this from every shaft belongs to no branch."""
LOWEST_UM = 0.2
"""The lowest part of a mask is this thick."""
DETACHED_UM = 0.3
NECK_SWAY_UM, NECK_SIGMA_UM = 0.8, 0.1
"""How far a neck may bend away from the straight line, and the smoothing that shows it."""
DARKEST, NECK_LIGHT = 0.1, 0.35
"""As shares of the local range: what keeps darkness passable, and the light above which a path gains nothing."""
CLICK_DEPTH_UM = 4.0
"""A click on a projection means something within this depth of a dendrite."""


def head_of(mask: Mask, voxel_size: np.ndarray, backbone: Backbone) -> np.ndarray:
    """The centre of the mask's thickest part. Of parts that are about as thick, the one furthest out."""
    inside = (slice(2, -2),) * 3
    thickness = smooth(np.pad(mask.data, 2), 0.2, voxel_size)[inside][mask.data]
    thick = mask.voxels[thickness >= 0.8 * thickness.max()] * voxel_size
    if len(backbone):
        distance = backbone.nearest(thick)[0]
        thick = thick[distance >= distance.max() - 0.8]
    return thick.mean(axis=0)


def attach(
    masks: Sequence[Mask], heads: np.ndarray, voxel_size: np.ndarray, backbone: Backbone
) -> tuple[np.ndarray, list[int]]:
    """Each mask's base, on the shaft's surface below its lowest part, and the id of that branch.

    A mask whose head is too far from every shaft has its head for a base.
    """
    if not len(backbone) or not masks:
        return heads, [NO_BRANCH] * len(masks)
    roots = _lowest_parts(masks, voxel_size, backbone)
    nearest = backbone.nearest(roots)[1]
    centres, tangents = backbone.points[nearest], np.cross(backbone.normals[nearest], [1, 0, 0])
    centres += tangents * ((roots - centres) * tangents).sum(axis=1, keepdims=True).clip(-LOWEST_UM, LOWEST_UM)
    outward = (roots - centres) * [0.4 if voxel_size[0] > 0.4 else 1, 1, 1]
    share = np.minimum(backbone.radii[nearest] / np.linalg.norm(outward, axis=1).clip(1e-6), 1)
    bases = centres + outward * share[:, None]

    distance, below_head = backbone.nearest(heads)
    attached = distance - backbone.radii[below_head] <= ATTACHED_UM
    return np.where(attached[:, None], bases, heads), np.where(attached, backbone.ids[nearest], NO_BRANCH).tolist()


def _lowest_parts(masks: Sequence[Mask], voxel_size: np.ndarray, backbone: Backbone) -> np.ndarray:
    """For each mask, the middle of its voxels that are nearest to a centre line."""
    positions = np.vstack([mask.voxels for mask in masks]) * voxel_size
    sizes = np.array([mask.size for mask in masks])
    starts, distances = sizes.cumsum() - sizes, backbone.nearest(positions)[0]
    lowest = distances <= np.repeat(np.minimum.reduceat(distances, starts), sizes) + LOWEST_UM
    return np.add.reduceat(positions * lowest[:, None], starts) / np.add.reduceat(lowest, starts)[:, None]


def piece_at(head: np.ndarray, mask: Mask, voxel_size: np.ndarray) -> Mask:
    """The connected part of a mask that is nearest to a head."""
    voxels, pieces = mask.voxels, ndimage.label(mask.data, np.ones((3, 3, 3)))[0][mask.data]
    nearest = np.linalg.norm(voxels * voxel_size - head, axis=1).argmin()
    return Mask.of(voxels[pieces == pieces[nearest]])


def reconnected(mask: Mask, base: np.ndarray, image: np.ndarray, voxel_size: np.ndarray) -> Mask:
    """The mask with a one-voxel neck to its base, if it is a detached head.

    Seen from above, the neck is the brightest path. Where no neck shows, that is the straight line.
    """
    positions = mask.voxels * voxel_size
    root = positions[np.linalg.norm(positions - base, axis=1).argmin()]
    if np.linalg.norm((root - base)[1:]) < DETACHED_UM:
        return mask
    box = box_around([root, base], [0, NECK_SWAY_UM, NECK_SWAY_UM], voxel_size, image.shape)
    light = smooth(image[box].max(axis=0, keepdims=True), NECK_SIGMA_UM, voxel_size)[0]
    light = (light - light.min()) / max(float(np.ptp(light)), 1e-20)
    start, end = (nearest_voxels([root, base], voxel_size, image.shape) - corner(box))[:, 1:]
    (y, x), step = np.indices(light.shape, sparse=True), end - start
    off_line = np.abs((y - start[0]) * step[1] - (x - start[1]) * step[0]) / max(np.hypot(*step), 1) * voxel_size[1]
    cost = 1 / (DARKEST + np.minimum(light, NECK_LIGHT)) + off_line / NECK_SWAY_UM
    path = np.array(route_through_array(cost, tuple(start), tuple(end), geometric=True)[0]) + corner(box)[1:]
    depths = np.rint(np.linspace(root[0], base[0], len(path)) / voxel_size[0]).clip(0, len(image) - 1)
    return mask | Mask.of(np.column_stack([depths, path]))


def head_brightness(image: np.ndarray, head: np.ndarray, voxel_size: np.ndarray) -> float:
    """The mean brightness at the head above the background around it."""
    around = image[box_around(head, [0, 3, 3], voxel_size, image.shape)][:, ::3, ::3]
    at = image[box_around(head, [0, 0.2, 0.2], voxel_size, image.shape)]
    return float(at.mean() - np.sort(around, axis=None, kind="stable")[around.size // 4])


def located(point: np.ndarray, image: np.ndarray, voxel_size: np.ndarray, backbone: Backbone) -> np.ndarray:
    """A position whose z may be NaN, as on a projection. It is then the brightest depth that is near a dendrite."""
    if not np.isnan(point[0]):
        return point
    flat = np.r_[0, point[1:]]
    column = image[box_around(flat, [np.inf, 0.25, 0.25], voxel_size, image.shape)].mean(axis=(1, 2))
    depths = np.arange(len(image)) * voxel_size[0]
    nearby = backbone.points[np.linalg.norm(backbone.points[:, 1:] - point[1:], axis=1) < ATTACHED_UM, 0]
    allowed = (np.abs(depths[:, None] - nearby) <= CLICK_DEPTH_UM).any(axis=1) | (len(nearby) == 0)
    brightness = ndimage.gaussian_filter1d(column, 0.5 / voxel_size[0])
    return np.r_[depths[np.where(allowed, brightness, -np.inf).argmax()], point[1:]]

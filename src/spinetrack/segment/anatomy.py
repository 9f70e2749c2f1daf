"""A mask's head, its base, and the branch it belongs to."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from skimage.graph import route_through_array

from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import Backbone
from spinetrack.model.detection import NO_BRANCH
from spinetrack.model.mask import Mask, box_around, corner, nearest_voxels

THICKNESS_SIGMA_UM = 0.2
"""A voxel's thickness is the mask, smoothed this much."""
THICKNESS_PAD_VOXELS = 2
"""The empty border that the mask gets for that."""
THICK_SHARE = 0.8
"""A voxel with this share of the greatest thickness is about as thick."""
HEAD_HEIGHT_UM = 0.8
"""A head takes the thick voxels that are at most this much nearer to the shaft than the furthest of them."""

ATTACHED_UM = 5.0
"""A mask further than this from every shaft belongs to no branch."""
LOWEST_UM = 0.2
"""The lowest part of a mask is this thick."""
THICK_SLICE_UM = 0.4
THICK_SLICE_DEPTH_WEIGHT = 0.4
"""With slices further apart than that, depth counts this much in the direction from the shaft to a mask."""

DETACHED_UM = 0.3
"""A mask that ends this far from its base, seen from above, is a detached head."""
NECK_SWAY_UM = 0.8
"""How far a neck may bend away from the straight line."""
NECK_SIGMA_UM = 0.1
"""The smoothing that shows a neck."""
DARKEST_SHARE = 0.1
"""This share of the local range is added to the light, which keeps darkness passable."""
NECK_LIGHT_SHARE = 0.35
"""Above this share of the local range, a path gains nothing."""

HEAD_REACH_UM = (0, 0.2, 0.2)
"""A head's brightness is the mean within this reach."""
BACKGROUND_REACH_UM = (0, 3, 3)
BACKGROUND_STRIDE_PIXELS = 3
"""Its background is the lower quartile within that reach, of pixels this far apart."""

CLICK_DEPTH_UM = 4.0
"""A click on a projection means something within this depth of a dendrite."""
CLICK_REACH_UM = (np.inf, 0.25, 0.25)
"""The column below a click, in which its depth is sought."""
CLICK_DEPTH_SIGMA_UM = 0.5


def find_head(mask: Mask, voxel_size: np.ndarray, backbone: Backbone) -> np.ndarray:
    """The centre of the mask's thickest part. Of parts that are about as thick, the one furthest out."""
    pad = THICKNESS_PAD_VOXELS
    blurred = smooth(np.pad(mask.data, pad), THICKNESS_SIGMA_UM, voxel_size)
    thickness = blurred[pad:-pad, pad:-pad, pad:-pad][mask.data]
    thick = mask.voxels[thickness >= THICK_SHARE * thickness.max()] * voxel_size
    if len(backbone):
        distance, _ = backbone.nearest(thick)
        thick = thick[distance >= distance.max() - HEAD_HEIGHT_UM]
    return thick.mean(axis=0)


def attach(
    masks: Sequence[Mask], heads: np.ndarray, voxel_size: np.ndarray, backbone: Backbone
) -> tuple[np.ndarray, list[int]]:
    """Each mask's base, on the shaft's surface below its lowest part, and the id of that branch.

    A mask whose head is too far from every shaft has its head for a base.
    """
    if not len(backbone) or not masks:
        return heads, [NO_BRANCH] * len(masks)
    roots = _find_lowest_parts(masks, voxel_size, backbone)
    _, below_root = backbone.nearest(roots)
    bases = _drop_onto_shaft(roots, below_root, voxel_size, backbone)

    distance, below_head = backbone.nearest(heads)
    attached = distance - backbone.radii[below_head] <= ATTACHED_UM
    branch_ids = np.where(attached, backbone.ids[below_root], NO_BRANCH)
    return np.where(attached[:, None], bases, heads), branch_ids.tolist()


def _find_lowest_parts(masks: Sequence[Mask], voxel_size: np.ndarray, backbone: Backbone) -> np.ndarray:
    """For each mask, the middle of its voxels that are nearest to a centre line."""
    positions = np.vstack([mask.voxels for mask in masks]) * voxel_size
    sizes = np.array([mask.size for mask in masks])
    starts = sizes.cumsum() - sizes  # each mask's first row
    distances, _ = backbone.nearest(positions)
    least_by_mask = np.minimum.reduceat(distances, starts)
    is_lowest = distances <= np.repeat(least_by_mask, sizes) + LOWEST_UM
    sums = np.add.reduceat(positions * is_lowest[:, None], starts)
    counts = np.add.reduceat(is_lowest, starts)
    return sums / counts[:, None]


def _drop_onto_shaft(roots: np.ndarray, nearest: np.ndarray, voxel_size: np.ndarray, backbone: Backbone) -> np.ndarray:
    """The places on the shaft's surface below (N, 3) roots, given the rows of their `nearest` backbone points."""
    centres = backbone.points[nearest]
    tangents = np.cross(backbone.normals[nearest], [1, 0, 0])
    along = ((roots - centres) * tangents).sum(axis=1, keepdims=True)
    centres += tangents * along.clip(-LOWEST_UM, LOWEST_UM)
    depth_weight = THICK_SLICE_DEPTH_WEIGHT if voxel_size[0] > THICK_SLICE_UM else 1
    outward = (roots - centres) * [depth_weight, 1, 1]
    distance = np.linalg.norm(outward, axis=1).clip(1e-6)
    share_in_shaft = np.minimum(backbone.radii[nearest] / distance, 1)
    return centres + outward * share_in_shaft[:, None]


def select_piece_at(head: np.ndarray, mask: Mask, voxel_size: np.ndarray) -> Mask:
    """The connected part of a mask that is nearest to a head."""
    voxels = mask.voxels
    labels, _ = ndimage.label(mask.data, np.ones((3, 3, 3)))
    pieces = labels[mask.data]
    nearest = np.linalg.norm(voxels * voxel_size - head, axis=1).argmin()
    return Mask.of(voxels[pieces == pieces[nearest]])


def reconnect_head(mask: Mask, base: np.ndarray, image: np.ndarray, voxel_size: np.ndarray) -> Mask:
    """The mask with a one-voxel neck to its base, if it is a detached head.

    Seen from above, the neck is the brightest path. Where no neck shows, that is the straight line.
    """
    positions = mask.voxels * voxel_size
    root = positions[np.linalg.norm(positions - base, axis=1).argmin()]
    if np.linalg.norm((root - base)[1:]) < DETACHED_UM:
        return mask
    path = _find_brightest_path(root, base, image, voxel_size)
    depths = np.linspace(root[0], base[0], len(path))
    slices = np.rint(depths / voxel_size[0]).clip(0, len(image) - 1)
    return mask | Mask.of(np.column_stack([slices, path]))


def _find_brightest_path(root: np.ndarray, base: np.ndarray, image: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """The (N, 2) pixels of a path between two positions, seen from above, that keeps near the straight line."""
    box = box_around([root, base], [0, NECK_SWAY_UM, NECK_SWAY_UM], voxel_size, image.shape)
    light = smooth(image[box].max(axis=0, keepdims=True), NECK_SIGMA_UM, voxel_size)[0]
    light = (light - light.min()) / max(float(np.ptp(light)), 1e-20)
    ends = nearest_voxels([root, base], voxel_size, image.shape) - corner(box)
    start, end = ends[:, 1:]
    off_line_um = _pixels_off_line(light.shape, start, end) * voxel_size[1]
    darkness = 1 / (DARKEST_SHARE + np.minimum(light, NECK_LIGHT_SHARE))
    path, _ = route_through_array(darkness + off_line_um / NECK_SWAY_UM, tuple(start), tuple(end), geometric=True)
    return np.array(path) + corner(box)[1:]


def _pixels_off_line(shape: tuple[int, ...], start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """How far each pixel of a plane is from the line through two of them."""
    y, x = np.indices(shape, sparse=True)
    dy, dx = end - start
    cross_product = (y - start[0]) * dx - (x - start[1]) * dy
    return np.abs(cross_product) / max(np.hypot(dy, dx), 1)


def measure_head_brightness(image: np.ndarray, head: np.ndarray, voxel_size: np.ndarray) -> float:
    """The mean brightness at the head above the background around it."""
    around = image[box_around(head, BACKGROUND_REACH_UM, voxel_size, image.shape)]
    around = around[:, ::BACKGROUND_STRIDE_PIXELS, ::BACKGROUND_STRIDE_PIXELS]
    lower_quartile = np.sort(around, axis=None, kind="stable")[around.size // 4]
    at_head = image[box_around(head, HEAD_REACH_UM, voxel_size, image.shape)]
    return float(at_head.mean() - lower_quartile)


def locate_in_depth(point: np.ndarray, image: np.ndarray, voxel_size: np.ndarray, backbone: Backbone) -> np.ndarray:
    """A position whose z may be NaN, as on a projection. It is then the brightest depth that is near a dendrite."""
    if not np.isnan(point[0]):
        return point
    yx = point[1:]
    column = image[box_around(np.r_[0, yx], CLICK_REACH_UM, voxel_size, image.shape)]
    brightness = ndimage.gaussian_filter1d(column.mean(axis=(1, 2)), CLICK_DEPTH_SIGMA_UM / voxel_size[0])
    depths = np.arange(len(image)) * voxel_size[0]
    is_nearby = np.linalg.norm(backbone.points[:, 1:] - yx, axis=1) < ATTACHED_UM
    if is_nearby.any():
        dendrite_depths = backbone.points[is_nearby, 0]
        allowed = (np.abs(depths[:, None] - dendrite_depths) <= CLICK_DEPTH_UM).any(axis=1)
        brightness = np.where(allowed, brightness, -np.inf)
    return np.r_[depths[brightness.argmax()], yx]

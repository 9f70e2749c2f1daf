"""What the brightness across a branch says of its centre and radius."""

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import sample
from spinetrack.model.branch import STEP_UM, Branch, smooth_line

ACROSS_UM = np.arange(-2.4, 2.41, 0.06)
MIDDLE = len(ACROSS_UM) // 2


def profiles(branch: Branch, image: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """(N, len(ACROSS_UM)) cross-sections above the background."""
    places = branch.points[:, None] + ACROSS_UM[:, None] * branch.normals[:, None]
    sections = ndimage.gaussian_filter(sample(image, places, voxel_size), (1, 1.5))
    return sections - np.percentile(sections, 10)


def centred(branch: Branch, image: np.ndarray, voxel_size: np.ndarray) -> Branch:
    """The branch midway between its half-maximum edges, with half their distance as its radius.

    Each edge is a running median along the branch, which spines do not move.
    """
    sections = profiles(branch, image, voxel_size)
    half = sections[:, MIDDLE - 4 : MIDDLE + 5].max(axis=1, keepdims=True) / 2
    edges = []
    for side in (sections[:, MIDDLE:], sections[:, MIDDLE::-1]):
        outside = np.column_stack([side[:, 1:] < half, np.ones(len(side), bool)])
        edge = (outside.argmax(axis=1) + 0.5) * (ACROSS_UM[1] - ACROSS_UM[0])
        edges.append(ndimage.median_filter(edge, int(3 / STEP_UM) | 1, mode="mirror"))
    offset, radii = smooth_line(np.column_stack([edges[0] - edges[1], edges[0] + edges[1]]) / 2, 2.0).T
    points = branch.points + offset.clip(-0.4, 0.4)[:, None] * branch.normals
    return Branch.through(branch.id, points, radii.clip(0.12, 2))

"""What the image would show without its spines.

A shaft's cross-section changes slowly and spines are narrow. A running percentile along the straightened
branch therefore keeps the shaft and its halo, and drops the spines.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import is_coarse, percentile, sample, smooth, spread
from spinetrack.imaging.jit import kernel
from spinetrack.model.branch import STEP_UM, Branch

WINDOW_UM = 4.0
PERCENTILE = 40
HALO_UM = 1.5
DEPTH_UM = 4.0


@dataclass(frozen=True)
class Relief:
    """A smoothed image above its background, as the sum of `shaft` and `spines`.

    `body` marks the shaft down to half its central brightness.
    """

    shaft: np.ndarray
    spines: np.ndarray
    body: np.ndarray
    noise: float


def relief(image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch]) -> Relief:
    sigma = 0.11 if is_coarse(image.shape, voxel_size) else 0.045
    soft = smooth(image, [0.15, sigma, sigma], voxel_size)
    soft -= percentile(soft.ravel()[:: soft.size // 100_000 | 1], 30)
    shaft, body = np.zeros(soft.shape, np.float32), np.zeros(soft.shape, bool)
    extent = (np.array(soft.shape) - 1) * voxel_size
    for branch in branches:
        in_view = (np.abs(branch.points - extent / 2) <= extent / 2 + [1, 0.2, 0.2]).all(axis=1)
        for (run,) in ndimage.find_objects(ndimage.label(in_view)[0]):
            points, normals = branch.points[run], branch.normals[run]
            step = np.array([voxel_size[0], max(voxel_size[1], 0.05)])
            reach = np.array([DEPTH_UM * (len(soft) > 1), branch.radii[run].max() + HALO_UM])
            sections = _bare_sections(soft, voxel_size, points, normals, step, reach)
            _unstraighten(sections, step, points, normals, voxel_size, shaft, body)
    noise = spread(soft)
    soft -= shaft
    return Relief(shaft, soft, body, noise)


def _bare_sections(
    image: np.ndarray,
    voxel_size: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    step: np.ndarray,
    reach: np.ndarray,
) -> np.ndarray:
    """(along, depth, across) samples around the centre line, with the spines filtered out."""
    depth, across = (np.arange(-int(r / s), int(r / s) + 1) * s for r, s in zip(reach, step, strict=True))
    offsets = depth[:, None, None] * np.array([1, 0, 0]) + across[:, None] * normals[:, None, None]
    sections = sample(image, points[:, None, None] + offsets, voxel_size)
    centre = sections[:, len(depth) // 2, len(across) // 2]
    centre = np.maximum(centre, 0.3 * max(float(np.median(centre)), 1e-20))[:, None, None]
    return _running_percentile(sections / centre, int(WINDOW_UM / STEP_UM / 2), PERCENTILE) * centre


@kernel
def _running_percentile(sections: np.ndarray, half: int, percent: int) -> np.ndarray:
    """Along the first axis. At the ends the window stays inside, at its full length."""
    n, out = len(sections), np.empty_like(sections)
    width = min(2 * half + 1, n)
    for j, k in np.ndindex(*sections.shape[1:]):
        line = sections[:, j, k]
        window = np.sort(line[:width])
        for i in range(n):
            if half < i < n - half:  # slide: overwrite the value that leaves, and move the new one into order
                at, new = np.searchsorted(window, line[i - half - 1]), line[i + half]
                while at > 0 and window[at - 1] > new:
                    window[at], at = window[at - 1], at - 1
                while at + 1 < width and window[at + 1] < new:
                    window[at], at = window[at + 1], at + 1
                window[at] = new
            out[i, j, k] = window[(width * percent) // 100]
    return out


@kernel
def _unstraighten(
    sections: np.ndarray,
    step: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    voxel_size: np.ndarray,
    shaft: np.ndarray,
    body: np.ndarray,
) -> None:
    """Give each column of voxels the section of its nearest point, keeping whichever shaft is brighter."""
    mid_z, mid_x = sections.shape[1] // 2, sections.shape[2] // 2
    reach, (depth, height, width) = mid_x * step[1], shaft.shape
    distance, nearest = np.full((height, width), reach * reach), np.full((height, width), -1)
    for i in range(len(points)):
        low, high = (points[i] - reach) / voxel_size, (points[i] + reach) / voxel_size + 1
        for y in range(max(int(low[1]), 0), min(int(high[1]), height)):
            for x in range(max(int(low[2]), 0), min(int(high[2]), width)):
                squared = (y * voxel_size[1] - points[i, 1]) ** 2 + (x * voxel_size[2] - points[i, 2]) ** 2
                if squared < distance[y, x]:
                    distance[y, x], nearest[y, x] = squared, i
    for y, x in np.ndindex(height, width):
        i = int(nearest[y, x])
        if i < 0:
            continue
        across = (y * voxel_size[1] - points[i, 1]) * normals[i, 1] + (x * voxel_size[2] - points[i, 2]) * normals[i, 2]
        beyond = np.sqrt(max(distance[y, x] - across * across, 0)) - 0.6  # past an end, the shaft is rounded off
        u = min(mid_x + np.copysign(np.hypot(across, max(beyond, 0)), across) / step[1], 2 * mid_x - 1e-3)
        k, u = int(u), u % 1
        for z in range(depth):
            w = mid_z + (z * voxel_size[0] - points[i, 0]) / step[0] if mid_z else 0.0
            if 0 <= w <= 2 * mid_z:
                j, below, w = int(w), min(int(w) + 1, 2 * mid_z), w % 1
                value = (1 - w) * ((1 - u) * sections[i, j, k] + u * sections[i, j, k + 1])
                value += w * ((1 - u) * sections[i, below, k] + u * sections[i, below, k + 1])
                shaft[z, y, x] = max(shaft[z, y, x], value)
                body[z, y, x] |= value > 0.5 * sections[i, mid_z, mid_x] > 0

"""What the image would show without its spines.

A shaft's cross-section changes slowly and spines are narrow. A running percentile along the straightened
branch therefore keeps the shaft and its halo, and drops the spines.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spinetrack.imaging.filters import is_coarse, percentile, sample_at_depths, spread
from spinetrack.imaging.jit import kernel
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import STEP_UM, Branch, runs

WINDOW_UM = 4.0
PERCENTILE = 40
HALO_UM = 1.5
HALO_DEPTH_UM = 4.0
ROUNDED_FROM_UM = 0.6
"""This far past the end of its centre line, a shaft is rounded off."""


@dataclass(frozen=True)
class Relief:
    """A smoothed image above its background, as the sum of `shaft` and `spines`.

    `body` marks the shaft down to half its central brightness.
    """

    shaft: np.ndarray
    spines: np.ndarray
    body: np.ndarray
    noise: float


def relief(
    image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], sigmas: Sequence[float] = ()
) -> Relief:
    """`sigmas` are those of the smoothing, in µm. By default they suit a raw image."""
    lateral = 0.11 if is_coarse(image.shape, voxel_size) else 0.045
    soft = smooth(image, sigmas or (0.15, lateral, lateral), voxel_size)
    soft -= percentile(soft.ravel()[:: soft.size // 100_000 | 1], 30)
    shaft, body = np.zeros(soft.shape, np.float32), np.zeros(soft.shape, bool)
    extent = (np.array(soft.shape) - 1) * voxel_size
    for branch in branches:
        in_view = (np.abs(branch.points - extent / 2) <= extent / 2 + [1, 0.2, 0.2]).all(axis=1)
        for run in runs(in_view):
            points, normals = branch.points[run], branch.normals[run]
            step = np.array([voxel_size[0], max(voxel_size[1], 0.05)])
            reach = np.array([HALO_DEPTH_UM * (len(soft) > 1), branch.radii[run].max() + HALO_UM])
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
    places = points[:, None] + across[:, None] * normals[:, None]
    sections = sample_at_depths(image, places, depth, voxel_size).swapaxes(0, 1)
    centre = sections[:, len(depth) // 2, len(across) // 2]
    centre = np.maximum(centre, 0.3 * max(float(np.median(centre)), 1e-20))[:, None, None]
    return running_percentile(sections / centre, int(WINDOW_UM / STEP_UM / 2), PERCENTILE) * centre


def running_percentile(sections: np.ndarray, half: int, percent: int) -> np.ndarray:
    """Along the first axis. At the ends the window stays inside, at its full length."""
    width = min(2 * half + 1, len(sections))
    lines = np.ascontiguousarray(sections).reshape(len(sections), -1)
    window, out = np.sort(lines[:width], axis=0), np.empty_like(lines)
    _slide(lines, window, half, width * percent // 100, out)
    return out.reshape(sections.shape)


@kernel
def _slide(lines: np.ndarray, window: np.ndarray, half: int, rank: int, out: np.ndarray) -> None:
    """Each column of the `window` stays sorted. It has no branches, so that many columns are worked on at once."""
    (count, columns), last = lines.shape, len(window) - 1
    for i in range(count):
        if half < i < count - half:
            old, new = lines[i - half - 1], lines[i + half]
            for k in range(last):  # close the gap of the value that leaves
                row, above = window[k], window[k + 1]
                for c in range(columns):
                    row[c] = row[c] if row[c] < old[c] else above[c]
            for c in range(columns):
                window[last, c] = np.inf
            for k in range(last, 0, -1):  # make room for the new one
                row, below = window[k], window[k - 1]
                for c in range(columns):
                    row[c] = below[c] if below[c] > new[c] else new[c] if row[c] > new[c] else row[c]
            for c in range(columns):
                window[0, c] = new[c] if window[0, c] > new[c] else window[0, c]
        for c in range(columns):
            out[i, c] = window[rank, c]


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
    mid_x = sections.shape[2] // 2
    reach = mid_x * step[1]
    squared, nearest = np.full(shaft.shape[1:], reach * reach), np.full(shaft.shape[1:], -1)
    _find_nearest(points, reach, voxel_size, squared, nearest)
    y, x = np.nonzero(nearest >= 0)
    i = nearest[y, x]
    across = (y * voxel_size[1] - points[i, 1]) * normals[i, 1] + (x * voxel_size[2] - points[i, 2]) * normals[i, 2]
    beyond = np.sqrt(np.maximum(squared[y, x] - across * across, 0)) - ROUNDED_FROM_UM
    across = np.copysign(np.hypot(across, np.maximum(beyond, 0)), across)
    columns = np.minimum(mid_x + across / step[1], 2 * mid_x - 1e-3)
    _lay_in(sections, points[:, 0].copy(), step[0], np.column_stack([y, x, i]), columns, shaft, body)


@kernel
def _find_nearest(
    points: np.ndarray, reach: float, voxel_size: np.ndarray, squared: np.ndarray, nearest: np.ndarray
) -> None:
    """For each pixel, the point that is nearer than its `squared` distance so far."""
    dy, dx = voxel_size[1], voxel_size[2]
    for i in range(len(points)):
        at_y, at_x = points[i, 1], points[i, 2]
        for y in range(max(int((at_y - reach) / dy), 0), min(int((at_y + reach) / dy + 1), len(nearest))):
            for x in range(max(int((at_x - reach) / dx), 0), min(int((at_x + reach) / dx + 1), nearest.shape[1])):
                here = (y * dy - at_y) ** 2 + (x * dx - at_x) ** 2
                if here < squared[y, x]:
                    squared[y, x], nearest[y, x] = here, i


@kernel
def _lay_in(
    sections: np.ndarray,
    depths: np.ndarray,
    dz: float,
    pixels: np.ndarray,
    columns: np.ndarray,
    shaft: np.ndarray,
    body: np.ndarray,
) -> None:
    """`pixels` has rows of y, x and a section, and `columns` says where in that section each lies."""
    mid_z, mid_x = sections.shape[1] // 2, sections.shape[2] // 2
    for z in range(len(shaft)):
        for n in range(len(pixels)):
            y, x, i = pixels[n, 0], pixels[n, 1], pixels[n, 2]
            row = mid_z + (z * dz - depths[i]) / dz if mid_z else 0.0
            if 0 <= row <= 2 * mid_z:
                j, k = int(row), int(columns[n])
                below, w, u = min(j + 1, 2 * mid_z), row - j, columns[n] - k
                value = (1 - w) * ((1 - u) * sections[i, j, k] + u * sections[i, j, k + 1])
                value += w * ((1 - u) * sections[i, below, k] + u * sections[i, below, k + 1])
                if value > shaft[z, y, x]:
                    shaft[z, y, x] = value
                body[z, y, x] |= value > 0.5 * sections[i, mid_z, mid_x] > 0

"""What the image would show without its spines.

A shaft's cross-section changes slowly and spines are narrow. A running percentile along the straightened
branch therefore keeps the shaft and its halo, and drops the spines.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spinetrack.imaging.filters import is_coarse, percentile, robust_std, sample_at_depths, subsample
from spinetrack.imaging.jit import kernel
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import STEP_UM, Branch, find_runs

WINDOW_UM = 4.0
"""The length of branch over which the percentile runs."""
BARE_SHAFT_PERCENTILE = 40
HALO_UM = 1.5
"""The model reaches this far beyond a shaft's widest radius."""
HALO_DEPTH_UM = 4.0
"""And this far above and below its centre line."""
ROUNDED_FROM_UM = 0.6
"""This far past the end of its centre line, a shaft is rounded off."""
COARSE_SIGMAS_UM = (0.15, 0.11, 0.11)
FINE_SIGMAS_UM = (0.15, 0.045, 0.045)
BACKGROUND_PERCENTILE = 30
BACKGROUND_VALUES = 100_000
VIEW_MARGIN_UM = np.array([1, 0.2, 0.2])
"""Points of a branch this far outside the image still count."""
FINEST_ACROSS_UM = 0.05
"""A section's samples are at least this far apart."""
LEAST_CENTRE_SHARE = 0.3
"""Each section is scaled by its centre, which counts as at least this share of the usual one."""
PIXEL_Y, PIXEL_X, PIXEL_SECTION = range(3)
"""The columns of `pixels` in `_lay_in`."""


@dataclass(frozen=True)
class Relief:
    """A smoothed image above its background, as the sum of `shaft` and `spines`.

    `body` marks the shaft down to half its central brightness.
    """

    shaft: np.ndarray
    spines: np.ndarray
    body: np.ndarray
    noise: float


def build_relief(
    image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], sigmas: Sequence[float] = ()
) -> Relief:
    """Split a (Z, Y, X) image into the shafts of its branches and the rest.

    `sigmas` are those of the smoothing, in µm. By default they suit a raw image.
    """
    if not sigmas:
        sigmas = COARSE_SIGMAS_UM if is_coarse(image.shape, voxel_size) else FINE_SIGMAS_UM
    soft = smooth(image, sigmas, voxel_size)
    soft -= percentile(subsample(soft, BACKGROUND_VALUES), BACKGROUND_PERCENTILE)
    shaft = np.zeros(soft.shape, np.float32)
    body = np.zeros(soft.shape, bool)
    half_extent = (np.array(soft.shape) - 1) * voxel_size / 2
    for branch in branches:
        in_view = (np.abs(branch.points - half_extent) <= half_extent + VIEW_MARGIN_UM).all(axis=1)
        for stretch in find_runs(in_view):
            sections = _cut_bare_sections(soft, voxel_size, branch, stretch)
            _unstraighten(sections, voxel_size, shaft, body)
    noise = robust_std(soft)
    soft -= shaft
    return Relief(shaft, soft, body, noise)


@dataclass(frozen=True)
class _Sections:
    """The (along, depth, across) `brightness` around (N, 3) `points`. In depth, samples are one slice apart."""

    brightness: np.ndarray
    points: np.ndarray
    normals: np.ndarray
    across_step_um: float


def _cut_bare_sections(image: np.ndarray, voxel_size: np.ndarray, branch: Branch, stretch: slice) -> _Sections:
    """The cross-sections of a stretch, with the spines filtered out."""
    points, normals = branch.points[stretch], branch.normals[stretch]
    depths = _offsets_within(HALO_DEPTH_UM if len(image) > 1 else 0.0, voxel_size[0])
    across_step = max(voxel_size[1], FINEST_ACROSS_UM)
    across = _offsets_within(branch.radii[stretch].max() + HALO_UM, across_step)
    places = points[:, None] + across[:, None] * normals[:, None]
    brightness = sample_at_depths(image, places, depths, voxel_size).swapaxes(0, 1)

    centre = brightness[:, len(depths) // 2, len(across) // 2]
    usual_centre = max(float(np.median(centre)), 1e-20)
    scale = np.maximum(centre, LEAST_CENTRE_SHARE * usual_centre)[:, None, None]
    half_window = int(WINDOW_UM / STEP_UM / 2)
    bare = running_percentile(brightness / scale, half_window, BARE_SHAFT_PERCENTILE) * scale
    return _Sections(bare, points, normals, across_step)


def _offsets_within(reach: float, step: float) -> np.ndarray:
    steps = int(reach / step)
    return np.arange(-steps, steps + 1) * step


def running_percentile(sections: np.ndarray, half: int, percent: int) -> np.ndarray:
    """Along the first axis, `half` entries to either side. At the ends the window stays inside, at its full length."""
    width = min(2 * half + 1, len(sections))
    lines = np.ascontiguousarray(sections).reshape(len(sections), -1)
    window = np.sort(lines[:width], axis=0)
    rank = width * percent // 100
    out = np.empty_like(lines)
    _slide(lines, window, half, rank, out)
    return out.reshape(sections.shape)


@kernel
def _slide(lines: np.ndarray, window: np.ndarray, half: int, rank: int, out: np.ndarray) -> None:
    """Each column of the `window` stays sorted. It has no branches, so that many columns are worked on at once."""
    count, columns = lines.shape
    last = len(window) - 1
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
                    lesser = new[c] if row[c] > new[c] else row[c]
                    row[c] = below[c] if below[c] > new[c] else lesser
            for c in range(columns):
                window[0, c] = new[c] if window[0, c] > new[c] else window[0, c]
        for c in range(columns):
            out[i, c] = window[rank, c]


def _unstraighten(sections: _Sections, voxel_size: np.ndarray, shaft: np.ndarray, body: np.ndarray) -> None:
    """Give each column of voxels the section of its nearest point, keeping whichever shaft is brighter."""
    points, normals = sections.points, sections.normals
    middle = sections.brightness.shape[2] // 2
    reach = middle * sections.across_step_um
    squared = np.full(shaft.shape[1:], reach * reach)
    nearest = np.full(shaft.shape[1:], -1)
    _find_nearest(points, reach, voxel_size, squared, nearest)
    y, x = np.nonzero(nearest >= 0)
    section = nearest[y, x]

    dy = y * voxel_size[1] - points[section, 1]
    dx = x * voxel_size[2] - points[section, 2]
    across = dy * normals[section, 1] + dx * normals[section, 2]
    along = np.sqrt(np.maximum(squared[y, x] - across * across, 0))
    past_the_end = np.maximum(along - ROUNDED_FROM_UM, 0)
    across = np.copysign(np.hypot(across, past_the_end), across)

    last_column = 2 * middle - 1e-3  # interpolation needs a column to the right
    columns = np.minimum(middle + across / sections.across_step_um, last_column)
    pixels = np.column_stack([y, x, section])
    _lay_in(sections.brightness, points[:, 0].copy(), float(voxel_size[0]), pixels, columns, shaft, body)


@kernel
def _find_nearest(
    points: np.ndarray, reach: float, voxel_size: np.ndarray, squared: np.ndarray, nearest: np.ndarray
) -> None:
    """For each pixel, the point that is nearer than its `squared` distance so far."""
    dy, dx = voxel_size[1], voxel_size[2]
    height, width = nearest.shape
    for i in range(len(points)):
        at_y, at_x = points[i, 1], points[i, 2]
        top = max(int((at_y - reach) / dy), 0)
        bottom = min(int((at_y + reach) / dy + 1), height)
        left = max(int((at_x - reach) / dx), 0)
        right = min(int((at_x + reach) / dx + 1), width)
        for y in range(top, bottom):
            for x in range(left, right):
                here = (y * dy - at_y) ** 2 + (x * dx - at_x) ** 2
                if here < squared[y, x]:
                    squared[y, x] = here
                    nearest[y, x] = i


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
    """Interpolate the sections at the voxels under some `pixels`. `columns` says where across its section each lies."""
    middle_row = sections.shape[1] // 2
    middle_column = sections.shape[2] // 2
    last_row = 2 * middle_row
    for z in range(len(shaft)):
        for n in range(len(pixels)):
            y, x = pixels[n, PIXEL_Y], pixels[n, PIXEL_X]
            i = pixels[n, PIXEL_SECTION]
            row = middle_row + (z * dz - depths[i]) / dz if middle_row else 0.0
            if 0 <= row <= last_row:
                top, left = int(row), int(columns[n])
                bottom = min(top + 1, last_row)
                down, right = row - top, columns[n] - left
                upper = (1 - right) * sections[i, top, left] + right * sections[i, top, left + 1]
                lower = (1 - right) * sections[i, bottom, left] + right * sections[i, bottom, left + 1]
                value = (1 - down) * upper + down * lower
                if value > shaft[z, y, x]:
                    shaft[z, y, x] = value
                half_centre = 0.5 * sections[i, middle_row, middle_column]
                body[z, y, x] |= value > half_centre > 0

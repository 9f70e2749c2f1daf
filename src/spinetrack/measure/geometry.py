"""A detection's length and widths: from its mask, seen from above or from the side, and from the image at its neck."""

from typing import NamedTuple

import numpy as np

from spinetrack.imaging.filters import is_coarse, sample
from spinetrack.measure.shape import measure_outline
from spinetrack.model.detection import NO_BRANCH, Detection
from spinetrack.model.mask import Mask

STEEP_UM = 0.6
"""In a fine stack, a spine is seen from the side if it rises or falls by more than this, and more than it leans."""
NECK_CLEAR_UM = 0.15
"""A waist closer than this to the shaft's surface is no neck."""
ACROSS_UM = np.arange(-1.5, 1.51, 0.02)
"""Where the profile across a neck is sampled."""
MOST_SMOOTHING_SAMPLES = 20
"""The profile is smoothed over a pixel to either side, but over no more samples than this."""
PEAK_REACH_SAMPLES = 5
"""Its peak is sought this far from its middle."""


class _View(NamedTuple):
    """A mask, projected onto the plane of two (z, y, x) unit vectors.

    `pixels` are (N, 2) distances from the base, along `axis` and `across`. They and their size are in µm.
    """

    axis: np.ndarray
    across: np.ndarray
    pixels: np.ndarray
    pixel_size: float


def measure_geometry(
    image: np.ndarray, background: float, detection: Detection, voxel_size: np.ndarray
) -> dict[str, float]:
    """The columns on a detection's shape, in a (Z, Y, X) image whose voxels have this `background`."""
    base = _find_base(detection, voxel_size)
    reach = detection.head - base
    rise = reach[0]
    sideways = float(np.linalg.norm(reach[1:]))
    is_fine = not is_coarse(image.shape, voxel_size)
    is_steep = is_fine and abs(rise) > max(sideways, STEEP_UM)

    view = _view_from_side(detection, base, voxel_size) if is_steep else _view_from_above(detection, base, voxel_size)
    shape = measure_outline(view.pixels, view.pixel_size)
    length = shape.length
    neck = base + shape.neck_along * view.axis + shape.neck_across * view.across
    if not is_steep:  # the view from above has no depth
        share_of_rise = min(shape.neck_along / max(sideways, 1e-6), 1)
        neck[0] = base[0] + rise * share_of_rise
        if is_fine:
            length = float(np.hypot(length, rise))

    neck_width = np.nan
    if shape.neck_along >= NECK_CLEAR_UM:
        profile = sample(image, neck + ACROSS_UM[:, None] * view.across, voxel_size) - background
        neck_width = _measure_width_at_half_maximum(profile, view.pixel_size)
    return {
        "length_um": length,
        "head_width_um": shape.head_width,
        "neck_width_um": neck_width,
        "elongation": shape.elongation,
        "waist": shape.waist,
        "cut_by_border": _touches_border(detection.mask, image.shape),
    }


def _find_base(detection: Detection, voxel_size: np.ndarray) -> np.ndarray:
    """A mask on no branch is measured from the end that is furthest from its head."""
    if detection.branch_id != NO_BRANCH:
        return detection.base
    positions = detection.mask.voxels * voxel_size
    from_head = np.linalg.norm((positions - detection.head)[:, 1:], axis=1)
    return positions[from_head.argmax()]


def _find_level_axes(reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors in the image plane along a (z, y, x) reach, and across it."""
    sideways = float(np.linalg.norm(reach[1:]))
    dy, dx = reach[1:] / sideways if sideways > 1e-6 else (1.0, 0.0)
    return np.array([0, dy, dx]), np.array([0, -dx, dy])


def _view_from_above(detection: Detection, base: np.ndarray, voxel_size: np.ndarray) -> _View:
    axis, across = _find_level_axes(detection.head - base)
    offsets = detection.footprint * voxel_size[1:] - base[1:]
    pixels = offsets @ np.column_stack([axis[1:], across[1:]])
    return _View(axis, across, pixels, pixel_size=float(np.sqrt(voxel_size[1:].prod())))


def _view_from_side(detection: Detection, base: np.ndarray, voxel_size: np.ndarray) -> _View:
    reach = detection.head - base
    axis = reach / np.linalg.norm(reach)
    _, across = _find_level_axes(reach)
    offsets = detection.mask.voxels * voxel_size - base
    projected = offsets @ np.column_stack([axis, across])
    pixel_size = float(voxel_size.max())
    pixels = np.unique(np.rint(projected / pixel_size), axis=0) * pixel_size
    return _View(axis, across, pixels, pixel_size)


def _measure_width_at_half_maximum(profile: np.ndarray, pixel_size: float) -> float:
    """The full width of the peak in the middle of a profile at `ACROSS_UM`, or NaN if it does not fall to half."""
    step = ACROSS_UM[1] - ACROSS_UM[0]
    reach = min(int(pixel_size / step), MOST_SMOOTHING_SAMPLES)
    window = np.hanning(2 * (reach + 1) + 1)  # its two ends are 0
    profile = np.convolve(profile, window / window.sum(), "same")

    middle = len(profile) // 2
    first, last = middle - PEAK_REACH_SAMPLES, middle + PEAK_REACH_SAMPLES
    peak = first + int(profile[first : last + 1].argmax())
    below_half = np.flatnonzero(profile < profile[peak] / 2)
    left, right = below_half[below_half < peak], below_half[below_half > peak]
    if not (len(left) and len(right) and profile[peak] > 0):
        return np.nan
    samples_above_half = right[0] - left[-1] - 1
    return float(samples_above_half * step)


def _touches_border(mask: Mask, shape: tuple[int, ...]) -> bool:
    """An axis with a single voxel has no border."""
    at_start = mask.origin == 0
    at_end = mask.origin + mask.data.shape == shape
    has_border = np.array(shape) > 1
    return bool(((at_start | at_end) & has_border).any())

"""Whether two channels of one image lie on each other."""

import numpy as np
from scipy import fft

from spinetrack.imaging.filters import binned
from spinetrack.imaging.smoothing import smooth

GRID_UM = (0.4, 0.08, 0.08)
CROP_VOXELS = np.array([32, 256, 256])
"""Around the brightest part, which is enough."""
NOISE_UM, HAZE_UM = np.array([0, 0.12, 0.12]), np.array([0, 1.0, 1.0])
REACH_UM = np.array([3.0, 2.0, 2.0])
LEAST_UM = np.array([0.9, 0.15, 0.15])
"""A smaller offset leaves a head's light in its place."""
LEAST_AGREEMENT, MISMATCH_LEFT = 0.5, 0.75
"""Moved back, the channels correlate this well, and leave at most this share of their mismatch. A channel that shows
other things, or that matches anywhere along a shaft, does not."""


def channel_offset(main: np.ndarray, other: np.ndarray, voxel_size: np.ndarray) -> np.ndarray | None:
    """How far the (Z, Y, X) image `other` lies from `main`, as z, y and x in µm. None unless it clearly does."""
    box = _brightest_part(main, voxel_size)
    (a, step), (b, _) = _detail(main[box], voxel_size), _detail(other[box], voxel_size)
    reach = np.minimum(REACH_UM / step, np.array(a.shape) // [3, 6, 6]).astype(int)
    shape = [fft.next_fast_len(int(n), real=True) for n in a.shape + reach]
    products = fft.irfftn(fft.rfftn(b, shape) * fft.rfftn(a, shape).conj(), shape)
    shifts = [np.arange(-n, n + 1) for n in reach]
    correlation = products[np.ix_(*shifts)] / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-30)
    best, in_place = correlation.max(), correlation[tuple(reach)]
    shift = np.unravel_index(correlation.argmax(), correlation.shape) - reach
    if (np.abs(shift) == reach)[1:].any():  # no peak, but a slope towards something else
        return None
    offset = shift * step
    is_clear = best >= LEAST_AGREEMENT and 1 - best <= MISMATCH_LEFT * (1 - in_place)
    return offset if is_clear and np.linalg.norm(offset / LEAST_UM) >= 1 else None


def _brightest_part(image: np.ndarray, voxel_size: np.ndarray) -> tuple[slice, ...]:
    size = np.minimum(CROP_VOXELS * np.maximum(np.rint(GRID_UM / voxel_size), 1), image.shape).astype(int)
    small, step, origin = binned(image, voxel_size, size * voxel_size / 4)
    brightest = (np.unravel_index(small.argmax(), small.shape) * step + origin) / voxel_size
    start = np.clip(brightest - size / 2, 0, image.shape - size).astype(int)
    return tuple(map(slice, start, start + size))


def _detail(image: np.ndarray, voxel_size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The image without noise and haze, and its voxel size."""
    small, step, _ = binned(image, voxel_size, GRID_UM)
    return smooth(small, NOISE_UM / step) - smooth(small, HAZE_UM / step), step

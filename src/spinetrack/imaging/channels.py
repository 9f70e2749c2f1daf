"""Whether two channels of one image lie on each other."""

import numpy as np
from scipy import fft

from spinetrack.imaging.filters import bin_image
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.mask import Box

GRID_UM = (0.4, 0.08, 0.08)
CROP_VOXELS = np.array([32, 256, 256])
"""Of that grid, around the brightest part, which is enough."""
BLOCKS_PER_CROP = 4
"""The brightest part is sought among blocks, of which this many fit along each side of the crop."""
NOISE_SIGMA_UM = np.array([0, 0.12, 0.12])
HAZE_SIGMA_UM = np.array([0, 1.0, 1.0])
REACH_UM = np.array([3.0, 2.0, 2.0])
"""No larger offset is sought."""
REACHES_PER_CROP = np.array([3, 6, 6])
"""In a small crop the reach is less, so that it fits into each side this many times."""
LEAST_OFFSET_UM = np.array([0.9, 0.15, 0.15])
"""A smaller offset leaves a head's light in its place."""
LEAST_CORRELATION = 0.5
"""Moved back, the channels correlate this well. A channel that shows other things does not."""
MISMATCH_LEFT_SHARE = 0.75
"""They also leave at most this share of their mismatch. A channel that matches anywhere along a shaft does not."""


def find_channel_offset(main: np.ndarray, other: np.ndarray, voxel_size: np.ndarray) -> np.ndarray | None:
    """How far the (Z, Y, X) image `other` lies from `main`, as z, y and x in µm. None unless it clearly does."""
    box = _find_brightest_part(main, voxel_size)
    main_detail, step = _extract_detail(main[box], voxel_size)
    other_detail, _ = _extract_detail(other[box], voxel_size)
    reach = np.minimum(REACH_UM / step, np.array(main_detail.shape) // REACHES_PER_CROP).astype(int)
    correlation = _correlate(main_detail, other_detail, reach)

    shift = np.unravel_index(correlation.argmax(), correlation.shape) - reach
    if (np.abs(shift[1:]) == reach[1:]).any():  # no peak, but a slope towards something else
        return None
    best = correlation.max()
    unshifted = correlation[tuple(reach)]
    is_clear = best >= LEAST_CORRELATION and 1 - best <= MISMATCH_LEFT_SHARE * (1 - unshifted)
    offset = shift * step
    is_large = np.linalg.norm(offset / LEAST_OFFSET_UM) >= 1
    return offset if is_clear and is_large else None


def _correlate(main: np.ndarray, other: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The correlation at each shift from −`reach` to `reach` voxels."""
    shape = [fft.next_fast_len(int(n), real=True) for n in main.shape + reach]
    products = fft.irfftn(fft.rfftn(other, shape) * fft.rfftn(main, shape).conj(), shape)
    shifts = [np.arange(-n, n + 1) for n in reach]
    norm = max(np.linalg.norm(main) * np.linalg.norm(other), 1e-30)
    return products[np.ix_(*shifts)] / norm


def _find_brightest_part(image: np.ndarray, voxel_size: np.ndarray) -> Box:
    binning = np.maximum(np.rint(GRID_UM / voxel_size), 1)
    size = np.minimum(CROP_VOXELS * binning, image.shape).astype(int)
    blocks, step, origin = bin_image(image, voxel_size, size * voxel_size / BLOCKS_PER_CROP)
    brightest = np.unravel_index(blocks.argmax(), blocks.shape)
    centre = (brightest * step + origin) / voxel_size
    start = np.clip(centre - size / 2, 0, image.shape - size).astype(int)
    return tuple(map(slice, start, start + size))


def _extract_detail(image: np.ndarray, voxel_size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The image without noise and haze, and its voxel size."""
    small, step, _ = bin_image(image, voxel_size, GRID_UM)
    return smooth(small, NOISE_SIGMA_UM / step) - smooth(small, HAZE_SIGMA_UM / step), step

"""Gaussian smoothing in physical units, several times as fast as SciPy's."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from spinetrack.imaging.jit import kernel, within_kernels

BAND_COLUMNS = 512
"""So many columns are smoothed together."""
LEAST_SIGMA_VOXELS = 0.3
"""An axis with a smaller sigma is left as it is."""
REACH_SIGMAS = 3


def smooth(image: np.ndarray, sigma: ArrayLike, voxel_size: ArrayLike = 1.0) -> np.ndarray:
    """Gaussian smoothing of a (Z, Y, X) image, as float32. Borders repeat their last voxel.

    `sigma` is one number, or one for each axis, in the unit of the voxel size.
    """
    return smooth_in_place(np.array(image, dtype=np.float32, order="C"), sigma, voxel_size)


def smooth_in_place(image: np.ndarray, sigma: ArrayLike, voxel_size: ArrayLike = 1.0) -> np.ndarray:
    """The same for a contiguous float32 image, which is overwritten and returned."""
    assert image.flags.c_contiguous
    depth, height, width = image.shape
    sigmas = (np.divide(sigma, voxel_size) * np.ones(3)).tolist()
    # The shapes in which z, y and x are the middle axis.
    shapes = (1, depth, height * width), (depth, height, width), (depth * height, width, 1)
    for sigma_voxels, (outer, length, inner) in zip(sigmas, shapes, strict=True):
        if sigma_voxels >= LEAST_SIGMA_VOXELS and length > 1:
            taps = _gaussian_taps(sigma_voxels)
            band = min(inner, BAND_COLUMNS)
            padded = np.empty((length + len(taps) - 1) * band, np.float32)
            _correlate(image.reshape(-1), outer, length, inner, taps, padded)
    return image


@lru_cache(maxsize=64)
def _gaussian_taps(sigma: float) -> np.ndarray:
    half = int(REACH_SIGMAS * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-half, half + 1) / sigma) ** 2)
    return (taps / taps.sum()).astype(np.float32)


@kernel
def _correlate(flat: np.ndarray, outer: int, length: int, inner: int, taps: np.ndarray, padded: np.ndarray) -> None:
    """Along the middle axis of an (outer, length, inner) array, a band of columns at a time.

    `padded` is room for one band, with its first and last row repeated as far as the taps reach.
    """
    half = len(taps) // 2
    for first in range(0, outer * length * inner, length * inner):
        if inner == 1:
            _copy(flat[first:], padded[half:], length)
            for k in range(half):
                padded[k] = flat[first]
                padded[half + length + k] = flat[first + length - 1]
            _weighted_sum(padded, inner, taps, flat[first : first + length])
            continue
        for column in range(first, first + inner, BAND_COLUMNS):
            band = min(BAND_COLUMNS, first + inner - column)
            for row in range(length + 2 * half):
                source_row = min(max(row - half, 0), length - 1)
                _copy(flat[column + source_row * inner :], padded[row * band :], band)
            for row in range(length):
                start = column + row * inner
                _weighted_sum(padded[row * band :], band, taps, flat[start : start + band])


@within_kernels
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for x in range(count):
        target[x] = source[x]


@within_kernels
def _weighted_sum(source: np.ndarray, stride: int, taps: np.ndarray, out: np.ndarray) -> None:
    """Each tap weighs the source from one `stride` further on. Their number is odd, and they are added in pairs."""
    for x in range(len(out)):
        out[x] = taps[0] * source[x]
    for k in range(1, len(taps), 2):
        tap, line = taps[k], source[k * stride :]
        next_tap, next_line = taps[k + 1], source[(k + 1) * stride :]
        for x in range(len(out)):
            out[x] = out[x] + tap * line[x] + next_tap * next_line[x]

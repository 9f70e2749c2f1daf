"""The shift between two images."""

import numpy as np
from scipy import fft

from spinetrack.imaging.jit import THREADS
from spinetrack.imaging.smoothing import smooth

HAZE_SIGMA_PIXELS = 4.3
"""What is smoother than this is haze, and is taken away."""
PADDING_FACTOR = 1.35
"""Padding to this many times the size keeps shifts of up to a third of the image from wrapping around."""
PEAK_RADIUS_VOXELS = 3
"""Shifts this close to a better one belong to its peak."""
TAPER_PIXELS = 4


def find_likely_shifts(fixed: np.ndarray, moving: np.ndarray, count: int = 1) -> np.ndarray:
    """The (count, 3) shifts, in voxels, that best lay `moving` on `fixed`, by phase correlation.

    Both images are (Z, Y, X), and their shapes may differ.
    The spectrum is only half whitened, since full whitening lets noise outvote a thin dendrite.
    """
    larger = np.maximum(fixed.shape, moving.shape)
    shape = np.array([fft.next_fast_len(int(PADDING_FACTOR * n), real=True) for n in larger])
    spectrum = fft.rfftn(_extract_detail(fixed), shape, workers=THREADS)
    spectrum *= fft.rfftn(_extract_detail(moving), shape, workers=THREADS).conj()
    spectrum /= np.sqrt(np.abs(spectrum)) + 1e-12
    surface = fft.irfftn(spectrum, shape, workers=THREADS)
    shifts = []
    for _ in range(count):
        peak = np.array(np.unravel_index(surface.argmax(), surface.shape))
        shifts.append((peak + shape // 2) % shape - shape // 2)  # the far half holds the negative shifts
        _erase_peak(surface, peak)
    return np.array(shifts)


def _erase_peak(surface: np.ndarray, peak: np.ndarray) -> None:
    offsets = np.arange(-PEAK_RADIUS_VOXELS, PEAK_RADIUS_VOXELS + 1)
    around = [(index + offsets) % length for index, length in zip(peak, surface.shape, strict=True)]
    surface[np.ix_(*around)] = -np.inf


def _extract_detail(image: np.ndarray) -> np.ndarray:
    """The image without its haze. Its sides fade, since their edges would match best with no shift at all."""
    _, height, width = image.shape
    detail = smooth(image, [0, HAZE_SIGMA_PIXELS, HAZE_SIGMA_PIXELS])
    np.subtract(image, detail, out=detail)
    detail *= np.outer(_taper(height), _taper(width)).astype(np.float32)
    return detail


def _taper(length: int) -> np.ndarray:
    """Weights that are 1 in the middle, and fall towards both ends."""
    index = np.arange(length)
    from_outside = np.minimum(index, index[::-1]) + 1
    return np.minimum(from_outside, TAPER_PIXELS) / np.float32(TAPER_PIXELS)

"""The shift between two images."""

import numpy as np
from scipy import fft

from spinetrack.imaging.jit import THREADS
from spinetrack.imaging.smoothing import smooth

GROUND_SIGMA = 4.3
"""In pixels. What is smoother than this is haze, and is taken away."""


def likely_shifts(fixed: np.ndarray, moving: np.ndarray, count: int = 1) -> np.ndarray:
    """The (count, 3) shifts, in voxels, that best lay `moving` on `fixed`, by phase correlation.

    The spectrum is only half whitened, since full whitening lets noise outvote a thin dendrite.
    Shapes may differ. Padding keeps shifts of up to a third of the image from wrapping around.
    """
    shape = np.array([fft.next_fast_len(int(1.35 * n), True) for n in np.maximum(fixed.shape, moving.shape)])
    a, b = (fft.rfftn(_tapered(image), shape, workers=THREADS) for image in (fixed, moving))
    a *= b.conj()
    a /= np.sqrt(np.abs(a)) + 1e-12
    surface = fft.irfftn(a, shape, workers=THREADS)
    shifts = []
    for _ in range(count):
        peak = np.array(np.unravel_index(surface.argmax(), surface.shape))
        shifts.append((peak + shape // 2) % shape - shape // 2)
        surface[np.ix_(*((p + np.arange(-3, 4)) % n for p, n in zip(peak, shape, strict=True)))] = -np.inf
    return np.array(shifts)


def _tapered(image: np.ndarray) -> np.ndarray:
    """Fade the sides, whose edges would otherwise match best with no shift at all."""
    ramps = [np.minimum(np.minimum(np.arange(n), np.arange(n)[::-1]) + 1, 4) / np.float32(4) for n in image.shape[1:]]
    detail = smooth(image, [0, GROUND_SIGMA, GROUND_SIGMA])
    np.subtract(image, detail, out=detail)
    detail *= np.outer(*ramps).astype(np.float32)
    return detail

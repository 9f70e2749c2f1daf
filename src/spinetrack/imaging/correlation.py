"""The shift between two images."""

import numpy as np
from scipy import fft, ndimage

from spinetrack.imaging.jit import THREADS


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
    return ((image - ndimage.uniform_filter(image, (1, 15, 15))) * ramps[0][:, None] * ramps[1]).astype(np.float32)

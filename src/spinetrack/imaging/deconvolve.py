"""Wiener-preconditioned, non-negative Landweber deconvolution (Dougherty 2005)."""

import numpy as np
from scipy import fft

from spinetrack.imaging.jit import THREADS

WIENER = 0.05
"""Frequencies that the PSF passes more weakly than about the root of this are not boosted."""


def gaussian_psf(voxel_size: np.ndarray, *, aperture: float, wavelength: float, index: float) -> np.ndarray:
    """A Gaussian with the half-widths of a confocal microscope whose pinhole is open to one Airy unit."""
    aperture = min(aperture, index)
    axial = 0.88 * wavelength / (index - np.sqrt(index**2 - aperture**2))
    sigmas = np.array([axial, *[0.51 * wavelength / aperture] * 2]) / 2.355 / voxel_size
    z, y, x = (np.exp(-0.5 * (np.arange(-int(4 * s) - 1, int(4 * s) + 2) / s) ** 2) for s in sigmas)
    return z[:, None, None] * y[:, None] * x


def deconvolve(image: np.ndarray, psf: np.ndarray, iterations: int) -> np.ndarray:
    """The (Z, Y, X) image above its background, sharpened. The PSF's brightest voxel is its centre."""
    psf = psf.sum(axis=0, keepdims=True) if len(image) == 1 else psf
    margins = [min(n // 2, 16) for n in psf.shape]
    shape = [
        fft.next_fast_len(max(n + 2 * m, p), True) for n, m, p in zip(image.shape, margins, psf.shape, strict=True)
    ]
    padding = [(m, total - n - m) for n, m, total in zip(image.shape, margins, shape, strict=True)]
    estimate = np.pad(image.astype(np.float32), padding, mode="symmetric")
    estimate -= np.median(estimate[:, ::4, ::4])
    spot = np.pad((psf / psf.sum()).astype(np.float32), [(0, n - p) for n, p in zip(shape, psf.shape, strict=True)])
    transfer = fft.rfftn(
        np.roll(spot, np.negative(np.unravel_index(psf.argmax(), psf.shape)), (0, 1, 2)), workers=THREADS
    )
    power = np.abs(transfer) ** 2
    target = fft.rfftn(estimate, workers=THREADS) * transfer.conj() / (power + WIENER)
    kept = WIENER / (power + WIENER)  # 1 − the preconditioned blur
    del spot, transfer, power
    estimate[:] = 0
    for _ in range(iterations):
        spectrum = fft.rfftn(estimate, workers=THREADS)
        spectrum *= kept
        spectrum += target
        estimate = fft.irfftn(spectrum, shape, workers=THREADS, overwrite_x=True)
        np.maximum(estimate, 0, out=estimate)
    return estimate[tuple(slice(m, m + n) for n, m in zip(image.shape, margins, strict=True))]

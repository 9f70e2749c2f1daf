"""Wiener-preconditioned, non-negative Landweber deconvolution (Dougherty 2005), with a penalty on roughness."""

import numpy as np
from scipy import fft

from spinetrack.imaging.filters import percentile, spread
from spinetrack.imaging.jit import THREADS
from spinetrack.imaging.smoothing import smooth

WIENER = 0.03
"""The preconditioner's damping. It sets how fast the steps converge, and not what they converge to."""
STIFFNESS = 12.0
"""What squared slopes cost in each µm³, where the brightness is 1 and the noise costs 1 in each voxel."""
LEAST_NOISE = 0.01
"""As a share of the brightness. No PSF is known well enough to trust an image further."""
BRIGHT_PERCENTILE = 99.9


def gaussian_psf(voxel_size: np.ndarray, *, aperture: float, wavelength: float, index: float) -> np.ndarray:
    """A Gaussian with the half-widths of a confocal microscope whose pinhole is open to one Airy unit."""
    aperture = min(aperture, index)
    axial = 0.88 * wavelength / (index - np.sqrt(index**2 - aperture**2))
    sigmas = np.array([axial, *[0.51 * wavelength / aperture] * 2]) / 2.355 / voxel_size
    z, y, x = (np.exp(-0.5 * (np.arange(-int(4 * s) - 1, int(4 * s) + 2) / s) ** 2) for s in sigmas)
    return z[:, None, None] * y[:, None] * x


def wiener(image: np.ndarray, voxel_size: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """What `deconvolve` would give if light could be negative. It takes one step."""
    padded, box = _padded(image, psf.shape)
    target, curvature = _normal_equations(padded, voxel_size, psf, _penalty(image, voxel_size))
    target /= curvature
    return fft.irfftn(target, padded.shape, workers=THREADS, overwrite_x=True)[box]


def deconvolve(image: np.ndarray, voxel_size: np.ndarray, psf: np.ndarray, iterations: int) -> np.ndarray:
    """The (Z, Y, X) image above its background, sharpened. The PSF's brightest voxel is its centre.

    The penalty grows with the image's noise. So more steps converge, where plain Landweber's would fit that noise.
    """
    psf = psf.sum(axis=0, keepdims=True) if len(image) == 1 else psf
    estimate, box = _padded(image, psf.shape)
    target, curvature = _normal_equations(estimate, voxel_size, psf, _penalty(image, voxel_size))
    target /= curvature + WIENER
    kept = WIENER / (curvature + WIENER)  # 1 − the preconditioned blur
    del curvature
    estimate[:] = 0
    for _ in range(iterations):
        spectrum = fft.rfftn(estimate, workers=THREADS)
        spectrum *= kept
        spectrum += target
        estimate = fft.irfftn(spectrum, estimate.shape, workers=THREADS, overwrite_x=True)
        np.maximum(estimate, 0, out=estimate)
    return estimate[box]


def _padded(image: np.ndarray, psf_shape: tuple[int, ...]) -> tuple[np.ndarray, tuple[slice, ...]]:
    """The image above its background, mirrored beyond its borders, and the box of it that is the image."""
    margins = [min(n // 2, 16) for n in psf_shape]
    shape = [
        fft.next_fast_len(max(n + 2 * m, p), True) for n, m, p in zip(image.shape, margins, psf_shape, strict=True)
    ]
    padding = [(m, total - n - m) for n, m, total in zip(image.shape, margins, shape, strict=True)]
    padded = np.pad(image, padding, mode="symmetric").astype(np.float32, copy=False)
    padded -= percentile(padded[:, ::4, ::4], 50)
    return padded, tuple(slice(m, m + n) for n, m in zip(image.shape, margins, strict=True))


def _normal_equations(
    image: np.ndarray, voxel_size: np.ndarray, psf: np.ndarray, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """Their right and left sides, by frequency."""
    spot = np.zeros(image.shape, np.float32)
    centre = np.unravel_index(psf.argmax(), psf.shape)
    spot[np.ix_(*(np.arange(n) - middle for n, middle in zip(psf.shape, centre, strict=True)))] = psf / psf.sum()
    transfer = fft.rfftn(spot, workers=THREADS)
    del spot
    cycles = fft.fftfreq(image.shape[0]), fft.fftfreq(image.shape[1]), fft.rfftfreq(image.shape[2])
    slopes = (2 * np.sin(np.pi * frequency) / size for frequency, size in zip(cycles, voxel_size, strict=True))
    z, y, x = ((penalty * slope**2).astype(np.float32) for slope in slopes)
    curvature = np.abs(transfer) ** 2
    curvature += z[:, None, None] + y[:, None] + x
    target = fft.rfftn(image, workers=THREADS)
    target *= np.conj(transfer, out=transfer)
    return target, curvature


def _penalty(image: np.ndarray, voxel_size: np.ndarray) -> float:
    """The weight of squared slopes, in µm². It follows the noise in the bright parts, where shot noise is greatest."""
    planes = image[:: len(image) // 16 + 1].astype(np.float32)
    soft = smooth(planes, (0, 1.5, 1.5))
    soft -= percentile(soft, 50)
    brightness = percentile(soft, BRIGHT_PERCENTILE)
    bends = np.diff(np.diff(planes, 2, axis=1), 2, axis=2)[soft[:, 1:-1, 1:-1] > brightness / 2]
    noise = spread(bends) / 6 / brightness if brightness > 0 and len(bends) else 0
    return float(STIFFNESS * (noise**2 + LEAST_NOISE**2) * voxel_size.prod())

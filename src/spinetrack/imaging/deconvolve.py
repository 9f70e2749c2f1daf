"""Wiener-preconditioned, non-negative Landweber deconvolution (Dougherty 2005), with a penalty on roughness."""

import numpy as np
from scipy import fft

from spinetrack.imaging.filters import percentile, robust_std
from spinetrack.imaging.jit import THREADS
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.mask import Box

DAMPING = 0.03
"""The preconditioner's damping. It sets how fast the steps converge, and not what they converge to."""
STIFFNESS = 12.0
"""What squared slopes cost in each µm³, where the brightness is 1 and the noise costs 1 in each voxel."""
LEAST_NOISE_SHARE = 0.01
"""As a share of the brightness. No PSF is known well enough to trust an image further."""
BRIGHT_PERCENTILE = 99.9
BRIGHT_SIGMA_PIXELS = (0, 1.5, 1.5)
"""The image is smoothed this much to find its bright parts."""
NOISE_SLICES = 16
"""The noise is measured in at most this many slices."""
BEND_NOISE_GAIN = 6
"""Second differences along both y and x multiply white noise by this."""
MAX_MARGIN_VOXELS = 16
BACKGROUND_STRIDE_PIXELS = 4

AXIAL_FWHM_FACTOR = 0.88
LATERAL_FWHM_FACTOR = 0.51
FWHM_PER_SIGMA = 2.355
PSF_REACH_SIGMAS = 4


def gaussian_psf(voxel_size: np.ndarray, *, aperture: float, wavelength: float, index: float) -> np.ndarray:
    """A (Z, Y, X) Gaussian with the half-widths of a confocal microscope whose pinhole is open to one Airy unit.

    The `wavelength` is in µm, like the voxel size, and `index` is the refractive index.
    """
    aperture = min(aperture, index)
    axial_fwhm = AXIAL_FWHM_FACTOR * wavelength / (index - np.sqrt(index**2 - aperture**2))
    lateral_fwhm = LATERAL_FWHM_FACTOR * wavelength / aperture
    sigmas = np.array([axial_fwhm, lateral_fwhm, lateral_fwhm]) / FWHM_PER_SIGMA / voxel_size
    z, y, x = map(_gaussian, sigmas)
    return z[:, None, None] * y[:, None] * x


def _gaussian(sigma: float) -> np.ndarray:
    reach = int(PSF_REACH_SIGMAS * sigma) + 1
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)


def wiener_filter(image: np.ndarray, voxel_size: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """What `deconvolve` would give if light could be negative. It takes one step."""
    padded, box = _pad(image, psf.shape)
    target, curvature = _build_normal_equations(padded, voxel_size, psf, _choose_penalty(image, voxel_size))
    target /= curvature
    return fft.irfftn(target, padded.shape, workers=THREADS, overwrite_x=True)[box]


def deconvolve(image: np.ndarray, voxel_size: np.ndarray, psf: np.ndarray, iterations: int) -> np.ndarray:
    """The (Z, Y, X) image above its background, sharpened. The PSF's brightest voxel is its centre.

    The penalty grows with the image's noise. So more steps converge, where plain Landweber's would fit that noise.
    """
    if len(image) == 1:
        psf = psf.sum(axis=0, keepdims=True)
    estimate, box = _pad(image, psf.shape)
    target, curvature = _build_normal_equations(estimate, voxel_size, psf, _choose_penalty(image, voxel_size))
    target /= curvature + DAMPING
    kept = DAMPING / (curvature + DAMPING)  # 1 − the preconditioned blur
    del curvature
    estimate[:] = 0
    for _ in range(iterations):
        spectrum = fft.rfftn(estimate, workers=THREADS)
        spectrum *= kept
        spectrum += target
        estimate = fft.irfftn(spectrum, estimate.shape, workers=THREADS, overwrite_x=True)
        np.maximum(estimate, 0, out=estimate)
    return estimate[box]


def _pad(image: np.ndarray, psf_shape: tuple[int, ...]) -> tuple[np.ndarray, Box]:
    """The image above its background, mirrored beyond its borders, and the box of it that is the image."""
    padding, box = [], []
    for length, psf_length in zip(image.shape, psf_shape, strict=True):
        margin = min(psf_length // 2, MAX_MARGIN_VOXELS)
        padded_length = fft.next_fast_len(max(length + 2 * margin, psf_length), real=True)
        padding.append((margin, padded_length - length - margin))
        box.append(slice(margin, margin + length))
    padded = np.pad(image, padding, mode="symmetric").astype(np.float32, copy=False)
    padded -= percentile(padded[:, ::BACKGROUND_STRIDE_PIXELS, ::BACKGROUND_STRIDE_PIXELS], 50)
    return padded, tuple(box)


def _build_normal_equations(
    image: np.ndarray, voxel_size: np.ndarray, psf: np.ndarray, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """The `target` and the `curvature` of curvature × solution = target, by frequency."""
    transfer = _transfer_function(psf, image.shape)
    curvature = np.abs(transfer) ** 2
    curvature += _roughness_cost(image.shape, voxel_size, penalty)
    target = fft.rfftn(image, workers=THREADS)
    target *= np.conj(transfer, out=transfer)
    return target, curvature


def _transfer_function(psf: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The spectrum of the PSF, in an image of this shape."""
    centre = np.unravel_index(psf.argmax(), psf.shape)
    around_origin = [np.arange(length) - middle for length, middle in zip(psf.shape, centre, strict=True)]
    spot = np.zeros(shape, np.float32)
    spot[np.ix_(*around_origin)] = psf / psf.sum()
    return fft.rfftn(spot, workers=THREADS)


def _roughness_cost(shape: tuple[int, ...], voxel_size: np.ndarray, penalty: float) -> np.ndarray:
    """What the squared slopes of each frequency cost."""
    frequencies = fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2])
    costs = []
    for frequency, size in zip(frequencies, voxel_size, strict=True):
        slope = 2 * np.sin(np.pi * frequency) / size
        costs.append((penalty * slope**2).astype(np.float32))
    z, y, x = costs
    return z[:, None, None] + y[:, None] + x


def _choose_penalty(image: np.ndarray, voxel_size: np.ndarray) -> float:
    """The weight of squared slopes, in µm². It follows the noise in the bright parts, where shot noise is greatest."""
    stride = len(image) // NOISE_SLICES + 1
    planes = image[::stride].astype(np.float32)
    soft = smooth(planes, BRIGHT_SIGMA_PIXELS)
    soft -= percentile(soft, 50)
    brightness = percentile(soft, BRIGHT_PERCENTILE)
    is_bright = soft[:, 1:-1, 1:-1] > brightness / 2
    bends = np.diff(np.diff(planes, 2, axis=1), 2, axis=2)[is_bright]
    noise = robust_std(bends) / BEND_NOISE_GAIN / brightness if brightness > 0 and len(bends) else 0
    return float(STIFFNESS * (noise**2 + LEAST_NOISE_SHARE**2) * voxel_size.prod())

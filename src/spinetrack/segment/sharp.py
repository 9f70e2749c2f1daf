"""Finely sampled stacks show more than their half-maximum outlines, which make thin parts too wide or lose them."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from spinetrack.imaging.deconvolve import gaussian_psf, wiener_filter
from spinetrack.imaging.shaft import Relief, build_relief
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import Branch

BEST_OPTICS = {"aperture": 1.4, "wavelength": 0.52, "index": 1.515}
"""Hardly any microscope blurs less, so undoing this much is safe."""
DEPTH_SIGMA_UM = 0.13
PEAK_SIGMA_UM = 0.075
OVERSHOOT = 1.17
"""A sharpened head's brightest place, even when smoothed, is this many times as bright as its dye."""
CREST_REACH_UM = np.array([0.24, 0.06, 0.06])
CREST_SHARE = 0.65
"""A crest has this share of the greatest brightness within that reach."""
CREST_NOISE_SIGMAS = 3
"""A crest is brighter than this many standard deviations of the noise."""
CREST_GAIN = 3
"""A neck that is thinner than the blur is dim. So a crest counts as this many times as bright."""


def find_sharp_relief(
    image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], *, deconvolved: bool
) -> Relief:
    sharp = image if deconvolved else wiener_filter(image, voxel_size, gaussian_psf(voxel_size, **BEST_OPTICS))
    return build_relief(sharp, voxel_size, branches, (DEPTH_SIGMA_UM, 0, 0))


def estimate_dye(ground: Relief, voxel_size: np.ndarray) -> np.ndarray:
    """Its maximum in a head is that head's brightness."""
    return smooth(ground.spines, PEAK_SIGMA_UM, voxel_size) / OVERSHOOT


def brighten_crests(ground: Relief, voxel_size: np.ndarray) -> np.ndarray:
    """The spines' light, in which necks stand out."""
    reach = np.rint(CREST_REACH_UM / voxel_size).clip(1).astype(int)
    on_crest = ground.spines >= CREST_SHARE * ndimage.maximum_filter(ground.spines + ground.shaft, 2 * reach + 1)
    on_crest &= ground.spines > CREST_NOISE_SIGMAS * ground.noise
    return np.where(on_crest, CREST_GAIN * ground.spines, ground.spines)

"""Faults of whole slices: stray light, rows that are out of line, and shaking."""

import numpy as np
from scipy import fft, ndimage

from spinetrack.imaging.filters import bin_image, percentile

DARK_PERCENTILE = 10
"""Stray light lifts even this dark part of a slice. A slice that is merely in focus leaves it dark."""
DENDRITE_PERCENTILE = 99.8
GLARE_SHARE = 0.5
"""Stray light lifts the dark part by this share of the brightest dendrite's contrast."""
GLARE_WINDOW_SLICES = 5
"""The usual level of the dark part is a median over this many slices."""

MAX_OFFSET_PIXELS = 16
LEAST_OFFSET_PIXELS = 2
OFFSET_GAIN_SHARE = 0.25
"""Shifting the odd rows must remove this share of their mismatch with the even ones."""
OFFSET_SMOOTHING_PIXELS = 3
OFFSET_LEAST_ROWS = 8
OFFSET_LEAST_COLUMNS = 4 * MAX_OFFSET_PIXELS

SHAKE_UM = 0.5
"""Shaken slices jump this far."""
SHAKE_AGREEMENT_SHARE = 0.75
"""Where they are, they agree less than this share of what they do when they are moved back."""
SHAKE_PAIRS = 6
"""So many bright pairs of slices are compared."""
SHAKE_PIXEL_UM = 0.25
SHAKE_REACH_PIXELS = 12
SHAKE_NOISE_SIGMA_PIXELS = 1
SHAKE_HAZE_PIXELS = 11
SHAKE_LEAST_SLICES = 5
SHAKE_LEAST_SIDE_PIXELS = 32
STRUCTURE_SIGMAS = 7
"""Where nothing rises this many standard deviations, there is only noise, which matches anywhere."""


def find_flashed_slices(stack: np.ndarray) -> tuple[int, ...]:
    """The slices that are mostly saturated and nowhere dark. They hold nothing that replacing them could lose."""
    floor, ceiling = float(stack.min()), float(stack.max())
    lit = stack.max(axis=0) > floor  # without padding
    most_saturated = max(np.count_nonzero(plane == ceiling) for plane in stack)
    if len(stack) == 1 or not lit.any() or most_saturated < lit.sum() / 2:
        return ()
    dark, median = np.percentile(stack[:, lit], [DARK_PERCENTILE, 50], axis=1)
    flashed = (median == ceiling) & (dark > (dark.min() + ceiling) / 2)
    return tuple(np.flatnonzero(flashed).tolist())


def find_glaring_slices(stack: np.ndarray) -> tuple[int, ...]:
    """The slices that stray light has brightened throughout."""
    dark = np.array([percentile(plane, DARK_PERCENTILE) for plane in stack])
    bright = np.array([percentile(plane, DENDRITE_PERCENTILE) for plane in stack])
    usual_dark = ndimage.median_filter(dark, GLARE_WINDOW_SLICES, mode="mirror")
    glaring = dark - usual_dark > GLARE_SHARE * (bright - dark).max()
    return tuple(np.flatnonzero(glaring).tolist())


def find_line_offset(projection: np.ndarray) -> int:
    """How many pixels the odd rows of a (Y, X) image lie to the right of the even ones. 0 unless they clearly do."""
    height, width = projection.shape
    if height < OFFSET_LEAST_ROWS or width < OFFSET_LEAST_COLUMNS:
        return 0
    if height % 2 == 0:  # each odd row needs an even one on both sides
        projection = projection[:-1]
    soft = ndimage.uniform_filter1d(projection.astype(np.float32), OFFSET_SMOOTHING_PIXELS, axis=1)
    even, odd = soft[::2], soft[1::2]
    start, stop = MAX_OFFSET_PIXELS, width - MAX_OFFSET_PIXELS
    expected = (even[:-1] + even[1:])[:, start:stop] / 2

    offsets = range(-MAX_OFFSET_PIXELS, MAX_OFFSET_PIXELS + 1)
    mismatch = np.array([np.mean((odd[:, start + offset : stop + offset] - expected) ** 2) for offset in offsets])
    best = offsets[mismatch.argmin()]
    is_clear = mismatch.min() < (1 - OFFSET_GAIN_SHARE) * mismatch[offsets.index(0)]
    return best if is_clear and abs(best) >= LEAST_OFFSET_PIXELS else 0


def is_shaken(image: np.ndarray, voxel_size: np.ndarray) -> bool:
    """Whether the slices of a (Z, Y, X) image jump about. A slanting dendrite also moves between them, but steadily."""
    small = bin_image(image, voxel_size, (0, SHAKE_PIXEL_UM, SHAKE_PIXEL_UM)).image
    if len(small) < SHAKE_LEAST_SLICES or min(small.shape[1:]) < SHAKE_LEAST_SIDE_PIXELS:
        return False
    signal = np.array([plane.std() for plane in small])
    if small.max() - small.mean() < STRUCTURE_SIGMAS * signal.min():
        return False
    signal_of_pairs = np.minimum(signal[1:], signal[:-1])
    jumps, agreements = [], []
    for z in np.argsort(-signal_of_pairs)[:SHAKE_PAIRS]:
        jump, agreement = _measure_jump(small[z], small[z + 1])
        jumps.append(jump)
        agreements.append(agreement)
    unsteadiness = np.linalg.norm(jumps - np.median(jumps, axis=0), axis=1)
    return bool(np.median(unsteadiness) > SHAKE_UM and np.median(agreements) < SHAKE_AGREEMENT_SHARE)


def _measure_jump(plane: np.ndarray, next_plane: np.ndarray) -> tuple[np.ndarray, float]:
    """The (y, x) shift between two slices in µm, and their correlation without it, as a share of that with it."""
    spectrum = fft.rfft2(_extract_detail(plane)) * fft.rfft2(_extract_detail(next_plane)).conj()
    shifts = np.arange(-SHAKE_REACH_PIXELS, SHAKE_REACH_PIXELS + 1)
    surface = fft.irfft2(spectrum, plane.shape)[np.ix_(shifts, shifts)]
    row, column = np.unravel_index(surface.argmax(), surface.shape)
    unshifted = surface[SHAKE_REACH_PIXELS, SHAKE_REACH_PIXELS]
    return shifts[[row, column]] * SHAKE_PIXEL_UM, unshifted / max(surface.max(), 1e-30)


def _extract_detail(plane: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(plane, SHAKE_NOISE_SIGMA_PIXELS) - ndimage.uniform_filter(plane, SHAKE_HAZE_PIXELS)

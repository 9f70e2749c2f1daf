"""Brightness that is no longer in proportion to the light: clipped at either end, or wrapped around."""

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import percentile

BIT_CEILINGS = [2**bits - 1 for bits in range(8, 17)]
PILE = 10
"""This many voxels at a maximum of any other value show clipping, if fewer have the next lower one."""
BINS, OVERSHOOT_BINS = 100, 20
"""Of the histogram. Interpolation lifts the maximum at most this many bins above a clipped level."""
SPREAD_PILE, SHARP_PILE, BROAD_PILE = 100, 2.0, 1.5
"""That level then holds this many voxels in one bin, and this many times what any bin just below it does. Noise
spreads a uniform shaft wider than that. So a broad pile counts only if it lies at the ceiling of a bit depth."""
JUST_BELOW, WELL_BELOW, AT_CEILING = slice(3, 13), slice(8, 20), 0.025
"""In bins from the pile, and as a share of the ceiling."""

MOSTLY_BLACK, BLACK_UM = 0.5, 0.5
"""A clipped background is this share of the image, in patches at least this wide."""
SOLID_EDGE, EDGE_LIGHT, EDGE_STEPS = 0.7, 0.02, 2.5
"""Light that fades into a truly black ground ends in single photons. Where it is cut off, this share of the pixels
behind its edge is lit, and the first 0.1 µm rise by this share of the brightest light and by this many grey levels."""
RISE_UM, BRIGHTEST_SLICES = 0.1, 3

LEAST_JUMPS = 10
"""Fewer jumps across half of an integer's range are hot pixels."""


def ceiling_of(image: np.ndarray) -> float:
    """The value from which a (Z, Y, X) image is clipped, or infinity."""
    top = image.max()
    at_top = _count(image, top)
    if at_top == image.size:
        return np.inf
    if top in BIT_CEILINGS and (at_top > 1 or (image.dtype.kind in "ui" and top == np.iinfo(image.dtype).max)):
        return float(top)
    if at_top >= PILE:
        next_lower = max(plane[plane < top].max() for plane in image if plane.min() < top)
        if at_top > _count(image, next_lower):
            return float(top)
    return _interpolated_ceiling(image, float(top))


def _count(image: np.ndarray, value: np.generic) -> int:
    """Slice by slice, which takes no memory."""
    return sum(int(np.count_nonzero(plane == value)) for plane in image)


def _interpolated_ceiling(image: np.ndarray, top: float) -> float:
    """Aligning a clipped image leaves a sharp pile of voxels somewhat below its maximum."""
    width = (top - float(image[:, ::4, ::4].min())) / BINS
    if not width > 0:
        return np.inf
    if image.dtype.kind in "ui":
        width = max(round(width), 1)
    looked_at = 2 * OVERSHOOT_BINS
    bright = np.concatenate([plane[plane > top - looked_at * width] for plane in image])
    counts = np.bincount(((top - bright.astype(float)) / width).astype(int), minlength=looked_at)  # brightest first
    pile = int(counts[:OVERSHOOT_BINS].argmax())
    from_pile, level = counts[pile:], top - (pile + 0.5) * width
    if counts[pile] < SPREAD_PILE or not from_pile[JUST_BELOW].any():  # few grey levels look like piles
        return np.inf
    is_sharp = counts[pile] >= SHARP_PILE * from_pile[JUST_BELOW].max()
    is_broad = counts[pile] >= BROAD_PILE * from_pile[WELL_BELOW].max()
    at_ceiling = any(abs(level / ceiling - 1) <= AT_CEILING for ceiling in BIT_CEILINGS)
    return level - width / 2 if is_sharp or (is_broad and at_ceiling) else np.inf


def is_clipped_at_black(image: np.ndarray, sparse: np.ndarray, pixel_um: float) -> bool:
    """Whether the faint light of a (Z, Y, X) image was cut off. `sparse` is a sample of each slice."""
    floor = sparse.min()
    if np.mean(sparse == floor) < MOSTLY_BLACK:
        return False
    brightest = np.argsort(sparse.sum(axis=(1, 2), dtype=float))[-BRIGHTEST_SLICES:]
    light = image[brightest].astype(np.float32) - np.float32(floor)
    side = max(round(BLACK_UM / pixel_um), 3)
    black = ndimage.grey_opening(light <= 0, (1, side, side))
    neighbours = ndimage.generate_binary_structure(2, 1)[None]
    wider = ndimage.binary_dilation(black, neighbours)
    edge, behind = light[wider & ~black], light[ndimage.binary_dilation(wider, neighbours) & ~wider]
    if black.mean() < MOSTLY_BLACK or not len(behind) or np.mean(behind > 0) < SOLID_EDGE:
        return False
    rise = edge.mean() * RISE_UM / pixel_um
    grey_level = np.diff(np.unique(np.r_[0, edge, behind])).min()
    is_steep = rise >= EDGE_LIGHT * percentile(light.max(axis=0), 99.5)
    return bool(is_steep and min(rise, edge.mean()) >= EDGE_STEPS * grey_level)


def is_wrapped(image: np.ndarray, sparse: np.ndarray) -> bool:
    """Whether 16-bit values have wrapped around, as when unsigned ones are stored as signed, or the reverse.

    Neighbours then lie at opposite ends of the range, and would not if the range were cut at its middle instead.
    """
    low, high = float(sparse.min()), float(sparse.max())
    bits = 8 if image.dtype == np.int8 else 16
    half = 2 ** (bits - 1)
    if not half < high - low < 2 * half:
        return False
    jumps = jumps_if_unwrapped = 0
    for plane in image:
        values = plane.astype(np.float32)
        is_jump = np.abs(np.diff(values)) > half
        is_jump &= np.maximum(values[:, 1:], values[:, :-1]) < high  # that is saturation, a hot pixel or a label
        jumps += int(is_jump.sum())
        unwrapped = values % (2 * half) if low < 0 else (values + half) % (2 * half)
        jumps_if_unwrapped += int((np.abs(np.diff(unwrapped)) > half).sum())
    return jumps >= LEAST_JUMPS + 2 * jumps_if_unwrapped

"""Brightness that is no longer in proportion to the light: clipped at either end, wrapped around, or inverted."""

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import percentile

BIT_CEILINGS = [2**bits - 1 for bits in range(8, 17)]
PILE_VOXELS = 10
"""This many voxels at a maximum of any other value show clipping, if fewer have the next lower one."""
HISTOGRAM_BINS = 100
FLOOR_STRIDE_PIXELS = 4
"""The low end of the histogram is taken from pixels this far apart."""
OVERSHOOT_BINS = 20
"""Interpolation lifts the maximum at most this many bins above a clipped level."""
INTERPOLATED_PILE_VOXELS = 100
"""That level then holds this many voxels in one bin."""
SHARP_PILE_RATIO = 2.0
"""A sharp pile holds this many times what any bin just below it does. Noise spreads a uniform shaft wider than that."""
BROAD_PILE_RATIO = 1.5
"""A broad pile holds this many times what any bin well below it does. It counts only at the ceiling of a bit depth."""
JUST_BELOW_BINS = slice(3, 13)
WELL_BELOW_BINS = slice(8, 20)
AT_CEILING_SHARE = 0.025
"""A pile lies at a ceiling if it is within this share of it."""

BLACK_SHARE = 0.5
"""A clipped background is this share of the image."""
BLACK_UM = 0.5
"""Its patches are at least this wide."""
LEAST_BLACK_PIXELS = 3
SOLID_EDGE_SHARE = 0.7
"""Light that fades into a truly black ground ends in single photons. Where it is cut off, this share of the pixels
behind its edge is lit."""
RISE_UM = 0.1
"""The rise of that edge is taken over this distance."""
RISE_SHARE = 0.02
"""It rises by this share of the brightest light."""
RISE_GREY_LEVELS = 2.5
"""It also rises by this many grey levels."""
BRIGHTEST_PERCENTILE = 99.5
BRIGHTEST_SLICES = 3
"""The edge is sought in this many slices."""

LEAST_JUMPS = 10
"""Fewer jumps across half of an integer's range are hot pixels."""

INVERTED_RATIO = 3.0
"""In an inverted image, dark things stand out this many times more than bright ones."""
INVERTED_PERCENTILES = (1, 50, 99)
"""Of dark things, of the ground, and of bright things."""
INVERTED_SMOOTHING_PIXELS = 3


def find_ceiling(image: np.ndarray) -> float:
    """The value from which a (Z, Y, X) image is clipped, or infinity."""
    top = image.max()
    at_top = _count(image, top)
    if at_top == image.size:
        return np.inf
    fills_its_type = _holds_integers(image) and top == np.iinfo(image.dtype).max
    if top in BIT_CEILINGS and (at_top > 1 or fills_its_type):
        return float(top)
    if at_top >= PILE_VOXELS:
        next_lower = max(plane[plane < top].max() for plane in image if plane.min() < top)
        if at_top > _count(image, next_lower):
            return float(top)
    return _find_interpolated_ceiling(image, float(top))


def _holds_integers(image: np.ndarray) -> bool:
    return image.dtype.kind in "ui"


def _count(image: np.ndarray, value: np.generic) -> int:
    """Slice by slice, which takes no memory."""
    return sum(int(np.count_nonzero(plane == value)) for plane in image)


def _find_interpolated_ceiling(image: np.ndarray, top: float) -> float:
    """Aligning a clipped image leaves a sharp pile of voxels somewhat below its maximum."""
    floor = float(image[:, ::FLOOR_STRIDE_PIXELS, ::FLOOR_STRIDE_PIXELS].min())
    bin_width = (top - floor) / HISTOGRAM_BINS
    if not bin_width > 0:
        return np.inf
    if _holds_integers(image):
        bin_width = max(round(bin_width), 1)
    counts = _count_down_from(top, image, bin_width, bins=2 * OVERSHOOT_BINS)
    pile = int(counts[:OVERSHOOT_BINS].argmax())
    just_below = counts[pile:][JUST_BELOW_BINS]
    well_below = counts[pile:][WELL_BELOW_BINS]
    if counts[pile] < INTERPOLATED_PILE_VOXELS or not just_below.any():  # few grey levels look like piles
        return np.inf

    level = top - (pile + 0.5) * bin_width
    is_sharp = counts[pile] >= SHARP_PILE_RATIO * just_below.max()
    is_broad = counts[pile] >= BROAD_PILE_RATIO * well_below.max()
    is_at_ceiling = any(abs(level / ceiling - 1) <= AT_CEILING_SHARE for ceiling in BIT_CEILINGS)
    if is_sharp or (is_broad and is_at_ceiling):
        return level - bin_width / 2
    return np.inf


def _count_down_from(top: float, image: np.ndarray, bin_width: float, bins: int) -> np.ndarray:
    """The bright end of the histogram, brightest bin first."""
    bright = np.concatenate([plane[plane > top - bins * bin_width] for plane in image])
    bins_below_top = (top - bright.astype(float)) / bin_width
    return np.bincount(bins_below_top.astype(int), minlength=bins)


def is_clipped_at_black(image: np.ndarray, sparse: np.ndarray, pixel_um: float) -> bool:
    """Whether the faint light of a (Z, Y, X) image was cut off. `sparse` is a sample of each slice."""
    floor = sparse.min()
    if np.mean(sparse == floor) < BLACK_SHARE:
        return False
    brightest = np.argsort(sparse.sum(axis=(1, 2), dtype=float))[-BRIGHTEST_SLICES:]
    light = image[brightest].astype(np.float32) - np.float32(floor)
    side = max(round(BLACK_UM / pixel_um), LEAST_BLACK_PIXELS)
    black = ndimage.grey_opening(light <= 0, (1, side, side))

    in_plane = ndimage.generate_binary_structure(2, 1)[None]
    with_edge = ndimage.binary_dilation(black, in_plane)
    edge = light[with_edge & ~black]
    behind = light[ndimage.binary_dilation(with_edge, in_plane) & ~with_edge]
    if black.mean() < BLACK_SHARE or not len(behind) or np.mean(behind > 0) < SOLID_EDGE_SHARE:
        return False

    rise = edge.mean() * RISE_UM / pixel_um
    grey_level = np.diff(np.unique(np.r_[0, edge, behind])).min()
    is_steep = rise >= RISE_SHARE * percentile(light.max(axis=0), BRIGHTEST_PERCENTILE)
    return bool(is_steep and min(rise, edge.mean()) >= RISE_GREY_LEVELS * grey_level)


def is_wrapped(image: np.ndarray, sparse: np.ndarray) -> bool:
    """Whether 16-bit values have wrapped around, as when unsigned ones are stored as signed, or the reverse.

    Neighbours then lie at opposite ends of the range, and would not if the range were cut at its middle instead.
    """
    low, high = float(sparse.min()), float(sparse.max())
    bits = 8 if image.dtype == np.int8 else 16
    full_range = 2**bits
    half_range = full_range // 2
    if not half_range < high - low < full_range:
        return False
    jumps = jumps_if_unwrapped = 0
    for plane in image:
        values = plane.astype(np.float32)
        is_jump = np.abs(np.diff(values)) > half_range
        is_jump &= np.maximum(values[:, 1:], values[:, :-1]) < high  # that is saturation, a hot pixel or a label
        jumps += int(is_jump.sum())
        unwrapped = values % full_range if low < 0 else (values + half_range) % full_range
        jumps_if_unwrapped += int((np.abs(np.diff(unwrapped)) > half_range).sum())
    return jumps >= LEAST_JUMPS + 2 * jumps_if_unwrapped


def is_inverted(image: np.ndarray, sparse: np.ndarray) -> bool:
    """Whether a (Z, Y, X) image is dark on bright. `sparse` is a sample of each slice."""
    soft = ndimage.uniform_filter(image.mean(axis=0, dtype=np.float32), INVERTED_SMOOTHING_PIXELS)
    dark, ground, bright = np.percentile(soft, INVERTED_PERCENTILES)
    if ground - dark <= INVERTED_RATIO * (bright - ground):
        return False
    return bool(np.median(sparse) > (dark + bright) / 2)  # a trunk that fills the view has dark slices

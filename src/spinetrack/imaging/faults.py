"""Faults of a scan that show in one image: finding them, and mending those that can be."""

from dataclasses import replace
from hashlib import blake2b

import numpy as np
from scipy import fft, ndimage
from skimage.draw import polygon2mask

from spinetrack.imaging.bands import laser_bands, without_bands
from spinetrack.imaging.covers import field_outline, scale_bars, somata
from spinetrack.imaging.filters import binned, percentile
from spinetrack.imaging.levels import is_clipped_at_black, is_wrapped
from spinetrack.model.condition import Condition
from spinetrack.model.series import finite

LINE_SHIFTS = np.arange(-16, 17)
LINE_GAIN = 0.25
"""Shifting the odd rows must remove this share of their mismatch with the even ones."""
DARK_PERCENTILE = 10
"""Stray light lifts even this dark part of a slice. A slice that is merely in focus leaves it dark."""
GLARE_SHARE = 0.5
"""Stray light lifts it by this share of the brightest dendrite's contrast."""
SHAKE_UM, SHAKE_LOSS, SHAKE_PAIRS = 0.5, 0.75, 6
"""Slices are shaken if they jump this far, and agree only this well where they are, among this many bright pairs."""
STRUCTURE = 7
"""Where nothing rises this many standard deviations, there is only noise, which matches anywhere."""
INVERTED_RATIO = 3.0
"""In an inverted image, dark things stand out this many times more than bright ones."""


def inspect(pixels: np.ndarray, voxel_size: np.ndarray, *, mend: bool) -> tuple[Condition, np.ndarray]:
    """The faults of a (Z, Y, X) image with a voxel size in µm, and the image as it is analysed.

    Unless it is to `mend`, only those faults are looked for that lead to no more than a warning.
    """
    raw = finite(pixels)
    sparse = _sparse(raw)
    digest = blake2b(sparse.tobytes(), digest_size=8).hexdigest()
    condition = Condition(missing=raw is not pixels, digest=digest)
    if is_wrapped(raw, sparse):
        return replace(condition, wrapped=True), raw  # every other sign would be misread
    if mend:
        condition = _with_faults_to_mend(condition, raw, sparse, pixels)
    image = mended(raw, condition)
    if len(condition.blank) == len(image):
        return condition, image
    sparse = sparse if image is raw else _sparse(image)
    if _inverted(image, sparse):
        return replace(condition, inverted=True), image  # every other sign would be misread
    covers = (*condition.covers, *somata(image, voxel_size)) if mend else ()
    shaken = _shaken(binned(image, voxel_size, (0, 0.25, 0.25))[0])
    clipped = is_clipped_at_black(image, sparse, voxel_size[1])
    return replace(condition, covers=covers, glaring=_glaring(sparse), shaken=shaken, clipped_black=clipped), image


def _sparse(image: np.ndarray) -> np.ndarray:
    """Enough pixels of each slice to tell its levels."""
    return np.ascontiguousarray(image[:, ::3, ::3])


def _with_faults_to_mend(condition: Condition, image: np.ndarray, sparse: np.ndarray, pixels: np.ndarray) -> Condition:
    """`image` is `pixels` with numbers in place of NaN, which other programs pad with too."""
    flashed = _flashed(sparse)
    blank = tuple(z for z, plane in enumerate(sparse) if plane.min() == plane.max() and z not in flashed)
    condition = replace(condition, flashed=flashed, blank=blank)
    if not len(sound := _sound_slices(condition, len(image))):
        return condition
    bands = tuple(band for band in laser_bands(image) if band.z in sound)
    if bands:  # or they would pass for scale bars
        image = without_bands(image, bands)
    top = (image if len(sound) == len(image) else image[sound]).max(axis=0)
    lit = np.isfinite(pixels).any(axis=0) & (top > top.min()) if condition.missing else top > top.min()
    return replace(
        condition,
        outline=field_outline(top, lit),
        line_offset=_line_offset(top.astype(np.float32)),
        covers=tuple(scale_bars(image, top)),
        bands=bands,
    )


def _inverted(image: np.ndarray, sparse: np.ndarray) -> bool:
    low, middle, high = np.percentile(ndimage.uniform_filter(image.mean(axis=0, dtype="f4"), 3), [1, 50, 99])
    if middle - low <= INVERTED_RATIO * (high - middle):
        return False
    return bool(np.median(sparse) > (low + high) / 2)  # a trunk that fills the view has dark slices


def _sound_slices(condition: Condition, depth: int) -> np.ndarray:
    return np.setdiff1d(np.arange(depth), condition.flashed + condition.blank)


def mended(image: np.ndarray, condition: Condition) -> np.ndarray:
    """The image as it is analysed. Without faults, it is the same array.

    Odd rows are moved into line, a laser's light is taken out of its bands, and a flashed slice is the mean of its
    neighbours. Padding, blank slices and scale bars are filled with background, so that their edges are not taken for
    structures, or their values for the levels of the image.
    """
    sound = _sound_slices(condition, len(image))
    bars = [cover for cover in condition.covers if cover.kind == "scale bar"]
    to_fill = bars or condition.blank or len(condition.outline)
    if not len(sound) or not (to_fill or condition.bands or condition.line_offset or condition.flashed):
        return image
    image = without_bands(image, condition.bands) if condition.bands else image.copy()
    if condition.line_offset:
        image[:, 1::2] = ndimage.shift(image[:, 1::2], (0, 0, -condition.line_offset), order=0, mode="nearest")
    for z in condition.flashed:
        image[z] = image[np.r_[sound[sound < z][-1:], sound[sound > z][:1]]].mean(axis=0)
    if to_fill:
        shape = image.shape[1:]
        field = polygon2mask(shape, condition.outline) if len(condition.outline) else np.ones(shape, bool)
        background = _background(image[sound[len(sound) // 2]], field)
        stamps = [(bar.slices, polygon2mask(shape, bar.corners)) for bar in bars]
        rng = np.random.default_rng(0)
        for z in range(len(image)):
            stamped = [mask for (first, last), mask in stamps if first <= z <= last]
            empty = np.any([~field, *stamped], axis=0) | (z in condition.blank)
            image[z][empty] = rng.choice(background, empty.sum())
    return image


def _background(plane: np.ndarray, field: np.ndarray) -> np.ndarray:
    """The pixels of the darker parts of a slice."""
    soft = ndimage.uniform_filter(plane.astype(np.float32), 9)
    return plane[field & (soft <= np.percentile(soft[field], 60))]


def _flashed(stack: np.ndarray) -> tuple[int, ...]:
    """The slices that are mostly saturated and nowhere dark. They hold nothing that replacing them could lose."""
    floor, ceiling = float(stack.min()), float(stack.max())
    lit = stack.max(axis=0) > floor  # without padding
    most_saturated = max(np.count_nonzero(plane == ceiling) for plane in stack)
    if len(stack) == 1 or not lit.any() or most_saturated < lit.sum() / 2:
        return ()
    pixels = stack[:, lit]
    dark, middle = np.percentile(pixels, [DARK_PERCENTILE, 50], axis=1)
    flashed = (middle == ceiling) & (dark > (dark.min() + ceiling) / 2)
    return tuple(np.flatnonzero(flashed).tolist())


def _glaring(stack: np.ndarray) -> tuple[int, ...]:
    dark, peak = (np.array([percentile(plane, percent) for plane in stack]) for percent in (DARK_PERCENTILE, 99.8))
    usual = ndimage.median_filter(dark, 5, mode="mirror")
    return tuple(np.flatnonzero(dark - usual > GLARE_SHARE * (peak - dark).max()).tolist())


def _line_offset(top: np.ndarray) -> int:
    margin = LINE_SHIFTS.max()
    if top.shape[0] < 8 or top.shape[1] < 4 * margin:
        return 0
    top = ndimage.uniform_filter1d(top[: (len(top) - 1) // 2 * 2 + 1], 3, axis=1)
    between, odd = (top[:-2:2] + top[2::2])[:, margin:-margin] / 2, top[1::2]
    mismatch = np.array([np.mean((odd[:, margin + s :][:, : between.shape[1]] - between) ** 2) for s in LINE_SHIFTS])
    best = int(mismatch.argmin())
    clear = mismatch[best] < (1 - LINE_GAIN) * mismatch[margin] and abs(LINE_SHIFTS[best]) > 1
    return int(LINE_SHIFTS[best]) if clear else 0


def _shaken(small: np.ndarray) -> bool:
    """`small` has pixels of about 0.25 µm. A slanting dendrite also moves from slice to slice, but steadily."""
    if len(small) < 5 or min(small.shape[1:]) < 32:
        return False
    signal = np.array([plane.std() for plane in small])
    if small.max() - small.mean() < STRUCTURE * signal.min():
        return False
    reach, jumps, kept = np.arange(-12, 13), [], []
    for z in np.argsort(-np.minimum(signal[1:], signal[:-1]))[:SHAKE_PAIRS]:
        a, b = (ndimage.gaussian_filter(plane, 1) - ndimage.uniform_filter(plane, 11) for plane in small[z : z + 2])
        surface = fft.irfft2(fft.rfft2(a) * fft.rfft2(b).conj(), a.shape)[np.ix_(reach, reach)]
        jumps.append(reach[list(np.unravel_index(surface.argmax(), surface.shape))] * 0.25)
        kept.append(surface[len(reach) // 2, len(reach) // 2] / max(surface.max(), 1e-30))
    unsteady = np.linalg.norm(jumps - np.median(jumps, axis=0), axis=1)
    return bool(np.median(unsteady) > SHAKE_UM and np.median(kept) < SHAKE_LOSS)

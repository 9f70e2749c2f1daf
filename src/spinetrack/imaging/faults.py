"""Faults of a scan that show in one image: finding them, and mending those that can be."""

from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b

import numpy as np
from scipy import ndimage
from skimage.draw import polygon2mask

from spinetrack.imaging.bands import find_laser_bands, remove_bands
from spinetrack.imaging.filters import nearest_on_either_side
from spinetrack.imaging.levels import is_clipped_at_black, is_inverted, is_wrapped
from spinetrack.imaging.padding import find_field_outline
from spinetrack.imaging.scale_bars import find_scale_bars
from spinetrack.imaging.slices import find_flashed_slices, find_glaring_slices, find_line_offset, is_shaken
from spinetrack.imaging.somata import find_somata
from spinetrack.model.condition import Condition, Cover
from spinetrack.model.series import fill_non_finite

SPARSE_STRIDE_PIXELS = 3
DIGEST_BYTES = 8
BACKGROUND_PERCENTILE = 60
"""Background is drawn from the pixels whose surroundings are among this darkest percent."""
BACKGROUND_WINDOW_PIXELS = 9


def inspect_image(pixels: np.ndarray, voxel_size: np.ndarray, *, mend: bool) -> tuple[Condition, np.ndarray]:
    """The faults of a (Z, Y, X) image with a voxel size in µm, and the image as it is analysed.

    Unless it is to `mend`, only those faults are looked for that lead to no more than a warning.
    """
    raw = fill_non_finite(pixels)
    sparse = _thin_out(raw)
    digest = blake2b(sparse.tobytes(), digest_size=DIGEST_BYTES).hexdigest()
    condition = Condition(missing=raw is not pixels, digest=digest)
    if is_wrapped(raw, sparse):
        return replace(condition, wrapped=True), raw  # every other sign would be misread

    if mend:
        condition = _add_faults_to_mend(condition, raw, sparse, pixels)
    image = mend_image(raw, condition)
    if len(condition.blank) == len(image):
        return condition, image
    if image is not raw:
        sparse = _thin_out(image)
    if is_inverted(image, sparse):
        return replace(condition, inverted=True), image  # every other sign would be misread

    condition = replace(
        condition,
        covers=(*condition.covers, *find_somata(image, voxel_size)) if mend else (),
        shaken=is_shaken(image, voxel_size),
        clipped_black=is_clipped_at_black(image, sparse, voxel_size[1]),
        glaring=find_glaring_slices(sparse),
    )
    return condition, image


def _thin_out(image: np.ndarray) -> np.ndarray:
    """Enough pixels of each slice to tell its levels."""
    return np.ascontiguousarray(image[:, ::SPARSE_STRIDE_PIXELS, ::SPARSE_STRIDE_PIXELS])


def _add_faults_to_mend(condition: Condition, image: np.ndarray, sparse: np.ndarray, pixels: np.ndarray) -> Condition:
    """`image` is `pixels` with numbers in place of NaN, which other programs pad with too."""
    flashed = find_flashed_slices(sparse)
    blank = tuple(z for z, plane in enumerate(sparse) if plane.min() == plane.max() and z not in flashed)
    condition = replace(condition, flashed=flashed, blank=blank)
    sound = _sound_slices(condition, len(image))
    if not len(sound):
        return condition

    bands = tuple(band for band in find_laser_bands(image) if band.z in sound)
    if bands:  # or they would pass for scale bars
        image = remove_bands(image, bands)
    projection = image.max(axis=0) if len(sound) == len(image) else image[sound].max(axis=0)
    lit = projection > projection.min()
    if condition.missing:
        lit &= np.isfinite(pixels).any(axis=0)
    return replace(
        condition,
        outline=find_field_outline(projection, lit),
        line_offset=find_line_offset(projection),
        covers=tuple(find_scale_bars(image, projection)),
        bands=bands,
    )


def _sound_slices(condition: Condition, depth: int) -> np.ndarray:
    return np.setdiff1d(np.arange(depth), condition.flashed + condition.blank)


def mend_image(image: np.ndarray, condition: Condition) -> np.ndarray:
    """The (Z, Y, X) image as it is analysed. Without faults, it is the same array.

    Odd rows are moved into line, a laser's light is taken out of its bands, and a flashed slice is the mean of its
    neighbours. Padding, blank slices and scale bars are filled with background, so that their edges are not taken for
    structures, or their values for the levels of the image.
    """
    sound = _sound_slices(condition, len(image))
    bars = [cover for cover in condition.covers if cover.kind == "scale bar"]
    has_gaps = bool(bars or condition.blank or len(condition.outline))
    has_faults = bool(has_gaps or condition.bands or condition.line_offset or condition.flashed)
    if not len(sound) or not has_faults:
        return image

    image = remove_bands(image, condition.bands) if condition.bands else image.copy()
    if condition.line_offset:
        image[:, 1::2] = ndimage.shift(image[:, 1::2], (0, 0, -condition.line_offset), order=0, mode="nearest")
    for z in condition.flashed:
        image[z] = image[nearest_on_either_side(sound, z)].mean(axis=0)
    if has_gaps:
        _fill_gaps(image, condition, bars, sound)
    return image


def _fill_gaps(image: np.ndarray, condition: Condition, bars: Sequence[Cover], sound: np.ndarray) -> None:
    """Fill padding, blank slices and bars with pixels drawn from the background of the middle `sound` slice."""
    shape = image.shape[1:]
    field = polygon2mask(shape, condition.outline) if len(condition.outline) else np.ones(shape, bool)
    background = _pick_background(image[sound[len(sound) // 2]], field)
    bar_masks = [(bar.slices, polygon2mask(shape, bar.corners)) for bar in bars]
    rng = np.random.default_rng(0)
    for z, plane in enumerate(image):
        gaps = np.ones(shape, bool) if z in condition.blank else ~field
        for (first, last), mask in bar_masks:
            if first <= z <= last:
                gaps |= mask
        plane[gaps] = rng.choice(background, gaps.sum())


def _pick_background(plane: np.ndarray, field: np.ndarray) -> np.ndarray:
    """The pixels of the darker parts of a slice."""
    soft = ndimage.uniform_filter(plane.astype(np.float32), BACKGROUND_WINDOW_PIXELS)
    is_dark = soft <= np.percentile(soft[field], BACKGROUND_PERCENTILE)
    return plane[field & is_dark]

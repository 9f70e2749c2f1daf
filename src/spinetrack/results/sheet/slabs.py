"""The pixels around a straightened branch, and the pictures that are made of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from spinetrack.imaging.crests import GROUND_PERCENTILE, PEDESTAL_SHARE
from spinetrack.imaging.filters import bin_image, percentile, sample_at_depths
from spinetrack.imaging.shaft import BARE_SHAFT_PERCENTILE, running_percentile
from spinetrack.imaging.smoothing import smooth, smooth_in_place
from spinetrack.model.mask import box_around, corner
from spinetrack.results.sheet.strips import ACROSS_UM, SHOWN_DEPTH_UM, Strip

PIXEL_RANGE_UM = (0.06, 0.12)
"""A slab has the pixel size of its image, within these limits."""
BINNED_SLICE_UM = 0.4
"""The slices of a finer stack are binned to about this distance."""
CROP_MARGIN_UM = 1
"""So much more than a slab shows is cut out of the image for it."""
SMOOTHING_UM = 0.09
AUTO_PERCENTILES = (25, 96)
"""Of a page's projection: what is black and white before a person sets the levels."""
DARK = 0.08
"""A place that is no brighter than this at any depth has no depth of its own."""
PLACE_REACH_UM = 0.2
"""The brightness of a place is the mean within this distance, along and across."""
DEPTH_SMOOTHING_SLICES = 0.6
DEPTH_STEP_UM = 1.5
"""The usual change of a head's depth below its shaft from one time point to another, errors of tracing included."""

SHAFT_WINDOW_UM = 5.0
"""What stays the same along this much of a branch is its shaft and haze."""
SHAFT_SMOOTHING_UM = SHAFT_WINDOW_UM / 10
SPINES_SMOOTHING_UM = 0.12
SPINES_PERCENTILES = (50, 99.3)
"""Of a whole branch without its shaft: what is black and white."""
SPINES_RANGE = (0.2, 0.55)
"""The least and most from black to white, so that noise is not blown up, and a crossing shaft dims no spine."""
CORE_DAMPING = 0.7
"""The shaft's own flicker would look like spines, so what lies in its very core is dimmed by this share."""
CORE_POWER = 4
"""The core is the shaft's share of its own peak, raised to this power."""
FAINTEST_PEAK = 0.5
"""The shaft's peak counts as at least this, on a scale on which its centre line is about 1."""
SHAFT_GREY = 0.13
"""The shaft is drawn back in this faintly, to show where the spines stand."""


@dataclass(frozen=True)
class Levels:
    """`black` and `white` are shares of the way from the automatic black to the automatic white."""

    black: float = 0.0
    white: float = 1.0
    gamma: float = 0.75

    def applied(self, values: np.ndarray) -> np.ndarray:
        """From 0 to 1. NaN stays."""
        stretched = (values - self.black) / max(self.white - self.black, 1e-3)
        return stretched.clip(0, 1) ** self.gamma


@dataclass(frozen=True)
class Slab:
    """(depth, across, along) brightness from about 0 to 1, NaN outside the image, with pixels of `step` µm.

    One that is `shaftless` has one contrast throughout. Else each picture of it gets its own.
    """

    pixels: np.ndarray
    depths: np.ndarray
    start: float
    step: float
    shaftless: bool = False

    @property
    def nbytes(self) -> int:
        return self.pixels.nbytes

    def columns(self, start: float, end: float) -> slice:
        """Those from one distance along the branch to another, both included."""
        first = round((start - self.start) / self.step)
        last = round((end - self.start) / self.step)
        return slice(max(first, 0), last + 1)

    def picture(
        self, start: float, end: float, levels: Levels, depth: float | None = None
    ) -> tuple[np.ndarray, float, float]:
        """The (across, along) projection or slice, and where its two ends lie."""
        columns = self.columns(start, end)
        block = self.pixels[:, :, columns].astype(np.float32)
        top = np.fmax.reduce(block, axis=0)
        shown = top if depth is None else block[np.abs(self.depths - depth).argmin()]
        if not (self.shaftless or np.isnan(top).all()):
            black, white = np.nanpercentile(top, AUTO_PERCENTILES).tolist()
            shown = (shown - black) / max(white - black, 1e-6)
        left_edge = self.start + (columns.start - 0.5) * self.step
        right_edge = left_edge + shown.shape[1] * self.step
        return levels.applied(shown), left_edge, right_edge

    def depth_at(self, along: float, across: float, expected: float | None = None) -> float:
        """The depth below the shaft at which a place is brightest. One that is dark lies at the shaft's own.

        For a known spine, light counts the less the further it is from the `expected` depth, where a dark place lies.
        """
        around = self._pixels_around(along, across)
        if not around.size:
            return expected or 0.0
        brightness = np.nan_to_num(around).mean(axis=(1, 2), dtype=np.float32)
        brightness = ndimage.gaussian_filter1d(brightness, DEPTH_SMOOTHING_SLICES)
        if brightness.max() <= DARK:
            return expected or 0.0
        if expected is not None:
            deviations = (self.depths - expected) / DEPTH_STEP_UM
            brightness = brightness * np.exp(-0.5 * deviations**2)
        return float(self.depths[brightness.argmax()])

    def _pixels_around(self, along: float, across: float) -> np.ndarray:
        shaft_row = self.pixels.shape[1] // 2
        row = shaft_row + round(across / self.step)
        reach = round(PLACE_REACH_UM / self.step)
        rows = slice(max(row - reach, 0), row + reach + 1)
        return self.pixels[:, rows, self.columns(along - PLACE_REACH_UM, along + PLACE_REACH_UM)]


def straighten(image: np.ndarray, voxel_size: np.ndarray, strip: Strip) -> Slab:
    """The pixels of a (Z, Y, X) image along a strip. `voxel_size` is in µm."""
    step = float(np.clip(voxel_size[2], *PIXEL_RANGE_UM))
    reach_um = [shown + CROP_MARGIN_UM for shown in (SHOWN_DEPTH_UM, ACROSS_UM, ACROSS_UM)]
    box = box_around(strip.points, reach_um, voxel_size, image.shape)
    block, block_voxel_size, origin = bin_image(image[box], voxel_size, (BINNED_SLICE_UM, step, step))

    slice_um = block_voxel_size[0]
    slices_either_way = int(SHOWN_DEPTH_UM / slice_um) if len(image) > 1 else 0
    rows_either_way = round(ACROSS_UM / step)
    depths = np.arange(-slices_either_way, slices_either_way + 1) * slice_um
    across = np.arange(-rows_either_way, rows_either_way + 1) * step
    along = np.arange(strip.along[0], strip.along[-1], step)
    places = strip.to_image(along, across[:, None])

    in_block = places - origin - corner(box) * voxel_size
    pixels = sample_at_depths(block, in_block, depths, block_voxel_size)
    smooth_in_place(pixels, [0, SMOOTHING_UM, SMOOTHING_UM], step)
    pixels -= pixels.min()
    pixels /= max(float(pixels.max()), 1e-20)
    _blank_outside(pixels, places, depths, voxel_size, image.shape)
    return Slab(pixels.astype(np.float16), depths, float(along[0]), step)


def _blank_outside(
    pixels: np.ndarray, places: np.ndarray, depths: np.ndarray, voxel_size: np.ndarray, shape: tuple[int, ...]
) -> None:
    """Set to NaN what lies outside an image of this `shape`. `places` is (across, along, 3), at the shaft's depth."""
    shaft_z, y, x = np.moveaxis(places, -1, 0)
    z = shaft_z + depths[:, None, None]
    for um, voxel, count in zip((z, y, x), voxel_size, shape, strict=True):
        inside = (um / voxel >= -0.5) & (um / voxel <= count - 0.5)
        np.copyto(pixels, np.nan, where=~inside)


def subtract_shaft(slab: Slab) -> Slab:
    """Each slice less its own shaft and haze, on a square-root scale. It is for the eye, and is never measured."""
    outside = np.isnan(slab.pixels)
    if outside.all():
        return slab
    root = _scale_by_root(slab, outside)
    shaft = _estimate_shaft(root, slab.step)
    peak = shaft.max(axis=(0, 1)).clip(FAINTEST_PEAK)
    core = (shaft / peak) ** CORE_POWER
    spines = np.where(outside, np.nan, (root - shaft) * (1 - CORE_DAMPING * core))

    top = np.fmax.reduce(spines, axis=0)
    black, white = np.nanpercentile(top, SPINES_PERCENTILES)
    spines = (spines - black) / np.clip(white - black, *SPINES_RANGE)
    return replace(slab, pixels=np.maximum(spines, SHAFT_GREY * core).astype(np.float16), shaftless=True)


def _scale_by_root(slab: Slab, outside: np.ndarray) -> np.ndarray:
    """The square root of the smoothed light above the ground, on a scale on which the centre line is about 1."""
    pixels = _fill_outside(slab.pixels.astype(np.float32), outside)
    pixels = smooth(pixels, [0, SPINES_SMOOTHING_UM, SPINES_SMOOTHING_UM], slab.step)
    pixels -= percentile(pixels[~outside], GROUND_PERCENTILE)
    centre_line = pixels[:, pixels.shape[1] // 2].max(axis=0)
    shaft_light = max(float(np.median(centre_line)), 1e-3)
    return np.sqrt((pixels / shaft_light + PEDESTAL_SHARE).clip(0))


def _estimate_shaft(pixels: np.ndarray, step: float) -> np.ndarray:
    """What stays the same along the branch, in (depth, across, along) pixels of `step` µm."""
    half_window = round(SHAFT_WINDOW_UM / step / 2)
    along_first = np.moveaxis(pixels, 2, 0)
    shaft = np.moveaxis(running_percentile(along_first, half_window, BARE_SHAFT_PERCENTILE), 0, 2)
    return smooth(shaft, [0, 0, SHAFT_SMOOTHING_UM], step)


def _fill_outside(pixels: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """What is outside the image repeats the last pixel along the branch, so that the border is no step."""
    columns = np.arange(pixels.shape[2])
    last_inside = np.maximum.accumulate(np.where(outside, -1, columns), axis=2)
    first_inside = outside.argmin(axis=2, keepdims=True)
    source = np.maximum(last_inside, first_inside)
    return np.nan_to_num(np.take_along_axis(pixels, source, axis=2))

"""The pixels around a straightened branch, and the pictures that are made of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from spinetrack.imaging.crests import GROUND_PERCENTILE, PEDESTAL
from spinetrack.imaging.filters import binned, percentile, sample_at_depths
from spinetrack.imaging.shaft import PERCENTILE, running_percentile
from spinetrack.imaging.smoothing import smooth, smooth_in_place
from spinetrack.model.mask import box_around, corner
from spinetrack.results.sheet.strips import ACROSS_UM, SHOWN_DEPTH_UM, Strip

PIXEL_RANGE_UM = (0.06, 0.12)
SMOOTHING_UM = 0.09
AUTO_PERCENTILES = (25, 96)
"""Of a page's projection: what is black and white before a person sets the levels."""
DARK = 0.08
DEPTH_STEP_UM = 1.5
"""The usual change of a head's depth below its shaft from one time point to another, errors of tracing included."""

SHAFT_WINDOW_UM = 5.0
"""What stays the same along this much of a branch is its shaft and haze."""
SPINES_SMOOTHING_UM = 0.12
SPINES_PERCENTILES = (50, 99.3)
"""Of a whole branch without its shaft: what is black and white."""
SPINES_RANGE = (0.2, 0.55)
"""The least and most from black to white, so that noise is not blown up, and a crossing shaft dims no spine."""
CORE_DAMPING = 0.7
"""The shaft's own flicker would look like spines, so what lies in its very core is dimmed by this share."""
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
        return slice(max(round((start - self.start) / self.step), 0), round((end - self.start) / self.step) + 1)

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
        first = self.start + (columns.start - 0.5) * self.step
        return levels.applied(shown), first, first + shown.shape[1] * self.step

    def depth_at(self, along: float, across: float, expected: float | None = None) -> float:
        """The depth below the shaft at which a place is brightest. One that is dark lies at the shaft's own.

        For a known spine, light counts the less the further it is from the `expected` depth, where a dark place lies.
        """
        row, reach = round(across / self.step) + self.pixels.shape[1] // 2, 0.2
        rows = slice(max(row - round(reach / self.step), 0), row + round(reach / self.step) + 1)
        around = self.pixels[:, rows, self.columns(along - reach, along + reach)]
        if not around.size:
            return expected or 0.0
        column = ndimage.gaussian_filter1d(np.nan_to_num(around).mean(axis=(1, 2), dtype="f4"), 0.6)
        if column.max() <= DARK:
            return expected or 0.0
        if expected is not None:
            column = column * np.exp(-0.5 * ((self.depths - expected) / DEPTH_STEP_UM) ** 2)
        return float(self.depths[column.argmax()])


def straightened(image: np.ndarray, voxel_size: np.ndarray, strip: Strip) -> Slab:
    step = float(np.clip(voxel_size[2], *PIXEL_RANGE_UM))
    box = box_around(strip.points, [SHOWN_DEPTH_UM + 1, ACROSS_UM + 1, ACROSS_UM + 1], voxel_size, image.shape)
    block, size, origin = binned(image[box], voxel_size, (0.4, step, step))
    reach = int(SHOWN_DEPTH_UM / size[0]) if len(image) > 1 else 0
    depths = np.arange(-reach, reach + 1) * size[0]
    along, half = np.arange(strip.along[0], strip.along[-1], step), round(ACROSS_UM / step)
    places = strip.to_image(along, np.arange(-half, half + 1)[:, None] * step)
    pixels = sample_at_depths(block, places - origin - corner(box) * voxel_size, depths, size)
    smooth_in_place(pixels, [0, SMOOTHING_UM, SMOOTHING_UM], step)
    pixels -= pixels.min()
    pixels /= max(float(pixels.max()), 1e-20)
    coordinates = places[..., 0] + depths[:, None, None], places[..., 1], places[..., 2]
    for um, voxel, count in zip(coordinates, voxel_size, image.shape, strict=True):
        np.copyto(pixels, np.nan, where=~((um / voxel >= -0.5) & (um / voxel <= count - 0.5)))
    return Slab(pixels.astype(np.float16), depths, float(along[0]), step)


def without_shaft(slab: Slab) -> Slab:
    """Each slice less its own shaft and haze, on a square-root scale. It is for the eye, and is never measured."""
    outside = np.isnan(slab.pixels)
    if outside.all():
        return slab
    pixels = _filled_along(slab.pixels.astype(np.float32), outside)
    pixels = smooth(pixels, [0, SPINES_SMOOTHING_UM, SPINES_SMOOTHING_UM], slab.step)
    pixels -= percentile(pixels[~outside], GROUND_PERCENTILE)
    centre_line = pixels[:, pixels.shape[1] // 2].max(axis=0)
    root = np.sqrt((pixels / max(float(np.median(centre_line)), 1e-3) + PEDESTAL).clip(0))

    half_window = round(SHAFT_WINDOW_UM / slab.step / 2)
    shaft = np.moveaxis(running_percentile(np.moveaxis(root, 2, 0), half_window, PERCENTILE), 0, 2)
    shaft = smooth(shaft, [0, 0, SHAFT_WINDOW_UM / 10], slab.step)
    core = (shaft / shaft.max(axis=(0, 1)).clip(0.5)) ** 4
    spines = np.where(outside, np.nan, (root - shaft) * (1 - CORE_DAMPING * core))

    top = np.fmax.reduce(spines, axis=0)
    black, white = np.nanpercentile(top, SPINES_PERCENTILES)
    spines = (spines - black) / np.clip(white - black, *SPINES_RANGE)
    return replace(slab, pixels=np.maximum(spines, SHAFT_GREY * core).astype(np.float16), shaftless=True)


def _filled_along(pixels: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """What is outside the image repeats the last pixel along the branch, so that the border is no step."""
    columns = np.arange(pixels.shape[2])
    last_inside = np.maximum.accumulate(np.where(outside, -1, columns), axis=2)
    first_inside = outside.argmin(axis=2, keepdims=True)
    return np.nan_to_num(np.take_along_axis(pixels, np.maximum(last_inside, first_inside), axis=2))

"""Points on bright lines, from the Hessian of each slice."""

import math
from dataclasses import dataclass

import numpy as np

from spinetrack.imaging.filters import bin_image, percentile, robust_std, subsample
from spinetrack.imaging.jit import kernel, map_threaded
from spinetrack.imaging.smoothing import smooth, smooth_in_place
from spinetrack.model.mask import voxels_of

GRID_UM = (0.7, 0.22, 0.22)
SCALES_UM = (0.35, 0.7)
"""Gaussian sigmas that suit thin and thick dendrites."""
Z_SIGMA_UM = 0.7
LEAST_NOISE_SHARE, MAX_NOISE_SHARE = 0.015, 0.06
"""Bounds on the noise, as shares of the strongest line, for images without noise or without background."""
LEAST_ESTIMATE_SHARE = 0.5
"""In an image of noise alone the strongest line is noise too, so the bounds lower the estimate no further."""
NOISE_SLICES = 6
"""The noise is measured in at most this many slices."""
MAX_OVER_WHITE_RATIO = 2
"""The estimate is at most this many times what white noise would give."""
BEND_NOISE_GAIN = np.sqrt(6)
"""A second difference multiplies white noise by this."""
LINE_NOISE_GAIN = np.sqrt(3 / (16 * np.pi))
"""A scale-normalised second derivative of a 2D Gaussian multiplies it by this, over the sigma in pixels."""

LEVEL_VALUES = 200_000
"""The levels of an image are taken from about this many values."""
BACKGROUND_PERCENTILE = 30
UNIT_SIGMAS = 4
"""Before the square root, light is counted in units of this many standard deviations."""
LEAST_UNIT_SHARE = 0.01
"""The unit is at least this share of the brightest light."""

BLOB_PENALTY = 0.6
"""The weight with which curving down along a line counts against it."""
SADDLE_PENALTY = 1.5
"""The same for curving up."""
MAX_REFINEMENT_VOXELS = 0.49
"""A crest moves at most this far, so it stays within its voxel."""


@dataclass(frozen=True)
class Ridges:
    """(N, 3) `points`, (N, 2) unit `directions` along the line in y and x, and `contrast` over the noise."""

    points: np.ndarray
    directions: np.ndarray
    contrast: np.ndarray

    def only(self, rows: np.ndarray) -> "Ridges":
        return Ridges(self.points[rows], self.directions[rows], self.contrast[rows])


def compress(image: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """The square root of the brightness above background, which evens out dim and bright branches.

    It goes into `out`, which may be the image itself.
    """
    some = subsample(image, LEVEL_VALUES)
    background = percentile(some, BACKGROUND_PERCENTILE)
    brightest = float(image.max()) - background
    unit = max(UNIT_SIGMAS * robust_std(some), LEAST_UNIT_SHARE * brightest, 1e-30)
    light = np.subtract(image, background, out=out)
    light /= unit
    light += 1
    np.maximum(light, 0, out=light)
    return np.sqrt(light, out=light).astype(np.float32, copy=False)


def find_ridges(image: np.ndarray, voxel_size: np.ndarray, min_contrast: float) -> Ridges:
    """The places, in µm, where the line strength of a (Z, Y, X) image peaks both across the line and in depth."""
    small, step, origin = bin_image(image, voxel_size, GRID_UM)
    small = smooth_in_place(compress(small, out=small), [Z_SIGMA_UM, 0, 0], step)
    estimate = _estimate_noise(small, step)
    strength, slope = measure_line_strength(small, step, out=small)
    strongest = float(strength.max())
    plausible = float(np.clip(estimate, LEAST_NOISE_SHARE * strongest, MAX_NOISE_SHARE * strongest))
    noise = max(plausible, LEAST_ESTIMATE_SHARE * estimate, 1e-6)

    crests = _find_crests(strength, slope, float(min_contrast * noise))
    voxels = tuple(np.rint(crests).astype(int).T)
    across = np.arctan(slope[voxels])
    directions = np.column_stack([-np.sin(across), np.cos(across)])
    return Ridges(crests * step + origin, directions, contrast=strength[voxels] / noise)


def _estimate_noise(image: np.ndarray, voxel_size: np.ndarray) -> float:
    """The spread of the finest line response. Structure inflates it, so pixel noise sets a ceiling."""
    stride = len(image) // NOISE_SLICES + 1
    planes = image[::stride]
    sigma = SCALES_UM[0]
    sigma_pixels = sigma / voxel_size[2]
    soft = smooth(planes, [0, sigma, sigma], voxel_size)
    measured = robust_std(np.diff(soft, 2, axis=2)) * sigma_pixels**2
    pixel_noise = robust_std(np.diff(planes, 2, axis=2)) / BEND_NOISE_GAIN
    if_white = pixel_noise * LINE_NOISE_GAIN / sigma_pixels
    return min(measured, MAX_OVER_WHITE_RATIO * if_white)


def measure_line_strength(
    image: np.ndarray, voxel_size: np.ndarray, out: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The best scale-normalised line response of each voxel, and the slope dx / dy of the way across that line.

    The response goes into `out`, which may be the image itself.
    """
    strength = np.empty(image.shape, np.float32) if out is None else out
    slope = np.zeros(image.shape, np.float32)

    def measure_slice(z: int) -> None:
        best = np.zeros(image.shape[1:], np.float32)
        for sigma in SCALES_UM:
            soft = smooth(image[z : z + 1], [0, sigma, sigma], voxel_size)[0]
            soft = np.pad(soft, 1, "edge")
            _keep_stronger(soft, sigma / voxel_size[1], sigma / voxel_size[2], best, slope[z])
        strength[z] = best

    map_threaded(measure_slice, range(len(image)))
    return strength, slope


@kernel
def _keep_stronger(soft: np.ndarray, sigma_y: float, sigma_x: float, strength: np.ndarray, slope: np.ndarray) -> None:
    """A line curves down across itself and is flat along itself, so curvature along it counts against it.

    `soft` has a margin of one pixel, and the sigmas are in pixels.
    """
    for y in range(len(strength)):
        up, row, down = soft[y], soft[y + 1], soft[y + 2]
        best, best_slope = strength[y], slope[y]
        for x in range(len(best)):
            # The negative Hessian, and its eigenvalues.
            yy = (2 * row[x + 1] - up[x + 1] - down[x + 1]) * sigma_y * sigma_y
            xx = (2 * row[x + 1] - row[x] - row[x + 2]) * sigma_x * sigma_x
            xy = (up[x + 2] + down[x] - up[x] - down[x + 2]) * sigma_y * sigma_x / 4
            mean = (yy + xx) / 2
            half_gap = math.sqrt(((yy - xx) / 2) ** 2 + xy * xy)
            across = mean + half_gap
            along = mean - half_gap

            penalty = BLOB_PENALTY * along if along > 0 else -SADDLE_PENALTY * along
            response = across - penalty
            run = half_gap + (yy - xx) / 2  # with xy, an eigenvector. An angle would cost more than all the rest
            stronger = response > best[x]
            best_slope[x] = np.float32(xy / run if run > 0 else np.inf) if stronger else best_slope[x]
            best[x] = np.float32(response) if stronger else best[x]


def _find_crests(strength: np.ndarray, slope: np.ndarray, threshold: float) -> np.ndarray:
    """The (N, 3) positions, in voxels and refined by parabolas, of maxima across the line and in depth."""
    depth, height, width = strength.shape
    z, y, x = voxels_of(strength > np.float64(threshold)).T
    angle = np.arctan(slope[z, y, x])
    dy, dx = np.rint([np.cos(angle), np.sin(angle)]).astype(int)  # to the next pixel across the line
    inside = (y >= abs(dy)) & (x >= abs(dx)) & (y + abs(dy) < height) & (x + abs(dx) < width)
    z, y, x, dy, dx = (values[inside] for values in (z, y, x, dy, dx))

    here = strength[z, y, x].astype(float)
    before = strength[z, y - dy, x - dx]
    after = strength[z, y + dy, x + dx]
    has_above, has_below = z > 0, z + 1 < depth
    above = np.where(has_above, strength[z - 1, y, x].astype(float), 0)
    below = np.where(has_below, strength[(z + 1) % depth, y, x].astype(float), 0)
    is_crest = (here > before) & (here >= after) & (here > above) & (here >= below)
    with np.errstate(divide="ignore", invalid="ignore"):  # not at a crest
        across = _summit_offset(before, here, after)
        down = np.where(has_above & has_below, _summit_offset(above, here, below), 0)
        return np.column_stack([z + down, y + across * dy, x + across * dx])[is_crest]


def _summit_offset(before: np.ndarray, here: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of the parabola through three values, from the middle one."""
    return MAX_REFINEMENT_VOXELS * (after - before).astype(float) / (2 * here - before - after)

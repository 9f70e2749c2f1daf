"""Points on bright lines, from the Hessian of each slice."""

import math
from dataclasses import dataclass

import numpy as np

from spinetrack.imaging.filters import binned, percentile, spread
from spinetrack.imaging.jit import kernel, threaded
from spinetrack.imaging.smoothing import smooth, smooth_in_place
from spinetrack.model.mask import voxels_of

GRID_UM = (0.7, 0.22, 0.22)
SCALES_UM = (0.35, 0.7)
"""Gaussian sigmas that suit thin and thick dendrites."""
Z_SIGMA_UM = 0.7
NOISE_SHARE = (0.015, 0.06)
"""Bounds on the noise, as shares of the strongest line, for images without noise or without background."""
LEAST_OF_ESTIMATE = 0.5
"""In an image of noise alone the strongest line is noise too, so the bounds lower the estimate no further."""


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
    sparse = image.ravel()[:: image.size // 200_000 | 1]
    low, top = percentile(sparse, 30), float(image.max())
    floor = max(4 * spread(sparse), 0.01 * (top - low), 1e-30)
    light = np.subtract(image, low, out=out)
    light /= floor
    light += 1
    np.maximum(light, 0, out=light)
    return np.sqrt(light, out=light).astype(np.float32, copy=False)


def find_ridges(image: np.ndarray, voxel_size: np.ndarray, min_contrast: float) -> Ridges:
    """Voxels where the line strength peaks, both across the line and in depth."""
    small, step, origin = binned(image, voxel_size, GRID_UM)
    small = smooth_in_place(compress(small, out=small), [Z_SIGMA_UM, 0, 0], step)
    estimate = _noise(small, step)
    strength, slope = line_strength(small, step, out=small)
    top = float(strength.max())
    plausible = float(np.clip(estimate, *np.multiply(NOISE_SHARE, top)))
    noise = max(plausible, LEAST_OF_ESTIMATE * estimate, 1e-6)
    found = _crests(strength, slope, float(min_contrast * noise))
    index = tuple(np.rint(found).astype(int).T)
    angle = np.arctan(slope[index])
    directions = np.column_stack([-np.sin(angle), np.cos(angle)])
    return Ridges(found * step + origin, directions, strength[index] / noise)


def _noise(image: np.ndarray, voxel_size: np.ndarray) -> float:
    """The spread of the finest line response. Structure inflates it, so pixel noise sets a ceiling."""
    some, width = image[:: len(image) // 6 + 1], SCALES_UM[0] / voxel_size[2]
    measured = spread(np.diff(smooth(some, [0, SCALES_UM[0], SCALES_UM[0]], voxel_size), 2, axis=2)) * width**2
    if_white = spread(np.diff(some, 2, axis=2)) / np.sqrt(6) * np.sqrt(3 / (16 * np.pi)) / width
    return min(measured, 2 * if_white)


def line_strength(
    image: np.ndarray, voxel_size: np.ndarray, out: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The best scale-normalised line response of each voxel, and the slope dx / dy of the way across that line.

    The response goes into `out`, which may be the image itself.
    """
    strength, slope = np.empty(image.shape, np.float32) if out is None else out, np.zeros(image.shape, np.float32)

    def one_slice(z: int) -> None:
        best = np.zeros(image.shape[1:], np.float32)
        for sigma in SCALES_UM:
            soft = np.pad(smooth(image[z : z + 1], [0, sigma, sigma], voxel_size)[0], 1, "edge")
            _keep_stronger(soft, sigma / voxel_size[1], sigma / voxel_size[2], best, slope[z])
        strength[z] = best

    threaded(one_slice, range(len(image)))
    return strength, slope


@kernel
def _keep_stronger(soft: np.ndarray, sy: float, sx: float, strength: np.ndarray, slope: np.ndarray) -> None:
    """A line curves down across itself and is flat along itself, so curvature along it counts against it.

    `soft` has a margin of one pixel.
    """
    for y in range(len(strength)):
        up, row, down, best, way = soft[y], soft[y + 1], soft[y + 2], strength[y], slope[y]
        for x in range(len(best)):
            yy = (2 * row[x + 1] - up[x + 1] - down[x + 1]) * sy * sy
            xx = (2 * row[x + 1] - row[x] - row[x + 2]) * sx * sx
            xy = (up[x + 2] + down[x] - up[x] - down[x + 2]) * sy * sx / 4
            mean, half = (yy + xx) / 2, math.sqrt(((yy - xx) / 2) ** 2 + xy * xy)
            along = mean - half
            response = mean + half - (0.6 * along if along > 0 else -1.5 * along)
            run = half + (yy - xx) / 2  # with xy, an eigenvector. An angle would cost more than all the rest
            stronger = response > best[x]
            way[x] = np.float32(xy / run if run > 0 else np.inf) if stronger else way[x]
            best[x] = np.float32(response) if stronger else best[x]


def _crests(strength: np.ndarray, slope: np.ndarray, threshold: float) -> np.ndarray:
    """The positions, in voxels and refined by parabolas, of maxima across the line and in depth."""
    depth, height, width = strength.shape
    z, y, x = voxels_of(strength > np.float64(threshold)).T
    angle = np.arctan(slope[z, y, x])
    dy, dx = np.rint([np.cos(angle), np.sin(angle)]).astype(int)
    inside = (y >= abs(dy)) & (x >= abs(dx)) & (y + abs(dy) < height) & (x + abs(dx) < width)
    z, y, x, dy, dx = (values[inside] for values in (z, y, x, dy, dx))

    here = strength[z, y, x].astype(float)
    before, after = strength[z, y - dy, x - dx], strength[z, y + dy, x + dx]
    above = np.where(z > 0, strength[z - 1, y, x].astype(float), 0)
    below = np.where(z + 1 < depth, strength[(z + 1) % depth, y, x].astype(float), 0)
    is_crest = (here > before) & (here >= after) & (here > above) & (here >= below)
    with np.errstate(divide="ignore", invalid="ignore"):  # not at a crest
        across = _summit(before, here, after)
        down = np.where((z > 0) & (z + 1 < depth), _summit(above, here, below), 0)
        return np.column_stack([z + down, y + across * dy, x + across * dx])[is_crest]


def _summit(before: np.ndarray, here: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of the parabola through three values, from the middle one. It stays within that one's voxel."""
    return 0.49 * (after - before).astype(float) / (2 * here - before - after)

"""Points on bright lines, from the Hessian of each slice."""

from dataclasses import dataclass

import numpy as np

from spinetrack.imaging.filters import binned, percentile, smooth, spread
from spinetrack.imaging.jit import kernel, threaded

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


def compress(image: np.ndarray) -> np.ndarray:
    """The square root of the brightness above background, which evens out dim and bright branches."""
    sparse = image.ravel()[:: image.size // 200_000 | 1]
    low, top = percentile(sparse, 30), float(image.max())
    floor = max(4 * spread(sparse), 0.01 * (top - low), 1e-30)
    light = (image - low) / floor + 1
    np.maximum(light, 0, out=light)
    return np.sqrt(light, out=light).astype(np.float32, copy=False)


def find_ridges(image: np.ndarray, voxel_size: np.ndarray, min_contrast: float) -> Ridges:
    """Voxels where the line strength peaks, both across the line and in depth."""
    small, step, origin = binned(image, voxel_size, GRID_UM)
    small = compress(small)
    small = smooth(small, [Z_SIGMA_UM, 0, 0], step)
    strength, slope = line_strength(small, step)
    estimate, top = _noise(small, step), float(strength.max())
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


def line_strength(image: np.ndarray, voxel_size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best scale-normalised line response of each voxel, and the slope dx / dy of the way across that line."""
    strength, slope = np.zeros(image.shape, np.float32), np.zeros(image.shape, np.float32)

    def one_slice(z: int) -> None:
        for sigma in SCALES_UM:
            soft = smooth(image[z : z + 1], [0, sigma, sigma], voxel_size)[0]
            _keep_stronger(soft, sigma / voxel_size[1], sigma / voxel_size[2], strength[z], slope[z])

    threaded(one_slice, range(len(image)))
    return strength, slope


@kernel
def _keep_stronger(soft: np.ndarray, sy: float, sx: float, strength: np.ndarray, slope: np.ndarray) -> None:
    """A line curves down across itself and is flat along itself, so curvature along it counts against it."""
    height, width = soft.shape
    for y in range(height):
        up, down = max(y - 1, 0), min(y + 1, height - 1)
        for x in range(width):
            left, right = max(x - 1, 0), min(x + 1, width - 1)
            yy = (2 * soft[y, x] - soft[up, x] - soft[down, x]) * sy * sy
            xx = (2 * soft[y, x] - soft[y, left] - soft[y, right]) * sx * sx
            xy = (soft[up, right] + soft[down, left] - soft[up, left] - soft[down, right]) * sy * sx / 4
            mean, half = (yy + xx) / 2, np.sqrt(((yy - xx) / 2) ** 2 + xy * xy)
            response = mean + half - max(0.6 * (mean - half), 1.5 * (half - mean))
            if response > strength[y, x]:
                run = half + (yy - xx) / 2  # with xy, an eigenvector. An angle would cost more than all the rest
                strength[y, x], slope[y, x] = response, xy / run if run > 0 else np.inf


@kernel
def _crests(strength: np.ndarray, slope: np.ndarray, threshold: float) -> np.ndarray:
    """The positions, in voxels and refined by parabolas, of maxima across the line and in depth."""
    depth, height, width = strength.shape
    found = []
    for z, y, x in np.ndindex(depth, height, width):
        here = strength[z, y, x]
        if here <= threshold:
            continue
        angle = np.arctan(slope[z, y, x])
        dy, dx = round(np.cos(angle)), round(np.sin(angle))
        if min(y - abs(dy), x - abs(dx)) < 0 or y + abs(dy) >= height or x + abs(dx) >= width:
            continue
        before, after = strength[z, y - dy, x - dx], strength[z, y + dy, x + dx]
        above, below = strength[z - 1, y, x] if z else 0.0, strength[z + 1, y, x] if z + 1 < depth else 0.0
        if here > before and here >= after and here > above and here >= below:
            across = 0.49 * (after - before) / (2 * here - before - after)
            down = 0.49 * (below - above) / (2 * here - above - below) if 0 < z < depth - 1 else 0.0
            found.append((z + down, y + across * dy, x + across * dx))
    return np.array(found).reshape(-1, 3) if found else np.empty((0, 3))

"""Smoothing and resampling in physical units."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from spinetrack.imaging.jit import kernel
from spinetrack.model.mask import Box

COARSE_Z_UM = 0.4
"""From this slice distance on, spines above and below the shaft cannot be told from it."""


def is_coarse(shape: tuple[int, ...], voxel_size: np.ndarray) -> bool:
    return shape[0] == 1 or voxel_size[0] >= COARSE_Z_UM


def smooth(image: np.ndarray, sigma: ArrayLike, voxel_size: ArrayLike = 1.0) -> np.ndarray:
    """Gaussian smoothing of a (Z, Y, X) image, as float32. Borders repeat their last voxel."""
    out = np.array(image, dtype=np.float32, order="C")
    for axis, width in enumerate(np.broadcast_to(np.divide(sigma, voxel_size), 3)):
        if width >= 0.3 and out.shape[axis] > 1:
            taps = np.exp(-0.5 * (np.arange(-int(3 * width + 0.5), int(3 * width + 0.5) + 1) / width) ** 2)
            taps = (taps / taps.sum()).astype(np.float32)
            if axis == 2:
                _correlate_rows(out.reshape(-1, out.shape[2]), taps)
            else:
                _correlate_columns(out if axis == 1 else out.transpose(1, 0, 2), taps)
    return out


@kernel
def _correlate_rows(rows: np.ndarray, taps: np.ndarray) -> None:
    half, n = len(taps) // 2, rows.shape[1]
    padded = np.empty(n + 2 * half, np.float32)
    for r in range(len(rows)):
        row = rows[r]
        for x in range(len(padded)):
            padded[x] = row[min(max(x - half, 0), n - 1)]
        row[:] = 0
        for k in range(len(taps)):
            tap, source = taps[k], padded[k:]
            for x in range(n):
                row[x] += tap * source[x]


@kernel
def _correlate_columns(planes: np.ndarray, taps: np.ndarray) -> None:
    half, (_, height, width) = len(taps) // 2, planes.shape
    row = np.empty(width, np.float32)
    for p in range(len(planes)):
        source = planes[p].copy()
        for y in range(height):
            row[:] = 0
            for k in range(len(taps)):
                tap, line = taps[k], source[min(max(y + k - half, 0), height - 1)]
                for x in range(width):
                    row[x] += tap * line[x]
            for x in range(width):
                planes[p, y, x] = row[x]


def binned(image: np.ndarray, voxel_size: np.ndarray, target: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Block means with voxels of about `target` µm: the image, its voxel size and its first position."""
    factor = np.clip(np.rint(np.divide(target, voxel_size)), 1, image.shape).astype(int)
    shape = np.array(image.shape) // factor
    out = np.empty(shape, np.float32)
    (_, height, width), (deep, high, wide) = shape * factor, factor
    for z, plane in enumerate(out):  # one axis after the other, and a slice at a time, which stays in the cache
        slab = image[z * deep : (z + 1) * deep, :height, :width]
        rows = slab.reshape(deep, -1, high, width).sum(axis=(0, 2), dtype=np.float32)
        plane[:] = rows[:, ::wide]
        for offset in range(1, wide):
            plane += rows[:, offset::wide]
    out /= factor.prod()
    return out, voxel_size * factor, voxel_size * (factor - 1) / 2


def sample(image: np.ndarray, points: np.ndarray, voxel_size: ArrayLike) -> np.ndarray:
    """Linear interpolation at (..., 3) positions. Borders repeat their last voxel."""
    index = points / voxel_size
    if image.dtype == np.float32 and image.flags.carray:  # nearly all the work; other kinds would each be compiled
        return _interpolated(image, np.ascontiguousarray(index, float).reshape(-1, 3)).reshape(index.shape[:-1])
    return ndimage.map_coordinates(image, np.moveaxis(index, -1, 0), order=1, mode="nearest", output=np.float32)


@kernel
def _interpolated(image: np.ndarray, index: np.ndarray) -> np.ndarray:
    out = np.empty(len(index), np.float32)
    for n in range(len(index)):
        slices, z_shares = _between(index[n, 0], image.shape[0])
        rows, y_shares = _between(index[n, 1], image.shape[1])
        columns, x_shares = _between(index[n, 2], image.shape[2])
        total = 0.0
        for i in range(2):
            for j in range(2):
                for k in range(2):
                    total += image[slices[i], rows[j], columns[k]] * z_shares[i] * y_shares[j] * x_shares[k]
        out[n] = total
    return out


@kernel
def _between(at: float, size: int) -> tuple[tuple[int, int], tuple[float, float]]:
    """The two voxels around a fractional index, and the share of each."""
    at = 0.0 if at < 0 else size - 1.0 if at > size - 1 else at
    low = int(at) if at > 0 else 0  # NaN gives a voxel that exists, and a share that is NaN
    share = 1 - (at - low)
    return (low, min(low + 1, size - 1)), (share, 1 - share)


def spread(values: np.ndarray) -> float:
    """The standard deviation of the bulk of the values, which outliers do not move."""
    values = values.ravel()[:: values.size // 200_000 | 1]
    return 1.4826 * percentile(np.abs(values - percentile(values, 50)), 50)


def percentile(values: np.ndarray, percent: float) -> float:
    """NumPy's, of finite values. It is several times as fast, since only a partition at one place is vectorised."""
    below, share = divmod((values.size - 1) * percent / 100, 1)
    ordered = np.partition(values, int(below), axis=None)
    low = float(ordered[int(below)])
    return low + share * (float(ordered[int(below) + 1 :].min()) - low) if share else low


def arcsinh(values: np.ndarray) -> np.ndarray:
    """As float32. NumPy's own is not vectorised on most processors, while its logarithm is."""
    size = np.abs(values, dtype=np.float32)
    out = np.square(size.clip(max=1e18))
    out += 1
    np.sqrt(out, out=out)
    out += size
    return np.copysign(np.log(out, out=out), values, out=out)


def in_plane_hessian(image: np.ndarray, voxel_size: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The second differences yy, xx and xy of each slice, per µm²."""
    p, (_, dy, dx) = np.pad(image, [(0, 0), (1, 1), (1, 1)], mode="edge"), voxel_size.tolist()
    yy = (p[:, 2:, 1:-1] + p[:, :-2, 1:-1] - 2 * image) / dy**2
    xx = (p[:, 1:-1, 2:] + p[:, 1:-1, :-2] - 2 * image) / dx**2
    xy = (p[:, 2:, 2:] + p[:, :-2, :-2] - p[:, 2:, :-2] - p[:, :-2, 2:]) / (4 * dy * dx)
    return yy, xx, xy


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, n) for n in shape)

"""Resampling in physical units, and the levels of an image."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from spinetrack.imaging.jit import kernel, within_kernels
from spinetrack.model.mask import Box

COARSE_Z_UM = 0.4
"""From this slice distance on, spines above and below the shaft cannot be told from it."""
CACHED_VALUES = 2**14
"""So many values stay in the processor's cache between the steps of a calculation."""


def is_coarse(shape: tuple[int, ...], voxel_size: np.ndarray) -> bool:
    return shape[0] == 1 or voxel_size[0] >= COARSE_Z_UM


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
        plane /= float(factor.prod())
    return out, voxel_size * factor, voxel_size * (factor - 1) / 2


def sample(image: np.ndarray, points: np.ndarray, voxel_size: ArrayLike) -> np.ndarray:
    """Linear interpolation at (..., 3) positions. Borders repeat their last voxel."""
    if image.dtype == np.float32 and image.flags.carray:  # nearly all the work; other kinds would each be compiled
        return sample_at_depths(image, points, np.zeros(1), voxel_size)[0]
    index = np.moveaxis(points / voxel_size, -1, 0)
    return ndimage.map_coordinates(image, index, order=1, mode="nearest", output=np.float32)


def sample_at_depths(image: np.ndarray, points: np.ndarray, depths: np.ndarray, voxel_size: ArrayLike) -> np.ndarray:
    """(len(depths), ...) samples of a contiguous float32 image, at (..., 3) positions that are moved by each depth."""
    places = np.require(points, float, ["C", "W"]).reshape(-1, 3)
    out = np.empty((len(depths), len(places)), np.float32)
    _interpolate(image, places, depths, np.multiply(voxel_size, np.ones(3)), out)
    return out.reshape(len(depths), *points.shape[:-1])


@kernel
def _interpolate(
    image: np.ndarray, places: np.ndarray, depths: np.ndarray, voxel_size: np.ndarray, out: np.ndarray
) -> None:
    for n in range(len(places)):
        rows, y_shares = _between(places[n, 1] / voxel_size[1], image.shape[1])
        columns, x_shares = _between(places[n, 2] / voxel_size[2], image.shape[2])
        for d in range(len(depths)):
            slices, z_shares = _between((places[n, 0] + depths[d]) / voxel_size[0], image.shape[0])
            total = 0.0
            for i in range(2):
                for j in range(2):
                    for k in range(2):
                        total += image[slices[i], rows[j], columns[k]] * z_shares[i] * y_shares[j] * x_shares[k]
            out[d, n] = total


@within_kernels
def _between(at: float, size: int) -> tuple[tuple[np.uint64, np.uint64], tuple[float, float]]:
    """The two voxels around a fractional index, and the share of each."""
    at = 0.0 if at < 0 else size - 1.0 if at > size - 1 else at
    low = int(at) if at > 0 else 0  # NaN gives a voxel that exists, and a share that is NaN
    share = 1 - (at - low)
    return (np.uint64(low), np.uint64(min(low + 1, size - 1))), (share, 1 - share)


def spread(values: np.ndarray) -> float:
    """The standard deviation of the bulk of the values, which outliers do not move."""
    values = values.ravel()[:: values.size // 200_000 | 1]
    return 1.4826 * percentile(np.abs(values - percentile(values, 50)), 50)


def percentile(values: np.ndarray, percent: float) -> float:
    """NumPy's, of finite values. It is several times as fast, since only a partition at one place is vectorised,
    and only for 32 bits or more.
    """
    below, share = divmod((values.size - 1) * percent / 100, 1)
    ordered = values.astype(np.float32 if values.itemsize < 4 else values.dtype, order="C").ravel()
    ordered.partition(int(below))
    low = float(ordered[int(below)])
    return low + share * (float(ordered[int(below) + 1 :].min()) - low) if share else low


def arcsinh(values: np.ndarray) -> np.ndarray:
    """As float32. NumPy's own is not vectorised on most processors, while its logarithm is."""
    out = np.array(values, np.float32, order="C")
    flat = out.reshape(-1)
    for start in range(0, len(flat), CACHED_VALUES):
        part = flat[start : start + CACHED_VALUES]
        size = np.abs(part)
        root = np.sqrt(np.square(np.minimum(size, 1e18)) + 1)
        np.copysign(np.log(root + size), part, out=part)
    return out


def in_plane_hessian(image: np.ndarray, voxel_size: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The second differences yy, xx and xy of each slice, per µm²."""
    p, (_, dy, dx) = np.pad(image, [(0, 0), (1, 1), (1, 1)], mode="edge"), voxel_size.tolist()
    yy = (p[:, 2:, 1:-1] + p[:, :-2, 1:-1] - 2 * image) / dy**2
    xx = (p[:, 1:-1, 2:] + p[:, 1:-1, :-2] - 2 * image) / dx**2
    xy = (p[:, 2:, 2:] + p[:, :-2, :-2] - p[:, 2:, :-2] - p[:, :-2, 2:]) / (4 * dy * dx)
    return yy, xx, xy


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, n) for n in shape)

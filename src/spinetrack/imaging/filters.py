"""Resampling in physical units, and the levels of an image."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from spinetrack.imaging.jit import kernel, within_kernels
from spinetrack.model.mask import Box

COARSE_Z_UM = 0.4
"""From this slice distance on, spines above and below the shaft cannot be told from it."""
CACHED_VALUES = 2**14
"""So many values stay in the processor's cache between the steps of a calculation."""
SPREAD_VALUES = 200_000
"""A spread is taken from about this many values."""
SIGMAS_PER_MAD = 1.4826
"""The standard deviation of a normal distribution, over its median absolute deviation."""
LARGEST_TO_SQUARE = 1e18
"""Its square still fits a float32."""


class Binned(NamedTuple):
    """A smaller (Z, Y, X) `image`. Its voxel size `step` and the position `origin` of its first voxel are in µm."""

    image: np.ndarray
    step: np.ndarray
    origin: np.ndarray


def is_coarse(shape: tuple[int, ...], voxel_size: np.ndarray) -> bool:
    return shape[0] == 1 or voxel_size[0] >= COARSE_Z_UM


def bin_image(image: np.ndarray, voxel_size: np.ndarray, target: ArrayLike) -> Binned:
    """Block means of a (Z, Y, X) image, as float32, with voxels of about `target` µm."""
    factor = np.clip(np.rint(np.divide(target, voxel_size)), 1, image.shape).astype(int)
    shape = np.array(image.shape) // factor
    _, height, width = shape * factor
    deep, high, wide = factor
    out = np.empty(shape, np.float32)
    for z, plane in enumerate(out):  # one axis after the other, and a slice at a time, which stays in the cache
        slab = image[z * deep : (z + 1) * deep, :height, :width]
        rows = slab.reshape(deep, -1, high, width).sum(axis=(0, 2), dtype=np.float32)
        plane[:] = rows[:, ::wide]
        for offset in range(1, wide):
            plane += rows[:, offset::wide]
        plane /= float(factor.prod())
    return Binned(out, step=voxel_size * factor, origin=voxel_size * (factor - 1) / 2)


def sample(image: np.ndarray, points: np.ndarray, voxel_size: ArrayLike) -> np.ndarray:
    """Linear interpolation in a (Z, Y, X) image, at (..., 3) positions in µm. Borders repeat their last voxel."""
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
        rows, y_shares = _voxels_around(places[n, 1] / voxel_size[1], image.shape[1])
        columns, x_shares = _voxels_around(places[n, 2] / voxel_size[2], image.shape[2])
        for d in range(len(depths)):
            slices, z_shares = _voxels_around((places[n, 0] + depths[d]) / voxel_size[0], image.shape[0])
            total = 0.0
            for i in range(2):
                for j in range(2):
                    for k in range(2):
                        total += image[slices[i], rows[j], columns[k]] * z_shares[i] * y_shares[j] * x_shares[k]
            out[d, n] = total


@within_kernels
def _voxels_around(at: float, size: int) -> tuple[tuple[np.uint64, np.uint64], tuple[float, float]]:
    """The two voxels around a fractional index, and the share of each."""
    if at < 0:
        at = 0.0
    elif at > size - 1:
        at = size - 1.0
    low = int(at) if at > 0 else 0  # NaN gives a voxel that exists, and a share that is NaN
    high = min(low + 1, size - 1)
    share = 1 - (at - low)
    return (np.uint64(low), np.uint64(high)), (share, 1 - share)


def odd(number: int) -> int:
    """The number itself if it is odd, and else the next one."""
    return number | 1


def subsample(values: np.ndarray, count: int) -> np.ndarray:
    """Roughly `count` of the values, evenly spaced in a flat array, or all if there are few."""
    return values.ravel()[:: odd(values.size // count)]


def nearest_on_either_side(indices: np.ndarray, index: int) -> np.ndarray:
    """Of sorted indices, the last one below `index` and the first one above it, as far as there are any."""
    below, above = indices[indices < index], indices[indices > index]
    return np.concatenate([below[-1:], above[:1]])


def robust_std(values: np.ndarray) -> float:
    """The standard deviation of the bulk of the values, which outliers do not move."""
    values = subsample(values, SPREAD_VALUES)
    deviations = np.abs(values - percentile(values, 50))
    return SIGMAS_PER_MAD * percentile(deviations, 50)


def percentile(values: np.ndarray, percent: float) -> float:
    """NumPy's, of finite values. It is several times as fast, since only a partition at one place is vectorised,
    and only for 32 bits or more.
    """
    whole_rank, fraction = divmod((values.size - 1) * percent / 100, 1)
    rank = int(whole_rank)
    dtype = np.float32 if values.itemsize < 4 else values.dtype
    ordered = values.astype(dtype, order="C").ravel()
    ordered.partition(rank)
    low = float(ordered[rank])
    if not fraction:
        return low
    high = float(ordered[rank + 1 :].min())
    return low + fraction * (high - low)


def arcsinh(values: np.ndarray) -> np.ndarray:
    """As float32. NumPy's own is not vectorised on most processors, while its logarithm is."""
    out = np.array(values, np.float32, order="C")
    flat = out.reshape(-1)
    for start in range(0, len(flat), CACHED_VALUES):
        part = flat[start : start + CACHED_VALUES]
        size = np.abs(part)
        root = np.sqrt(np.square(np.minimum(size, LARGEST_TO_SQUARE)) + 1)
        np.copysign(np.log(root + size), part, out=part)
    return out


def in_plane_hessian(image: np.ndarray, voxel_size: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The second differences yy, xx and xy of each slice, per µm²."""
    _, dy, dx = voxel_size.tolist()
    padded = np.pad(image, [(0, 0), (1, 1), (1, 1)], mode="edge")
    above, level, below = padded[:, :-2], padded[:, 1:-1], padded[:, 2:]
    left, middle, right = np.s_[..., :-2], np.s_[..., 1:-1], np.s_[..., 2:]
    yy = (below[middle] + above[middle] - 2 * image) / dy**2
    xx = (level[right] + level[left] - 2 * image) / dx**2
    xy = (below[right] + above[left] - below[left] - above[right]) / (4 * dy * dx)
    return yy, xx, xy


def whole_box(shape: tuple[int, ...]) -> Box:
    """The box that covers all of an image."""
    return tuple(slice(0, n) for n in shape)

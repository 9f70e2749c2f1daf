"""Feature points of a flow field, and how blob-, tube- or plate-like the image is at each.

Zhang et al. 2010, Eq. 4 to 11.
"""

from functools import cache
from pathlib import Path

import numpy as np

from spinetrack.imaging.jit import THREADS, kernel, threaded
from spinetrack.imaging.region import OUTSIDE, Region

SCALE_TABLE = Path(__file__).with_name("scales.csv")
TABLE_STEP_UM = 0.06
ALPHA = BETA = GAMMA = 0.5
BLOB, TUBE, PLATE = range(3)


def feature_points(region: Region, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Follow the flow from each surface voxel until it turns by more than 90 degrees.

    Returns:
        The rows of the voxels where tracks end, and the longest and shortest distance tracked to each.
    """
    steps = np.argwhere(np.ones((3, 3, 3))) - 1
    steps = steps[steps.any(axis=1) & (steps[:, np.array(region.number.shape) == 1] == 0).all(axis=1)]
    directions = steps * region.voxel_size / np.linalg.norm(steps * region.voxel_size, axis=1, keepdims=True)
    longest, shortest = _track(
        region.voxels, region.number, region.voxel_size, flow, np.flatnonzero(region.surface()), steps, directions
    )
    rows = np.flatnonzero(np.isfinite(shortest))
    return rows, longest[rows], shortest[rows]


@kernel
def _track(
    voxels: np.ndarray,
    number: np.ndarray,
    voxel_size: np.ndarray,
    flow: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
    directions: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    following = np.full(len(voxels), OUTSIDE)
    for i in range(len(voxels)):  # quantise: the neighbour whose physical direction is closest
        best, closest = 0, -2.0
        for k in range(len(steps)):
            cosine = directions[k, 0] * flow[i, 0] + directions[k, 1] * flow[i, 1] + directions[k, 2] * flow[i, 2]
            if cosine > closest:
                best, closest = k, cosine
        z, y, x = voxels[i, 0] + steps[best, 0], voxels[i, 1] + steps[best, 1], voxels[i, 2] + steps[best, 2]
        if 0 <= z < number.shape[0] and 0 <= y < number.shape[1] and 0 <= x < number.shape[2]:
            following[i] = number[z, y, x]
    longest, shortest = np.zeros(len(voxels)), np.full(len(voxels), np.inf)
    for start in starts:
        i = start
        for _ in range(200):
            j = following[i]
            if j == OUTSIDE:
                break
            if flow[i, 0] * flow[j, 0] + flow[i, 1] * flow[j, 1] + flow[i, 2] * flow[j, 2] <= 0:
                for end in (i, j):
                    distance = np.sqrt((((voxels[end] - voxels[start]) * voxel_size) ** 2).sum())
                    longest[end], shortest[end] = max(longest[end], distance), min(shortest[end], distance)
                break
            i = j
    return longest, shortest


@cache
def _scale_table() -> np.ndarray:
    return np.loadtxt(SCALE_TABLE, delimiter=",")


def best_scale(longest: np.ndarray, shortest: np.ndarray) -> np.ndarray:
    """The Gaussian sigma, in µm, that suits an elliptical cross-section with these semi-axes."""
    table = _scale_table()
    a, b = (np.rint(d / TABLE_STEP_UM).clip(1, len(table)).astype(int) - 1 for d in (longest, shortest))
    return table[a, b] * TABLE_STEP_UM


def hessians(image: np.ndarray, voxel_size: np.ndarray, voxels: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """(N, 3, 3) scale-normalised Hessians, computed at these voxels only."""
    parts = np.array_split(np.arange(len(voxels)), THREADS)
    return np.concatenate(threaded(lambda k: _hessians(image, voxel_size, voxels[k], sigmas[k]), parts))


@kernel
def _taps(width: float, centre: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Indices, and the Gaussian with its two normalised derivatives. Wide kernels skip voxels."""
    stride, width = max(1, int(width / 1.2)), max(width, 0.6)
    offsets = np.arange(-int(3.5 * width / stride), int(3.5 * width / stride) + 1) * stride
    u = offsets / width
    bell = np.exp(-0.5 * u * u)
    bell /= bell.sum()
    second = (u * u - (u * u * bell).sum()) * bell
    return np.minimum(np.maximum(centre + offsets, 0), size - 1), np.stack((bell, u * bell, second))


@kernel
def _hessians(image: np.ndarray, voxel_size: np.ndarray, voxels: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    out = np.zeros((len(voxels), 3, 3))
    for n in range(len(voxels)):
        zs, gz = _taps(sigmas[n] / voxel_size[0], voxels[n, 0], image.shape[0])
        ys, gy = _taps(sigmas[n] / voxel_size[1], voxels[n, 1], image.shape[1])
        xs, gx = _taps(sigmas[n] / voxel_size[2], voxels[n, 2], image.shape[2])
        for i, j in np.ndindex(len(zs), len(ys)):
            plain = first = second = 0.0
            for k in range(len(xs)):
                value = image[zs[i], ys[j], xs[k]]
                plain, first, second = (plain + gx[0, k] * value, first + gx[1, k] * value, second + gx[2, k] * value)
            out[n, 0, 0] += gz[2, i] * gy[0, j] * plain
            out[n, 1, 0] += gz[1, i] * gy[1, j] * plain
            out[n, 1, 1] += gz[0, i] * gy[2, j] * plain
            out[n, 2, 0] += gz[1, i] * gy[0, j] * first
            out[n, 2, 1] += gz[0, i] * gy[1, j] * first
            out[n, 2, 2] += gz[0, i] * gy[0, j] * second
        out[n, 0, 1], out[n, 0, 2], out[n, 1, 2] = out[n, 1, 0], out[n, 2, 0], out[n, 2, 1]
    return out


def shape_measures(hessian: np.ndarray) -> np.ndarray:
    """(N, 3) measures for blob, tube and plate (Antiga 2007), for brightness scaled to about 1."""
    values = np.linalg.eigvalsh(hessian)
    values = np.take_along_axis(values, np.abs(values).argsort(axis=1), axis=1)
    size = np.abs(values) + 1e-12
    strength = 1 - np.exp(-(size**2).sum(axis=1) / (2 * GAMMA**2))
    measures = []
    for s in (BLOB, TUBE, PLATE):
        r_a = np.inf if s == PLATE else size[:, s] / size[:, s + 1 :].prod(axis=1) ** (1 / (2 - s))
        r_b = 0.0 if s == BLOB else size[:, s - 1] / size[:, s:].prod(axis=1) ** (1 / (3 - s))
        form = (1 - np.exp(-(r_a**2) / (2 * ALPHA**2))) * np.exp(-(r_b**2) / (2 * BETA**2))
        measures.append(form * strength * (values[:, s:] < 0).all(axis=1))
    return np.column_stack(measures)

"""Feature points of a flow field, and how blob-, tube- or plate-like the image is at each.

Zhang et al. 2010, Eq. 4 to 11.
"""

from functools import cache
from pathlib import Path

import numpy as np

from spinetrack.imaging.jit import THREADS, kernel, map_threaded, within_kernels
from spinetrack.imaging.region import OUTSIDE, Region

SCALE_TABLE = Path(__file__).with_name("scales.csv")
TABLE_STEP_UM = 0.06
LONGEST_TRACK_STEPS = 200
TAP_REACH_SIGMAS = 3.5
"""A Gaussian is cut off this far from its middle."""
TAPS_PER_SIGMA = 1.2
"""A wide Gaussian skips voxels, as long as it keeps this many."""
LEAST_SIGMA_VOXELS = 0.6
ALPHA = BETA = GAMMA = 0.5
"""The widths of the three factors of a shape measure: for the ratios R_A and R_B, and for the strength."""
BLOB, TUBE, PLATE = range(3)
"""The columns of the shape measures. Each is also the number of directions in which that shape extends."""


def find_feature_points(region: Region, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Follow the flow from each surface voxel until it turns by more than 90 degrees.

    Returns:
        The rows of the voxels where tracks end, and the longest and shortest distance tracked to each.
    """
    steps = _list_neighbour_steps(region.number.shape)
    steps_um = steps * region.voxel_size
    directions = steps_um / np.linalg.norm(steps_um, axis=1, keepdims=True)
    following = np.full(len(region), OUTSIDE)
    _quantise_flow(region.voxels, region.number, flow, steps, directions, following)
    starts = np.flatnonzero(region.surface())
    longest, shortest = _track(region.voxels, region.voxel_size, flow, following, starts)
    rows = np.flatnonzero(np.isfinite(shortest))
    return rows, longest[rows], shortest[rows]


def _list_neighbour_steps(shape: tuple[int, ...]) -> np.ndarray:
    """The (N, 3) steps to a voxel's 26 neighbours, but none along an axis that has only one voxel."""
    steps = np.argwhere(np.ones((3, 3, 3))) - 1
    is_flat_axis = np.array(shape) == 1
    moves = steps.any(axis=1)
    leaves_image = steps[:, is_flat_axis].any(axis=1)
    return steps[moves & ~leaves_image]


@kernel
def _quantise_flow(
    voxels: np.ndarray,
    number: np.ndarray,
    flow: np.ndarray,
    steps: np.ndarray,
    directions: np.ndarray,
    following: np.ndarray,
) -> None:
    """Fill in `following` with the row of each voxel's neighbour whose physical direction is closest to its flow."""
    for i in range(len(voxels)):
        best = 0
        best_cosine = -2.0  # below any cosine
        for k in range(len(steps)):
            cosine = _dot(directions, k, flow, i)
            if cosine > best_cosine:
                best, best_cosine = k, cosine
        z, y, x = voxels[i, 0] + steps[best, 0], voxels[i, 1] + steps[best, 1], voxels[i, 2] + steps[best, 2]
        if 0 <= z < number.shape[0] and 0 <= y < number.shape[1] and 0 <= x < number.shape[2]:
            following[i] = number[z, y, x]


@kernel
def _track(
    voxels: np.ndarray, voxel_size: np.ndarray, flow: np.ndarray, following: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each voxel, the longest and shortest distance from a start whose track ends there: 0 and inf if none."""
    longest = np.zeros(len(voxels))
    shortest = np.full(len(voxels), np.inf)
    for start in starts:
        here = start
        for _ in range(LONGEST_TRACK_STEPS):
            ahead = following[here]
            if ahead == OUTSIDE:
                break
            if _dot(flow, here, flow, ahead) <= 0:
                for end in (here, ahead):
                    distance = np.sqrt((((voxels[end] - voxels[start]) * voxel_size) ** 2).sum())
                    longest[end] = max(longest[end], distance)
                    shortest[end] = min(shortest[end], distance)
                break
            here = ahead
    return longest, shortest


@within_kernels
def _dot(a: np.ndarray, i: int, b: np.ndarray, j: int) -> float:
    """Of row i of `a` and row j of `b`."""
    return a[i, 0] * b[j, 0] + a[i, 1] * b[j, 1] + a[i, 2] * b[j, 2]


@cache
def _scale_table() -> np.ndarray:
    return np.loadtxt(SCALE_TABLE, delimiter=",")


def best_scale(longest: np.ndarray, shortest: np.ndarray) -> np.ndarray:
    """The Gaussian sigma, in µm, that suits an elliptical cross-section with these semi-axes."""
    table = _scale_table()

    def index_of(semi_axis: np.ndarray) -> np.ndarray:
        steps = np.rint(semi_axis / TABLE_STEP_UM).clip(1, len(table))
        return steps.astype(int) - 1  # the table begins at one step

    return table[index_of(longest), index_of(shortest)] * TABLE_STEP_UM


def compute_hessians(image: np.ndarray, voxel_size: np.ndarray, voxels: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """(N, 3, 3) scale-normalised Hessians, computed at these voxels only."""
    parts = np.array_split(np.arange(len(voxels)), THREADS)
    return np.concatenate(map_threaded(lambda k: _hessians(image, voxel_size, voxels[k], sigmas[k]), parts))


@kernel
def _taps(sigma: float, centre: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Indices along one axis, and their weights: row n is the Gaussian's normalised derivative of order n, up to 2."""
    stride = max(1, int(sigma / TAPS_PER_SIGMA))
    sigma = max(sigma, LEAST_SIGMA_VOXELS)
    taps_a_side = int(TAP_REACH_SIGMAS * sigma / stride)
    offsets = np.arange(-taps_a_side, taps_a_side + 1) * stride
    u = offsets / sigma
    bell = np.exp(-0.5 * u * u)
    bell /= bell.sum()
    first = u * bell
    second = (u * u - (u * u * bell).sum()) * bell
    indices = np.minimum(np.maximum(centre + offsets, 0), size - 1)
    return indices, np.stack((bell, first, second))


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
                plain += gx[0, k] * value
                first += gx[1, k] * value
                second += gx[2, k] * value
            out[n, 0, 0] += gz[2, i] * gy[0, j] * plain
            out[n, 1, 0] += gz[1, i] * gy[1, j] * plain
            out[n, 1, 1] += gz[0, i] * gy[2, j] * plain
            out[n, 2, 0] += gz[1, i] * gy[0, j] * first
            out[n, 2, 1] += gz[0, i] * gy[1, j] * first
            out[n, 2, 2] += gz[0, i] * gy[0, j] * second
        out[n, 0, 1] = out[n, 1, 0]
        out[n, 0, 2] = out[n, 2, 0]
        out[n, 1, 2] = out[n, 2, 1]
    return out


def measure_shapes(hessian: np.ndarray) -> np.ndarray:
    """(N, 3) measures for blob, tube and plate (Antiga 2007), for brightness scaled to about 1."""
    values = np.linalg.eigvalsh(hessian)
    values = np.take_along_axis(values, np.abs(values).argsort(axis=1), axis=1)
    sizes = np.abs(values) + 1e-12
    strength = 1 - np.exp(-(sizes**2).sum(axis=1) / (2 * GAMMA**2))
    measures = []
    for shape in (BLOB, TUBE, PLATE):
        # The `shape` smallest eigenvalues lie along the shape, and the others across it.
        r_a = np.inf if shape == PLATE else _ratio_to_larger(sizes, shape)
        r_b = 0.0 if shape == BLOB else _ratio_to_larger(sizes, shape - 1)
        round_across = 1 - np.exp(-(r_a**2) / (2 * ALPHA**2))
        even_along = np.exp(-(r_b**2) / (2 * BETA**2))
        is_bright = (values[:, shape:] < 0).all(axis=1)
        measures.append(round_across * even_along * strength * is_bright)
    return np.column_stack(measures)


def _ratio_to_larger(sizes: np.ndarray, column: int) -> np.ndarray:
    """One column of (N, 3) ascending sizes, over the geometric mean of those after it."""
    larger = sizes[:, column + 1 :]
    return sizes[:, column] / larger.prod(axis=1) ** (1 / larger.shape[1])

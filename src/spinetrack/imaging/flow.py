"""Distance-weighted gradient vector flow (GGVF; Zhang et al. 2010, Eq. 2 and 3)."""

from functools import partial
from itertools import pairwise

import numpy as np

from spinetrack.imaging.jit import THREADS, kernel, map_threaded
from spinetrack.imaging.region import AFTER, BEFORE, Region

ITERATIONS = 30
LENGTH_UM = 0.1
"""The unit of length in Eq. 2. Fixing it makes the flow independent of the sampling."""
EDGE_PERCENTILE = 90
"""Edges are scaled so that this percentile of their strength is 1."""
THREAD_FROM_VOXELS = 100_000


def compute_flow(region: Region, image: np.ndarray, smoothing: float = 0.5) -> np.ndarray:
    """(N, 3) unit vectors that point to the middle of whatever each voxel of the region lies in.

    The flow is smoothed most at the voxels that lie deepest in the region. A larger `smoothing` evens that out.
    """
    if not len(region):
        return np.empty((0, 3), np.float32)
    edges = region.gradient(image)
    strong_edge = float(np.percentile(np.linalg.norm(edges, axis=1), EDGE_PERCENTILE))
    edges /= max(strong_edge, 1e-30)
    depth = region.depth()
    shallowness = 1 - depth / max(depth.max(), 1e-9)
    weight = np.exp(-shallowness / smoothing)
    flow = diffuse(region, edges, weight.astype(np.float32), ITERATIONS)
    return flow / np.maximum(np.linalg.norm(flow, axis=1, keepdims=True), 1e-30)


def diffuse(region: Region, edges: np.ndarray, weight: np.ndarray, iterations: int) -> np.ndarray:
    """Jacobi steps towards weight × ∇²v = |edges|² (v − edges), with no flux out of the region."""
    has_extent = np.array(region.number.shape) > 1
    coupling = np.where(has_extent, (LENGTH_UM / region.voxel_size) ** 2, 0).astype(np.float32)
    flow = edges.copy()
    spare = np.empty_like(edges)
    threads = THREADS if len(region) >= THREAD_FROM_VOXELS else 1
    row_ranges = list(pairwise(np.linspace(0, len(region), threads + 1).astype(int)))
    neighbours = region.neighbours.view(np.uint32)  # numba checks each signed index for counting from the end
    for _ in range(iterations):
        map_threaded(partial(_relax, flow, spare, edges, weight, neighbours, coupling), row_ranges)
        flow, spare = spare, flow
    return flow


@kernel
def _relax(
    flow: np.ndarray,
    out: np.ndarray,
    edges: np.ndarray,
    weight: np.ndarray,
    neighbours: np.ndarray,
    coupling: np.ndarray,
    rows: tuple[int, int],
) -> None:
    """One Jacobi step from `flow` into `out`, for a range of rows."""
    along_z, along_y, along_x = coupling[0], coupling[1], coupling[2]
    start, stop = rows
    for i in range(np.uint64(start), np.uint64(stop)):
        pull = edges[i, 0] ** 2 + edges[i, 1] ** 2 + edges[i, 2] ** 2
        scale = np.float32(1) / (weight[i] * np.float32(2) * (along_z + along_y + along_x) + pull)
        for c in range(3):
            around = along_z * (flow[neighbours[i, 0, BEFORE], c] + flow[neighbours[i, 0, AFTER], c])
            around += along_y * (flow[neighbours[i, 1, BEFORE], c] + flow[neighbours[i, 1, AFTER], c])
            around += along_x * (flow[neighbours[i, 2, BEFORE], c] + flow[neighbours[i, 2, AFTER], c])
            out[i, c] = (weight[i] * around + pull * edges[i, c]) * scale

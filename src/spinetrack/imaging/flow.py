"""Distance-weighted gradient vector flow (GGVF; Zhang et al. 2010, Eq. 2 and 3)."""

from functools import partial
from itertools import pairwise

import numpy as np

from spinetrack.imaging.jit import THREADS, kernel, threaded
from spinetrack.imaging.region import Region

ITERATIONS = 30
LENGTH_UM = 0.1
"""The unit of length in Eq. 2. Fixing it makes the flow independent of the sampling."""
THREAD_FROM = 100_000


def flow_field(region: Region, image: np.ndarray, smoothing: float = 0.5) -> np.ndarray:
    """(N, 3) unit vectors that point to the middle of whatever each voxel lies in."""
    if not len(region):
        return np.empty((0, 3), np.float32)
    edges, depth = region.gradient(image), region.depth()
    edges /= max(float(np.percentile(np.linalg.norm(edges, axis=1), 90)), 1e-30)
    weight = np.exp(-(1 - depth / max(depth.max(), 1e-9)) / smoothing)
    flow = diffuse(region, edges, weight.astype(np.float32), ITERATIONS)
    return flow / np.maximum(np.linalg.norm(flow, axis=1, keepdims=True), 1e-30)


def diffuse(region: Region, edges: np.ndarray, weight: np.ndarray, iterations: int) -> np.ndarray:
    """Jacobi steps towards weight × ∇²v = |edges|² (v − edges), with no flux out of the region."""
    coupling = ((LENGTH_UM / region.voxel_size) ** 2 * (np.array(region.number.shape) > 1)).astype(np.float32)
    flow, spare = edges.copy(), np.empty_like(edges)
    cuts = np.linspace(0, len(region), (THREADS if len(region) >= THREAD_FROM else 1) + 1).astype(int)
    neighbours = region.neighbours.view(np.uint32)  # numba checks each signed index for counting from the end
    for _ in range(iterations):
        threaded(partial(_relax, flow, spare, edges, weight, neighbours, coupling), list(pairwise(cuts)))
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
    cz, cy, cx = coupling[0], coupling[1], coupling[2]
    for i in range(np.uint64(rows[0]), np.uint64(rows[1])):
        pull = edges[i, 0] ** 2 + edges[i, 1] ** 2 + edges[i, 2] ** 2
        scale = np.float32(1) / (weight[i] * np.float32(2) * (cz + cy + cx) + pull)
        for c in range(3):
            around = cz * (flow[neighbours[i, 0, 0], c] + flow[neighbours[i, 0, 1], c])
            around += cy * (flow[neighbours[i, 1, 0], c] + flow[neighbours[i, 1, 1], c])
            around += cx * (flow[neighbours[i, 2, 0], c] + flow[neighbours[i, 2, 1], c])
            out[i, c] = (weight[i] * around + pull * edges[i, c]) * scale

"""Fast marching against a flow, from all seeds at once (Zhang et al. 2010, Eq. 13)."""

import heapq

import numpy as np

from spinetrack.imaging.jit import kernel
from spinetrack.imaging.region import Region

FREE = -1
SLOWEST = 0.08
"""The speed where the flow does not point back at the front. The paper's 0 leaves holes in noisy images."""


def march(
    region: Region, flow: np.ndarray, owners: np.ndarray, values: np.ndarray, levels: np.ndarray, limit: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Which front reaches each voxel first, or `FREE`, and when.

    Args:
        owners: (N,) the front that starts at each voxel, or `FREE`.
        values, levels: front k enters only voxels whose value is at least `levels[k]`.
        limit: the time at which the fronts stop. At full speed, time is distance in µm.
    """
    owners = owners.astype(np.int32)
    times = _march(region.neighbours, region.voxel_size, flow, owners, values.astype("f4"), levels.astype("f4"), limit)
    return owners, times


@kernel
def _march(
    neighbours: np.ndarray,
    voxel_size: np.ndarray,
    flow: np.ndarray,
    owners: np.ndarray,
    values: np.ndarray,
    levels: np.ndarray,
    limit: float,
) -> np.ndarray:
    times = np.where(owners == FREE, np.inf, 0.0)
    front = [(0.0, i) for i in np.flatnonzero(owners != FREE)]
    while front:
        time, i = heapq.heappop(front)
        if time > times[i]:
            continue
        for axis, side in np.ndindex(3, 2):
            j = np.int64(neighbours[i, axis, side])
            arrival = time + voxel_size[axis] / max(flow[j, axis] * (1 - 2 * side), SLOWEST)
            if arrival < times[j] and arrival <= limit and values[j] >= levels[owners[i]]:
                times[j], owners[j] = arrival, owners[i]
                heapq.heappush(front, (arrival, j))
    return times

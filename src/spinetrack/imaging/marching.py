"""Fast marching against a flow, from all seeds at once (Zhang et al. 2010, Eq. 13)."""

import numpy as np

from spinetrack.imaging.heap import EMPTY, Heap, drop_least, empty_heap, push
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
    times = np.where(owners == FREE, np.inf, 0.0)
    front = empty_heap(7 * len(region))  # each voxel may start, and be reached from six sides
    values, levels = values.astype("f4"), levels.astype("f4")
    _march(region.neighbours, region.voxel_size, flow, values, levels, limit, front, owners, times)
    return owners, times


@kernel
def _march(
    neighbours: np.ndarray,
    voxel_size: np.ndarray,
    flow: np.ndarray,
    values: np.ndarray,
    levels: np.ndarray,
    limit: float,
    front: Heap,
    owners: np.ndarray,
    times: np.ndarray,
) -> None:
    size = EMPTY
    for i in range(len(owners)):
        if owners[i] != FREE:
            size = push(front, size, 0.0, i)
    while size:
        time, i = front[0][0], front[1][0]
        size = drop_least(front, size)
        if time > times[i]:
            continue
        for axis in range(3):
            for side in range(2):
                j = np.int64(neighbours[i, axis, side])
                arrival = time + voxel_size[axis] / max(flow[j, axis] * (1 - 2 * side), SLOWEST)
                if arrival < times[j] and arrival <= limit and values[j] >= levels[owners[i]]:
                    times[j], owners[j] = arrival, owners[i]
                    size = push(front, size, arrival, j)

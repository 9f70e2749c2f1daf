"""Fast marching against a flow, from all seeds at once (Zhang et al. 2010, Eq. 13)."""

import numpy as np

from spinetrack.imaging.heap import EMPTY, Heap, drop_least, empty_heap, push
from spinetrack.imaging.jit import kernel
from spinetrack.imaging.region import BEFORE, Region

FREE = -1
SLOWEST_SPEED = 0.08
"""The speed where the flow does not point back at the front. The paper's 0 leaves holes in noisy images."""
ENTRIES_PER_VOXEL = 7
"""The heap needs this much room, since each voxel may start, and be reached from six sides."""


def march(
    region: Region, flow: np.ndarray, owners: np.ndarray, values: np.ndarray, levels: np.ndarray, limit: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Which front reaches each voxel first, or `FREE`, and when.

    Args:
        flow: (N, 3) unit vectors, one for each voxel of the region.
        owners: (N,) the front that starts at each voxel, or `FREE`.
        values, levels: front k enters only voxels whose value is at least `levels[k]`.
        limit: the time at which the fronts stop. At full speed, time is distance in µm.
    """
    owners = owners.astype(np.int32)
    times = np.where(owners == FREE, np.inf, 0.0)
    front = empty_heap(ENTRIES_PER_VOXEL * len(region))
    values = values.astype(np.float32)
    levels = levels.astype(np.float32)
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
    front_times, front_voxels = front
    size = EMPTY
    for i in range(len(owners)):
        if owners[i] != FREE:
            size = push(front, size, 0.0, i)
    while size:
        time, i = front_times[0], front_voxels[0]
        size = drop_least(front, size)
        if time > times[i]:  # the voxel has been reached sooner since
            continue
        for axis in range(3):
            for side in range(2):
                j = np.int64(neighbours[i, axis, side])
                way_back = 1 if side == BEFORE else -1
                speed = max(flow[j, axis] * way_back, SLOWEST_SPEED)
                arrival = time + voxel_size[axis] / speed
                if arrival < times[j] and arrival <= limit and values[j] >= levels[owners[i]]:
                    times[j] = arrival
                    owners[j] = owners[i]
                    size = push(front, size, arrival, j)

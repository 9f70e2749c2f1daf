"""Plain NumPy versions of the compiled kernels: slow, and easy to check by eye."""

import numpy as np

from spinetrack.imaging.flow import LENGTH_UM


def diffuse_dense(region, edges, weight, iterations):
    """GGVF on the whole array."""
    inside, at = region.number >= 0, tuple(region.voxels.T)
    f, g = np.zeros((*inside.shape, 3), "f4"), np.ones((*inside.shape, 1), "f4")
    f[at], g[at] = edges, weight[:, None]
    pull, v = (f**2).sum(axis=-1, keepdims=True), f.copy()
    coupling = {axis: float(LENGTH_UM / region.voxel_size[axis]) ** 2 for axis in range(3) if inside.shape[axis] > 1}
    joined = {}
    for axis in coupling:
        for step in (1, -1):
            joined[axis, step] = np.roll(inside, step, axis)[..., None]
            np.moveaxis(joined[axis, step], axis, 0)[0 if step == 1 else -1] = False
    for _ in range(iterations):
        around = sum(coupling[a] * np.where(there, np.roll(v, step, a), v) for (a, step), there in joined.items())
        v = (g * around + pull * f) / (g * 2 * sum(coupling.values()) + pull)
    return v[at]


def track_vectors(region, flow):
    """For each feature point's row, the distances of all tracks that end there."""
    steps = [
        np.array(s) - 1 for s in np.ndindex(3, 3, 3) if s != (1, 1, 1) and (region.number.shape[0] > 1 or s[0] == 1)
    ]
    directions = np.array([s * region.voxel_size / np.linalg.norm(s * region.voxel_size) for s in steps])
    number, ends = np.pad(region.number, 1, constant_values=-1), {}
    for start in np.flatnonzero(region.surface()):
        i = start
        for _ in range(200):
            j = number[tuple(region.voxels[i] + 1 + steps[(directions @ flow[i]).argmax()])]
            if j < 0:
                break
            if flow[i] @ flow[j] <= 0:
                for end in (i, j):
                    ends.setdefault(end, []).append(np.linalg.norm(region.positions[end] - region.positions[start]))
                break
            i = j
    return ends

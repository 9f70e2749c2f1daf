"""Drawn planes. Each holds 1000 c + 100 t + z, so that a scrambled read shows."""

import numpy as np

PLANE, VOXEL = np.ones((8, 8), "u2"), (0.5, 0.1, 0.1)
HYPERSTACK = np.add.outer(100 * np.arange(3), np.arange(4)).astype("u2")[..., None, None] * PLANE


def values(series, channel=None):
    return [series.image(t, channel)[:, 0, 0].tolist() for t in range(len(series))]


def drawn(count, channel=0):
    return (HYPERSTACK[:count, :, 0, 0] + 1000 * channel).tolist()

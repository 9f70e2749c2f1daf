"""Two time points in one picture, to judge their registration by eye."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spinetrack.imaging.filters import binned
from spinetrack.imaging.warp import Warp
from spinetrack.model.layout import Layout

LONGER_SIDE = 400
"""In pixels, about."""
SLICE_UM = 1.0
LEVELS, GAMMA = (20, 99.5), 0.7


def pair_overlay(layout: Layout, fixed: int, moving: int, pixels: Callable[[int], np.ndarray]) -> np.ndarray:
    """(Y, X, 3) values from 0 to 1, with `moving` in green over `fixed` in magenta.

    The stacks are registered before they are projected, since the tissue tilts. And only the volume that both hold
    is shown, or a branch in the slices that one lacks would look like a fault.
    """
    pixel = np.multiply(layout.shapes[fixed], layout.voxel_size)[1:].max() / LONGER_SIDE
    (first, voxel_size, _), (second, _, _) = (
        binned(pixels(t), layout.voxel_size, (SLICE_UM, pixel, pixel)) for t in (fixed, moving)
    )
    warp = Warp(replace(layout, voxel_size=voxel_size), moving, first.shape, onto=fixed)
    shared = warp(np.ones(second.shape, np.uint8), order=0) > 0
    if not shared.any():
        return np.zeros((*first.shape[1:], 3))
    magenta, green = (_projected(stack, shared) for stack in (first, warp(second, order=1)))
    return np.dstack([magenta, green, magenta])


def _projected(stack: np.ndarray, shared: np.ndarray) -> np.ndarray:
    top = np.where(shared, stack, -np.inf).max(axis=0)
    black, white = np.percentile(top[shared.any(axis=0)], LEVELS)
    return ((top - black) / max(white - black, 1e-20)).clip(0, 1) ** GAMMA

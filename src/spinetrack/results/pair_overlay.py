"""Two time points in one picture, to judge their registration by eye."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spinetrack.imaging.filters import bin_image
from spinetrack.imaging.warp import Warp
from spinetrack.model.layout import Layout

LONGER_SIDE_PIXELS = 400
"""The stacks are binned to about this size."""
SLICE_UM = 1.0
"""And to slices about this far apart."""
LEVEL_PERCENTILES = (20, 99.5)
"""Of a projection: what is black and white."""
GAMMA = 0.7


def draw_pair_overlay(layout: Layout, fixed: int, moving: int, pixels: Callable[[int], np.ndarray]) -> np.ndarray:
    """(Y, X, 3) values from 0 to 1, with `moving` in green over `fixed` in magenta.

    The stacks are registered before they are projected, since the tissue tilts. And only the volume that both hold
    is shown, or a branch in the slices that one lacks would look like a fault.
    """
    _, height_um, width_um = np.multiply(layout.shapes[fixed], layout.voxel_size)
    pixel_um = max(height_um, width_um) / LONGER_SIDE_PIXELS
    coarse = (SLICE_UM, pixel_um, pixel_um)
    first, voxel_size, _ = bin_image(pixels(fixed), layout.voxel_size, coarse)
    second, _, _ = bin_image(pixels(moving), layout.voxel_size, coarse)
    warp = Warp(replace(layout, voxel_size=voxel_size), moving, first.shape, onto=fixed)
    shared = warp(np.ones(second.shape, np.uint8), order=0) > 0
    if not shared.any():
        return np.zeros((*first.shape[1:], 3))
    magenta = _project(first, shared)
    green = _project(warp(second, order=1), shared)
    return np.dstack([magenta, green, magenta])


def _project(stack: np.ndarray, shared: np.ndarray) -> np.ndarray:
    top = np.where(shared, stack, -np.inf).max(axis=0)
    black, white = np.percentile(top[shared.any(axis=0)], LEVEL_PERCENTILES)
    share = (top - black) / max(white - black, 1e-20)
    return share.clip(0, 1) ** GAMMA

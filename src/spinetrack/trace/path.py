"""A branch from a few clicks: the brightest path between them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from skimage.graph import MCP_Geometric

from spinetrack.imaging.filters import bin_image
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import Branch
from spinetrack.model.mask import box_around, corner, nearest_voxels
from spinetrack.trace.profile import centre_on_shaft, smooth_into_branch
from spinetrack.trace.ridges import GRID_UM

DETOUR_UM = np.array([6.0, 12.0, 12.0])
"""The path may stray this far from the box around the clicks."""
IMAGE_SIGMA_UM = (0.5, 0.25, 0.25)
PEDESTAL_SHARE = 0.02
"""This share of the brightest light is added everywhere, so that the dark has a finite cost."""
LINE_SIGMA_UM = 0.5


def trace_brightest_path(id: int, image: np.ndarray, voxel_size: np.ndarray, clicks: Sequence[np.ndarray]) -> Branch:
    """The branch through two or more (z, y, x) `clicks`, in µm, in a (Z, Y, X) image."""
    positions = np.array(clicks)
    box = box_around(positions, DETOUR_UM, voxel_size, image.shape)
    small, step, origin = bin_image(image[box], voxel_size, GRID_UM)
    origin = origin + corner(box) * voxel_size
    cost = _cost_of_crossing(small, step)

    clicked_voxels = map(tuple, nearest_voxels(positions - origin, step, cost.shape))
    voxels = []
    for start, end in pairwise(clicked_voxels):
        search = MCP_Geometric(cost, sampling=tuple(step))
        search.find_costs([start], [end])
        voxels += search.traceback(end)
    return centre_on_shaft(smooth_into_branch(id, np.array(voxels) * step + origin, LINE_SIGMA_UM), image, voxel_size)


def _cost_of_crossing(image: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """For each voxel. Bright ones are cheap."""
    light = smooth(image, IMAGE_SIGMA_UM, voxel_size)
    light -= np.median(light)
    light /= max(float(light.max()), 1e-20)
    return 1 / (PEDESTAL_SHARE + light.clip(0))

"""A branch from a few clicks: the brightest path between them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from skimage.graph import MCP_Geometric

from spinetrack.imaging.filters import binned
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import STEP_UM, Branch, smooth_line
from spinetrack.model.mask import box_around, corner, nearest_voxels
from spinetrack.trace.profile import centred
from spinetrack.trace.ridges import GRID_UM

DETOUR_UM = np.array([6.0, 12.0, 12.0])


def brightest_path(id: int, image: np.ndarray, voxel_size: np.ndarray, clicks: Sequence[np.ndarray]) -> Branch:
    box = box_around(np.array(clicks), DETOUR_UM, voxel_size, image.shape)
    small, step, origin = binned(image[box], voxel_size, GRID_UM)
    origin = origin + corner(box) * voxel_size
    small = smooth(small, [0.5, 0.25, 0.25], step)
    small -= np.median(small)
    cost = 1 / (0.02 + (small / max(float(small.max()), 1e-20)).clip(0))
    points = []
    for start, end in pairwise(map(tuple, nearest_voxels(np.array(clicks) - origin, step, small.shape))):
        search = MCP_Geometric(cost, sampling=tuple(step))
        search.find_costs([start], [end])
        points += search.traceback(end)
    line = Branch.through(id, np.array(points) * step + origin, 0.0)
    return centred(Branch.through(id, smooth_line(line.points, 0.5 / STEP_UM), 0.0), image, voxel_size)

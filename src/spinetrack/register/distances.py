"""A time point's shafts and spines as a union of balls, and the signed distance to it (Li et al. 2011, Eq. 1)."""

import math
from typing import NamedTuple

import numpy as np

from spinetrack.imaging.jit import kernel
from spinetrack.register.scene import Scene

BAND_UM = 2.0
"""Signed distances are cut off this far outside the shape."""
Z_WEIGHT = 0.5
"""Depth is measured less well, so the shape is stretched in z and its distances count less."""
HEAD_RADIUS_UM = 0.4
NECK_RADIUS_UM = 0.15
SPINE_RADII_UM = (HEAD_RADIUS_UM, NECK_RADIUS_UM, NECK_RADIUS_UM, NECK_RADIUS_UM)
"""A spine's balls, evenly spaced from its head to one step before its base."""
NO_ID = -1


class Distances(NamedTuple):
    """Maps on a scene's grid. Distances are in µm, and positive inside.

    Attributes:
        to_shape: the distance to the whole shape.
        branch_ids: the id of the nearest branch, or `NO_ID` beyond the band.
        to_others: the distance to all other branches.
    """

    to_shape: np.ndarray
    branch_ids: np.ndarray
    to_others: np.ndarray


class _Balls(NamedTuple):
    """(N, 3) centres and (N,) radii in µm, and the branch that each ball belongs to."""

    centres: np.ndarray
    radii: np.ndarray
    branch_ids: np.ndarray


def map_distances(scene: Scene) -> Distances:
    """These three maps set the peak of a registration's memory."""
    shape = scene.image.shape
    maps = Distances(
        to_shape=np.full(shape, -BAND_UM, np.float32),
        branch_ids=np.full(shape, NO_ID, np.int16),
        to_others=np.full(shape, -BAND_UM, np.float32),
    )
    balls = _list_balls(scene)
    centres = (balls.centres - scene.origin) / scene.step
    scale = scene.step * [Z_WEIGHT, 1, 1]
    reach = (balls.radii[:, None] + BAND_UM) / scale
    starts = (centres - reach).clip(0, shape).astype(np.int64)
    stops = (centres + reach + 1).clip(0, shape).astype(np.int64)
    _stamp(centres, balls.radii, balls.branch_ids, starts, stops, scale, *maps)
    return maps


def _list_balls(scene: Scene) -> _Balls:
    backbone = scene.backbone
    centres, radii, branch_ids = [backbone.points], [backbone.radii], [backbone.ids]
    count = len(SPINE_RADII_UM)
    for spine in scene.spines:
        centres.append(np.linspace(spine.head, spine.base, count, endpoint=False))
        radii.append(np.array(SPINE_RADII_UM))
        branch_ids.append(np.full(count, spine.branch_id))
    return _Balls(np.vstack(centres), np.concatenate(radii), np.concatenate(branch_ids))


@kernel
def _stamp(
    centres: np.ndarray,
    radii: np.ndarray,
    ball_ids: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    scale: np.ndarray,
    to_shape: np.ndarray,
    branch_ids: np.ndarray,
    to_others: np.ndarray,
) -> None:
    """Enter each ball in the maps, within its box. Centres and boxes are in voxels, which `scale` turns into µm."""
    for n in range(len(centres)):
        radius = radii[n]
        branch = ball_ids[n]
        for z in range(starts[n, 0], stops[n, 0]):
            dz = (z - centres[n, 0]) * scale[0]
            for y in range(starts[n, 1], stops[n, 1]):
                dy = (y - centres[n, 1]) * scale[1]
                squared_to_row = dz**2 + dy**2
                for x in range(starts[n, 2], stops[n, 2]):
                    dx = (x - centres[n, 2]) * scale[2]
                    inside = radius - math.sqrt(squared_to_row + dx**2)
                    if inside > to_shape[z, y, x]:
                        if branch_ids[z, y, x] != branch:
                            to_others[z, y, x] = to_shape[z, y, x]
                        to_shape[z, y, x] = inside
                        branch_ids[z, y, x] = branch
                    elif branch_ids[z, y, x] != branch and inside > to_others[z, y, x]:
                        to_others[z, y, x] = inside

"""What registration needs of one time point."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree
from skimage.draw import polygon2mask

from spinetrack.imaging.filters import arcsinh, binned, percentile, sample, sample_at_depths
from spinetrack.imaging.jit import kernel
from spinetrack.imaging.smoothing import smooth_in_place
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.condition import Condition
from spinetrack.model.detection import SPINE_SCORE, Detection, heads_of

GRID_UM = (0.8, 0.24, 0.24)
BAND_UM = 2.0
"""Signed distances are cut off this far outside the shape."""
Z_WEIGHT = 0.5
"""Depth is measured less well, so the shape is stretched in z and its distances count less."""
HEAD_UM, NECK_UM = 0.4, 0.15
SPINE_DEPTHS_UM = (-1.2, 0, 1.2)
BEYOND_STACK_UM = 1.0
"""What lies this far above or below a stack still shows in it."""


@dataclass(frozen=True, eq=False)
class Scene:
    """A small copy of the image, with voxel i at `origin + i × step`, and the shapes found in it.

    `clearance` says how far positions are from the border, padding and covers.
    """

    image: np.ndarray
    origin: np.ndarray
    step: np.ndarray
    branches: Sequence[Branch]
    detections: Sequence[Detection]
    clearance: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def of(
        cls,
        image: np.ndarray,
        voxel_size: np.ndarray,
        branches: Sequence[Branch],
        detections: Sequence[Detection],
        condition: Condition | None = None,
    ) -> "Scene":
        """Brightness is compressed and scaled, so that the shaft is near 1 on any day and spines show beside it."""
        small, step, origin = binned(image, voxel_size, GRID_UM)
        smooth_in_place(small, [0.4, 0.2, 0.2], step)
        small -= percentile(small[:, ::4, ::4], 50)
        shaft = np.percentile(sample(small, Backbone(branches).points - origin, step), 75) if branches else small.max()
        for plane in small:
            plane[:] = arcsinh(plane * np.float32(10 / max(shaft, 1e-20))) / 3
        condition = condition or Condition()
        for cover in condition.covers:  # or its edge would draw the images onto each other
            first, last = (np.array(cover.slices) * voxel_size[0] / step[0]).astype(int)
            covered = polygon2mask(small.shape[1:], (cover.corners * voxel_size[1:] - origin[1:]) / step[1:])
            small[first : last + 1, covered] = 0
        clearance = partial(replace(condition, bands=()).clearance, shape=image.shape, voxel_size=voxel_size)
        return cls(small, origin, step, branches, detections, clearance)

    @cached_property
    def backbone(self) -> Backbone:
        return Backbone(self.branches)

    @cached_property
    def from_above(self) -> KDTree:
        """Of the backbone's points, without their depth."""
        return KDTree(self.backbone.points[:, 1:])

    def sections(self, points: np.ndarray, normals: np.ndarray, across: np.ndarray) -> np.ndarray:
        """(along, across, depth) brightness beside a line, at the depths at which its spines lie."""
        places = points[:, None] + across[:, None] * normals[:, None] - self.origin
        depths = np.array(SPINE_DEPTHS_UM if len(self.image) > 1 else (0.0,))
        return np.ascontiguousarray(np.moveaxis(sample_at_depths(self.image, places, depths, self.step), 0, -1))

    @cached_property
    def spines(self) -> list[Detection]:
        return [d for d in self.detections if d.score >= SPINE_SCORE]

    @cached_property
    def heads(self) -> np.ndarray:
        return heads_of(self.spines)

    def contains(self, points: np.ndarray) -> np.ndarray:
        half = (len(self.image) - 1) * self.step[0] / 2
        in_depth = np.abs(points[:, 0] - self.origin[0] - half) <= half + BEYOND_STACK_UM
        return in_depth & (self.clearance(points) >= 0)

    def signed_distances(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Eq. 1 for shafts and spines as a union of balls, positive inside.

        Returns:
            The distance to the whole shape, the id of the nearest branch, and the distance to all other branches.
        """
        backbone = self.backbone
        balls = [np.column_stack([backbone.points, backbone.radii, backbone.ids])]
        for d in self.spines:
            line = np.linspace(d.head, d.base, 5)[:-1]
            balls.append(np.column_stack([line, [HEAD_UM, NECK_UM, NECK_UM, NECK_UM], np.full(4, d.branch_id)]))
        nearest, other = (np.full(self.image.shape, -BAND_UM, np.float32) for _ in range(2))
        ids = np.full(self.image.shape, -1, np.int16)  # these three maps set the peak of memory
        places, radii, branch_ids = np.split(np.vstack(balls), [3, 4], axis=1)
        centres, scale = (places - self.origin) / self.step, self.step * [Z_WEIGHT, 1, 1]
        reach = (radii + BAND_UM) / scale
        boxes = np.stack([centres - reach, centres + reach + 1], axis=2).clip(0, np.array(ids.shape)[:, None])
        _stamp(np.hstack([centres, radii, branch_ids]), boxes.astype(np.int64), scale, nearest, ids, other)
        return nearest, ids, other


@kernel
def _stamp(
    balls: np.ndarray, boxes: np.ndarray, scale: np.ndarray, nearest: np.ndarray, ids: np.ndarray, other: np.ndarray
) -> None:
    """Each ball is a centre in voxels, a radius and a branch id. Its box is a range for each axis."""
    for n in range(len(balls)):
        radius, branch = balls[n, 3], int(balls[n, 4])
        for z in range(boxes[n, 0, 0], boxes[n, 0, 1]):
            for y in range(boxes[n, 1, 0], boxes[n, 1, 1]):
                across = ((z - balls[n, 0]) * scale[0]) ** 2 + ((y - balls[n, 1]) * scale[1]) ** 2
                for x in range(boxes[n, 2, 0], boxes[n, 2, 1]):
                    inside = radius - math.sqrt(across + ((x - balls[n, 2]) * scale[2]) ** 2)
                    if inside > nearest[z, y, x]:
                        if ids[z, y, x] != branch:
                            other[z, y, x] = nearest[z, y, x]
                        nearest[z, y, x], ids[z, y, x] = inside, branch
                    elif ids[z, y, x] != branch and inside > other[z, y, x]:
                        other[z, y, x] = inside

"""What registration needs of one time point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree
from skimage.draw import polygon2mask

from spinetrack.imaging.filters import arcsinh, binned, percentile, sample, smooth
from spinetrack.imaging.jit import kernel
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
        small = smooth(small, [0.4, 0.2, 0.2], step)
        small -= percentile(small[:, ::4, ::4], 50)
        shaft = np.percentile(sample(small, Backbone(branches).points - origin, step), 75) if branches else small.max()
        small = arcsinh(small * np.float32(10 / max(shaft, 1e-20))) / 3
        condition = condition or Condition()
        for cover in condition.covers:  # or its edge would draw the images onto each other
            first, last = (np.array(cover.slices) * voxel_size[0] / step[0]).astype(int)
            covered = polygon2mask(small.shape[1:], (cover.corners * voxel_size[1:] - origin[1:]) / step[1:])
            small[first : last + 1, covered] = 0
        clearance = partial(condition.clearance, shape=image.shape, voxel_size=voxel_size)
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
        depths = np.array(SPINE_DEPTHS_UM if len(self.image) > 1 else (0,))
        return sample(self.image, places[:, :, None] + depths[:, None] * [1, 0, 0], self.step)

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
        ids = np.full(self.image.shape, -1, np.int32)
        _stamp(np.vstack(balls) - np.r_[self.origin, 0, 0], self.step, nearest, ids, other)
        return nearest, ids, other


@kernel
def _stamp(balls: np.ndarray, step: np.ndarray, nearest: np.ndarray, ids: np.ndarray, other: np.ndarray) -> None:
    scale = step * np.array([Z_WEIGHT, 1, 1])
    for ball in balls:
        centre, reach, branch = ball[:3] / step, (ball[3] + BAND_UM) / scale, int(ball[4])
        low, high = np.maximum(centre - reach, 0).astype(np.int64), (centre + reach + 1).astype(np.int64)
        for z in range(low[0], min(high[0], ids.shape[0])):
            for y in range(low[1], min(high[1], ids.shape[1])):
                across = ((z - centre[0]) * scale[0]) ** 2 + ((y - centre[1]) * scale[1]) ** 2
                for x in range(low[2], min(high[2], ids.shape[2])):
                    inside = ball[3] - np.sqrt(across + ((x - centre[2]) * scale[2]) ** 2)
                    if inside > nearest[z, y, x]:
                        if ids[z, y, x] != branch:
                            other[z, y, x] = nearest[z, y, x]
                        nearest[z, y, x], ids[z, y, x] = inside, branch
                    elif ids[z, y, x] != branch and inside > other[z, y, x]:
                        other[z, y, x] = inside

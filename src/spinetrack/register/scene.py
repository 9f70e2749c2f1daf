"""What registration needs of one time point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree
from skimage.draw import polygon2mask

from spinetrack.imaging.filters import arcsinh, bin_image, percentile, sample, sample_at_depths
from spinetrack.imaging.smoothing import smooth_in_place
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.condition import Condition
from spinetrack.model.detection import SPINE_SCORE, Detection, heads_of

GRID_UM = (0.8, 0.24, 0.24)
SIGMA_UM = (0.4, 0.2, 0.2)
BACKGROUND_STRIDE_PIXELS = 4
"""The background is the median of pixels that are this far apart."""
SHAFT_PERCENTILE = 75
"""This percentile of the light on the centre lines is the shaft's brightness."""
GAIN = 10
"""The shaft is scaled to this before the range is compressed."""
COMPRESSED_SHAFT = 3
"""About the arcsinh of the gain. Dividing by it brings the shaft back to about 1."""
SPINE_DEPTHS_UM = (-1.2, 0, 1.2)
"""Spines are looked for at these depths from their shaft."""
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
        """From a (Z, Y, X) image of any scale. The voxel size, branches and detections are in µm."""
        small, step, origin = bin_image(image, voxel_size, GRID_UM)
        smooth_in_place(small, SIGMA_UM, step)
        _normalise_in_place(small, origin, step, branches)
        condition = condition or Condition()
        for cover in condition.covers:  # or its edge would draw the images onto each other
            first, last = (np.array(cover.slices) * voxel_size[0] / step[0]).astype(int)
            corners = (cover.corners * voxel_size[1:] - origin[1:]) / step[1:]
            small[first : last + 1, polygon2mask(small.shape[1:], corners)] = 0
        clearance = partial(replace(condition, bands=()).clearance, shape=image.shape, voxel_size=voxel_size)
        return cls(small, origin, step, branches, detections, clearance)

    @property
    def is_stack(self) -> bool:
        return len(self.image) > 1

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
        depths = np.array(SPINE_DEPTHS_UM if self.is_stack else (0.0,))
        by_depth = sample_at_depths(self.image, places, depths, self.step)
        return np.ascontiguousarray(np.moveaxis(by_depth, 0, -1))

    @cached_property
    def spines(self) -> list[Detection]:
        return [d for d in self.detections if d.score >= SPINE_SCORE]

    @cached_property
    def heads(self) -> np.ndarray:
        return heads_of(self.spines)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which of (N, 3) points show in the image."""
        half_depth = (len(self.image) - 1) * self.step[0] / 2
        from_middle = np.abs(points[:, 0] - self.origin[0] - half_depth)
        return (from_middle <= half_depth + BEYOND_STACK_UM) & (self.clearance(points) >= 0)


def _normalise_in_place(image: np.ndarray, origin: np.ndarray, step: np.ndarray, branches: Sequence[Branch]) -> None:
    """Compress and scale the brightness, so that the shaft is near 1 on any day and spines show beside it."""
    image -= percentile(image[:, ::BACKGROUND_STRIDE_PIXELS, ::BACKGROUND_STRIDE_PIXELS], 50)
    if branches:
        on_centre_lines = sample(image, Backbone(branches).points - origin, step)
        shaft = np.percentile(on_centre_lines, SHAFT_PERCENTILE)
    else:
        shaft = image.max()
    gain = np.float32(GAIN / max(shaft, 1e-20))
    for plane in image:
        plane[:] = arcsinh(plane * gain) / COMPRESSED_SHAFT

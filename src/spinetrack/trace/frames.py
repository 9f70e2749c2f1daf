"""The small images in which a branch is followed."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from spinetrack.imaging.filters import bin_image, sample
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.mask import box_around, corner
from spinetrack.trace.ridges import GRID_UM

FLAT = np.array([0, 1, 1])
"""Multiplying by it drops the depth of a position."""
FRAME_SIGMA_UM = (0.5, 0.2, 0.2)
FRAME_MARGIN_VOXELS = np.array([1, 0, 0])
"""Points this far outside a frame still count as in it."""
SLAB_UM = 5.0
"""A branch is sought this far above and below its line."""
PICTURE_MARGIN_UM = 1
LINE_STRIDE_POINTS = 4
"""The distance to a line is taken to points this far apart."""
BACKGROUND_PERCENTILE = 30
LINE_PERCENTILE = 96
COMPRESSION = 4
"""The larger this is, the more a picture's dim lines are lifted towards its bright ones."""
BRIGHTEST = 1.1
"""A picture's values are cut off here."""


@dataclass(frozen=True, eq=False)
class Frame:
    """The binned and smoothed (Z, Y, X) `image` of a time point. Its voxel size `step` and `origin` are in µm."""

    image: np.ndarray
    step: np.ndarray
    origin: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray, voxel_size: np.ndarray) -> "Frame":
        small, step, origin = bin_image(image, voxel_size, GRID_UM)
        return cls(smooth(small, FRAME_SIGMA_UM, step), step, origin)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """For each of (..., 3) positions."""
        shape = np.array(self.image.shape)
        voxels = (points - self.origin) / self.step
        from_middle = np.abs(voxels - (shape - 1) / 2)
        return (from_middle <= shape / 2 + FRAME_MARGIN_VOXELS).all(axis=-1)

    def at(self, points: np.ndarray) -> np.ndarray:
        return sample(self.image, points - self.origin, self.step)


@dataclass(frozen=True)
class Picture:
    """The (1, Y, X) projection of the slab around a line, scaled so that the brightest lines are near 1.

    `near` is the (Y, X) mask of the pixels within reach of the line.
    """

    image: np.ndarray
    step: np.ndarray
    origin: np.ndarray
    near: np.ndarray

    @classmethod
    def around(cls, frame: Frame, line: np.ndarray, reach: float) -> "Picture":
        sideways = reach + PICTURE_MARGIN_UM
        box = box_around(line - frame.origin, [SLAB_UM, sideways, sideways], frame.step, frame.image.shape)
        block = frame.image[box]
        origin = frame.origin + corner(box) * frame.step

        points = line[::LINE_STRIDE_POINTS]
        pixels = np.moveaxis(np.indices(block.shape[1:]), 0, -1) * frame.step[1:] + origin[1:]
        distance, nearest = KDTree(points[:, 1:]).query(pixels)
        near = distance <= max(reach, distance.min())

        depths = origin[0] + np.arange(len(block))[:, None, None] * frame.step[0]
        in_slab = np.abs(depths - points[nearest, 0]) <= SLAB_UM
        projection = np.where(in_slab, block, block.min()).max(axis=0)
        return cls(_normalise(projection, near)[None], frame.step, origin * FLAT, near)

    def at(self, points: np.ndarray) -> np.ndarray:
        return sample(self.image, points * FLAT - self.origin, self.step)


def _normalise(projection: np.ndarray, near: np.ndarray) -> np.ndarray:
    low, high = np.percentile(projection[near], [BACKGROUND_PERCENTILE, LINE_PERCENTILE])
    stretched = COMPRESSION * (projection - low) / max(high - low, 1e-20)
    compressed = np.arcsinh(stretched) / np.arcsinh(COMPRESSION)
    return compressed.clip(0, BRIGHTEST).astype(np.float32)

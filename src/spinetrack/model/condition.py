"""The state that one time point's image is in."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Condition:
    """What a look at the image alone has shown.

    Attributes:
        outline: (N, 2) corners, in pixels, of the convex field that padding surrounds. Empty without padding.
        line_offset: how many pixels the odd rows lie to the right of the even ones.
        flashed: the slices that stray light has swamped.
        blank: the slices that hold one value only.
        shaken: whether the slices are shifted against each other.
        inverted: whether it looks dark on bright.
        digest: of its pixels, to notice a copy.
        probes: rows of z, y, x, the blur of the shaft's edge in µm, and the shaft's contrast over its noise.
    """

    outline: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    line_offset: int = 0
    flashed: tuple[int, ...] = ()
    blank: tuple[int, ...] = ()
    shaken: bool = False
    inverted: bool = False
    digest: str = ""
    probes: np.ndarray = field(default_factory=lambda: np.empty((0, 5)))

    def clearance(self, positions: np.ndarray, shape: tuple[int, ...], voxel_size: np.ndarray) -> np.ndarray:
        """How far (N, 3) positions lie inside the field, in µm and seen from above. Negative outside."""
        places = positions[:, 1:]
        inside = np.minimum(places, (np.array(shape[1:]) - 1) * voxel_size[1:] - places).min(axis=1)
        if not len(self.outline):
            return inside
        corners = self.outline * voxel_size[1:]  # anticlockwise, so the field lies to the left of each edge
        edges = np.roll(corners, -1, axis=0) - corners
        inward = edges[:, ::-1] * [-1, 1] / np.linalg.norm(edges, axis=1, keepdims=True)
        return np.minimum(inside, (places @ inward.T - (corners * inward).sum(axis=1)).min(axis=1))

    def in_depth(self, positions: np.ndarray, shape: tuple[int, ...], voxel_size: np.ndarray) -> np.ndarray:
        """Which positions lie between the first and the last slice that show anything."""
        shown = np.setdiff1d(np.arange(shape[0]), self.blank)
        depth = positions[:, 0] / voxel_size[0]
        return (depth >= shown.min(initial=shape[0]) - 0.5) & (depth <= shown.max(initial=-1) + 0.5)

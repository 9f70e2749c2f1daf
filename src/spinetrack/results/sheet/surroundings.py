"""The raw voxels near a branch, as they lie in the image. A close-up is cut from them without reading a file."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from spinetrack.model.mask import Box, box_around, intersect, relative
from spinetrack.results.sheet.strips import ACROSS_UM, SHOWN_DEPTH_UM, Strip

CLOSE_UP_UM = 2.4
"""How far a close-up reaches to either side."""
CORNER_UM = CLOSE_UP_UM * 2**0.5
"""So much is cut out for one, since it is turned."""
SLICE_UM = 0.5
"""In a finely sampled stack, the slices above and below are about this far away, and not the very next."""
TILE_UM = 3.0
"""The voxels are kept in squares of about this side."""


@dataclass(frozen=True)
class Surroundings:
    """`tiles` holds, by row and column of a grid of `side` pixels, a box of the image and its voxels."""

    tiles: dict[tuple[int, int], tuple[Box, np.ndarray]]
    side: int
    voxel_size: np.ndarray
    flat: bool

    @classmethod
    def of(cls, image: np.ndarray, voxel_size: np.ndarray, strip: Strip) -> "Surroundings":
        tiles: dict[tuple[int, int], tuple[Box, np.ndarray]] = {}
        side = max(round(TILE_UM / voxel_size[2]), 1)
        reach = ACROSS_UM + CORNER_UM + TILE_UM / 2
        slice_um = max(voxel_size[0], SLICE_UM)
        depth_reach = SHOWN_DEPTH_UM + 2 * slice_um
        _, height, width = image.shape
        for row, column in _cells(box_around(strip.points, reach, voxel_size, image.shape), side):
            middle = (np.array([row, column]) + 0.5) * side * voxel_size[1:]
            near = strip.points[np.linalg.norm(strip.points[:, 1:] - middle, axis=1) <= reach]
            if len(near):
                slices, _, _ = box_around(near, depth_reach, voxel_size, image.shape)
                box = slices, _extent(row, side, height), _extent(column, side, width)
                tiles[row, column] = box, image[box].copy()
        return cls(tiles, side, voxel_size, flat=len(image) == 1)

    @property
    def nbytes(self) -> int:
        return sum(voxels.nbytes for _, voxels in self.tiles.values())

    def around(self, position: np.ndarray) -> np.ndarray:
        """(3, Y, X) raw pixels centred on a position: the slice above, its own, and the one below. In 2D, one.

        They are NaN outside the image.
        """
        step = max(round(SLICE_UM / self.voxel_size[0]), 1)
        reach_y, reach_x = np.ceil(CORNER_UM / self.voxel_size[1:]).astype(int)
        reach = np.array([step, reach_y, reach_x])
        centre = np.rint(position / self.voxel_size).astype(int)
        if self.flat:
            reach[0] = centre[0] = 0
        starts = (centre - reach).tolist()
        stops = (centre + reach + 1).tolist()
        wanted = tuple(slice(start, stop) for start, stop in zip(starts, stops, strict=True))
        block = np.full(2 * reach + 1, np.nan, np.float32)
        for cell in _cells(wanted, self.side):
            if cell not in self.tiles:
                continue
            box, voxels = self.tiles[cell]
            if shared := intersect(box, wanted):
                block[relative(shared, wanted)] = voxels[relative(shared, box)]
        return block[::step]


def _cells(box: Box, side: int) -> list[tuple[int, int]]:
    """The rows and columns of the grid that a box touches."""
    rows, columns = (range(extent.start // side, (extent.stop - 1) // side + 1) for extent in box[1:])
    return list(product(rows, columns))


def _extent(cell: int, side: int, size: int) -> slice:
    return slice(cell * side, min((cell + 1) * side, size))

"""A branch straightened at each time point, so that one place is one column.

A place on a strip is (along, across) in µm: the distance along the branch's axis, and from its middle.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from threading import Lock

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import binned, sample_at_depths
from spinetrack.imaging.smoothing import smooth_in_place
from spinetrack.model.axis import offsets_to
from spinetrack.model.branch import STEP_UM, Branch, smooth_line
from spinetrack.model.layout import Layout
from spinetrack.model.mask import box_around, corner

ACROSS_UM = 4.0
"""How far a strip reaches to either side."""
DEPTH_UM = 3.0
MARGIN_UM = 2.5
"""A page shows this much of its neighbours, and a strip goes on this far past the ends of its branch."""
STIFF_UM = 2.0
"""The direction across is smoothed over this length, so that the inside of a bend does not fold."""
HEADS_UM, MOST_LEAN = 1.5, np.radians(25)
"""The direction across follows the tissue as far out as heads usually lie, but leans by no more than this."""
PIXEL_RANGE_UM = (0.06, 0.12)
SMOOTHING_UM = 0.09
CACHE_BYTES = 200 * 2**20


@dataclass(frozen=True, eq=False)
class Strip:
    """`points` and `normals` are (N, 3), in one time point's image, at the distances `along` the axis."""

    along: np.ndarray
    points: np.ndarray
    normals: np.ndarray

    def to_image(self, along: np.ndarray, across: np.ndarray) -> np.ndarray:
        """(..., 3) positions at the shaft's depth. The two arrays are broadcast."""
        points, normals = (
            np.stack([np.interp(along, self.along, column) for column in rows.T], axis=-1)
            for rows in (self.points, self.normals)
        )
        return points + np.asarray(across)[..., None] * normals

    def from_image(self, positions: np.ndarray) -> np.ndarray:
        """(N, 3) rows of along, across, and depth below the shaft. NaN for what lies beyond the ends."""
        offsets = positions[:, None] - self.points
        ahead = offsets[..., 2] * self.normals[:, 1] - offsets[..., 1] * self.normals[:, 2]
        passes = ahead[:, :-1] * ahead[:, 1:] <= 0
        distance = np.where(passes, np.hypot(offsets[:, :-1, 1], offsets[:, :-1, 2]), np.inf)
        rows, k = np.arange(len(positions)), distance.argmin(axis=1)
        share = ahead[rows, k] / (ahead[rows, k] - ahead[rows, k + 1] + 1e-12)
        along = np.where(passes[rows, k], self.along[k] + share * STEP_UM, np.nan)
        middle = self.to_image(along, np.zeros(len(along)))
        normals = self.to_image(along, np.ones(len(along))) - middle
        across = ((positions - middle) * normals).sum(axis=1) / (normals**2).sum(axis=1)
        return np.column_stack([along, across, positions[:, 0] - middle[:, 0]])

    def between(self, start: float, end: float) -> "Strip":
        rows = (self.along >= start - STEP_UM) & (self.along <= end + STEP_UM)
        return Strip(self.along[rows], self.points[rows], self.normals[rows])


@lru_cache(maxsize=64)
def strips_of(layout: Layout, branch_id: int) -> list[Strip]:
    """Registration lines the time points up lengthwise, and each one's own trace puts its shaft in the middle."""
    axis, pad = layout.axes[branch_id], round(MARGIN_UM / STEP_UM)
    inner = np.arange(0, axis.length + STEP_UM, STEP_UM)
    line = np.pad(axis.at(inner), [(pad + 1, pad + 1), (0, 0)], "reflect", reflect_type="odd")
    along, strips, mirrored = (np.arange(len(line)) - pad - 1) * STEP_UM, [], False
    stiff = Branch(branch_id, smooth_line(line, STIFF_UM / STEP_UM), along)
    one_side, other_side = (layout.everywhen(line + side * HEADS_UM * stiff.normals) for side in (1, -1))
    for t, points in enumerate(layout.everywhen(line)):
        mirrored ^= layout.transforms[t].mirrors
        for own in (branch for branch in layout.branches[t] if branch.id == branch_id):
            offsets = offsets_to(Branch(branch_id, points, along), own, ACROSS_UM / 2)
            if (known := ~np.isnan(offsets[:, 0])).any():
                points = points + np.column_stack([np.interp(along, along[known], o[known]) for o in offsets.T])
        normals = Branch(branch_id, smooth_line(points, STIFF_UM / STEP_UM), along).normals
        normals = _leaning(-normals if mirrored else normals, one_side[t] - other_side[t])
        strips.append(Strip(along, smooth_line(points, 0.75 / STEP_UM), normals))
    return strips


def _leaning(normals: np.ndarray, registered: np.ndarray) -> np.ndarray:
    """(N, 3) unit normals, turned towards where registration has carried the reference's. Tissue shears."""
    square, wanted = (vectors[:, 2] + 1j * vectors[:, 1] for vectors in (normals, registered))
    lean = np.angle(wanted * square.conj()).clip(-MOST_LEAN, MOST_LEAN)
    turned = square * np.exp(1j * lean)
    return np.column_stack([np.zeros(len(turned)), turned.imag, turned.real])


@dataclass(frozen=True)
class Slab:
    """(depth, across, along) brightness from about 0 to 1, NaN outside the image, with pixels of `step` µm."""

    pixels: np.ndarray
    depths: np.ndarray
    start: float
    step: float

    def columns(self, start: float, end: float) -> slice:
        return slice(max(round((start - self.start) / self.step), 0), round((end - self.start) / self.step) + 1)

    def picture(
        self, start: float, end: float, gamma: float, depth: float | None = None
    ) -> tuple[np.ndarray, float, float]:
        """The (across, along) projection or slice with its own contrast, and where its two ends lie."""
        columns = self.columns(start, end)
        block = self.pixels[:, :, columns].astype(np.float32)
        top = np.fmax.reduce(block, axis=0)
        shown = top if depth is None else block[np.abs(self.depths - depth).argmin()]
        low, high = np.percentile(top[~np.isnan(top)], [25, 96]) if not np.isnan(top).all() else (0, 1)
        first = self.start + (columns.start - 0.5) * self.step
        return ((shown - low) / max(high - low, 1e-6)).clip(0, 1) ** gamma, first, first + shown.shape[1] * self.step

    def depth_at(self, along: float, across: float) -> float:
        """The depth below the shaft at which a place is brightest."""
        row, reach = round(across / self.step) + self.pixels.shape[1] // 2, 0.2
        rows = slice(max(row - round(reach / self.step), 0), row + round(reach / self.step) + 1)
        column = np.nan_to_num(self.pixels[:, rows, self.columns(along - reach, along + reach)]).sum(
            axis=(1, 2), dtype="f4"
        )
        return float(self.depths[ndimage.gaussian_filter1d(column, 0.6).argmax()])


def straightened(image: np.ndarray, voxel_size: np.ndarray, strip: Strip) -> Slab:
    step = float(np.clip(voxel_size[2], *PIXEL_RANGE_UM))
    box = box_around(strip.points, [DEPTH_UM + 1, ACROSS_UM + 1, ACROSS_UM + 1], voxel_size, image.shape)
    block, size, origin = binned(image[box], voxel_size, (0.4, step, step))
    reach = int(DEPTH_UM / size[0]) if len(image) > 1 else 0
    depths = np.arange(-reach, reach + 1) * size[0]
    along, half = np.arange(strip.along[0], strip.along[-1], step), round(ACROSS_UM / step)
    places = strip.to_image(along, np.arange(-half, half + 1)[:, None] * step)
    pixels = sample_at_depths(block, places - origin - corner(box) * voxel_size, depths, size)
    smooth_in_place(pixels, [0, SMOOTHING_UM, SMOOTHING_UM], step)
    pixels -= pixels.min()
    pixels /= max(float(pixels.max()), 1e-20)
    coordinates = places[..., 0] + depths[:, None, None], places[..., 1], places[..., 2]
    for um, voxel, count in zip(coordinates, voxel_size, image.shape, strict=True):
        np.copyto(pixels, np.nan, where=~((um / voxel >= -0.5) & (um / voxel <= count - 0.5)))
    return Slab(pixels.astype(np.float16), depths, float(along[0]), step)


class Slabs:
    """The straightened branches of one layout and channel. Any thread may ask.

    A time point is read once for all branches, as long as they fit in memory, so that turning a page reads nothing.
    """

    def __init__(self, layout: Layout, branch_ids: list[int], image: Callable[[int], np.ndarray]) -> None:
        self.layout, self._branch_ids, self._image = layout, branch_ids, image
        self._known: dict[tuple[int, int], Slab] = {}
        self._lock = Lock()

    def ready(self, branch_id: int, t: int) -> Slab | None:
        return self._known.get((branch_id, t))

    def __call__(self, branch_id: int, t: int) -> Slab:
        with self._lock:
            if (branch_id, t) not in self._known:
                image = self._image(t)
                self._straighten(branch_id, t, image)
                self._fill(t, image)
                for key in (
                    [key for key in self._known if key[0] != branch_id] if self._bytes() > 2 * CACHE_BYTES else ()
                ):
                    del self._known[key]
            return self._known[branch_id, t]

    def offer(self, t: int, image: np.ndarray) -> None:
        """An image that is at hand need not be read again."""
        with self._lock:
            self._fill(t, image)

    def _fill(self, t: int, image: np.ndarray) -> None:
        for id in self._branch_ids:
            if (id, t) not in self._known and self._bytes() < CACHE_BYTES:
                self._straighten(id, t, image)

    def _straighten(self, branch_id: int, t: int, image: np.ndarray) -> None:
        self._known[branch_id, t] = straightened(image, self.layout.voxel_size, strips_of(self.layout, branch_id)[t])

    def _bytes(self) -> int:
        return sum(slab.pixels.nbytes for slab in self._known.values())

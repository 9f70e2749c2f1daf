"""Which basins of the flow are parts of one spine."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from spinetrack.imaging.marching import FREE
from spinetrack.imaging.region import Region
from spinetrack.model.branch import DISTANCE_WEIGHTS

THICKEST_SLACK_SHARE = 0.15
"""A voxel that lacks at most this share of the greatest thickness is about as thick."""
HEAD_HEIGHT_UM = 0.6
"""A head takes the thick voxels that are at most this far below the highest of them."""
WAIST_SHARE = 0.76
"""Two parts are two spines if the thickness between them falls below this share of the thinner one's."""
DETACHED_UM = 0.2
"""A part whose lowest voxel, its root, is higher above the shaft than this is a detached head."""
STUB_GAP_UM = 0.8
"""A detached head is joined to a stub that ends within this distance."""
STUB_THICKNESS_SHARE = 0.77
"""A stub has less than this share of the head's thickness."""
STUB_OVERLAP_UM = 0.35
"""A stub ends less than this far above the head's root."""
STUB_SLANT = 1.3
"""A voxel lies below a root if the way to it is less than this many times the drop in height."""
STALK_UM = 0.17
"""A head this close to the line from another head to its foot is a part of that spine."""


@dataclass(frozen=True)
class Protrusions:
    """The foreground. Each voxel has a thickness, a height above the shaft, and the place on the shaft below it.

    The methods take and return the number of each voxel's part, which is `FREE` in the shaft.
    """

    region: Region
    thickness: np.ndarray
    height: np.ndarray
    below: np.ndarray

    def find_head(self, rows: np.ndarray) -> np.ndarray:
        """The middle of the thickest voxels. Of those that are about as thick, the ones furthest out."""
        thickness = self.thickness[rows]
        greatest = thickness.max()
        thick = rows[thickness >= greatest - THICKEST_SLACK_SHARE * abs(greatest)]
        outer = self.height[thick] >= self.height[thick].max() - HEAD_HEIGHT_UM
        return self.region.positions[thick[outer]].mean(axis=0)

    def join_into_spines(self, basins: np.ndarray) -> np.ndarray:
        parts = self._join_where_no_waist(basins)
        parts = self._join_across_gaps(parts)
        return self._join_along_stalks(parts)

    def _join_where_no_waist(self, basins: np.ndarray) -> np.ndarray:
        thickest = {part: self.thickness[rows].max() for part, rows in group_rows(basins).items()}
        here, there = self._find_borders(basins)
        waists = np.minimum(self.thickness[here], self.thickness[there])
        spines = DisjointSet(thickest)
        for k in np.argsort(-waists, kind="stable"):
            a, b = spines[basins[here[k]]], spines[basins[there[k]]]
            if a != b and waists[k] >= WAIST_SHARE * min(thickest[a], thickest[b]):
                spines.merge(a, b)
                thickest[spines[a]] = max(thickest[a], thickest[b])
        return _renumber(basins, spines)

    def _find_borders(self, basins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows on either side of each face between two basins."""
        next_by_axis = self.region.neighbours[:, :, 1]
        here = np.repeat(np.arange(len(basins)), 3)
        there = next_by_axis.ravel()
        is_border = (basins[here] != basins[there]) & (basins[here] != FREE) & (basins[there] != FREE)
        return here[is_border], there[is_border]

    def _join_across_gaps(self, parts: np.ndarray) -> np.ndarray:
        """A head whose neck is too dim to see joins the stub below it, unless that is a spine of its own."""
        positions = self.region.positions
        rows_of = group_rows(parts)
        off_shaft = np.flatnonzero(parts != FREE)
        tree = KDTree(positions[off_shaft])
        spines = DisjointSet(rows_of)
        for part, rows in rows_of.items():
            root = self._find_root(rows)
            near = off_shaft[tree.query_ball_point(positions[root], STUB_GAP_UM)]
            gaps = np.linalg.norm((positions[near] - positions[root]) * DISTANCE_WEIGHTS, axis=1)
            drops = self.height[root] - self.height[near]
            below = near[(gaps < STUB_SLANT * drops) & (parts[near] != part)]
            if self.height[root] > DETACHED_UM and len(below):
                nearest = below[np.linalg.norm(positions[below] - positions[root], axis=1).argmin()]
                stub = parts[nearest]
                if self._is_stub_of(rows_of[stub], rows):
                    spines.merge(part, stub)
        return _renumber(parts, spines)

    def _is_stub_of(self, stub_rows: np.ndarray, head_rows: np.ndarray) -> bool:
        is_thinner = self.thickness[stub_rows].max() < STUB_THICKNESS_SHARE * self.thickness[head_rows].max()
        ends_below = self.height[stub_rows].max() < self.height[head_rows].min() + STUB_OVERLAP_UM
        return is_thinner and ends_below

    def _join_along_stalks(self, parts: np.ndarray) -> np.ndarray:
        rows_of = group_rows(parts)
        numbers = np.array(list(rows_of))
        spines = DisjointSet(rows_of)
        heads = np.array([self.find_head(rows) for rows in rows_of.values()]) * DISTANCE_WEIGHTS
        for head, (part, rows) in zip(heads, rows_of.items(), strict=True):
            foot = self.below[self._find_root(rows)] * DISTANCE_WEIGHTS
            for other in numbers[_distances_to_segment(heads, foot, head) < STALK_UM]:
                spines.merge(part, other)
        return _renumber(parts, spines)

    def _find_root(self, rows: np.ndarray) -> int:
        """The row that is lowest above the shaft."""
        return rows[self.height[rows].argmin()]


def group_rows(parts: np.ndarray) -> dict[int, np.ndarray]:
    """The rows of each part."""
    return {int(part): rows for part, (rows,) in ndimage.value_indices(parts, ignore_value=FREE).items()}


def _distances_to_segment(points: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    segment = end - start
    offsets = points - start
    share = (offsets @ segment / max(segment @ segment, 1e-6)).clip(0, 1)
    return np.linalg.norm(offsets - share[:, None] * segment, axis=1)


def _renumber(parts: np.ndarray, spines: DisjointSet) -> np.ndarray:
    """Give all parts of a spine one number."""
    numbers = np.full(parts.max() + 2, FREE)  # `FREE` is −1, so it looks up the spare last entry
    numbers[list(spines)] = [spines[part] for part in spines]
    return numbers[parts]

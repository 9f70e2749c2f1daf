"""Which basins of the flow are parts of one spine."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from spinetrack.imaging.marching import FREE
from spinetrack.imaging.region import Region
from spinetrack.model.branch import SQUASH

WAIST = 0.76
"""Two parts are two spines if the thickness between them falls below this share of the thinner one's."""
STUB_GAP_UM, STUB_THICKNESS = 0.8, 0.77
"""A detached head is joined to a stub that ends within this distance, and has at most this share of its thickness."""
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

    def head(self, rows: np.ndarray) -> np.ndarray:
        """The middle of the thickest voxels. Of those that are about as thick, the ones furthest out."""
        thickness = self.thickness[rows]
        thick = rows[thickness >= thickness.max() - 0.15 * abs(thickness.max())]
        outer = self.height[thick] >= self.height[thick].max() - 0.6
        return self.region.positions[thick[outer]].mean(axis=0)

    def joined(self, basins: np.ndarray) -> np.ndarray:
        return self._along_stalks(self._across_gaps(self._without_waists(basins)))

    def _without_waists(self, basins: np.ndarray) -> np.ndarray:
        peak = {part: self.thickness[rows].max() for part, rows in members(basins).items()}
        here, there = np.repeat(np.arange(len(basins)), 3), self.region.neighbours[:, :, 1].ravel()
        border = (basins[here] != basins[there]) & (basins[here] >= 0) & (basins[there] >= 0)
        here, there = here[border], there[border]
        waists = np.minimum(self.thickness[here], self.thickness[there])
        spines = DisjointSet(peak)
        for k in np.argsort(-waists, kind="stable"):
            a, b = spines[basins[here[k]]], spines[basins[there[k]]]
            if a != b and waists[k] >= WAIST * min(peak[a], peak[b]):
                spines.merge(a, b)
                peak[spines[a]] = max(peak[a], peak[b])
        return _renamed(basins, spines)

    def _across_gaps(self, parts: np.ndarray) -> np.ndarray:
        """A head whose neck is too dim to see joins the stub below it, unless that is a spine of its own."""
        positions, height, rows_of = self.region.positions, self.height, members(parts)
        everything = np.flatnonzero(parts >= 0)
        tree, spines = KDTree(positions[everything]), DisjointSet(rows_of)
        for part, rows in rows_of.items():
            root = rows[height[rows].argmin()]
            near = everything[tree.query_ball_point(positions[root], STUB_GAP_UM)]
            gaps = np.linalg.norm((positions[near] - positions[root]) * SQUASH, axis=1)
            below = near[(gaps < 1.3 * (height[root] - height[near])) & (parts[near] != part)]
            if height[root] > 0.2 and len(below):
                stub = parts[below[np.linalg.norm(positions[below] - positions[root], axis=1).argmin()]]
                thinner = self.thickness[rows_of[stub]].max() < STUB_THICKNESS * self.thickness[rows].max()
                if thinner and height[rows_of[stub]].max() < height[root] + 0.35:
                    spines.merge(part, stub)
        return _renamed(parts, spines)

    def _along_stalks(self, parts: np.ndarray) -> np.ndarray:
        rows_of = members(parts)
        names, spines = np.array(list(rows_of)), DisjointSet(rows_of)
        heads = np.array([self.head(rows) for rows in rows_of.values()]) * SQUASH
        for head, (part, rows) in zip(heads, rows_of.items(), strict=True):
            foot = self.below[rows[self.height[rows].argmin()]] * SQUASH
            stalk, offsets = head - foot, heads - foot
            share = (offsets @ stalk / max(stalk @ stalk, 1e-6)).clip(0, 1)
            for other in names[np.linalg.norm(offsets - share[:, None] * stalk, axis=1) < STALK_UM]:
                spines.merge(part, other)
        return _renamed(parts, spines)


def members(parts: np.ndarray) -> dict[int, np.ndarray]:
    """The rows of each part."""
    return {int(part): rows for part, (rows,) in ndimage.value_indices(parts, ignore_value=FREE).items()}


def _renamed(parts: np.ndarray, spines: DisjointSet) -> np.ndarray:
    names = np.full(parts.max() + 2, FREE)  # the last is that of `FREE`
    names[list(spines)] = [spines[part] for part in spines]
    return names[parts]

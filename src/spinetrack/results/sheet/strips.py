"""A branch straightened at each time point, so that one place is one column.

A place on a strip is (along, across) in µm: the distance along the branch's axis, and from its middle.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from spinetrack.model.axis import offsets_to
from spinetrack.model.branch import STEP_UM, Branch, smooth_line
from spinetrack.model.layout import Layout

ACROSS_UM = 4.0
"""How far a strip reaches to either side."""
SHOWN_DEPTH_UM = 3.0
MARGIN_UM = 2.5
"""A page shows this much of its neighbours, and a strip goes on this far past the ends of its branch."""
STIFF_UM = 2.0
"""The direction across is smoothed over this length, so that the inside of a bend does not fold."""
HEADS_UM, MOST_LEAN = 1.5, np.radians(25)
"""The direction across follows the tissue as far out as heads usually lie, but leans by no more than this."""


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

    def turn_at(self, along: float) -> np.ndarray:
        """The (2, 2) rotation or reflection that takes offsets in an image's (y, x) to (across, along)."""
        k = int(np.abs(self.along[:-1] - along).argmin())
        across = self.normals[k, 1:]
        square = np.array([-across[1], across[0]])
        onwards = self.points[k + 1, 1:] - self.points[k, 1:]
        return np.array([across, square if square @ onwards > 0 else -square])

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

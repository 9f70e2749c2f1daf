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
"""How far it reaches above and below the shaft."""
MARGIN_UM = 2.5
"""A page shows this much of its neighbours, and a strip goes on this far past the ends of its branch."""
STIFF_UM = 2.0
"""The direction across is smoothed over this length, so that the inside of a bend does not fold."""
HEADS_UM = 1.5
"""The direction across follows the tissue this far out, where heads usually lie."""
MOST_LEAN_RADIANS = np.radians(25)
"""But it leans by no more than this."""
CENTRING_REACH_UM = ACROSS_UM / 2
"""A strip is centred on a time point's own trace where that is within this distance."""
MIDDLE_SMOOTHING_UM = 0.75
"""The middle line of a strip is smoothed over this length."""


@dataclass(frozen=True, eq=False)
class Strip:
    """`points` and `normals` are (N, 3), in one time point's image, at the distances `along` the axis."""

    along: np.ndarray
    points: np.ndarray
    normals: np.ndarray

    def to_image(self, along: np.ndarray, across: np.ndarray) -> np.ndarray:
        """(..., 3) positions at the shaft's depth. The two arrays are broadcast."""
        points = _interpolate_rows(along, self.along, self.points)
        normals = _interpolate_rows(along, self.along, self.normals)
        return points + np.asarray(across)[..., None] * normals

    def from_image(self, positions: np.ndarray) -> np.ndarray:
        """(N, 3) rows of along, across, and depth below the shaft. NaN for what lies beyond the ends."""
        along = self._find_along(positions)
        middle = self.to_image(along, np.zeros(len(along)))
        normals = self.to_image(along, np.ones(len(along))) - middle
        offsets = positions - middle
        across = (offsets * normals).sum(axis=1) / (normals**2).sum(axis=1)
        depth = offsets[:, 0]
        return np.column_stack([along, across, depth])

    def _find_along(self, positions: np.ndarray) -> np.ndarray:
        """Where the normal passes through each position. If it does so at several places, the nearest counts."""
        # These arrays have a row for each position, and a column for each point or step of the strip.
        _, offset_y, offset_x = np.moveaxis(positions[:, None] - self.points, -1, 0)
        _, normal_y, normal_x = self.normals.T
        ahead = offset_x * normal_y - offset_y * normal_x
        is_passed = ahead[:, :-1] * ahead[:, 1:] <= 0
        distance = np.where(is_passed, np.hypot(offset_y[:, :-1], offset_x[:, :-1]), np.inf)

        rows = np.arange(len(positions))
        step = distance.argmin(axis=1)
        before, after = ahead[rows, step], ahead[rows, step + 1]
        share_of_step = before / (before - after + 1e-12)
        return np.where(is_passed[rows, step], self.along[step] + share_of_step * STEP_UM, np.nan)

    def turn_at(self, along: float) -> np.ndarray:
        """The (2, 2) rotation or reflection that takes offsets in an image's (y, x) to (across, along)."""
        k = int(np.abs(self.along[:-1] - along).argmin())
        _, normal_y, normal_x = self.normals[k]
        tangent = np.array([-normal_x, normal_y])
        onwards = self.points[k + 1, 1:] - self.points[k, 1:]
        points_onwards = tangent @ onwards > 0
        return np.array([[normal_y, normal_x], tangent if points_onwards else -tangent])

    def between(self, start: float, end: float) -> "Strip":
        rows = (self.along >= start - STEP_UM) & (self.along <= end + STEP_UM)
        return Strip(self.along[rows], self.points[rows], self.normals[rows])


@lru_cache(maxsize=64)
def strips_of(layout: Layout, branch_id: int) -> list[Strip]:
    """One for each time point.

    Registration lines the time points up lengthwise, and each one's own trace puts its shaft in the middle.
    """
    line, along = _extend_axis(layout.axes[branch_id])

    def stiff_normals(points: np.ndarray) -> np.ndarray:
        return Branch(branch_id, smooth_line(points, STIFF_UM / STEP_UM), along).normals

    to_heads = HEADS_UM * stiff_normals(line)
    one_side = layout.everywhen(line + to_heads)
    other_side = layout.everywhen(line - to_heads)
    strips = []
    mirrored = False
    for t, points in enumerate(layout.everywhen(line)):
        mirrored ^= layout.transforms[t].mirrors
        for trace in layout.branches[t]:
            if trace.id == branch_id:
                points = _centre_on(trace, points, along)
        normals = stiff_normals(points)
        if mirrored:
            normals = -normals
        normals = _lean_towards(normals, one_side[t] - other_side[t])
        strips.append(Strip(along, smooth_line(points, MIDDLE_SMOOTHING_UM / STEP_UM), normals))
    return strips


def _extend_axis(axis: Branch) -> tuple[np.ndarray, np.ndarray]:
    """(N, 3) evenly spaced points that go on past both ends, and their (N,) distances from its start."""
    inner = axis.at(np.arange(0, axis.length + STEP_UM, STEP_UM))
    extra = round(MARGIN_UM / STEP_UM) + 1
    line = np.pad(inner, [(extra, extra), (0, 0)], "reflect", reflect_type="odd")
    along = (np.arange(len(line)) - extra) * STEP_UM
    return line, along


def _centre_on(trace: Branch, points: np.ndarray, along: np.ndarray) -> np.ndarray:
    """The points, moved onto a trace. Those that it is not near move as the ones before and after them do."""
    offsets = offsets_to(Branch(trace.id, points, along), trace, CENTRING_REACH_UM)
    known = ~np.isnan(offsets[:, 0])
    if not known.any():
        return points
    return points + _interpolate_rows(along, along[known], offsets[known])


def _lean_towards(normals: np.ndarray, registered: np.ndarray) -> np.ndarray:
    """(N, 3) unit normals, turned towards where registration has carried the reference's. Tissue shears."""
    upright = _as_complex(normals)
    angle = np.angle(_as_complex(registered) * upright.conj())
    turned = upright * np.exp(1j * angle.clip(-MOST_LEAN_RADIANS, MOST_LEAN_RADIANS))
    return np.column_stack([np.zeros(len(turned)), turned.imag, turned.real])


def _as_complex(vectors: np.ndarray) -> np.ndarray:
    _, y, x = vectors.T
    return x + 1j * y


def _interpolate_rows(wanted: np.ndarray, known: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(..., 3) values at the `wanted` distances, from (N, 3) `rows` at the `known` ones."""
    return np.stack([np.interp(wanted, known, column) for column in rows.T], axis=-1)

"""Branches keep their ids over time, even where the tracer joins or splits them differently."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, groupby

import numpy as np

from spinetrack.model.branch import DISTANCE_WEIGHTS, STEP_UM, Backbone, Branch
from spinetrack.model.transform import Transform

SAME_BRANCH_UM = 1.4
"""Registered traces of one dendrite lie this close, and those of neighbouring dendrites seldom do."""
PARALLEL_COSINE = np.cos(np.radians(50))
"""Lines that meet at a steeper angle only cross."""
SHORTEST_RUN_UM = 3.0
"""A shorter run of points with one id is not trusted, unless it is half of its branch."""
LEAST_TRUSTED_SHARE = 0.2
LEAST_TRUSTED_UM = 2 * SHORTEST_RUN_UM
"""A branch whose trusted runs reach neither that share of it nor this length only crosses a known one, or forks off."""
OVERLAP_UM = SHORTEST_RUN_UM / 2
"""Two pieces that share more of the earlier branch than this lie side by side."""
BRIDGE_UM = 6.0
"""Two pieces of one branch are joined across a gap up to this."""
BESIDE_UM = 4.0
"""A rough transform may lay a branch on one that runs this close beside it."""
SIDE_BY_SIDE_COSINE = np.cos(np.radians(30))
"""Two lines run side by side only at a smaller angle than this."""
APART_UM = 1.0
"""They must also be further apart than this, as seen from above."""
UNKNOWN = 0
FIRST_UNKNOWN_ID = -2
"""Branches that match no earlier one are numbered downwards from here, until they get ids of their own."""


@dataclass(frozen=True)
class _Piece:
    """A stretch of a branch that lies on an earlier branch.

    `along` says where on that branch each point lies, in µm. It is NaN for points that match no place on it.
    """

    points: np.ndarray
    radii: np.ndarray
    along: np.ndarray

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | np.ndarray) -> "_Piece":
        return _Piece(self.points[rows], self.radii[rows], self.along[rows])

    @property
    def matched_rows(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.along))

    def pointing_forwards(self) -> "_Piece":
        """In the direction of the earlier branch."""
        matched = self.along[self.matched_rows]
        return self if matched[-1] >= matched[0] else self[::-1]

    def followed_by(self, other: "_Piece") -> "_Piece":
        return _Piece(
            np.vstack([self.points, other.points]),
            np.concatenate([self.radii, other.radii]),
            np.concatenate([self.along, other.along]),
        )


def inherit_ids(
    branches: Sequence[Branch], earlier: Sequence[Branch], transform: Transform, new_ids: Iterator[int]
) -> list[Branch]:
    """Cut and join `branches` as the `earlier` ones are, onto which `transform` lays them."""
    known = Backbone(earlier)
    pieces_by_id: dict[int, list[_Piece]] = {}
    out = []
    for branch in branches:
        pieces = _cut_into_pieces(branch, known, transform)
        if not pieces:
            out.append(Branch(next(new_ids), branch.points, branch.radii))
        for id, piece in pieces:
            pieces_by_id.setdefault(id, []).append(piece)
    for id, of_branch in pieces_by_id.items():
        longest, *others = sorted(_join_pieces(of_branch), key=len, reverse=True)
        out.append(Branch.through(id, longest.points, longest.radii))
        out += [Branch.through(next(new_ids), chain.points, chain.radii) for chain in others]
    return sorted(out, key=lambda branch: branch.id)


def _cut_into_pieces(branch: Branch, known: Backbone, transform: Transform) -> list[tuple[int, _Piece]]:
    """The branch in pieces, each with the id of the known branch that it lies on. Empty if it lies on none."""
    if not len(known):
        return []
    landed = Branch(branch.id, transform(branch.points), branch.radii)
    distance, nearest = known.nearest(landed.points)
    alignment = np.abs((known.normals[nearest] * landed.normals).sum(axis=1))
    is_matched = (distance <= SAME_BRANCH_UM) & (alignment >= PARALLEL_COSINE)
    ids = _settle_ids(np.where(is_matched, known.ids[nearest], UNKNOWN))
    if (ids == UNKNOWN).all():
        return []
    along = np.where(is_matched & (known.ids[nearest] == ids), known.along[nearest], np.nan)
    whole = _Piece(branch.points, branch.radii, along)
    changes = np.flatnonzero(np.diff(ids)) + 1
    runs = np.split(np.arange(len(ids)), changes)
    return [(int(ids[rows[0]]), whole[rows].pointing_forwards()) for rows in runs]


def with_likely_ids(branches: Sequence[Branch], earlier: Sequence[Branch], transform: Transform) -> list[Branch]:
    """Like `inherit_ids` for a rough transform, which may lay a stretch on the branch that runs beside its own.

    So a line keeps the id that most of it has, as far as that branch stays near. Ids below 0 are unknown.
    """
    out = []
    unknown_ids = count(FIRST_UNKNOWN_ID, -1)
    for branch in branches:
        pieces = inherit_ids([branch], earlier, transform, unknown_ids)
        main = max(pieces, key=lambda piece: piece.length).id
        own = Backbone([other for other in earlier if other.id == main])
        for piece in pieces:
            distances, _ = own.nearest(transform(piece.points))
            stays_near = distances.max() <= BESIDE_UM
            out.append(replace(piece, id=main) if stays_near else piece)
    return out


def is_beside_another(branches: Sequence[Branch], points: np.ndarray) -> np.ndarray:
    """For each of (N, 3) points, whether another branch runs beside the nearest one.

    That is not so at a fork or a crossing, where the two lines may well be joined another way the next time.
    """
    if len({branch.id for branch in branches}) < 2:
        return np.zeros(len(points), bool)
    beside = []
    for branch in branches:
        others = Backbone([other for other in branches if other.id != branch.id])
        distance, nearest = others.nearest(branch.points)
        alignment = np.abs((others.normals[nearest] * branch.normals).sum(axis=1))
        aside = np.abs(((others.points[nearest] - branch.points) * branch.normals).sum(axis=1))
        beside.append((alignment > SIDE_BY_SIDE_COSINE) & (aside > APART_UM) & (distance < BESIDE_UM + APART_UM))
    _, nearest = Backbone(branches).nearest(points)
    return np.concatenate(beside)[nearest]


def _settle_ids(ids: np.ndarray) -> np.ndarray:
    """Points in short or unmatched runs take the id of the nearest long run."""
    shortest = min(SHORTEST_RUN_UM / STEP_UM, len(ids) / 2)
    is_trusted = []
    for id, run in groupby(ids):
        length = len(list(run))
        is_trusted += [id != UNKNOWN and length >= shortest] * length
    trusted = np.flatnonzero(is_trusted)
    if len(trusted) < LEAST_TRUSTED_SHARE * len(ids) and len(trusted) * STEP_UM < LEAST_TRUSTED_UM:
        return np.full(len(ids), UNKNOWN)
    rows_apart = np.abs(np.arange(len(ids))[:, None] - trusted)
    return ids[trusted[rows_apart.argmin(axis=1)]]


def _join_pieces(pieces: list[_Piece]) -> list[_Piece]:
    """Join consecutive pieces whose ends are close, unless they lie side by side along the earlier branch."""
    first, *others = sorted(pieces, key=lambda piece: np.nanmedian(piece.along))
    chains = [first]
    for piece in others:
        chain = chains[-1]
        leads_on = np.nanmin(piece.along) >= np.nanmax(chain.along) - OVERLAP_UM
        # Their unmatched ends at the gap lead into some other line.
        before_gap = chain[: chain.matched_rows[-1] + 1]
        after_gap = piece[piece.matched_rows[0] :]
        gap = np.linalg.norm((after_gap.points[0] - before_gap.points[-1]) * DISTANCE_WEIGHTS)
        if leads_on and gap <= BRIDGE_UM:
            chains[-1] = before_gap.followed_by(after_gap)
        else:
            chains.append(piece)
    return chains


def add_unseen_branches(branches: Sequence[Branch], earlier: Sequence[Branch], transform: Transform) -> list[Branch]:
    """The branches, and the earlier ones that were not seen now, so that those get their ids back later."""
    seen = {branch.id for branch in branches}
    unseen = [replace(branch, points=transform.invert(branch.points)) for branch in earlier if branch.id not in seen]
    return [*branches, *unseen]

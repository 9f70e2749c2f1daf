"""Branches keep their ids over time, even where the tracer joins or splits them differently."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, groupby

import numpy as np

from spinetrack.model.branch import SQUASH, STEP_UM, Backbone, Branch
from spinetrack.model.transform import Transform

SAME_BRANCH_UM = 1.4
"""Registered traces of one dendrite lie this close, and those of neighbouring dendrites seldom do."""
PARALLEL = np.cos(np.radians(50))
"""Lines that meet at a steeper angle only cross."""
SHORTEST_RUN_UM = 3.0
BRIDGE_UM = 6.0
"""Two pieces of one branch are joined across a gap up to this."""
BESIDE_UM = 4.0
"""A rough transform may lay a branch on one that runs this close beside it."""
SIDE_BY_SIDE, APART_UM = np.cos(np.radians(30)), 1.0
"""Two lines run side by side at a smaller angle than this, and further apart as seen from above."""
UNKNOWN = 0


def inherit_ids(
    branches: Sequence[Branch], earlier: Sequence[Branch], transform: Transform, new_ids: Iterator[int]
) -> list[Branch]:
    """Cut and join `branches` as the `earlier` ones are, onto which `transform` lays them."""
    known = Backbone(earlier)
    pieces: dict[int, list[np.ndarray]] = {}  # rows of z, y, x, radius, and position along the earlier branch
    out = []
    for branch in branches:
        landed = Branch(branch.id, transform(branch.points), branch.radii)
        distance, nearest = known.nearest(landed.points)
        alignment = np.abs((np.vstack([known.normals, np.zeros(3)])[nearest] * landed.normals).sum(axis=1))
        matched = (distance <= SAME_BRANCH_UM) & (alignment >= PARALLEL)
        ids = _settle(np.where(matched, np.r_[known.ids, UNKNOWN][nearest], UNKNOWN))
        if not ids.any():
            out.append(Branch(next(new_ids), branch.points, branch.radii))
            continue
        along = np.where(matched & (known.ids[nearest] == ids), known.along[nearest], np.nan)
        table = np.column_stack([branch.points, branch.radii, along])
        for rows in np.split(np.arange(len(ids)), np.flatnonzero(np.diff(ids)) + 1):
            seen = along[rows][~np.isnan(along[rows])]
            pieces.setdefault(int(ids[rows[0]]), []).append(table[rows[:: 1 if seen[-1] >= seen[0] else -1]])
    for id, parts in pieces.items():
        chains = sorted(_chains(sorted(parts, key=lambda part: np.nanmedian(part[:, 4]))), key=len, reverse=True)
        out += [Branch.through(next(new_ids) if k else id, c[:, :3], c[:, 3]) for k, c in enumerate(chains)]
    return sorted(out, key=lambda branch: branch.id)


def with_likely_ids(branches: Sequence[Branch], earlier: Sequence[Branch], transform: Transform) -> list[Branch]:
    """Like `inherit_ids` for a rough transform, which may lay a stretch on the branch that runs beside its own.

    So a line keeps the id that most of it has, as far as that branch stays near. Ids below 0 are unknown.
    """
    out, unknown_ids = [], count(-2, -1)
    for branch in branches:
        pieces = inherit_ids([branch], earlier, transform, unknown_ids)
        main = max(pieces, key=lambda piece: piece.length).id
        own = Backbone([other for other in earlier if other.id == main])
        for piece in pieces:
            beside = own.nearest(transform(piece.points))[0].max() <= BESIDE_UM
            out.append(replace(piece, id=main) if beside else piece)
    return out


def beside_another(branches: Sequence[Branch], points: np.ndarray) -> np.ndarray:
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
        beside.append((alignment > SIDE_BY_SIDE) & (aside > APART_UM) & (distance < BESIDE_UM + APART_UM))
    return np.concatenate(beside)[Backbone(branches).nearest(points)[1]]


def _settle(ids: np.ndarray) -> np.ndarray:
    """Points in short or unmatched runs take the id of the nearest long run."""
    shortest = min(SHORTEST_RUN_UM / STEP_UM, len(ids) / 2)
    runs = [(id, len(list(run))) for id, run in groupby(ids)]
    trusted = np.flatnonzero(np.concatenate([np.full(n, id != UNKNOWN and n >= shortest) for id, n in runs]))
    if len(trusted) < 0.2 * len(ids) and len(trusted) * STEP_UM < 2 * SHORTEST_RUN_UM:  # a crossing, or a fork
        return np.full(len(ids), UNKNOWN)
    return ids[trusted[np.abs(np.arange(len(ids))[:, None] - trusted).argmin(axis=1)]]


def _chains(parts: list[np.ndarray]) -> list[np.ndarray]:
    """Join consecutive parts whose ends are close, unless they lie side by side along the earlier branch."""
    chains = [parts[0]]
    for part in parts[1:]:
        onward = np.nanmin(part[:, 4]) >= np.nanmax(chains[-1][:, 4]) - SHORTEST_RUN_UM / 2
        earlier, later = chains[-1][: _matched(chains[-1])[-1] + 1], part[_matched(part)[0] :]
        if onward and np.linalg.norm((later[0, :3] - earlier[-1, :3]) * SQUASH) <= BRIDGE_UM:
            chains[-1] = np.vstack([earlier, later])  # their unmatched ends there lead into some other line
        else:
            chains.append(part)
    return chains


def _matched(part: np.ndarray) -> np.ndarray:
    return np.flatnonzero(~np.isnan(part[:, 4]))


def remembered(branches: Sequence[Branch], earlier: Sequence[Branch], transform: Transform) -> list[Branch]:
    """The branches, and the earlier ones that were not seen now, so that those get their ids back later."""
    seen = {branch.id for branch in branches}
    return [*branches, *(replace(b, points=transform.invert(b.points)) for b in earlier if b.id not in seen)]

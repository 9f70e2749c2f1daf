"""How far two analyses of one series agree on spines, links, and gains and losses."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from spinetrack.io.text import read_table
from spinetrack.model.branch import Backbone
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.results.tables import ZYX, positions
from spinetrack.state.census import census
from spinetrack.state.state import State

MATCH_UM, MATCH_DEPTH_UM = 1.0, 3.0
"""Two heads are one spine within these distances, seen from above and in depth."""
BESIDE_UM = 4.0
"""A spine further than this from all that one side analysed or marked is outside the comparison."""
FEWEST_MARKS = 0.25
"""A branch counts as marked if it has this share as many marks as spines. Fewer are strays from a branch beside it."""
GAIN, LOSS = -2, -3
Judge = Callable[[int, np.ndarray], np.ndarray]
"""Says which (N, 3) positions of a time point were looked at."""


class Side:
    """One analysis: a row for each detection, and whether each spine was seen to be absent at each time point."""

    def __init__(self, rows: pd.DataFrame, used: list[int], absent: set[tuple[object, int]], looked: Judge) -> None:
        self.rows = rows.reset_index(drop=True).assign(match=-1, judged=True)
        self.used, self.absent, self.looked = used, absent, looked

    @classmethod
    def of_project(cls, state: State) -> "Side":
        counted = census(state)
        # An event behind an unobservable time point is claimed right beside the spine.
        spanned = np.zeros_like(counted.absent)
        spanned[:, :-1] |= counted.gained_here()[:, 1:]
        spanned[:, 1:] |= counted.lost_next()[:, :-1]
        absent = {(counted.spine_ids[row], counted.t[k]) for row, k in np.argwhere(counted.absent | spanned)}

        def looked(t: int, points: np.ndarray) -> np.ndarray:
            return _beside(Backbone(state.pieces(t)), points) | (not state.layout.axes)

        return cls(positions(state).assign(doubtful=False), state.layout.used, absent, looked)

    @classmethod
    def of_marks(cls, path: Path, state: State) -> "Side":
        """Each branch of `state` counts as looked at from its first mark to its last."""
        columns, layout = ZYX[-state.series.ndim :], state.layout
        records = [
            (
                row.cells["spine_id"],
                row.number("t"),
                *[0.0, *map(row.number, columns)][-3:],
                row.cells.get("doubtful", "").lower() in ("1", "true", "yes"),
            )
            for row in read_table(path, ["spine_id", "t", *columns])
        ]
        rows = pd.DataFrame(records, columns=["spine_id", "t", *ZYX, "doubtful"])
        if rows.empty or not rows.t.isin(range(len(layout))).all() or rows.duplicated(["spine_id", "t"]).any():
            raise SpinetrackError(
                f"{path}: give one row for each spine and time point, with t from 0 to {len(layout) - 1}."
            )
        rows, marked = rows.astype({"t": int}), {}  # type: ignore[var-annotated]
        for t, here in rows.groupby("t"):
            backbone = layout.backbone(t)
            distance, nearest = backbone.nearest(here[ZYX].to_numpy())
            for k in nearest[distance <= BESIDE_UM]:
                marked.setdefault(backbone.ids[k], []).append(layout.along_axes[t][k])
        found = positions(state).branch_id.value_counts()
        spans = {id: (min(s), max(s)) for id, s in marked.items() if len(s) >= FEWEST_MARKS * found.get(id, 0)}

        def looked(t: int, points: np.ndarray) -> np.ndarray:
            covered = np.any(
                [np.zeros(len(layout.backbone(t)), bool), *(layout.covered(t, *span) for span in spans.items())], axis=0
            )
            return np.r_[covered, not layout.axes][layout.backbone(t).nearest(points)[1]]

        used = sorted(set(rows.t))
        absent = {(id, t) for id in rows.spine_id for t in used} - set(zip(rows.spine_id, rows.t, strict=True))
        side = cls(rows, used, absent, looked)
        side.rows["branch_id"] = 0
        for t, here in side.rows.groupby("t"):
            ids = np.r_[layout.backbone(t).ids, 0]
            side.rows.loc[here.index, "branch_id"] = ids[layout.backbone(t).nearest(here[ZYX].to_numpy())[1]]
        return side

    def claims(self, used: list[int]) -> dict[str, set[tuple[int, int]]]:
        """By kind: (row, row) for a spine or a link, and (row, `GAIN`) or (row, `LOSS`) for an event."""
        rows = self.rows[self.rows.judged & self.rows.t.isin(used)]
        row_of = dict(zip(zip(rows.spine_id, rows.t, strict=True), rows.index, strict=True))
        after, before = dict(pairwise(used)), dict(pairwise(used[::-1]))
        events = {
            (row, code)
            for (id, t), row in row_of.items()
            for code, other in ((GAIN, before.get(t)), (LOSS, after.get(t)))
            if (id, other) in self.absent
        }
        links = {(row, row_of[id, after[t]]) for (id, t), row in row_of.items() if (id, after.get(t)) in row_of}
        return {"spine": {(row, row) for row in row_of.values()}, "link": links, "event": events}


def _beside(backbone: Backbone, points: np.ndarray) -> np.ndarray:
    """Past the end of a line is not beside it."""
    if not len(backbone):
        return np.zeros(len(points), bool)
    distance, nearest = backbone.nearest(points)
    offsets = (points - backbone.points[nearest])[:, 1:]
    lengthwise = np.abs((offsets * backbone.normals[nearest][:, :0:-1] * [-1, 1]).sum(axis=1))
    return (distance <= BESIDE_UM + backbone.radii[nearest]) & (lengthwise <= MATCH_UM)


def compare(a: Side, b: Side) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The agreement, first of the whole and then of each of A's branches, and a row for each disagreement."""
    used = sorted(set(a.used) & set(b.used))
    for t in used:
        _match(a, b, t)
    if not (a.rows.match >= 0).any():
        warn("no spine of one analysis lies near a spine of the other. Check that both are of one series, and in µm.")
    matched = b.rows.match >= 0
    b.rows.loc[matched, "branch_id"] = a.rows.branch_id[b.rows.match[matched]].to_numpy()
    claims, listed = [], []
    for name, side, other in (("A", a, b), ("B", b, a)):
        theirs, match = other.claims(used), {**dict(side.rows.match), GAIN: GAIN, LOSS: LOSS}
        for kind, own in side.claims(used).items():
            for first, second in sorted(own):
                agreed, row = (match[first], match[second]) in theirs[kind], side.rows.loc[first]
                claims.append((name, kind, row.branch_id, agreed))
                what = {GAIN: "gain", LOSS: "loss"}.get(second, kind)
                # A spine that the other lacks is one disagreement, and not one more for each of its links.
                if not agreed and (kind == "spine" or -1 not in (match[first], match[second])):
                    listed.append((what, name, row.t, row.spine_id, row.branch_id, *row[ZYX]))
    table = pd.DataFrame(claims, columns=["side", "kind", "branch_id", "agreed"])
    parts = [("all", table), *table.groupby("branch_id")]
    agreement = pd.DataFrame([{"branch_id": id, **_scores(rows)} for id, rows in parts])
    columns = ["kind", "only_in", "t", "spine_id", "branch_id", *ZYX]
    return agreement, pd.DataFrame(listed, columns=columns).sort_values(["branch_id", "t"], ignore_index=True)


def _match(a: Side, b: Side, t: int) -> None:
    """Pair the heads of a time point one to one, nearest first, and set aside what only one side looked at."""
    ours, theirs = (side.rows[side.rows.t == t] for side in (a, b))
    distance = cdist(ours[ZYX[1:]], theirs[ZYX[1:]])
    close = (distance <= MATCH_UM) & (cdist(ours[ZYX[:1]], theirs[ZYX[:1]]) <= MATCH_DEPTH_UM)
    i, j = linear_sum_assignment(np.where(close, distance, 1e6))
    i, j = i[close[i, j]], j[close[i, j]]
    for side, other, rows, own, partners in ((a, b, ours, i, theirs.iloc[j]), (b, a, theirs, j, ours.iloc[i])):
        judged = other.looked(t, rows[ZYX].to_numpy())
        judged[own] = ~partners.doubtful.to_numpy(bool)
        side.rows.loc[rows.index[own], "match"] = partners.index
        side.rows.loc[rows.index, "judged"] = judged & ~rows.doubtful.to_numpy(bool)


def _scores(claims: pd.DataFrame) -> dict[str, float]:
    by_kind = {kind: claims[claims.kind == kind] for kind in ("spine", "link", "event")}
    scores = {f"{kind}_f1": rows.agreed.astype(float).mean() for kind, rows in by_kind.items()}
    counts = {
        f"{kind}s_{side.lower()}": int((rows.side == side).sum()) for kind, rows in by_kind.items() for side in "AB"
    }
    for side in "ab":
        events = counts[f"events_{side}"]
        scores[f"turnover_{side}"] = events / (events + 2 * counts[f"links_{side}"] or np.nan)
    return scores | counts

"""How far two analyses of one series agree on spines, links, and gains and losses."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from spinetrack.io.text import read_table
from spinetrack.model.branch import Backbone
from spinetrack.model.detection import NO_BRANCH
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.layout import Layout
from spinetrack.results.tables import ZYX, positions
from spinetrack.state.census import census
from spinetrack.state.state import State

MATCH_UM = 1.0
"""Two heads are one spine within this distance, seen from above."""
MATCH_DEPTH_UM = 3.0
"""The same in depth."""
TOO_FAR_COST = 1e6
"""What it costs to pair two heads that are further apart."""
BESIDE_UM = 4.0
"""A spine further than this from all that one side analysed or marked is outside the comparison."""
FEWEST_MARKS_SHARE = 0.25
"""A branch counts as marked if it has this share as many marks as spines. Fewer are strays from a branch beside it."""

# These stand in for the number of a row, so they are negative.
UNMATCHED = -1
GAIN = -2
LOSS = -3

Judge = Callable[[int, np.ndarray], np.ndarray]
"""Says which (N, 3) positions of a time point were looked at."""
Absences = set[tuple[object, int]]
"""Each spine id with each time point at which it was seen to be absent."""
Spans = dict[int, tuple[float, float]]
"""By branch id, a start and an end in µm along its axis."""


class Side:
    """One analysis: a row for each detection, and whether each spine was seen to be absent at each time point.

    `compare` fills in two columns of `rows`: the other side's row that is its `match`, and whether it is `judged`.
    """

    def __init__(self, rows: pd.DataFrame, used: list[int], absent: Absences, looked: Judge) -> None:
        self.rows = rows.reset_index(drop=True).assign(match=UNMATCHED, judged=True)
        self.used = used
        self.absent = absent
        self.looked = looked

    @classmethod
    def of_project(cls, state: State) -> "Side":
        rows = positions(state).assign(doubtful=False)
        return cls(rows, state.layout.used, _find_absences(state), partial(_is_analysed, state))

    @classmethod
    def of_marks(cls, path: Path, state: State) -> "Side":
        """Each branch of `state` counts as looked at from its first mark to its last."""
        rows = _read_marks(path, state)
        rows["branch_id"] = _find_nearest_branches(rows, state.layout)
        used = sorted(set(rows.t))
        present = set(zip(rows.spine_id, rows.t, strict=True))
        absent = {(id, t) for id in rows.spine_id for t in used} - present
        spans = _find_marked_spans(rows, state)
        return cls(rows, used, absent, partial(_is_within_spans, state.layout, spans))

    def claims(self, used: list[int]) -> dict[str, set[tuple[int, int]]]:
        """By kind: (row, row) for a spine or a link, and (row, `GAIN`) or (row, `LOSS`) for an event."""
        rows = self.rows[self.rows.judged & self.rows.t.isin(used)]
        row_of = {(id, t): row for id, t, row in zip(rows.spine_id, rows.t, rows.index, strict=True)}
        after = dict(pairwise(used))
        before = dict(pairwise(reversed(used)))
        spines, links, events = set(), set(), set()
        for (id, t), row in row_of.items():
            spines.add((row, row))
            if (id, after.get(t)) in row_of:
                links.add((row, row_of[id, after[t]]))
            if (id, before.get(t)) in self.absent:
                events.add((row, GAIN))
            if (id, after.get(t)) in self.absent:
                events.add((row, LOSS))
        return {"spine": spines, "link": links, "event": events}


def _find_absences(state: State) -> Absences:
    counted = census(state)
    absent = counted.absent.copy()
    # An event behind an unobservable time point is claimed right beside the spine.
    absent[:, :-1] |= counted.gained_here()[:, 1:]
    absent[:, 1:] |= counted.lost_next()[:, :-1]
    return {(counted.spine_ids[row], counted.t[column]) for row, column in np.argwhere(absent)}


def _is_analysed(state: State, t: int, points: np.ndarray) -> np.ndarray:
    """Without any branch, the whole image is."""
    if not state.layout.axes:
        return np.ones(len(points), bool)
    return _is_beside(Backbone(state.pieces(t)), points)


def _is_beside(backbone: Backbone, points: np.ndarray) -> np.ndarray:
    """Past the end of a line is not beside it."""
    if not len(backbone):
        return np.zeros(len(points), bool)
    distance, nearest = backbone.nearest(points)
    _, offset_y, offset_x = (points - backbone.points[nearest]).T
    _, normal_y, normal_x = backbone.normals[nearest].T
    tangent_y, tangent_x = -normal_x, normal_y
    lengthwise = np.abs(offset_y * tangent_y + offset_x * tangent_x)
    return (distance <= BESIDE_UM + backbone.radii[nearest]) & (lengthwise <= MATCH_UM)


def _read_marks(path: Path, state: State) -> pd.DataFrame:
    """A row for each spine and time point. In 2D, z is 0."""
    columns = ZYX[-state.series.ndim :]
    records = []
    for row in read_table(path, ["spine_id", "t", *columns]):
        t = row.number("t")
        head = [row.number(name) if name in columns else 0.0 for name in ZYX]
        doubtful = row.cells.get("doubtful", "").lower() in ("1", "true", "yes")
        records.append((row.cells["spine_id"], t, *head, doubtful))
    marks = pd.DataFrame(records, columns=["spine_id", "t", *ZYX, "doubtful"])
    count = len(state.layout)
    if marks.empty or not marks.t.isin(range(count)).all() or marks.duplicated(["spine_id", "t"]).any():
        raise SpinetrackError(f"{path}: give one row for each spine and time point, with t from 0 to {count - 1}.")
    return marks.astype({"t": int})


def _find_nearest_branches(marks: pd.DataFrame, layout: Layout) -> pd.Series:
    branch_ids = pd.Series(NO_BRANCH, marks.index)
    for t, here in marks.groupby("t"):
        backbone = layout.backbone(t)
        if len(backbone):
            _, nearest = backbone.nearest(here[ZYX].to_numpy())
            branch_ids.loc[here.index] = backbone.ids[nearest]
    return branch_ids


def _find_marked_spans(marks: pd.DataFrame, state: State) -> Spans:
    """From the first mark to the last, of each branch that has enough of them."""
    layout = state.layout
    places: dict[int, list[float]] = {}
    for t, here in marks.groupby("t"):
        backbone = layout.backbone(t)
        distance, nearest = backbone.nearest(here[ZYX].to_numpy())
        for point in nearest[distance <= BESIDE_UM]:
            places.setdefault(backbone.ids[point], []).append(layout.along_axes[t][point])
    detections = positions(state).branch_id.value_counts()
    return {
        id: (min(along), max(along))
        for id, along in places.items()
        if len(along) >= FEWEST_MARKS_SHARE * detections.get(id, 0)
    }


def _is_within_spans(layout: Layout, spans: Spans, t: int, points: np.ndarray) -> np.ndarray:
    """By the nearest point of the backbone. If the series has no branch at all, everything is."""
    backbone = layout.backbone(t)
    if not len(backbone):
        return np.full(len(points), not layout.axes)
    covered = np.zeros(len(backbone), bool)
    for branch_id, span in spans.items():
        covered |= layout.covered(t, branch_id, span)
    _, nearest = backbone.nearest(points)
    return covered[nearest]


class Claim(NamedTuple):
    """What one side says of a detection, whether the other `agreed`, and whether it is `listed` as a disagreement."""

    side: str
    kind: str
    name: str  # the kind, with an event told apart as a gain or a loss
    detection: pd.Series  # its row of `Side.rows`
    agreed: bool
    listed: bool


def compare(a: Side, b: Side) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The agreement, first of the whole and then of each of A's branches, and a row for each disagreement."""
    used = sorted(set(a.used) & set(b.used))
    for t in used:
        _match_heads(a, b, t)
    if (a.rows.match == UNMATCHED).all():
        warn("no spine of one analysis lies near a spine of the other. Check that both are of one series, and in µm.")
    matched = b.rows.match != UNMATCHED
    b.rows.loc[matched, "branch_id"] = a.rows.branch_id[b.rows.match[matched]].to_numpy()
    claims = [*_check_claims("A", a, b, used), *_check_claims("B", b, a, used)]
    return _tabulate_agreement(claims), _tabulate_disagreements(claims)


def _match_heads(a: Side, b: Side, t: int) -> None:
    """Pair the heads of a time point one to one, nearest first, and set aside what only one side looked at."""
    rows_a = a.rows[a.rows.t == t]
    rows_b = b.rows[b.rows.t == t]
    from_above = cdist(rows_a[["y_um", "x_um"]], rows_b[["y_um", "x_um"]])
    in_depth = cdist(rows_a[["z_um"]], rows_b[["z_um"]])
    close = (from_above <= MATCH_UM) & (in_depth <= MATCH_DEPTH_UM)
    paired_a, paired_b = linear_sum_assignment(np.where(close, from_above, TOO_FAR_COST))
    kept = close[paired_a, paired_b]
    paired_a, paired_b = paired_a[kept], paired_b[kept]

    def record(side: Side, other: Side, rows: pd.DataFrame, paired: np.ndarray, partners: pd.DataFrame) -> None:
        judged = other.looked(t, rows[ZYX].to_numpy())
        judged[paired] = ~partners.doubtful.to_numpy(bool)
        side.rows.loc[rows.index[paired], "match"] = partners.index
        side.rows.loc[rows.index, "judged"] = judged & ~rows.doubtful.to_numpy(bool)

    record(a, b, rows_a, paired_a, rows_b.iloc[paired_b])
    record(b, a, rows_b, paired_b, rows_a.iloc[paired_a])


def _check_claims(letter: str, side: Side, other: Side, used: list[int]) -> Iterator[Claim]:
    theirs = other.claims(used)
    match = dict(side.rows.match) | {GAIN: GAIN, LOSS: LOSS}
    for kind, own in side.claims(used).items():
        for first, second in sorted(own):
            counterpart = match[first], match[second]
            agreed = counterpart in theirs[kind]
            # A spine that the other lacks is one disagreement, and not one more for each of its links.
            listed = not agreed and (kind == "spine" or UNMATCHED not in counterpart)
            name = {GAIN: "gain", LOSS: "loss"}.get(second, kind)
            yield Claim(letter, kind, name, side.rows.loc[first], agreed, listed)


def _tabulate_agreement(claims: list[Claim]) -> pd.DataFrame:
    rows = [(claim.side, claim.kind, claim.detection.branch_id, claim.agreed) for claim in claims]
    table = pd.DataFrame(rows, columns=["side", "kind", "branch_id", "agreed"])
    parts = [("all", table), *table.groupby("branch_id")]
    return pd.DataFrame([{"branch_id": id, **_score_claims(part)} for id, part in parts])


def _tabulate_disagreements(claims: list[Claim]) -> pd.DataFrame:
    where = ["t", "spine_id", "branch_id", *ZYX]
    rows = [(claim.name, claim.side, *claim.detection[where]) for claim in claims if claim.listed]
    table = pd.DataFrame(rows, columns=["kind", "only_in", *where])
    return table.sort_values(["branch_id", "t"], ignore_index=True)


def _score_claims(claims: pd.DataFrame) -> dict[str, float]:
    """F1 is the share of both sides' claims that are agreed."""
    scores, counts = {}, {}
    for kind in ("spine", "link", "event"):
        rows = claims[claims.kind == kind]
        scores[f"{kind}_f1"] = rows.agreed.astype(float).mean()
        counts[f"{kind}s_a"] = int((rows.side == "A").sum())
        counts[f"{kind}s_b"] = int((rows.side == "B").sum())
    for side in ("a", "b"):
        events = counts[f"events_{side}"]
        compared = events + 2 * counts[f"links_{side}"]
        scores[f"turnover_{side}"] = events / compared if compared else np.nan
    return scores | counts

"""A scripted reviewer who knows the answers, sees one page at a time, and has only the sheet's gestures."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from benchmarks.common import DATA, ZYX, match, scorer
from spinetrack.edits import following, links, masks, stretches
from spinetrack.model.errors import ConflictError, SpinetrackError
from spinetrack.pipeline.association import Associator
from spinetrack.pipeline.rejoining import rejoin_loose_ends
from spinetrack.results import tables
from spinetrack.results.sheet.marks import Sheet
from spinetrack.state.pages import Page, pages
from spinetrack.state.state import State

FALSE, UNJUDGED = -1, -2
Gesture = tuple[object, Callable[..., State]]
"""What it is about, so that it is tried once, and the edit."""


class Reviewer:
    """`judged` says at which (N, 3) places of a time point `truth` is complete."""

    def __init__(self, state: State, truth: pd.DataFrame, judged: Callable[[int, np.ndarray], np.ndarray]) -> None:
        self.state, self.truth, self.judged = state, truth.reset_index(drop=True), judged
        self.gestures, self._associate = 0, Associator()
        self._images = [state.image(t) for t in range(len(state.series))].__getitem__
        places = self.truth.assign(branch=0, along=0.0)
        for t, here in self.truth.groupby("t"):
            if len(backbone := state.layout.backbone(t)):
                nearest = backbone.nearest(here[ZYX].to_numpy())[1]
                places.loc[here.index, "branch"] = backbone.ids[nearest]
                places.loc[here.index, "along"] = state.layout.along_axes[t][nearest]
        self._places = places

    @classmethod
    def of_invivo(cls, state: State, segment: int | None = None) -> "Reviewer":
        truth, lines = scorer().read_truth(DATA / "invivo"), pd.read_csv(DATA / "invivo/backbones.csv")
        if segment is not None:
            truth, lines = truth[truth.segment == segment], lines[lines.segment == segment]
        return cls(state, truth, lambda t, points: scorer().beside_backbone(points, lines[lines.t == t]))

    def _true_on(self, page: Page) -> pd.DataFrame:
        here = (self._places.branch == page.branch_id) & self._places.along.between(page.start, page.end)
        return self.truth[self.truth.spine_id.isin(self.truth.spine_id[here])]

    def marked_pages(self) -> list[int]:
        """Those along which the truth was marked, and not just one stray spine."""
        return [k for k, page in enumerate(pages(self.state)) if self._true_on(page).spine_id.nunique() > 1]

    def review(self, number: int) -> None:
        """Correct one page, and press the key that checks it and goes on."""
        page, tried = pages(self.state)[number], set()
        while gesture := next((g for g in self._wanted(page) if g[0] not in tried), None):
            tried.add(gesture[0])
            self.gestures += 1
            try:
                try:
                    edited = gesture[1](self.state)
                except ConflictError:  # the question costs a click
                    self.gestures += 1
                    edited = gesture[1](self.state, overrule=True)
            except (SpinetrackError, TypeError):
                continue
            self.state = rejoin_loose_ends(self.state, edited, self._associate)
        self.state = stretches.check(self.state, pages(self.state)[number])
        self.gestures += 1

    def _wanted(self, page: Page) -> Iterator[Gesture]:
        """False spines go first, then missed ones, then links, since each re-solve may mend what comes after."""
        state, rows = self.state, tables.positions(self.state).reset_index(drop=True)
        rows["match"] = match(rows, self.truth)
        for t, here in rows[rows.match == FALSE].groupby("t"):
            rows.loc[here.index[~self.judged(t, here[ZYX].to_numpy())], "match"] = UNJUDGED
        shown = rows[rows.spine_id.isin(Sheet(state, page).spine_ids)]
        for _, track in shown.sort_values("t").groupby("spine_id"):
            onward = track.match[::-1].lt(0).cummin()[::-1]
            for row in track[track.match == FALSE].itertuples():
                gone = track.detection[onward] if onward[row.Index] else [row.detection]
                yield ("remove", row.detection.id), partial(links.remove, detections=list(gone))
        found, wanted = dict(zip(rows.match, rows.detection, strict=True)), self._true_on(page)
        for _, track in wanted.sort_values("t").groupby("spine_id"):
            for k, row in track.iterrows():
                if k not in found and not row.get("doubtful"):
                    others = sorted((found[j] for j in track.index if j in found), key=lambda d: abs(d.t - row.t))
                    spine_id = state.spine_of[others[0].id] if others else 0
                    spine_id *= row.t not in state.spines.get(spine_id, ())
                    yield ("add", k), partial(self._add, track, spine_id, int(row.t), row[ZYX].to_numpy(float))
        for _, track in wanted.sort_values("t").groupby("spine_id"):
            for a, b in pairwise(found[k] for k in track.index if k in found):
                if b.t == a.t + 1 and state.spine_of[a.id] != state.spine_of[b.id]:
                    yield ("link", a.id, b.id), partial(links.link, a=a, b=b)
        for _, track in shown[shown.match >= 0].sort_values("t").groupby("spine_id"):
            for a, b in pairwise(track.itertuples()):
                if b.t == a.t + 1 and self.truth.spine_id[a.match] != self.truth.spine_id[b.match]:
                    yield ("cut", a.detection.id, b.detection.id), partial(links.unlink, a=a.detection, b=b.detection)

    def _add(self, track: pd.DataFrame, spine_id: int, t: int, head: np.ndarray, state: State) -> State:
        """A click that follows the light, if that stays on the true `track`. Else one with Shift, which does not."""
        where = t, head, self._images
        state, id = masks.add_to(state, spine_id, *where) if spine_id else masks.add(state, *where)
        followed = following.follow_light(state, state.detections[id], self._images)
        rows = tables.positions(followed).reset_index(drop=True)
        added = [d.id not in state.spine_of for d in rows.detection]
        return followed if np.isin(match(rows, self.truth)[added], track.index).all() else state

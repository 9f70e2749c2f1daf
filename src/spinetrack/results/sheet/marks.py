"""What is drawn on one page of the sheet, and what a click there means."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from spinetrack.model.branch import runs
from spinetrack.model.detection import Detection, heads_of
from spinetrack.model.sight import POOR
from spinetrack.results.sheet.strips import ACROSS_UM, MARGIN_UM, SHOWN_DEPTH_UM, strips_of
from spinetrack.state.census import census
from spinetrack.state.doubts import doubts
from spinetrack.state.pages import Page, spines_on
from spinetrack.state.state import State

Kind = Literal["stays", "gained", "lost", "brief", "absent", "unseen", "weak", "foreign"]
STYLES: dict[Kind, tuple[str, str]] = {
    "stays": ("#9bdc6b", "stays"),
    "gained": ("#56b4e9", "gained"),
    "lost": ("#ffa033", "lost next"),
    "brief": ("#ff7ce0", "gained and lost next"),
    "absent": ("#b8bcc4", "absent"),
    "unseen": ("#b8bcc4", "not observable"),
    "weak": ("#e8e08a", "weak candidate"),
    "foreign": ("#8c939c", "of another branch"),
}
"""Each kind's colour and meaning. Each also has a shape of its own."""
EVENTS = ("gained", "lost", "brief")
BESIDE_UM = 0.85
"""A mark stands this far outside its head, so that it hides nothing."""
DOUBTFUL = 0.3
"""A decision is marked from this doubt on."""
WEAK_SCORE = 0.15
"""A candidate that is no spine is shown from this score on."""
CLICK_UM, COLUMN_UM = 0.55, 1.1
"""A click means the head that is this close, and a new spine joins the track whose column is."""
COLUMN_DEPTH_UM = 2.5
OWN_UM = 2 * ACROSS_UM
"""A spine of the page's own branch is marked at the row's edge even if its head is this far out."""
RING_UM = 0.5
JUMP_UM = 1.0
"""A link whose two ends are further apart on the sheet counts as a doubt, since its column does not show it."""


@dataclass(frozen=True)
class Mark:
    """At the head, or where it would be. `detection` is None where the spine is not present.

    `depth` is below the shaft. A bare place is an absence of no spine.
    """

    kind: Kind
    t: int
    along: float
    across: float
    depth: float = 0.0
    spine_id: int = 0
    detection: Detection | None = None
    doubtful: bool = False

    @property
    def is_spine(self) -> bool:
        return bool(self.spine_id and self.detection)

    @property
    def beside(self) -> float:
        """How far across its symbol stands."""
        return float(np.clip(self.across + np.copysign(BESIDE_UM, self.across), 0.3 - ACROSS_UM, ACROSS_UM - 0.3))

    def distance(self, along: float, across: float) -> float:
        """To its head or its symbol, or anything between."""
        head = min(max(self.across, -ACROSS_UM), ACROSS_UM)
        nearest = sorted((across, head, self.beside))[1] if self.kind in EVENTS else head
        return float(np.hypot(along - self.along, across - nearest))


class Sheet:
    """One page of one state."""

    def __init__(self, state: State, page: Page) -> None:
        self.state, self.page = state, page
        self.start, self.end = page.start - MARGIN_UM, page.end + MARGIN_UM
        self.strips = [strip.between(self.start, self.end) for strip in strips_of(state.layout, page.branch_id)]
        self.spine_ids = spines_on(state, page)
        self._poor: dict[int, np.ndarray] = {}

    @cached_property
    def marks(self) -> list[Mark]:
        found = [mark for t in self.state.layout.used for mark in self._present(t)]
        return [*self._missing(found), *found]

    @cached_property
    def rows(self) -> list[list[Mark]]:
        """The marks of each time point."""
        rows: list[list[Mark]] = [[] for _ in self.strips]
        for mark in self.marks:
            rows[mark.t].append(mark)
        return rows

    @cached_property
    def tracks(self) -> dict[int, list[Mark]]:
        """Each spine's marks in order of time, with those where it is not present."""
        tracks: dict[int, list[Mark]] = {}
        for mark in sorted(self.marks, key=lambda mark: mark.t):
            tracks.setdefault(mark.spine_id, []).append(mark)
        tracks.pop(0, None)
        return tracks

    @cached_property
    def _changes(self) -> tuple[np.ndarray, np.ndarray]:
        return census(self.state).gained_here(), census(self.state).lost_next()

    def _present(self, t: int) -> list[Mark]:
        state, counted, strip = self.state, census(self.state), self.strips[t]
        here = list(state.candidates[t].values())
        heads, (low, high) = heads_of(here), (strip.points.min(axis=0), strip.points.max(axis=0))
        near = np.flatnonzero(((heads > low - ACROSS_UM - 1) & (heads < high + ACROSS_UM + 1)).all(axis=1))
        doubt = doubts(state, np.array([here[k].id for k in near], int)) > DOUBTFUL
        column, marks = state.layout.used.index(t), []
        gained, lost = (flags[:, column].tolist() for flags in self._changes)
        for k, (along, across, depth), doubtful in zip(
            near, strip.from_image(heads[near]).tolist(), doubt, strict=True
        ):
            detection, spine_id = here[k], state.spine_of.get(here[k].id, 0)
            is_spine = state.spines.get(spine_id, {}).get(t) is detection
            own = is_spine and state.branch_of[spine_id] == self.page.branch_id
            in_reach = abs(across) < OWN_UM if own else abs(across) < ACROSS_UM and abs(depth) <= SHOWN_DEPTH_UM + 1
            if np.isnan(along) or not in_reach:
                continue
            if own:
                row = np.searchsorted(counted.spine_ids, spine_id)
                kind = (("stays", "lost"), ("gained", "brief"))[gained[row]][lost[row]]
                marks.append(Mark(kind, t, along, across, depth, spine_id, detection, bool(doubtful)))  # type: ignore[arg-type]
            elif is_spine:
                marks.append(Mark("foreign", t, along, across, depth, spine_id, detection))
            elif not spine_id and detection.score >= WEAK_SCORE and detection.id not in state.constraints.reject:
                marks.append(Mark("weak", t, along, across, depth, 0, detection))
        return marks

    def _missing(self, present: list[Mark]) -> list[Mark]:
        counted, marks = census(self.state), []
        by_spine: dict[int, list[Mark]] = {}
        for mark in present:
            if mark.kind not in ("weak", "foreign"):
                by_spine.setdefault(mark.spine_id, []).append(mark)
        for spine_id, own in by_spine.items():
            row = np.searchsorted(counted.spine_ids, spine_id)
            for column in np.flatnonzero(~counted.present[row]):
                t = int(counted.t[column])
                nearest = own[int(np.argmin([abs(mark.t - t) for mark in own]))]
                kind: Kind = "absent" if counted.absent[row, column] else "unseen"
                marks.append(replace(nearest, kind=kind, t=t, detection=None, doubtful=False))
        return marks

    def beside_presence(self, mark: Mark) -> bool:
        """Whether the spine is present in the row above or below."""
        used = self.state.layout.used
        rows = used[max(used.index(mark.t) - 1, 0) : used.index(mark.t) + 2]
        return any(t in self.state.spines[mark.spine_id] for t in rows)

    def is_clear(self, mark: Mark) -> bool:
        """Whether a ring around an absence would be clear of all spines. Around one, it would seem to mean that."""
        others = (other for other in self.rows[mark.t] if other.is_spine)
        return all(np.hypot(other.along - mark.along, other.across - mark.across) > 1.7 * RING_UM for other in others)

    def links(self, spine_id: int) -> list[tuple[Mark, Mark]]:
        return list(pairwise(mark for mark in self.tracks.get(spine_id, ()) if mark.detection))

    @cached_property
    def jumps(self) -> list[tuple[Mark, Mark]]:
        links = (link for spine_id in self.tracks for link in self.links(spine_id))
        return [(a, b) for a, b in links if np.hypot(a.along - b.along, a.across - b.across) > JUMP_UM]

    def veiled(self, t: int) -> list[tuple[float, float, bool]]:
        """The stretches of a row that are unobservable (True) or show poorly (False), each from and to."""
        strip = self.strips[t]
        seen = self.state.sight.shows(t, self.page.branch_id, strip.along)
        if not seen.any():
            return [(self.start, self.end, True)]
        poor = seen & self._poor_in_row(t)
        return [
            (strip.along[run.start], strip.along[run.stop - 1], whole)
            for flags, whole in ((~seen, True), (poor, False))
            for run in runs(flags)
        ]

    def shows_poorly(self, t: int, along: np.ndarray) -> np.ndarray:
        """Which places of a row are more blurred or noisy than they usually are."""
        points = self.state.layout.nearest_along(t, self.page.branch_id, along)
        return np.r_[self.state.sight.clarity[t], 1][points] < POOR  # the last is for −1, where nothing is traced

    def is_blurred(self, t: int) -> bool:
        """Whether most of a row shows poorly."""
        return bool(self._poor_in_row(t).mean() > 0.5)

    def _poor_in_row(self, t: int) -> np.ndarray:
        """Kept, since each move of the pointer draws the rows again."""
        if t not in self._poor:
            self._poor[t] = self.shows_poorly(t, self.strips[t].along)
        return self._poor[t]

    def spine_at(self, t: int, along: float, across: float) -> Mark | None:
        return _nearest([mark for mark in self.rows[t] if mark.is_spine], along, across, CLICK_UM)

    def column_at(self, t: int, along: float, across: float, depth: float | None = None) -> int:
        """The spine that is missing at this place, and present in the row above or below. Or 0."""
        missing = [mark for mark in self.rows[t] if mark.detection is None and mark.across * across > 0]
        level = [mark for mark in missing if depth is None or abs(mark.depth - depth) <= COLUMN_DEPTH_UM]
        found = _nearest(list(filter(self.beside_presence, level)), along, across, COLUMN_UM)
        return found.spine_id if found else 0

    def meant_at(self, t: int, along: float, across: float, depth: float) -> Mark:
        """The spine at a place. Or else the place itself, or a weak candidate there, with the spine of its column."""
        if spine := self.spine_at(t, along, across):
            return spine
        level = [mark for mark in self.rows[t] if mark.kind == "weak" and abs(mark.depth - depth) <= COLUMN_DEPTH_UM]
        if weak := _nearest(level, along, across, CLICK_UM):
            along, across, depth = weak.along, weak.across, weak.depth
        return Mark("absent", t, along, across, depth, self.column_at(t, along, across, depth))

    def image_position(self, mark: Mark) -> np.ndarray:
        """Its (z, y, x) in the image of its time point."""
        if mark.detection:
            return mark.detection.head
        point = self.strips[mark.t].to_image(np.array(mark.along), np.array(mark.across))
        deepest = (self.state.series.shapes[mark.t][0] - 1) * self.state.voxel_size[0]
        point[0] = np.clip(point[0] + mark.depth, 0, deepest)
        return point


def _nearest(marks: list[Mark], along: float, across: float, reach: float) -> Mark | None:
    best = min(marks, key=lambda mark: mark.distance(along, across), default=None)
    return best if best and best.distance(along, across) <= reach else None


def time_label(state: State, t: int) -> str:
    series = state.series
    return f"t = {t}" if series.time_unit == "frame" else f"{series.times[t]:.4g} {series.time_unit}"

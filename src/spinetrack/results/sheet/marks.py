"""What is drawn on one page of the sheet, and what a click there means."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from spinetrack.model.branch import find_runs
from spinetrack.model.detection import Detection, heads_of
from spinetrack.model.sight import POOR_CLARITY
from spinetrack.results.sheet.strips import ACROSS_UM, MARGIN_UM, SHOWN_DEPTH_UM, strips_of
from spinetrack.state.census import census
from spinetrack.state.doubts import mistake_chances
from spinetrack.state.pages import Page, spines_on
from spinetrack.state.state import State

Kind = Literal["stays", "gained", "lost", "brief", "absent", "unseen", "weak", "foreign"]


class Style(NamedTuple):
    colour: str
    meaning: str


STYLES: dict[Kind, Style] = {
    "stays": Style("#9bdc6b", "stays"),
    "gained": Style("#56b4e9", "gained"),
    "lost": Style("#ffa033", "lost next"),
    "brief": Style("#ff7ce0", "gained and lost next"),
    "absent": Style("#b8bcc4", "absent"),
    "unseen": Style("#b8bcc4", "not observable"),
    "weak": Style("#e8e08a", "weak candidate"),
    "foreign": Style("#8c939c", "of another branch"),
}
"""Each kind also has a shape of its own."""
EVENTS = ("gained", "lost", "brief")
NOT_OWN = ("weak", "foreign")
"""The kinds of what is no spine of the page's own branch."""
BESIDE_UM = 0.85
"""A mark stands this far outside its head, so that it hides nothing."""
EDGE_UM = 0.3
"""But it keeps this far from the edge of its row."""
DOUBTFUL = 0.3
"""A decision is marked from this doubt on."""
WEAK_SCORE = 0.15
"""A candidate that is no spine is shown from this score on."""
CLICK_UM = 0.55
"""A click means the head that is this close."""
COLUMN_UM = 1.1
"""A new spine joins the track whose column is this close."""
COLUMN_DEPTH_UM = 2.5
"""A click means no column or weak candidate that is further from it in depth."""
SEARCH_MARGIN_UM = 1
"""Candidates are sought this much further out than a row shows."""
OWN_UM = 2 * ACROSS_UM
"""A spine of the page's own branch is marked at the row's edge even if its head is this far out."""
RING_UM = 0.5
"""The radius of the ring around an absence."""
RING_CLEARANCE_UM = 1.7 * RING_UM
"""A ring is clear of the heads that are further than this from its centre."""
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
        outside_head = self.across + np.copysign(BESIDE_UM, self.across)
        furthest = ACROSS_UM - EDGE_UM
        return float(np.clip(outside_head, -furthest, furthest))

    def distance(self, along: float, across: float) -> float:
        """To its head or, for an event, to its head or its symbol or anything between."""
        head = _clamp(self.across, -ACROSS_UM, ACROSS_UM)
        nearest = head
        if self.kind in EVENTS:
            low, high = sorted((head, self.beside))
            nearest = _clamp(across, low, high)
        return float(np.hypot(along - self.along, across - nearest))

    def is_on_side_of(self, across: float) -> bool:
        """Whether it is on the same side of the shaft as a place."""
        return self.across * across > 0


class Veil(NamedTuple):
    """A stretch of a row, in µm along the branch. If it is not `unobservable`, it shows poorly."""

    start: float
    end: float
    unobservable: bool


class Sheet:
    """One page of one state."""

    def __init__(self, state: State, page: Page) -> None:
        self.state = state
        self.page = page
        self.start = page.start - MARGIN_UM
        self.end = page.end + MARGIN_UM
        self.strips = [strip.between(self.start, self.end) for strip in strips_of(state.layout, page.branch_id)]
        self.spine_ids = spines_on(state, page)
        self._poor: dict[int, np.ndarray] = {}

    @cached_property
    def marks(self) -> list[Mark]:
        found = [mark for t in self.state.layout.used for mark in self._mark_detections(t)]
        return [*self._mark_absences(found), *found]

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
    def _gained_here(self) -> np.ndarray:
        return census(self.state).gained_here()

    @cached_property
    def _lost_next(self) -> np.ndarray:
        return census(self.state).lost_next()

    def _mark_detections(self, t: int) -> list[Mark]:
        near = self._find_candidates_near(t)
        places = self.strips[t].from_image(heads_of(near)).tolist()
        in_doubt = (
            mistake_chances(self.state, np.array([detection.id for detection in near], int)) > DOUBTFUL
        ).tolist()
        marks = []
        for detection, (along, across, depth), doubtful in zip(near, places, in_doubt, strict=True):
            spine_id = self.state.spine_of.get(detection.id, 0)
            kind = self._classify(detection, spine_id, t)
            if kind is None or np.isnan(along):
                continue
            if kind in NOT_OWN:
                if abs(across) < ACROSS_UM and abs(depth) <= SHOWN_DEPTH_UM + SEARCH_MARGIN_UM:
                    marks.append(Mark(kind, t, along, across, depth, spine_id, detection))
            elif abs(across) < OWN_UM:
                marks.append(Mark(kind, t, along, across, depth, spine_id, detection, doubtful))
        return marks

    def _find_candidates_near(self, t: int) -> list[Detection]:
        """Those in a box around the row's strip."""
        candidates = list(self.state.candidates[t].values())
        heads = heads_of(candidates)
        points = self.strips[t].points
        low = points.min(axis=0) - ACROSS_UM - SEARCH_MARGIN_UM
        high = points.max(axis=0) + ACROSS_UM + SEARCH_MARGIN_UM
        inside = ((heads > low) & (heads < high)).all(axis=1)
        return [candidates[k] for k in np.flatnonzero(inside)]

    def _classify(self, detection: Detection, spine_id: int, t: int) -> Kind | None:
        """The kind of its mark, or None if it gets none. `spine_id` is 0 for a candidate that is in no spine."""
        state = self.state
        is_spine = state.spines.get(spine_id, {}).get(t) is detection
        if not is_spine:
            is_free = not spine_id and detection.id not in state.constraints.reject
            return "weak" if is_free and detection.score >= WEAK_SCORE else None
        if state.branch_of[spine_id] != self.page.branch_id:
            return "foreign"
        row = np.searchsorted(census(state).spine_ids, spine_id)
        column = state.layout.used.index(t)
        lost = self._lost_next[row, column]
        if self._gained_here[row, column]:
            return "brief" if lost else "gained"
        return "lost" if lost else "stays"

    def _mark_absences(self, present: list[Mark]) -> list[Mark]:
        """Each stands where its spine is at the nearest time point that shows it."""
        counted = census(self.state)
        by_spine: dict[int, list[Mark]] = {}
        for mark in present:
            if mark.kind not in NOT_OWN:
                by_spine.setdefault(mark.spine_id, []).append(mark)
        marks = []
        for spine_id, own in by_spine.items():
            row = np.searchsorted(counted.spine_ids, spine_id)
            for column in np.flatnonzero(~counted.present[row]):
                t = int(counted.t[column])
                steps_away = [abs(mark.t - t) for mark in own]
                nearest = own[int(np.argmin(steps_away))]
                kind: Kind = "absent" if counted.absent[row, column] else "unseen"
                marks.append(replace(nearest, kind=kind, t=t, detection=None, doubtful=False))
        return marks

    def beside_presence(self, mark: Mark) -> bool:
        """Whether the spine is present in the row above or below."""
        used = self.state.layout.used
        row = used.index(mark.t)
        above, below = max(row - 1, 0), row + 1
        return any(t in self.state.spines[mark.spine_id] for t in used[above : below + 1])

    def is_clear(self, mark: Mark) -> bool:
        """Whether a ring around an absence would be clear of all spines. Around one, it would seem to mean that."""
        others = (other for other in self.rows[mark.t] if other.is_spine)
        return all(_distance_between(other, mark) > RING_CLEARANCE_UM for other in others)

    def links(self, spine_id: int) -> list[tuple[Mark, Mark]]:
        return list(pairwise(mark for mark in self.tracks.get(spine_id, ()) if mark.detection))

    @cached_property
    def jumps(self) -> list[tuple[Mark, Mark]]:
        links = (link for spine_id in self.tracks for link in self.links(spine_id))
        return [(a, b) for a, b in links if _distance_between(a, b) > JUMP_UM]

    def veiled(self, t: int) -> list[Veil]:
        """The stretches of a row that are unobservable or show poorly."""
        along = self.strips[t].along
        seen = self.state.sight.shows(t, self.page.branch_id, along)
        if not seen.any():
            return [Veil(self.start, self.end, unobservable=True)]
        poor = seen & self._poor_in_row(t)
        unseen_veils = [Veil(along[run.start], along[run.stop - 1], unobservable=True) for run in find_runs(~seen)]
        poor_veils = [Veil(along[run.start], along[run.stop - 1], unobservable=False) for run in find_runs(poor)]
        return unseen_veils + poor_veils

    def shows_poorly(self, t: int, along: np.ndarray) -> np.ndarray:
        """Which places of a row are more blurred or noisy than they usually are. One that is not traced is not."""
        points = self.state.layout.nearest_along(t, self.page.branch_id, along)
        traced = points >= 0
        poor = np.zeros(len(points), bool)
        poor[traced] = self.state.sight.clarity[t][points[traced]] < POOR_CLARITY
        return poor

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
        missing = [mark for mark in self.rows[t] if mark.detection is None and mark.is_on_side_of(across)]
        if depth is not None:
            missing = _at_depth(missing, depth)
        continuable = [mark for mark in missing if self.beside_presence(mark)]
        found = _nearest(continuable, along, across, COLUMN_UM)
        return found.spine_id if found else 0

    def meant_at(self, t: int, along: float, across: float, depth: float) -> Mark:
        """The spine at a place. Or else the place itself, or a weak candidate there, with the spine of its column."""
        if spine := self.spine_at(t, along, across):
            return spine
        weak_marks = [mark for mark in self.rows[t] if mark.kind == "weak"]
        if weak := _nearest(_at_depth(weak_marks, depth), along, across, CLICK_UM):
            along, across, depth = weak.along, weak.across, weak.depth
        return Mark("absent", t, along, across, depth, self.column_at(t, along, across, depth))

    def image_position(self, mark: Mark) -> np.ndarray:
        """Its (z, y, x) in the image of its time point."""
        if mark.detection:
            return mark.detection.head
        point = self.strips[mark.t].to_image(np.array(mark.along), np.array(mark.across))
        slices = self.state.series.shapes[mark.t][0]
        deepest = (slices - 1) * self.state.voxel_size[0]
        point[0] = np.clip(point[0] + mark.depth, 0, deepest)
        return point


def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _distance_between(a: Mark, b: Mark) -> float:
    """From head to head, on the sheet."""
    return np.hypot(a.along - b.along, a.across - b.across)


def _at_depth(marks: list[Mark], depth: float) -> list[Mark]:
    return [mark for mark in marks if abs(mark.depth - depth) <= COLUMN_DEPTH_UM]


def _nearest(marks: list[Mark], along: float, across: float, reach: float) -> Mark | None:
    best = min(marks, key=lambda mark: mark.distance(along, across), default=None)
    return best if best and best.distance(along, across) <= reach else None


def time_label(state: State, t: int) -> str:
    series = state.series
    return f"t = {t}" if series.time_unit == "frame" else f"{series.times[t]:.4g} {series.time_unit}"

"""Everything a project holds at one moment.

A state never changes. An edit makes a new one that shares all it did not touch, so undo is a list of states.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property, lru_cache
from pathlib import Path
from statistics import mode

import numpy as np

from spinetrack.imaging.faults import mend_image
from spinetrack.imaging.filters import is_coarse
from spinetrack.io.files import find_image_files
from spinetrack.model.association import Decision, Margins
from spinetrack.model.branch import Branch
from spinetrack.model.constraints import Constraints
from spinetrack.model.detection import NO_BRANCH, Detection
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.layout import Layout, Stretch
from spinetrack.model.mask import Box, intersect, relative
from spinetrack.model.series import Series
from spinetrack.model.settings import Settings
from spinetrack.model.sight import Sight
from spinetrack.model.taught import SpineModel
from spinetrack.state.review import Review

Ref = tuple[int, int]
"""(t, spine_id), which names one detection."""


class Stage(IntEnum):
    NOTHING = 0
    TRACE = 1
    DETECT = 2
    REGISTER = 3
    TRACK = 4


@dataclass(frozen=True, eq=False)
class State:
    """A series, its settings, what the stages have found, and what a person has said.

    Attributes:
        candidates: for each time point, every detection by id, whether or not it is part of a spine.
        spine_of: the `spine_id` of each detection that is part of one.
        stage: the last stage whose result fits the settings.
        given: which of "labels", "points" and "dendrites" came from outside, and from which path.
        model: what was taught to the detector, if the settings name a model.
        next_id, next_spine: the lowest detection id and spine id that were never used.
    """

    series: Series
    settings: Settings
    layout: Layout
    candidates: tuple[Mapping[int, Detection], ...] = ()
    spine_of: Mapping[int, int] = field(default_factory=dict)
    constraints: Constraints = field(default_factory=Constraints)
    margins: Margins = field(default_factory=Margins)
    review: Review = field(default_factory=Review)
    stage: Stage = Stage.NOTHING
    given: Mapping[str, str] = field(default_factory=dict)
    model: SpineModel | None = None
    next_id: int = 1
    next_spine: int = 1

    @classmethod
    def empty(cls, series: Series, settings: Settings) -> "State":
        return cls(series, settings, Layout(series.shapes, np.array(series.voxel_size)))

    @property
    def voxel_size(self) -> np.ndarray:
        return self.layout.voxel_size

    @property
    def proofread(self) -> bool:
        """Whether a person has corrected or said anything."""
        return self.constraints != Constraints() or self.review != Review()

    @property
    def detects(self) -> bool:
        """Whether the spines are the detector's, and not given."""
        return "labels" not in self.given and "points" not in self.given

    @property
    def refines(self) -> bool:
        """Whether the shape prior is in effect. It knows outlines from above, and close slices show more than that."""
        wanted = self.settings.segmentation.shape_prior and "labels" not in self.given
        return wanted and is_coarse(self.series.shape, self.voxel_size)

    @cached_property
    def detections(self) -> dict[int, Detection]:
        return {id: detection for here in self.candidates for id, detection in here.items()}

    @cached_property
    def chains(self) -> dict[int, dict[int, Detection]]:
        """Each spine's detections by time point, both in order, excluded branches too."""
        chains: dict[int, dict[int, Detection]] = {}
        for t, here in enumerate(self.candidates):
            for id in here.keys() & self.spine_of.keys():
                chains.setdefault(self.spine_of[id], {})[t] = here[id]
        return dict(sorted(chains.items()))

    @cached_property
    def branch_of(self) -> dict[int, int]:
        """Each spine's branch: the one that most of its detections are on."""
        return {id: mode(d.branch_id for d in chain.values()) for id, chain in self.chains.items()}

    @cached_property
    def excluded(self) -> frozenset[int]:
        """The ids of the branches that are left out, by a person or, failing that, by the tracer."""
        review = self.review
        by_default = {NO_BRANCH, *self.branch_ids} if review.only_included else self.layout.doubted.keys()
        return review.excluded | (by_default - review.included)

    @cached_property
    def branch_ids(self) -> list[int]:
        return sorted({branch.id for t in self.layout.used for branch in self.layout.branches[t]})

    @cached_property
    def sight(self) -> Sight:
        """What can be observed. Blur hides no stretch on which a person vouches for a spine."""
        bounds = tuple(self.review.bounds.values())
        heeds_blur = self.settings.tracing.mend_faults
        unaided = _make_sight(self.layout, self.review.unseen, bounds, heeds_blur)
        shown = self._find_shown_points(unaided)
        if not shown:
            return unaided
        return _make_sight(self.layout, self.review.unseen, bounds, heeds_blur, shown)

    def _find_shown_points(self, unaided: Sight) -> frozenset[tuple[int, int]]:
        """Pairs of a time point and a point of its backbone that is too blurred, but carries a person's spine."""
        required = self.constraints.required
        rejected = self.constraints.reject
        shown: set[tuple[int, int]] = set()
        for t, here in enumerate(self.candidates):
            is_blurred_anywhere = (unaided.wanted[t] != unaided.analysed[t]).any()
            if is_blurred_anywhere:
                vouched = [d for d in here.values() if d.id in required or (d.is_given and d.id not in rejected)]
                shown |= {(t, point) for point in unaided.blurred_at(t, vouched)}
        return frozenset(shown)

    @cached_property
    def out_of_sight(self) -> set[int]:
        """The detections that are part of a spine, but lie where or when nothing is analysed."""
        ids = set()
        for id, t in self.review.hidden:
            if self.detections[id].t == t:
                ids.add(id)
            spine_id = self.spine_of.get(id)
            if spine_id and t in self.chains[spine_id]:
                ids.add(self.chains[spine_id][t].id)
        for t, here in enumerate(self.candidates):
            chosen = [here[id] for id in here.keys() & self.spine_of.keys()]
            ids |= {d.id for d, counts in zip(chosen, self.sight.counts(t, chosen), strict=True) if not counts}
        return ids

    @cached_property
    def spines(self) -> dict[int, dict[int, Detection]]:
        """The chains as they are analysed: on included branches, and without what is out of sight."""
        unseen = self.out_of_sight
        spines = {}
        for id, chain in self.chains.items():
            if self.branch_of[id] in self.excluded:
                continue
            seen = {t: d for t, d in chain.items() if d.id not in unseen} if unseen else chain
            if seen:
                spines[id] = seen
        return spines

    @property
    def spine_detections(self) -> list[Detection]:
        """The detections of `spines`, spine after spine."""
        return [d for chain in self.spines.values() for d in chain.values()]

    def per_detection(self, values: np.ndarray) -> np.ndarray:
        """From a value for each of `spines`, one for each of `spine_detections`."""
        return np.repeat(values, [len(chain) for chain in self.spines.values()])

    def pieces(self, t: int) -> list[Branch]:
        """The analysed parts of the included branches at a time point."""
        return [piece for piece in self.sight.pieces(t) if piece.id not in self.excluded]

    def image(self, t: int, channel: int | None = None) -> np.ndarray:
        """The pixels as they are analysed, with the faults of the scan mended."""
        return mend_image(self.series.image(t, channel), self.layout.conditions[t])

    def input_files(self) -> list[Path]:
        """The files that must never be overwritten."""
        files = list(self.series.source.paths) if self.series.source else []
        given = [Path(path) for path in self.given.values() if path]
        for path in given:
            if path.is_dir():
                files += find_image_files([path])
            elif path.exists():
                files.append(path)
        return files

    def at(self, t: int) -> dict[int, Detection]:
        """The spines that are present at a time point, by `spine_id`."""
        return {id: chain[t] for id, chain in self.spines.items() if t in chain}

    def find(self, ref: Ref) -> Detection:
        if np.shape(ref) != (2,):
            raise SpinetrackError(f"{ref!r} names no detection. Give a pair (t, spine_id).")
        t, spine_id = ref
        if t not in self.chain(spine_id):
            seen = ", ".join(map(str, self.chains[spine_id]))
            raise SpinetrackError(f"Spine {spine_id} is not present at t = {t}. Choose one of t = {seen}.")
        return self.chains[spine_id][t]

    def chain(self, spine_id: int) -> dict[int, Detection]:
        if spine_id not in self.chains:
            raise SpinetrackError(f"There is no spine {spine_id}. Choose a spine_id from the table of spines.")
        return self.chains[spine_id]

    def check_time(self, t: int) -> None:
        if t not in range(len(self.candidates)):
            raise SpinetrackError(f"There is no time point {t}. Count t from 0 to {len(self.candidates) - 1}.")

    def name(self, id: int) -> str:
        """What messages call a detection."""
        who = f"spine {self.spine_of[id]}" if id in self.spine_of else "a candidate"
        return f"{who} at t = {self.detections[id].t}"

    def confidence(self, ids: np.ndarray) -> np.ndarray:
        """(N, 3) for N detection ids, with a column for each `Decision`. It is 1 for what a person has decided."""
        confidence = self.margins.confidence(ids)
        confidence[np.isin(ids, list(self.constraints.required)), Decision.ITSELF] = 1
        confidence[np.isin(ids, list(self.review.verified))] = 1
        return confidence

    def note_of(self, spine_id: int) -> str:
        return self._text_of(spine_id, self.review.notes)

    def tag_of(self, spine_id: int) -> str:
        return self._text_of(spine_id, self.review.tags)

    def _text_of(self, spine_id: int, texts: Mapping[int, str]) -> str:
        held = [texts[d.id] for d in self.chains[spine_id].values() if d.id in texts]
        return "; ".join(dict.fromkeys(held))  # each once, in order

    def labels(self, t: int, box: Box, dtype: np.dtype) -> np.ndarray:
        """The `spine_id` of each voxel in a (Z, Y, X) box."""
        out = np.zeros([side.stop - side.start for side in box], dtype)
        for spine_id, detection in self.at(t).items():
            if shared := intersect(detection.mask.box, box):
                window = out[relative(shared, box)]
                window[detection.mask.within(shared)] = spine_id
        return out

    def projected_labels(self, t: int) -> np.ndarray:
        """The (Y, X) labels seen from above."""
        out = np.zeros(self.series.shapes[t][1:], np.int64)
        for spine_id, detection in self.at(t).items():
            out[tuple(detection.footprint.T)] = spine_id
        return out

    def place(self, spine_id: int, t: int) -> np.ndarray:
        """Where a spine's head is at a time point or, if it is absent, where it would be."""
        nearest = min(self.chain(spine_id).values(), key=lambda d: abs(d.t - t))
        return self.layout.move(nearest.head[None], nearest.t, t)[0]

    def with_detections(self, detections: Iterable[Detection]) -> "State":
        """Add detections, or replace those with their ids. One with an empty mask is deleted."""
        changed: dict[int, dict[int, Detection]] = {}
        gone = set()
        next_id = self.next_id
        for detection in detections:
            if detection.t not in changed:
                changed[detection.t] = dict(self.candidates[detection.t])
            if detection.mask.size:
                changed[detection.t][detection.id] = detection
            else:
                changed[detection.t].pop(detection.id, None)
                gone.add(detection.id)
            next_id = max(next_id, detection.id + 1)
        candidates = tuple(changed.get(t, here) for t, here in enumerate(self.candidates))
        state = replace(self, candidates=candidates, next_id=next_id)
        return state._forget(gone) if gone else state

    def _forget(self, gone: set[int]) -> "State":
        """Without whatever names some deleted detections."""
        return replace(
            self,
            spine_of={id: spine for id, spine in self.spine_of.items() if id not in gone},
            constraints=self.constraints.minus(self.constraints.about(gone)),
            review=self.review.without(gone),
        )

    def with_spines(self, changes: Mapping[int, int | None]) -> "State":
        """Give detections another `spine_id`, or None to take them out of their spines."""
        merged = {**self.spine_of, **changes}
        spine_of = {id: spine for id, spine in merged.items() if spine is not None}
        next_spine = max([self.next_spine, *(spine + 1 for spine in changes.values() if spine)])
        return replace(self, spine_of=spine_of, next_spine=next_spine)

    def with_review(self, **changes: object) -> "State":
        return replace(self, review=replace(self.review, **changes))  # type: ignore[arg-type]


@lru_cache(maxsize=4)
def _make_sight(
    layout: Layout,
    unseen: tuple[Stretch, ...],
    bounds: tuple[Stretch, ...],
    heeds_blur: bool,
    shown: frozenset[tuple[int, int]] = frozenset(),
) -> Sight:
    """Cached, since most edits leave the sight as it is, and the tracker's memory is keyed by it."""
    return Sight(layout, unseen, {stretch.branch_id: stretch for stretch in bounds}, heeds_blur, shown)

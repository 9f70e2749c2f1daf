"""Everything a project holds at one moment.

A state never changes. An edit makes a new one that shares all it did not touch, so undo is a list of states.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from pathlib import Path

import numpy as np

from spinetrack.io.formats import image_files
from spinetrack.model.association import Margins
from spinetrack.model.constraints import Constraints
from spinetrack.model.detection import Detection
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.layout import Layout
from spinetrack.model.mask import Box, intersect, relative
from spinetrack.model.series import Series
from spinetrack.model.settings import Settings

Ref = tuple[int, int]
"""(t, spine_id), which names one detection."""


class Stage(IntEnum):
    NOTHING = 0
    TRACE = 1
    DETECT = 2
    REGISTER = 3
    TRACK = 4


@dataclass(frozen=True)
class Review:
    """What a person has said, besides constraints. It is tied to detections, whose ids never change.

    Attributes:
        answered: the kind and detection id of each gain and loss that was confirmed.
        hidden: pairs of a detection id and a time point at which its spine cannot be seen.
        excluded: the ids of branches that are left out.
        traced: the time points whose branches a person has drawn or changed.
    """

    verified: frozenset[int] = frozenset()
    answered: frozenset[tuple[str, int]] = frozenset()
    hidden: frozenset[tuple[int, int]] = frozenset()
    classes: Mapping[int, str] = field(default_factory=dict)
    notes: Mapping[int, str] = field(default_factory=dict)
    excluded: frozenset[int] = frozenset()
    traced: frozenset[int] = frozenset()

    @property
    def ids(self) -> set[int]:
        return {
            *self.verified,
            *self.classes,
            *self.notes,
            *(id for id, _ in self.hidden),
            *(id for _, id in self.answered),
        }

    def without(self, gone: set[int]) -> "Review":
        return replace(
            self,
            verified=self.verified - gone,
            answered=frozenset(entry for entry in self.answered if entry[1] not in gone),
            hidden=frozenset(entry for entry in self.hidden if entry[0] not in gone),
            classes={id: name for id, name in self.classes.items() if id not in gone},
            notes={id: text for id, text in self.notes.items() if id not in gone},
        )


@dataclass(frozen=True, eq=False)
class State:
    """
    Attributes:
        candidates: for each time point, every detection by id, whether or not it is part of a spine.
        spine_of: the `spine_id` of each detection that is part of one.
        stage: the last stage whose result fits the settings.
        given: which of "labels", "points" and "dendrites" came from outside, and from which path.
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
    next_id: int = 1
    next_spine: int = 1

    @classmethod
    def empty(cls, series: Series, settings: Settings) -> "State":
        return cls(series, settings, Layout(series.shapes, np.array(series.voxel_size), (), ()))

    @property
    def voxel_size(self) -> np.ndarray:
        return self.layout.voxel_size

    @property
    def proofread(self) -> bool:
        return self.constraints != Constraints() or self.review != Review()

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
        return {
            id: Counter(d.branch_id for d in chain.values()).most_common(1)[0][0] for id, chain in self.chains.items()
        }

    @cached_property
    def spines(self) -> dict[int, dict[int, Detection]]:
        """The chains on included branches."""
        excluded = self.review.excluded
        return (
            {id: c for id, c in self.chains.items() if self.branch_of[id] not in excluded} if excluded else self.chains
        )

    def input_files(self) -> list[Path]:
        """The files that must never be overwritten."""
        given = [Path(path) for path in self.given.values() if path and Path(path).exists()]
        images = self.series.source.paths if self.series.source else ()
        return [*images, *(file for path in given for file in (image_files([path]) if path.is_dir() else [path]))]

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
        who = f"spine {self.spine_of[id]}" if id in self.spine_of else "a candidate"
        return f"{who} at t = {self.detections[id].t}"

    def note_of(self, spine_id: int) -> str:
        notes = self.review.notes
        return "; ".join(notes[d.id] for d in self.chains[spine_id].values() if d.id in notes)

    def labels(self, t: int, box: Box, dtype: np.dtype) -> np.ndarray:
        """The `spine_id` of each voxel in a (Z, Y, X) box."""
        out = np.zeros([side.stop - side.start for side in box], dtype)
        for spine_id, detection in self.at(t).items():
            if shared := intersect(detection.mask.box, box):
                out[relative(shared, box)][detection.mask.within(shared)] = spine_id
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
        gone, next_id = set(), self.next_id
        for detection in detections:
            if detection.t not in changed:
                changed[detection.t] = dict(self.candidates[detection.t])
            changed[detection.t][detection.id], next_id = detection, max(next_id, detection.id + 1)
            if not detection.mask.size:
                gone.add(changed[detection.t].pop(detection.id).id)
        state = replace(
            self, candidates=tuple(changed.get(t, here) for t, here in enumerate(self.candidates)), next_id=next_id
        )
        if not gone:
            return state
        return replace(
            state,
            spine_of={id: spine for id, spine in self.spine_of.items() if id not in gone},
            constraints=self.constraints.minus(self.constraints.about(gone)),
            review=self.review.without(gone),
        )

    def with_spines(self, changes: Mapping[int, int | None]) -> "State":
        """Give detections another `spine_id`, or None to take them out of their spines."""
        spine_of = {id: spine for id, spine in {**self.spine_of, **changes}.items() if spine is not None}
        return replace(
            self, spine_of=spine_of, next_spine=max([self.next_spine, *(s + 1 for s in changes.values() if s)])
        )

    def with_review(self, **changes: object) -> "State":
        return replace(self, review=replace(self.review, **changes))  # type: ignore[arg-type]

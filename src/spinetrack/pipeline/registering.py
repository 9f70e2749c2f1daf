"""Register each time point to the last one that it matches, and find out which belong to no other."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spinetrack.model.transform import Transform
from spinetrack.register.landmarks import Landmarks
from spinetrack.register.pair import register
from spinetrack.register.scene import Scene
from spinetrack.register.zoom import estimate_zoom
from spinetrack.state.state import State

FIELDS_KEPT = 3
"""A time point is tried against at most this many fields, whose last images stay in memory."""


@dataclass
class _Field:
    """Time points that show the same place, each with its map to the one before, and the last one's scene."""

    last: Scene
    transforms: dict[int, Transform]
    dendrite_points: int  # of centre line, to break ties

    @property
    def size(self) -> int:
        return len(self.transforms)

    @property
    def has_dendrite(self) -> bool:
        return self.dendrite_points > 0

    @property
    def first_t(self) -> int:
        return min(self.transforms)

    @property
    def last_t(self) -> int:
        return max(self.transforms)


class _Fit(NamedTuple):
    """A field that a time point may join, and its map to the last one of that field."""

    field: _Field
    transform: Transform


class Registrar:
    """Takes the time points in order. The dendrite that most of them show is the series."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._fields: list[_Field] = []
        self._reasons: dict[int, str] = {}
        self._pending: Future[None] | None = None
        clicked = {t for landmark in state.review.landmarks for t in landmark.times}
        self._forced = {*state.settings.registration.force_in, *clicked}

    def resume(self, scene: Scene) -> None:
        """Go on after the time points that are registered already. `scene` is that of the last one used."""
        layout = self._state.layout
        self._fields = [_Field(scene, {t: layout.transforms[t] for t in layout.used}, len(scene.backbone))]
        self._reasons = dict(layout.left_out)

    def skip(self, t: int, reason: str) -> None:
        self._reasons[t] = reason

    def add(self, t: int, scene: Scene, *, followed: bool) -> None:
        """It returns at once, so that the next time point is read and searched while this one is registered."""
        self._wait()
        pool = ThreadPoolExecutor(1)
        self._pending = pool.submit(self._place, t, scene, followed)
        pool.shutdown(wait=False)

    def _wait(self) -> None:
        if self._pending:
            self._pending.result()

    def _place(self, t: int, scene: Scene, followed: bool) -> None:
        self._reasons[t] = "it matches no other time point" if scene.branches else "it shows no dendrite"
        self._fields.sort(key=lambda field: (field.has_dendrite, field.size, field.dendrite_points), reverse=True)
        if fits := self._find_fits(t, scene, followed):
            # A neighbouring field may overlap both, so the largest wins, and then the best match.
            best = max(fits, key=lambda fit: (fit.field.size, fit.transform.evidence))
            best.field.transforms[t] = best.transform
            best.field.last = scene
        else:
            del self._fields[FIELDS_KEPT:]
            self._fields.append(_Field(scene, {t: Transform()}, len(scene.backbone)))

    def _find_fits(self, t: int, scene: Scene, followed: bool) -> list[_Fit]:
        """Try the fields in their order. Once one fits, a smaller one ends the search."""
        fits: list[_Fit] = []
        for field in self._fields[:FIELDS_KEPT]:
            if fits and field.size < fits[0].field.size:
                break
            transform = self._register_to(field, t, scene, followed)
            if transform.zoom != 1:  # either may be the one that is left out
                self._reasons |= dict.fromkeys((field.last_t, t), "it seems to be taken at another zoom")
            both_given = not self._state.detects and scene.detections and field.last.detections
            either_forced = field.last_t in self._forced or t in self._forced
            if transform.verdict != "failed" or both_given or either_forced:
                fits.append(_Fit(field, transform))
        return fits

    def _register_to(self, field: _Field, t: int, scene: Scene, followed: bool) -> Transform:
        settings = self._state.settings.registration
        landmarks = gather_landmarks(self._state, field.last_t, t)
        undo = field.transforms[field.last_t].flips
        transform = register(field.last, scene, settings, followed=followed, landmarks=landmarks, undo=undo)
        return replace(transform, zoom=estimate_zoom(field.last, scene, transform))

    def result(self) -> tuple[tuple[Transform, ...], dict[int, str]]:
        """The transform of each time point, and why each one that is left out is."""
        self._wait()
        best = max(self._fields, key=lambda field: (field.has_dendrite, field.size, -field.first_t))
        times = range(len(self._state.series))
        transforms = tuple(best.transforms.get(t, Transform()) for t in times)
        reasons = {t: self._reasons[t] for t in times if t not in best.transforms}
        return transforms, reasons


def gather_landmarks(state: State, before: int, after: int) -> Landmarks:
    """The landmarks that were clicked, and the links that were made or verified."""
    clicked = [mark.positions for mark in state.review.landmarks if mark.times == (before, after)]
    ends = ((state.detections[a], state.detections[b]) for a, b in sorted(state.constraints.must_link))
    linked = [(a.head, b.head) for a, b in ends if (a.t, b.t) == (before, after)]
    pairs = np.reshape([*clicked, *linked], (-1, 2, 3))
    is_clicked = np.arange(len(pairs)) < len(clicked)
    return Landmarks(fixed=pairs[:, 0], moving=pairs[:, 1], clicked=is_clicked)


def landmarks_contradict_registration(state: State) -> bool:
    """Whether landmarks or links that were made since contradict a registration."""
    for before, t in pairwise(state.layout.used):
        landmarks = gather_landmarks(state, before, t)
        transform = state.layout.transforms[t]
        have_changed = len(landmarks) != transform.landmarks
        if have_changed and landmarks.contradict(transform):
            return True
    return False

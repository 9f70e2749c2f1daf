"""Register each time point to the last one that it matches, and find out which belong to no other."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from spinetrack.model.transform import Transform
from spinetrack.register.landmarks import Landmarks
from spinetrack.register.pair import register
from spinetrack.register.scene import Scene
from spinetrack.register.zoom import zoom_between
from spinetrack.state.state import State

FIELDS_KEPT = 3
"""A time point is tried against at most this many fields, whose last images stay in memory."""


@dataclass
class _Field:
    """Time points that show the same place, each with its map to the one before, and the last one's scene."""

    last: Scene
    transforms: dict[int, Transform] = field(default_factory=dict)
    dendrite: int = 0  # points of centre line, to break ties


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
        self._fields.sort(key=lambda one: (not one.dendrite, -len(one.transforms), -one.dendrite))
        state, settings = self._state, self._state.settings.registration
        fits: list[tuple[_Field, Transform]] = []
        for known in self._fields[:FIELDS_KEPT]:
            if fits and len(known.transforms) < len(fits[0][0].transforms):
                break
            before = max(known.transforms)
            marks = landmarks_between(state, before, t)
            undo = known.transforms[before].flips
            transform = register(known.last, scene, settings, followed=followed, landmarks=marks, undo=undo)
            transform = replace(transform, zoom=zoom_between(known.last, scene, transform))
            if transform.zoom != 1:  # either may be the one that is left out
                self._reasons |= dict.fromkeys((before, t), "it seems to be taken at another zoom")
            given = not state.detects and scene.detections and known.last.detections
            if transform.verdict != "failed" or given or self._forced & {before, t}:
                fits.append((known, transform))
        if fits:  # a neighbouring field may overlap both, so the largest wins, and then the best match
            known, transform = max(fits, key=lambda fit: (len(fit[0].transforms), fit[1].evidence))
            known.transforms[t], known.last = transform, scene
            return
        self._fields[FIELDS_KEPT:] = [_Field(scene, {t: Transform()}, len(scene.backbone))]

    def result(self) -> tuple[tuple[Transform, ...], dict[int, str]]:
        """The transform of each time point, and why each one that is left out is."""
        self._wait()
        best = max(self._fields, key=lambda one: (one.dendrite > 0, len(one.transforms), -min(one.transforms)))
        count = len(self._state.series)
        reasons = {t: self._reasons[t] for t in range(count) if t not in best.transforms}
        return tuple(best.transforms.get(t, Transform()) for t in range(count)), reasons


def landmarks_between(state: State, before: int, after: int) -> Landmarks:
    """The landmarks that were clicked, and the links that were made or verified."""
    clicked = [mark.positions for mark in state.review.landmarks if mark.times == (before, after)]
    ends = ((state.detections[a], state.detections[b]) for a, b in sorted(state.constraints.must_link))
    linked = [(a.head, b.head) for a, b in ends if (a.t, b.t) == (before, after)]
    fixed, moving = np.reshape([*clicked, *linked], (-1, 2, 3)).swapaxes(0, 1)
    return Landmarks(fixed, moving, np.arange(len(fixed)) < len(clicked))


def landmarks_contradict_registration(state: State) -> bool:
    """Whether landmarks or links that were made since contradict a registration."""
    used, transforms = state.layout.used, state.layout.transforms
    pairs = ((landmarks_between(state, before, t), transforms[t]) for before, t in pairwise(used))
    return any(len(marks) != transform.landmarks and marks.contradict(transform) for marks, transform in pairs)

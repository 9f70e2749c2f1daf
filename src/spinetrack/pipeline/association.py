"""Run a tracker on a project's candidates, and keep spine ids where they were."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

from spinetrack.model.constraints import Constraints
from spinetrack.model.detection import Detection
from spinetrack.model.layout import Layout
from spinetrack.pipeline.light import with_light
from spinetrack.state.pages import find_checked_candidates
from spinetrack.state.state import State
from spinetrack.state.vouching import find_newly_observable
from spinetrack.track.candidates import Frame
from spinetrack.track.joint import JointTracker
from spinetrack.track.pairwise import track_pairwise
from spinetrack.track.weaving import weave

MOST_LISTED = 8
"""A message names at most this many changed spines."""


class _CachedFrame(NamedTuple):
    """A frame, and what it was made from."""

    frame: Frame
    candidates: Mapping[int, Detection]
    layout: Layout

    def fits(self, candidates: Mapping[int, Detection], layout: Layout, crossing: bool) -> bool:
        return self.candidates is candidates and self.layout is layout and self.frame.crossing == crossing


class Associator:
    """Holds what can be reused between runs. The answer never depends on it."""

    def __init__(self) -> None:
        self._joint = JointTracker()
        self._frames: dict[int, _CachedFrame] = {}

    def frames(self, state: State) -> list[Frame]:
        # In 2D, necks often pass over heads. But the ridge detector also offers the bright places on a neck.
        crossing = state.series.ndim == 2 and state.settings.detection.detector != "ridge"
        for t, here in enumerate(state.candidates):
            cached = self._frames.get(t)
            if cached is None or not cached.fits(here, state.layout, crossing):
                frame = Frame.of(t, [here[id] for id in sorted(here)], state.layout, crossing=crossing)
                self._frames[t] = _CachedFrame(frame, here, state.layout)
        return [self._frames[t].frame for t in range(len(state.candidates))]

    def __call__(self, state: State) -> State:
        state.constraints.check(state.name)
        state = with_light(state)
        settings = state.settings.tracking
        frames = self.frames(state)
        constraints = weave(_gather_constraints(state), frames, settings)
        if settings.tracker == "joint":
            answer = self._joint(frames, state.sight, constraints, settings, state.review.hidden)
        else:
            answer = track_pairwise(frames, state.layout.used, constraints, settings)
        return replace(number_spines(state, answer.chains()), margins=answer.margins)


def _gather_constraints(state: State) -> Constraints:
    """A person's constraints, and those that follow from what else was given or said."""
    given = {id for id, detection in state.detections.items() if detection.is_given}
    hidden = {id for id, _ in state.review.hidden}
    constraints = state.constraints.plus(keep=(given | hidden) - state.constraints.reject)
    locked_out = {d.id for d in find_checked_candidates(state)} - constraints.required
    return constraints.plus(
        reject=locked_out, sealed=state.review.verified.items(), unsealed=find_newly_observable(state)
    )


def number_spines(state: State, chains: Iterable[list[int]]) -> State:
    """Make each chain of detection ids a spine. A `spine_id` goes to the chain that has most of its detections."""
    chains = list(chains)
    inherited = _inherit_spine_ids(chains, state.spine_of)
    new_ids = count(state.next_spine)
    spine_of = {}
    for k, chain in enumerate(chains):
        spine_id = inherited.get(k) or next(new_ids)
        spine_of.update(dict.fromkeys(chain, spine_id))
    return replace(state, spine_of=spine_of, next_spine=next(new_ids))


def _inherit_spine_ids(chains: list[list[int]], spine_of: Mapping[int, int]) -> dict[int, int]:
    """By the index of a chain, the `spine_id` that it takes over. Those that share most detections choose first."""
    shared: Counter[tuple[int, int]] = Counter()
    for k, chain in enumerate(chains):
        shared.update((k, spine_of[id]) for id in chain if id in spine_of)
    inherited = {}
    taken = set()
    for (k, spine_id), _ in shared.most_common():
        if k not in inherited and spine_id not in taken:
            inherited[k] = spine_id
            taken.add(spine_id)
    return inherited


@dataclass(frozen=True)
class Changes:
    """What a run of association did. `spines` holds the ids of those that differ."""

    added: int
    dropped: int
    spines: tuple[int, ...]

    @classmethod
    def between(cls, old: State, new: State) -> "Changes":
        before, after = old.spine_of, new.spine_of
        differing = {spine_id for _, spine_id in before.items() ^ after.items()}
        added = after.keys() - before.keys()
        dropped = before.keys() - after.keys()
        return cls(len(added), len(dropped), tuple(sorted(differing)))

    def __str__(self) -> str:
        if not self.spines:
            return "Nothing changed."
        listed = ", ".join(map(str, self.spines[:MOST_LISTED]))
        if len(self.spines) > MOST_LISTED:
            listed += ", …"
        return f"Spines changed: {listed}. Detections added: {self.added}, dropped: {self.dropped}."

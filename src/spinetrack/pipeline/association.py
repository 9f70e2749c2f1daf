"""Run a tracker on a project's candidates, and keep spine ids where they were."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import count

from spinetrack.model.constraints import Constraints
from spinetrack.model.detection import Detection
from spinetrack.model.layout import Layout
from spinetrack.pipeline.light import with_light
from spinetrack.state.pages import in_checked_stretches
from spinetrack.state.state import State
from spinetrack.state.vouching import come_into_view
from spinetrack.track.candidates import Frame
from spinetrack.track.joint import JointTracker
from spinetrack.track.pairwise import track_pairwise
from spinetrack.track.weaving import weave


class Associator:
    """Holds what can be reused between runs. The answer never depends on it."""

    def __init__(self) -> None:
        self._joint = JointTracker()
        self._frames: dict[int, tuple[Mapping[int, Detection], Layout, Frame]] = {}

    def frames(self, state: State) -> list[Frame]:
        # In 2D, necks often pass over heads. But the ridge detector also offers the bright places on a neck.
        crossing = state.series.ndim == 2 and state.settings.detection.detector != "ridge"
        for t, here in enumerate(state.candidates):
            known = self._frames.get(t)
            if not (known and known[0] is here and known[1] is state.layout and known[2].crossing == crossing):
                frame = Frame.of(t, [here[id] for id in sorted(here)], state.layout, crossing=crossing)
                self._frames[t] = here, state.layout, frame
        return [self._frames[t][2] for t in range(len(state.candidates))]

    def __call__(self, state: State) -> State:
        state.constraints.check(state.name)
        state = with_light(state)
        frames, settings, constraints = self.frames(state), state.settings.tracking, _all_constraints(state)
        constraints = weave(constraints, frames, settings)
        if settings.tracker == "joint":
            answer = self._joint(frames, state.sight, constraints, settings, state.review.hidden)
        else:
            answer = track_pairwise(frames, state.layout.used, constraints, settings)
        return replace(numbered(state, answer.chains()), margins=answer.margins)


def _all_constraints(state: State) -> Constraints:
    """A person's constraints, and those that follow from what else was given or said."""
    certain = {id for id, detection in state.detections.items() if detection.score >= 1}
    hidden = {id for id, _ in state.review.hidden}
    constraints = state.constraints.plus(keep=(certain | hidden) - state.constraints.reject)
    locked_out = {d.id for d in in_checked_stretches(state)} - constraints.required
    return constraints.plus(reject=locked_out, sealed=state.review.verified.items(), unsealed=come_into_view(state))


def numbered(state: State, chains: Iterable[list[int]]) -> State:
    """Make each chain of detection ids a spine. A `spine_id` goes to the chain that has most of its detections."""
    chains = list(chains)
    shared = Counter((k, state.spine_of[id]) for k, chain in enumerate(chains) for id in chain if id in state.spine_of)
    names: dict[int, int] = {}
    taken, fresh = set(), count(state.next_spine)
    for (k, spine_id), _ in shared.most_common():
        if k not in names and spine_id not in taken:
            names[k] = spine_id
            taken.add(spine_id)
    spine_of = {}
    for k, chain in enumerate(chains):
        spine_of.update(dict.fromkeys(chain, names.get(k) or next(fresh)))
    return replace(state, spine_of=spine_of, next_spine=next(fresh))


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
        return cls(len(after.keys() - before.keys()), len(before.keys() - after.keys()), tuple(sorted(differing)))

    def __str__(self) -> str:
        if not self.spines:
            return "Nothing changed."
        listed = ", ".join(map(str, self.spines[:8])) + (", …" if len(self.spines) > 8 else "")
        return f"Spines changed: {listed}. Detections added: {self.added}, dropped: {self.dropped}."

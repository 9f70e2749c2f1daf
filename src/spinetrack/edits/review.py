"""The review queue: the tracker's decisions as questions, least confident first."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from spinetrack.edits import links, masks
from spinetrack.model.branch import SQUASH
from spinetrack.model.detection import Detection
from spinetrack.state.census import census
from spinetrack.state.state import State

Kind = Literal["spine", "candidate", "link", "gap", "gain", "loss", "edit"]
DOUBTFUL = 0.98
"""A rejected candidate is asked about only below this confidence."""
PARTNER_UM = 1.0


@dataclass(frozen=True)
class Decision:
    """`id` is the detection it is about, and `other` the earlier end of a link or gap."""

    kind: Kind
    id: int
    t: int
    confidence: float
    answered: bool
    other: int = 0

    def title(self, state: State) -> str:
        name = state.name(self.id)
        name = name.replace(" at ", " after ") if self.kind == "loss" else name
        return name if self.kind in ("spine", "candidate") else f"{self.kind} of {name}"

    def question(self, state: State) -> str:
        """What is asked, and why. Accepting always means yes."""
        spine, score = state.spine_of.get(self.id), state.detections[self.id].score
        if self.kind in ("link", "gap"):
            a, b = state.detections[self.other], state.detections[self.id]
            moved = np.linalg.norm((state.layout.move(b.head[None], b.t, a.t)[0] - a.head)[1:])
            why = f"Its head moved {moved:.1f} µm" + (", and it is missing in between." if self.kind == "gap" else ".")
            return f"Is spine {spine} the same at t = {a.t} and t = {b.t}? {why}"
        return {
            "spine": f"Is spine {spine} a spine at t = {self.t}? It was kept, with a score of {score:.2f}.",
            "candidate": f"Is this a spine at t = {self.t}? It was left out, with a score of {score:.2f}.",
            "gain": f"Is spine {spine} new at t = {self.t}? Nothing matched it at t = {self.t - 1}.",
            "loss": f"Is spine {spine} gone at t = {self.t + 1}? Nothing matched it there.",
            "edit": f"Is this a spine at t = {self.t}? You {'kept or changed' if spine else 'removed'} it.",
        }[self.kind]


def decisions(state: State) -> list[Decision]:
    """Every decision on the included branches, least confident first."""
    return sorted(_decisions(state), key=lambda d: (d.confidence, d.t, d.id))


def _decisions(state: State) -> Iterator[Decision]:
    ids = np.array(list(state.detections), int)
    confidence = dict(zip(ids.tolist(), state.margins.confidence(ids).tolist(), strict=True))
    constraints, answered, required = state.constraints, state.review.answered, state.constraints.required
    absent = np.pad(census(state).absent, [(0, 0), (1, 1)]).tolist()
    for missing, chain in zip(absent, state.spines.values(), strict=True):
        for t, d in chain.items():
            if d.score < 1:
                yield Decision("spine", d.id, t, confidence[d.id][0], d.id in required)
        for a, b in pairwise(chain.values()):
            kind: Kind = "gap" if any(missing[a.t + 2 : b.t + 1]) else "link"
            yield Decision(kind, b.id, b.t, confidence[b.id][1], (a.id, b.id) in constraints.must_link, a.id)
        first, last = chain[min(chain)], chain[max(chain)]
        if missing[first.t]:
            done = ("gain", first.id) in answered or first.id in state.review.verified
            yield Decision("gain", first.id, first.t, confidence[first.id][1], done)
        if missing[last.t + 2]:
            done = ("loss", last.id) in answered or last.id in state.review.verified
            yield Decision("loss", last.id, last.t, confidence[last.id][2], done)
    edited = constraints.ids
    for id, d in state.detections.items():
        if d.branch_id in state.review.excluded:
            continue
        if id in edited:
            yield Decision("edit", id, d.t, 1.0, True)
        if id not in state.spine_of and (confidence[id][0] < DOUBTFUL or id in constraints.reject):
            yield Decision("candidate", id, d.t, confidence[id][0], id in constraints.reject)


def share_reviewed(state: State) -> tuple[int, int]:
    """How many decisions a person has answered, and how many there are."""
    answers = [d.answered for d in _decisions(state) if d.kind != "edit"]
    return sum(answers), len(answers)


def answer(state: State, decision: Decision, yes: bool, *, overrule: bool = False) -> State:
    detection = state.detections[decision.id]
    if decision.kind in ("spine", "candidate", "edit"):
        return links.keep(state, detection) if yes else links.remove(state, [detection])
    if decision.kind in ("link", "gap"):
        edit = links.link if yes else links.unlink
        return edit(state, state.detections[decision.other], detection, overrule=overrule)
    t = detection.t + (1 if decision.kind == "loss" else -1)
    place = state.layout.move(detection.head[None], detection.t, t)[0]
    if yes:
        reach = state.settings.tracking.max_distance
        near = [d.id for d in state.candidates[t].values() if np.linalg.norm((d.head - place) * SQUASH) <= reach]
        apart = [(detection.id, id) if t > detection.t else (id, detection.id) for id in near]
        state = links.constrained(state, overrule=overrule, keep=[detection.id], cannot_link=apart)
        return state.with_review(answered=state.review.answered | {(decision.kind, detection.id)})
    # It was there after all: take what lies at or near its place, or grow a mask there.
    partner = masks.detection_at(state, t, place, PARTNER_UM) or _loose_end(state, detection, t, place)
    if partner and partner.id in state.spine_of:
        return links.link(state, detection, partner, overrule=overrule)
    if partner is None:
        inside = place.clip(0, (np.array(state.series.shapes[t]) - 1) * state.voxel_size)
        state, id = masks.add(state, t, inside, state.series.image(t))
        partner = state.detections[id]
    return masks.join(links.keep(state, partner), partner, state.spine_of[detection.id])


def _loose_end(state: State, detection: Detection, t: int, place: np.ndarray) -> Detection | None:
    """The nearest spine at `t`, within the largest move, that is missing at the detection's time point."""
    loose = [d for spine_id, d in state.at(t).items() if detection.t not in state.chains[spine_id]]
    return masks.nearest_head(loose, place, state.settings.tracking.max_distance)

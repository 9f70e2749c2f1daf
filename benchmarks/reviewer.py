"""How well confidence finds errors, and how fast a reviewer who knows the answers gets there."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.common import DATA, ZYX, Rows, invivo, match, scorer, state_of, table, track_scores
from benchmarks.real import held_out, nearest_segment
from spinetrack.edits import review
from spinetrack.edits.review import Decision
from spinetrack.model.errors import SpinetrackError
from spinetrack.pipeline.association import Associator
from spinetrack.results import tables
from spinetrack.state.state import State

ACTIONS = (0, 50, 100, 150, 300)


class Reference:
    """Answers the queue's questions from the reference spines, where those were marked."""

    def __init__(self) -> None:
        self.truth = scorer().read_truth(DATA / "invivo")
        self.lines = pd.read_csv(DATA / "invivo/backbones.csv")
        self.present = set(zip(self.truth.spine_id, self.truth.t, strict=True))

    def answers(self, state: State) -> list[tuple[Decision, bool]]:
        """The open questions that can be judged, least confident first, each with the right answer."""
        rows = pd.DataFrame([(id, d.t, *d.head) for id, d in state.detections.items()], columns=["id", "t", *ZYX])
        chosen, matches = rows.id.isin(list(state.spine_of)).to_numpy(), np.full(len(rows), -1)
        matches[chosen] = match(rows[chosen], self.truth)
        matches[~chosen] = match(rows[~chosen], self.truth.drop(matches[matches >= 0]))  # spines that were missed
        judged = matches >= 0
        for t, here in rows.groupby("t"):
            judged[here.index] |= scorer().beside_backbone(here[ZYX].to_numpy(), self.lines[self.lines.t == t])
        judged &= ~np.isin(matches, self.truth.index[self.truth.doubtful == 1])
        identity = dict(zip(rows.id[judged], np.r_[self.truth.spine_id, 0][matches[judged]], strict=True))
        answers = []
        for d in review.decisions(state):
            if d.answered or d.id not in identity or (d.other and d.other not in identity):
                continue
            spine = identity[d.id]
            if d.kind in ("spine", "candidate"):
                answers.append((d, spine != 0))
            elif d.kind == "link":
                answers.append((d, spine != 0 and identity[d.other] == spine))
            elif d.kind in ("gain", "loss"):
                answers.append((d, spine != 0 and (spine, d.t + (1 if d.kind == "loss" else -1)) not in self.present))
        self.identity = identity
        return answers


def _errors(state: State, segment: int | None) -> pd.DataFrame:
    rows = [
        (d.kind, d.confidence, yes == (d.kind == "candidate"), d.t, *state.detections[d.id].head)
        for d, yes in Reference().answers(state)
    ]
    decisions = pd.DataFrame(rows, columns=["kind", "confidence", "wrong", "t", *ZYX])
    return decisions if segment is None else decisions[nearest_segment(decisions) == segment]


@table
def confidence() -> Rows:
    runs = {"shipped network (in-sample)": _errors(state_of(invivo()), None)}
    if held_out():
        runs["network that never saw the segment"] = pd.concat(_errors(state_of(p), k) for k, p in held_out().items())
    for name, decisions in runs.items():
        wrong = decisions.sort_values("confidence", kind="stable").wrong.to_numpy()
        events = decisions.wrong[decisions.kind.isin(["gain", "loss"])]
        yield {
            "spines from": name,
            "decisions": len(wrong),
            "errors": int(wrong.sum()),
            "share in the least confident 20%": float(wrong[: len(wrong) // 5].sum() / wrong.sum()),
            "gains and losses": len(events),
            "errors among them": int(events.sum()),
        }


def _reviewed(seed: int | None, solving: bool) -> Iterator[tuple[float, float]]:
    """Spine and link F1 after each number of ACTIONS. With a `seed`, the questions come in random order."""
    state, reference, associate = state_of(invivo()), Reference(), Associator()
    rng, asked = np.random.default_rng(seed), set()
    for action in range(max(ACTIONS) + 1):
        if action in ACTIONS:
            scores = track_scores(tables.positions(state))
            yield scores["spine F1"], scores["link F1"]
        waiting = [(d, yes) for d, yes in reference.answers(state) if (d.kind, d.id, d.other) not in asked]
        decision, yes = waiting[0 if seed is None else rng.integers(len(waiting))]
        asked.add((decision.kind, decision.id, decision.other))
        false = [id for id in (decision.id, decision.other) if id and not reference.identity[id]]
        if false:  # whatever was asked, a reviewer who sees that it is no spine presses Remove
            decision, yes = Decision("spine", false[0], 0, 0, False), False
        try:
            state = review.answer(state, decision, yes, overrule=True)
        except SpinetrackError:
            continue
        state = associate(state) if solving else state


@table
def reviewing() -> Rows:
    for name, seeds, solving in (
        ("least confident first", [None], True),
        ("random order, mean of five", range(5), True),
        ("least confident first, no re-solving", [None], False),
    ):
        scores = np.mean([list(_reviewed(seed, solving)) for seed in seeds], axis=0)
        yield {"queue": name} | {f"after {n}": f"{a:.3f} / {b:.3f}" for n, (a, b) in zip(ACTIONS, scores, strict=True)}

"""What an edit may change besides itself: the loose ends of the spines that it touched may join others.

No detection comes or goes, and no link is cut. So a neighbour that was right stays right.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.detection import Detection, heads_of
from spinetrack.model.light import DEPTH_WEIGHT
from spinetrack.pipeline.association import Associator, Changes
from spinetrack.pipeline.recount import recounted
from spinetrack.state.census import counts_as_absent
from spinetrack.state.state import State


def rejoined(before: State, edited: State, associate: Associator) -> State:
    """The state after an edit. If the edit changed a trace, and so the candidates, all is associated again."""
    if edited.layout is not before.layout or not edited.layout.has_light:
        return recounted(associate(edited))
    spoken_of = edited.constraints.minus(before.constraints).ids
    edited = replace(edited, margins=edited.margins.without(spoken_of))
    if not (pairs := _loose_pairs(edited, _touched(before, edited))):
        return edited
    branch_ids = {edited.branch_of[edited.spine_of[d.id]] for pair in pairs for d in pair}
    wanted = associate(_held(edited, branch_ids)).spine_of
    for last, first in pairs:
        if wanted[last.id] == wanted[first.id]:
            edited = _joined(edited, edited.spine_of[last.id], edited.spine_of[first.id])
    return edited


def _touched(before: State, edited: State) -> set[int]:
    """The spines that the edit has changed, or whose surroundings it has taken out of view or brought back."""
    hidden = {edited.spine_of.get(id, 0) for id, _ in before.review.hidden ^ edited.review.hidden}
    branch_ids: set[int] = set()
    for t in edited.layout.used:
        differs = before.sight.analysed[t] != edited.sight.analysed[t]
        branch_ids.update(edited.layout.backbone(t).ids[differs].tolist())
    on_those = {id for id, branch_id in edited.branch_of.items() if branch_id in branch_ids}
    return {*Changes.between(before, edited).spines, *hidden, *on_those}


def _loose_pairs(state: State, touched: set[int]) -> list[tuple[Detection, Detection]]:
    """The last detection of one spine and the later first of another nearby, where either spine was touched."""
    chains, used = state.chains.values(), state.layout.used
    lasts = [chain[max(chain)] for chain in chains if max(chain) < used[-1]]
    firsts = [chain[min(chain)] for chain in chains if min(chain) > used[0]]
    near = _tree(state, lasts).query_ball_tree(_tree(state, firsts), state.settings.tracking.max_distance)
    pairs = ((last, firsts[k]) for last, rows in zip(lasts, near, strict=True) for k in rows)
    return [(a, b) for a, b in pairs if touched & {state.spine_of[a.id], state.spine_of[b.id]} and _meet(state, a, b)]


def _meet(state: State, last: Detection, first: Detection) -> bool:
    """Whether no time point between them shows either to be absent. A link across that could hide a loss and a gain."""
    spine_ids = state.spine_of[last.id], state.spine_of[first.id]
    between = range(last.t + 1, first.t)
    return last.t < first.t and not any(counts_as_absent(state, id, t) for id in spine_ids for t in between)


def _tree(state: State, detections: list[Detection]) -> KDTree:
    times = np.array([d.t for d in detections], int)
    return KDTree(state.layout.to_reference(heads_of(detections), times) * DEPTH_WEIGHT)


def _held(state: State, branch_ids: set[int]) -> State:
    """With the spines of some branches required as they are. A person's own links may span several steps of one."""
    chains = [[d.id for d in chain.values()] for id, chain in state.chains.items() if state.branch_of[id] in branch_ids]
    starts, ends = ({link[end] for link in state.constraints.must_link} for end in (0, 1))
    links = [(a, b) for chain in chains for a, b in pairwise(chain) if a not in starts and b not in ends]
    members = [id for chain in chains for id in chain]
    return replace(state, constraints=state.constraints.plus(keep=members, must_link=links))


def _joined(state: State, first: int, second: int) -> State:
    """The older id stays."""
    kept, other = sorted((first, second))
    return state.with_spines({d.id: kept for d in state.chains[other].values()})

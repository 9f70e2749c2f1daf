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
from spinetrack.pipeline.recount import recount_random_pages
from spinetrack.state.census import counts_as_absent
from spinetrack.state.state import State


def rejoin_loose_ends(before: State, edited: State, associate: Associator) -> State:
    """The state after an edit. If the edit changed a trace, and so the candidates, all is associated again."""
    if edited.layout is not before.layout or not edited.layout.has_light:
        return recount_random_pages(associate(edited))
    spoken_of = edited.constraints.minus(before.constraints).ids
    edited = replace(edited, margins=edited.margins.without(spoken_of))
    pairs = _find_loose_pairs(edited, _find_touched_spines(before, edited))
    if not pairs:
        return edited
    branch_ids = {edited.branch_of[edited.spine_of[d.id]] for pair in pairs for d in pair}
    wanted = associate(_hold_spines(edited, branch_ids)).spine_of
    for last, first in pairs:
        if wanted[last.id] == wanted[first.id]:
            edited = _join_spines(edited, edited.spine_of[last.id], edited.spine_of[first.id])
    return edited


def _find_touched_spines(before: State, edited: State) -> set[int]:
    """The spines that the edit has changed, or whose surroundings it has taken out of view or brought back."""
    toggled = before.review.hidden ^ edited.review.hidden
    hidden = {edited.spine_of[id] for id, _ in toggled if id in edited.spine_of}
    branch_ids: set[int] = set()
    for t in edited.layout.used:
        differs = before.sight.analysed[t] != edited.sight.analysed[t]
        branch_ids.update(edited.layout.backbone(t).ids[differs].tolist())
    on_those = {id for id, branch_id in edited.branch_of.items() if branch_id in branch_ids}
    return {*Changes.between(before, edited).spines, *hidden, *on_those}


def _find_loose_pairs(state: State, touched: set[int]) -> list[tuple[Detection, Detection]]:
    """The last detection of one spine and the later first of another nearby, where either spine was touched."""
    chains = state.chains.values()
    used = state.layout.used
    lasts = [chain[max(chain)] for chain in chains if max(chain) < used[-1]]
    firsts = [chain[min(chain)] for chain in chains if min(chain) > used[0]]
    reach = state.settings.tracking.max_distance
    near = _tree_of_heads(state, lasts).query_ball_tree(_tree_of_heads(state, firsts), reach)
    pairs = []
    for last, rows in zip(lasts, near, strict=True):
        for first in (firsts[row] for row in rows):
            is_touched = state.spine_of[last.id] in touched or state.spine_of[first.id] in touched
            if is_touched and _can_meet(state, last, first):
                pairs.append((last, first))
    return pairs


def _can_meet(state: State, last: Detection, first: Detection) -> bool:
    """Whether no time point between them shows either to be absent. A link across that could hide a loss and a gain."""
    spine_ids = state.spine_of[last.id], state.spine_of[first.id]
    between = range(last.t + 1, first.t)
    return last.t < first.t and not any(counts_as_absent(state, id, t) for id in spine_ids for t in between)


def _tree_of_heads(state: State, detections: list[Detection]) -> KDTree:
    times = np.array([d.t for d in detections], int)
    return KDTree(state.layout.to_reference(heads_of(detections), times) * DEPTH_WEIGHT)


def _hold_spines(state: State, branch_ids: set[int]) -> State:
    """Require the spines of some branches as they are. A person's own links may span several steps of one."""
    starts = {earlier for earlier, _ in state.constraints.must_link}
    ends = {later for _, later in state.constraints.must_link}
    members = []
    links = []
    for spine_id, chain in state.chains.items():
        if state.branch_of[spine_id] in branch_ids:
            ids = [d.id for d in chain.values()]
            members += ids
            links += [(a, b) for a, b in pairwise(ids) if a not in starts and b not in ends]
    return replace(state, constraints=state.constraints.plus(keep=members, must_link=links))


def _join_spines(state: State, first: int, second: int) -> State:
    """The older id stays."""
    kept, other = sorted((first, second))
    return state.with_spines({d.id: kept for d in state.chains[other].values()})

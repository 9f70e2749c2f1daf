"""Lines and stretches that start out of the analysis. Each is named in a warning, and one step brings it back."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from spinetrack.model.branch import Backbone
from spinetrack.model.detection import SPINE_SCORE, Detection, heads_of
from spinetrack.model.layout import Layout, Stretch
from spinetrack.state.state import State

BARE = "it has hardly a spine at any time point, like an axon"
UNMARKED = "no spine is marked on it"

BARE_SHARE, BARE_PER_UM, STRAY_SPINES = 0.25, 0.06, 1
"""A bare line never reaches this share of the density of the spiniest dendrite. Nor does it reach this many spines
per µm, beyond a stray one."""
TELLING_SPINES = 4
"""A dendrite that would carry fewer spines than this may have none by chance."""
BORROWED_UM = 2.5
"""A head this close to a line with more spines may be that line's."""
UNMARKED_SPACINGS, UNMARKED_UM = 8, 10.0
"""Nobody has looked at a stretch that goes without a mark for this many usual spacings, and for this length. By
chance, one gap in 3,000 between spines is so long."""


def with_doubts(state: State) -> State:
    """A given trace is never doubted, nor a branch that carries a correction."""
    layout = state.layout
    doubted: dict[int, str] = {}
    unmarked: tuple[Stretch, ...] = ()
    if layout.registered and layout.axes and "dendrites" not in state.given:
        spines = [d for t in layout.used for d in state.candidates[t].values() if _is_spine(state, d)]
        vouched = {d.branch_id for d in spines if d.score >= 1 or d.id in state.constraints.required}
        vouched |= {stretch.branch_id for stretch in state.review.stretches}
        if state.detects:
            doubted = dict.fromkeys(sorted(_bare_lines(layout, spines) - vouched), BARE)
        elif vouched & layout.axes.keys():
            doubted = dict.fromkeys(sorted(layout.axes.keys() - vouched), UNMARKED)
            unmarked = _unmarked_stretches(layout, spines)
    return replace(state, layout=replace(layout, doubted=doubted, unmarked=unmarked))


def _is_spine(state: State, detection: Detection) -> bool:
    return detection.score >= SPINE_SCORE or detection.id in state.constraints.required


def _bare_lines(layout: Layout, spines: list[Detection]) -> set[int]:
    """Each line is judged at its spiniest time point, so that neither losing spines nor gaining them counts."""
    by_line: dict[int, dict[int, list[Detection]]] = {id: {t: [] for t in layout.used} for id in layout.axes}
    for spine in spines:
        if spine.branch_id in by_line:
            by_line[spine.branch_id][spine.t].append(spine)
    ranked = sorted(by_line, key=lambda id: max(map(len, by_line[id].values())), reverse=True)

    def own_spines(id: int, t: int) -> int:
        spinier = Backbone([line for line in layout.branches[t] if ranked.index(line.id) < ranked.index(id)])
        return int((spinier.nearest(heads_of(by_line[id][t]))[0] > BORROWED_UM).sum())

    most = {id: max(own_spines(id, t) for t in layout.used if id in layout.backbone(t).ids) for id in ranked}
    length = {id: axis.length for id, axis in layout.axes.items()}
    usual = most[ranked[0]] / length[ranked[0]]

    def is_bare(id: int) -> bool:
        expected = usual * length[id]
        few = most[id] < BARE_SHARE * expected and most[id] - STRAY_SPINES < BARE_PER_UM * length[id]
        return few and expected >= TELLING_SPINES

    return set(filter(is_bare, ranked))


def _unmarked_stretches(layout: Layout, marks: list[Detection]) -> tuple[Stretch, ...]:
    """The long stretches of marked branches that have no mark at any time point."""
    times, branch_ids = (np.array([getattr(d, name) for d in marks], int) for name in ("t", "branch_id"))
    heads = layout.to_reference(heads_of(marks), times)
    places, spacings = {}, [np.empty(0)]
    for id, axis in layout.axes.items():
        if (own := branch_ids == id).any():
            places[id] = axis.project(heads[own])
            spacings += [np.diff(np.sort(places[id][times[own] == t])) for t in layout.used]
    if not len(spacing := np.concatenate(spacings)):
        return ()
    usual = float(np.median(spacing) / np.log(2))  # the mean of random spacings, which unmarked gaps cannot inflate
    stretches = []
    for id, along in places.items():
        length = layout.axes[id].length
        for before, after in pairwise([-np.inf, *np.sort(along).tolist(), np.inf]):
            if min(after, length) - max(before, 0) > max(UNMARKED_SPACINGS * usual, UNMARKED_UM):
                # The marked stretch reaches as far past its last mark as marks usually lie from its ends.
                stretches.append(layout.stretch(id, max(before + usual, 0), min(after - usual, length)))
    return tuple(stretches)

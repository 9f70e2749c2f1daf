"""Lines and stretches that start out of the analysis. Each is named in a warning, and one step brings it back."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spinetrack.model.branch import Backbone
from spinetrack.model.detection import SPINE_SCORE, Detection, heads_of
from spinetrack.model.layout import Layout, Stretch
from spinetrack.state.state import State

BARE = "it has hardly a spine at any time point, like an axon"
UNMARKED = "no spine is marked on it"

BARE_SHARE = 0.25
"""A bare line never reaches this share of the density of the spiniest dendrite."""
BARE_PER_UM = 0.06
"""Nor does it reach this many spines per µm, beyond the stray ones."""
STRAY_SPINES = 1
TELLING_SPINES = 4
"""A dendrite that would carry fewer spines than this may have none by chance. Nor is it a measure for others."""
TELLING_PER_UM = 0.15
"""If even the spiniest line has fewer spines, the detector may be blind in this image, and its silence says nothing."""
SLIGHT = 0.7
"""An axon has less than this share of a dendrite's stoutness."""
HINT_SCORE = 0.1
"""On a blurred or noisy dendrite, most spines still score this much."""
BORROWED_UM = 2.5
"""A head this close to a line with more spines may be that line's."""
UNMARKED_SPACINGS = 8
"""Nobody has looked at a stretch that goes without a mark for this many usual spacings. By chance, one gap in 3,000
between spines is so long."""
UNMARKED_UM = 10.0
"""Such a stretch must also be longer than this."""
LEAST_SPACING_UM = 0.5
"""The usual spacing is no less. A few marks that face each other across the shaft would make it 0."""


def with_doubts(state: State) -> State:
    """A given trace is never doubted, nor a branch that carries a correction."""
    layout = state.layout
    doubted: dict[int, str] = {}
    unmarked: tuple[Stretch, ...] = ()
    if layout.registered and layout.axes and "dendrites" not in state.given:
        candidates = [d for t in layout.used for d in state.candidates[t].values()]
        spines = [d for d in candidates if _is_spine(state, d)]
        vouched = _find_vouched_branches(state, spines)
        if state.detects:
            hints = [d for d in candidates if d.score >= HINT_SCORE]
            doubted = dict.fromkeys(sorted(_find_bare_lines(layout, spines, hints) - vouched), BARE)
        elif vouched & layout.axes.keys():
            doubted = dict.fromkeys(sorted(layout.axes.keys() - vouched), UNMARKED)
            unmarked = _find_unmarked_stretches(layout, spines)
    return replace(state, layout=replace(layout, doubted=doubted, unmarked=unmarked))


def _find_vouched_branches(state: State, spines: list[Detection]) -> set[int]:
    """Those on which a person has given or kept a spine, or said something of a stretch."""
    by_spines = {d.branch_id for d in spines if d.is_given or d.id in state.constraints.required}
    return by_spines | {stretch.branch_id for stretch in state.review.stretches}


def _is_spine(state: State, detection: Detection) -> bool:
    return detection.score >= SPINE_SCORE or detection.id in state.constraints.required


def _find_bare_lines(layout: Layout, spines: list[Detection], hints: list[Detection]) -> set[int]:
    """On a line as stout as the spiniest one, the `hints` count as spines: it may be a dendrite that shows badly."""
    at_once = Counter((spine.branch_id, spine.t) for spine in spines)
    ranked = sorted(layout.axes, key=lambda id: max(at_once[id, t] for t in layout.used), reverse=True)
    spiniest = ranked[0]
    best_count = _count_most_at_once(layout, spines, spiniest, spinier=[])
    density = best_count / layout.axes[spiniest].length
    if best_count < TELLING_SPINES or density < TELLING_PER_UM:
        return set()
    slight = SLIGHT * _stoutness(layout, spiniest)

    def is_bare(id: int) -> bool:
        signs = spines if _stoutness(layout, id) < slight else hints
        spinier = ranked[: ranked.index(id)]
        count = _count_most_at_once(layout, signs, id, spinier)
        length = layout.axes[id].length
        expected = density * length
        few = count < BARE_SHARE * expected and count - STRAY_SPINES < BARE_PER_UM * length
        return few and expected >= TELLING_SPINES

    return set(filter(is_bare, ranked))


def _count_most_at_once(layout: Layout, spines: list[Detection], id: int, spinier: list[int]) -> int:
    """A line's own spines at its spiniest time point, so that neither losing spines nor gaining them counts."""
    by_time = defaultdict(list)
    for spine in spines:
        if spine.branch_id == id:
            by_time[spine.t].append(spine)
    counts = [0]
    for t, attached in by_time.items():
        others = Backbone([line for line in layout.branches[t] if line.id in spinier])
        to_others, _ = others.nearest(heads_of(attached))
        counts.append(int((to_others > BORROWED_UM).sum()))
    return max(counts)


def _stoutness(layout: Layout, id: int) -> float:
    """A line's radius times the steepness of its edge, which grows with its brightness. NaN if it was not measured."""
    values = [np.empty(0)]
    for t in layout.used:
        if light := layout.conditions[t].light:
            values += [line.radii * light.edge_at(line.points) for line in layout.branches[t] if line.id == id]
    measured = np.ma.masked_invalid(np.concatenate(values)).compressed()
    return float(np.median(measured)) if len(measured) else np.nan


def _find_unmarked_stretches(layout: Layout, marks: list[Detection]) -> tuple[Stretch, ...]:
    """The long stretches of marked branches that have no mark at any time point."""
    places, spacings = _project_marks(layout, marks)
    if not len(spacings):
        return ()
    usual = float(np.median(spacings) / np.log(2))  # the mean of random spacings, which unmarked gaps cannot inflate
    usual = max(usual, LEAST_SPACING_UM)
    longest_gap = max(UNMARKED_SPACINGS * usual, UNMARKED_UM)
    stretches = []
    for id, along in places.items():
        length = layout.axes[id].length
        for before, after in pairwise([-np.inf, *np.sort(along).tolist(), np.inf]):
            gap = min(after, length) - max(before, 0)
            if gap > longest_gap:
                # The marked stretch reaches as far past its last mark as marks usually lie from its ends.
                start = max(before + usual, 0)
                end = min(after - usual, length)
                stretches.append(layout.stretch(id, start, end))
    return tuple(stretches)


def _project_marks(layout: Layout, marks: list[Detection]) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """By branch, how many µm along it its marks lie. And the spacings of neighbouring marks of one time point."""
    times = np.array([mark.t for mark in marks], int)
    branch_ids = np.array([mark.branch_id for mark in marks], int)
    heads = layout.to_reference(heads_of(marks), times)
    places = {}
    spacings = [np.empty(0)]
    for id, axis in layout.axes.items():
        own = branch_ids == id
        if not own.any():
            continue
        places[id] = axis.project(heads[own])
        for t in layout.used:
            at_once = places[id][times[own] == t]
            spacings.append(np.diff(np.sort(at_once)))
    return places, np.concatenate(spacings)

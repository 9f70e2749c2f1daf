"""Masks redone from the one before them in time, with the coupled shape prior."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from spinetrack.model.detection import NO_BRANCH, Detection
from spinetrack.model.mask import Mask
from spinetrack.model.progress import Progress, with_progress
from spinetrack.pipeline.attaching import reattach
from spinetrack.segment.anatomy import reconnect_head, select_piece_at
from spinetrack.segment.grow import make_disjoint
from spinetrack.segment.levelset import fit_mask
from spinetrack.segment.prior import ShapePrior, align_shape, simulated_prior
from spinetrack.state.state import State

BASE_MOVES_UM = 1.5
"""A spine's base stays this close to its registered place."""


def build_prior(state: State) -> ShapePrior:
    """From the simulated pairs, and every pair of consecutive masks that was verified in this project."""
    consecutive = set(pairwise(state.layout.used))
    verified = state.review.verified
    pairs = []
    for chain in state.chains.values():
        for a, b in pairwise(chain.values()):
            if (a.t, b.t) in consecutive and a.id in verified and b.id in verified:
                pairs.append((align_shape(a, state.voxel_size), align_shape(b, state.voxel_size)))
    return simulated_prior().with_pairs(pairs)


def refine_masks(state: State, progress: Progress) -> State:
    """Redo each mask that no person has touched, from the one before it in its spine, or else from itself."""
    prior = build_prior(state)
    touched = state.constraints.ids
    time_before = {t: earlier for earlier, t in pairwise(state.layout.used)}
    for t in with_progress(state.layout.used, "Refining masks", progress):
        image = state.image(t)
        present = [chain for chain in state.chains.values() if t in chain]
        for chain in present:
            own = chain[t]
            if own.drawn or own.id in touched:
                continue
            previous = chain.get(time_before[t], own) if t in time_before else own
            if new := carry_mask(state, previous, own, t, image, prior):
                state = _put_in(state, new)
    return state


def carry_mask(
    state: State, previous: Detection, own: Detection | None, t: int, image: np.ndarray, prior: ShapePrior
) -> Detection | None:
    """The detection that replaces `own`, with its head, or a new one. It leaves the masks of other spines alone."""
    layout, voxel_size = state.layout, state.voxel_size
    (base,) = layout.move(previous.base[None], previous.t, t)
    head = own.head if own else layout.move(previous.head[None], previous.t, t)[0]
    fitted = fit_mask(
        previous, np.vstack([head, base]), image, voxel_size, layout.branches[t], prior, present=bool(own)
    )
    if fitted is None:
        return None
    mask, fitted_head = fitted
    if own:
        mask = _keep_depths(own.mask, mask)
    else:
        head = fitted_head

    others = [d.mask for d in state.candidates[t].values() if d.id in state.spine_of and d is not own]
    (mask,) = make_disjoint([mask], taken=others)
    if not mask.size:
        return None
    mask = select_piece_at(head, mask, voxel_size)
    (mask,) = make_disjoint([reconnect_head(mask, base, image, voxel_size)], taken=others)

    template = own or replace(previous, id=state.next_id, t=t, drawn=False)
    (new,) = reattach([replace(template, mask=mask, head=head)], voxel_size, layout.backbone(t))
    # If its own branch was not traced here, the nearest is another one.
    return new if _has_base_near(new, base) else replace(new, base=base, branch_id=NO_BRANCH)


def _keep_depths(old: Mask, new: Mask) -> Mask:
    """The outline of `new` from above, with the depths of `old` wherever that has any."""
    kept = old.voxels[_is_under(old, new)]
    gained = new.voxels[~_is_under(new, old)]
    return Mask.of(np.vstack([kept, gained]))


def _is_under(mask: Mask, other: Mask) -> np.ndarray:
    """For each voxel of a mask, whether the other covers it from above."""
    other_depths, _, _ = other.box
    _, rows, columns = mask.box
    covered = other.within((other_depths, rows, columns)).any(axis=0)
    _, y, x = (mask.voxels - mask.origin).T
    return np.asarray(covered)[y, x]


def _has_base_near(detection: Detection, place: np.ndarray) -> bool:
    from_above = (detection.base - place)[1:]
    return bool(np.linalg.norm(from_above) <= BASE_MOVES_UM)


def _put_in(state: State, new: Detection) -> State:
    """Candidates that are no spines give way."""
    others = (d for d in state.candidates[new.t].values() if d.id != new.id and d.mask.overlap(new.mask))
    trimmed = [replace(d, mask=d.mask - new.mask) for d in others]
    return state.with_detections([*trimmed, new])

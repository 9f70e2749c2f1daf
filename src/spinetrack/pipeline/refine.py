"""Masks redone from the one before them in time, with the coupled shape prior."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from spinetrack.model.detection import NO_BRANCH, Detection
from spinetrack.model.mask import Mask
from spinetrack.model.progress import Progress, counted
from spinetrack.pipeline.candidates import reattached
from spinetrack.segment.anatomy import piece_at, reconnected
from spinetrack.segment.grow import disjoint
from spinetrack.segment.levelset import fit_mask
from spinetrack.segment.prior import ShapePrior, shape_of, simulated_prior
from spinetrack.state.state import State

BASE_MOVES_UM = 1.5
"""A spine's base stays this close to its registered place."""


def project_prior(state: State) -> ShapePrior:
    """The simulated pairs, and every pair of consecutive masks that was verified in this project."""
    neighbouring = set(pairwise(state.layout.used))
    pairs = [
        (shape_of(a, state.voxel_size), shape_of(b, state.voxel_size))
        for chain in state.chains.values()
        for a, b in pairwise(chain.values())
        if (a.t, b.t) in neighbouring and {a.id, b.id} <= state.review.verified.keys()
    ]
    return simulated_prior().with_pairs(pairs)


def refine_masks(state: State, progress: Progress) -> State:
    """Redo each mask that no person has touched, from the one before it in its spine, or else from itself."""
    prior, touched = project_prior(state), state.constraints.ids
    before = {t: earlier for earlier, t in pairwise(state.layout.used)}
    for t in counted(state.layout.used, "Refining masks", progress):
        image = state.image(t)
        for previous, own in [(c.get(before.get(t, t), c[t]), c[t]) for c in state.chains.values() if t in c]:
            if not own.drawn and own.id not in touched:
                new = carried(state, previous, own, t, image, prior)
                state = _put_in(state, new) if new else state
    return state


def carried(
    state: State, previous: Detection, own: Detection | None, t: int, image: np.ndarray, prior: ShapePrior
) -> Detection | None:
    """The detection that replaces `own`, with its head, or a new one. It leaves the masks of other spines alone."""
    base = state.layout.move(previous.base[None], previous.t, t)
    places = np.vstack([own.head if own else state.layout.move(previous.head[None], previous.t, t), base])
    result = fit_mask(previous, places, image, state.voxel_size, state.layout.branches[t], prior, present=bool(own))
    if result is None:
        return None
    mask, head = result
    if own:
        mask, head = _as_deep_as(own.mask, mask), own.head
    others = [d.mask for d in state.candidates[t].values() if d.id in state.spine_of and d is not own]
    (mask,) = disjoint([mask], taken=others)
    if not mask.size:
        return None
    mask = piece_at(head, mask, state.voxel_size)
    (mask,) = disjoint([reconnected(mask, places[1], image, state.voxel_size)], taken=others)
    model = own or replace(previous, id=state.next_id, t=t, drawn=False)
    (new,) = reattached([replace(model, mask=mask, head=head)], state.voxel_size, state.layout.backbone(t))
    # If its own branch was not traced here, the nearest is another one.
    return new if _same_base(new, places[1]) else replace(new, base=places[1], branch_id=NO_BRANCH)


def _as_deep_as(old: Mask, new: Mask) -> Mask:
    """The outline of `new` from above, with the depths of `old` wherever that has any."""
    return Mask.of(np.vstack([old.voxels[_is_under(old, new)], new.voxels[~_is_under(new, old)]]))


def _is_under(mask: Mask, other: Mask) -> np.ndarray:
    """For each voxel of a mask, whether the other covers it from above."""
    _, y, x = (mask.voxels - mask.origin).T
    return np.asarray(other.within((other.box[0], *mask.box[1:]))[:, y, x].any(axis=0))


def _same_base(detection: Detection, base: np.ndarray) -> bool:
    return bool(np.linalg.norm((detection.base - base)[1:]) <= BASE_MOVES_UM)


def _put_in(state: State, new: Detection) -> State:
    """Candidates that are no spines give way."""
    others = (d for d in state.candidates[new.t].values() if d.id != new.id and d.mask.overlap(new.mask))
    return state.with_detections([*(replace(d, mask=d.mask - new.mask) for d in others), new])

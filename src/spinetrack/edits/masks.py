"""Corrections of masks. Each takes a state and returns the next."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from skimage.segmentation import watershed

from spinetrack.edits.links import constrained, keep, link, neighbours, remove, set_observable, unlink
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import SQUASH
from spinetrack.model.detection import MAX_SPINE_ID, Detection, Seed
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.mask import Mask, nearest_voxels
from spinetrack.pipeline.attaching import reattach
from spinetrack.pipeline.candidates import CandidateFinder
from spinetrack.segment.anatomy import head_of, located
from spinetrack.state.state import State

Images = Callable[[int], np.ndarray]
"""Gives the pixels of a time point. It is called only if they are needed."""

CLICK_UM = 0.45
"""A click this close to a candidate's head means that candidate."""


def locate(state: State, t: int, position: ArrayLike, images: Images) -> np.ndarray:
    """The (z, y, x) of a click. Without z, it is the brightest depth that is near a dendrite."""
    given = np.asarray(position, float).ravel()
    if len(given) not in (2, 3):
        raise SpinetrackError("A position is (z_um, y_um, x_um), or (y_um, x_um).")
    point = np.r_[0.0, given[-2:]] if len(given) == 2 or state.series.ndim == 2 else given.copy()
    index = point / state.voxel_size
    if not ((index >= -0.5) & (index <= np.array(state.series.shapes[t]) - 0.5)).all():
        raise SpinetrackError(f"The position {tuple(given.round(2).tolist())} is outside the image. Give it in µm.")
    if len(given) == 3 or state.series.ndim == 2:
        return point
    return located(np.r_[np.nan, given], images(t), state.voxel_size, state.layout.backbone(t))


def detection_at(state: State, t: int, point: np.ndarray, reach: float = CLICK_UM) -> Detection | None:
    """The spine whose mask holds the point; else the candidate whose head is nearest, if that is within reach."""
    here = list(state.candidates[t].values())
    voxel = Mask.of(nearest_voxels(point, state.voxel_size, state.series.shapes[t]))
    for detection in here:
        if detection.id in state.spine_of and detection.mask.overlap(voxel):
            return detection
    return nearest_head(here, point, reach)


def nearest_head(detections: Sequence[Detection], point: np.ndarray, reach: float) -> Detection | None:
    distance = [np.linalg.norm((d.head - point) * SQUASH) for d in detections]
    return detections[int(np.argmin(distance))] if detections and min(distance) <= reach else None


def add(state: State, t: int, position: ArrayLike, images: Images) -> tuple[State, int]:
    """A spine at a click: the candidate that is there, or a mask grown from it. Also returns its detection id."""
    point = locate(state, t, position, images)
    if t in state.layout.left_out:
        raise SpinetrackError(f"t = {t} is left out. Force it in first, under Register.")
    if found := detection_at(state, t, point):
        return keep(state, found), found.id
    spines = [d for d in state.candidates[t].values() if d.id in state.spine_of]
    (new,) = CandidateFinder.of(state, t, images(t), spines).grow([Seed(point)])
    return keep(placed(state, new), new), new.id


def attached_to(state: State, detection: Detection, branch_id: int) -> Detection:
    """With its base on one branch, and not on whichever line is nearest. If that is too far, it stays as it is."""
    others = {branch.id for branch in state.layout.branches[detection.t]} - {branch_id}
    (moved,) = reattach([detection], state.voxel_size, state.layout.backbone(detection.t, without=others))
    return moved if moved.branch_id == branch_id != detection.branch_id else detection


def rule_out(state: State, spine_id: int, t: int, images: Images) -> State:
    """Say that a spine is absent at a time point, though blur or a neighbour's light might have hidden it."""
    place = state.place(spine_id, t)
    nearby = [d for d in state.candidates[t].values() if d.id not in state.spine_of]
    if not (found := nearest_head(nearby, place, CLICK_UM)):
        found = CandidateFinder.of(state, t, images(t)).grow_each([Seed(place)])[0]
    if found is None:
        raise SpinetrackError("Another mask fills this place. Link the two spines, or remove that one.")
    return remove(set_observable(placed(state, found), spine_id, t, True), [found])


def placed(state: State, detection: Detection) -> State:
    """Put a detection in. It takes its voxels from whichever had them; a spine left with none is removed."""
    hit = [d for d in state.candidates[detection.t].values() if d.id != detection.id and d.mask.overlap(detection.mask)]
    return _cut(state, hit, detection.mask).with_detections([detection])


def _cut(state: State, detections: Iterable[Detection], voxels: Mask) -> State:
    for detection in detections:
        rest = detection.mask - voxels
        if detection.id not in state.spine_of:
            state = state.with_detections([replace(detection, mask=rest)])
        elif rest.size:
            state = keep(state.with_detections([reshaped(state, detection, rest)]), detection)
        else:
            state = remove(state, [detection]).with_detections([replace(detection, mask=rest)])
    return state


def reshaped(state: State, detection: Detection, mask: Mask) -> Detection:
    backbone = state.layout.backbone(detection.t)
    detection = replace(detection, mask=mask, head=head_of(mask, state.voxel_size, backbone), drawn=True)
    return reattach([detection], state.voxel_size, backbone)[0]


def paint(state: State, t: int, voxels: ArrayLike, spine_id: int) -> State:
    """Give (N, 3) voxels to a spine, or with 0 to none. A spine that was absent at t is linked to the new mask."""
    state.check_time(t)
    if not 0 <= spine_id <= MAX_SPINE_ID:
        raise SpinetrackError(f"A spine cannot have the id {spine_id}. Choose a label from 1 to {MAX_SPINE_ID}.")
    voxels = np.asarray(voxels, np.int64).reshape(-1, 3)
    stroke = Mask.of(voxels[((voxels >= 0) & (voxels < state.series.shapes[t])).all(axis=1)])
    if not stroke.size:
        raise SpinetrackError(f"The stroke is outside the image of t = {t}. Paint within its slices.")
    if not spine_id:
        hit = [d for d in state.at(t).values() if d.mask.overlap(stroke)]
        erased = [
            d for d in hit if d.mask.overlap(stroke) == d.mask.size
        ]  # kept as rejected, so none is found there again
        return _cut(remove(state, erased), [d for d in hit if d not in erased], stroke)
    chain = state.chains.get(spine_id, {})
    if t in chain:
        return keep(placed(state, reshaped(state, chain[t], chain[t].mask | stroke)), chain[t])
    new = reshaped(state, Detection(state.next_id, t, stroke, np.zeros(3), np.zeros(3)), stroke)
    relabelled = [state.chains[id] for id, d in state.at(t).items() if d.mask.overlap(stroke) == d.mask.size]
    state = join(keep(placed(state, new), new), new, spine_id)
    for former in relabelled:  # to fill a mask with another id is to say that it is not that spine
        for other in neighbours(former, t):
            if state.spine_of[other.id] != spine_id:
                state = unlink(state, other, new)
    return state


def lifted(state: State, t: int, pixels: np.ndarray, spine_id: int, images: Images) -> np.ndarray:
    """The voxels meant by (N, 2) pixels painted on a projection: the spine's own slices, or the brightest."""
    own = state.chains.get(spine_id, {}).get(t)
    slices = np.arange(state.series.shapes[t][0])
    if own:
        area = own.mask.data.sum(axis=(1, 2))
        slices = own.mask.origin[0] + np.flatnonzero(area >= area.max() / 2)
    elif spine_id:
        depth = locate(state, t, pixels.mean(axis=0) * state.voxel_size[1:], images)[0]
        slices = np.flatnonzero(np.abs(slices * state.voxel_size[0] - depth) <= 0.5)
    return np.column_stack([np.repeat(slices, len(pixels)), np.tile(pixels, (len(slices), 1))])


def join(state: State, detection: Detection, spine_id: int) -> State:
    """Link a detection to a spine's detections before and after it."""
    if spine_id not in state.chains:
        return state.with_spines({detection.id: spine_id})
    for neighbour in neighbours(state.chains[spine_id], detection.t):
        state = link(state, neighbour, detection, overrule=True)
    return state.with_spines({d.id: spine_id for d in state.chains[state.spine_of[detection.id]].values()})


def merge(state: State, kept: Detection, other: Detection) -> State:
    """One detection with both masks. It holds its track, or the other's if it has none, and that one's head."""
    if kept.t != other.t or kept.id == other.id:
        raise SpinetrackError("Merging takes two different spines at one time point. To join time points, link them.")
    track = max((kept, other), key=lambda d: len(state.chains[state.spine_of[d.id]]) > 1)
    spine_id = state.spine_of[track.id]
    merged = replace(track, id=kept.id, mask=kept.mask | other.mask, drawn=True)
    return join(keep(placed(state, merged), merged), merged, spine_id)


def split(
    state: State, detection: Detection, position: ArrayLike, images: Images, *, keep_head: bool = False
) -> tuple[State, int]:
    """Part a mask along the darkest line. The side with `position` becomes a new spine, whose id is returned.

    The other side is that of the brightest place far from `position`, or with `keep_head` that of the present head.
    """
    mask, point = detection.mask, locate(state, detection.t, position, images)
    if len(detection.footprint) < 2:
        raise SpinetrackError("This spine is a single pixel, and cannot be split. Paint the second spine instead.")
    positions = mask.voxels * state.voxel_size
    soft = smooth(images(detection.t)[mask.box], 0.15, state.voxel_size)
    clicked = int(np.linalg.norm((positions - point) * SQUASH, axis=1).argmin())
    distance = np.linalg.norm((positions - positions[clicked])[:, 1:], axis=1)
    merit = -np.linalg.norm((positions - detection.head) * SQUASH, axis=1) if keep_head else soft[mask.data]
    far_enough = distance > 0 if keep_head else distance >= 0.6 * distance.max()
    other = int(np.where(far_enough, merit, -np.inf).argmax())
    markers = np.zeros(mask.data.shape, int)
    markers[tuple((mask.voxels[[other, clicked]] - mask.origin).T)] = 1, 2
    part = Mask.of(np.argwhere(watershed(-soft, markers, mask=mask.data, connectivity=3) == 2) + mask.origin)
    new = reshaped(state, replace(detection, id=state.next_id, score=1.0), part)
    return constrained(keep(placed(state, new), new), keep=[detection.id]), new.id


def add_to(state: State, spine_id: int, t: int, position: ArrayLike, images: Images) -> tuple[State, int]:
    """Say where a spine is at a time point. A detection that it has elsewhere then is removed."""
    former = state.chain(spine_id).get(t)
    state, id = add(state, t, position, images)
    if former and former.id != id and former.id in state.spine_of:
        state = remove(state, [former])
    return join(state, state.detections[id], spine_id), id

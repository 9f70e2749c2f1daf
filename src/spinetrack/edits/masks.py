"""Corrections of masks. Each takes a state and returns the next."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from skimage.segmentation import watershed

from spinetrack.edits.links import constrain, keep, link, neighbours, remove, set_observable, unlink
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import DISTANCE_WEIGHTS
from spinetrack.model.detection import MAX_SPINE_ID, Detection, Seed
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.mask import Mask, nearest_voxels
from spinetrack.pipeline.attaching import reattach
from spinetrack.pipeline.candidates import CandidateFinder
from spinetrack.segment.anatomy import find_head, locate_in_depth
from spinetrack.state.state import State

Images = Callable[[int], np.ndarray]
"""Gives the pixels of a time point. It is called only if they are needed."""

CLICK_UM = 0.45
"""A click this close to a candidate's head means that candidate."""
STROKE_DEPTH_UM = 0.5
"""A new mask that is painted on a projection reaches this far above and below the brightest depth."""
SPLIT_SMOOTHING_UM = 0.15
"""The image is smoothed by this much before a mask is split."""
FAR_SHARE = 0.6
"""In a split, the other part grows from at least this share of the way from the click to the mask's furthest voxel."""
OLD_PART = 1
NEW_PART = 2
"""The labels of the two parts of a split."""


def locate(state: State, t: int, position: ArrayLike, images: Images) -> np.ndarray:
    """The (z, y, x) of a click. Without z, it is the brightest depth that is near a dendrite."""
    given = np.asarray(position, float).ravel()
    if len(given) not in (2, 3):
        raise SpinetrackError("A position is (z_um, y_um, x_um), or (y_um, x_um).")
    is_flat = state.series.ndim == 2
    has_depth = len(given) == 3 and not is_flat
    point = given.copy() if has_depth else np.r_[0.0, given[-2:]]
    if not _is_in_image(point / state.voxel_size, state.series.shapes[t]):
        raise SpinetrackError(f"The position {tuple(given.round(2).tolist())} is outside the image. Give it in µm.")
    if has_depth or is_flat:
        return point
    return locate_in_depth(np.r_[np.nan, given], images(t), state.voxel_size, state.layout.backbone(t))


def _is_in_image(index: np.ndarray, shape: tuple[int, ...]) -> bool:
    """A voxel reaches half a step to either side of its index."""
    return bool(((index >= -0.5) & (index <= np.array(shape) - 0.5)).all())


def detection_at(state: State, t: int, point: np.ndarray, reach: float = CLICK_UM) -> Detection | None:
    """The spine whose mask holds the point; else the candidate whose head is nearest, if that is within reach."""
    here = list(state.candidates[t].values())
    voxel = Mask.of(nearest_voxels(point, state.voxel_size, state.series.shapes[t]))
    for detection in here:
        if detection.id in state.spine_of and detection.mask.overlap(voxel):
            return detection
    return nearest_head(here, point, reach)


def nearest_head(detections: Sequence[Detection], point: np.ndarray, reach: float) -> Detection | None:
    distance = [np.linalg.norm((d.head - point) * DISTANCE_WEIGHTS) for d in detections]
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
    return place_and_keep(state, new), new.id


def attach_to(state: State, detection: Detection, branch_id: int) -> Detection:
    """Put its base on one branch, and not on whichever line is nearest. If that is too far, it stays as it is."""
    others = {branch.id for branch in state.layout.branches[detection.t]} - {branch_id}
    (moved,) = reattach([detection], state.voxel_size, state.layout.backbone(detection.t, without=others))
    has_moved_there = moved.branch_id == branch_id and detection.branch_id != branch_id
    return moved if has_moved_there else detection


def rule_out(state: State, spine_id: int, t: int, images: Images) -> State:
    """Say that a spine is absent at a time point, though blur or a neighbour's light might have hidden it."""
    place = state.place(spine_id, t)
    nearby = [d for d in state.candidates[t].values() if d.id not in state.spine_of]
    found = nearest_head(nearby, place, CLICK_UM)
    if found is None:
        found = CandidateFinder.of(state, t, images(t)).grow_each([Seed(place)])[0]
    if found is None:
        raise SpinetrackError("Another mask fills this place. Link the two spines, or remove that one.")
    state = place_detection(state, found)
    state = set_observable(state, spine_id, t, observable=True)
    return remove(state, [found])


def place_detection(state: State, detection: Detection) -> State:
    """Put a detection in. It takes its voxels from whichever had them; a spine left with none is removed."""
    hit = [d for d in state.candidates[detection.t].values() if d.id != detection.id and d.mask.overlap(detection.mask)]
    return _cut(state, hit, detection.mask).with_detections([detection])


def place_and_keep(state: State, detection: Detection) -> State:
    """Put a detection in, and say that it is a spine."""
    return keep(place_detection(state, detection), detection)


def _cut(state: State, detections: Iterable[Detection], voxels: Mask) -> State:
    for detection in detections:
        rest = detection.mask - voxels
        if detection.id not in state.spine_of:
            state = state.with_detections([replace(detection, mask=rest)])
        elif rest.size:
            state = keep(state.with_detections([_reshape(state, detection, rest)]), detection)
        else:
            state = remove(state, [detection]).with_detections([replace(detection, mask=rest)])
    return state


def _reshape(state: State, detection: Detection, mask: Mask) -> Detection:
    """Give a detection a mask that a person has made, and the head and base of that."""
    backbone = state.layout.backbone(detection.t)
    detection = replace(detection, mask=mask, head=find_head(mask, state.voxel_size, backbone), drawn=True)
    return reattach([detection], state.voxel_size, backbone)[0]


def paint(state: State, t: int, voxels: ArrayLike, spine_id: int) -> State:
    """Give (N, 3) voxels to a spine, or with 0 to none. A spine that was absent at t is linked to the new mask."""
    state.check_time(t)
    if not 0 <= spine_id <= MAX_SPINE_ID:
        raise SpinetrackError(f"A spine cannot have the id {spine_id}. Choose a label from 1 to {MAX_SPINE_ID}.")
    voxels = np.asarray(voxels, np.int64).reshape(-1, 3)
    in_image = ((voxels >= 0) & (voxels < state.series.shapes[t])).all(axis=1)
    stroke = Mask.of(voxels[in_image])
    if not stroke.size:
        raise SpinetrackError(f"The stroke is outside the image of t = {t}. Paint within its slices.")
    if not spine_id:
        return _erase(state, t, stroke)
    if own := state.chains.get(spine_id, {}).get(t):
        return place_and_keep(state, _reshape(state, own, own.mask | stroke))
    return _paint_new(state, t, stroke, spine_id)


def _erase(state: State, t: int, stroke: Mask) -> State:
    """A spine that is erased whole keeps its mask as a rejected candidate, so that none is found there again."""
    hit = [d for d in state.at(t).values() if d.mask.overlap(stroke)]
    erased = [d for d in hit if _covers(stroke, d.mask)]
    trimmed = [d for d in hit if d not in erased]
    return _cut(remove(state, erased), trimmed, stroke)


def _paint_new(state: State, t: int, stroke: Mask, spine_id: int) -> State:
    """Make the stroke a spine's mask at a time point where it has none."""
    blank = Detection(state.next_id, t, stroke, head=np.zeros(3), base=np.zeros(3))
    new = _reshape(state, blank, stroke)
    relabelled = [state.chains[id] for id, d in state.at(t).items() if _covers(stroke, d.mask)]
    state = join(place_and_keep(state, new), new, spine_id)
    for former in relabelled:  # to fill a mask with another id is to say that it is not that spine
        for other in neighbours(former, t):
            if state.spine_of[other.id] != spine_id:
                state = unlink(state, other, new)
    return state


def _covers(stroke: Mask, mask: Mask) -> bool:
    return mask.overlap(stroke) == mask.size


def lift_to_voxels(state: State, t: int, pixels: np.ndarray, spine_id: int, images: Images) -> np.ndarray:
    """The voxels meant by (N, 2) pixels painted on a projection: the spine's own slices, or the brightest."""
    own = state.chains.get(spine_id, {}).get(t)
    slices = np.arange(state.series.shapes[t][0])
    if own:
        area = own.mask.data.sum(axis=(1, 2))
        slices = own.mask.origin[0] + np.flatnonzero(area >= area.max() / 2)
    elif spine_id:
        centre = pixels.mean(axis=0) * state.voxel_size[1:]
        depth, _, _ = locate(state, t, centre, images)
        slices = np.flatnonzero(np.abs(slices * state.voxel_size[0] - depth) <= STROKE_DEPTH_UM)
    return np.column_stack([np.repeat(slices, len(pixels)), np.tile(pixels, (len(slices), 1))])


def join(state: State, detection: Detection, spine_id: int) -> State:
    """Link a detection to a spine's detections before and after it, if there are any. Its own links stay."""
    for neighbour in neighbours(state.chains.get(spine_id, {}), detection.t):
        state = link(state, neighbour, detection, overrule=True)
    return renumber(state, detection, spine_id)


def renumber(state: State, detection: Detection, spine_id: int) -> State:
    """Give an id to the whole spine that a detection is in."""
    chain = state.chains[state.spine_of[detection.id]]
    return state.with_spines({d.id: spine_id for d in chain.values()})


def merge(state: State, kept: Detection, other: Detection) -> State:
    """One detection with both masks. It holds its track, or the other's if it has none, and that one's head."""
    if kept.t != other.t or kept.id == other.id:
        raise SpinetrackError("Merging takes two different spines at one time point. To join time points, link them.")
    kept_is_tracked = len(state.chains[state.spine_of[kept.id]]) > 1
    other_is_tracked = len(state.chains[state.spine_of[other.id]]) > 1
    leading = other if other_is_tracked and not kept_is_tracked else kept
    spine_id = state.spine_of[leading.id]
    merged = replace(leading, id=kept.id, mask=kept.mask | other.mask, drawn=True)
    return join(place_and_keep(state, merged), merged, spine_id)


def split(
    state: State, detection: Detection, position: ArrayLike, images: Images, *, keep_head: bool = False
) -> tuple[State, int]:
    """Part a mask along the darkest line. The side with `position` becomes a new spine, whose id is returned.

    The other side is that of the brightest place far from `position`, or with `keep_head` that of the present head.
    """
    mask = detection.mask
    point = locate(state, detection.t, position, images)
    if len(detection.footprint) < 2:
        raise SpinetrackError("This spine is a single pixel, and cannot be split. Paint the second spine instead.")
    positions = mask.voxels * state.voxel_size
    smoothed = smooth(images(detection.t)[mask.box], SPLIT_SMOOTHING_UM, state.voxel_size)
    clicked = int(np.linalg.norm((positions - point) * DISTANCE_WEIGHTS, axis=1).argmin())
    from_click = np.linalg.norm((positions - positions[clicked])[:, 1:], axis=1)
    if keep_head:
        from_head = np.linalg.norm((positions - detection.head) * DISTANCE_WEIGHTS, axis=1)
        other = int(np.where(from_click > 0, from_head, np.inf).argmin())
    else:
        is_far = from_click >= FAR_SHARE * from_click.max()
        other = int(np.where(is_far, smoothed[mask.data], -np.inf).argmax())
    part = _flood_part(mask, smoothed, old_seed=mask.voxels[other], new_seed=mask.voxels[clicked])
    new = _reshape(state, replace(detection, id=state.next_id, score=1.0), part)
    return constrain(place_and_keep(state, new), keep=[detection.id]), new.id


def _flood_part(mask: Mask, brightness: np.ndarray, old_seed: np.ndarray, new_seed: np.ndarray) -> Mask:
    """The side of the darkest line between two voxels that holds `new_seed`. `brightness` covers the mask's box."""
    markers = np.zeros(mask.data.shape, int)
    markers[tuple(old_seed - mask.origin)] = OLD_PART
    markers[tuple(new_seed - mask.origin)] = NEW_PART
    parts = watershed(-brightness, markers, mask=mask.data, connectivity=markers.ndim)
    return Mask.of(np.argwhere(parts == NEW_PART) + mask.origin)


def add_to(state: State, spine_id: int, t: int, position: ArrayLike, images: Images) -> tuple[State, int]:
    """Say where a spine is at a time point. A detection that it has elsewhere then is removed."""
    former = state.chain(spine_id).get(t)
    state, id = add(state, t, position, images)
    if former and former.id != id and former.id in state.spine_of:
        state = remove(state, [former])
    return join(state, state.detections[id], spine_id), id

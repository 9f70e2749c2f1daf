"""A state from the plain values and arrays of `encoding.py`.

A file may be damaged, so values are converted and arrays are reshaped even where that changes nothing: it raises.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from spinetrack.model import limits
from spinetrack.model.association import Decision, Margins
from spinetrack.model.branch import Branch
from spinetrack.model.clarity import Probes
from spinetrack.model.condition import Band, Condition, Cover
from spinetrack.model.constraints import Constraints
from spinetrack.model.detection import Detection
from spinetrack.model.layout import Layout, Stretch
from spinetrack.model.light import Crests, Light, ShaftPoints
from spinetrack.model.mask import Mask
from spinetrack.model.series import Series
from spinetrack.model.settings import Settings
from spinetrack.model.taught import SpineModel
from spinetrack.model.transform import Lattice, Transform
from spinetrack.state.review import Check, Draw, Gap, Landmark, Review
from spinetrack.state.state import Stage, State
from spinetrack.storage.encoding import NO_SPINE
from spinetrack.storage.migration import Document

ReadArray = Callable[[str], np.ndarray]
"""Gives the saved array of a name."""


def decode(document: Document, read_array: ReadArray, series: Series) -> State:
    """Raises ValueError, LookupError or TypeError if the parts do not fit together."""
    table = read_array("detections")
    state = State(
        series,
        Settings(**document["settings"]),
        _decode_layout(document, read_array, series),
        _decode_candidates(table, read_array("masks"), series),
        spine_of={id: spine for id, spine in table[["id", "spine_id"]].tolist() if spine != NO_SPINE},
        constraints=_decode_constraints(document["constraints"]),
        margins=_decode_margins(read_array),
        review=_decode_review(document["review"]),
        stage=Stage[document["stage"].upper()],
        given=dict(document["given"]),
        model=document["model"] and SpineModel(**document["model"]),
        next_id=int(document["next_detection_id"]),
        next_spine=int(document["next_spine_id"]),
    )
    _check_detection_ids(state, saved_count=len(table))
    _check_spine_ids(state)
    _check_time_points(state)
    return state


def _check_detection_ids(state: State, saved_count: int) -> None:
    ids = state.detections.keys()
    named = state.constraints.ids | state.review.ids
    has_repeats = len(ids) < saved_count
    if not named <= ids or has_repeats or state.next_id <= max(ids, default=0):
        raise ValueError("its corrections do not fit its detections")


def _check_spine_ids(state: State) -> None:
    twice_at_one_time = sum(len(chain) for chain in state.chains.values()) < len(state.spine_of)
    if twice_at_one_time or state.next_spine <= max(state.chains, default=0):
        raise ValueError("its spine ids are inconsistent")


def _check_time_points(state: State) -> None:
    stretches = [*state.review.stretches, *state.layout.unmarked]
    if not state.layout.used or any(stretch.t not in range(len(state.series)) for stretch in stretches):
        raise ValueError("its time points are inconsistent")


def _decode_layout(document: Document, read_array: ReadArray, series: Series) -> Layout:
    remaining_rows = read_array("branches")
    branches = []
    transforms = []
    conditions = []
    # The shapes take part so that a wrong number of time points raises.
    entries = zip(document["branches"], document["transforms"], document["conditions"], series.shapes, strict=True)
    for t, (branch_entries, transform_entry, condition_entry, _) in enumerate(entries):
        here = []
        for entry in branch_entries:
            here.append(_decode_branch(entry, remaining_rows[: entry["points"]]))
            remaining_rows = remaining_rows[entry["points"] :]
        branches.append(tuple(here))
        transforms.append(_decode_transform(transform_entry, read_array, t))
        conditions.append(_decode_condition(condition_entry, read_array, t))
    return Layout(
        shapes=series.shapes,
        voxel_size=np.array(series.voxel_size),
        branches=tuple(branches),
        transforms=tuple(transforms),
        conditions=tuple(conditions),
        left_out=dict(document["left_out"]),
        doubted=dict(document["doubted"]),
        registered=bool(document["registered"]),
        unmarked=tuple(map(_decode_stretch, document["unmarked"])),
    )


def _decode_branch(entry: Document, rows: np.ndarray) -> Branch:
    """`rows` hold z, y, x and the radius."""
    rows = rows.reshape(max(entry["points"], 2), 4)  # raises if some are missing, or if there are fewer than two
    return Branch(int(entry["id"]), points=rows[:, :3].copy(), radii=rows[:, 3].copy())


def _decode_transform(entry: Document, read_array: ReadArray, t: int) -> Transform:
    rotation = np.array(entry["rotation"], float).reshape(3, 3)
    translation = np.array(entry["translation"], float).reshape(3)
    lattices = tuple(
        _decode_lattice(lattice, read_array(f"lattices/t{t}l{k}")) for k, lattice in enumerate(entry["lattices"])
    )
    values: dict[str, Any] = entry | {"rotation": rotation, "translation": translation, "lattices": lattices}
    return Transform(**values)


def _decode_lattice(entry: Document, controls: np.ndarray) -> Lattice:
    spacing = np.array(entry["spacing"], float)
    is_vector_field = controls.ndim == 4 and len(controls) == 3 and controls.size > 0
    if not is_vector_field or not (spacing > 0).all():
        raise ValueError("a lattice has an impossible shape")
    return Lattice(
        origin=np.array(entry["origin"], float).reshape(3),
        spacing=spacing.reshape(3) if spacing.ndim else float(spacing),
        controls=controls.astype(np.float32),
    )


def _decode_condition(entry: Document, read_array: ReadArray, t: int) -> Condition:
    if entry == {}:  # a project of format 1 knows none
        return Condition()
    values: dict[str, Any] = entry | {
        "flashed": tuple(entry["flashed"]),
        "blank": tuple(entry["blank"]),
        "glaring": tuple(entry["glaring"]),
        "offset_channels": tuple(map(tuple, entry.get("offset_channels", ()))),
        "bands": tuple(Band(*map(int, band)) for band in entry.get("bands", ())),
        "covers": tuple(map(_decode_cover, entry["covers"])),
        "outline": read_array(f"conditions/t{t}outline"),
        "probes": Probes(read_array(f"conditions/t{t}probes")),
        "light": _decode_light(read_array, t) if entry["light"] else None,
    }
    return Condition(**values)


def _decode_cover(entry: Document) -> Cover:
    first, last = entry["slices"]
    return Cover(entry["kind"], np.array(entry["corners"], float).reshape(-1, 2), (int(first), int(last)))


def _decode_light(read_array: ReadArray, t: int) -> Light:
    crests = read_array(f"light/t{t}crests").astype(np.float32)
    shafts = read_array(f"light/t{t}shafts").astype(np.float32)
    return Light(Crests(crests.reshape(-1, 4)), ShaftPoints(shafts.reshape(-1, 5)))


def _decode_stretch(entry: Document) -> Stretch:
    return Stretch(int(entry["branch_id"]), int(entry["t"]), np.reshape(entry["ends"], (2, 3)))


def _decode_candidates(table: np.ndarray, packed_masks: np.ndarray, series: Series) -> tuple[dict[int, Detection], ...]:
    """`packed_masks` holds the bits of one mask after another. Each starts at a new byte."""
    limits.check("the number of candidates", len(table), limits.CANDIDATES, "Open a backup.")
    _check_masks_inside(table, series)
    candidates: tuple[dict[int, Detection], ...] = tuple({} for _ in range(len(series)))
    start = 0
    for id, t, _, branch_id, score, brightness, drawn, head, base, origin, shape in table.tolist():
        voxel_count = math.prod(shape.tolist())
        end = start + math.ceil(voxel_count / 8)
        bits = np.unpackbits(packed_masks[start:end])[:voxel_count]
        mask = Mask(origin.astype(np.int64), bits.view(bool).reshape(shape))
        candidates[t][id] = Detection(id, t, mask, head.copy(), base.copy(), branch_id, score, brightness, drawn)
        start = end
    return candidates


def _check_masks_inside(table: np.ndarray, series: Series) -> None:
    low = table["origin"]
    high = low.astype(np.int64) + table["shape"]
    if (
        (table["t"] < 0).any()
        or (low < 0).any()
        or (high <= low).any()
        or (high > np.array(series.shapes)[table["t"]]).any()
    ):
        raise ValueError("a mask lies outside the image")


def _decode_margins(read_array: ReadArray) -> Margins:
    ids = read_array("margin_ids")
    return Margins(ids, read_array("margins").reshape(len(ids), len(Decision)))


def _decode_constraints(entry: Document) -> Constraints:
    return Constraints(**{name: _decode_set(items) for name, items in entry.items()})


def _decode_set(items: list[Any]) -> frozenset[Any]:
    """Of numbers, or of pairs, which JSON holds as lists."""
    return frozenset(tuple(item) if isinstance(item, list) else item for item in items)


def _decode_review(entry: Document) -> Review:
    return Review(
        verified=dict(entry["verified"]),
        classes=dict(entry["classes"]),
        notes=dict(entry["notes"]),
        tags=dict(entry["tags"]),
        unvouched=_decode_set(entry["unvouched"]),
        hidden=_decode_set(entry["hidden"]),
        excluded=_decode_set(entry["excluded"]),
        included=_decode_set(entry["included"]),
        traced=_decode_set(entry["traced"]),
        only_included=bool(entry["only_included"]),
        unseen=tuple(map(_decode_stretch, entry["unseen"])),
        bounds={id: _decode_stretch(stretch) for id, stretch in entry["bounds"]},
        checks=tuple(map(_decode_check, entry["checks"])),
        offered=entry["offered"] and _decode_check(entry["offered"]),
        landmarks=tuple(map(_decode_landmark, entry["landmarks"])),
    )


def _decode_check(entry: Document) -> Check:
    return Check(
        before=entry["before"] and tuple(entry["before"]),
        gaps=tuple(Gap(int(t), float(start), float(end)) for t, start, end in entry["gaps"]),
        locked=_decode_constraints(entry.get("locked", {})),
        draw=_decode_draw(entry["draw"]) if "draw" in entry else Draw(),
        stretch=_decode_stretch(entry["stretch"]),
        until=int(entry["until"]),
        blind=entry["blind"],
    )


def _decode_draw(entry: Document) -> Draw:
    values: dict[str, Any] = entry | {"said": _decode_constraints(entry["said"])}
    return Draw(**values)


def _decode_landmark(entry: Document) -> Landmark:
    return Landmark(tuple(entry["times"]), np.reshape(entry["positions"], (2, 3)))

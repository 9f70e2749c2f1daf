"""A state as plain values and arrays, and back."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from spinetrack.model import limits
from spinetrack.model.association import Margins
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

LIGHT_ARRAYS = ("crests", "shafts")
UNWRITTEN = ("outline", "probes", "light")
"""Of a condition, what the document does not hold."""
DETECTION = np.dtype(
    [
        ("id", "<i8"),
        ("t", "<i4"),
        ("spine_id", "<i8"),
        ("branch_id", "<i4"),
        ("score", "<f8"),
        ("brightness", "<f8"),
        ("drawn", "?"),
        ("head", "<f8", 3),
        ("base", "<f8", 3),
        ("origin", "<i4", 3),
        ("shape", "<i4", 3),
    ]
)


def encode(state: State) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    detections, layout = state.detections.values(), state.layout
    rows = [
        (
            d.id,
            d.t,
            state.spine_of.get(d.id, 0),
            d.branch_id,
            d.score,
            d.brightness,
            d.drawn,
            d.head,
            d.base,
            d.mask.origin,
            d.mask.data.shape,
        )
        for d in detections
    ]
    lines = [np.column_stack([b.points, b.radii]) for here in layout.branches for b in here]
    arrays = {
        "detections": np.array(rows, DETECTION),
        "masks": np.concatenate([np.empty(0, np.uint8), *(np.packbits(d.mask.data) for d in detections)]),
        "branches": np.vstack([np.empty((0, 4)), *lines]),
        "margin_ids": state.margins.ids,
        "margins": state.margins.values,
    }
    for t, transform in enumerate(layout.transforms):
        arrays |= {f"lattices/t{t}l{k}": lattice.controls for k, lattice in enumerate(transform.lattices)}
    for t, condition in enumerate(layout.conditions):
        arrays[f"conditions/t{t}outline"] = condition.outline
        arrays[f"conditions/t{t}probes"] = condition.probes.table
        if condition.light:
            arrays |= {f"light/t{t}{name}": getattr(condition.light, name).table for name in LIGHT_ARRAYS}
    document = {
        "settings": state.settings.model_dump(mode="json"),
        "stage": state.stage.name.lower(),
        "given": dict(state.given),
        "model": state.model and state.model.model_dump(mode="json"),
        "next_detection_id": state.next_id,
        "next_spine_id": state.next_spine,
        "constraints": _plain(state.constraints),
        "review": _plain(state.review),
        "branches": [[{"id": b.id, "points": len(b.points)} for b in here] for here in layout.branches],
        "transforms": [
            _plain(replace(transform, lattices=()))
            | {
                "lattices": [
                    {"origin": _plain(one.origin), "spacing": _plain(one.spacing)} for one in transform.lattices
                ]
            }
            for transform in layout.transforms
        ],
        "conditions": [
            {name: _plain(value) for name, value in vars(condition).items() if name not in UNWRITTEN}
            | {"light": condition.light is not None}
            for condition in layout.conditions
        ],
        "left_out": _plain(layout.left_out),
        "doubted": _plain(layout.doubted),
        "unmarked": _plain(layout.unmarked),
        "registered": layout.registered,
    }
    return document, arrays


def _plain(value: Any) -> Any:
    """As JSON holds it. Sets are sorted, and mappings become sorted pairs, since their keys are numbers."""
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return [[key, _plain(value[key])] for key in sorted(value)]
    if isinstance(value, frozenset | tuple):
        return [_plain(item) for item in (sorted(value) if isinstance(value, frozenset) else value)]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def decode(document: dict[str, Any], array: Callable[[str], np.ndarray], series: Series) -> State:
    """Raises ValueError, LookupError or TypeError if the parts do not fit together."""
    table = array("detections")
    state = State(
        series,
        Settings(**document["settings"]),
        _layout(document, array, series),
        _candidates(table, array("masks"), series),
        spine_of={id: spine for id, spine in table[["id", "spine_id"]].tolist() if spine},
        constraints=_constraints(document["constraints"]),
        margins=Margins(array("margin_ids"), array("margins").reshape(len(array("margin_ids")), 3)),
        review=_review(document["review"]),
        stage=Stage[document["stage"].upper()],
        given=dict(document["given"]),
        model=document["model"] and SpineModel(**document["model"]),
        next_id=int(document["next_detection_id"]),
        next_spine=int(document["next_spine_id"]),
    )
    ids, named = state.detections.keys(), state.constraints.ids | state.review.ids
    if not named <= ids or len(ids) < len(table) or state.next_id <= max(ids, default=0):
        raise ValueError("its corrections do not fit its detections")
    if sum(map(len, state.chains.values())) < len(state.spine_of) or state.next_spine <= max(state.chains, default=0):
        raise ValueError("its spine ids are inconsistent")
    stretches = *state.review.stretches, *state.layout.unmarked
    if not state.layout.used or any(stretch.t not in range(len(series)) for stretch in stretches):
        raise ValueError("its time points are inconsistent")
    return state


def _constraints(entry: dict[str, Any]) -> Constraints:
    return Constraints(**{name: _set(items) for name, items in entry.items()})


def _stretch(entry: dict[str, Any]) -> Stretch:
    return Stretch(int(entry["branch_id"]), int(entry["t"]), np.reshape(entry["ends"], (2, 3)))


def _review(entry: dict[str, Any]) -> Review:
    def check(one: dict[str, Any]) -> Check:
        before = one["before"] and tuple(one["before"])
        gaps = tuple(Gap(int(t), float(start), float(end)) for t, start, end in one["gaps"])
        locked = _constraints(one.get("locked", {}))
        draw = Draw(**one["draw"] | {"said": _constraints(one["draw"]["said"])}) if "draw" in one else Draw()
        return Check(_stretch(one["stretch"]), int(one["until"]), before, one["blind"], gaps, locked, draw)

    mappings: dict[str, Any] = {name: dict(entry[name]) for name in ("verified", "classes", "notes", "tags")}
    sets: dict[str, Any] = {
        name: _set(entry[name]) for name in ("unvouched", "hidden", "excluded", "included", "traced")
    }
    return Review(
        **mappings,
        **sets,
        only_included=bool(entry["only_included"]),
        unseen=tuple(map(_stretch, entry["unseen"])),
        bounds={id: _stretch(one) for id, one in entry["bounds"]},
        checks=tuple(map(check, entry["checks"])),
        offered=entry["offered"] and check(entry["offered"]),
        landmarks=tuple(Landmark(tuple(m["times"]), np.reshape(m["positions"], (2, 3))) for m in entry["landmarks"]),
    )


def _set(items: list[Any]) -> frozenset[Any]:
    return frozenset(tuple(item) if isinstance(item, list) else item for item in items)


def _candidates(table: np.ndarray, bits: np.ndarray, series: Series) -> tuple[dict[int, Detection], ...]:
    limits.check("the number of candidates", len(table), limits.CANDIDATES, "Open a backup.")
    candidates: tuple[dict[int, Detection], ...] = tuple({} for _ in range(len(series)))
    low, high, start = table["origin"], table["origin"].astype(np.int64) + table["shape"], 0
    if (
        (table["t"] < 0).any()
        or (low < 0).any()
        or (high <= low).any()
        or (high > np.array(series.shapes)[table["t"]]).any()
    ):
        raise ValueError("a mask lies outside the image")
    for id, t, _, branch_id, score, brightness, drawn, head, base, origin, shape in table.tolist():
        size = math.prod(shape.tolist())
        end = start + (size + 7) // 8
        mask = Mask(origin.astype(np.int64), np.unpackbits(bits[start:end])[:size].view(bool).reshape(shape))
        candidates[t][id], start = (
            Detection(id, t, mask, head.copy(), base.copy(), branch_id, score, brightness, drawn),
            end,
        )
    return candidates


def _lattice(entry: dict[str, Any], controls: np.ndarray) -> Lattice:
    spacing = np.array(entry["spacing"], float)
    if controls.ndim != 4 or len(controls) != 3 or not controls.size or not (spacing > 0).all():
        raise ValueError("a lattice has an impossible shape")
    origin = np.array(entry["origin"], float).reshape(3)
    return Lattice(origin, spacing.reshape(3) if spacing.ndim else float(spacing), controls.astype(np.float32))


def _cover(entry: dict[str, Any]) -> Cover:
    first, last = entry["slices"]
    return Cover(entry["kind"], np.array(entry["corners"], float).reshape(-1, 2), (int(first), int(last)))


def _light(array: Callable[[str], np.ndarray], t: int) -> Light:
    crests, shafts = (array(f"light/t{t}{name}").astype(np.float32) for name in LIGHT_ARRAYS)
    return Light(Crests(crests.reshape(-1, 4)), ShaftPoints(shafts.reshape(-1, 5)))


def _layout(document: dict[str, Any], array: Callable[[str], np.ndarray], series: Series) -> Layout:
    rows, branches, transforms, conditions = array("branches"), [], [], []
    entries = zip(document["branches"], document["transforms"], document["conditions"], series.shapes, strict=True)
    for t, (listed, transform, condition, _) in enumerate(entries):
        here = []
        for branch in listed:
            line, rows = rows[: branch["points"]].reshape(max(branch["points"], 2), 4), rows[branch["points"] :]
            here.append(Branch(int(branch["id"]), line[:, :3].copy(), line[:, 3].copy()))
        branches.append(tuple(here))
        arrays = {
            "rotation": np.array(transform["rotation"], float).reshape(3, 3),
            "translation": np.array(transform["translation"], float).reshape(3),
            "lattices": tuple(
                _lattice(one, array(f"lattices/t{t}l{k}")) for k, one in enumerate(transform["lattices"])
            ),
        }
        transforms.append(Transform(**transform | arrays))
        if condition:  # a project of format 1 knows none
            slices = {name: tuple(condition[name]) for name in ("flashed", "blank", "glaring")}
            slices["offset_channels"] = tuple(map(tuple, condition.get("offset_channels", ())))
            slices["bands"] = tuple(Band(*map(int, band)) for band in condition.get("bands", ()))
            slices["covers"] = tuple(map(_cover, condition["covers"]))
            condition = condition | slices
            condition["outline"] = array(f"conditions/t{t}outline")
            condition["probes"] = Probes(array(f"conditions/t{t}probes"))
            condition["light"] = _light(array, t) if condition["light"] else None
        conditions.append(Condition(**condition))
    reasons = dict(document["left_out"]), dict(document["doubted"])
    per_time_point = tuple(branches), tuple(transforms), tuple(conditions)
    layout = Layout(series.shapes, np.array(series.voxel_size), *per_time_point, *reasons)
    return replace(layout, registered=bool(document["registered"]), unmarked=tuple(map(_stretch, document["unmarked"])))

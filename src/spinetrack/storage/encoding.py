"""A state as plain values and arrays. `decoding.py` leads back."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from spinetrack.model.condition import Condition
from spinetrack.model.layout import Layout
from spinetrack.model.transform import Transform
from spinetrack.state.state import State
from spinetrack.storage.migration import Document

CONDITION_ARRAYS = ("outline", "probes", "light")
"""The fields of a condition that are saved as arrays, and not in the document."""
NO_SPINE = 0
"""The `spine_id` that is saved for a candidate that is part of no spine."""
DETECTION_ROW = np.dtype(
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


def encode(state: State) -> tuple[Document, dict[str, np.ndarray]]:
    """What JSON can hold, and the arrays by name."""
    return _encode_document(state), _encode_arrays(state)


def _encode_document(state: State) -> Document:
    layout = state.layout
    return {
        "settings": state.settings.model_dump(mode="json"),
        "stage": state.stage.name.lower(),
        "given": dict(state.given),
        "model": state.model.model_dump(mode="json") if state.model else None,
        "next_detection_id": state.next_id,
        "next_spine_id": state.next_spine,
        "constraints": _to_plain(state.constraints),
        "review": _to_plain(state.review),
        "branches": [[{"id": b.id, "points": len(b.points)} for b in here] for here in layout.branches],
        "transforms": [_encode_transform(transform) for transform in layout.transforms],
        "conditions": [_encode_condition(condition) for condition in layout.conditions],
        "left_out": _to_plain(layout.left_out),
        "doubted": _to_plain(layout.doubted),
        "unmarked": _to_plain(layout.unmarked),
        "registered": layout.registered,
    }


def _encode_transform(transform: Transform) -> Document:
    """The controls of its lattices are saved as arrays."""
    entry = _to_plain(replace(transform, lattices=()))
    entry["lattices"] = [
        {"origin": _to_plain(lattice.origin), "spacing": _to_plain(lattice.spacing)} for lattice in transform.lattices
    ]
    return entry


def _encode_condition(condition: Condition) -> Document:
    entry = {name: _to_plain(value) for name, value in vars(condition).items() if name not in CONDITION_ARRAYS}
    entry["light"] = condition.light is not None
    return entry


def _to_plain(value: Any) -> Any:
    """As JSON holds it. Sets are sorted, and mappings become sorted pairs, since their keys are numbers."""
    if is_dataclass(value):
        return {field.name: _to_plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return [[key, _to_plain(value[key])] for key in sorted(value)]
    if isinstance(value, frozenset):
        return [_to_plain(item) for item in sorted(value)]
    if isinstance(value, tuple):
        return [_to_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value


def _encode_arrays(state: State) -> dict[str, np.ndarray]:
    packed_masks = [np.packbits(d.mask.data) for d in state.detections.values()]
    arrays = {
        "detections": _tabulate_detections(state),
        "masks": np.concatenate([np.empty(0, np.uint8), *packed_masks]),
        "branches": _tabulate_branches(state.layout),
        "margin_ids": state.margins.ids,
        "margins": state.margins.values,
    }
    for t, transform in enumerate(state.layout.transforms):
        for k, lattice in enumerate(transform.lattices):
            arrays[f"lattices/t{t}l{k}"] = lattice.controls
    for t, condition in enumerate(state.layout.conditions):
        arrays[f"conditions/t{t}outline"] = condition.outline
        arrays[f"conditions/t{t}probes"] = condition.probes.table
        if condition.light:
            arrays[f"light/t{t}crests"] = condition.light.crests.table
            arrays[f"light/t{t}shafts"] = condition.light.shafts.table
    return arrays


def _tabulate_detections(state: State) -> np.ndarray:
    rows = [
        (
            d.id,
            d.t,
            state.spine_of.get(d.id, NO_SPINE),
            d.branch_id,
            d.score,
            d.brightness,
            d.drawn,
            d.head,
            d.base,
            d.mask.origin,
            d.mask.data.shape,
        )
        for d in state.detections.values()
    ]
    return np.array(rows, DETECTION_ROW)


def _tabulate_branches(layout: Layout) -> np.ndarray:
    """A row of z, y, x and radius for each point, branch after branch and time point after time point."""
    lines = [np.column_stack([b.points, b.radii]) for here in layout.branches for b in here]
    return np.vstack([np.empty((0, 4)), *lines])

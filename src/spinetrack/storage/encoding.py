"""A state as plain values and arrays, and back."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from spinetrack.model import limits
from spinetrack.model.association import Margins
from spinetrack.model.branch import Branch
from spinetrack.model.constraints import Constraints
from spinetrack.model.detection import Detection
from spinetrack.model.layout import Layout
from spinetrack.model.mask import Mask
from spinetrack.model.series import Series
from spinetrack.model.settings import Settings
from spinetrack.model.transform import Lattice, Transform
from spinetrack.state.state import Review, Stage, State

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
    document = {
        "settings": state.settings.model_dump(),
        "stage": state.stage.name.lower(),
        "given": dict(state.given),
        "next_detection_id": state.next_id,
        "next_spine_id": state.next_spine,
        "constraints": {name: sorted(items) for name, items in vars(state.constraints).items()},
        "review": {name: sorted(v.items() if isinstance(v, dict) else v) for name, v in vars(state.review).items()},
        "branches": [[{"id": b.id, "points": len(b.points)} for b in here] for here in layout.branches],
        "transforms": [
            {
                "rotation": transform.rotation.tolist(),
                "translation": transform.translation.tolist(),
                "quality": transform.quality,
                "scatter": transform.scatter,
                "lattices": [{"origin": one.origin.tolist(), "spacing": one.spacing} for one in transform.lattices],
            }
            for transform in layout.transforms
        ],
    }
    return document, arrays


def decode(document: dict[str, Any], array: Callable[[str], np.ndarray], series: Series) -> State:
    """Raises ValueError, LookupError or TypeError if the parts do not fit together."""
    table = array("detections")
    candidates = _candidates(table, array("masks"), series)
    review: dict[str, Any] = {
        k: dict(v) if k in ("classes", "notes") else _set(v) for k, v in document["review"].items()
    }
    state = State(
        series,
        Settings(**document["settings"]),
        _layout(document, array, series),
        candidates,
        spine_of={id: spine for id, spine in table[["id", "spine_id"]].tolist() if spine},
        constraints=Constraints(**{name: _set(items) for name, items in document["constraints"].items()}),
        margins=Margins(array("margin_ids"), array("margins").reshape(len(array("margin_ids")), 3)),
        review=Review(**review),
        stage=Stage[document["stage"].upper()],
        given=dict(document["given"]),
        next_id=int(document["next_detection_id"]),
        next_spine=int(document["next_spine_id"]),
    )
    ids = state.detections.keys()
    if (
        not (state.constraints.ids | state.review.ids) <= ids
        or len(ids) < len(table)
        or state.next_id <= max(ids, default=0)
    ):
        raise ValueError("its corrections do not fit its detections")
    if sum(map(len, state.chains.values())) < len(state.spine_of) or state.next_spine <= max(state.chains, default=0):
        raise ValueError("its spine ids are inconsistent")
    return state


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
    if controls.ndim != 4 or len(controls) != 3 or not controls.size or not entry["spacing"] > 0:
        raise ValueError("a lattice has an impossible shape")
    return Lattice(np.array(entry["origin"], float).reshape(3), float(entry["spacing"]), controls.astype(np.float32))


def _layout(document: dict[str, Any], array: Callable[[str], np.ndarray], series: Series) -> Layout:
    rows, branches, transforms = array("branches"), [], []
    for t, (listed, entry, _) in enumerate(
        zip(document["branches"], document["transforms"], series.shapes, strict=True)
    ):
        here = []
        for branch in listed:
            line, rows = (rows[: branch["points"]].reshape(max(branch["points"], 2), 4), rows[branch["points"] :])
            here.append(Branch(int(branch["id"]), line[:, :3].copy(), line[:, 3].copy()))
        branches.append(tuple(here))
        lattices = tuple(_lattice(one, array(f"lattices/t{t}l{k}")) for k, one in enumerate(entry["lattices"]))
        rotation, translation = (
            np.array(entry["rotation"], float).reshape(3, 3),
            np.array(entry["translation"], float),
        )
        transforms.append(
            Transform(rotation, translation.reshape(3), lattices, float(entry["quality"]), float(entry["scatter"]))
        )
    return Layout(series.shapes, np.array(series.voxel_size), tuple(branches), tuple(transforms))

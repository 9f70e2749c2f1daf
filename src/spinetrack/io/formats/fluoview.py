"""Olympus FluoView TIFF, whose header lists each dimension's name, size, origin, step and unit."""

from dataclasses import replace
from typing import Any

from spinetrack.io.stack import Stack
from spinetrack.io.units import micrometres, seconds_in


def recognises(tiff: Any) -> bool:
    return bool(tiff.is_fluoview)


def apply_header(stack: Stack, tiff: Any) -> Stack:
    steps = {name.upper()[:1]: (step, unit) for name, _, _, step, unit in tiff.fluoview_metadata["Dimensions"]}
    step, unit = steps.get("T", (0, ""))
    return replace(
        stack,
        voxel_size=tuple(micrometres(*steps.get(axis, (None, None))) for axis in "ZYX"),
        interval=(float(step), unit) if step > 0 and seconds_in(unit) else None,
    )

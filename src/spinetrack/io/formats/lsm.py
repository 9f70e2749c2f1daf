"""Zeiss LSM."""

from dataclasses import replace
from typing import Any

from spinetrack.io.stack import Stack
from spinetrack.io.units import micrometres, since_first


def recognises(tiff: Any) -> bool:
    return bool(tiff.is_lsm)


def apply_header(stack: Stack, tiff: Any) -> Stack:
    header = tiff.lsm_metadata
    step = float(header.get("TimeIntervall", 0))
    return replace(
        stack,
        voxel_size=tuple(micrometres(header.get(f"VoxelSize{axis}"), "m") for axis in "ZYX"),
        interval=(step, "s") if step > 0 else None,
        times=since_first(header.get("TimeStamps", ()), "s"),
    )

"""MetaMorph STK. Its planes are slices if they have a distance, and else time points."""

from dataclasses import replace
from typing import Any

import numpy as np

from spinetrack.io.stack import Stack
from spinetrack.io.units import micrometres, since_first


def recognises(tiff: Any) -> bool:
    return bool(tiff.is_stk)


def apply_header(stack: Stack, tiff: Any) -> Stack:
    header = tiff.stk_metadata
    unit = header.get("CalibrationUnits") if header.get("SpatialCalibration") else None
    depth = micrometres(np.median(header.get("ZDistance", 0)), "µm")
    created = np.asarray(header.get("DatetimeCreated", ()), "datetime64[ms]")
    return replace(
        stack,
        voxel_size=(depth, *(micrometres(header.get(f"{axis}Calibration"), unit) for axis in "YX")),
        times=since_first(created.astype(float) / 1000, "s") if "T" in stack.axes else None,
        acquired=created[0].item() if len(created) else None,
    )

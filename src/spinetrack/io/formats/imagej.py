"""ImageJ's hyperstacks, and the resolution tags of any TIFF."""

from dataclasses import replace
from typing import Any

from spinetrack.io.own_times import parse_own_times
from spinetrack.io.stack import Stack
from spinetrack.io.units import micrometres

RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "µm"}
"""By the value of the tag ResolutionUnit. Inches are left out, since they are for printers."""


def apply_header(stack: Stack, tiff: Any) -> Stack:
    page = tiff.pages.first
    header = tiff.imagej_metadata or {}
    unit = header.get("unit", RESOLUTION_UNITS.get(page.resolutionunit))
    z_unit = header.get("zunit", unit)
    x, y = (1 / per_unit if per_unit and "XResolution" in page.tags else None for per_unit in page.resolution)
    depth = micrometres(header.get("spacing"), z_unit)
    notes = []
    if stack.size("Z") > 1 and header and depth is None and micrometres(1, z_unit) == 1:
        depth = 1.0  # ImageJ leaves out a spacing of 1
        notes = [
            f"{stack.name} gives no slice distance, so ImageJ's 1 µm is used. If that is wrong, give --voxel-size."
        ]
    step = float(header.get("finterval", 0))
    return replace(
        stack,
        voxel_size=(depth, micrometres(y, header.get("yunit", unit)), micrometres(x, unit)),
        interval=(step, str(header.get("tunit", "s"))) if step > 0 else None,
        times=parse_own_times(header.get("Info")),
        notes=notes,
    )

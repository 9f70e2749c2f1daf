"""ImageJ's hyperstacks, and the resolution tags of any TIFF."""

from dataclasses import replace
from typing import Any

from spinetrack.io.own_times import parse_own_times
from spinetrack.io.stack import Stack
from spinetrack.io.units import micrometres


def described(stack: Stack, tiff: Any) -> Stack:
    page, header = tiff.pages.first, tiff.imagej_metadata or {}
    unit = header.get("unit", {3: "cm", 4: "mm", 5: "µm"}.get(page.resolutionunit))  # inches are for printers
    x, y = (1 / r if r and "XResolution" in page.tags else None for r in page.resolution)
    depth, notes = micrometres(header.get("spacing"), header.get("zunit", unit)), []
    if stack.size("Z") > 1 and header and depth is None and micrometres(1, header.get("zunit", unit)) == 1:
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

"""Olympus FluoView OIB and OIF: a TIFF for each plane, in one compound file or in a folder."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from spinetrack.io.damage import explained
from spinetrack.io.stack import Index, Stack
from spinetrack.io.units import micrometres
from spinetrack.model.errors import missing_extra


def open_olympus(path: Path) -> Stack:
    try:
        from oiffile import OifFile
    except ImportError:
        raise missing_extra(path, "oif") from None
    with OifFile(path) as file:
        planes = file.series[0]
        settings = file.mainfile
        names = np.reshape(sorted(planes), planes.shape)  # s_C001Z001T001.tif sorts as its axes do
        axes = "".join(axis if axis in "TZC" else "?" for axis in planes.axes) + "YX"
        shape = (*names.shape, *file.asarray(str(names.flat[0])).shape)

    def read(index: Index) -> np.ndarray:
        wanted = np.asarray(names[index[:-2]])
        with explained(path), OifFile(path) as file:
            images = np.stack([file.asarray(str(name)) for name in wanted.flat])
        return images.reshape(wanted.shape + shape[-2:])[(..., *index[-2:])]

    return Stack(
        str(path),
        axes,
        shape,
        read,
        voxel_size=_voxel_size(settings),
        interval=_interval(settings) if "T" in axes else None,
        files=frozenset([path.resolve()]),
        acquired=_acquired(settings),
    )


def _voxel_size(settings: Any) -> tuple[float | None, ...]:
    reference = settings["Reference Image Parameter"]
    height = micrometres(reference.get("HeightConvertValue"), reference.get("HeightUnit"))
    width = micrometres(reference.get("WidthConvertValue"), reference.get("WidthUnit"))
    return micrometres(*_step_along("Z", settings)), height, width


def _interval(settings: Any) -> tuple[float, str] | None:
    step, unit = _step_along("T", settings)
    return (step, unit) if step > 0 else None


def _step_along(code: str, settings: Any) -> tuple[float, str]:
    """With its unit. It is 0 for an axis that the file lacks."""
    sections = [section for name, section in settings.items() if name.endswith("Parameters Common")]
    by_code = {section["AxisCode"]: section for section in sections if "AxisCode" in section}
    axis = by_code.get(code, {})
    length = axis.get("EndPosition", 0) - axis.get("StartPosition", 0)
    steps = max(axis.get("MaxSize", 0) - 1, 1)
    return length / steps, axis.get("PixUnit", "")


def _acquired(settings: Any) -> datetime | None:
    with suppress(KeyError, ValueError):
        return datetime.fromisoformat(settings["Acquisition Parameters Common"]["ImageCaputreDate"])  # sic
    return None

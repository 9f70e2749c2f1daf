"""Olympus FluoView OIB and OIF: a TIFF for each plane, in one compound file or in a folder."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path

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
        planes, settings = file.series[0], file.mainfile
        names = np.reshape(sorted(planes), planes.shape)  # s_C001Z001T001.tif sorts as its axes do
        axes = "".join(axis if axis in "TZC" else "?" for axis in planes.axes) + "YX"
        shape = (*names.shape, *file.asarray(str(names.flat[0])).shape)

    def read(index: Index) -> np.ndarray:
        wanted = np.asarray(names[index[:-2]])
        with explained(path), OifFile(path) as file:
            images = np.stack([file.asarray(str(name)) for name in wanted.flat])
        return images.reshape(wanted.shape + shape[-2:])[(..., *index[-2:])]

    reference, acquired = settings["Reference Image Parameter"], None
    by_code = {
        axis["AxisCode"]: axis
        for name, axis in settings.items()
        if name.endswith("Parameters Common") and "AxisCode" in axis
    }

    def step(code: str) -> tuple[float, str]:
        axis = by_code.get(code, {})
        length = axis.get("EndPosition", 0) - axis.get("StartPosition", 0)
        return length / max(axis.get("MaxSize", 0) - 1, 1), axis.get("PixUnit", "")

    with suppress(KeyError, ValueError):
        acquired = datetime.fromisoformat(settings["Acquisition Parameters Common"]["ImageCaputreDate"])  # sic
    lateral = (
        micrometres(reference.get(f"{side}ConvertValue"), reference.get(f"{side}Unit")) for side in ("Height", "Width")
    )
    interval = step("T") if "T" in axes and step("T")[0] > 0 else None
    sizes = micrometres(*step("Z")), *lateral
    return Stack(str(path), axes, shape, read, sizes, interval, frozenset([path.resolve()]), acquired=acquired)

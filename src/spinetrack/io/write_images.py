"""Calibrated image series, written one time point at a time."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import tifffile

from spinetrack.model.series import Series

_OME_TIME_UNITS = ("ms", "s", "min", "h", "d")
_TIMES_KEY = "spinetrack times"


def own_times(note: str | None) -> tuple[list[float], str] | None:
    """The times in a file that `write_series` wrote. The formats' own fields hold neither every unit nor every time."""
    if not (isinstance(note, str) and note.startswith(f'{{"{_TIMES_KEY}"')):
        return None
    values = json.JSONDecoder().raw_decode(note)[0]
    return values[_TIMES_KEY], values["unit"]


def label_type(largest: int, *, imagej: bool = False) -> np.dtype:
    """The smallest type that holds the labels. ImageJ has no 32-bit integers, but floats that are exact."""
    dtype = np.min_scalar_type(largest)
    return np.dtype("f4") if imagej and dtype.itemsize > 2 else dtype


def write_series(
    path: Path, volumes: Iterable[np.ndarray], series: Series, dtype: np.dtype, *, imagej: bool = False
) -> None:
    """Write T, (Z,) Y, X as OME-TIFF or an ImageJ hyperstack. Smaller volumes are padded at the end."""
    depth, height, width = series.shape
    dz, dy, dx = series.voxel_size

    def planes() -> Iterator[np.ndarray]:
        for volume in volumes:
            for z in range(depth):
                plane = np.zeros((height, width), dtype)
                if z < len(volume):
                    plane[: volume.shape[1], : volume.shape[2]] = volume[z]
                yield plane

    steps = np.diff(series.times)
    step = float(steps[0]) if len(steps) and np.allclose(steps, steps[0]) else None
    metadata: dict[str, object] = {"axes": "TZYX" if series.ndim == 3 else "TYX"}
    exact_times = json.dumps({_TIMES_KEY: series.times, "unit": series.time_unit})
    if imagej:
        metadata |= {"unit": "um", "spacing": dz, "Info": exact_times}
        if step and series.time_unit != "frame":
            metadata |= {"finterval": step, "tunit": series.time_unit.encode("ascii", "replace").decode()}
    else:
        metadata |= {"PhysicalSizeY": dy, "PhysicalSizeX": dx} | ({"PhysicalSizeZ": dz} if series.ndim == 3 else {})
        metadata["Description"] = exact_times
        if series.time_unit in _OME_TIME_UNITS:
            elapsed = np.repeat(series.times, depth).tolist()
            metadata["Plane"] = {"DeltaT": elapsed, "DeltaTUnit": [series.time_unit] * len(elapsed)}
            if step:
                metadata |= {"TimeIncrement": step, "TimeIncrementUnit": series.time_unit}
    shape = (len(series), *series.shape[-series.ndim :])
    huge = np.prod(shape, dtype=float) * dtype.itemsize > 2**32 - 2**25
    tifffile.imwrite(
        path,
        planes(),
        shape=shape,
        dtype=dtype,
        imagej=imagej,
        ome=not imagej,
        photometric="minisblack",
        bigtiff=huge and not imagej,
        truncate=huge and imagej,
        resolution=(1 / dx, 1 / dy),
        resolutionunit="NONE",
        metadata=metadata,
        **({} if huge and imagej else {"compression": "zlib", "compressionargs": {"level": 1}}),
    )

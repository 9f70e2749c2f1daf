"""Calibrated image series, written one time point at a time."""

import json
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np
import tifffile
from imagecodecs import deflate_encode

from spinetrack.model.series import Series

_OME_TIME_UNITS = ("ms", "s", "min", "h", "d")
_TIMES_KEY = "spinetrack times"
STRIP_BYTES = 2**16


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
    plain = huge and imagej  # ImageJ then finds the planes by their size
    rows = min(max(STRIP_BYTES // (width * dtype.itemsize), 1), height)
    tifffile.imwrite(
        path,
        planes() if plain else _compressed(planes(), rows),
        shape=shape,
        dtype=dtype,
        imagej=imagej,
        ome=not imagej,
        photometric="minisblack",
        bigtiff=huge and not imagej,
        truncate=plain,
        resolution=(1 / dx, 1 / dy),
        resolutionunit="NONE",
        metadata=metadata,
        **({} if plain else {"compression": "zlib", "rowsperstrip": rows}),
    )


def _compressed(planes: Iterable[np.ndarray], rows: int) -> Iterator[bytes]:
    """Strips of so many rows. Most strips of a stack of labels are empty, and those are compressed only once."""
    for plane in planes:
        for first in range(0, len(plane), rows):
            strip = plane[first : first + rows]
            yield bytes(deflate_encode(strip, level=1)) if strip.view(np.uint8).max() else _empty_strip(strip.nbytes)


@lru_cache(maxsize=2)
def _empty_strip(size: int) -> bytes:
    return bytes(deflate_encode(bytes(size)))

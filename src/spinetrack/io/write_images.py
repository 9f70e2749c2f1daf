"""Calibrated image series, written one time point at a time."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np
import tifffile
from imagecodecs import deflate_encode

from spinetrack.io.own_times import format_own_times
from spinetrack.model.series import Series, Shape

_OME_TIME_UNITS = ("ms", "s", "min", "h", "d")
STRIP_BYTES = 2**16
LARGEST_CLASSIC_BYTES = 2**32 - 2**25
"""More pixels do not fit, with their tags, into the 4 GB of a classic TIFF."""


def label_type(largest: int, *, imagej: bool = False) -> np.dtype:
    """The smallest type that holds the labels. ImageJ has no 32-bit integers, but floats that are exact."""
    dtype = np.min_scalar_type(largest)
    return np.dtype("f4") if imagej and dtype.itemsize > 2 else dtype


def write_series(
    path: Path, volumes: Iterable[np.ndarray], series: Series, dtype: np.dtype, *, imagej: bool = False
) -> None:
    """Write T, (Z,) Y, X as OME-TIFF or an ImageJ hyperstack. Smaller volumes are padded at the end."""
    _, height, width = series.shape
    _, dy, dx = series.voxel_size
    shape = (len(series), *series.shape[-series.ndim :])
    is_huge = np.prod(shape, dtype=float) * dtype.itemsize > LARGEST_CLASSIC_BYTES
    is_uncompressed = is_huge and imagej  # ImageJ then finds the planes by their size
    strip_rows = min(max(STRIP_BYTES // (width * dtype.itemsize), 1), height)
    planes = _pad_planes(volumes, series.shape, dtype)
    metadata = _imagej_metadata(series) if imagej else _ome_metadata(series)
    tifffile.imwrite(
        path,
        planes if is_uncompressed else _compress_strips(planes, strip_rows),
        shape=shape,
        dtype=dtype,
        imagej=imagej,
        ome=not imagej,
        photometric="minisblack",
        bigtiff=is_huge and not imagej,
        truncate=is_uncompressed,
        resolution=(1 / dx, 1 / dy),
        resolutionunit="NONE",
        metadata={"axes": "TZYX" if series.ndim == 3 else "TYX", **metadata},
        **({} if is_uncompressed else {"compression": "zlib", "rowsperstrip": strip_rows}),
    )


def _pad_planes(volumes: Iterable[np.ndarray], shape: Shape, dtype: np.dtype) -> Iterator[np.ndarray]:
    depth, height, width = shape
    for volume in volumes:
        for z in range(depth):
            plane = np.zeros((height, width), dtype)
            if z < len(volume):
                plane[: volume.shape[1], : volume.shape[2]] = volume[z]
            yield plane


def _imagej_metadata(series: Series) -> dict[str, object]:
    metadata: dict[str, object] = {"unit": "um", "spacing": series.voxel_size[0], "Info": format_own_times(series)}
    interval = _even_interval(series)
    if interval and series.time_unit != "frame":
        metadata |= {"finterval": interval, "tunit": series.time_unit.encode("ascii", "replace").decode()}
    return metadata


def _ome_metadata(series: Series) -> dict[str, object]:
    dz, dy, dx = series.voxel_size
    metadata: dict[str, object] = {"PhysicalSizeY": dy, "PhysicalSizeX": dx}
    if series.ndim == 3:
        metadata["PhysicalSizeZ"] = dz
    metadata["Description"] = format_own_times(series)
    if series.time_unit in _OME_TIME_UNITS:
        plane_times = np.repeat(series.times, series.shape[0]).tolist()
        metadata["Plane"] = {"DeltaT": plane_times, "DeltaTUnit": [series.time_unit] * len(plane_times)}
        if interval := _even_interval(series):
            metadata |= {"TimeIncrement": interval, "TimeIncrementUnit": series.time_unit}
    return metadata


def _even_interval(series: Series) -> float | None:
    """The time between time points, if that is always the same."""
    steps = np.diff(series.times)
    return float(steps[0]) if len(steps) and np.allclose(steps, steps[0]) else None


def _compress_strips(planes: Iterable[np.ndarray], rows: int) -> Iterator[bytes]:
    """Strips of so many rows. Most strips of a stack of labels are empty, and those are compressed only once."""
    for plane in planes:
        for first in range(0, len(plane), rows):
            strip = plane[first : first + rows]
            is_empty = not strip.view(np.uint8).max()
            yield _empty_strip(strip.nbytes) if is_empty else bytes(deflate_encode(strip, level=1))


@lru_cache(maxsize=2)
def _empty_strip(size: int) -> bytes:
    return bytes(deflate_encode(bytes(size)))

"""Zeiss CZI, Nikon ND2, Leica LIF and OME-Zarr. bioio reads their pixels, but fills gaps in their metadata with 1."""

import json
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from spinetrack.io.damage import logged_by
from spinetrack.io.stack import Stack, array_stack, scene_index, with_header, without_colour
from spinetrack.io.units import micrometres, since_first
from spinetrack.model.errors import SpinetrackError, missing_extra

NOON_2000 = datetime(2000, 1, 1, 12)
NOON_2000_JULIAN_DAY = 2451545.0
LIF_TIME = 4
LIF_TILES = 10
LIF_KNOWN_DIMENSIONS = (1, 2, 3, LIF_TIME, LIF_TILES)
"""LAS X numbers the dimensions x, y, z and t from 1. bioio shows only the first step of any other."""
ZARR_TIME_UNITS = {"millisecond": "ms", "second": "s", "minute": "min", "hour": "h", "day": "d"}


def open_with_bioio(path: Path, scene: int | str | None) -> Stack:
    extra = path.suffix.lower()[1:]
    try:
        from bioio import BioImage

        plugin = import_module("bioio_ome_zarr" if extra == "zarr" else f"bioio_{extra}")
    except ImportError:
        raise missing_extra(path, extra) from None
    # The readers log a traceback for each piece of metadata that a file lacks.
    loggers = [name for name in list(logging.root.manager.loggerDict) if name.startswith("bioio")]
    with logged_by(*loggers):
        return _stack_of(BioImage(path, reader=plugin.Reader), path, scene, extra)


def _stack_of(image: Any, path: Path, scene: int | str | None, extra: str) -> Stack:
    image.set_scene(scene_index(path, image.scenes, scene))
    axes = "TZCYXS" if "S" in image.dims.order else "TZCYX"
    sizes = tuple(micrometres(size, "µm") for size in image.physical_pixel_sizes)
    details = {"voxel_size": sizes, "files": frozenset([path.resolve()]), "scenes": tuple(image.scenes)}
    stack = array_stack(image.get_image_dask_data(axes), str(path), axes, **details)
    return with_header(without_colour(stack, may_be_grey=False), MAKERS[extra], image)


def _without_filled_sizes(stack: Stack) -> Stack:
    """Where the header cannot be asked, a size of exactly 1 is taken for one that bioio has filled in."""
    return replace(stack, voxel_size=tuple(None if size == 1 else size for size in stack.voxel_size))


def _apply_czi_header(stack: Stack, image: Any) -> Stack:
    step = image.time_interval
    acquired = None
    with suppress(Exception):  # metadata that bioio cannot convert is no reason to refuse the pixels
        acquired = image.ome_metadata.images[image.current_scene_index].acquisition_date.replace(tzinfo=None)
    interval = (step.total_seconds(), "s") if step and isinstance(step, timedelta) else None
    return replace(stack, interval=interval, acquired=acquired)


def _apply_nd2_header(stack: Stack, image: Any) -> Stack:
    import nd2

    with nd2.ND2File(stack.name) as file:
        if file.is_legacy:
            return _without_filled_sizes(stack)
        calibrated = file.metadata.channels[0].volume.axesCalibrated[::-1]
        frames = [e for e in file.events() if "Index" in e and e.get("P Index", 0) == image.current_scene_index]
        julian_day = file.frame_metadata(0).channels[0].time.absoluteJulianDayNumber
    stamps = {frame.get("T Index", 0): frame["Time [s]"] for frame in reversed(frames)}  # the first of each stays
    return replace(
        stack,
        voxel_size=tuple(size if known else None for size, known in zip(stack.voxel_size, calibrated, strict=True)),
        times=since_first(sorted(stamps.values()), "s"),
        acquired=NOON_2000 + timedelta(days=julian_day - NOON_2000_JULIAN_DAY) if julian_day > 0 else None,
    )


def _apply_lif_header(stack: Stack, image: Any) -> Stack:
    description = image.metadata.findall(".//Image/ImageDescription/Dimensions")[image.current_scene_index]
    dimensions = {int(one.get("DimID")): one for one in description}
    others = [one for id, one in dimensions.items() if id not in LIF_KNOWN_DIMENSIONS]
    if any(int(one.get("NumberOfElements")) > 1 for one in others):
        raise SpinetrackError(
            f"{stack.name}: this scene scans wavelengths or another such dimension. "
            "Choose another with --scene, or export one band as TIFF."
        )
    if stack.size("T") < 2:
        return stack
    duration = float(dimensions[LIF_TIME].get("Length"))
    return replace(stack, interval=(duration / (stack.size("T") - 1), "s"))


def _apply_zarr_header(stack: Stack, image: Any) -> Stack:
    """A scale without a unit is no calibration (OME-NGFF 0.4 and 0.5, "axes" and "multiscales")."""
    store = Path(stack.name)
    multiscales = _read_multiscales(store)
    if not multiscales:
        return _without_filled_sizes(stack)
    scales = _zarr_scales(multiscales[image.current_scene_index])
    step, time_unit = scales.get("T", (0, None))
    _, x_unit = scales.get("X", (1, None))
    note = f"{store} gives its scale without a unit, so µm is assumed. If that is wrong, give --voxel-size."
    return replace(
        stack,
        voxel_size=tuple(_zarr_length(*scales.get(axis, (None, None))) for axis in "ZYX"),
        interval=(step, ZARR_TIME_UNITS[time_unit]) if time_unit in ZARR_TIME_UNITS else None,
        notes=[note] if x_unit is None else [],
    )


def _read_multiscales(store: Path) -> list[dict[str, Any]] | None:
    if (store / "zarr.json").exists():
        attributes = json.loads((store / "zarr.json").read_bytes())["attributes"]
    else:
        attributes = json.loads((store / ".zattrs").read_bytes())
    return attributes.get("ome", attributes).get("multiscales")


def _zarr_scales(pyramid: dict[str, Any]) -> dict[str, tuple[float, str | None]]:
    """By the letter of each axis, its step at full resolution, and the unit."""
    transforms = (
        *pyramid["datasets"][0].get("coordinateTransformations", ()),
        *pyramid.get("coordinateTransformations", ()),
    )
    axes = [axis for axis in pyramid.get("axes", ()) if isinstance(axis, dict)]
    factors = [transform["scale"] for transform in transforms if transform["type"] == "scale"]
    steps = np.prod([np.ones(len(axes)), *factors], axis=0).tolist()
    return {axis["name"].upper(): (step, axis.get("unit")) for axis, step in zip(axes, steps, strict=True)}


def _zarr_length(size: float | None, unit: str | None) -> float | None:
    return micrometres(size, unit or ("µm" if size != 1 else None))


MAKERS: dict[str, Callable[[Stack, Any], Stack]] = {
    "czi": _apply_czi_header,
    "nd2": _apply_nd2_header,
    "lif": _apply_lif_header,
    "zarr": _apply_zarr_header,
}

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


def open_with_bioio(path: Path, scene: int | str | None) -> Stack:
    extra = path.suffix.lower()[1:]
    try:
        from bioio import BioImage

        plugin = import_module("bioio_ome_zarr" if extra == "zarr" else f"bioio_{extra}")
    except ImportError:
        raise missing_extra(path, extra) from None
    # The readers log a traceback for each piece of metadata that a file lacks.
    with logged_by(*(name for name in list(logging.root.manager.loggerDict) if name.startswith("bioio"))):
        return _stack_of(BioImage(path, reader=plugin.Reader), path, scene, extra)


def _stack_of(image: Any, path: Path, scene: int | str | None, extra: str) -> Stack:
    image.set_scene(scene_index(path, image.scenes, scene))
    axes = "TZCYXS" if "S" in image.dims.order else "TZCYX"
    sizes = tuple(micrometres(size, "µm") for size in image.physical_pixel_sizes)
    details = {"voxel_size": sizes, "files": frozenset([path.resolve()]), "scenes": tuple(image.scenes)}
    stack = array_stack(image.get_image_dask_data(axes), str(path), axes, **details)
    return with_header(without_colour(stack, may_be_grey=False), MAKERS[extra], image)


def _czi(stack: Stack, image: Any) -> Stack:
    step, acquired = image.time_interval, None
    with suppress(Exception):  # metadata that bioio cannot convert is no reason to refuse the pixels
        acquired = image.ome_metadata.images[image.current_scene_index].acquisition_date.replace(tzinfo=None)
    interval = (step.total_seconds(), "s") if step and isinstance(step, timedelta) else None
    return replace(stack, interval=interval, acquired=acquired)


def _nd2(stack: Stack, image: Any) -> Stack:
    import nd2

    with nd2.ND2File(stack.name) as file:
        if file.is_legacy:
            return replace(stack, voxel_size=tuple(None if size == 1 else size for size in stack.voxel_size))
        calibrated = file.metadata.channels[0].volume.axesCalibrated[::-1]
        frames = [e for e in file.events() if "Index" in e and e.get("P Index", 0) == image.current_scene_index]
        julian_day = file.frame_metadata(0).channels[0].time.absoluteJulianDayNumber
    stamps = {frame.get("T Index", 0): frame["Time [s]"] for frame in frames[::-1]}
    return replace(
        stack,
        voxel_size=tuple(size if known else None for size, known in zip(stack.voxel_size, calibrated, strict=True)),
        times=since_first(sorted(stamps.values()), "s"),
        acquired=datetime(2000, 1, 1, 12) + timedelta(julian_day - JULIAN_2000) if julian_day > 0 else None,
    )


def _lif(stack: Stack, image: Any) -> Stack:
    """LAS X numbers the dimensions x, y, z and t from 1. bioio shows only the first step of any other."""
    description = image.metadata.findall(".//Image/ImageDescription/Dimensions")[image.current_scene_index]
    dimensions = {int(one.get("DimID")): one for one in description}
    if any(
        id not in (1, 2, 3, 4, LIF_TILES) and int(one.get("NumberOfElements")) > 1 for id, one in dimensions.items()
    ):
        raise SpinetrackError(
            f"{stack.name}: this scene scans wavelengths or another such dimension. "
            "Choose another with --scene, or export one band as TIFF."
        )
    if stack.size("T") < 2:
        return stack
    return replace(stack, interval=(float(dimensions[4].get("Length")) / (stack.size("T") - 1), "s"))


def _zarr(stack: Stack, image: Any) -> Stack:
    """A scale without a unit is no calibration (OME-NGFF 0.4 and 0.5, "axes" and "multiscales")."""
    store = Path(stack.name)
    if (store / "zarr.json").exists():
        attributes = json.loads((store / "zarr.json").read_bytes())["attributes"]
    else:
        attributes = json.loads((store / ".zattrs").read_bytes())
    if not (multiscales := attributes.get("ome", attributes).get("multiscales")):
        return replace(stack, voxel_size=tuple(None if size == 1 else size for size in stack.voxel_size))
    pyramid = multiscales[image.current_scene_index]
    steps = (
        *pyramid["datasets"][0].get("coordinateTransformations", ()),
        *pyramid.get("coordinateTransformations", ()),
    )
    axes = [axis for axis in pyramid.get("axes", ()) if isinstance(axis, dict)]
    scale = np.prod([np.ones(len(axes)), *(step["scale"] for step in steps if step["type"] == "scale")], axis=0)
    known = {axis["name"].upper(): (size, axis.get("unit")) for axis, size in zip(axes, scale.tolist(), strict=True)}
    step, unit = known.get("T", (0, None))
    return replace(
        stack,
        voxel_size=tuple(_zarr_length(*known.get(axis, (None, None))) for axis in "ZYX"),
        interval=(step, ZARR_TIME_UNITS[unit]) if unit in ZARR_TIME_UNITS else None,
        notes=[f"{store} gives its scale without a unit, so µm is assumed. If that is wrong, give --voxel-size."]
        * (known.get("X", (1, None))[1] is None),
    )


def _zarr_length(size: float | None, unit: str | None) -> float | None:
    return micrometres(size, unit or ("µm" if size != 1 else None))


JULIAN_2000 = 2451545.0
LIF_TILES = 10
ZARR_TIME_UNITS = {"millisecond": "ms", "second": "s", "minute": "min", "hour": "h", "day": "d"}
MAKERS: dict[str, Callable[[Stack, Any], Stack]] = {"czi": _czi, "nd2": _nd2, "lif": _lif, "zarr": _zarr}

"""An Image layer as input."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from spinetrack.io.inputs import open_input
from spinetrack.io.settings_file import Input
from spinetrack.io.units import micrometres
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.series import Series

_AXIS_NAMES = {"t": "T", "time": "T", "z": "Z", "c": "C", "channel": "C", "y": "Y", "x": "X"}


class _AxisPlacement(NamedTuple):
    scale: float
    translate: float
    unit: Any


def data_of(layer: Image) -> Any:
    """The file that the layer shows, if it shows it unchanged, and else its full-resolution array."""
    data = layer.data[0] if layer.multiscale else layer.data
    if layer.source.path and not layer.rgb:
        with suppress(SpinetrackError):
            if _is_unchanged(data, layer.source.path):
                return Path(layer.source.path)
    return data


def _is_unchanged(data: Any, path: str) -> bool:
    """Whether a file has the shape of the data, and the same image in the middle."""
    stacks, _ = open_input(path)
    if [stack.shape for stack in stacks] != [data.shape]:
        return False
    middle = tuple(n // 2 for n in data.shape[:-2])
    return np.array_equal(stacks[0].read((*middle, slice(None), slice(None))), data[middle])


def axes_of(layer: Image) -> str | None:
    """The axes, if their labels or their number say what they are."""
    named = "".join(_AXIS_NAMES.get(str(label).lower(), "?") for label in layer.axis_labels)
    axes = named if "?" not in named else {2: "YX", 4: "TZYX"}.get(layer.ndim)
    return axes + "C" if axes and layer.rgb else axes


def suggest_input(layer: Image) -> Input:
    """What the layer says of itself, for the user to confirm. A scale without units is taken to be in µm."""
    axes = axes_of(layer)
    calibrated = any(s != 1 for s in layer.scale[-2:]) or str(layer.units[-1]) != "pixel"
    if not calibrated:
        return Input(axes=None if isinstance(data_of(layer), Path) else axes)
    order = axes or "YX".rjust(layer.ndim, "Z")
    sizes = [_size_along(order.rindex(axis), layer) for axis in "ZYX" if axis in order]
    return Input(axes=axes, voxel_size=sizes if axes else sizes[-2:])


def _size_along(dimension: int, layer: Image) -> float:
    """Of a voxel, in µm."""
    unit_um = micrometres(1, layer.units[dimension]) or 1.0
    return float(f"{abs(layer.scale[dimension]) * unit_um:.6g}")


def placement_of(series: Series) -> dict[str, Any]:
    """The keywords that put a T, (Z,) Y, X layer in µm."""
    return {
        "scale": (1, *series.voxel_size[-series.ndim :]),
        "translate": (0,) * (series.ndim + 1),
        "units": ("pixel", *["µm"] * series.ndim),
        "axis_labels": ("t", *"zyx"[-series.ndim :]),
    }


def calibrate(layer: Image, series: Series, axes: str) -> dict[str, Any]:
    """Give the layer the confirmed calibration. Returns the scale and translation of layers that lie on it."""
    spatial_axes = "ZYX"[-series.ndim :]
    scale, translate, units = list(layer.scale), list(layer.translate), list(layer.units)
    placed = {"T": _AxisPlacement(scale=1.0, translate=0.0, unit="pixel")}
    for k, axis in enumerate(axes[: layer.ndim]):
        if axis in spatial_axes:
            size = series.voxel_size["ZYX".index(axis)]
            translate[k] = translate[k] * size / scale[k]
            scale[k] = size
            units[k] = "µm"
        placed[axis] = _AxisPlacement(scale[k], translate[k], units[k])
    layer.scale, layer.translate, layer.units = scale, translate, units
    shown = [placed[axis] for axis in "T" + spatial_axes]
    return placement_of(series) | {
        "scale": tuple(axis.scale for axis in shown),
        "translate": tuple(axis.translate for axis in shown),
        "units": tuple(axis.unit for axis in shown),
    }

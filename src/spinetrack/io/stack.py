"""One opened file or array, described as it describes itself."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

Index = tuple[int | slice, ...]

_MICROMETRES = {
    **dict.fromkeys(("µm", "μm", "um", "\\u00b5m", "micron", "microns", "micrometer", "micrometre"), 1.0),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-3),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e4),
    **dict.fromkeys(("m", "meter", "metre"), 1e6),
}


def micrometres(value: object, unit: object) -> float | None:
    """A length in µm, or None if it is missing or its unit is not one of a microscope."""
    factor = _MICROMETRES.get(str(unit).strip().lower())
    try:
        return float(f"{float(str(value)) * factor:.6g}") if factor else None
    except ValueError:
        return None


@dataclass(frozen=True)
class Stack:
    """
    Attributes:
        axes: a letter for each dimension: one of TZCYX, or ? where the file does not say.
        voxel_size: (z, y, x) in µm, None where the file does not say.
        interval: the time between time points, and its unit.
        files: every file that the pixels come from.
        notes: what the user should hear if the file's own voxel size is used.
    """

    name: str
    axes: str
    shape: tuple[int, ...]
    read: Callable[[Index], np.ndarray]
    voxel_size: tuple[float | None, ...] = (None, None, None)
    interval: tuple[float, str] | None = None
    files: frozenset[Path] = frozenset()
    notes: list[str] = field(default_factory=list)


def array_stack(array: Any, name: str, axes: str | None = None, **details: Any) -> Stack:
    """Anything that slices like NumPy. Dask and Zarr arrays are read only where they are sliced."""
    axes = axes or "?" * (len(array.shape) - 2) + "YX"
    return Stack(name, axes, tuple(array.shape), lambda index: np.asarray(array[index]), **details)


def without_colour(stack: Stack) -> Stack:
    """Turn the S axis of an RGB image into channels, or drop it if the image is grey."""
    if "S" not in stack.axes:
        return stack
    s = stack.axes.index("S")
    middle = tuple(slice(None) if a in "YXS" else n // 2 for a, n in zip(stack.axes, stack.shape, strict=True))
    planes = np.moveaxis(stack.read(middle), [a for a in stack.axes if a in "YXS"].index("S"), 0)
    grey = stack.shape[s] == 2 or (stack.shape[s] <= 4 and (planes[:3] == planes[0]).all())
    if not grey:
        return replace(stack, axes=stack.axes.replace("S", "?" if "C" in stack.axes else "C"))
    return replace(
        stack,
        axes=stack.axes.replace("S", ""),
        shape=stack.shape[:s] + stack.shape[s + 1 :],
        read=lambda index: stack.read((*index[:s], 0, *index[s:])),
    )

"""One opened file or array, described as it describes itself."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from spinetrack.model.errors import SpinetrackError

Index = tuple[int | slice, ...]

_MICROMETRES = {
    **dict.fromkeys(("µm", "μm", "um", "\\u00b5m", "micron", "microns", "micrometer", "micrometre"), 1.0),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-3),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e4),
    **dict.fromkeys(("m", "meter", "metre"), 1e6),
}


def micrometres(value: object, unit: object) -> float | None:
    """A distance in µm, or None if it is missing or its unit is not one of a microscope."""
    factor = _MICROMETRES.get(str(unit).strip().lower())
    try:
        return float(f"{abs(float(str(value))) * factor:.6g}") or None if factor else None
    except ValueError:
        return None


SECONDS = {
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
    **dict.fromkeys(("w", "wk", "week"), 7 * 86400.0),
}


def seconds_in(unit: str) -> float | None:
    return SECONDS.get(unit.lower()) or SECONDS.get(unit.lower().removesuffix("s"))


def damaged(path: Path | str, cause: object) -> SpinetrackError:
    return SpinetrackError(f"{path}: the file is damaged or incomplete ({cause}). Copy or export it again.")


@contextmanager
def explained(path: Path | str) -> Iterator[None]:
    """Turn whatever a reader raises into a message. Each has its own kinds."""
    try:
        yield
    except (SpinetrackError, Warning, MemoryError):
        raise
    except OSError as error:
        cause = error.strerror or error
        raise SpinetrackError(f"{path}: cannot be read ({cause}). Check the drive and its access.") from error
    except Exception as error:
        raise damaged(path, " ".join(str(error).split())[:120] or type(error).__name__) from error


@dataclass(frozen=True)
class Stack:
    """
    Attributes:
        axes: a letter for each dimension: one of TZCYX, or ? where the file does not say.
        voxel_size: (z, y, x) in µm, None where the file does not say.
        interval: the time between time points, and its unit.
        files: every file that the pixels come from.
        notes: what the user should hear if the file's own voxel size is used.
        times: when each time point was really taken, and the unit. This outranks the interval.
        acquired: when the first one was.
        zoom: of the scanner, where that is all that the file says of its pixel size.
        scenes: the names of the file's scenes or positions, of which this stack is one.
    """

    name: str
    axes: str
    shape: tuple[int, ...]
    read: Callable[[Index], np.ndarray]
    voxel_size: tuple[float | None, ...] = (None, None, None)
    interval: tuple[float, str] | None = None
    files: frozenset[Path] = frozenset()
    notes: list[str] = field(default_factory=list)
    times: tuple[list[float], str] | None = None
    acquired: datetime | None = None
    zoom: float | None = None
    scenes: tuple[str, ...] = ()

    def size(self, axis: str) -> int:
        return self.shape[self.axes.index(axis)] if axis in self.axes else 1

    def at(self, dimension: int, index: int) -> "Stack":
        """The stack without one of its dimensions."""
        k = dimension
        return replace(
            self,
            axes=self.axes[:k] + self.axes[k + 1 :],
            shape=self.shape[:k] + self.shape[k + 1 :],
            read=lambda key: self.read((*key[:k], index, *key[k:])),
        )


def since_first(stamps: Iterable[float], unit: str) -> tuple[list[float], str]:
    stamps = list(stamps)
    return [float(f"{stamp - stamps[0]:.9g}") for stamp in stamps], unit


def scene_index(path: Path, names: Sequence[str], scene: int | str | None) -> int:
    """A scene is named, or counted from 0. By default it is the first."""
    if isinstance(scene, str) and scene in names:
        return list(names).index(scene)
    if str(scene or 0).isdecimal() and int(scene or 0) < max(len(names), 1):
        return int(scene or 0)
    listed = ", ".join(f"{k} ({name})" for k, name in enumerate(names)) or "0"
    raise SpinetrackError(f"{path}: there is no scene {scene}. Give --scene as one of {listed}.")


def array_stack(array: Any, name: str, axes: str | None = None, **details: Any) -> Stack:
    """Anything that slices like NumPy. Dask and Zarr arrays are read only where they are sliced."""
    axes = axes or "?" * (len(array.shape) - 2) + "YX"

    def read(index: Index) -> np.ndarray:
        with explained(name):
            return np.asarray(array[index])

    return Stack(name, axes, tuple(array.shape), read, **details)


def without_colour(stack: Stack, *, may_be_grey: bool = True) -> Stack:
    """Turn the S axis of an RGB image into channels, or drop it if the image is grey."""
    if "S" not in stack.axes:
        return stack
    if stack.size("C") == 1 and "C" in stack.axes:
        stack = stack.at(stack.axes.index("C"), 0)
    s = stack.axes.index("S")
    middle = tuple(slice(None) if a in "YXS" else n // 2 for a, n in zip(stack.axes, stack.shape, strict=True))
    planes = np.moveaxis(stack.read(middle), [a for a in stack.axes if a in "YXS"].index("S"), 0)
    grey = stack.shape[s] == 2 or (stack.shape[s] <= 4 and (planes[:3] == planes[0]).all())
    if not (grey and may_be_grey):
        return replace(stack, axes=stack.axes.replace("S", "?" if "C" in stack.axes else "C"))
    return stack.at(s, 0)

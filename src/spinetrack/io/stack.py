"""One opened file or array, described as it describes itself."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from spinetrack.model.errors import SpinetrackError, warn

Index = tuple[int | slice, ...]
EVEN_STEPS = 0.25
"""A focus motor's steps differ from their mean by less than this share."""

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


_DAMAGED = "{path}: the file is damaged or incomplete ({cause}). Copy or export it again."


class ReaderError(SpinetrackError):
    """A reader has failed on a file. That is damage only if nothing else can read its pixels."""


def damaged(path: Path | str, cause: object) -> SpinetrackError:
    return SpinetrackError(_DAMAGED.format(path=path, cause=cause))


def _cause_in_words(error: BaseException | None) -> str:
    return " ".join(str(error).split())[:120] or type(error).__name__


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
        raise ReaderError(_DAMAGED.format(path=path, cause=_cause_in_words(error))) from error


@contextmanager
def logged_by(*loggers: str) -> Iterator[list[str]]:
    """Collect what some libraries log in this thread, in place of printing it."""
    messages: list[str] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append(record.getMessage())
        return record.thread != thread

    for name in loggers:
        logging.getLogger(name).addFilter(collect)
    try:
        yield messages
    finally:
        for name in loggers:
            logging.getLogger(name).removeFilter(collect)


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
        kin: the files that were opened with it, such as those of its other scenes. They are no further time points.
        lacks: why the file's own calibration is of no use, as the start of a sentence.
        channel_names: if it was joined from a file for each channel, what told those apart. C is then its first axis.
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
    kin: frozenset[Path] = frozenset()
    lacks: str = ""
    channel_names: tuple[str, ...] = ()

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


def without_header(stack: Stack, error: ReaderError) -> Stack:
    """The pixels alone, of a file on whose header a reader has failed."""
    lacks = f"its header is not understood ({_cause_in_words(error.__cause__)})"
    warn(f"{stack.name}: {lacks}, so only its pixels are read. Check the axes, the voxel size and the times.")
    return replace(stack, voxel_size=(None, None, None), notes=[], lacks=lacks)


def with_header(stack: Stack, describe: Callable[[Stack, Any], Stack], file: Any) -> Stack:
    """The stack with what `describe` finds in the header of the open `file`, as far as that is understood."""
    try:
        with explained(stack.name):
            return describe(stack, file)
    except ReaderError as error:
        return without_header(stack, error)


def step_between(depths: Sequence[float]) -> float | None:
    """The slice distance of planes at these depths in µm, or None if they are not evenly spaced."""
    steps = np.diff(depths)
    if not len(steps) or np.abs(steps - steps.mean()).max() > EVEN_STEPS * abs(steps.mean()):
        return None
    return micrometres(steps.mean(), "µm")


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

"""One opened file or array, described as it describes itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from spinetrack.io.damage import ReaderError, cause_in_words, explained
from spinetrack.io.units import Times
from spinetrack.model.errors import SpinetrackError, warn

Index = tuple[int | slice, ...]
GREY_AND_ALPHA_SAMPLES = 2
RGB_SAMPLES = 3
RGBA_SAMPLES = 4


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
    times: Times | None = None
    acquired: datetime | None = None
    zoom: float | None = None
    scenes: tuple[str, ...] = ()
    kin: frozenset[Path] = frozenset()
    lacks: str = ""
    channel_names: tuple[str, ...] = ()

    @property
    def slice_distance(self) -> float | None:
        return self.voxel_size[0]

    @property
    def pixel_width(self) -> float | None:
        return self.voxel_size[2]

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
    lacks = f"its header is not understood ({cause_in_words(error.__cause__)})"
    warn(f"{stack.name}: {lacks}, so only its pixels are read. Check the axes, the voxel size and the times.")
    return replace(stack, voxel_size=(None, None, None), notes=[], lacks=lacks)


def with_header(stack: Stack, describe: Callable[[Stack, Any], Stack], file: Any) -> Stack:
    """The stack with what `describe` finds in the header of the open `file`, as far as that is understood."""
    try:
        with explained(stack.name):
            return describe(stack, file)
    except ReaderError as error:
        return without_header(stack, error)


def scene_index(path: Path, names: Sequence[str], scene: int | str | None) -> int:
    """A scene is named, or counted from 0. By default it is the first."""
    if isinstance(scene, str) and scene in names:
        return list(names).index(scene)
    number = scene or 0
    if str(number).isdecimal() and int(number) < max(len(names), 1):
        return int(number)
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
    is_grey = _is_grey(stack)
    if is_grey and may_be_grey:
        return stack.at(stack.axes.index("S"), 0)
    new_axis = "?" if "C" in stack.axes else "C"
    return replace(stack, axes=stack.axes.replace("S", new_axis))


def _is_grey(stack: Stack) -> bool:
    """Whether the samples along S hold no colour, judged by the image in the middle of the stack."""
    middle = tuple(slice(None) if a in "YXS" else n // 2 for a, n in zip(stack.axes, stack.shape, strict=True))
    image_axes = [axis for axis in stack.axes if axis in "YXS"]
    samples = np.moveaxis(stack.read(middle), image_axes.index("S"), 0)
    if stack.size("S") == GREY_AND_ALPHA_SAMPLES:
        return True
    return stack.size("S") <= RGBA_SAMPLES and bool((samples[:RGB_SAMPLES] == samples[0]).all())

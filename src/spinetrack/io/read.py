"""From files or arrays to a calibrated series."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spinetrack.io.formats import fingerprint, image_files, open_stacks
from spinetrack.io.stack import Stack, array_stack
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.series import Series, Shape, Source

PIXEL_RANGE_UM = (0.005, 2.0)
SLICE_RANGE_UM = (0.005, 20.0)


def read(
    paths: Any,
    voxel_size: Sequence[float] | None = None,
    axes: str | None = None,
    channel: int | None = None,
    *,
    times: Sequence[float] | None = None,
    time_unit: str | None = None,
    max_project: bool = False,
) -> Series:
    """Open a time-lapse. Pixels are read later, one time point at a time.

    Args:
        paths: a file, a folder (read in natural order), a list of files, or a NumPy-like array.
        voxel_size: ([z,] y, x) in µm. Overrides the files, and is needed where they have none.
        axes: the dimensions of each file, such as "TZCYX". Needed where the files do not say.
        channel: the channel that shows the dendrites, counted from 0.
        times: when each time point was taken. By default, the file's interval or 0, 1, 2, ...
        time_unit: the unit of `times`, such as "d" or "min".
        max_project: analyse the maximum projection of each stack, in 2D.

    Raises:
        SpinetrackError: if a file is damaged, or its axes or voxel size are not known.
    """
    stacks, files = open_input(paths)
    if voxel_size is not None and np.shape(voxel_size) not in ((2,), (3,)):
        raise SpinetrackError(f"{stacks[0].name}: --voxel-size takes Y,X or Z,Y,X in µm, such as 1,0.12,0.12.")
    if times is not None and np.ndim(times) != 1:
        raise SpinetrackError(f"{stacks[0].name}: the times must be a list of numbers, such as [0, 4.1, 7].")
    stacks = [with_axes(stack, axes, z_given=voxel_size is not None and len(voxel_size) == 3) for stack in stacks]
    frames, name = time_points(stacks), stacks[0].name
    if len({size(stack, "C") for stack in stacks}) > 1:
        raise SpinetrackError(f"{name}: the files differ in their number of channels. Read one series at a time.")
    shapes = tuple(shape_of(stack) for stack, _ in frames)
    if len({z > 1 for z, _, _ in shapes}) > 1 and not max_project:
        raise SpinetrackError(
            f"{name}: the files mix stacks and single images. Remove the odd ones, or give --max-project."
        )
    largest = np.prod(shapes, axis=1, dtype=float).max()
    limits.check(f"{name}: the number of voxels in a time point", largest, limits.VOXELS, "Crop or bin it.")
    deep, n_channels = shapes[0][0] > 1 and not max_project, size(stacks[0], "C")
    sizes = _voxel_size(stacks, voxel_size, deep)
    if channel is None and n_channels > 1:
        warn(f"{name} has {n_channels} channels, and channel 0 is used. Choose another with --channel.")
    if times is None:
        step, unit = (stacks[0].interval if len(stacks) == 1 else None) or (1.0, "frame")
        if time_unit not in (None, unit):
            raise SpinetrackError(f"{name}: --time-unit {time_unit} needs --times, one for each time point.")
        times, time_unit = [step * t for t in range(len(frames))], unit

    def reader(t: int, c: int) -> np.ndarray:
        image = read_volume(*frames[t], c)
        return np.fmax.reduce(image, axis=0, keepdims=True) if max_project else image

    return Series(
        reader,
        tuple((z if deep else 1, y, x) for z, y, x in shapes),
        sizes,
        tuple(map(float, times)),
        time_unit or "time unit",
        n_channels,
        channel or 0,
        _title(files),
        Source(tuple(f.resolve() for f in files), tuple(map(fingerprint, files)), axes, max_project) if files else None,
    )


def open_input(paths: Any) -> tuple[list[Stack], list[Path]]:
    if hasattr(paths, "shape"):
        return [array_stack(paths, "the image")], []
    files = image_files(map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths))
    if not files:
        raise SpinetrackError("no input was given. Name an image file, or a folder of them.")
    limits.check(f"{files[0].parent}: the number of files", len(files), limits.TIME_POINTS, "Split the series.")
    return open_stacks(files), files


def _title(files: list[Path]) -> str:
    if not files:
        return "series"
    return files[0].name.split(".")[0] if len(files) == 1 else files[0].resolve().parent.name


def with_axes(stack: Stack, axes: str | None, *, z_given: bool = False) -> Stack:
    """The stack with every dimension named. A slice distance from the user names a lone unknown one Z."""
    dimensions = " x ".join(map(str, stack.shape))
    if len(stack.shape) < 2 or 0 in stack.shape:
        raise SpinetrackError(f"{stack.name}: a shape of {dimensions} is not an image. Choose another input.")
    if axes:
        axes = axes.strip().upper()
        if len(axes) == len(stack.shape) + 1 and axes[0] == "T":  # the files are the time points
            axes = axes[1:]
        if len(axes) != len(stack.shape) or len(set(axes)) < len(axes) or not set("YX") <= set(axes) <= set("TZCYX"):
            raise SpinetrackError(
                f"{stack.name}: the axes {axes} do not fit its shape of {dimensions}. "
                f"Give --axes as {len(stack.shape)} different letters of TZCYX, Y and X among them."
            )
        return replace(stack, axes=axes)
    unknown = [k for k, (a, n) in enumerate(zip(stack.axes, stack.shape, strict=True)) if a == "?" and n > 1]
    if len(unknown) == 1 and z_given and "Z" not in stack.axes:
        return replace(stack, axes=stack.axes[: unknown[0]] + "Z" + stack.axes[unknown[0] + 1 :])
    if unknown:
        example = {3: "ZYX or TYX", 4: "TZYX"}.get(len(stack.shape), "TZCYX")
        also = "" if stack.voxel_size[2] or z_given else ", and --voxel-size if you have not"
        raise SpinetrackError(
            f"{stack.name}: it does not say what its dimensions of {dimensions} are. "
            f"Give --axes, such as {example}{also}."
        )
    return stack


def size(stack: Stack, axis: str) -> int:
    return stack.shape[stack.axes.index(axis)] if axis in stack.axes else 1


def shape_of(stack: Stack) -> Shape:
    return size(stack, "Z"), size(stack, "Y"), size(stack, "X")


def time_points(stacks: list[Stack]) -> list[tuple[Stack, int]]:
    count = sum(size(stack, "T") for stack in stacks)
    limits.check(f"{stacks[0].name}: the number of time points", count, limits.TIME_POINTS, "Split the series.")
    return [(stack, t) for stack in stacks for t in range(size(stack, "T"))]


def read_volume(stack: Stack, t: int, channel: int) -> np.ndarray:
    volume = stack.read(tuple({"T": t, "C": channel, "?": 0}.get(axis, slice(None)) for axis in stack.axes))
    if volume.dtype.kind not in "buif":
        raise SpinetrackError(f"{stack.name}: pixels of type {volume.dtype} are not brightness. Convert them first.")
    present = [axis for axis in stack.axes if axis in "ZYX"]
    volume = volume.transpose([present.index(axis) for axis in "ZYX" if axis in present]).reshape(shape_of(stack))
    return volume.astype({"b1": "u1", "f2": "f4"}.get(volume.dtype.str[1:], volume.dtype.str[1:]), copy=False)


def _voxel_size(stacks: list[Stack], given: Sequence[float] | None, deep: bool) -> tuple[float, float, float]:
    name, flag = stacks[0].name, "--voxel-size Z,Y,X" if deep else "--voxel-size Y,X"
    overrides = [None, None, None, *(given if given is not None else ())][-3:]
    if overrides[0] and len(stacks) > 1 and size(stacks[0], "Z") == 1:
        warn(f"{name}: each file is read as a 2D time point. If the files are slices, save them as one stack.")
    sizes = [] if deep else [1.0]
    for k in range(len(sizes), 3):
        values = [stack.voxel_size[k] for stack in stacks] if overrides[k] is None else [overrides[k]]
        for stack, value in zip(stacks, values, strict=False):
            low, high = PIXEL_RANGE_UM if k else SLICE_RANGE_UM
            if value is None:
                what = "voxel size" if k or not stack.voxel_size[2] else "slice distance"
                hint = ", or --axes TYX if the images are time points" if stack.axes == "ZYX" else ""
                raise SpinetrackError(f"{stack.name}: it holds no {what}. Give {flag} in µm{hint}.")
            if not low <= value <= high:
                raise SpinetrackError(
                    f"{stack.name}: a voxel size of {value:g} µm cannot show spines. Give {flag} in µm, "
                    f"from {low:g} to {high:g}."
                )
            if k == len(sizes):
                sizes.append(float(value))
            if abs(value / sizes[k] - 1) > 0.01:
                raise SpinetrackError(
                    f"{stack.name}: its voxel size of {value:g} µm differs from {sizes[k]:g} µm in {name}. "
                    f"Resample it, or give {flag} if the file is wrong."
                )
    for note in stacks[0].notes if deep and overrides[0] is None else ():
        warn(note)
    return sizes[0], sizes[1], sizes[2]


def describe(series: Series) -> dict[str, str]:
    """What the user should check before a run."""
    depths = sorted({shape[0] for shape in series.shapes})
    _, height, width = series.shape
    slices = "" if series.ndim == 2 else " to ".join(map(str, sorted({depths[0], depths[-1]}))) + " × "
    return {
        "files": ", ".join(path.name for path in series.source.paths) if series.source else "none (in memory)",
        "time points": str(len(series)),
        "axes": "TZYX" if series.ndim == 3 else "TYX",
        "size": f"{slices}{height} × {width} voxels",
        "voxel size": " × ".join(f"{v:g}" for v in series.voxel_size[-series.ndim :]) + " µm",
        "channel": f"{series.channel} (of 0 to {series.n_channels - 1})" if series.n_channels > 1 else "0",
        "times": ", ".join(f"{time:g}" for time in series.times) + f" ({series.time_unit})",
    }

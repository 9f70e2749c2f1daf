"""From files or arrays to a calibrated series."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spinetrack.io.axes import axes_fit, with_axes
from spinetrack.io.calibration import check_form, times_of, voxel_size_of
from spinetrack.io.editions import FIRST_RELEASE, is_after_first_release
from spinetrack.io.files import common_folder, fingerprint, short_names
from spinetrack.io.inputs import open_input, paths_in
from spinetrack.io.stack import Stack
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError, warn, warnings_to
from spinetrack.model.series import Series, Shape, Source


def read(
    paths: Any,
    voxel_size: Sequence[float] | None = None,
    axes: str | None = None,
    channel: int | None = None,
    *,
    times: Sequence[float] | None = None,
    time_unit: str | None = None,
    max_project: bool = False,
    scene: int | str | None = None,
    invert: bool = False,
) -> Series:
    """Open a time-lapse. Pixels are read later, one time point at a time.

    Args:
        paths: a file, a list of files in order, or a NumPy-like array. Or a pattern, or a folder of files or of one
            folder for each time point, which are ordered by their recorded times or else by their names.
        voxel_size: ([z,] y, x) in µm. Overrides the files, and is needed where they have none.
        axes: the dimensions of each file, such as "TZCYX". Needed where the files do not say.
        channel: the channel that shows the dendrites, counted from 0.
        times: when each time point was taken. By default, what the files have recorded, or 0, 1, 2, ...
        time_unit: the unit of `times`, such as "d" or "min".
        max_project: analyse the maximum projection of each stack, in 2D.
        scene: which of a file's scenes or positions to read, by name or counted from 0.
        invert: the dendrites are dark on a bright ground.

    Raises:
        SpinetrackError: if a file is damaged, or its axes or voxel size are not known.
    """
    said: list[str] = []
    paths = paths_in(paths) or paths  # it may be an iterator
    with warnings_to(said.append):
        how = Source((), (), axes, max_project, scene, invert)
        series = read_as(how, paths, voxel_size, channel, times=times, time_unit=time_unit)
    for message in said:
        warn(message)
    folders = {f"{path.parent}{os.sep}" for path in paths_in(paths)} | {f"{path}{os.sep}" for path in paths_in(paths)}
    return replace(series, warnings=tuple(_without(message, folders) for message in said))


def read_as(
    how: Source,
    paths: Any,
    voxel_size: Sequence[float] | None,
    channel: int | None,
    *,
    times: Sequence[float] | None = None,
    time_unit: str | None = None,
) -> Series:
    """`read`, with the options that `how` holds besides its paths."""
    said: list[str] = []
    with warnings_to(said.append):
        stacks, files = open_input(paths, how.scene, how.edition)
        if how.axes and files and is_after_first_release(how.edition) and not axes_fit(how.axes, stacks[0]):
            said.clear()
            how = replace(how, edition=FIRST_RELEASE)  # the axes may name the pages as they are stored
            stacks, files = open_input(files, how.scene, how.edition)
    for message in said:
        warn(message)
    name, z_given = stacks[0].name, np.shape(voxel_size) == (3,)  # type: ignore[arg-type]
    check_form(name, voxel_size, times)
    stacks = [with_axes(stack, how.axes, z_given=z_given) for stack in stacks]
    frames = time_points(stacks)
    shapes = tuple(shape_of(stack) for stack, _ in frames)
    _check_alike(stacks, shapes, how.max_project)
    deep, n_channels = shapes[0][0] > 1 and not how.max_project, stacks[0].size("C")
    sizes = voxel_size_of(stacks, voxel_size, deep)
    if z_given and shapes[0][0] == 1 and len(frames) > 1 and not how.axes:
        remedy = "give --axes ZYX" if len(stacks) == 1 else "name them like day1_z01, or save them as one stack"
        warn(f"{name}: its images are read as 2D time points. If they are slices, {remedy}.")
    if channel is None and n_channels > 1:
        warn(f"{name} has {n_channels} channels, and channel 0 is used. Choose another with --channel.")
    if how.scene is None and len(scenes := stacks[0].scenes) > 1:
        warn(f"{name} holds {len(scenes)} scenes, and the first is used. Choose another with --scene.")
    if times is None:
        times, time_unit = times_of(stacks, time_unit)

    def reader(t: int, c: int) -> np.ndarray:
        image = read_volume(*frames[t], c)
        if how.invert:
            image = -image if image.dtype.kind == "f" else ~image
        return np.fmax.reduce(image, axis=0, keepdims=True) if how.max_project else image

    source = replace(how, paths=tuple(f.resolve() for f in files), fingerprints=tuple(map(fingerprint, files)))
    return Series(
        reader,
        tuple((z if deep else 1, y, x) for z, y, x in shapes),
        sizes,
        tuple(map(float, times)),
        time_unit or "time unit",
        n_channels,
        channel or 0,
        _title(files),
        source if files else None,
    )


def sizes_to_read(series: Series) -> tuple[float, ...]:
    """The voxel size with which its files, and more like them, are read. A z also says that bare pages are slices."""
    return series.voxel_size if series.source and series.source.max_project else series.voxel_size[-series.ndim :]


def _check_alike(stacks: list[Stack], shapes: tuple[Shape, ...], max_project: bool) -> None:
    name = stacks[0].name
    if len({stack.size("C") for stack in stacks}) > 1:
        raise SpinetrackError(f"{name}: the files differ in their number of channels. Read one series at a time.")
    if len({z > 1 for z, _, _ in shapes}) > 1 and not max_project:
        raise SpinetrackError(
            f"{name}: the files mix stacks and single images. Remove the odd ones, or give --max-project."
        )
    largest = np.prod(shapes, axis=1, dtype=float).max()
    limits.check(f"{name}: the number of voxels in a time point", largest, limits.VOXELS, "Crop or bin it.")


def _without(message: str, folders: set[str]) -> str:
    """A warning travels with the project, so it keeps no path."""
    starts = [folder for folder in folders if message.startswith(folder)]
    return message.removeprefix(max(starts, key=len, default=""))


def _title(files: list[Path]) -> str:
    if not files:
        return "series"
    return files[0].name.split(".")[0] if len(files) == 1 else common_folder([file.resolve() for file in files]).name


def shape_of(stack: Stack) -> Shape:
    return stack.size("Z"), stack.size("Y"), stack.size("X")


def time_points(stacks: list[Stack]) -> list[tuple[Stack, int]]:
    count = sum(stack.size("T") for stack in stacks)
    limits.check(f"{stacks[0].name}: the number of time points", count, limits.TIME_POINTS, "Split the series.")
    return [(stack, t) for stack in stacks for t in range(stack.size("T"))]


def read_volume(stack: Stack, t: int, channel: int) -> np.ndarray:
    volume = stack.read(tuple({"T": t, "C": channel, "?": 0}.get(axis, slice(None)) for axis in stack.axes))
    if volume.dtype.kind not in "buif":
        raise SpinetrackError(f"{stack.name}: pixels of type {volume.dtype} are not brightness. Convert them first.")
    present = [axis for axis in stack.axes if axis in "ZYX"]
    volume = volume.transpose([present.index(axis) for axis in "ZYX" if axis in present]).reshape(shape_of(stack))
    return volume.astype({"b1": "u1", "f2": "f4"}.get(volume.dtype.str[1:], volume.dtype.str[1:]), copy=False)


def describe(series: Series) -> dict[str, str]:
    """What the user should check before a run."""
    depths = sorted({shape[0] for shape in series.shapes})
    _, height, width = series.shape
    slices = "" if series.ndim == 2 else " to ".join(map(str, sorted({depths[0], depths[-1]}))) + " × "
    return {
        "files": file_order(series) or "none (in memory)",
        "time points": str(len(series)),
        "axes": "TZYX" if series.ndim == 3 else "TYX",
        "size": f"{slices}{height} × {width} voxels",
        "voxel size": " × ".join(f"{v:g}" for v in series.voxel_size[-series.ndim :]) + " µm",
        "channel": f"{series.channel} (of 0 to {series.n_channels - 1})" if series.n_channels > 1 else "0",
        "times": ", ".join(f"{time:g}" for time in series.times) + f" ({series.time_unit})",
    }


def file_order(series: Series) -> str:
    """The names of the files in the order that they are used. Of very many, the first and the last."""
    names = short_names(series.source.paths) if series.source else []
    return ", ".join(names if len(names) <= 40 else [*names[:6], "…", *names[-3:]])

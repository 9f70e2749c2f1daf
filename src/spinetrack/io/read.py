"""From files or arrays to a calibrated series."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spinetrack.io.axes import axes_fit, with_axes
from spinetrack.io.calibration import check_calibration_form, times_of, voxel_size_of
from spinetrack.io.editions import FIRST_RELEASE, is_after_first_release
from spinetrack.io.files import common_folder, fingerprint, short_names
from spinetrack.io.inputs import open_input, paths_in
from spinetrack.io.stack import Stack
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError, warn, warnings_to
from spinetrack.model.series import Series, Shape, Source

MOST_FILES_LISTED = 40
FIRST_FILES_LISTED = 6
LAST_FILES_LISTED = 3
_WIDER_TYPES = {"b1": "u1", "f2": "f4"}
"""Booleans are read as bytes, and half floats as single ones."""


class TimePoint(NamedTuple):
    """A stack, and the index along its own T axis."""

    stack: Stack
    t: int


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
        how = Source(paths=(), fingerprints=(), axes=axes, max_project=max_project, scene=scene, invert=invert)
        series = read_as(how, paths, voxel_size, channel, times=times, time_unit=time_unit)
    for message in said:
        warn(message)
    folders = {f"{folder}{os.sep}" for path in paths_in(paths) for folder in (path.parent, path)}
    return replace(series, warnings=tuple(_without_folder(message, folders) for message in said))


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
    how, stacks, files = _open_to_fit_axes(how, paths)
    name = stacks[0].name
    z_given = np.shape(voxel_size) == (3,)  # type: ignore[arg-type]
    check_calibration_form(name, voxel_size, times)
    stacks = [with_axes(stack, how.axes, z_given=z_given) for stack in stacks]
    frames = time_points(stacks)
    shapes = tuple(shape_of(frame.stack) for frame in frames)
    _check_alike(stacks, shapes, how.max_project)
    depth = stacks[0].size("Z")
    is_3d = depth > 1 and not how.max_project
    sizes = voxel_size_of(stacks, voxel_size, is_3d)
    if z_given and depth == 1 and len(frames) > 1 and not how.axes:
        remedy = "give --axes ZYX" if len(stacks) == 1 else "name them like day1_z01, or save them as one stack"
        warn(f"{name}: its images are read as 2D time points. If they are slices, {remedy}.")
    _warn_of_defaults(stacks[0], channel, how.scene)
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
        tuple((z if is_3d else 1, y, x) for z, y, x in shapes),
        sizes,
        tuple(map(float, times)),
        time_unit or "time unit",
        stacks[0].size("C"),
        channel or 0,
        _title(files),
        source if files else None,
    )


def _open_to_fit_axes(how: Source, paths: Any) -> tuple[Source, list[Stack], list[Path]]:
    """How the input was opened in the end, its stacks, and their files.

    Axes that do not fit may name the pages as they are stored, which is how the first release reads them.
    """
    said: list[str] = []
    with warnings_to(said.append):
        stacks, files = open_input(paths, how.scene, how.edition)
        if how.axes and files and is_after_first_release(how.edition) and not axes_fit(how.axes, stacks[0]):
            said.clear()
            how = replace(how, edition=FIRST_RELEASE)
            stacks, files = open_input(files, how.scene, how.edition)
    for message in said:
        warn(message)
    return how, stacks, files


def _warn_of_defaults(stack: Stack, channel: int | None, scene: int | str | None) -> None:
    n_channels = stack.size("C")
    if channel is None and n_channels > 1:
        warn(f"{stack.name} has {n_channels} channels, and channel 0 is used. Choose another with --channel.")
    if scene is None and len(stack.scenes) > 1:
        warn(f"{stack.name} holds {len(stack.scenes)} scenes, and the first is used. Choose another with --scene.")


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


def _without_folder(message: str, folders: set[str]) -> str:
    """A warning travels with the project, so it keeps no path."""
    starts = [folder for folder in folders if message.startswith(folder)]
    return message.removeprefix(max(starts, key=len, default=""))


def _title(files: list[Path]) -> str:
    if not files:
        return "series"
    if len(files) == 1:
        return files[0].name.split(".")[0]
    return common_folder([file.resolve() for file in files]).name


def shape_of(stack: Stack) -> Shape:
    return stack.size("Z"), stack.size("Y"), stack.size("X")


def time_points(stacks: list[Stack]) -> list[TimePoint]:
    count = sum(stack.size("T") for stack in stacks)
    limits.check(f"{stacks[0].name}: the number of time points", count, limits.TIME_POINTS, "Split the series.")
    return [TimePoint(stack, t) for stack in stacks for t in range(stack.size("T"))]


def read_volume(stack: Stack, t: int, channel: int) -> np.ndarray:
    """The (Z, Y, X) pixels of one time point and channel, in this computer's byte order."""
    fixed = {"T": t, "C": channel, "?": 0}
    volume = stack.read(tuple(fixed.get(axis, slice(None)) for axis in stack.axes))
    if volume.dtype.kind not in "buif":
        raise SpinetrackError(f"{stack.name}: pixels of type {volume.dtype} are not brightness. Convert them first.")
    present = [axis for axis in stack.axes if axis in "ZYX"]
    to_zyx = [present.index(axis) for axis in "ZYX" if axis in present]
    volume = volume.transpose(to_zyx).reshape(shape_of(stack))
    type_code = volume.dtype.str[1:]  # without the mark of byte order
    return volume.astype(_WIDER_TYPES.get(type_code, type_code), copy=False)


def describe(series: Series) -> dict[str, str]:
    """What the user should check before a run."""
    return {
        "files": file_order(series) or "none (in memory)",
        "time points": str(len(series)),
        "axes": "TZYX" if series.ndim == 3 else "TYX",
        "size": _size_in_words(series),
        "voxel size": " × ".join(f"{v:g}" for v in series.voxel_size[-series.ndim :]) + " µm",
        "channel": f"{series.channel} (of 0 to {series.n_channels - 1})" if series.n_channels > 1 else "0",
        "times": ", ".join(f"{time:g}" for time in series.times) + f" ({series.time_unit})",
    }


def _size_in_words(series: Series) -> str:
    _, height, width = series.shape
    plane = f"{height} × {width} voxels"
    if series.ndim == 2:
        return plane
    depths = [depth for depth, _, _ in series.shapes]
    least, most = min(depths), max(depths)
    return f"{least} × {plane}" if least == most else f"{least} to {most} × {plane}"


def file_order(series: Series) -> str:
    """The names of the files in the order that they are used. Of very many, the first and the last."""
    names = short_names(series.source.paths) if series.source else []
    if len(names) > MOST_FILES_LISTED:
        names = [*names[:FIRST_FILES_LISTED], "…", *names[-LAST_FILES_LISTED:]]
    return ", ".join(names)

"""From what the Open page asks for to a series, and back. Nothing here is a widget."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from napari.layers import Image

from spinetrack.io.axes import with_axes
from spinetrack.io.files import find_image_files
from spinetrack.io.inputs import open_input
from spinetrack.io.read import describe, sizes_to_read
from spinetrack.io.settings_file import Input
from spinetrack.model.errors import SpinetrackError, warnings_to
from spinetrack.model.series import Series
from spinetrack.model.words import number_of
from spinetrack.plugin.layers.source import data_of
from spinetrack.plugin.session import Choice, SourceLayer


class Request(NamedTuple):
    """Which images to read, and how."""

    images: Image | list[Path]
    given: Input


def find_files(paths: list[Path]) -> tuple[list[Path], list[str]]:
    """The image files that these files or folders stand for, in order, and the warnings about them."""
    files = find_image_files(paths)
    warnings: list[str] = []
    with warnings_to(warnings.append), suppress(SpinetrackError):  # reading them will say what is wrong
        _, files = open_input(paths, ordered=False)
    return files, warnings


def read_request(request: Request) -> tuple[Choice, list[str]]:
    """The input for a run, and the warnings about it."""
    images, given = request
    warnings: list[str] = []
    if isinstance(images, list):
        with warnings_to(warnings.append):
            return Choice(given.read(images)), warnings

    data = data_of(images)
    with warnings_to(warnings.append):
        series = replace(given.read(data), name=images.name)
        stacks, _ = open_input(data)
        z_given = len(given.voxel_size or ()) == 3
        axes = with_axes(stacks[0], given.axes, z_given=z_given).axes
    return Choice(series, SourceLayer(images, axes)), warnings


def input_of(series: Series) -> Input:
    """What the fields must say for the images to be read as they were."""
    source = series.source
    return Input().updated(
        axes=source and source.axes,
        max_project=source and source.max_project,
        scene=source and source.scene,
        invert=source and source.invert,
        channel=series.channel,
        voxel_size=sizes_to_read(series),
        times=None if series.time_unit == "frame" else series.times,
        time_unit=None if series.time_unit in ("frame", "time unit") else series.time_unit,
    )


def summarise(series: Series) -> str:
    facts = describe(series)
    time_points = number_of(int(facts["time points"]), "time point")
    return (
        f"{time_points} of {facts['size']}, channel {facts['channel']}.\n"
        f"Check the voxel size before you run: {facts['voxel size']}."
    )

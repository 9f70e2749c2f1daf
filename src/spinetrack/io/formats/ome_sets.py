"""OME-TIFF, in one file or many. Its images are scenes, except that Bruker's cycles follow each other in time."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from spinetrack.io.editions import is_after_first_release, is_after_second_release
from spinetrack.io.formats import micromanager, ome, prairie
from spinetrack.io.formats.planes import present_channels
from spinetrack.io.formats.tiff_pages import (
    count_outer_dimensions,
    file_of,
    full_series,
    stack_of_pages,
    stack_of_series,
)
from spinetrack.io.stack import Stack, scene_index, with_header
from spinetrack.model.errors import warn
from spinetrack.model.words import number_of


def open_ome(path: Path, tiff: Any, scene: int | str | None, edition: int) -> list[Stack]:
    """The stack of one scene, or one for each cycle."""
    series = full_series(tiff)
    images = ome.images_in(tiff.ome_metadata)
    if not is_after_second_release(edition):
        return [_open_scene(path, tiff, series, images, scene, edition)]
    pages = (page for one in series for page in one.pages if page is not None)
    kin = frozenset(file.resolve() for file in set(map(file_of, pages)))
    if prairie.recognises(tiff) and len(images) > 1:
        stacks = _open_cycles(path, tiff, series, images, scene)
    else:
        stacks = [_open_scene(path, tiff, series, images, scene, edition)]
    return [replace(stack, kin=kin) for stack in stacks]


def _open_scene(
    path: Path, tiff: Any, series: list[Any], images: list[Element], scene: int | str | None, edition: int
) -> Stack:
    names = tuple(map(ome.name_of, images))
    k = scene_index(path, names, scene) if len(series) > 1 else 0
    stack = _open_image(path, tiff, series[k])
    if is_after_first_release(edition) and "R" in series[k].axes:
        stack, k = micromanager.choose_position(stack, series[k].axes.index("R"), names, scene)
    if k >= len(images):
        return stack
    return replace(with_header(stack, ome.apply_header, images[k]), scenes=stack.scenes or names)


def _open_cycles(
    path: Path, tiff: Any, series: list[Any], images: list[Element], scene: int | str | None
) -> list[Stack]:
    """A T-series may visit several places in turn, which are its scenes. With one place, a scene is one cycle."""
    by_name = {one.name: one for one in series}
    present = [image for image in images if image.get("Name") in by_name]
    if absent := len(images) - len(present):
        warn(f"{path}: the files of {number_of(absent, 'cycle')} are missing, so the others are read. Check the times.")
    groups = prairie.group_by_place(present)
    if len(groups) == 1 and scene is not None:
        groups = [[image] for image in present]
    names = tuple(ome.name_of(group[0]) for group in groups)
    stacks = []
    for image in groups[scene_index(path, names, scene)]:
        pixels = _open_image(path, tiff, by_name[image.get("Name")])
        stack = with_header(pixels, ome.apply_header, image)
        first_file = path.with_name(min(stack.files).name)
        stacks.append(replace(stack, name=str(first_file), scenes=names))
    return stacks


def _open_image(path: Path, tiff: Any, series: Any) -> Stack:
    """An image of the set, without any channel whose files are all missing."""
    pages = list(series.pages)
    if None not in pages or "C" not in series.axes:
        return stack_of_series(path, tiff, [series])
    outer = count_outer_dimensions(series.shape, len(pages))
    present = np.reshape([page is not None for page in pages], series.shape[:outer])
    axis = series.axes.index("C")
    channels = present_channels(path, present, axis)
    numbers = np.arange(len(pages)).reshape(present.shape).take(channels, axis)
    shape = (*numbers.shape, *series.shape[outer:])
    stack = stack_of_pages(path, series.axes, shape, [pages[number] for number in numbers.flat])
    return stack.at(axis, 0) if shape[axis] == 1 else stack

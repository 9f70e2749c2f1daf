"""ThorImage: a folder with a file for each plane, named by channel, tile, slice and time point.

Each file's OME header holds the time of its own plane alone. Older versions keep the voxel size in Experiment.xml.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from spinetrack.io.formats import ome
from spinetrack.io.formats.planes import acquisition_of, stack_of_planes
from spinetrack.io.formats.tiff_pages import bare_tiff
from spinetrack.io.stack import Stack, scene_index, with_header
from spinetrack.io.units import Times, micrometres, since_first

NAME = re.compile(
    r"(?P<series>.*)Chan(?P<channel>[A-D])_(?P<tile>\d{3,}_\d{3,})_(?P<z>\d{3,})_(?P<t>\d{3,})(?:\.ome)?\.tiff?"
)


def is_plane(path: Path) -> bool:
    if not NAME.fullmatch(path.name):
        return False
    with bare_tiff(path) as tiff:
        return len(tiff.pages) == 1


def open_planes(path: Path, named: Sequence[Path], scene: int | str | None) -> Stack:
    """The tiles of a mosaic are scenes."""
    members = acquisition_of(path, named, NAME)
    tiles = tuple(sorted({name["tile"] for name in members.values()}))
    tile = tiles[scene_index(path, tiles, scene)]
    files: dict[tuple[int, ...], Path] = {
        (int(name["t"]), int(name["z"]), ord(name["channel"])): file
        for file, name in members.items()
        if name["tile"] == tile
    }
    stack = replace(stack_of_planes(files, "TZC"), scenes=tiles, kin=frozenset(file.resolve() for file in members))
    return with_header(stack, _apply_headers, files)


def _apply_headers(stack: Stack, files: Mapping[tuple[int, ...], Path]) -> Stack:
    first_planes = {t: file for (t, _, _), file in sorted(files.items(), reverse=True)}
    headers = {t: _read_header(first_planes[t]) for t in sorted(first_planes)[: stack.size("T")]}
    first = headers[min(headers)]
    if first is not None:
        times = _recorded_times(first, headers)
        stack = replace(ome.apply_header(stack, first), times=times)
    experiment = Path(stack.name).with_name("Experiment.xml")
    return _apply_experiment(stack, ElementTree.parse(experiment).getroot()) if experiment.is_file() else stack


def _recorded_times(first: Element, headers: Mapping[int, Element | None]) -> Times:
    """`headers` are keyed by the time point in their files' names, which counts from 1. OME counts from 0."""
    starts, _ = ome.plane_times(first)
    for number, header in headers.items():
        if header is None:
            continue
        own, _ = ome.plane_times(header)
        if len(own) == 1:
            starts[number - 1] = min(own.values())
    return since_first((starts[number - 1] for number in headers if number - 1 in starts), "s")


def _read_header(path: Path) -> Element | None:
    with bare_tiff(path) as tiff:
        page = tiff.pages.first
    return next(iter(ome.images_in(page.description)), None) if page.is_ome else None


def _apply_experiment(stack: Stack, experiment: Element) -> Stack:
    """With what Experiment.xml knows, where the planes' headers are silent."""

    def setting(element: str, *names: str) -> float:
        values = (one.get(name) for one in experiment.findall(element) for name in names)
        return float(next(filter(None, values), 0))

    sizes = (
        setting("ZStage", "stepSizeUM"),
        setting("LSM", "pixelHeightUM", "pixelSizeUM"),
        setting("LSM", "pixelWidthUM", "pixelSizeUM"),
    )
    interval = setting("Timelapse", "intervalSec")
    started = setting("Date", "uTime")
    return replace(
        stack,
        voxel_size=tuple(own or micrometres(size, "µm") for own, size in zip(stack.voxel_size, sizes, strict=True)),
        interval=stack.interval or ((interval, "s") if interval > 0 else None),
        acquired=stack.acquired or (datetime.fromtimestamp(started, UTC).replace(tzinfo=None) if started else None),
    )

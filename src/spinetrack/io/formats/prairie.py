"""Bruker's Prairie View: a folder with a file for each plane, named by cycle, channel and frame.

Since version 5 the first file holds an OME header for all. Without one, the names and the scan's own XML file say
what the planes are.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from spinetrack.io.formats import ome
from spinetrack.io.formats.planes import acquisition_of, stack_of_planes
from spinetrack.io.formats.tiff_pages import bare_tiff
from spinetrack.io.stack import Stack, with_header
from spinetrack.io.units import micrometres, since_first, step_between

NAME = re.compile(
    r"(?P<series>.+)_Cycle(?P<cycle>\d+)_(?:\w+_)?Ch(?P<channel>\d+)_(?P<frame>\d{6})(?:\.ome)?\.tif", re.IGNORECASE
)
SAME_PLACE_SHARE = 0.5
"""Cycles show one place if the stage has moved by less than this share of the field's width."""


def recognises(tiff: Any) -> bool:
    """Its projections name no software. A cycle's header calls it a sequence."""
    page = tiff.pages.first
    return (
        page.software.startswith("Prairie")
        or page.description.startswith("This is frame #")
        or ('Name="Sequence:1"' in page.description)
    )


def group_by_place(cycles: Sequence[Element]) -> list[list[Element]]:
    """The OME images of a T-series, grouped by where the stage stood."""
    groups: list[list[Element]] = []
    for cycle in cycles:
        for group in groups:
            if _is_same_place(group[-1], cycle):
                group.append(cycle)
                break
        else:
            groups.append([cycle])
    return groups


def _is_same_place(a: Element, b: Element) -> bool:
    pixels = a.findall("{*}Pixels")[0]
    width = int(pixels.attrib["SizeX"]) * float(pixels.get("PhysicalSizeX", 1))
    return bool(np.linalg.norm(_stage_position(a) - _stage_position(b)) < SAME_PLACE_SHARE * width)


def _stage_position(image: Element) -> np.ndarray:
    plane = image.find("{*}Pixels/{*}Plane")
    return np.array([0.0 if plane is None else float(plane.get(f"Position{axis}", 0)) for axis in "XY"])


def is_bare_plane(path: Path) -> bool:
    """Whether a file is named as one plane of a scan, and no OME header is at hand for it."""
    if not NAME.fullmatch(path.name):
        return False
    with bare_tiff(path) as tiff:
        is_single = len(tiff.pages) == 1
        is_ome = tiff.pages.first.is_ome
        header = ome.find_header_file(path)
    if not is_single:
        return False
    has_header = header.is_file() if header else is_ome
    return not has_header


def open_planes(path: Path, named: Sequence[Path]) -> list[Stack]:
    """A stack for each cycle."""
    members = acquisition_of(path, named, NAME)
    cycles: dict[int, dict[tuple[int, ...], Path]] = {}
    for file, name in members.items():
        cycle = cycles.setdefault(int(name["cycle"]), {})
        cycle[int(name["channel"]), int(name["frame"])] = file
    scan_file = path.with_name(f"{members[path]['series']}.xml")
    scan = _read_scan(scan_file)
    kin = frozenset(file.resolve() for file in members)
    stacks = []
    for _, files in sorted(cycles.items()):
        stack = stack_of_planes(files, "C?")
        channels = sorted({channel for channel, _ in files}) if "C" in stack.axes else []
        stack = replace(
            stack, kin=kin, acquired=_read_date(Path(stack.name)), channel_names=tuple(f"Ch{k}" for k in channels)
        )
        if scan is None:
            stacks.append(replace(stack, lacks=f"no header is at hand for it, such as {scan_file.name}"))
        else:
            stacks.append(with_header(stack, _apply_scan, scan))
    return stacks


def _read_scan(path: Path) -> Element | None:
    with suppress(OSError, ElementTree.ParseError):
        return ElementTree.parse(path).getroot()
    return None


def _read_date(path: Path) -> datetime | None:
    with bare_tiff(path) as tiff:
        return tiff.pages.first.datetime


def _apply_scan(stack: Stack, scan: Element) -> Stack:
    """Version 4 lists each setting as a Key, and version 5 as a PVStateValue."""
    names = {file.name for file in stack.files}

    def is_read(frame: Element) -> bool:
        return any(file.get("filename") in names for file in frame.iter("File"))

    sequence = next(one for one in scan.iter("Sequence") if any(map(is_read, one.iter("Frame"))))
    frames = list(filter(is_read, sequence.iter("Frame")))
    axis = "Z" if "ZSeries" in sequence.get("type", "") else "T"
    step, *lateral = (_microns_per_pixel(scan, letter) for letter in "ZYX")
    keys = [key for frame in frames for key in frame.findall(".//Key[@key='positionCurrent_ZAxis']")]
    positions = [key.attrib["value"] for key in keys]
    depths = [sum(map(float, position.split(","))) for position in positions]  # of the motor, and of a piezo
    return replace(
        stack,
        axes=stack.axes.replace("?", axis),
        voxel_size=(step_between(depths) or step, *lateral),
        times=since_first((float(frame.get("absoluteTime", 0)) for frame in frames), "s") if axis == "T" else None,
    )


def _microns_per_pixel(scan: Element, axis: str) -> float | None:
    entries = (
        *scan.findall(f".//PVStateValue[@key='micronsPerPixel']/IndexedValue[@index='{axis}Axis']"),
        *scan.findall(f".//Key[@key='micronsPerPixel_{axis}Axis']"),
    )
    return micrometres(entries[0].get("value"), "µm") if entries else None

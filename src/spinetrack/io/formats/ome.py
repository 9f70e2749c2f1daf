"""OME-TIFF, in one file or many, with its XML inside or in a companion file as Bruker writes it."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

from spinetrack.io.stack import Stack, micrometres, since_first
from spinetrack.io.write_images import own_times
from spinetrack.model.errors import SpinetrackError


def companion_of(path: Path) -> str | None:
    """The XML that a file of pixels alone points to."""
    with tifffile.TiffFile(path, is_scanimage=False) as tiff:
        own = tiff.ome_metadata if len(tiff.pages) else None
    if not own or "BinaryOnly" not in own or (pointer := ElementTree.fromstring(own).find("{*}BinaryOnly")) is None:
        return None
    companion = path.with_name(Path(pointer.get("MetadataFile", "")).name)
    if not companion.is_file():
        raise SpinetrackError(f"{path}: its companion file {companion.name} is missing. Copy that beside it.")
    return (
        tifffile.tiffcomment(companion)
        if companion.suffix.lower() != ".ome" and companion.suffix.lower() != ".xml"
        else companion.read_text("utf-8")
    )


def first_file(companion: Path) -> Path:
    names = [uuid.get("FileName", "") for uuid in ElementTree.parse(companion).findall(".//{*}TiffData/{*}UUID")]
    return companion.with_name(Path(names[0]).name)


def _images(tiff: Any) -> list[ElementTree.Element]:
    return ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image")


def image_names(tiff: Any) -> tuple[str, ...]:
    """A position's own name says more than its image's, which is often the file's."""
    labelled = ((image, image.find("{*}StageLabel")) for image in _images(tiff))
    return tuple((image if label is None else label).get("Name") or image.get("ID", "") for image, label in labelled)


def described(stack: Stack, tiff: Any, scene: int) -> Stack:
    images = _images(tiff)
    if scene >= len(images) or (pixels := images[scene].find("{*}Pixels")) is None:
        return stack
    get, acquired = pixels.get, None
    step = float(get("TimeIncrement", 0))
    with suppress(ValueError):
        acquired = datetime.fromisoformat(images[scene].findtext("{*}AcquisitionDate", "")).replace(tzinfo=None)
    return replace(
        stack,
        voxel_size=tuple(micrometres(get(f"PhysicalSize{a}"), get(f"PhysicalSize{a}Unit", "µm")) for a in "ZYX"),
        interval=(step, get("TimeIncrementUnit", "s")) if step > 0 else None,
        times=own_times(images[scene].findtext("{*}Description")) or _plane_times(pixels),
        acquired=acquired,
        scenes=stack.scenes or image_names(tiff),
    )


def _plane_times(pixels: ElementTree.Element) -> tuple[list[float], str] | None:
    """When the first plane of each time point was taken."""
    planes = [plane for plane in pixels.findall("{*}Plane") if "DeltaT" in plane.attrib]
    latest_first = sorted(planes, key=lambda plane: -float(plane.attrib["DeltaT"]))
    first = {int(plane.get("TheT", 0)): float(plane.attrib["DeltaT"]) for plane in latest_first}
    return since_first((first[t] for t in sorted(first)), planes[0].get("DeltaTUnit", "s")) if planes else None

"""OME-XML: where a file keeps it, and what it says of an image."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from spinetrack.io.own_times import parse_own_times
from spinetrack.io.stack import Stack
from spinetrack.io.units import micrometres, since_first


def find_header_file(path: Path) -> Path | None:
    """The file that a TIFF of pixels alone points to for its XML, whether it exists or not."""
    with tifffile.TiffFile(path, is_scanimage=False) as tiff:
        own = tiff.ome_metadata if len(tiff.pages) else None
    if not own or "BinaryOnly" not in own:
        return None
    pointer = ElementTree.fromstring(own).find("{*}BinaryOnly")
    if pointer is None:
        return None
    return path.with_name(Path(pointer.get("MetadataFile", "")).name)


def find_entry_file(path: Path) -> tuple[Path, str | None]:
    """The TIFF by which to open the set that a file belongs to, and the set's XML if no TIFF holds it."""
    if (header := find_header_file(path)) is None:
        return path, None
    if not header.is_file():
        raise LookupError(f"its companion file {header.name} is missing")
    if header.suffix.lower() in (".ome", ".xml"):
        return path, header.read_text("utf-8")
    return header, None  # tifffile takes the file that it opens for the one that holds the XML


def find_first_file(companion: Path) -> Path:
    names = [uuid.get("FileName", "") for uuid in ElementTree.parse(companion).findall(".//{*}TiffData/{*}UUID")]
    return companion.with_name(Path(names[0]).name)


def images_in(xml: str) -> list[Element]:
    return ElementTree.fromstring(xml).findall("{*}Image")


def name_of(image: Element) -> str:
    """A position's own name says more than its image's, which is often the file's."""
    label = image.find("{*}StageLabel")
    return (image if label is None else label).get("Name") or image.get("ID", "")


def apply_header(stack: Stack, image: Element) -> Stack:
    if (pixels := image.find("{*}Pixels")) is None:
        return stack
    get = pixels.get
    step = float(get("TimeIncrement", 0))
    starts, unit = plane_times(image)
    recorded = since_first((starts[t] for t in sorted(starts)), unit) if starts else None
    return replace(
        stack,
        voxel_size=tuple(micrometres(get(f"PhysicalSize{a}"), get(f"PhysicalSize{a}Unit", "µm")) for a in "ZYX"),
        interval=(step, get("TimeIncrementUnit", "s")) if step > 0 else None,
        times=parse_own_times(image.findtext("{*}Description")) or recorded,
        acquired=_acquired(image),
    )


def plane_times(image: Element) -> tuple[dict[int, float], str]:
    """By time point, when its first plane was taken, and the unit."""
    planes = image.findall("{*}Pixels/{*}Plane[@DeltaT]")
    latest_first = sorted(planes, key=lambda plane: -float(plane.attrib["DeltaT"]))
    starts = {int(plane.get("TheT", 0)): float(plane.attrib["DeltaT"]) for plane in latest_first}
    unit = planes[0].get("DeltaTUnit", "s") if planes else "s"
    return starts, unit


def _acquired(image: Element) -> datetime | None:
    """Before 2012 the date was called AcquiredDate, and ThorImage writes it as an attribute."""
    text = image.findtext("{*}AcquisitionDate") or image.findtext("{*}AcquiredDate") or image.get("AcquiredDate", "")
    with suppress(ValueError):
        return datetime.fromisoformat(text).replace(tzinfo=None)
    return None

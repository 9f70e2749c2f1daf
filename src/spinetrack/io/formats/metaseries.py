"""MetaMorph's newer TIFF, in which each page lists its properties as XML."""

from dataclasses import replace
from datetime import datetime
from typing import Any
from xml.etree import ElementTree

from spinetrack.io.stack import Stack
from spinetrack.io.units import micrometres, since_first, step_between


def recognises(tiff: Any) -> bool:
    return bool(tiff.is_metaseries)


def apply_header(stack: Stack, tiff: Any) -> Stack:
    """Its pages are slices if they are evenly spaced in depth, and time points if they are alike but for their time."""
    planes = [_parse_properties(page.aspage().description) for page in tiff.pages]
    first = planes[0]
    unit = first.get("spatial-calibration-units") if first.get("spatial-calibration-state") == "on" else None
    lateral = [micrometres(first.get(f"spatial-calibration-{axis}"), unit) for axis in "yx"]
    step = step_between([float(plane.get("z-position", 0)) for plane in planes])
    stamps = [_parse_time(plane["acquisition-time-local"]) for plane in planes if "acquisition-time-local" in plane]
    stack = replace(stack, voxel_size=(step, *lateral), acquired=min(stamps, default=None))
    if stack.axes != "?YX":
        return stack
    if step:
        return replace(stack, axes="ZYX")
    settings = {(plane.get("z-position"), plane.get("_IllumSetting_")) for plane in planes}
    if len(settings) == 1 and "z-position" in first and len(set(stamps)) == len(planes):
        seconds = [(stamp - stamps[0]).total_seconds() for stamp in stamps]
        return replace(stack, axes="TYX", times=since_first(seconds, "s"))
    return stack


def _parse_properties(xml: str) -> dict[str, str]:
    return {one.attrib["id"]: one.get("value", "") for one in ElementTree.fromstring(xml).iterfind("PlaneInfo/*[@id]")}


def _parse_time(text: str) -> datetime:
    """Such as 20230221 10:41:56.561."""
    return datetime.strptime(text, "%Y%m%d %H:%M:%S.%f" if "." in text else "%Y%m%d %H:%M:%S")

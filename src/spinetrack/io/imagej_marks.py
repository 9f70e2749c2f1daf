"""Marks made in ImageJ: ROI sets and Cell Counter files. ImageJ counts in pixels, and its planes from 1."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from roifile import ROI_TYPE, ImagejRoi, roiread

from spinetrack.io.stack import explained
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.series import Series

SUFFIXES = (".zip", ".roi", ".xml")
LINES = (ROI_TYPE.LINE, ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE)


@dataclass(frozen=True)
class Mark:
    """`where` names its place in the file, `position` is in µm, and `name` is its spine's, if known."""

    where: str
    t: float
    position: np.ndarray
    name: str = ""


@dataclass(frozen=True)
class _Click:
    """As ImageJ has it: on a numbered `plane` of the whole stack, or at a `slice` and `frame`. 0 is not given."""

    label: str
    y: float
    x: float
    plane: int = 0
    slice: int = 0
    frame: int = 0


def read_imagej_marks(path: Path, series: Series, t: int | None = None) -> list[Mark]:
    """With `t`, the marks were made on that time point's image alone."""
    with explained(path):
        clicks = _counter(path) if path.suffix.lower() == ".xml" else _rois(path)
    frames, channels = len(series) if t is None else 1, series.n_channels
    depth = series.shape[0] if t is None else series.shapes[t][0]
    planes = [click.plane for click in clicks if click.plane]
    if depth > 1 and frames > 1 and planes and max(planes) <= frames * channels:
        warn(f"{path}: no mark lies beyond plane {max(planes)}, so they are taken to be on projections.")
        depth = 1
    grouped = defaultdict(list)  # spinetrack's own sets have an outline for each slice of a spine
    for k, click in enumerate(clicks):
        frame, z = divmod((click.plane - 1) // channels, depth) if click.plane else (click.frame - 1, click.slice - 1)
        if series.ndim == 2 and click.slice > 1 >= click.frame:  # time was saved as depth
            frame = click.slice - 1
        if frame < 0 and frames > 1:
            raise SpinetrackError(
                f"{path}: {click.label} belongs to no time point. Give a folder with a file for each time point."
            )
        depth_known = z >= 0 and depth > 1
        voxel = z if depth_known else 0 if series.ndim == 2 else np.nan, click.y, click.x
        name = found[1] if (found := re.match(r"spine0*(\d+)_t\d", click.label)) else ""
        grouped[max(frame, 0) if t is None else t, name, name or k].append((click.label, voxel))
    return [
        Mark(f"{path}, {parts[0][0]}", when, np.mean([voxel for _, voxel in parts], axis=0) * series.voxel_size, name)
        for (when, name, _), parts in grouped.items()
    ]


def _counter(path: Path) -> list[_Click]:
    root = ElementTree.parse(path).getroot()
    if root.tag != "CellCounter_Marker_File":
        raise SpinetrackError(f"{path}: this is not a Cell Counter file. Save the markers from that plugin.")
    rows = ([float(marker.findtext(f"Marker{axis}", "")) for axis in "YXZ"] for marker in root.iter("Marker"))
    return [_Click(f"marker {k}", y, x, int(plane)) for k, (y, x, plane) in enumerate(rows, 1)]


def _rois(path: Path) -> list[_Click]:
    """Each point of a point selection is a spine. So is the middle of an area, and the end of a line."""
    found = roiread(path)
    clicks = []
    for roi in [found] if isinstance(found, ImagejRoi) else found:
        points = np.asarray(roi.coordinates(), float)[:, ::-1]
        if roi.roitype in LINES:
            points = points[-1:]
        elif roi.roitype != ROI_TYPE.POINT:  # an outline runs along the edges of pixels
            points = (points.min(axis=0, keepdims=True) + points.max(axis=0)) / 2 - 0.5
        in_hyperstack = roi.z_position or roi.t_position
        own = roi.counter_positions if roi.counter_positions is not None else np.zeros(len(points), int)
        for (y, x), plane in zip(points.tolist(), own.tolist(), strict=True):
            plane = plane or (0 if in_hyperstack else roi.position)
            clicks.append(_Click(roi.name, y, x, plane, *((0, 0) if plane else (roi.z_position, roi.t_position))))
    return clicks

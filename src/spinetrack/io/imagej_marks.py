"""Marks made in ImageJ: ROI sets and Cell Counter files. ImageJ counts in pixels, and its planes from 1."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from roifile import ROI_TYPE, ImagejRoi, roiread

from spinetrack.io.damage import explained
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.series import Series

SUFFIXES = (".zip", ".roi", ".xml")
LINES = (ROI_TYPE.LINE, ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE)
OWN_OUTLINE = re.compile(r"spine0*(?P<spine>\d+)_t\d")
"""The name of an outline in spinetrack's own sets, which have one for each slice of a spine."""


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
        clicks = _read_cell_counter(path) if path.suffix.lower() == ".xml" else _read_rois(path)
    frames = len(series) if t is None else 1
    depth = series.shape[0] if t is None else series.shapes[t][0]
    planes = [click.plane for click in clicks if click.plane]
    if depth > 1 and frames > 1 and planes and max(planes) <= frames * series.n_channels:
        warn(f"{path}: no mark lies beyond plane {max(planes)}, so they are taken to be on projections.")
        depth = 1

    parts_by_spine = defaultdict(list)
    for k, click in enumerate(clicks):
        frame, z = _frame_and_slice(click, series, depth)
        if frame < 0 and frames > 1:
            raise SpinetrackError(
                f"{path}: {click.label} belongs to no time point. Give a folder with a file for each time point."
            )
        unknown_z = 0 if series.ndim == 2 else np.nan
        voxel = np.array([z if z >= 0 and depth > 1 else unknown_z, click.y, click.x], float)
        when = max(frame, 0) if t is None else t
        own = OWN_OUTLINE.match(click.label)
        name = own["spine"] if own else ""
        spine = name or k  # a click without a name is a spine of its own
        parts_by_spine[when, spine].append(Mark(f"{path}, {click.label}", when, voxel, name))
    return [_merge_parts(parts, series) for parts in parts_by_spine.values()]


def _frame_and_slice(click: _Click, series: Series, depth: int) -> tuple[int, int]:
    """Both count from 0, and are negative if they are not given."""
    if click.plane:
        frame, z = divmod((click.plane - 1) // series.n_channels, depth)
    else:
        frame, z = click.frame - 1, click.slice - 1
    if series.ndim == 2 and click.slice > 1 and click.frame <= 1:  # time was saved as depth
        frame = click.slice - 1
    return frame, z


def _merge_parts(parts: list[Mark], series: Series) -> Mark:
    """One mark in µm, in the middle of parts whose positions are still in voxels."""
    middle = np.mean([part.position for part in parts], axis=0)
    return replace(parts[0], position=middle * series.voxel_size)


def _read_cell_counter(path: Path) -> list[_Click]:
    root = ElementTree.parse(path).getroot()
    if root.tag != "CellCounter_Marker_File":
        raise SpinetrackError(f"{path}: this is not a Cell Counter file. Save the markers from that plugin.")
    clicks = []
    for number, marker in enumerate(root.iter("Marker"), 1):
        y, x, plane = (float(marker.findtext(f"Marker{axis}", "")) for axis in "YXZ")
        clicks.append(_Click(f"marker {number}", y, x, int(plane)))
    return clicks


def _read_rois(path: Path) -> list[_Click]:
    found = roiread(path)
    rois = [found] if isinstance(found, ImagejRoi) else found
    return [click for roi in rois for click in _clicks_of(roi)]


def _clicks_of(roi: ImagejRoi) -> list[_Click]:
    points = _spines_of(roi)
    in_hyperstack = roi.z_position or roi.t_position
    roi_plane = 0 if in_hyperstack else roi.position
    own_planes = roi.counter_positions if roi.counter_positions is not None else np.zeros(len(points), int)
    clicks = []
    for (y, x), own_plane in zip(points.tolist(), own_planes.tolist(), strict=True):
        if plane := own_plane or roi_plane:
            clicks.append(_Click(roi.name, y, x, plane=plane))
        else:
            clicks.append(_Click(roi.name, y, x, slice=roi.z_position, frame=roi.t_position))
    return clicks


def _spines_of(roi: ImagejRoi) -> np.ndarray:
    """(N, 2) y and x. Each point of a point selection is a spine. So is the middle of an area, and a line's end."""
    points = np.asarray(roi.coordinates(), float)[:, ::-1]
    if roi.roitype == ROI_TYPE.POINT:
        return points
    if roi.roitype in LINES:
        return points[-1:]
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    return middle[None] - 0.5  # an outline runs along the edges of pixels

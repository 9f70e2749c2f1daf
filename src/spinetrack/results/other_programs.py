"""Formats that other programs read: ImageJ ROIs, GEFF, and the Cell Tracking Challenge layout."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import tifffile
from roifile import ROI_TYPE, ImagejRoi
from skimage.measure import find_contours

from spinetrack.imaging.filters import whole_box
from spinetrack.model.detection import Detection
from spinetrack.model.errors import SpinetrackError, missing_extra
from spinetrack.results.colours import colours
from spinetrack.state.state import State


def write_rois(state: State, path: Path) -> None:
    """A polygon for each piece of each mask in each slice. ImageJ counts slices and frames from 1; names from 0."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for spine_id, chain in state.spines.items():
            for t, detection in chain.items():
                for roi in _outline_detection(state, spine_id, t, detection):
                    archive.writestr(f"{roi.name}.roi", roi.tobytes())


def _outline_detection(state: State, spine_id: int, t: int, detection: Detection) -> Iterator[ImagejRoi]:
    mask = detection.mask
    opaque_colour = bytes.fromhex("ff" + colours(state)[spine_id].removeprefix("#"))
    for z, plane in enumerate(mask.data, start=int(mask.origin[0])):
        for piece, contour in enumerate(_find_outer_contours(plane), start=1):
            name = f"spine{spine_id:04}_t{t:03}_z{z:03}"
            if piece > 1:
                name += f"_{piece}"
            corners_yx = contour + mask.origin[1:] + 0.5
            corners_xy = corners_yx[:, ::-1].astype(np.float32)
            roi = ImagejRoi.frompoints(corners_xy, name=name, **_place_in_stack(state, t, z))
            roi.stroke_color = opaque_colour
            roi.roitype = ROI_TYPE.POLYGON
            yield roi


def _place_in_stack(state: State, t: int, z: int) -> dict[str, int]:
    """ImageJ heeds slice and frame only in a hyperstack. A stack with one dimension needs a plain position."""
    series = state.series
    dimensions = sum(size > 1 for size in (len(series), series.shape[0], series.n_channels))
    return {"z": z, "t": t} if dimensions > 1 else {"position": t + z}


def _find_outer_contours(plane: np.ndarray) -> list[np.ndarray]:
    """(N, 2) corners of each piece, without a repeat of the first. Holes run the other way round, and are left out."""
    padding = 1
    contours = find_contours(np.pad(plane, padding), 0.5, fully_connected="high", positive_orientation="high")
    return [contour[:-1] - padding for contour in contours if _signed_area(contour) > 0]


def _signed_area(closed_contour: np.ndarray) -> float:
    """By the shoelace formula."""
    y, x = closed_contour.T
    return np.sum(y[:-1] * x[1:] - y[1:] * x[:-1]) / 2


def write_geff(state: State, spines: pd.DataFrame, path: Path) -> None:
    """A node for each row of spines.csv, numbered from 0, and an edge to each next detection of a spine."""
    try:
        from geff.core_io import write_arrays
        from geff_spec import Axis, GeffMetadata
    except ImportError:
        raise missing_extra(path.name, "geff") from None
    space = ["z_um", "y_um", "x_um"][-state.series.ndim :]
    metadata = GeffMetadata(
        directed=True,
        node_props_metadata={},
        edge_props_metadata={},
        track_node_props={"lineage": "spine_id"},
        axes=[Axis(name="t", type="time"), *(Axis(name=name, type="space", unit="micrometer") for name in space)],
    )
    nodes = np.arange(len(spines), dtype=np.uint64)
    continued = np.flatnonzero(np.diff(spines.spine_id) == 0).astype(np.uint64)
    edges = np.column_stack([continued, continued + 1])
    numbers = spines.select_dtypes(["number", "bool"])
    properties = {str(name): {"values": column.to_numpy(), "missing": None} for name, column in numbers.items()}
    write_arrays(path, nodes, properties, edges, {}, metadata)


class CtcTrack(NamedTuple):
    """A spine from one gap to the next. `parent` is its label before the gap, or 0."""

    label: int
    first: int
    last: int
    parent: int
    spine_id: int


def write_ctc(state: State, folder: Path) -> None:
    """The layout allows no gaps. After one, a spine goes on under a new label whose parent is the one before."""
    folder.mkdir()
    tracks = _split_at_gaps(state)
    highest = max((track.label for track in tracks), default=0)
    if highest > np.iinfo(np.uint16).max:
        raise SpinetrackError(
            f"{folder.name}: labels up to {highest} do not fit the layout's 16 bits. Export GEFF instead."
        )
    _write_ctc_masks(state, tracks, folder)
    lineage = [f"{track.label} {track.first} {track.last} {track.parent}\n" for track in tracks]
    (folder / "res_track.txt").write_text("".join(lineage))
    spine_ids = [f"{track.label},{track.spine_id}\n" for track in tracks]
    (folder / "spine_ids.csv").write_text("label,spine_id\n" + "".join(spine_ids))


def _split_at_gaps(state: State) -> list[CtcTrack]:
    tracks = []
    highest = max(state.spines, default=0)
    for spine_id, chain in state.spines.items():
        times = np.array(list(chain))
        after_gaps = np.flatnonzero(np.diff(times) > 1) + 1
        first_run, *later_runs = np.split(times, after_gaps)
        tracks.append(CtcTrack(spine_id, first_run[0], first_run[-1], parent=0, spine_id=spine_id))
        for run in later_runs:
            highest += 1
            tracks.append(CtcTrack(highest, run[0], run[-1], parent=tracks[-1].label, spine_id=spine_id))
    return tracks


def _write_ctc_masks(state: State, tracks: list[CtcTrack], folder: Path) -> None:
    label_of = {}
    for track in tracks:
        for t in range(track.first, track.last + 1):
            label_of[state.spines[track.spine_id][t].id] = track.label
    relabelled = state.with_spines(label_of)
    series = state.series
    digits = 3 if len(series) < 1000 else 4
    for t in range(len(series)):
        labels = relabelled.labels(t, whole_box(series.shape), np.dtype(np.uint16))
        if series.ndim == 2:
            labels = labels[0]
        tifffile.imwrite(folder / f"mask{t:0{digits}}.tif", labels, compression="zlib", photometric="minisblack")

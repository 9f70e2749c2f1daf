"""Formats that other programs read: ImageJ ROIs, GEFF, and the Cell Tracking Challenge layout."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from roifile import ROI_TYPE, ImagejRoi
from skimage.measure import find_contours

from spinetrack.imaging.filters import whole
from spinetrack.model.errors import SpinetrackError, missing_extra
from spinetrack.results.colours import colours
from spinetrack.state.state import State


def write_rois(state: State, path: Path) -> None:
    """A polygon for each piece of each mask in each slice. ImageJ counts slices and frames from 1; names from 0."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for spine_id, chain in state.spines.items():
            for t, detection in chain.items():
                for z, plane in enumerate(detection.mask.data, int(detection.mask.origin[0])):
                    for k, contour in enumerate(_outer_contours(plane)):
                        name = f"spine{spine_id:04}_t{t:03}_z{z:03}" + (f"_{k + 1}" if k else "")
                        corners = (contour + detection.mask.origin[1:] + 0.5)[:, ::-1]
                        roi = ImagejRoi.frompoints(corners.astype("f4"), name=name, **_place(state, t, z))
                        roi.stroke_color = bytes.fromhex("ff" + colours(state)[spine_id][1:])
                        roi.roitype = ROI_TYPE.POLYGON
                        archive.writestr(f"{name}.roi", roi.tobytes())


def _place(state: State, t: int, z: int) -> dict[str, int]:
    """ImageJ heeds slice and frame only in a hyperstack. A stack with one dimension needs a plain position."""
    series = state.series
    is_hyperstack = sum(size > 1 for size in (len(series), series.shape[0], series.n_channels)) > 1
    return {"z": z, "t": t} if is_hyperstack else {"position": t + z}


def _outer_contours(plane: np.ndarray) -> list[np.ndarray]:
    contours = find_contours(np.pad(plane, 1), 0.5, fully_connected="high", positive_orientation="high")
    return [c[:-1] - 1 for c in contours if np.sum(c[:-1, 0] * c[1:, 1] - c[1:, 0] * c[:-1, 1]) > 0]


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
    linked = np.flatnonzero(np.diff(spines.spine_id) == 0).astype(np.uint64)
    numbers = spines.select_dtypes(["number", "bool"])
    properties = {str(name): {"values": column.to_numpy(), "missing": None} for name, column in numbers.items()}
    write_arrays(
        path, np.arange(len(spines), dtype=np.uint64), properties, np.column_stack([linked, linked + 1]), {}, metadata
    )


def write_ctc(state: State, folder: Path) -> None:
    """The layout allows no gaps. After one, a spine goes on under a new label whose parent is the one before."""
    folder.mkdir()
    label_of: dict[int, int] = {}
    tracks, fresh = [], max(state.spines, default=0)
    for spine_id, chain in state.spines.items():
        times, parent = np.array(list(chain)), 0
        for run in np.split(times, np.flatnonzero(np.diff(times) > 1) + 1):
            label = (fresh := fresh + 1) if parent else spine_id
            tracks.append((label, run[0], run[-1], parent, spine_id))
            label_of |= {chain[t].id: label for t in run.tolist()}
            parent = label
    if fresh >= 2**16:
        raise SpinetrackError(
            f"{folder.name}: labels up to {fresh} do not fit the layout's 16 bits. Export GEFF instead."
        )
    relabelled, series = state.with_spines(label_of), state.series
    for t in range(len(series)):
        labels = relabelled.labels(t, whole(series.shape), np.dtype("u2"))
        name = f"mask{t:0{3 if len(series) < 1000 else 4}}.tif"
        tifffile.imwrite(
            folder / name, labels if series.ndim == 3 else labels[0], compression="zlib", photometric="minisblack"
        )
    (folder / "res_track.txt").write_text("".join("{} {} {} {}\n".format(*track) for track in tracks))
    (folder / "spine_ids.csv").write_text("label,spine_id\n" + "".join(f"{track[0]},{track[4]}\n" for track in tracks))

"""Spine positions marked in another tool: a table, an ImageJ ROI set, or a Cell Counter file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spinetrack.io.files import natural_key
from spinetrack.io.imagej_marks import SUFFIXES, Mark, read_imagej_marks
from spinetrack.io.text import read_table
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.series import Series
from spinetrack.model.words import times_in_words


@dataclass(frozen=True)
class Marks:
    """One time point's (N, 3) positions in µm, with NaN for an unknown z, and each one's spine, or "" if unknown."""

    positions: np.ndarray
    names: list[str]


def read_points(path: Path, series: Series) -> list[Marks]:
    """`path` is one file, or a folder with one of ImageJ's for each time point."""
    by_time: list[list[Mark]] = [[] for _ in range(len(series))]
    named = set()
    for count, mark in enumerate(_read_marks(path, series), 1):
        limits.check(f"{path}: the number of points", count, limits.CANDIDATES, "Split the series.")
        _check_inside(mark, series)
        if mark.name and (mark.name, mark.t) in named:
            raise SpinetrackError(f"{mark.where}: spine {mark.name} is marked twice at t = {mark.t:g}. Remove one.")
        named.add((mark.name, mark.t))
        by_time[int(mark.t)].append(mark)
    if empty := [t for t, here in enumerate(by_time) if not here]:
        warn(f"{path}: there are no points at {times_in_words(empty)}, so every spine counts as absent there.")
    return [Marks(np.reshape([m.position for m in here], (-1, 3)), [m.name for m in here]) for here in by_time]


def _check_inside(mark: Mark, series: Series) -> None:
    if mark.t not in range(len(series)):
        raise SpinetrackError(f"{mark.where}: there is no time point {mark.t:g}. Count t from 0 to {len(series) - 1}.")
    voxel = np.divide(mark.position, series.voxel_size)
    if (voxel < -1).any() or (voxel > series.shapes[int(mark.t)]).any():
        raise SpinetrackError(
            f"{mark.where}: the point lies outside the image. "
            "Give positions in µm, not pixels, and check that x and y are not exchanged."
        )


def _read_marks(path: Path, series: Series) -> Iterable[Mark]:
    if path.is_dir():
        return _read_folder(path, series)
    if path.suffix.lower() in SUFFIXES:
        return read_imagej_marks(path, series)
    return _read_table_of_marks(path, series)


def _read_folder(folder: Path, series: Series) -> Iterator[Mark]:
    files = [file for file in folder.iterdir() if file.suffix.lower() in SUFFIXES and not file.name.startswith(".")]
    if len(files) != len(series):
        raise SpinetrackError(
            f"{folder}: it holds {len(files)} files of marks. Give one for each of the {len(series)} time points."
        )
    for t, file in enumerate(sorted(files, key=natural_key)):
        yield from read_imagej_marks(file, series, t)


def _read_table_of_marks(path: Path, series: Series) -> Iterator[Mark]:
    columns = ["z_um", "y_um", "x_um"][-series.ndim :]
    for row in read_table(path, ["t", *columns]):
        t = row.number("t")
        z = row.number("z_um") if series.ndim == 3 else 0.0
        position = np.array([z, row.number("y_um"), row.number("x_um")])
        name = row.cells.get("spine_id", "").removesuffix(".0")
        yield Mark(row.where, t, position, name)

"""Spine positions marked in another tool."""

from pathlib import Path

import numpy as np

from spinetrack.io.text import read_table
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.series import Series


def read_points(path: Path, series: Series) -> list[np.ndarray]:
    """The (N, 3) positions of each time point, from the columns t, z_um, y_um and x_um. 2D needs no z_um."""
    columns = ["z_um", "y_um", "x_um"][-series.ndim :]
    rows = read_table(path, ["t", *columns])
    limits.check(f"{path}: the number of points", len(rows), limits.CANDIDATES, "Split the series.")
    points: list[list[list[float]]] = [[] for _ in range(len(series))]
    for row in rows:
        t, position = row.number("t"), [0.0, *map(row.number, columns)][-3:]
        if t not in range(len(series)):
            raise SpinetrackError(f"{row.where}: there is no time point {t:g}. Count t from 0 to {len(series) - 1}.")
        index = np.divide(position, series.voxel_size)
        if (index < -1).any() or (index > series.shapes[int(t)]).any():
            raise SpinetrackError(f"{row.where}: the point lies outside the image. Give positions in µm, not pixels.")
        points[int(t)].append(position)
    if empty := [str(t) for t, here in enumerate(points) if not here]:
        warn(f"{path}: there are no points at t = {', '.join(empty)}, so every spine counts as absent there.")
    return [np.array(here, float).reshape(-1, 3) for here in points]

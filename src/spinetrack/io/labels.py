"""Masks made by another tool."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from spinetrack.io.read import open_input, read_volume, shape_of, time_points, with_axes
from spinetrack.io.stack import Stack
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.mask import Mask
from spinetrack.model.series import Series


def read_labels(paths: Any, series: Series) -> Callable[[int], list[Mask]]:
    """A reader of each time point's masks. Labels may be padded at the end, as spinetrack's own are."""
    stacks, _ = open_input(paths)
    projected = bool(series.source and series.source.max_project)
    frames = time_points([with_axes(stack, _axes(stack, series.ndim, projected)) for stack in stacks])
    if len(frames) != len(series):
        raise SpinetrackError(
            f"{stacks[0].name}: the labels have {len(frames)} time points and the images {len(series)}. "
            "Give labels for each time point."
        )
    for t, (stack, _) in enumerate(frames):
        shape = (1, *shape_of(stack)[1:]) if projected else shape_of(stack)
        if shape not in (series.shapes[t], series.shape):
            raise SpinetrackError(
                f"{stack.name}: the labels have the shape {shape} and the image {series.shapes[t]}. "
                "Save them at the size of the image."
            )

    def masks(t: int) -> list[Mask]:
        labels = read_volume(*frames[t], 0)
        labels = labels.max(axis=0, keepdims=True) if projected else labels
        return _masks(labels[tuple(slice(n) for n in series.shapes[t])], frames[t][0].name)

    return masks


def _axes(stack: Stack, ndim: int, projected: bool) -> str | None:
    """Masks are often saved bare, or with time as depth, so the series says what their dimensions are."""
    if len(stack.shape) > 3:
        return "TZYX" if stack.axes == "??YX" else None
    if len(stack.shape) == 3 and (not projected or "?" in stack.axes):
        return "ZYX" if ndim == 3 else "TYX"
    return None


def _masks(labels: np.ndarray, name: str) -> list[Mask]:
    """One mask for each value or, in a binary image, for each connected region. Values carry no meaning."""
    where = np.flatnonzero(labels)
    if len(where) > labels.size / 2:
        raise SpinetrackError(f"{name}: most of it is not 0, so it shows no masks of spines. Give a label image.")
    values = labels.ravel()[where]
    if (values < 0).any() or (values % 1 != 0).any():
        raise SpinetrackError(f"{name}: labels must be whole numbers, with 0 as background. Save a label image.")
    if len(np.unique(values)) == 1:
        values = ndimage.label(labels, np.ones((3, 3, 3)))[0].ravel()[where]
    order = np.argsort(values, kind="stable")
    groups = np.split(where[order], np.flatnonzero(np.diff(values[order])) + 1) if len(where) else []
    voxels = [np.column_stack(np.unravel_index(group, labels.shape)) for group in sorted(groups, key=min)]
    if sum(np.prod(np.ptp(one, axis=0) + 1.0) for one in voxels) > 4 * labels.size:
        raise SpinetrackError(f"{name}: its values are scattered all over, as in a picture. Give a label image.")
    return list(map(Mask.of, voxels))

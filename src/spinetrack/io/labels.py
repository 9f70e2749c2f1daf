"""Masks made by another tool."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from spinetrack.io.axes import with_axes
from spinetrack.io.inputs import open_input
from spinetrack.io.read import TimePoint, read_volume, shape_of, time_points
from spinetrack.io.stack import Stack
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.mask import Mask
from spinetrack.model.series import Series

LONGEST_SPINE_FIELD_SHARE = 0.8
"""What spans more than this share of a small image is no spine."""
LONGEST_SPINE_UM = (5.0, 10.0)
"""The range of that limit: what is shorter than the first may always be a spine, and longer than the second never."""
MOST_CLASSES = 8
CLASSES_WARNING = (
    "its values are classes, not single spines. They are split into regions, and shafts are left out with all that "
    "is joined to them in their value. Spines that touch count as one, so check them."
)


def read_labels(paths: Any, series: Series) -> Callable[[int], list[Mask]]:
    """A reader of each time point's masks. Labels may be padded at the end, as spinetrack's own are."""
    stacks, _ = open_input(paths)
    projected = bool(series.source and series.source.max_project)
    frames = time_points([with_axes(stack, _guess_axes(stack, series.ndim, projected)) for stack in stacks])
    _check_fit(frames, series, projected)
    has_warned = False

    def masks(t: int) -> list[Mask]:
        nonlocal has_warned
        stack = frames[t].stack
        labels = read_volume(stack, frames[t].t, channel=0)
        if projected:
            labels = labels.max(axis=0, keepdims=True)
        unpadded = labels[tuple(slice(n) for n in series.shapes[t])]
        found, has_classes = _split_into_masks(unpadded, np.array(series.voxel_size), stack.name)
        if has_classes and not has_warned:
            warn(f"{stack.name}: {CLASSES_WARNING}")
            has_warned = True
        return found

    return masks


def _check_fit(frames: list[TimePoint], series: Series, projected: bool) -> None:
    if len(frames) != len(series):
        raise SpinetrackError(
            f"{frames[0].stack.name}: the labels have {len(frames)} time points and the images {len(series)}. "
            "Give labels for each time point."
        )
    for t, (stack, _) in enumerate(frames):
        depth, height, width = shape_of(stack)
        shape = (1 if projected else depth, height, width)
        if shape not in (series.shapes[t], series.shape):
            raise SpinetrackError(
                f"{stack.name}: the labels have the shape {shape} and the image {series.shapes[t]}. "
                "Save them at the size of the image."
            )


def _guess_axes(stack: Stack, ndim: int, projected: bool) -> str | None:
    """Masks are often saved bare, or with time as depth, so the series says what their dimensions are."""
    if len(stack.shape) > 3:
        return "TZYX" if stack.axes == "??YX" else None
    if len(stack.shape) == 3 and (not projected or "?" in stack.axes):
        return "ZYX" if ndim == 3 else "TYX"
    return None


def _split_into_masks(labels: np.ndarray, voxel_size: np.ndarray, name: str) -> tuple[list[Mask], bool]:
    """One mask for each value, and whether some values were classes.

    A value that is spread wider than any spine is a class. So is the one value of a binary image.
    """
    where = np.flatnonzero(labels)
    if len(where) > labels.size / 2:
        raise SpinetrackError(f"{name}: most of it is not 0, so it shows no masks of spines. Give a label image.")
    values = labels.ravel()[where]
    if (values < 0).any() or (values % 1 != 0).any():
        raise SpinetrackError(f"{name}: labels must be whole numbers, with 0 as background. Save a label image.")
    by_value = _group_voxels(values, where, labels.shape)
    field = np.multiply(labels.shape, voxel_size)[1:].max()
    longest = np.clip(LONGEST_SPINE_FIELD_SHARE * field, *LONGEST_SPINE_UM)

    def is_spine(voxels: np.ndarray) -> bool:
        extent = np.ptp(voxels, axis=0) * voxel_size
        return bool(np.linalg.norm(extent[1:]) <= longest)

    if len(by_value) == 1:
        regions = _find_regions(by_value, labels.shape)
        spines = list(filter(is_spine, regions))
        has_classes = len(spines) < len(regions)
    else:
        spines = list(filter(is_spine, by_value))
        classes = [voxels for voxels in by_value if not is_spine(voxels)]
        if len(classes) > MOST_CLASSES:
            raise SpinetrackError(f"{name}: its values are scattered all over, as in a picture. Give a label image.")
        of_spines = [voxels for voxels in classes if _is_mostly(is_spine, _find_regions([voxels], labels.shape))]
        spines += _find_regions(of_spines, labels.shape)  # together, since heads and necks may be two classes
        has_classes = bool(classes)
    spines.sort(key=lambda voxels: voxels[0].tolist())
    return list(map(Mask.of, spines)), has_classes


def _group_voxels(values: np.ndarray, where: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    """(N, 3) voxels for each value. `where` are their flat indices."""
    if not len(where):
        return []
    order = np.argsort(values, kind="stable")
    starts = np.flatnonzero(np.diff(values[order])) + 1
    groups = np.split(where[order], starts)
    return [np.column_stack(np.unravel_index(group, shape)) for group in groups]


def _find_regions(parts: list[np.ndarray], shape: tuple[int, ...]) -> list[np.ndarray]:
    """The connected regions of some voxels."""
    if not parts:
        return []
    filled = np.zeros(shape, bool)
    filled[tuple(np.vstack(parts).T)] = True
    where = np.flatnonzero(filled)
    numbered, _ = ndimage.label(filled, structure=np.ones((3, 3, 3)))
    return _group_voxels(numbered.ravel()[where], where, shape)


def _is_mostly(kind: Callable[[np.ndarray], bool], regions: list[np.ndarray]) -> bool:
    return sum(len(region) for region in regions if kind(region)) > sum(map(len, regions)) / 2

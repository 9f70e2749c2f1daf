"""Acquisitions that were saved as a file for each plane."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spinetrack.io.damage import damaged
from spinetrack.io.formats.tiff_pages import open_pages
from spinetrack.io.stack import Index, Stack
from spinetrack.model.errors import SpinetrackError, warn


def acquisition_of(path: Path, named: Sequence[Path], pattern: re.Pattern[str]) -> dict[Path, re.Match[str]]:
    """The files of a plane's acquisition, each with what its name says. They share a folder and the group `series`.

    A file that is named alone stands for them all. If several are named, only those count.
    """

    def fellows(files: Sequence[Path]) -> dict[Path, re.Match[str]]:
        found = {file: match for file in files if (match := pattern.fullmatch(file.name))}
        return {file: match for file, match in found.items() if match["series"] == series}

    series = pattern.sub(r"\g<series>", path.name)
    among_named = fellows([file for file in named if file.parent == path.parent])
    return among_named if len(among_named) > 1 else fellows(sorted(path.parent.iterdir()))


def stack_of_planes(files: Mapping[tuple[int, ...], Path], axes: str) -> Stack:
    """`files` are keyed by their number along each of the `axes`. Dimensions of one step are dropped."""
    first = files[min(files)]
    grid = _drop_unfinished(first, _arrange_in_grid(files, axes), axes)
    kept_axes = "".join(axis for axis, size in zip(axes, grid.shape, strict=True) if size > 1)
    grid = grid.squeeze()
    plane = open_pages(first)
    whole = (slice(None),) * len(plane.shape)

    def read_plane(file: Path) -> np.ndarray:
        own = open_pages(file)
        if own.shape != plane.shape:
            raise SpinetrackError(f"{file}: its size differs from that of {first.name}. Move it out of the folder.")
        return own.read(whole)

    def read(index: Index) -> np.ndarray:
        wanted = np.asarray(grid[index[: grid.ndim]])
        planes = np.stack(list(map(read_plane, wanted.flat))).reshape(wanted.shape + plane.shape)
        return planes[(..., *index[grid.ndim :])]

    used = frozenset(file.resolve() for file in grid.flat)
    return replace(plane, axes=kept_axes + plane.axes, shape=grid.shape + plane.shape, read=read, files=used)


def _arrange_in_grid(files: Mapping[tuple[int, ...], Path], axes: str) -> np.ndarray:
    """An array of the paths, with None where one is missing. Only the numbers of channels may skip."""
    numbers = np.array(list(files))
    steps = [
        np.unique(column) if axis == "C" else np.arange(column.min(), column.max() + 1)
        for axis, column in zip(axes, numbers.T, strict=True)
    ]
    grid = np.full(list(map(len, steps)), None)
    for key, file in files.items():
        cell = tuple(np.searchsorted(along, number) for along, number in zip(steps, key, strict=True))
        grid[cell] = file
    return grid


def present_channels(path: Path, present: np.ndarray, axis: int) -> np.ndarray:
    """The channels along an `axis` of which any plane is `present`. A user may have kept only one."""
    kept = np.flatnonzero(_by_step(present, axis).any(axis=1))
    if len(kept) < present.shape[axis]:
        warn(f"{path}: only {len(kept)} of its {present.shape[axis]} channels are there. --channel counts from 0.")
    return kept


def _drop_unfinished(path: Path, grid: np.ndarray, axes: str) -> np.ndarray:
    """Without the last time point or slice, if the acquisition stopped within it. Any other gap is refused."""
    present = grid.astype(bool)
    if present.all():
        return grid
    slowest = next(k for k, axis in enumerate(axes) if axis != "C" and grid.shape[k] > 1)
    if not _by_step(present, slowest)[:-1].all():
        raise damaged(path, "files that belong to it are missing")
    what = {"T": "time point", "Z": "slice"}.get(axes[slowest], "image")
    warn(f"{path}: files of its last {what} are missing, so that is left out. Unless it was stopped, copy it again.")
    return np.delete(grid, -1, axis=slowest)


def _by_step(present: np.ndarray, axis: int) -> np.ndarray:
    """A row for each step along the axis."""
    return np.moveaxis(present, axis, 0).reshape(present.shape[axis], -1)

"""A calibrated time-lapse whose pixels are read one time point at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError

Shape = tuple[int, int, int]
EDITION = 3
"""Of the readers. A project is always read as it was when it was made, even where later readers know better."""
VOXEL_SIZE_TOLERANCE = 0.01
"""Voxel sizes that differ by at most this share may belong to one series."""


@dataclass(frozen=True)
class Source:
    """How to read a series again from its files, which are in order."""

    paths: tuple[Path, ...]
    fingerprints: tuple[str, ...]
    axes: str | None = None
    max_project: bool = False
    scene: int | str | None = None
    invert: bool = False
    edition: int = EDITION


@dataclass(frozen=True, eq=False)
class Series:
    """A time-lapse. Get one from `spinetrack.read`.

    Attributes:
        shapes: (Z, Y, X) of each time point. Z is 1 in 2D.
        voxel_size: (z, y, x) in µm. In 2D, z is 1.
        channel: the channel in which spines are found.
        times: when each time point was taken, in `time_unit`.
        warnings: what was said of the files when they were read.
    """

    reader: Callable[[int, int], np.ndarray] = field(repr=False)
    shapes: tuple[Shape, ...]
    voxel_size: tuple[float, float, float]
    times: tuple[float, ...]
    time_unit: str = "frame"
    n_channels: int = 1
    channel: int = 0
    name: str = "series"
    source: Source | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        where = self.source.paths[0] if self.source else self.name
        limits.check(f"{where}: the number of time points", len(self), limits.TIME_POINTS, "Split the series.")
        largest = np.prod(self.shape, dtype=float)
        limits.check(f"{where}: the number of voxels in a time point", largest, limits.VOXELS, "Crop or bin it.")
        if not 0 <= self.channel < self.n_channels:
            raise SpinetrackError(
                f"{where}: there is no channel {self.channel}. Give --channel from 0 to {self.n_channels - 1}."
            )
        if len(self.times) != len(self) or not _is_increasing(self.times):
            raise SpinetrackError(
                f"{where}: the times do not fit the {len(self)} time points. "
                f"Give --times as {len(self)} increasing numbers."
            )

    def __len__(self) -> int:
        return len(self.shapes)

    @cached_property
    def shape(self) -> Shape:
        """The smallest (Z, Y, X) that holds every time point."""
        z, y, x = np.max(self.shapes, axis=0).tolist()
        return z, y, x

    @property
    def ndim(self) -> int:
        """The number of spatial dimensions, 2 or 3."""
        return 3 if self.shape[0] > 1 else 2

    def followed_by(self, more: "Series") -> "Series":
        """This series with the time points of another after it."""
        if (
            more.n_channels != self.n_channels
            or more.ndim != self.ndim
            or not np.allclose(more.voxel_size, self.voxel_size, rtol=VOXEL_SIZE_TOLERANCE)
        ):
            raise SpinetrackError(
                f"{more.name}: its dimensions, channels or voxel size differ from those of {self.name}. "
                "Choose images of the same series."
            )

        def reader(t: int, channel: int) -> np.ndarray:
            return self.reader(t, channel) if t < len(self) else more.reader(t - len(self), channel)

        return replace(
            self,
            reader=reader,
            source=_join_sources(self.source, more.source),
            shapes=self.shapes + more.shapes,
            times=self.times + more.times,
            warnings=self.warnings + more.warnings,
        )

    def image(self, t: int, channel: int | None = None) -> np.ndarray:
        """The raw (Z, Y, X) pixels of one time point. Pixels that are not finite read as background."""
        return fill_non_finite(self.reader(t, self.channel if channel is None else channel))


def fill_non_finite(image: np.ndarray) -> np.ndarray:
    """The image with its median in place of pixels that are not finite. Without any, it is the same array."""
    if image.dtype.kind != "f":
        return image
    is_finite = np.isfinite(image)
    if is_finite.all():
        return image
    background = np.median(image[is_finite]) if is_finite.any() else 0
    return np.where(is_finite, image, background)


def _is_increasing(times: tuple[float, ...]) -> bool:
    return bool(np.isfinite(times).all() and (np.diff(times) > 0).all())


def _join_sources(first: Source | None, second: Source | None) -> Source | None:
    """The files of both, or None unless both have files that are read in the same way."""
    if first is None or second is None:
        return None
    if replace(first, paths=(), fingerprints=()) != replace(second, paths=(), fingerprints=()):
        return None
    return replace(first, paths=first.paths + second.paths, fingerprints=first.fingerprints + second.fingerprints)

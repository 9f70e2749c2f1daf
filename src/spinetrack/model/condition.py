"""The state that one time point's image is in."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from spinetrack.model.clarity import Probes
from spinetrack.model.light import Light

BAND_DEPTH_UM = 1.5
"""A head this far above or below a banded slice has much of its light there."""


@dataclass(frozen=True, eq=False)
class Cover:
    """Something that hides the tissue: the (N, 2) `corners` of its convex outline in pixels, in a range of `slices`."""

    kind: Literal["soma", "scale bar"]
    corners: np.ndarray
    slices: tuple[int, int]  # the first and the last


class Band(NamedTuple):
    """The lines of one slice that were scanned while a stimulation laser shone."""

    z: int
    first: int
    last: int


@dataclass(frozen=True, eq=False)
class Condition:
    """What a look at the image alone has shown.

    Attributes:
        outline: (N, 2) corners, in pixels, of the convex field that padding surrounds. Empty without padding.
        line_offset: how many pixels the odd rows lie to the right of the even ones.
        flashed: the slices that stray light has saturated.
        blank: the slices that hold one value only.
        covers: what lies in front of the tissue.
        bands: the lines that a laser has lifted. They hide spines, but shafts are traced through them.
        glaring: the slices that stray light has brightened throughout, but not saturated.
        missing: whether some pixels hold no number.
        shaken: whether the slices are shifted against each other.
        inverted: whether it looks dark on bright.
        clipped_black: whether its faint light was cut off.
        wrapped: whether its values have wrapped around the range of an integer.
        thickness: the usual extent of its shafts in z, over the blur of their edges. 0 if that is not known.
        offset_channels: for each channel that is offset against the analysed one, its number, and z, y and x in µm.
        digest: of its pixels, to notice a copy.
        probes: how well its shafts show.
        light: what stands out beside the branches. None if it was not measured.
    """

    outline: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    line_offset: int = 0
    flashed: tuple[int, ...] = ()
    blank: tuple[int, ...] = ()
    covers: tuple[Cover, ...] = ()
    bands: tuple[Band, ...] = ()
    glaring: tuple[int, ...] = ()
    missing: bool = False
    shaken: bool = False
    inverted: bool = False
    clipped_black: bool = False
    wrapped: bool = False
    thickness: float = 0.0
    offset_channels: tuple[tuple[float, ...], ...] = ()
    digest: str = ""
    probes: Probes = field(default_factory=Probes)
    light: Light | None = None

    def scaled(self, factors: np.ndarray) -> "Condition":
        """After the voxel size was multiplied by a factor for each axis."""
        return replace(self, probes=self.probes.scaled(factors), light=self.light and self.light.scaled(factors))

    def clearance(self, positions: np.ndarray, shape: tuple[int, ...], voxel_size: np.ndarray) -> np.ndarray:
        """How far (N, 3) positions are from the border, padding, covers and bands, in µm and seen from above.

        It is negative where there is nothing to see.
        """
        places, pixel = positions[:, 1:], voxel_size[1:]
        clear = np.minimum(places, (np.array(shape[1:]) - 1) * pixel - places).min(axis=1)
        if len(self.outline):
            clear = np.minimum(clear, _within(self.outline * pixel, places))
        return np.minimum(clear, self.from_covers(positions, shape, voxel_size))

    def from_covers(self, positions: np.ndarray, shape: tuple[int, ...], voxel_size: np.ndarray) -> np.ndarray:
        """The same from covers and bands alone. Infinite without any."""
        places, pixel, clear = positions[:, 1:], voxel_size[1:], np.full(len(positions), np.inf)
        depth = (positions[:, 0] / voxel_size[0]).clip(0, shape[0] - 1)
        for cover in self.covers:
            level = (depth >= cover.slices[0] - 0.5) & (depth <= cover.slices[1] + 0.5)
            clear[level] = np.minimum(clear[level], -_within(cover.corners * pixel, places[level]))
        for z, first, last in self.bands:
            level = np.abs(depth - z) * voxel_size[0] <= BAND_DEPTH_UM
            beside = np.maximum(first * pixel[0] - places[level, 0], places[level, 0] - last * pixel[0])
            clear[level] = np.minimum(clear[level], beside)
        return clear

    def in_depth(self, positions: np.ndarray, shape: tuple[int, ...], voxel_size: np.ndarray) -> np.ndarray:
        """Which positions lie between the first and the last slice that show anything."""
        shown = np.setdiff1d(np.arange(shape[0]), self.blank)
        depth = positions[:, 0] / voxel_size[0]
        return (depth >= shown.min(initial=shape[0]) - 0.5) & (depth <= shown.max(initial=-1) + 0.5)


def _within(corners: np.ndarray, places: np.ndarray) -> np.ndarray:
    """How far (N, 2) places lie inside a convex polygon, whose corners run anticlockwise. Negative outside."""
    edges = np.roll(corners, -1, axis=0) - corners
    inward = edges[:, ::-1] * [-1, 1] / np.linalg.norm(edges, axis=1, keepdims=True)
    return (places @ inward.T - (corners * inward).sum(axis=1)).min(axis=1)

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
        light = self.light.scaled(factors) if self.light else None
        return replace(self, probes=self.probes.scaled(factors), light=light)

    def clearance(self, positions: np.ndarray, shape: tuple[int, ...], voxel_size: np.ndarray) -> np.ndarray:
        """How far (N, 3) positions are from the border, padding, covers and bands, in µm and seen from above.

        It is negative where there is nothing to see.
        """
        places = positions[:, 1:]
        pixel_size = voxel_size[1:]
        far_corner = (np.array(shape[1:]) - 1) * pixel_size
        clearance = np.minimum(places, far_corner - places).min(axis=1)
        if len(self.outline):
            clearance = np.minimum(clearance, _distance_inside(self.outline * pixel_size, places))
        return np.minimum(clearance, self.cover_clearance(positions, shape, voxel_size))

    def cover_clearance(self, positions: np.ndarray, shape: tuple[int, ...], voxel_size: np.ndarray) -> np.ndarray:
        """As `clearance`, from covers and bands alone. Infinite without any."""
        places = positions[:, 1:]
        pixel_size = voxel_size[1:]
        depth = (positions[:, 0] / voxel_size[0]).clip(0, shape[0] - 1)  # in slices
        clearance = np.full(len(positions), np.inf)
        for cover in self.covers:
            level = _is_in_slices(depth, *cover.slices)
            distance = -_distance_inside(cover.corners * pixel_size, places[level])
            clearance[level] = np.minimum(clearance[level], distance)
        for z, first_line, last_line in self.bands:
            level = np.abs(depth - z) * voxel_size[0] <= BAND_DEPTH_UM
            y = places[level, 0]
            distance = np.maximum(first_line * pixel_size[0] - y, y - last_line * pixel_size[0])
            clearance[level] = np.minimum(clearance[level], distance)
        return clearance

    def in_depth(self, positions: np.ndarray, shape: tuple[int, ...], voxel_size: np.ndarray) -> np.ndarray:
        """Which positions lie between the first and the last slice that show anything."""
        shown = np.setdiff1d(np.arange(shape[0]), self.blank)
        depth = positions[:, 0] / voxel_size[0]
        return _is_in_slices(depth, first=shown.min(initial=shape[0]), last=shown.max(initial=-1))


def _is_in_slices(depth: np.ndarray, first: int, last: int) -> np.ndarray:
    """Which depths, in slices, lie in a range of slices. A slice reaches half way to the next."""
    return (depth >= first - 0.5) & (depth <= last + 0.5)


def _distance_inside(corners: np.ndarray, places: np.ndarray) -> np.ndarray:
    """How far (N, 2) places lie inside a convex polygon, whose corners run anticlockwise. Negative outside."""
    edges = np.roll(corners, -1, axis=0) - corners
    edge_y, edge_x = edges.T
    inward = np.column_stack([-edge_x, edge_y]) / np.linalg.norm(edges, axis=1, keepdims=True)
    from_each_edge = places @ inward.T - (corners * inward).sum(axis=1)
    return from_each_edge.min(axis=1)

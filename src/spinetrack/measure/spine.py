"""What is measured of one detection, from raw pixels."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from spinetrack.imaging.blas import one_blas_thread
from spinetrack.imaging.filters import percentile, sample
from spinetrack.imaging.levels import find_ceiling
from spinetrack.measure.geometry import measure_geometry
from spinetrack.measure.head import Head, measure_head
from spinetrack.model.branch import Backbone
from spinetrack.model.detection import NO_BRANCH, Detection
from spinetrack.model.mask import box_around

SURROUNDINGS_UM = np.array([0.0, 4.0, 4.0])
"""The background is read this far around a head."""
BLOCK_UM = 0.8
"""It is averaged in blocks of this side."""
SHAFT_UM = 2.5
"""The shaft's brightness is its median this far along the branch, either way from a spine's base."""
DARKEST_SHAFT = 1e-19
"""A head has no relative intensity unless its shaft is brighter than this."""
CLIPPED_SHARE = 0.97
"""Noise keeps the median of a clipped shaft a little below the ceiling."""
THINNEST_PERCENTILE = 10
"""This percentile of all widths that are seen is taken for the blur."""
WIDER_THAN_BLUR = 1.6
"""Widths add in squares, so a neck as wide as the blur measures 1.4 times that. The rest allows for noise."""


class _Spine(NamedTuple):
    """A detection, the (N, 3) heads of its neighbours, the shafts around it, and their point nearest to its base."""

    detection: Detection
    neighbours: np.ndarray
    backbone: Backbone
    foot: np.ndarray

    @property
    def is_attached(self) -> bool:
        return self.detection.branch_id != NO_BRANCH


class _Light(NamedTuple):
    """A spine in one channel. The sum `in_mask` and the `shaft`'s brightness are above the `background`."""

    background: float
    in_mask: float
    shaft: float
    head: Head
    is_saturated: bool


@one_blas_thread()
def measure(
    images: Iterable[np.ndarray],
    main: int,
    voxel_size: np.ndarray,
    spines: Sequence[tuple[Detection, np.ndarray, Backbone]],
) -> list[dict[str, float]]:
    """A row of measurements for each spine of one time point. docs/measurements.md gives the formulas.

    Args:
        images: the (Z, Y, X) pixels of the channel `main`, and then of the others in order.
        spines: each detection, with the (N, 3) heads of its neighbours in µm, and the shafts around it.
    """
    rows: list[dict[str, float]] = [{"saturated": False} for _ in spines]
    placed = [_place_on_backbone(*spine) for spine in spines]
    heads_in_main: list[Head | None] = [None] * len(spines)
    for image, channel in zip(images, _main_then_others(main), strict=False):
        ceiling = find_ceiling(image)
        for n, (row, spine) in enumerate(zip(rows, placed, strict=True)):
            light = _measure_light(image, ceiling, voxel_size, spine, like=heads_in_main[n])
            row |= _tabulate_intensities(light, spine, voxel_size, channel)
            row["saturated"] = row["saturated"] or light.is_saturated
            if channel == main:
                row |= _tabulate_shape(image, light, spine, voxel_size)
                heads_in_main[n] = light.head
    return rows


def find_resolved_necks(necks: np.ndarray, heads: np.ndarray, least: float) -> np.ndarray:
    """Which necks are seen and are wider than the blur, from a whole series' widths at half maximum, in µm.

    A neck is seen if it is narrower than its head. The blur is the width of the thinnest things that are seen.
    """
    seen = necks < heads
    widths = np.r_[necks[seen], heads[np.isfinite(heads)]]
    blur = np.percentile(widths, THINNEST_PERCENTILE) if len(widths) else np.inf
    return seen & (necks >= max(WIDER_THAN_BLUR * blur, least))


def _main_then_others(main: int) -> Iterator[int]:
    """The channels' numbers in the order in which their images come."""
    yield main
    yield from (channel for channel in count() if channel != main)


def _place_on_backbone(detection: Detection, neighbours: np.ndarray, backbone: Backbone) -> _Spine:
    _, foot = backbone.nearest(detection.base)
    return _Spine(detection, neighbours, backbone, foot)


def _measure_light(
    image: np.ndarray, ceiling: float, voxel_size: np.ndarray, spine: _Spine, like: Head | None
) -> _Light:
    """`ceiling` is the brightness at which the image clips, and `like` the spine's head in the main channel."""
    detection = spine.detection
    values = image[detection.mask.box][detection.mask.data]
    background = _measure_background(image, detection.head, voxel_size)
    in_mask = float(values.sum(dtype=float) - background * len(values))
    shaft = _measure_shaft(image, spine, voxel_size) - background if spine.is_attached else np.nan
    heads = np.vstack([detection.head, spine.neighbours])
    head = measure_head(image, voxel_size, heads, spine.backbone, background, like=like)
    is_saturated = values.max() >= ceiling or shaft + background >= CLIPPED_SHARE * ceiling
    return _Light(background, in_mask, shaft, head, bool(is_saturated))


def _tabulate_intensities(light: _Light, spine: _Spine, voxel_size: np.ndarray, channel: int) -> dict[str, float]:
    head = light.head
    relative = relative_head = np.nan
    if light.shaft > 0:
        relative = light.in_mask * voxel_size.prod() / light.shaft
    if spine.is_attached and head.shaft > DARKEST_SHAFT:
        relative_head = head.light * voxel_size[1:].prod() / head.shaft
    return {
        f"intensity_c{channel}": light.in_mask,
        f"head_intensity_c{channel}": head.light,
        f"relative_intensity_c{channel}": relative,
        f"relative_head_intensity_c{channel}": relative_head,
    }


def _tabulate_shape(image: np.ndarray, light: _Light, spine: _Spine, voxel_size: np.ndarray) -> dict[str, float]:
    """The columns that only the main channel gives."""
    return {
        **measure_geometry(image, light.background, spine.detection, voxel_size),
        "position_um": float(spine.backbone.along[spine.foot]) if spine.is_attached else np.nan,
        "size": spine.detection.mask.size * voxel_size.prod(),
        "head_fwhm_um": light.head.width,
        "head_blended": light.head.blended,
    }


def _measure_background(image: np.ndarray, head: np.ndarray, voxel_size: np.ndarray) -> float:
    """The median of the dark blocks around the head. Blocks average the noise, which would bias a percentile."""
    plane = image[box_around(head, SURROUNDINGS_UM, voxel_size, image.shape)].mean(axis=0)
    side = int(np.clip(BLOCK_UM / voxel_size[1], 1, min(plane.shape)))
    rows, columns = np.array(plane.shape) // side
    whole_blocks = plane[: rows * side, : columns * side]
    means = whole_blocks.reshape(rows, side, columns, side).mean(axis=(1, 3))
    darker_half = np.sort(means, axis=None)[: means.size // 2 + 1]
    return percentile(darker_half, 50)


def _measure_shaft(image: np.ndarray, spine: _Spine, voxel_size: np.ndarray) -> float:
    """The median brightness on the centre line around the spine's foot."""
    backbone = spine.backbone
    on_branch = backbone.ids == backbone.ids[spine.foot]
    near = np.abs(backbone.along - backbone.along[spine.foot]) <= SHAFT_UM
    return percentile(sample(image, backbone.points[on_branch & near], voxel_size), 50)

"""What is measured of one detection, from raw pixels."""

from collections.abc import Iterable, Sequence

import numpy as np

from spinetrack.imaging.blas import one_blas_thread
from spinetrack.imaging.filters import is_coarse, percentile, sample
from spinetrack.imaging.levels import ceiling_of
from spinetrack.measure.head import Head, measure_head
from spinetrack.measure.shape import outline
from spinetrack.model.branch import Backbone
from spinetrack.model.detection import NO_BRANCH, Detection
from spinetrack.model.mask import box_around

SURROUNDINGS_UM = np.array([0.0, 4.0, 4.0])
SHAFT_UM = 2.5
ACROSS_UM = np.arange(-1.5, 1.51, 0.02)
CLIPPED = 0.97
"""Noise keeps the median of a clipped shaft a little below the ceiling."""
THINNEST_PERCENTILE = 10
WIDER_THAN_BLUR = 1.6
"""Widths add in squares, so a neck as wide as the blur measures 1.4 times that. The rest allows for noise."""
NECK_CLEAR_UM = 0.15
"""A waist closer than this to the shaft's surface is no neck."""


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
    in_main: dict[int, Head] = {}
    feet = [backbone.nearest(detection.base)[1] for detection, _, backbone in spines]
    for k, image in enumerate(images):
        channel, ceiling = main if k == 0 else k - (k <= main), ceiling_of(image)
        for n, (row, (detection, neighbours, backbone)) in enumerate(zip(rows, spines, strict=True)):
            values = image[detection.mask.box][detection.mask.data]
            background = _background(image, detection, voxel_size)
            total = float(values.sum(dtype=float) - background * len(values))
            on_shaft = detection.branch_id != NO_BRANCH
            shaft = _shaft_brightness(image, backbone, feet[n], voxel_size) - background if on_shaft else np.nan
            heads = np.vstack([detection.head, neighbours])
            head = measure_head(image, voxel_size, heads, backbone, background, like=in_main.get(n))
            attached = on_shaft and head.shaft > 1e-19
            row[f"intensity_c{channel}"], row[f"head_intensity_c{channel}"] = total, head.light
            row[f"relative_intensity_c{channel}"] = total * voxel_size.prod() / shaft if shaft > 0 else np.nan
            relative = head.light * voxel_size[1:].prod() / head.shaft if attached else np.nan
            row[f"relative_head_intensity_c{channel}"] = relative
            row["saturated"] = bool(
                row["saturated"] or values.max() >= ceiling or shaft + background >= CLIPPED * ceiling
            )
            if k == 0:
                row |= _geometry(image, background, detection, voxel_size)
                row["position_um"] = float(backbone.along[feet[n]]) if on_shaft else np.nan
                row |= {"size": detection.mask.size * voxel_size.prod(), "head_fwhm_um": head.width}
                row["head_blended"], in_main[n] = head.blended, head
    return rows


def resolved_necks(necks: np.ndarray, heads: np.ndarray, least: float) -> np.ndarray:
    """Which necks are seen and are wider than the blur, from a whole series' widths at half maximum, in µm.

    A neck is seen if it is narrower than its head. The blur is the width of the thinnest things that are seen.
    """
    seen = necks < heads
    widths = np.r_[necks[seen], heads[np.isfinite(heads)]]
    blur = np.percentile(widths, THINNEST_PERCENTILE) if len(widths) else np.inf
    return seen & (necks >= max(WIDER_THAN_BLUR * blur, least))


def _background(image: np.ndarray, detection: Detection, voxel_size: np.ndarray) -> float:
    """The mean of the dark blocks around the head. Blocks average the noise, which would bias a percentile."""
    plane = image[box_around(detection.head, SURROUNDINGS_UM, voxel_size, image.shape)].mean(axis=0)
    side = int(np.clip(0.8 / voxel_size[1], 1, min(plane.shape)))
    rows, columns = np.array(plane.shape) // side
    blocks = plane[: rows * side, : columns * side].reshape(rows, side, columns, side).mean(axis=(1, 3))
    return percentile(np.sort(blocks, axis=None)[: blocks.size // 2 + 1], 50)


def _shaft_brightness(image: np.ndarray, backbone: Backbone, foot: np.ndarray, voxel_size: np.ndarray) -> float:
    """Around the backbone's point of index `foot`."""
    near = (backbone.ids == backbone.ids[foot]) & (np.abs(backbone.along - backbone.along[foot]) <= SHAFT_UM)
    return percentile(sample(image, backbone.points[near], voxel_size), 50)


def _geometry(image: np.ndarray, background: float, detection: Detection, voxel_size: np.ndarray) -> dict[str, float]:
    mask, base, head = detection.mask, detection.base, detection.head
    positions, pixel = mask.voxels * voxel_size, float(np.sqrt(voxel_size[1:].prod()))
    attached, coarse = detection.branch_id != NO_BRANCH, is_coarse(image.shape, voxel_size)
    if not attached:  # measure from the end that is furthest from the head
        base = positions[np.linalg.norm((positions - head)[:, 1:], axis=1).argmax()]
    reach = head - base
    sideways = float(np.linalg.norm(reach[1:]))
    dy, dx = reach[1:] / sideways if sideways > 1e-6 else (1.0, 0.0)
    flat, across = np.array([[0, dy, dx], [0, -dx, dy]])
    steep = not coarse and abs(reach[0]) > max(sideways, 0.6)
    if steep:  # seen from the side
        axis, pixel = reach / np.linalg.norm(reach), float(voxel_size.max())
        pixels = np.unique(np.rint((positions - base) @ np.column_stack([axis, across]) / pixel), axis=0) * pixel
    else:  # seen from above
        axis = flat
        pixels = (detection.footprint * voxel_size[1:] - base[1:]) @ np.column_stack([axis, across])[1:]
    shape = outline(pixels, pixel)
    neck = base + shape.neck[0] * axis + shape.neck[1] * across
    if not steep:
        neck[0] = base[0] + reach[0] * min(shape.neck[0] / max(sideways, 1e-6), 1)
    section = sample(image, neck + ACROSS_UM[:, None] * across, voxel_size) - background
    low, high = mask.origin, mask.origin + mask.data.shape
    return {
        "length_um": shape.length if coarse or steep else float(np.hypot(shape.length, reach[0])),
        "head_width_um": shape.head_width,
        "neck_width_um": _half_width(section, pixel) if shape.neck[0] >= NECK_CLEAR_UM else np.nan,
        "elongation": shape.elongation,
        "waist": shape.waist,
        "cut_by_border": bool(((low == 0) | (high == image.shape))[np.array(image.shape) > 1].any()),
    }


def _half_width(profile: np.ndarray, pixel: float) -> float:
    """The full width at half maximum of the middle of a profile, or NaN if it does not fall to half."""
    step, middle = ACROSS_UM[1] - ACROSS_UM[0], len(profile) // 2
    window = np.hanning(2 * min(int(pixel / step), 20) + 3)
    profile = np.convolve(profile, window / window.sum(), "same")
    peak = middle - 5 + int(profile[middle - 5 : middle + 6].argmax())
    below = np.flatnonzero(profile < profile[peak] / 2)
    left, right = below[below < peak], below[below > peak]
    return float((right[0] - left[-1] - 1) * step) if len(left) and len(right) and profile[peak] > 0 else np.nan

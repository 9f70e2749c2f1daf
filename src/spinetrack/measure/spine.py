"""What is measured of one detection, from raw pixels."""

from collections.abc import Sequence

import numpy as np

from spinetrack.imaging.filters import is_coarse, sample
from spinetrack.measure.shape import outline
from spinetrack.model.branch import Backbone
from spinetrack.model.detection import NO_BRANCH, Detection
from spinetrack.model.mask import box_around
from spinetrack.model.series import Series

SURROUNDINGS_UM = np.array([0.0, 4.0, 4.0])
SHAFT_UM = 2.5
ACROSS_UM = np.arange(-1.5, 1.51, 0.02)


def columns(series: Series) -> list[str]:
    """The keys of what `measure` returns."""
    intensities = [f"{kind}_c{c}" for c in range(series.n_channels) for kind in ("intensity", "relative_intensity")]
    size = "volume_um3" if series.ndim == 3 else "area_um2"
    return [
        size,
        "length_um",
        "head_width_um",
        "neck_width_um",
        "position_um",
        *intensities,
        "elongation",
        "waist",
        "saturated",
        "cut_by_border",
    ]


def measure(series: Series, t: int, detections: Sequence[Detection], backbone: Backbone) -> list[dict[str, float]]:
    """Reads one channel of the time point at a time."""
    voxel_size, rows = np.array(series.voxel_size), [{} for _ in detections]  # type: ignore[var-annotated]
    for channel in range(series.n_channels):
        image = series.image(t, channel)
        ceiling = _ceiling(image)
        for row, detection in zip(rows, detections, strict=True):
            values = image[detection.mask.box][detection.mask.data]
            background = _background(image, detection, voxel_size)
            total = float(values.sum(dtype=float) - background * len(values))
            shaft = _shaft_brightness(image, detection, backbone, voxel_size) - background
            row[f"intensity_c{channel}"] = total
            row[f"relative_intensity_c{channel}"] = total * voxel_size.prod() / shaft if shaft > 0 else np.nan
            clipped = values.max() >= ceiling or shaft + background >= 0.97 * ceiling
            row["saturated"] = bool(clipped) or row.get("saturated", False)
            if channel == series.channel:
                row |= _geometry(image, background, detection, backbone, voxel_size)
                row[columns(series)[0]] = detection.mask.size * voxel_size.prod()
    return rows


def _ceiling(image: np.ndarray) -> float:
    """The value at which the detector clips, shown by many voxels that share the maximum."""
    top = image.max()
    full = image.dtype.kind in "ui" and top == np.iinfo(image.dtype).max
    return float(top) if full or np.count_nonzero(image == top) >= 10 else np.inf


def _background(image: np.ndarray, detection: Detection, voxel_size: np.ndarray) -> float:
    """The mean of the dark blocks around the head. Blocks average the noise, which would bias a percentile."""
    plane = image[box_around(detection.head, SURROUNDINGS_UM, voxel_size, image.shape)].mean(axis=0)
    side = int(np.clip(0.8 / voxel_size[1], 1, min(plane.shape)))
    rows, columns = np.array(plane.shape) // side
    blocks = plane[: rows * side, : columns * side].reshape(rows, side, columns, side).mean(axis=(1, 3))
    return float(np.median(np.sort(blocks, axis=None)[: blocks.size // 2 + 1]))


def _shaft_brightness(image: np.ndarray, detection: Detection, backbone: Backbone, voxel_size: np.ndarray) -> float:
    if detection.branch_id == NO_BRANCH:
        return np.nan
    nearest = backbone.nearest(detection.base)[1]
    near = (backbone.ids == backbone.ids[nearest]) & (np.abs(backbone.along - backbone.along[nearest]) <= SHAFT_UM)
    return float(np.median(sample(image, backbone.points[near], voxel_size)))


def _geometry(
    image: np.ndarray, background: float, detection: Detection, backbone: Backbone, voxel_size: np.ndarray
) -> dict[str, float]:
    mask, base, head = detection.mask, detection.base, detection.head
    positions, pixel = mask.voxels * voxel_size, float(np.sqrt(voxel_size[1:].prod()))
    attached, coarse = detection.branch_id != NO_BRANCH, is_coarse(image.shape, voxel_size)
    if not attached:  # measure from the end that is furthest from the head
        base = positions[np.linalg.norm((positions - head)[:, 1:], axis=1).argmax()]
    reach = head - base
    sideways = float(np.linalg.norm(reach[1:]))
    flat = np.r_[0, reach[1:]] / sideways if sideways > 1e-6 else np.array([0.0, 1, 0])
    across, steep = np.cross([1, 0, 0], flat), not coarse and abs(reach[0]) > max(sideways, 0.6)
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
    low, high = mask.origin, mask.origin + mask.data.shape
    return {
        "length_um": shape.length if coarse or steep else float(np.hypot(shape.length, reach[0])),
        "head_width_um": shape.head_width,
        "neck_width_um": _half_width(sample(image, neck + ACROSS_UM[:, None] * across, voxel_size) - background, pixel),
        "position_um": float(backbone.along[backbone.nearest(base)[1]]) if attached else np.nan,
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

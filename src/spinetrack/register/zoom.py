"""Whether two time points were taken at different zooms, which their files need not say."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from spinetrack.model.transform import LEAST_ZOOM_FACTOR, Transform
from spinetrack.register.rigid import fit_rigid
from spinetrack.register.scene import GRID_UM, Scene

USUAL_STRETCH = 0.02
"""A deformation takes up at least part of a zoom. If it stretches by less than this, none is looked for."""
WINDOW_PIXELS = 160
"""Of a scene's small image. About 40 µm of dendrite hold spines enough."""
ZOOMS = 1.04 ** np.arange(-22, 23)
"""From 0.42 to 2.4."""
PLACE_STRIDE_POINTS = 10
"""Windows are tried at points of the backbone that are this far apart."""
HAZE_PIXELS = 3.0
"""What is smoother than this is taken out of the pictures."""
LEAST_OVERLAP_SHARE = 0.6
"""Of the smaller of the two pictures. Small parts agree by chance."""
LEAST_AGREEMENT = 0.6
"""At a true zoom, the pictures correlate at least this well."""
MISMATCH_LEFT_SHARE = 0.6
"""A true zoom leaves at most this share of the mismatch that they have without one."""


class _Spectra(NamedTuple):
    """Of a picture: of where it is known, of its values, and of their squares."""

    known: np.ndarray
    values: np.ndarray
    squares: np.ndarray


def estimate_zoom(fixed: Scene, moving: Scene, transform: Transform) -> float:
    """How many times as large things show in `moving`. It is exactly 1 unless another zoom clearly fits better.

    The `transform` between them says where to look, if it is confirmed. Else a zoom is about the image's middle.
    """
    if not (fixed.branches and moving.branches):
        return 1.0
    is_placed = transform.verdict == "confirmed"
    if is_placed and abs(_stretch(moving, transform) - 1) < USUAL_STRETCH:
        return 1.0
    if is_placed:
        moving_middle = _find_spiniest_place(moving)
        fixed_middle = transform(moving_middle[None])[0]
        turn_back = _turn(moving, transform).T
    else:
        moving_middle, fixed_middle = _middle(moving), _middle(fixed)
        turn_back = np.eye(2)
    reference = _cut_window(_project_without_haze(fixed), fixed, fixed_middle, np.eye(2))
    picture = _project_without_haze(moving)

    def agreement(zoom: float) -> float:
        return _best_correlation(reference, _cut_window(picture, moving, moving_middle, zoom * turn_back))

    best, zoom = max((agreement(zoom), zoom) for zoom in ZOOMS)
    is_clear = best >= LEAST_AGREEMENT and 1 - best <= MISMATCH_LEFT_SHARE * (1 - agreement(1))
    is_large = max(zoom, 1 / zoom) >= LEAST_ZOOM_FACTOR
    return float(zoom) if is_clear and is_large else 1.0


def _stretch(moving: Scene, transform: Transform) -> float:
    """By what factor the transform spreads the dendrites, seen from above."""
    points = moving.backbone.points
    before = np.linalg.norm(points[:, 1:].std(axis=0))
    after = np.linalg.norm(transform(points)[:, 1:].std(axis=0))
    return float(after / before)


def _turn(moving: Scene, transform: Transform) -> np.ndarray:
    """The (2, 2) rotation of the whole transform. Its rigid part may be off, which the deformation makes up for."""
    points = moving.backbone.points
    return fit_rigid(transform(points), points, flips=transform.flips).rotation[1:, 1:]


def _middle(scene: Scene) -> np.ndarray:
    return scene.origin + (np.array(scene.image.shape) - 1) * scene.step / 2


def _find_spiniest_place(scene: Scene) -> np.ndarray:
    """The point of the backbone with the most heads in a window around it."""
    points = scene.backbone.points[::PLACE_STRIDE_POINTS]
    offsets = np.abs(points[:, None, 1:] - scene.heads[:, 1:])
    in_window = (offsets < WINDOW_PIXELS * scene.step[1:] / 2).all(axis=2)
    return points[in_window.sum(axis=1).argmax()]


def _project_without_haze(scene: Scene) -> np.ndarray:
    top = scene.image.max(axis=0)
    return top - ndimage.gaussian_filter(top, HAZE_PIXELS)


def _cut_window(picture: np.ndarray, scene: Scene, middle: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The picture around a place, at offsets that are multiplied by a matrix. It is NaN beyond the image."""
    offsets = np.indices((WINDOW_PIXELS, WINDOW_PIXELS)).reshape(2, -1) - WINDOW_PIXELS / 2
    places = middle[1:, None] + matrix @ offsets * GRID_UM[1]
    index = (places - scene.origin[1:, None]) / scene.step[1:, None]
    window = ndimage.map_coordinates(picture, index, order=1, cval=np.nan).reshape(WINDOW_PIXELS, WINDOW_PIXELS)
    known = np.isfinite(window)
    return window[np.ix_(known.any(axis=1), known.any(axis=0))]


def _best_correlation(a: np.ndarray, b: np.ndarray) -> float:
    """Over all shifts, of what is known in both."""
    if not (a.size and b.size):
        return 0.0
    shape = [fft.next_fast_len(m + n, real=True) for m, n in zip(a.shape, b.shape, strict=True)]

    of_a = _Spectra(*_compute_spectra(a, shape))
    of_b = _Spectra(*_compute_spectra(b, shape).conj())
    products = [
        of_a.known * of_b.known,
        of_a.values * of_b.values,
        of_a.squares * of_b.known,
        of_a.known * of_b.squares,
    ]
    overlap, product, energy_a, energy_b = fft.irfft2(np.stack(products), shape)  # each by shift
    enough = overlap >= LEAST_OVERLAP_SHARE * min(np.isfinite(a).sum(), np.isfinite(b).sum())
    energy = np.sqrt(np.maximum(energy_a * energy_b, 1e-12))
    return float((product / energy)[enough].max(initial=0))


def _compute_spectra(picture: np.ndarray, shape: list[int]) -> np.ndarray:
    """The three `_Spectra` of a picture that is padded to this shape, stacked."""
    values = np.nan_to_num(picture)
    return fft.rfft2(np.stack([np.isfinite(picture), values, values**2], dtype=np.float32), shape)

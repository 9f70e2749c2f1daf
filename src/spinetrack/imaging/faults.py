"""Faults of a scan that show in one image: finding them, and mending those that can be."""

from hashlib import blake2b

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import ConvexHull, QhullError
from skimage.draw import polygon2mask

from spinetrack.imaging.filters import binned
from spinetrack.model.condition import Condition

FILLED = 0.9
"""Inside padding, at least this share of the pixels is not black. Else black is just the background."""
LEAST_PADDING = 0.01
"""Less than this share of the image is a ragged edge, which the border's own margin covers."""
LINE_SHIFTS = np.arange(-16, 17)
LINE_GAIN = 0.25
"""Shifting the odd rows must remove this share of their mismatch with the even ones."""
FLASH_SHARE = 0.5
"""In a flashed slice, a quarter of the pixels rises by this share of a dendrite's brightness."""
SHAKE_UM, SHAKE_LOSS, SHAKE_PAIRS = 0.5, 0.75, 6
"""Slices are shaken if they jump this far, and agree only this well where they are, among this many bright pairs."""
STRUCTURE = 7
"""Where nothing rises this many standard deviations, there is only noise, which matches anywhere."""
INVERTED_RATIO = 3.0
"""In an inverted image, dark things stand out this many times more than bright ones."""


def inspect(image: np.ndarray, voxel_size: np.ndarray) -> Condition:
    """The faults of a (Z, Y, X) image with a voxel size in µm."""
    sparse = image[:, ::3, ::3]
    digest = blake2b(np.ascontiguousarray(sparse).tobytes(), digest_size=8).hexdigest()
    flashed = _flashed(sparse)
    blank = tuple(z for z, plane in enumerate(sparse) if plane.min() == plane.max() and z not in flashed)
    sound = [z for z in range(len(image)) if z not in flashed + blank]
    if not sound:
        return Condition(flashed=flashed, blank=blank, digest=digest)
    image = image[sound] if len(sound) < len(image) else image
    top = image.max(axis=0)
    outline = _outline(top)
    small = binned(image, voxel_size, (0, 0.25, 0.25))[0]
    field = polygon2mask(top.shape, outline) if len(outline) else np.ones(top.shape, bool)
    low, middle, high = np.percentile(ndimage.uniform_filter(image.mean(axis=0, dtype="f4"), 3)[field], [1, 50, 99])
    return Condition(
        outline,
        _line_offset(top.astype(np.float32)),
        flashed,
        blank,
        shaken=_shaken(small),
        inverted=bool(middle - low > INVERTED_RATIO * (high - middle)),
        digest=digest,
    )


def mended(image: np.ndarray, condition: Condition) -> np.ndarray:
    """The image as it is analysed. Without faults, it is the same array.

    Odd rows are moved into line, a flashed slice is the mean of its neighbours, and padding is filled with
    background, so that its edge is not taken for a structure or its black for the background.
    """
    sound = np.setdiff1d(np.arange(len(image)), condition.flashed + condition.blank)
    if not len(sound) or not (condition.line_offset or len(condition.outline) or len(sound) < len(image)):
        return image
    image = image.copy()
    if condition.line_offset:
        image[:, 1::2] = ndimage.shift(image[:, 1::2], (0, 0, -condition.line_offset), order=0, mode="nearest")
    for z in condition.flashed:
        image[z] = image[np.r_[sound[sound < z][-1:], sound[sound > z][:1]]].mean(axis=0)
    field = np.ones(image.shape[1:], bool)
    if len(condition.outline):
        field = polygon2mask(field.shape, condition.outline)
    if condition.blank or not field.all():
        rng, plane = np.random.default_rng(0), image[sound[len(sound) // 2]]
        soft = ndimage.uniform_filter(plane.astype(np.float32), 9)
        background = plane[field & (soft <= np.percentile(soft[field], 60))]
        for z in range(len(image)):
            outside = ~field | (z in condition.blank)
            image[z][outside] = rng.choice(background, outside.sum())
    return image


def _flashed(stack: np.ndarray) -> tuple[int, ...]:
    """A single image is flashed if a third of it is at the top of its type's range."""
    if len(stack) < 3:
        ceiling = np.iinfo(stack.dtype).max if stack.dtype.kind in "ui" else np.inf
        swamped = [np.mean(plane == ceiling) > 1 / 3 and np.mean(plane > ceiling / 2) > 0.99 for plane in stack]
        return tuple(np.flatnonzero(swamped).tolist())
    level, peak = np.percentile(stack.reshape(len(stack), -1), [75, 99.8], axis=1)
    usual = ndimage.median_filter(level, 5, mode="mirror")
    dendrite = np.percentile(peak - usual, 75)
    return tuple(np.flatnonzero(level - usual > max(FLASH_SHARE * dendrite, 1e-30)).tolist())


def _outline(top: np.ndarray) -> np.ndarray:
    """Padding comes from shifting, turning or a round aperture, so what it leaves is convex."""
    lit = top > top.min()
    rows = np.flatnonzero(lit.any(axis=1))
    if lit.mean() > 1 - LEAST_PADDING or len(rows) < 3:
        return np.empty((0, 2))
    first, last = lit[rows].argmax(axis=1), lit.shape[1] - 1 - lit[rows, ::-1].argmax(axis=1)
    try:
        hull = ConvexHull(np.column_stack([np.tile(rows, 2), np.r_[first, last]]))
    except QhullError:  # all on one line
        return np.empty((0, 2))
    corners = hull.points[hull.vertices]
    field = polygon2mask(top.shape, corners)
    return corners if field.mean() < 1 - LEAST_PADDING and lit[field].mean() >= FILLED else np.empty((0, 2))


def _line_offset(top: np.ndarray) -> int:
    margin = LINE_SHIFTS.max()
    if top.shape[0] < 8 or top.shape[1] < 4 * margin:
        return 0
    top = ndimage.uniform_filter1d(top[: (len(top) - 1) // 2 * 2 + 1], 3, axis=1)
    between, odd = (top[:-2:2] + top[2::2])[:, margin:-margin] / 2, top[1::2]
    mismatch = np.array([np.mean((odd[:, margin + s :][:, : between.shape[1]] - between) ** 2) for s in LINE_SHIFTS])
    best = int(mismatch.argmin())
    clear = mismatch[best] < (1 - LINE_GAIN) * mismatch[margin] and abs(LINE_SHIFTS[best]) > 1
    return int(LINE_SHIFTS[best]) if clear else 0


def _shaken(small: np.ndarray) -> bool:
    """`small` has pixels of about 0.25 µm. A slanting dendrite also moves from slice to slice, but steadily."""
    if len(small) < 5 or min(small.shape[1:]) < 32:
        return False
    signal = small.std(axis=(1, 2))
    if small.max() - small.mean() < STRUCTURE * signal.min():
        return False
    reach, jumps, kept = np.arange(-12, 13), [], []
    for z in np.argsort(-np.minimum(signal[1:], signal[:-1]))[:SHAKE_PAIRS]:
        a, b = (ndimage.gaussian_filter(plane, 1) - ndimage.uniform_filter(plane, 11) for plane in small[z : z + 2])
        surface = fft.irfft2(fft.rfft2(a) * fft.rfft2(b).conj(), a.shape)[np.ix_(reach, reach)]
        jumps.append(reach[list(np.unravel_index(surface.argmax(), surface.shape))] * 0.25)
        kept.append(surface[len(reach) // 2, len(reach) // 2] / max(surface.max(), 1e-30))
    unsteady = np.linalg.norm(jumps - np.median(jumps, axis=0), axis=1)
    return bool(np.median(unsteady) > SHAKE_UM and np.median(kept) < SHAKE_LOSS)

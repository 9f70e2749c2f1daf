"""The learned detector. docs/model-card.md says what it was trained on."""

from collections.abc import Sequence
from functools import cache
from hashlib import blake2b
from pathlib import Path

import numpy as np

from spinetrack.detect.encoding import CONTEXT, PIXEL_UM, SLICE_UM, levels, normalise, with_context
from spinetrack.detect.runtime import runner
from spinetrack.detect.scored import ScoreMap, Search
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import Branch
from spinetrack.model.mask import box_around, corner, nearest_voxels

WEIGHTS = Path(__file__).with_name("spinenet.onnx")
STRIDE = 8
MASS_SIGMA = (0.7, 1.7, 1.7)
EVEN_MASS, EVEN_MASS_2D = 0.17, 0.45
"""The mass at which a peak is as likely a spine as not. An image has no neighbouring slices to dilute it."""
FAINT_2D = 0.15
"""Of the shaft's brightness: a spot this dim has half the odds."""
LIGHT_SIGMAS = (1.0, 2.5, 6.0)
FEATURES = 24 + 48 + len(LIGHT_SIGMAS)


@cache
def _digest(weights: Path) -> str:
    return blake2b(weights.read_bytes(), digest_size=8).hexdigest()


def digest() -> str:
    """Names the network. A taught model fits only the one whose features it learnt from."""
    return _digest(WEIGHTS)


def score_heads(image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], search: Search) -> ScoreMap:
    """The probability of a head in a part of a (Z, Y, X) image, at the network's own voxel size."""
    box = search.box(voxel_size, image.shape)
    step = np.array([voxel_size[0] * max(1, round(SLICE_UM / voxel_size[0])), PIXEL_UM, PIXEL_UM])
    margin = round(CONTEXT * step[0] / voxel_size[0])
    padded = (slice(max(box[0].start - margin, 0), box[0].stop + margin), *box[1:])
    block, origin = _resample(image[padded], step / voxel_size), corner(padded) * voxel_size
    depth = (origin[0] + np.arange(len(block)) * step[0]) / voxel_size[0]
    slices = np.flatnonzero((depth >= box[0].start - margin / 4) & (depth < box[0].stop + margin / 4))
    _, height, width = block.shape
    origin = origin + [slices[0] * step[0], 0, 0]
    block = np.pad(normalise(block, *levels(block)), [(0, 0), (0, -height % STRIDE), (0, -width % STRIDE)], "edge")
    run, heads = runner(WEIGHTS), np.zeros((len(slices), *block.shape[1:]), np.float32)
    for k in range(len(slices)):
        if window := _window(search, origin + [k * step[0], 0, 0], step, block.shape):
            ((head, shaft),) = run(with_context(block[:, *window], slices[k : k + 1]), ["scores"])[0]
            heads[k][window] = head * (1 - shaft**2)
    heads = heads[:, :height, :width]
    odds = _odds(heads) if len(image) > 1 else _odds_2d(heads, np.sinh(3 * block[:, :height, :width]) / 10)

    def features(positions: np.ndarray) -> np.ndarray:
        """What the network's last two levels say at each place, and the brightness there at three scales."""
        z, y, x = nearest_voxels(positions - origin, step, heads.shape).T
        rows = np.zeros((len(z), FEATURES))
        for k in np.unique(z):
            inputs = with_context(block, slices[k : k + 1])
            (fine,), (coarse,) = run(inputs, ["fine", "coarse"])
            light = [smooth(inputs[:, CONTEXT], [0, sigma, sigma])[0] for sigma in LIGHT_SIGMAS]
            ys, xs = y[z == k], x[z == k]
            rows[z == k] = np.vstack(
                [fine[:, ys // 2, xs // 2], coarse[:, ys // 4, xs // 4], np.array(light)[:, ys, xs]]
            ).T
        return rows

    return ScoreMap(odds / (1 + odds), origin, step, features)


def _window(search: Search, origin: np.ndarray, step: np.ndarray, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The rows and columns that are searched in the slice at `origin`, in whole strides. Empty if there are none.

    A dendrite that slants leaves most of each slice of its box far from any spine.
    """
    points = search.points - origin
    level = np.abs(points[:, 0]) <= search.reach[0] + step[0]  # a peak's mass lies in the next slice too
    if not level.any():
        return ()
    sides = box_around(points[level], search.reach, step, shape)[1:]
    return tuple(slice(side.start - side.start % STRIDE, side.stop + -side.stop % STRIDE) for side in sides)


def _odds(heads: np.ndarray) -> np.ndarray:
    """Doubt about where a head is lowers its peak but not its mass, so the mass around a voxel is its evidence."""
    mass = smooth(heads, MASS_SIGMA) / EVEN_MASS
    return mass**2 * np.sqrt(mass)  # several times as fast as a power of 2.5


def _odds_2d(heads: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Without depth, a spot far dimmer than the shaft is as likely something out of focus."""
    faint = FAINT_2D / np.maximum(smooth(brightness, MASS_SIGMA), 1e-3)
    return (smooth(heads, MASS_SIGMA) / EVEN_MASS_2D) ** 5 / (1 + faint**2)


def _resample(block: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Take every `ratios`-th voxel, interpolating linearly, and averaging where that skips voxels."""
    block = block.astype(np.float32)
    for axis, ratio in enumerate(ratios):
        if abs(ratio - 1) > 1e-3:
            source = np.arange(block.shape[axis])
            weights = np.maximum(
                1 - np.abs(np.arange(0, source[-1] + 0.5, ratio)[:, None] - source) / max(0.7 * ratio, 1), 0
            )
            weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
            block = np.moveaxis(np.tensordot(weights, block, (1, axis)), 0, axis)
    return block

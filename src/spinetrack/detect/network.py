"""The learned detector. docs/model-card.md says what it was trained on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from hashlib import blake2b
from pathlib import Path

import numpy as np

from spinetrack.detect.encoding import CONTEXT, PIXEL_UM, SLICE_UM, decompress, measure_levels, normalise, with_context
from spinetrack.detect.runtime import load_runner
from spinetrack.detect.scored import ScoreMap, Search
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import Branch
from spinetrack.model.mask import Box, box_around, corner, nearest_voxels

WEIGHTS = Path(__file__).with_name("spinenet.onnx")
STRIDE_PIXELS = 8
"""The sides of the network's input are multiples of this."""
SLACK_SHARE = 1 / 4
"""Slices are scored this share of the context's depth beyond the box."""
SAME_SIZE_SHARE = 1e-3
"""An axis whose voxel size differs from the network's by at most this share is not resampled."""
AVERAGED_SHARE = 0.7
"""In resampling, a voxel's weight falls to 0 at this share of the new spacing, or at one old voxel if that is more."""

MASS_SIGMA_VOXELS = (0.7, 1.7, 1.7)
EVEN_MASS = 0.17
"""The mass at which a peak is as likely a spine as not."""
EVEN_MASS_2D = 0.45
"""The same in an image, which has no neighbouring slices to dilute it."""
ODDS_POWER_2D = 5
"""In an image, the odds grow with this power of the mass."""
FAINT_SHARE_2D = 0.15
"""Of the shaft's brightness: a spot this dim has half the odds."""
DARKEST_SHARE_2D = 1e-3
"""No spot counts as dimmer than this."""

FINE_CHANNELS = 24
"""The features of the network's level at half the resolution."""
COARSE_CHANNELS = 48
"""Those of its level at a quarter."""
LIGHT_SIGMAS_PIXELS = (1.0, 2.5, 6.0)
FEATURES = FINE_CHANNELS + COARSE_CHANNELS + len(LIGHT_SIGMAS_PIXELS)


@cache
def _digest(weights: Path) -> str:
    return blake2b(weights.read_bytes(), digest_size=8).hexdigest()


def digest() -> str:
    """Names the network. A taught model fits only the one whose features it learnt from."""
    return _digest(WEIGHTS)


@dataclass(frozen=True)
class _Input:
    """A part of an image, as the network takes it.

    Attributes:
        block: (Z, Y, X) normalised brightness, padded to whole strides in y and x.
        slices: those of the block that are scored. The others are only context.
        shape: of the scores, which have those slices and no padding.
        origin, step: the place of the first score, and the voxel size, in µm.
    """

    block: np.ndarray
    slices: np.ndarray
    shape: tuple[int, int, int]
    origin: np.ndarray
    step: np.ndarray

    def unpad(self, padded: np.ndarray) -> np.ndarray:
        _, height, width = self.shape
        return padded[:, :height, :width]


def score_heads(image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], search: Search) -> ScoreMap:
    """The probability of a head in a part of a (Z, Y, X) image, at the network's own voxel size."""
    part = _prepare_input(image, voxel_size, search.box(voxel_size, image.shape))
    heads = _predict_heads(part, search)
    odds = _odds(heads) if len(image) > 1 else _odds_2d(heads, decompress(part.unpad(part.block)))
    return ScoreMap(odds / (1 + odds), part.origin, part.step, partial(_read_features, part))


def _prepare_input(image: np.ndarray, voxel_size: np.ndarray, box: Box) -> _Input:
    slices_per_step = max(1, round(SLICE_UM / voxel_size[0]))
    step = np.array([voxel_size[0] * slices_per_step, PIXEL_UM, PIXEL_UM])
    first, stop = box[0].start, box[0].stop
    context = round(CONTEXT * step[0] / voxel_size[0])  # in slices of the image
    deeper_box = (slice(max(first - context, 0), stop + context), *box[1:])
    block = _resample(image[deeper_box], step / voxel_size)
    origin = corner(deeper_box) * voxel_size

    depths = (origin[0] + np.arange(len(block)) * step[0]) / voxel_size[0]  # in slices of the image
    slack = context * SLACK_SHARE
    slices = np.flatnonzero((depths >= first - slack) & (depths < stop + slack))
    origin = origin + [slices[0] * step[0], 0, 0]

    _, height, width = block.shape
    padding = [(0, 0), (0, _round_up_to_stride(height) - height), (0, _round_up_to_stride(width) - width)]
    block = np.pad(normalise(block, *measure_levels(block)), padding, "edge")
    return _Input(block, slices, (len(slices), height, width), origin, step)


def _predict_heads(part: _Input, search: Search) -> np.ndarray:
    """The network's map of heads, lowered where it sees a shaft. It is 0 where nothing is searched."""
    run = load_runner(WEIGHTS)
    heads = np.zeros((len(part.slices), *part.block.shape[1:]), np.float32)
    for k in range(len(part.slices)):
        slice_origin = part.origin + [k * part.step[0], 0, 0]
        window = _window(search, slice_origin, part.step, part.block.shape)
        if window:
            batch = with_context(part.block[:, *window], part.slices[k : k + 1])
            (scores,) = run(batch, ["scores"])
            head, shaft = scores[0]
            heads[k][window] = head * (1 - shaft**2)
    return part.unpad(heads)


def _read_features(part: _Input, positions: np.ndarray) -> np.ndarray:
    """What the network's last two levels say at each place, and the brightness there at three scales."""
    run = load_runner(WEIGHTS)
    z, y, x = nearest_voxels(positions - part.origin, part.step, part.shape).T
    features = np.zeros((len(z), FEATURES))
    for k in np.unique(z):
        batch = with_context(part.block, part.slices[k : k + 1])
        (fine,), (coarse,) = run(batch, ["fine", "coarse"])
        own_slice = batch[:, CONTEXT]
        light = np.array([smooth(own_slice, [0, sigma, sigma])[0] for sigma in LIGHT_SIGMAS_PIXELS])
        in_slice = z == k
        ys, xs = y[in_slice], x[in_slice]
        features[in_slice] = np.vstack([fine[:, ys // 2, xs // 2], coarse[:, ys // 4, xs // 4], light[:, ys, xs]]).T
    return features


def _window(search: Search, origin: np.ndarray, step: np.ndarray, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The rows and columns that are searched in the slice at `origin`, in whole strides. Empty if there are none.

    A dendrite that slants leaves most of each slice of its box far from any spine.
    """
    points = search.points - origin
    in_reach = np.abs(points[:, 0]) <= search.reach[0] + step[0]  # a peak's mass lies in the next slice too
    if not in_reach.any():
        return ()
    sides = box_around(points[in_reach], search.reach, step, shape)[1:]
    return tuple(slice(_round_down_to_stride(side.start), _round_up_to_stride(side.stop)) for side in sides)


def _round_down_to_stride(pixels: int) -> int:
    return pixels - pixels % STRIDE_PIXELS


def _round_up_to_stride(pixels: int) -> int:
    return _round_down_to_stride(pixels + STRIDE_PIXELS - 1)


def _odds(heads: np.ndarray) -> np.ndarray:
    """Doubt about where a head is lowers its peak but not its mass, so the mass around a voxel is its evidence."""
    mass = smooth(heads, MASS_SIGMA_VOXELS) / EVEN_MASS
    return mass**2 * np.sqrt(mass)  # several times as fast as a power of 2.5


def _odds_2d(heads: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Without depth, a spot far dimmer than the shaft is as likely something out of focus."""
    mass = smooth(heads, MASS_SIGMA_VOXELS) / EVEN_MASS_2D
    faintness = FAINT_SHARE_2D / np.maximum(smooth(brightness, MASS_SIGMA_VOXELS), DARKEST_SHARE_2D)
    return mass**ODDS_POWER_2D / (1 + faintness**2)


def _resample(block: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Take every `ratios`-th voxel, interpolating linearly, and averaging where that skips voxels."""
    block = block.astype(np.float32)
    for axis, ratio in enumerate(ratios):
        if abs(ratio - 1) > SAME_SIZE_SHARE:
            weights = _resampling_weights(block.shape[axis], ratio)
            block = np.moveaxis(np.tensordot(weights, block, (1, axis)), 0, axis)
    return block


def _resampling_weights(size: int, ratio: float) -> np.ndarray:
    """(new voxels, old voxels): a triangle around each new one, which sums to 1."""
    old = np.arange(size)
    new = np.arange(0, old[-1] + 0.5, ratio)
    reach = max(AVERAGED_SHARE * ratio, 1)
    weights = np.maximum(1 - np.abs(new[:, None] - old) / reach, 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)

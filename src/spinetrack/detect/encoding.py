"""How an image is presented to the network, in training and in use."""

import numpy as np

from spinetrack.imaging.filters import arcsinh, percentile
from spinetrack.imaging.smoothing import smooth

PIXEL_UM = 0.12
SLICE_UM = 1.0
CONTEXT = 2
"""The network sees a slice with this many neighbours on either side."""
LEVELS_SIGMA_VOXELS = (0, 1.5, 1.5)
"""The smoothing before a block's levels are read."""
BACKGROUND_PERCENTILE = 25
BRIGHTEST_PERCENTILE = 98.5
"""Of the block as seen from above."""
LEAST_SPAN = float(np.finfo("f4").tiny) ** 0.5
GAIN = 10
"""The brightest structures are scaled to this before their range is compressed."""
COMPRESSED_SPAN = 3
"""About the arcsinh of the gain. Dividing by it brings those structures back to about 1."""


def measure_levels(block: np.ndarray) -> tuple[float, float]:
    """The background of a (Z, Y, X) block, and how far its brightest structures rise above it."""
    soft = smooth(block, LEVELS_SIGMA_VOXELS)[:, ::2, ::2]
    low = percentile(soft, BACKGROUND_PERCENTILE)
    high = percentile(soft.max(axis=0), BRIGHTEST_PERCENTILE)
    return low, max(high - low, LEAST_SPAN)


def normalise(block: np.ndarray, low: float, span: float) -> np.ndarray:
    """Remove offset and gain, and compress the range so that dim spines show beside a bright shaft."""
    return arcsinh((block - low) * (GAIN / span)) / COMPRESSED_SPAN


def decompress(normalised: np.ndarray) -> np.ndarray:
    """Linear brightness again, from 0 at the background to 1 at the brightest structures."""
    return np.sinh(COMPRESSED_SPAN * normalised) / GAIN


def with_context(block: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """(len(slices), 5, Y, X) inputs. The ends of a stack, and so a 2D image, repeat."""
    neighbours = slices[:, None] + np.arange(-CONTEXT, CONTEXT + 1)
    return block[np.clip(neighbours, 0, len(block) - 1)]

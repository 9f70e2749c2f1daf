"""How an image is presented to the network, in training and in use."""

import numpy as np

from spinetrack.imaging.filters import arcsinh, percentile
from spinetrack.imaging.smoothing import smooth

PIXEL_UM = 0.12
SLICE_UM = 1.0
CONTEXT = 2
"""The network sees a slice with this many neighbours on either side."""


def levels(block: np.ndarray) -> tuple[float, float]:
    """The background of a (Z, Y, X) block, and how far its brightest structures rise above it."""
    soft = smooth(block, [0, 1.5, 1.5])[:, ::2, ::2]
    low = percentile(soft, 25)
    return low, max(percentile(soft.max(axis=0), 98.5) - low, float(np.finfo("f4").tiny) ** 0.5)


def normalise(block: np.ndarray, low: float, span: float) -> np.ndarray:
    """Remove offset and gain, and compress the range so that dim spines show beside a bright shaft."""
    return arcsinh((block - low) * (10 / span)) / 3


def with_context(block: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """(len(slices), 5, Y, X) inputs. The ends of a stack, and so a 2D image, repeat."""
    return block[np.clip(slices[:, None] + np.arange(-CONTEXT, CONTEXT + 1), 0, len(block) - 1)]

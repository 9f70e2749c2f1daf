"""Looking up rows of which some were not found."""

import numpy as np


def take_or(values: np.ndarray, rows: np.ndarray, default: float) -> np.ndarray:
    """`values[rows]`, with a default for the rows that stand for "none": −1, and a KD-tree's `len(values)`."""
    return np.r_[values, default][rows]

"""Cutting the work into crops around the places that matter."""

import numpy as np


def group_by_cell(positions: np.ndarray, cell: float) -> list[np.ndarray]:
    """The row numbers of (N, 3) positions, grouped by the square of side `cell` µm that they lie in."""
    cells, member = np.unique(positions[:, 1:] // cell, axis=0, return_inverse=True)
    return [np.flatnonzero(member == k) for k in range(len(cells))]

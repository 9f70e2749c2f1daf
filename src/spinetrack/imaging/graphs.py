"""Graphs for `scipy.sparse.csgraph`."""

import numpy as np
from scipy import sparse


def graph_of(weights: np.ndarray, tails: np.ndarray, heads: np.ndarray, nodes: int) -> sparse.csr_array:
    """Before SciPy 1.17, several of its algorithms take only 32-bit indices."""
    return sparse.csr_array((weights, (tails.astype(np.int32), heads.astype(np.int32))), shape=(nodes, nodes))

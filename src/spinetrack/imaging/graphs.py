"""Graphs for `scipy.sparse.csgraph`."""

import numpy as np
from scipy import sparse


def build_sparse_graph(weights: np.ndarray, tails: np.ndarray, heads: np.ndarray, nodes: int) -> sparse.csr_array:
    """The graph with an edge from each tail to its head.

    Its indices have 32 bits, since several of SciPy's algorithms take no others before version 1.17.
    """
    return sparse.csr_array((weights, (tails.astype(np.int32), heads.astype(np.int32))), shape=(nodes, nodes))

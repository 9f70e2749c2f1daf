"""Make the best flow obey side constraints, by solving an integer programme only where they are broken.

Any other flow differs from the best one by cycles in its residual network, and costs more by the sum of their
reduced costs, none of which is negative. Asking for balanced flow only at some vertices is therefore a relaxation,
in which arcs elsewhere stay as they are. If its answer happens to balance everywhere, that answer is optimal.
If not, the vertices that it upset are added, and it is solved again.
"""

from collections.abc import Callable
from itertools import count

import numpy as np
from ortools.linear_solver.python import model_builder_helper as builder
from scipy import sparse
from scipy.sparse import csgraph

from spinetrack.imaging.graphs import graph_of
from spinetrack.track.residual import FAR, Network, relax

Cuts = list[list[int]]
"""Sets of arcs that may not all be used."""

HOPS = 6
"""How far around an upset vertex balance is asked for. This grows with each round, and affects only the speed."""
SCIP_SETTINGS = "limits/gap = 0\npresolving/maxrounds = 0"
"""The answer is exact. Presolving takes longer than the search."""


def repaired(residual: Network, best: np.ndarray, broken: Callable[[np.ndarray], Cuts], cheap: int) -> np.ndarray:
    """The cheapest flow for which `broken` finds nothing. Changes are first expected along arcs below `cheap`."""
    tails, heads, _ = residual
    hub, arcs, costs = max(tails.max(), heads.max()), np.arange(len(best)), _reduced_costs(residual)
    balance = sparse.csr_array((np.repeat([-1, 1], len(arcs)), (np.r_[tails, heads], np.r_[arcs, arcs])))[:hub]
    likely = (costs <= cheap) & (tails != hub) & (heads != hub)
    near = graph_of(np.ones(likely.sum()), tails[likely], heads[likely], hub)
    flipped, watched = np.zeros(len(arcs), bool), np.zeros(hub, bool)
    cuts: Cuts = []
    for hops in count(HOPS, HOPS):
        unbalanced = np.flatnonzero(balance @ flipped)
        found = broken(best ^ flipped)
        if not found and not len(unbalanced):
            break
        cuts += found
        upset = np.r_[unbalanced, [end[arc] for cut in found for arc in cut for end in (tails, heads)]].astype(int)
        watched |= np.isfinite(csgraph.dijkstra(near, False, upset, unweighted=True, limit=hops, min_only=True))
        flipped = _cheapest_flips(costs, balance[watched], cuts, best)
    return best ^ flipped


def _reduced_costs(residual: Network) -> np.ndarray:
    """From potentials halfway between the highest and the lowest, which leaves few arcs free of charge."""
    tails, heads, costs = residual
    hub = max(tails.max(), heads.max())
    from_hub, to_hub = (np.r_[np.full(hub, FAR), 0] for _ in range(2))
    relax(tails, heads, costs, from_hub, hub + 1)
    relax(heads, tails, costs, to_hub, hub + 1)
    potential = (from_hub - to_hub) // 2
    return costs + potential[tails] - potential[heads]


def _cheapest_flips(costs: np.ndarray, balance: sparse.csr_array, cuts: Cuts, best: np.ndarray) -> np.ndarray:
    """Which arcs to flip, so that each row of `balance` sums to 0, and each cut has an arc that is not used."""
    sizes, members = np.array([len(cut) for cut in cuts]), np.concatenate(cuts)
    cut_of = np.repeat(np.arange(len(cuts)), sizes)
    change_of_use = sparse.csr_array((np.where(best[members], -1, 1), (cut_of, members)), (len(cuts), len(costs)))
    room = sizes - 1 - np.bincount(cut_of, best[members])
    zeros = np.zeros(balance.shape[0])
    free = np.union1d(balance.indices, members)
    flipped = np.zeros(len(costs), bool)
    flipped[free] = _solve_binary(
        costs[free],
        sparse.vstack([balance, change_of_use], format="csr")[:, free],
        least=np.r_[zeros, np.full(len(cuts), -np.inf)],
        most=np.r_[zeros, room],
    )
    return flipped


def _solve_binary(costs: np.ndarray, rows: sparse.csr_array, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The cheapest boolean x with least ≤ rows @ x ≤ most."""
    model, count = builder.ModelBuilderHelper(), len(costs)
    matrix = sparse.csr_matrix(rows, dtype=float)
    model.fill_model_from_sparse_data(np.zeros(count), np.ones(count), costs.astype(float), least, most, matrix)
    for variable in range(count):
        model.set_var_integrality(variable, True)
    solver = builder.ModelSolverHelper("scip")
    solver.set_solver_specific_parameters(SCIP_SETTINGS)
    solver.solve(model)
    if solver.status() != builder.SolveStatus.OPTIMAL:
        raise RuntimeError("the integer solver failed on a problem that always has an answer")
    return solver.variable_values() > 0.5

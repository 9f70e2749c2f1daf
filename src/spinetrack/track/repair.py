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

from spinetrack.imaging.graphs import build_sparse_graph
from spinetrack.track.residual import FAR, Network, relax

Cuts = list[list[int]]
"""Sets of arcs that may not all be used."""

HOPS = 6
"""How far around an upset vertex balance is asked for. This grows with each round, and affects only the speed."""
SCIP_SETTINGS = "limits/gap = 0\npresolving/maxrounds = 0"
"""The answer is exact. Presolving takes longer than the search."""


def repair_flow(residual: Network, best: np.ndarray, find_cuts: Callable[[np.ndarray], Cuts], cheap: int) -> np.ndarray:
    """The cheapest flow for which `find_cuts` finds nothing. Changes are first expected along arcs below `cheap`.

    A flow says of each arc whether it is used. `residual` is the residual network of the `best` one.
    """
    tails, heads, _ = residual
    hub = residual.hub
    costs = _reduce_costs(residual)
    balance = _incidence_matrix(residual)[:hub]
    likely = (costs <= cheap) & (tails != hub) & (heads != hub)
    likely_changes = build_sparse_graph(np.ones(likely.sum()), tails[likely], heads[likely], hub)

    flipped = np.zeros(len(best), bool)
    watched = np.zeros(hub, bool)
    cuts: Cuts = []
    for hops in count(HOPS, HOPS):
        unbalanced = np.flatnonzero(balance @ flipped)
        new_cuts = find_cuts(best ^ flipped)
        if not new_cuts and not len(unbalanced):
            break
        cuts += new_cuts
        cut_arcs = [arc for cut in new_cuts for arc in cut]
        upset = np.r_[unbalanced, tails[cut_arcs], heads[cut_arcs]]
        hops_away = csgraph.dijkstra(
            likely_changes, directed=False, indices=upset, unweighted=True, limit=hops, min_only=True
        )
        watched |= np.isfinite(hops_away)
        flipped = _find_cheapest_flips(costs, balance[watched], cuts, best)
    return best ^ flipped


def _incidence_matrix(network: Network) -> sparse.csr_array:
    """A row for each vertex and a column for each arc, with −1 at its tail and 1 at its head."""
    arcs = np.arange(len(network.costs))
    signs = np.repeat([-1, 1], len(arcs))
    return sparse.csr_array((signs, (np.r_[network.tails, network.heads], np.r_[arcs, arcs])))


def _reduce_costs(residual: Network) -> np.ndarray:
    """By potentials halfway between the highest and the lowest, which leaves few arcs free of charge."""
    tails, heads, costs = residual
    hub = residual.hub
    from_hub = np.full(hub + 1, FAR)
    from_hub[hub] = 0
    to_hub = from_hub.copy()
    relax(tails, heads, costs, from_hub, hub + 1)
    relax(heads, tails, costs, to_hub, hub + 1)
    potential = (from_hub - to_hub) // 2
    return costs + potential[tails] - potential[heads]


def _find_cheapest_flips(costs: np.ndarray, balance: sparse.csr_array, cuts: Cuts, best: np.ndarray) -> np.ndarray:
    """Which arcs to flip, so that each row of `balance` sums to 0, and each cut has an arc that is not used."""
    sizes = np.array([len(cut) for cut in cuts])
    members = np.concatenate(cuts)
    cut_of = np.repeat(np.arange(len(cuts)), sizes)
    effect_of_flip = np.where(best[members], -1, 1)
    change_of_use = sparse.csr_array((effect_of_flip, (cut_of, members)), (len(cuts), len(costs)))
    in_use = np.bincount(cut_of, weights=best[members])
    room = sizes - 1 - in_use

    zeros = np.zeros(balance.shape[0])
    may_flip = np.union1d(balance.indices, members)
    flipped = np.zeros(len(costs), bool)
    flipped[may_flip] = _solve_binary(
        costs[may_flip],
        sparse.vstack([balance, change_of_use], format="csr")[:, may_flip],
        least=np.r_[zeros, np.full(len(cuts), -np.inf)],
        most=np.r_[zeros, room],
    )
    return flipped


def _solve_binary(costs: np.ndarray, rows: sparse.csr_array, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The cheapest boolean x with least ≤ rows @ x ≤ most."""
    size = len(costs)
    model = builder.ModelBuilderHelper()
    matrix = sparse.csr_matrix(rows, dtype=float)
    model.fill_model_from_sparse_data(np.zeros(size), np.ones(size), costs.astype(float), least, most, matrix)
    for variable in range(size):
        model.set_var_integrality(variable, True)
    solver = builder.ModelSolverHelper("scip")
    solver.set_solver_specific_parameters(SCIP_SETTINGS)
    solver.solve(model)
    if solver.status() != builder.SolveStatus.OPTIMAL:
        raise RuntimeError("the integer solver failed on a problem that always has an answer")
    return solver.variable_values() > 0.5

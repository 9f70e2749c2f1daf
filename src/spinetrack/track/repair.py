"""Make the best flow obey side constraints, by solving an integer programme only where they are broken.

Any other flow differs from the best one by cycles in its residual network, and costs more by the sum of their
reduced costs, none of which is negative. Asking for balanced flow only at some vertices is therefore a relaxation,
in which arcs elsewhere stay as they are. If its answer happens to balance everywhere, that answer is optimal.
If not, the vertices that it upset are added, and it is solved again.
"""

from collections.abc import Callable
from itertools import count

import numpy as np
from ortools.linear_solver import pywraplp
from scipy import sparse
from scipy.sparse import csgraph

from spinetrack.imaging.graphs import graph_of
from spinetrack.track.residual import FAR, Network, relax

Cuts = list[list[int]]
"""Sets of arcs that may not all be used."""

HOPS = 6
"""How far around an upset vertex balance is asked for. This grows with each round, and affects only the speed."""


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
    solver = pywraplp.Solver.CreateSolver("SCIP")
    flip = {arc: solver.BoolVar("") for arc in np.union1d(balance.indices, np.concatenate(cuts)).tolist()}
    for arc, variable in flip.items():
        solver.Objective().SetCoefficient(variable, int(costs[arc]))
    rows = balance.tolil()
    for arcs, signs in zip(rows.rows, rows.data, strict=True):
        row = solver.Constraint(0, 0)
        for arc, sign in zip(arcs, signs, strict=True):
            row.SetCoefficient(flip[arc], sign)
    for cut in cuts:
        solver.Add(sum(1 - flip[arc] if best[arc] else flip[arc] for arc in cut) <= len(cut) - 1)
    options = pywraplp.MPSolverParameters()
    options.SetDoubleParam(options.RELATIVE_MIP_GAP, 0)
    options.SetIntegerParam(options.PRESOLVE, options.PRESOLVE_OFF)  # it takes longer than the search
    if solver.Solve(options) != solver.OPTIMAL:
        raise RuntimeError("the integer solver failed on a problem that always has an answer")
    flipped = np.zeros(len(costs), bool)
    flipped[list(flip)] = [variable.solution_value() > 0.5 for variable in flip.values()]
    return flipped

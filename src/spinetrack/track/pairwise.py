"""The tracker of Li et al. 2011, sections VI and VII: Sim1, a trajectory check, then Sim2."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spinetrack.model.association import Association, Margins
from spinetrack.model.constraints import Constraints
from spinetrack.model.detection import SPINE_SCORE
from spinetrack.model.settings import Tracking
from spinetrack.track.candidates import DEPTH_WEIGHT, Frame, close_pairs, overlap
from spinetrack.track.constrained import solve_under
from spinetrack.track.costs import SCATTER_UM, changed_side, rivals
from spinetrack.track.programme import FORCED, Programme
from spinetrack.track.returns import Nodes, Returns, opened
from spinetrack.track.steadying import without_drift

MARGIN_SCALE = 4.0
"""Similarities are multiplied by this, which brings their margins to about the size of log odds."""
HALVING_SCATTERS = 3.0
"""Nearness halves at this many times the scatter of the two images, so that two poor links do not beat a good one."""
SIDE_WEIGHT = 1.5
"""Above 1, so that a spine is never linked to one straight across the shaft."""
MIN_SIGMA_UM, SIGMA_SCATTERS = 0.25, 1.4
"""A short track's own spread is too small to trust. It counts as at least the first, and so many times the scatter."""
TAIL_PROBABILITY = 0.002
NO_PAIRS = np.empty((0, 2), int)


def track_pairwise(
    frames: Sequence[Frame], used: Sequence[int], constraints: Constraints, settings: Tracking
) -> Association:
    """Link the likely spines of the `used` time points, in reference µm, by Eq. 8 to 12."""
    frames = without_drift([_spines_only(frame, constraints) for frame in frames], used)
    ids, heads, bases, branches = (
        np.concatenate([getattr(f, name) for f in frames]) for name in ("ids", "heads", "bases", "branch_ids")
    )
    times, first = np.repeat([f.t for f in frames], [len(f) for f in frames]), np.cumsum([0, *map(len, frames)])
    steps = np.searchsorted(used, times)  # a time point that is left out makes no gap
    links, similarity = [NO_PAIRS], [np.empty(0)]
    for a, b in pairwise(frames[t] for t in used):
        i, j = close_pairs(a, b, settings.max_distance)
        links.append(np.column_stack([first[a.t] + i, first[b.t] + j]))
        similarity.append(sim1(a, b, i, j, settings.max_distance))
    matched = solve_under(matching(len(ids), np.vstack(links), np.concatenate(similarity)), ids, times, constraints)

    row = {id: k for k, id in enumerate(ids.tolist())}
    fixed = {row[b] for _, b in constraints.must_link if b in row}
    chains = [np.array([row[id] for id in chain]) for chain in matched.chains()]
    scatter = float(np.median([frames[t].scatter for t in used[1:]] or [0]))
    least_sigma = max(MIN_SIGMA_UM, SIGMA_SCATTERS * scatter)
    tracks = [piece for chain in chains for piece in check_trajectory(chain, heads, fixed, least_sigma)]
    nodes = Nodes(heads * DEPTH_WEIGHT, bases * DEPTH_WEIGHT, steps, branches)
    returns = Returns(nodes, [opened(t, nodes, fixed, scatter) for t in tracks], scatter, settings.max_gap)
    programme = matching(len(ids), *returns.links())
    joined = solve_under(programme, ids, times, constraints.plus(must_link=_links_of(ids[p] for p in returns.pieces)))
    # An opened link that has held is as sure as Sim1 says. So the margins come from a solution that takes it as given.
    held = _links_of(joined.chains()) & _links_of(ids[track] for track in tracks)
    final = solve_under(programme, ids, times, constraints.plus(must_link=held))

    margins = np.minimum(matched.margins.values, final.margins.values)
    scores = np.concatenate([f.scores for f in frames]).clip(1e-6, 1 - 1e-6)[np.argsort(ids)]
    margins[:, 0] = np.where(
        np.isin(final.margins.ids, list(constraints.required)), np.inf, np.log(scores / (1 - scores))
    )
    return replace(final, margins=Margins(final.margins.ids, margins))


def _links_of(chains: Iterable[Sequence[int] | np.ndarray]) -> set[tuple[int, int]]:
    return {(int(a), int(b)) for chain in chains for a, b in pairwise(chain)}


def _spines_only(frame: Frame, constraints: Constraints) -> Frame:
    required = constraints.required
    rows = np.isin(frame.ids, list(required)) | (frame.scores >= SPINE_SCORE)
    rows &= ~np.isin(frame.ids, list(constraints.reject))
    for pair in rivals(frame):  # of two candidates for one protrusion, the stronger is the spine
        free = [k for k in pair if frame.ids[k] not in required]
        if free and rows[pair].all():
            rows[min(free, key=lambda k: frame.scores[k])] = False
    detections = tuple(d for d, wanted in zip(frame.detections, rows, strict=True) if wanted)
    return replace(frame, detections=detections, heads=frame.heads[rows], bases=frame.bases[rows])


def matching(count: int, links: np.ndarray, similarity: np.ndarray) -> Programme:
    """Eq. 9 and 10: the most similarity, with each node in at most one link each way."""
    free = np.zeros(count)
    return Programme(free - FORCED, free, free, links, -MARGIN_SCALE * similarity, NO_PAIRS, NO_PAIRS)


def sim1(a: Frame, b: Frame, i: np.ndarray, j: np.ndarray, reach: float) -> np.ndarray:
    """Eq. 8. Having no partner counts as one more candidate at `reach`, so a lone one scores by its nearness."""
    distance = np.linalg.norm((a.heads[i] - b.heads[j]) * DEPTH_WEIGHT, axis=1)
    share = distance / (np.bincount(i, distance, len(a))[i] + reach)
    halving = HALVING_SCATTERS * max(b.scatter, SCATTER_UM[0])
    nearness = (1 - (distance / reach) ** 2) / (1 + (distance / halving) ** 2)
    same_side = 1 - SIDE_WEIGHT * changed_side(a.heads[i] - a.bases[i], b.heads[j] - b.bases[j])
    return same_side * ((1 - share) * nearness + overlap(a, b, i, j))


def check_trajectory(
    chain: np.ndarray, heads: np.ndarray, fixed: set[int], least_sigma: float = MIN_SIGMA_UM
) -> list[np.ndarray]:
    """Cut a chain before each head that is too unlikely under a Gaussian around the heads before it.

    A head that is back in place at the next time point has only swayed.
    """
    for k in range(1, len(chain)):
        earlier, next_two = heads[chain[:k], 1:], heads[chain[k : k + 2], 1:]
        variance = max(earlier.var(axis=0).mean(), least_sigma**2) * (1 + 1 / k)
        squared = ((next_two - earlier.mean(axis=0)) ** 2).sum(axis=1).min()
        if np.exp(-squared / (2 * variance)) < TAIL_PROBABILITY and chain[k] not in fixed:
            return [chain[:k], *check_trajectory(chain[k:], heads, fixed, least_sigma)]
    return [chain]

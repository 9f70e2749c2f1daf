"""The tracker of Li et al. 2011, sections VI and VII: Sim1, a trajectory check, then Sim2."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spinetrack.model.association import Association, Margins
from spinetrack.model.constraints import Constraints, Link
from spinetrack.model.detection import SPINE_SCORE
from spinetrack.model.light import DEPTH_WEIGHT
from spinetrack.model.settings import Tracking
from spinetrack.track.candidates import Frame, find_close_pairs, first_nodes, node_times, overlap
from spinetrack.track.constrained import solve_under
from spinetrack.track.costs import SCATTER_UM, find_rivals, side_change
from spinetrack.track.programme import FORCED, NO_PAIRS, Programme
from spinetrack.track.returns import Nodes, Returns, open_track
from spinetrack.track.steadying import remove_drift

MARGIN_SCALE = 4.0
"""Similarities are multiplied by this, which brings their margins to about the size of log odds."""
HALVING_SCATTERS = 3.0
"""Nearness halves at this many times the scatter of the two images, so that two poor links do not beat a good one."""
SIDE_WEIGHT = 1.5
"""Above 1, so that a spine is never linked to one straight across the shaft."""
MIN_SIGMA_UM = 0.25
"""A short track's own spread is too small to trust. It counts as at least this."""
SIGMA_SCATTERS = 1.4
"""It also counts as at least so many times the scatter."""
TAIL_PROBABILITY = 0.002
"""A track is cut before a head that is less likely than this."""
LEAST_DOUBT = 1e-6
"""Scores are kept this far from 0 and 1, so that their log odds are finite."""


def track_pairwise(
    frames: Sequence[Frame], used: Sequence[int], constraints: Constraints, settings: Tracking
) -> Association:
    """Link the likely spines of the `used` time points, in reference µm, by Eq. 8 to 12."""
    frames = remove_drift([_keep_spines(frame, constraints) for frame in frames], used)
    ids = np.concatenate([frame.ids for frame in frames])
    times = node_times(frames)
    matched = solve_under(_match_consecutive(frames, used, settings.max_distance), ids, times, constraints)

    node_of = {id: node for node, id in enumerate(ids.tolist())}
    fixed = {node_of[later] for _, later in constraints.must_link if later in node_of}
    scatter = float(np.median([frames[t].scatter for t in used[1:]] or [0]))
    least_sigma = max(MIN_SIGMA_UM, SIGMA_SCATTERS * scatter)
    heads = np.concatenate([frame.heads for frame in frames])
    tracks = []
    for chain in matched.chains():
        tracks += cut_unlikely_moves(np.array([node_of[id] for id in chain]), heads, fixed, least_sigma)

    nodes = Nodes.of(frames, used)
    returns = Returns(nodes, [open_track(track, nodes, fixed, scatter) for track in tracks], scatter, settings.max_gap)
    programme = build_matching(len(ids), *returns.links())
    within_pieces = _links_of(ids[piece] for piece in returns.pieces)
    joined = solve_under(programme, ids, times, constraints.plus(must_link=within_pieces))

    # An opened link that has held is as sure as Sim1 says. So the margins come from a solution that takes it as given.
    held = _links_of(joined.chains()) & _links_of(ids[track] for track in tracks)
    final = solve_under(programme, ids, times, constraints.plus(must_link=held))
    scores = np.concatenate([frame.scores for frame in frames])[np.argsort(ids)]
    return replace(final, margins=_combine_margins(matched.margins, final.margins, scores, constraints))


def _keep_spines(frame: Frame, constraints: Constraints) -> Frame:
    """Only the candidates that are likely or required. Of two for one protrusion, the stronger is the spine."""
    required = constraints.required
    kept = np.isin(frame.ids, list(required)) | (frame.scores >= SPINE_SCORE)
    kept &= ~np.isin(frame.ids, list(constraints.reject))
    for pair in find_rivals(frame):
        optional = [row for row in pair if frame.ids[row] not in required]
        if optional and kept[pair].all():
            weaker = min(optional, key=lambda row: frame.scores[row])
            kept[weaker] = False
    detections = tuple(d for d, wanted in zip(frame.detections, kept, strict=True) if wanted)
    return replace(frame, detections=detections, heads=frame.heads[kept], bases=frame.bases[kept])


def _match_consecutive(frames: Sequence[Frame], used: Sequence[int], reach: float) -> Programme:
    """The programme that matches each used time point to the next by Sim1."""
    first_node = first_nodes(frames)
    links = [NO_PAIRS]
    similarity = [np.empty(0)]
    for a, b in pairwise(frames[t] for t in used):
        i, j = find_close_pairs(a, b, reach)
        links.append(np.column_stack([first_node[a.t] + i, first_node[b.t] + j]))
        similarity.append(sim1(a, b, i, j, reach))
    return build_matching(sum(map(len, frames)), np.vstack(links), np.concatenate(similarity))


def _links_of(chains: Iterable[Sequence[int] | np.ndarray]) -> set[Link]:
    return {(int(a), int(b)) for chain in chains for a, b in pairwise(chain)}


def _combine_margins(by_sim1: Margins, by_sim2: Margins, scores: np.ndarray, constraints: Constraints) -> Margins:
    """A link is as sure as the less sure matching says, and a spine as its score. `scores` are in order of id."""
    ids = by_sim2.ids
    _, before, after = np.minimum(by_sim1.values, by_sim2.values).T
    scores = scores.clip(LEAST_DOUBT, 1 - LEAST_DOUBT)
    required = np.isin(ids, list(constraints.required))
    own = np.where(required, np.inf, np.log(scores / (1 - scores)))
    return Margins(ids, np.column_stack([own, before, after]))


def build_matching(count: int, links: np.ndarray, similarity: np.ndarray) -> Programme:
    """Eq. 9 and 10: the most similarity, with each node in at most one link each way."""
    free = np.zeros(count)
    return Programme(
        node_cost=np.full(count, -FORCED),
        start_cost=free,
        end_cost=free,
        links=links,
        link_cost=-MARGIN_SCALE * similarity,
        rivals=NO_PAIRS,
        apart=NO_PAIRS,
    )


def sim1(a: Frame, b: Frame, i: np.ndarray, j: np.ndarray, reach: float) -> np.ndarray:
    """Eq. 8. Having no partner counts as one more candidate at `reach`, so a lone one scores by its nearness."""
    distance = np.linalg.norm((a.heads[i] - b.heads[j]) * DEPTH_WEIGHT, axis=1)
    to_all_partners = np.bincount(i, weights=distance, minlength=len(a))[i]
    share = distance / (to_all_partners + reach)
    halving = HALVING_SCATTERS * max(b.scatter, SCATTER_UM[0])
    within_reach = 1 - (distance / reach) ** 2
    nearness = within_reach / (1 + (distance / halving) ** 2)
    same_side = 1 - SIDE_WEIGHT * side_change(a.heads[i] - a.bases[i], b.heads[j] - b.bases[j])
    return same_side * ((1 - share) * nearness + overlap(a, b, i, j))


def cut_unlikely_moves(
    chain: np.ndarray, heads: np.ndarray, fixed: set[int], least_sigma: float = MIN_SIGMA_UM
) -> list[np.ndarray]:
    """Cut a chain before each head that is too unlikely under a Gaussian around the heads before it.

    A head that is back in place at the next time point has only swayed. `chain` holds rows of the (N, 3)
    `heads`, and is never cut before one that is `fixed`.
    """
    for k in range(1, len(chain)):
        earlier = heads[chain[:k], 1:]
        next_two = heads[chain[k : k + 2], 1:]
        own_variance = max(earlier.var(axis=0).mean(), least_sigma**2)
        variance = own_variance * (1 + 1 / k)  # the mean of k heads is uncertain too
        squared_distances = ((next_two - earlier.mean(axis=0)) ** 2).sum(axis=1)
        probability = np.exp(-squared_distances.min() / (2 * variance))
        if probability < TAIL_PROBABILITY and chain[k] not in fixed:
            return [chain[:k], *cut_unlikely_moves(chain[k:], heads, fixed, least_sigma)]
    return [chain]

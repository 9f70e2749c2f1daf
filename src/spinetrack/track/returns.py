"""Spines that return, by Sim2 of Li et al. 2011, section VII.

Sim1 often gives a lost spine a new neighbour for its partner. So tracks are opened where they move for good, and each
such link must then hold its own against the returns that want one of its ends.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

STILL_SCATTER_UM = 0.2
"""The scatter of heads that have only swayed."""
MOVE_SCATTERS = 2.4
"""A track is opened where its head moves by so many times the scatter."""
RETURN_UM, RESHAPED_UM = 1.2, 0.8
"""Two tracks are never one spine if their mean heads differ by more than the first, or their mean steps from base to
head by more than the second."""
RESHAPED_WEIGHT = 0.9
NEIGHBOURHOOD_UM, STABLE_UM = 8.0, 1.2
"""The neighbours of Eq. 12 lie within the first, and move by less than the second."""
REGISTERED_WEIGHT = 4
"""Neighbours sway too, so the registered place is as good as so many of them."""
MISMATCH_UM, WORST_MISMATCH_UM = 0.5, 1.0
"""The standard deviation of what Sim2 leaves unexplained in one spine, and the most that may be a return."""
BEST, RETURN_SHARE, LINKED_BONUS = 0.5, 0.5, 0.06
"""The similarity of a perfect match, the share of it that a match across a gap gets, and what an opened link keeps."""


@dataclass(frozen=True)
class Nodes:
    """The spines of all time points, a row each. `steps` count the used time points, and z is weighted."""

    heads: np.ndarray
    bases: np.ndarray
    steps: np.ndarray
    branches: np.ndarray


def opened(track: np.ndarray, nodes: Nodes, fixed: set[int], scatter: float) -> list[np.ndarray]:
    """A track in pieces, cut where its head and its base both move for good."""
    scatter = max(scatter, STILL_SCATTER_UM)
    heads, bases = nodes.heads[track], nodes.bases[track]
    cuts = [
        k
        for k in range(1, len(track))
        if _lasting_move(heads, k) > MOVE_SCATTERS * scatter and _lasting_move(bases, k) > scatter
    ]
    return np.split(track, [k for k in cuts if track[k] not in fixed])


def _lasting_move(places: np.ndarray, k: int) -> float:
    """The shortest distance from the two places before `k` to the two from it on."""
    return float(np.linalg.norm(places[max(k - 2, 0) : k, None] - places[k : k + 2], axis=2).min())


def sim2(before: np.ndarray, after: np.ndarray, apart: np.ndarray) -> float:
    """Eq. 12 in µm, from the (N, 3) edges to the same neighbours before and after. Near neighbours count most.

    The registered places, which are `apart`, count as a few more neighbours. So they decide where there are none.
    """
    weights = 1 / (np.linalg.norm(before, axis=1) + np.linalg.norm(after, axis=1) + 1)
    change = len(weights) * np.average(after - before, axis=0, weights=weights) if len(weights) else 0
    return -float(np.linalg.norm(change + REGISTERED_WEIGHT * apart)) / (len(weights) + REGISTERED_WEIGHT)


@dataclass(frozen=True)
class Returns:
    """`tracks` holds the pieces of each track, as rows of `nodes`."""

    nodes: Nodes
    tracks: Sequence[Sequence[np.ndarray]]
    scatter: float
    max_gap: int

    @cached_property
    def pieces(self) -> list[np.ndarray]:
        return [piece for track in self.tracks for piece in track]

    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """Links from the end of one piece to the start of a later one, and their similarity."""
        linked = {(a[-1], b[0]) for track in self.tracks for a, b in pairwise(track)}
        # Where heads scatter more, so near a place is more often chance.
        return_share = RETURN_SHARE * (STILL_SCATTER_UM / max(self.scatter, STILL_SCATTER_UM)) ** 2
        found = {}
        for p, q in sorted(set(self._pairs())):
            link = self.pieces[p][-1], self.pieces[q][0]
            mismatch = np.hypot(self._sim2(p, q), RESHAPED_WEIGHT * self._reshaped(p, q))
            if link in linked or mismatch < WORST_MISMATCH_UM:
                share = return_share if self._steps_between(p, q) > 1 else 1
                fit = np.exp(-0.5 * (mismatch / MISMATCH_UM) ** 2)
                found[link] = BEST * share * fit + LINKED_BONUS * (link in linked)
        links = sorted(found)
        return np.array(links, int).reshape(-1, 2), np.array([found[link] for link in links])

    def _pairs(self) -> Iterator[tuple[int, int]]:
        """Pieces that may be one spine, the earlier first. A pair may come twice."""
        yield from ((k, k + 1) for k, (a, b) in enumerate(pairwise(self._owners)) if a == b)
        for near in self._tree.query_pairs(RETURN_UM):
            p, q = sorted(near, key=lambda k: self.nodes.steps[self.pieces[k][0]])
            if 0 < self._steps_between(p, q) <= self.max_gap + 1 and self._reshaped(p, q) <= RESHAPED_UM:
                yield p, q

    def _steps_between(self, p: int, q: int) -> int:
        return int(self.nodes.steps[self.pieces[q][0]] - self.nodes.steps[self.pieces[p][-1]])

    def _reshaped(self, p: int, q: int) -> float:
        return float(np.linalg.norm(self._outward[p] - self._outward[q]))

    def _sim2(self, p: int, q: int) -> float:
        """The neighbours are the stable tracks on that branch that are there at both ends of the gap."""
        nodes, means, ends = self.nodes, self._tree.data, [self.pieces[p][-1], self.pieces[q][0]]
        near = self._tree.query_ball_point((means[p] + means[q]) / 2, NEIGHBOURHOOD_UM)
        others = np.setdiff1d(self._owners[near], self._owners[[p, q]])
        rows = self._rows[others[:, None], nodes.steps[ends]]
        moves = np.linalg.norm(nodes.heads[rows[:, 1]] - nodes.heads[rows[:, 0]], axis=1)
        stable = (rows >= 0).all(axis=1) & (moves <= STABLE_UM)
        neighbours = others[stable & (nodes.branches[rows[:, 0]] == nodes.branches[ends[0]])]
        before, after = (self._edges(self.pieces[k], neighbours) for k in (p, q))
        return sim2(before, after, means[q] - means[p])

    def _edges(self, piece: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
        """From each neighbour, over the time points that they share. What registration left over moves both alike."""
        rows = self._rows[neighbours[:, None], self.nodes.steps[piece]]
        offsets = (self.nodes.heads[piece] - self.nodes.heads[rows]) * (rows >= 0)[..., None]
        return offsets.sum(axis=1) / (rows >= 0).sum(axis=1, keepdims=True)

    @cached_property
    def _owners(self) -> np.ndarray:
        """The track of each piece."""
        return np.repeat(np.arange(len(self.tracks)), [len(track) for track in self.tracks])

    @cached_property
    def _rows(self) -> np.ndarray:
        """The node of each track at each step, or −1."""
        rows = np.full((len(self.tracks), self.nodes.steps.max() + 1), -1)
        for owner, piece in zip(self._owners, self.pieces, strict=True):
            rows[owner, self.nodes.steps[piece]] = piece
        return rows

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(np.array([self.nodes.heads[piece].mean(axis=0) for piece in self.pieces]).reshape(-1, 3))

    @cached_property
    def _outward(self) -> list[np.ndarray]:
        return [(self.nodes.heads[piece] - self.nodes.bases[piece]).mean(axis=0) for piece in self.pieces]

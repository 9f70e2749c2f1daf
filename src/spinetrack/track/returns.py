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

from spinetrack.model.light import DEPTH_WEIGHT
from spinetrack.track.candidates import Frame, node_times

STILL_SCATTER_UM = 0.2
"""The scatter of heads that have only swayed."""
MOVE_SCATTERS = 2.4
"""A track is opened where its head moves by so many times the scatter."""
LASTING_STEPS = 2
"""A move is for good if it parts so many places before it from as many after."""
RETURN_UM = 1.2
"""Two tracks are never one spine if their mean heads differ by more than this."""
RESHAPED_UM = 0.8
"""Nor if their mean steps from base to head differ by more than this."""
RESHAPED_WEIGHT = 0.9
"""Of the difference in those steps, against Sim2."""
NEIGHBOURHOOD_UM = 8.0
"""The neighbours of Eq. 12 lie within this distance."""
STABLE_UM = 1.2
"""They move by no more than this."""
EDGE_PADDING_UM = 1
"""A neighbour's weight is the inverse of the lengths of its two edges plus this."""
REGISTERED_WEIGHT = 4
"""Neighbours sway too, so the registered place is as good as so many of them."""
MISMATCH_UM = 0.5
"""The standard deviation of what Sim2 leaves unexplained in one spine."""
WORST_MISMATCH_UM = 1.0
"""The most that may be a return."""
BEST_SIMILARITY = 0.5
"""That of a perfect match."""
RETURN_SHARE = 0.5
"""The share of its similarity that a match across a gap gets."""
LINKED_BONUS = 0.06
"""The similarity that an opened link keeps."""
ABSENT = -1
"""In place of a node, where a track has none."""


@dataclass(frozen=True)
class Nodes:
    """The spines of all time points, a row each. `steps` count the used time points, and z is weighted."""

    heads: np.ndarray
    bases: np.ndarray
    steps: np.ndarray
    branches: np.ndarray

    @classmethod
    def of(cls, frames: Sequence[Frame], used: Sequence[int]) -> "Nodes":
        return cls(
            heads=np.concatenate([frame.heads for frame in frames]) * DEPTH_WEIGHT,
            bases=np.concatenate([frame.bases for frame in frames]) * DEPTH_WEIGHT,
            steps=np.searchsorted(used, node_times(frames)),  # a time point that is left out makes no gap
            branches=np.concatenate([frame.branch_ids for frame in frames]),
        )


def open_track(track: np.ndarray, nodes: Nodes, fixed: set[int], scatter: float) -> list[np.ndarray]:
    """A track in pieces, cut where its head and its base both move for good, but never before a `fixed` node."""
    scatter = max(scatter, STILL_SCATTER_UM)
    heads, bases = nodes.heads[track], nodes.bases[track]

    def moves_for_good(k: int) -> bool:
        return _lasting_move(heads, k) > MOVE_SCATTERS * scatter and _lasting_move(bases, k) > scatter

    cuts = [k for k in range(1, len(track)) if moves_for_good(k) and track[k] not in fixed]
    return np.split(track, cuts)


def _lasting_move(places: np.ndarray, k: int) -> float:
    """The shortest distance from the places just before `k` to the first ones from it on."""
    before = places[:k][-LASTING_STEPS:]
    after = places[k:][:LASTING_STEPS]
    return float(np.linalg.norm(before[:, None] - after, axis=2).min())


def sim2(before: np.ndarray, after: np.ndarray, apart: np.ndarray) -> float:
    """Eq. 12 in µm, from the (N, 3) edges to the same neighbours before and after. Near neighbours count most.

    The registered places, which are `apart`, count as a few more neighbours. So they decide where there are none.
    """
    count = len(before)
    weights = 1 / (np.linalg.norm(before, axis=1) + np.linalg.norm(after, axis=1) + EDGE_PADDING_UM)
    by_neighbours = count * np.average(after - before, axis=0, weights=weights) if count else 0
    total = by_neighbours + REGISTERED_WEIGHT * apart
    return -float(np.linalg.norm(total)) / (count + REGISTERED_WEIGHT)


@dataclass(frozen=True)
class Returns:
    """`tracks` holds the pieces of each track, as rows of `nodes`. In the methods, `p` and `q` number two pieces."""

    nodes: Nodes
    tracks: Sequence[Sequence[np.ndarray]]
    scatter: float
    max_gap: int

    @cached_property
    def pieces(self) -> list[np.ndarray]:
        return [piece for track in self.tracks for piece in track]

    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """Links from the end of one piece to the start of a later one, and their similarity."""
        opened_links = {(a[-1], b[0]) for track in self.tracks for a, b in pairwise(track)}
        # Where heads scatter more, so near a place is more often chance.
        return_share = RETURN_SHARE * (STILL_SCATTER_UM / max(self.scatter, STILL_SCATTER_UM)) ** 2
        similarity = {}
        for p, q in sorted(set(self._find_pairs())):
            link = self.pieces[p][-1], self.pieces[q][0]
            was_linked = link in opened_links
            mismatch = np.hypot(self._sim2(p, q), RESHAPED_WEIGHT * self._change_of_shape(p, q))
            if was_linked or mismatch < WORST_MISMATCH_UM:
                share = return_share if self._steps_between(p, q) > 1 else 1
                fit = np.exp(-0.5 * (mismatch / MISMATCH_UM) ** 2)
                bonus = LINKED_BONUS if was_linked else 0
                similarity[link] = BEST_SIMILARITY * share * fit + bonus
        links = sorted(similarity)
        return np.array(links, int).reshape(-1, 2), np.array([similarity[link] for link in links])

    def _find_pairs(self) -> Iterator[tuple[int, int]]:
        """Pieces that may be one spine, the earlier first. A pair may come twice."""
        for p, q in pairwise(range(len(self.pieces))):
            if self._owners[p] == self._owners[q]:
                yield p, q
        for near in self._tree.query_pairs(RETURN_UM):
            p, q = sorted(near, key=self._first_step)
            if 0 < self._steps_between(p, q) <= self.max_gap + 1 and self._change_of_shape(p, q) <= RESHAPED_UM:
                yield p, q

    def _first_step(self, p: int) -> int:
        return int(self.nodes.steps[self.pieces[p][0]])

    def _last_step(self, p: int) -> int:
        return int(self.nodes.steps[self.pieces[p][-1]])

    def _steps_between(self, p: int, q: int) -> int:
        return self._first_step(q) - self._last_step(p)

    def _change_of_shape(self, p: int, q: int) -> float:
        return float(np.linalg.norm(self._outward[p] - self._outward[q]))

    def _sim2(self, p: int, q: int) -> float:
        neighbours = self._find_neighbours(p, q)
        before = self._mean_edges(self.pieces[p], neighbours)
        after = self._mean_edges(self.pieces[q], neighbours)
        return sim2(before, after, self._mean_heads[q] - self._mean_heads[p])

    def _find_neighbours(self, p: int, q: int) -> np.ndarray:
        """The stable tracks nearby on that branch that are there at both ends of the gap."""
        nodes = self.nodes
        middle = (self._mean_heads[p] + self._mean_heads[q]) / 2
        near = self._tree.query_ball_point(middle, NEIGHBOURHOOD_UM)
        others = np.setdiff1d(self._owners[near], self._owners[[p, q]])
        before = self._node_at[others, self._last_step(p)]
        after = self._node_at[others, self._first_step(q)]
        present = (before != ABSENT) & (after != ABSENT)
        stable = np.linalg.norm(nodes.heads[after] - nodes.heads[before], axis=1) <= STABLE_UM
        same_branch = nodes.branches[before] == nodes.branches[self.pieces[p][-1]]
        return others[present & stable & same_branch]

    def _mean_edges(self, piece: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
        """From each neighbour, over the time points that they share. What registration left over moves both alike."""
        theirs = self._node_at[neighbours[:, None], self.nodes.steps[piece]]
        shared = theirs != ABSENT
        edges = (self.nodes.heads[piece] - self.nodes.heads[theirs]) * shared[..., None]
        return edges.sum(axis=1) / shared.sum(axis=1, keepdims=True)

    @cached_property
    def _owners(self) -> np.ndarray:
        """The track of each piece."""
        return np.repeat(np.arange(len(self.tracks)), [len(track) for track in self.tracks])

    @cached_property
    def _node_at(self) -> np.ndarray:
        """The node of each track at each step."""
        table = np.full((len(self.tracks), self.nodes.steps.max() + 1), ABSENT)
        for owner, piece in zip(self._owners, self.pieces, strict=True):
            table[owner, self.nodes.steps[piece]] = piece
        return table

    @cached_property
    def _mean_heads(self) -> np.ndarray:
        return np.array([self.nodes.heads[piece].mean(axis=0) for piece in self.pieces]).reshape(-1, 3)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._mean_heads)

    @cached_property
    def _outward(self) -> list[np.ndarray]:
        """The mean step from base to head of each piece."""
        return [(self.nodes.heads[piece] - self.nodes.bases[piece]).mean(axis=0) for piece in self.pieces]

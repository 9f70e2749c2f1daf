"""Graph edit distance by A* beam search with node grouping (Gulyanon 2019, sections 4.3 to 6).

The template is a chain of nodes along a branch. A mapping grows along it, and each step either matches
the next template node to a new frame node, or adds one node, of either graph, to the last match.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spinetrack.trace.superpixels import DIRECTIONS, Graph, Group, direction_histogram

MAX_GROUP_NODES = 2
GROUPING_COST = 0.02
"""For each node that is added to a match."""

# Where the 19 features lie in a descriptor.
INTENSITY, ORIENTATION, DEFORMATION = range(3)
NEIGHBOURS = slice(DEFORMATION + 1, DEFORMATION + 1 + DIRECTIONS)
MAPPING = slice(NEIGHBOURS.stop, NEIGHBOURS.stop + DIRECTIONS)
FEATURES = MAPPING.stop

# Scales that bring them to comparable sizes.
INTENSITY_SCALE = 3.0
ORIENTATION_SCALE = 0.8
DEFORMATION_SCALE_PER_UM = 0.45
NEIGHBOURS_SCALE = 0.5
MAPPING_SCALE = 0.7

NEUTRAL_INTENSITY = 0.35
"""The feature is the difference from this."""
FIRST_MOVE_SHARE = 0.2
"""The first match has none before it, so this share of how far it moves counts as its deformation."""


@dataclass(frozen=True)
class Mapping:
    """The last match, template nodes `old` to frame nodes `new`, on top of the mapping `before` it."""

    old: tuple[int, ...]
    new: tuple[int, ...]
    before: "Mapping | None"
    done: int  # template nodes mapped
    cost: float
    used: frozenset[int]  # frame nodes mapped

    def matches(self) -> Iterator["Mapping"]:
        mapping: Mapping | None = self
        while mapping:
            yield mapping
            mapping = mapping.before


@dataclass(frozen=True)
class Matcher:
    """`chain` lists the nodes of `template` along the branch. Both graphs are in the same coordinates."""

    template: Graph
    chain: Sequence[int]
    frame: Graph
    reach: float

    def search(self, width: int) -> Mapping | None:
        """The cheapest complete mapping found while keeping the `width` most promising in each layer."""
        best = None
        layer = list(self.starts())
        while layer:
            unfinished = []
            for mapping in layer:
                if mapping.done < len(self.chain):
                    unfinished.append(mapping)
                elif best is None or mapping.cost < best.cost:
                    best = mapping
            beam = self._choose_beam(unfinished, width)
            layer = [child for mapping in beam for child in self.children(mapping)]
        return best

    def _choose_beam(self, mappings: list[Mapping], width: int) -> list[Mapping]:
        ranked = sorted(mappings, key=self.estimate)
        if len(ranked) <= width:
            return ranked
        distinct: dict[tuple, Mapping] = {}  # mappings that end alike would fill the beam with one path
        for mapping in ranked:
            distinct.setdefault((mapping.done, mapping.old, mapping.new), mapping)
        return list(distinct.values())[:width]

    def estimate(self, mapping: Mapping) -> float:
        """Eq. 7: the cost so far, plus its average for each node that is left."""
        return mapping.cost / mapping.done * len(self.chain)

    def starts(self) -> Iterator[Mapping]:
        """The first template node, matched to each frame node within reach."""
        distance = np.linalg.norm(self.frame.centres - self.template.centres[self.chain[0]], axis=1)
        for node in np.flatnonzero(distance <= self.reach).tolist():
            yield self._match((self.chain[0],), (node,), None)

    def children(self, last: Mapping) -> Iterator[Mapping]:
        """Eq. 4: the mappings that are one step longer."""
        following = self.chain[last.done]
        if len(last.new) == 1 and len(last.old) < MAX_GROUP_NODES:
            yield self._match((*last.old, following), last.new, last.before)
        for node in self.frame.neighbours[last.new[-1]]:
            if node not in last.used:
                yield self._match((following,), (node,), last)
                if len(last.old) == 1 and len(last.new) < MAX_GROUP_NODES:
                    yield self._match(last.old, (*last.new, node), last.before)

    def _match(self, old: tuple[int, ...], new: tuple[int, ...], before: Mapping | None) -> Mapping:
        earlier = (self.template.group(before.old), self.frame.group(before.new)) if before else None
        cost = substitution_cost(self.template.group(old), self.frame.group(new), earlier) * len(old)
        added_nodes = len(old) + len(new) - 2
        cost += GROUPING_COST * added_nodes
        if before is None:
            return Mapping(old, new, before=None, done=len(old), cost=cost, used=frozenset(new))
        return Mapping(
            old, new, before, done=before.done + len(old), cost=before.cost + cost, used=before.used.union(new)
        )


def substitution_cost(old: Group, new: Group, earlier: tuple[Group, Group] | None) -> float:
    """Eq. 15: one minus the cosine between two descriptors. Orientation and deformation are relative to `old`.

    `earlier` is the old and the new group of the match before.
    """
    of_old, of_new = np.zeros((2, FEATURES))
    for features, group in ((of_old, old), (of_new, new)):
        features[INTENSITY] = INTENSITY_SCALE * (group.intensity - NEUTRAL_INTENSITY)
        features[NEIGHBOURS] = NEIGHBOURS_SCALE * group.relation
    twice_the_turn = np.angle(new.orientation * old.orientation.conjugate())
    of_new[ORIENTATION] = ORIENTATION_SCALE * twice_the_turn / 2
    if earlier:
        earlier_old, earlier_new = earlier
        old_step = earlier_old.centre - old.centre
        new_step = earlier_new.centre - new.centre
        of_new[DEFORMATION] = DEFORMATION_SCALE_PER_UM * np.hypot(*(new_step - old_step))
        of_old[MAPPING] = MAPPING_SCALE * direction_histogram(old_step[None], np.ones(1))
        of_new[MAPPING] = MAPPING_SCALE * direction_histogram(new_step[None], np.ones(1))
    else:
        of_new[DEFORMATION] = FIRST_MOVE_SHARE * DEFORMATION_SCALE_PER_UM * np.hypot(*(new.centre - old.centre))
    cosine = of_old @ of_new / np.sqrt((of_old @ of_old) * (of_new @ of_new) + 1e-18)
    return float(1 - cosine)

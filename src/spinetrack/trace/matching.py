"""Graph edit distance by A* beam search with node grouping (Gulyanon 2019, sections 4.3 to 6).

The template is a chain of nodes along a branch. A mapping grows along it, and each step either matches
the next template node to a new frame node, or adds one node, of either graph, to the last match.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spinetrack.trace.superpixels import Graph, Group, histogram

MAX_GROUP = 2
GROUPING_COST = 0.02
# Scales that bring the 19 features to comparable sizes.
INTENSITY, ORIENTATION, DEFORMATION_PER_UM, NEIGHBOURS, MAPPING = 3.0, 0.8, 0.45, 0.5, 0.7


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
        layer, best = list(self.starts()), None
        while layer:
            for mapping in layer:
                if mapping.done == len(self.chain) and (best is None or mapping.cost < best.cost):
                    best = mapping
            layer = sorted((m for m in layer if m.done < len(self.chain)), key=self.estimate)
            distinct: dict[tuple, Mapping] = {}  # mappings that end alike would fill the beam with one path
            for mapping in layer:
                distinct.setdefault((mapping.done, mapping.old, mapping.new), mapping)
            beam = layer if len(layer) <= width else list(distinct.values())[:width]
            layer = [child for mapping in beam for child in self.children(mapping)]
        return best

    def estimate(self, mapping: Mapping) -> float:
        """Eq. 7: the cost so far, plus its average for each node that is left."""
        return mapping.cost / mapping.done * len(self.chain)

    def starts(self) -> Iterator[Mapping]:
        distance = np.linalg.norm(self.frame.centres - self.template.centres[self.chain[0]], axis=1)
        for node in np.flatnonzero(distance <= self.reach).tolist():
            yield self._match((self.chain[0],), (node,), None)

    def children(self, last: Mapping) -> Iterator[Mapping]:
        """Eq. 4."""
        following = self.chain[last.done]
        if len(last.new) == 1 and len(last.old) < MAX_GROUP:
            yield self._match((*last.old, following), last.new, last.before)
        for node in self.frame.neighbours[last.new[-1]]:
            if node not in last.used:
                yield self._match((following,), (node,), last)
                if len(last.old) == 1 and len(last.new) < MAX_GROUP:
                    yield self._match(last.old, (*last.new, node), last.before)

    def _match(self, old: tuple[int, ...], new: tuple[int, ...], before: Mapping | None) -> Mapping:
        earlier = (self.template.group(before.old), self.frame.group(before.new)) if before else None
        cost = substitution_cost(self.template.group(old), self.frame.group(new), earlier) * len(old)
        cost += GROUPING_COST * (len(old) + len(new) - 2)
        if before is None:
            return Mapping(old, new, None, len(old), cost, frozenset(new))
        return Mapping(old, new, before, before.done + len(old), before.cost + cost, before.used.union(new))


def substitution_cost(u: Group, v: Group, earlier: tuple[Group, Group] | None) -> float:
    """Eq. 15: one minus the cosine between two descriptors. Orientation and deformation are relative to `u`."""
    a, b = np.zeros((2, 19))
    a[0], b[0] = INTENSITY * (u.intensity - 0.35), INTENSITY * (v.intensity - 0.35)
    b[1] = ORIENTATION * np.angle(v.orientation * u.orientation.conjugate()) / 2
    a[3:11], b[3:11] = NEIGHBOURS * u.relation, NEIGHBOURS * v.relation
    if earlier:
        steps = np.array([earlier[0].centre - u.centre, earlier[1].centre - v.centre])
        b[2] = DEFORMATION_PER_UM * np.hypot(*(steps[1] - steps[0]))
        a[11:], b[11:] = (MAPPING * histogram(step[None], np.ones(1)) for step in steps)
    else:
        b[2] = 0.2 * DEFORMATION_PER_UM * np.hypot(*(v.centre - u.centre))
    return float(1 - a @ b / np.sqrt((a @ a) * (b @ b) + 1e-18))

"""An image as a graph of superpixels, with the node descriptors of Gulyanon 2019, section 6."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import Delaunay
from skimage.segmentation import slic

from spinetrack.trace.ridges import measure_line_strength

SUPERPIXEL_UM = 1.3
LEAST_SUPERPIXELS = 4
SLIC_COMPACTNESS = 0.25
SLIC_ITERATIONS = 5
NEIGHBOUR_UM = 2.5 * SUPERPIXEL_UM
"""The centres of neighbours are closer than this."""
LEAST_TO_TRIANGULATE = 4
"""Of fewer nodes, each is adjacent to all others."""
NO_NODE = -1

DIRECTIONS = 8
BIN_RADIANS = np.arange(DIRECTIONS) * (2 * np.pi / DIRECTIONS)
BIN_VECTORS = np.column_stack([np.sin(BIN_RADIANS), np.cos(BIN_RADIANS)])
HISTOGRAM_CAP = 0.5


@dataclass(frozen=True)
class Graph:
    """For each node: (y, x) `centres` in µm, `sizes` in pixels, mean `intensity` from 0 to 1, and its `neighbours`.

    `orientation` is the mean ridge direction as a complex number of twice its angle, since it is axial.
    """

    centres: np.ndarray
    sizes: np.ndarray
    intensity: np.ndarray
    orientation: np.ndarray
    neighbours: list[list[int]]

    @cached_property
    def _described(self) -> dict[tuple[int, ...], "Group"]:
        return {}

    def group(self, nodes: tuple[int, ...]) -> "Group":
        """Eq. 16: some nodes taken as one, without the edges between them."""
        if nodes not in self._described:
            self._described[nodes] = self._describe(list(nodes))
        return self._described[nodes]

    def _describe(self, nodes: list[int]) -> "Group":
        weights = self.sizes[nodes] / self.sizes[nodes].sum()
        centre = weights @ self.centres[nodes]
        intensity = float(weights @ self.intensity[nodes])
        orientation = complex(weights @ self.orientation[nodes])

        around = sorted({other for node in nodes for other in self.neighbours[node]} - set(nodes))
        likeness = 1 - np.abs(self.intensity[around] - intensity)
        relation = direction_histogram(self.centres[around] - centre, likeness)
        largest_first = np.roll(relation, -relation.argmax())
        return Group(centre, intensity, orientation, relation=np.minimum(largest_first, HISTOGRAM_CAP))


@dataclass(frozen=True)
class Group:
    """Nodes taken as one. `relation` says in which directions its like neighbours lie, starting with the main one."""

    centre: np.ndarray
    intensity: float
    orientation: complex
    relation: np.ndarray


def direction_histogram(offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weights of (N, 2) offsets, projected on eight directions and scaled to unit length."""
    lengths = np.hypot(offsets[:, :1], offsets[:, 1:])
    directions = offsets / (lengths + 1e-9)
    bins = weights @ np.maximum(directions @ BIN_VECTORS.T, 0)
    return bins / (np.sqrt(bins @ bins) + 1e-9)


def build_graph(picture: np.ndarray, step: np.ndarray, near: np.ndarray) -> tuple[Graph, np.ndarray]:
    """The superpixels of a (Y, X) picture that touch the mask `near`, and each pixel's node, or `NO_NODE`.

    `step` is the (z, y, x) voxel size in µm.
    """
    area = picture.size * step[1:].prod()
    count = max(int(area / SUPERPIXEL_UM**2), LEAST_SUPERPIXELS)
    labels = slic(
        picture, count, compactness=SLIC_COMPACTNESS, max_num_iter=SLIC_ITERATIONS, channel_axis=None, start_label=0
    )
    kept = np.unique(labels[near])
    node_of_label = np.full(labels.max() + 1, NO_NODE)
    node_of_label[kept] = np.arange(len(kept))

    def mean(values: np.ndarray) -> np.ndarray:
        return ndimage.mean(values, labels, kept)

    strength, slope = measure_line_strength(picture[None], step)
    twice_the_angle = 2 * np.arctan(slope[0])
    orientation = mean(strength[0] * np.cos(twice_the_angle)) + 1j * mean(strength[0] * np.sin(twice_the_angle))
    y, x = np.mgrid[: picture.shape[0], : picture.shape[1]]
    centres = np.column_stack([mean(y), mean(x)]) * step[1:]
    sizes = np.bincount(labels.ravel())[kept]
    graph = Graph(centres, sizes, mean(picture), orientation, _find_neighbours(centres))
    return graph, node_of_label[labels]


def _find_neighbours(centres: np.ndarray) -> list[list[int]]:
    """For each of (N, 2) centres, the near ones among those that share an edge of a Delaunay triangle with it."""
    if len(centres) >= LEAST_TO_TRIANGULATE:
        starts, indices = Delaunay(centres, qhull_options="QJ").vertex_neighbor_vertices
        adjacent = np.split(indices, starts[1:-1])
    else:
        adjacent = [np.delete(np.arange(len(centres)), k) for k in range(len(centres))]
    neighbours = []
    for centre, others in zip(centres, adjacent, strict=True):
        is_near = np.linalg.norm(centres[others] - centre, axis=1) < NEIGHBOUR_UM
        neighbours.append(sorted(others[is_near].tolist()))
    return neighbours

"""An image as a graph of superpixels, with the node descriptors of Gulyanon 2019, section 6."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import Delaunay
from skimage.segmentation import slic

from spinetrack.trace.ridges import line_strength

SUPERPIXEL_UM = 1.3
BINS = np.column_stack([np.sin(np.arange(8) * np.pi / 4), np.cos(np.arange(8) * np.pi / 4)])
HISTOGRAM_CAP = 0.5


@dataclass(frozen=True)
class Graph:
    """For each node: (y, x) `centres` in µm, pixel count, mean `intensity` from 0 to 1, and its `neighbours`.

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
            members = list(nodes)
            weights = self.sizes[members] / self.sizes[members].sum()
            centre, intensity = weights @ self.centres[members], float(weights @ self.intensity[members])
            around = sorted({other for node in nodes for other in self.neighbours[node]} - set(nodes))
            relation = histogram(self.centres[around] - centre, 1 - np.abs(self.intensity[around] - intensity))
            relation = np.minimum(np.roll(relation, -relation.argmax()), HISTOGRAM_CAP)
            self._described[nodes] = Group(centre, intensity, complex(weights @ self.orientation[members]), relation)
        return self._described[nodes]


@dataclass(frozen=True)
class Group:
    centre: np.ndarray
    intensity: float
    orientation: complex
    relation: np.ndarray


def histogram(offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weights projected on eight directions, scaled to unit length."""
    directions = offsets / (np.hypot(offsets[:, :1], offsets[:, 1:]) + 1e-9)
    bins = weights @ np.maximum(directions @ BINS.T, 0)
    return bins / (np.sqrt(bins @ bins) + 1e-9)


def frame_graph(picture: np.ndarray, step: np.ndarray, near: np.ndarray) -> tuple[Graph, np.ndarray]:
    """The superpixels of a (Y, X) picture that touch the mask `near`, and each pixel's node (−1 if none)."""
    count = max(int(picture.size * step[1:].prod() / SUPERPIXEL_UM**2), 4)
    labels = slic(picture, count, compactness=0.25, max_num_iter=5, channel_axis=None, start_label=0)
    kept = np.unique(labels[near])
    node_of = np.full(labels.max() + 1, -1)
    node_of[kept] = np.arange(len(kept))

    def mean(values: np.ndarray) -> np.ndarray:
        return ndimage.mean(values, labels, kept)

    (strength,), (slope,) = line_strength(picture[None], step)
    angle = np.arctan(slope)
    orientation = mean(strength * np.cos(2 * angle)) + 1j * mean(strength * np.sin(2 * angle))
    centres = np.column_stack([mean(np.asarray(axis)) for axis in np.indices(picture.shape)]) * step[1:]
    if len(centres) > 3:
        begin, others = Delaunay(centres, qhull_options="QJ").vertex_neighbor_vertices
        adjacent = np.split(others, begin[1:-1])
    else:
        adjacent = [np.delete(np.arange(len(centres)), k) for k in range(len(centres))]
    neighbours = [
        sorted(others[np.linalg.norm(centres[others] - centre, axis=1) < 2.5 * SUPERPIXEL_UM].tolist())
        for centre, others in zip(centres, adjacent, strict=True)
    ]
    return Graph(centres, np.bincount(labels.ravel())[kept], mean(picture), orientation, neighbours), node_of[labels]

"""What the brightness across a branch says of its centre and radius."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import percentile, sample
from spinetrack.model.branch import STEP_UM, Branch, smooth_line
from spinetrack.model.clarity import Probes

ACROSS_UM = np.arange(-2.4, 2.41, 0.06)
MIDDLE = len(ACROSS_UM) // 2
IN_DEPTH_UM = np.arange(-100, 101) / 10
LEAST_PROBES = 10
PROBE_UM = 5.0
"""Sharpness and noise are averaged over this length, which evens out spines."""
FLANKS_UM = np.arange(-6, 6.01, 0.2)
"""Wide enough that even the thickest trunk ends within it, seen from its edge."""
EDGE_FALL = 0.2
"""Beside an edge, the light falls on one side by less than this share of what it does on the other."""


def profiles(branch: Branch, image: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """(N, len(ACROSS_UM)) cross-sections above the background."""
    places = branch.points[:, None] + ACROSS_UM[:, None] * branch.normals[:, None]
    sections = ndimage.gaussian_filter(sample(image, places, voxel_size), (1, 1.5))
    return sections - np.percentile(sections, 10)


def centred(branch: Branch, image: np.ndarray, voxel_size: np.ndarray) -> Branch:
    """The branch midway between its half-maximum edges, with half their distance as its radius.

    Each edge is a running median along the branch, which spines do not move.
    """
    sections = profiles(branch, image, voxel_size)
    half = sections[:, MIDDLE - 4 : MIDDLE + 5].max(axis=1, keepdims=True) / 2
    edges = []
    for side in (sections[:, MIDDLE:], sections[:, MIDDLE::-1]):
        outside = np.column_stack([side[:, 1:] < half, np.ones(len(side), bool)])
        edge = (outside.argmax(axis=1) + 0.5) * (ACROSS_UM[1] - ACROSS_UM[0])
        edges.append(ndimage.median_filter(edge, int(3 / STEP_UM) | 1, mode="mirror"))
    offset, radii = smooth_line(np.column_stack([edges[0] - edges[1], edges[0] + edges[1]]) / 2, 2.0).T
    points = branch.points + offset.clip(-0.4, 0.4)[:, None] * branch.normals
    return Branch.through(branch.id, points, radii.clip(0.12, 2))


def is_edge(branch: Branch, image: np.ndarray, voxel_size: np.ndarray) -> bool:
    """Whether a line is only the bright side of a step, as where a field darkens towards its border."""
    places = branch.points[:, None] + FLANKS_UM[:, None] * branch.normals[:, None]
    sections = sample(image, places, voxel_size)
    beyond = ((places < 0) | (places > np.array(image.shape) * voxel_size))[..., 1:].any(axis=2)
    sections = np.where(beyond, sections.min(axis=1, keepdims=True), sections)  # a dendrite may run along the border
    profile = np.median(sections, axis=0)
    crest = profile[np.abs(FLANKS_UM) < 0.5].max()
    falls = crest - profile[FLANKS_UM < 0].min(), crest - profile[FLANKS_UM > 0].min()
    return bool(min(falls) < EDGE_FALL * max(falls))


def probes(branches: Sequence[Branch], image: np.ndarray, voxel_size: np.ndarray) -> Probes:
    """How well each stretch shows."""
    rows = [np.empty((0, 5))]
    across, window, every = ACROSS_UM[::2], round(PROBE_UM / STEP_UM), slice(None, None, round(1 / STEP_UM))
    for branch in branches:
        sections = sample(image, branch.points[:, None] + across[:, None] * branch.normals[:, None], voxel_size)
        mean = ndimage.gaussian_filter(ndimage.uniform_filter1d(sections, window, axis=0), (0, 1))[every]
        contrast = np.maximum(mean[:, len(across) // 2] - mean.min(axis=1), 1e-20)
        slope = np.gradient(mean, across, axis=1)
        steepest = np.maximum((slope.max(axis=1) - slope.min(axis=1)) / 2, 1e-20)
        grain = np.abs(sections - ndimage.uniform_filter1d(sections, 3, axis=0)).mean(axis=1)
        noise = np.maximum(ndimage.uniform_filter1d(grain, window)[every], contrast / 1000)
        rows.append(np.column_stack([branch.points[every], contrast / steepest, contrast / noise]))
    return Probes(np.vstack(rows))


def thickness(probes: Probes, image: np.ndarray, voxel_size: np.ndarray) -> float:
    """The usual extent in z of the shafts at some probes, over the blur of their edges. 0 if the stack cuts most.

    A poor day blurs both. Slices that are further apart than they are said to be shorten only the first.
    """
    depths = probes.places[:, :1] + IN_DEPTH_UM
    places = probes.places[:, None] + IN_DEPTH_UM[:, None] * [1, 0, 0]
    light = sample(image, places, voxel_size) - percentile(image[:, ::8, ::8], 50)
    middle = len(IN_DEPTH_UM) // 2
    in_stack = (depths >= 0) & (depths <= (len(image) - 1) * voxel_size[0])
    dim = in_stack & (light < light[:, middle, None] / 2)
    above, below = dim[:, middle::-1].argmax(axis=1), dim[:, middle:].argmax(axis=1)
    whole = (above > 0) & (below > 0)
    if whole.sum() < max(LEAST_PROBES, len(probes) / 2):
        return 0.0
    extents = (above + below)[whole] * (IN_DEPTH_UM[1] - IN_DEPTH_UM[0])
    return float(np.median(extents) / np.median(probes.blur[whole]))

"""Fit a branch of one frame into the next, seen from above (Gulyanon 2019, sections 4 to 7)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from spinetrack.imaging.bspline import Deformation, PointEnergy
from spinetrack.imaging.filters import sample
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import STEP_UM, Branch, smooth_line
from spinetrack.model.mask import nearest_voxels
from spinetrack.model.settings import Tracing
from spinetrack.trace.frames import FLAT, Frame, Picture
from spinetrack.trace.matching import Mapping, Matcher
from spinetrack.trace.superpixels import NO_NODE, Graph, build_graph

LEAST_POINTS_IN_VIEW = 8
PATCH_UM = np.arange(-2.0, 2.1, 0.4)
"""The places across a branch at which two pictures are compared."""
LEAST_MISMATCH = 0.01
"""It is added to each mismatch, so that even a perfect fit costs more if less of it is in view."""
LEAST_CHAIN_NODES = 3
PATH_SIGMA_NODES = 1.0
SHIFT_SIGMA_UM = 2.0
LATTICE_SPACINGS_UM = (12.0, 6.0)
LATTICE_BLURS_UM = (0.6, 0.0)
"""The picture is smoothed this much for each of those lattices."""
SMOOTHNESS = 0.15
ITERATIONS = 15


class Fit(NamedTuple):
    """An (N, 3) `line` that a branch may have become."""

    line: np.ndarray
    cost: float


def fit_branch(branch: Branch, before: Frame, now: Frame, drift: np.ndarray, settings: Tracing) -> list[Fit]:
    """The fits from several starts, after a (z, y, x) drift in µm. A short stretch fits anywhere, so it costs more."""
    line = branch.points + drift
    seen = before.contains(branch.points) & now.contains(line)
    if seen.sum() < LEAST_POINTS_IN_VIEW:
        return []
    template = Picture.around(before, branch.points[seen], settings.search_radius)
    template = replace(template, origin=template.origin + drift * FLAT)
    picture = Picture.around(now, line[seen], settings.search_radius)

    patch = PATCH_UM[:, None, None] * branch.normals
    wanted = template.at(line + patch)[:, seen]
    fits = []
    for start in (line, *_move_with_superpixels(template, picture, line, seen, settings)):
        fitted, mismatch = _deform_onto(picture, start, patch, seen, wanted)
        fits.append(Fit(fitted, cost=(mismatch + LEAST_MISMATCH) / seen.mean()))
    return fits


def _move_with_superpixels(
    template: Picture, picture: Picture, line: np.ndarray, seen: np.ndarray, settings: Tracing
) -> list[np.ndarray]:
    """Section 4: the line, moved as the superpixels under it have moved. They are matched once from each end."""
    old, node_image = _build_placed_graph(template)
    new, _ = _build_placed_graph(picture)
    _, y, x = nearest_voxels(line[seen] * FLAT - template.origin, template.step, template.image.shape).T
    nodes = [node for node in node_image[y, x].tolist() if node != NO_NODE]
    lines = []
    for in_order in (nodes, nodes[::-1]):
        chain = list(dict.fromkeys(in_order))
        mapping = None
        if len(chain) >= LEAST_CHAIN_NODES:
            mapping = Matcher(old, chain, new, settings.search_radius).search(settings.beam_width)
        lines.append(line if mapping is None else _move_by_mapping(line, seen, mapping, old, new))
    return lines


def _build_placed_graph(picture: Picture) -> tuple[Graph, np.ndarray]:
    """The graph of a picture, with its centres in the coordinates of the lines, and each pixel's node."""
    graph, node_image = build_graph(picture.image[0], picture.step, picture.near)
    return replace(graph, centres=graph.centres + picture.origin[1:]), node_image


def _move_by_mapping(line: np.ndarray, seen: np.ndarray, mapping: Mapping, old: Graph, new: Graph) -> np.ndarray:
    """Superpixels slide freely along a line, so each point goes across to the nearest place on the matched path."""
    source = np.array([old.group(match.old).centre for match in mapping.matches()])
    target = np.array([new.group(match.new).centre for match in mapping.matches()])
    corners = np.column_stack([np.zeros(len(target)), smooth_line(target, PATH_SIGMA_NODES)])
    path = Branch.through(0, corners, 0.0).points[:, 1:]

    halfway = line[:, 1:] + np.median(target - source, axis=0) / 2
    _, nearest = KDTree(path).query(halfway)
    shift = path[nearest] - line[:, 1:]

    normals = Branch(0, line, np.zeros(len(line))).normals
    across = (shift * normals[:, 1:]).sum(axis=1)
    across = np.interp(np.arange(len(line)), np.flatnonzero(seen), across[seen])
    return line + ndimage.gaussian_filter1d(across[:, None] * normals, SHIFT_SIGMA_UM / STEP_UM, axis=0, mode="nearest")


def _deform_onto(
    picture: Picture, line: np.ndarray, patch: np.ndarray, seen: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, float]:
    """Section 7: deform the branch's patch onto the picture. Returns the line and what mismatch is left.

    `patch` has the (across, along, 3) offsets from the line, and `wanted` the brightness at those that are `seen`.
    """
    points = ((line + patch)[:, seen] * FLAT).reshape(-1, 3)
    for spacing, blur in zip(LATTICE_SPACINGS_UM, LATTICE_BLURS_UM, strict=True):
        energy = _build_mismatch_energy(picture, blur, wanted.ravel())
        lattice = Deformation(points, spacing, energy, SMOOTHNESS).minimise(ITERATIONS)
        points = points + lattice.displacement(points)
        line = line + lattice.displacement(line * FLAT)
    mismatch, _ = energy(points)
    return line, mismatch


def _build_mismatch_energy(picture: Picture, blur: float, wanted: np.ndarray) -> PointEnergy:
    """The mean squared difference between the blurred picture at some points and the `wanted` brightness."""
    soft = smooth(picture.image, blur, picture.step)
    slope_y = np.gradient(soft, picture.step[1], axis=1)
    slope_x = np.gradient(soft, picture.step[2], axis=2)

    def energy(points: np.ndarray) -> tuple[float, np.ndarray]:
        places = points * FLAT - picture.origin
        value, dy, dx = (sample(field, places, picture.step) for field in (soft, slope_y, slope_x))
        error = value.astype(float) - wanted
        slopes = np.column_stack([np.zeros_like(dy), dy, dx])
        return float(np.mean(error**2)), 2 * slopes * error[:, None] / len(error)

    return energy

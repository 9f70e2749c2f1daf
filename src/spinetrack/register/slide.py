"""Line up the spines along each branch.

A shaft fits itself however far it has slid, and gradient descent stops at the nearest spine, which may be
the wrong one. Along a branch this is a problem in one dimension, whose best answer can be found outright.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from spinetrack.imaging.bspline import Deformation
from spinetrack.imaging.jit import kernel
from spinetrack.model.branch import STEP_UM, Branch, extended
from spinetrack.model.transform import Transform
from spinetrack.register.scene import Scene

REACH = round(5 / STEP_UM)
"""The longest slide, in points of a branch."""
ACROSS_UM = np.arange(-2.8, 2.9, 0.4)
STRAIN_COST, SLIDE_COST = 0.8, 0.01
"""For each point of change in the slide, and of slide. A point whose surroundings match earns about 1."""
BARE = 0.03
"""The squared detail of a shaft without spines. It keeps noise from being scaled up into evidence."""
WORTHWHILE_UM = 0.6


def line_up(fixed: Scene, moving: Scene, transform: Transform) -> Transform:
    """Extend a transform that lays shaft on shaft, so that it also lays spine on spine."""
    source = np.vstack([branch.points for branch in moving.branches])
    target = np.vstack([_slid(fixed, moving, branch, transform) for branch in moving.branches])
    if np.linalg.norm(target - transform(source), axis=1).max() < WORTHWHILE_UM:
        return transform
    return bent_onto(transform, source, target, (16.0,))


def bent_onto(
    transform: Transform, source: np.ndarray, target: np.ndarray, spacings: tuple[float, ...] = (24.0, 12.0)
) -> Transform:
    """Add a lattice for each spacing, so that the transform takes `source` close to `target`."""

    def squared_distance(points: np.ndarray) -> tuple[float, np.ndarray]:
        return float(((points - target) ** 2).sum() / len(target)), 2 * (points - target) / len(target)

    for spacing in spacings:
        lattice = Deformation(transform(source), spacing, squared_distance, 0.3).minimise(20)
        transform = replace(transform, lattices=(*transform.lattices, lattice))
    return transform


def _slid(fixed: Scene, moving: Scene, branch: Branch, transform: Transform) -> np.ndarray:
    """Where each point of a branch belongs in the fixed image."""
    line = extended(transform(branch.points), REACH)
    here, there = _detail(moving, branch), _detail(fixed, Branch(branch.id, line, np.zeros(len(line))))
    there = there[:, ::-1] if transform.mirrors else there
    gain = np.einsum("ia,ias->is", here, np.lib.stride_tricks.sliding_window_view(there, 2 * REACH + 1, axis=0))
    gain = np.arcsinh(gain) - SLIDE_COST * np.abs(np.arange(-REACH, REACH + 1))  # one bright spot must not decide
    return line[np.arange(len(here)) + _best_path(gain, STRAIN_COST)]


def _detail(scene: Scene, branch: Branch) -> np.ndarray:
    """(along, across) brightness beside a branch, without what stays the same along it. Rows have about length 1."""
    sections = scene.sections(branch.points, branch.normals, ACROSS_UM).max(axis=2)
    sections -= ndimage.gaussian_filter1d(sections, 2 / STEP_UM, axis=0)
    inside = scene.contains(branch.points)
    return sections * inside[:, None] / np.sqrt((sections[inside] ** 2).sum() / max(inside.sum(), 1) + BARE)


def _best_path(gain: np.ndarray, step_cost: float) -> list[int]:
    """Viterbi: a column for each row, with the most gain. From row to row the column changes by one at most."""
    total, came_from = gain.copy(), np.zeros(gain.shape, np.int64)
    _accumulate(total, step_cost, came_from)
    path = [int(total[-1].argmax())]
    for row in came_from[:0:-1]:
        path.append(row[path[-1]])
    return path[::-1]


@kernel
def _accumulate(total: np.ndarray, step_cost: float, came_from: np.ndarray) -> None:
    """Add to each gain that of the best way to it."""
    for i in range(1, len(total)):
        for s in range(total.shape[1]):
            best = -np.inf
            for before in range(max(s - 1, 0), min(s + 2, total.shape[1])):
                if total[i - 1, before] - step_cost * (s != before) > best:
                    best, came_from[i, s] = total[i - 1, before] - step_cost * (s != before), before
            total[i, s] += best

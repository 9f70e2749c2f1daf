"""Line up the spines along each branch.

A shaft fits itself however far it has slid, and gradient descent stops at the nearest spine, which may be
the wrong one. Along a branch this is a problem in one dimension, whose best answer can be found outright.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from spinetrack.imaging.bspline import Deformation
from spinetrack.imaging.jit import kernel
from spinetrack.model.branch import STEP_UM, Branch, extend_by_reflection
from spinetrack.model.transform import Transform
from spinetrack.register.scene import Scene

LONGEST_SLIDE_UM = 5
REACH_POINTS = round(LONGEST_SLIDE_UM / STEP_UM)
SLIDES_POINTS = np.arange(-REACH_POINTS, REACH_POINTS + 1)
ACROSS_UM = np.arange(-2.8, 2.9, 0.4)
SHAFT_SIGMA_UM = 2
"""What changes more slowly than this along a branch is taken out."""
STRAIN_COST = 0.8
"""For each point of change in the slide. A point whose surroundings match earns about 1."""
SLIDE_COST = 0.01
"""For each point of slide."""
BARE_ENERGY = 0.03
"""The squared detail of a shaft without spines. It keeps noise from being scaled up into evidence."""
WORTHWHILE_UM = 0.6
"""Unless some point slides this far, the transform stays as it is."""
SLIDE_SPACINGS_UM = (16.0,)
"""Of the lattices that carry out a slide."""
BEND_SPACINGS_UM = (24.0, 12.0)
"""Of the lattices that lay any other points on their partners."""
BEND_SMOOTHNESS = 0.3
BEND_ITERATIONS = 20


def line_up(fixed: Scene, moving: Scene, transform: Transform) -> Transform:
    """Extend a transform that lays shaft on shaft, so that it also lays spine on spine."""
    source = np.vstack([branch.points for branch in moving.branches])
    target = np.vstack([_slide_branch(fixed, moving, branch, transform) for branch in moving.branches])
    if np.linalg.norm(target - transform(source), axis=1).max() < WORTHWHILE_UM:
        return transform
    return bend_onto(transform, source, target, SLIDE_SPACINGS_UM)


def bend_onto(
    transform: Transform, source: np.ndarray, target: np.ndarray, spacings: tuple[float, ...] = BEND_SPACINGS_UM
) -> Transform:
    """Add a lattice for each spacing, so that the transform takes `source` close to `target`."""

    def squared_distance(points: np.ndarray) -> tuple[float, np.ndarray]:
        errors = points - target
        mean = float((errors**2).sum() / len(target))
        gradient = 2 * errors / len(target)
        return mean, gradient

    for spacing in spacings:
        lattice = Deformation(transform(source), spacing, squared_distance, BEND_SMOOTHNESS).minimise(BEND_ITERATIONS)
        transform = replace(transform, lattices=(*transform.lattices, lattice))
    return transform


def _slide_branch(fixed: Scene, moving: Scene, branch: Branch, transform: Transform) -> np.ndarray:
    """Where each point of a branch belongs in the fixed image."""
    line = extend_by_reflection(transform(branch.points), REACH_POINTS)
    here = _read_detail(moving, branch)
    there = _read_detail(fixed, Branch(branch.id, line, np.zeros(len(line))))
    if transform.mirrors:
        there = there[:, ::-1]
    there_by_slide = sliding_window_view(there, len(SLIDES_POINTS), axis=0)  # by point, place across and slide
    agreement = np.einsum("ia,ias->is", here, there_by_slide)
    gain = np.arcsinh(agreement) - SLIDE_COST * np.abs(SLIDES_POINTS)  # one bright spot must not decide
    slides = SLIDES_POINTS[_find_best_path(gain, STRAIN_COST)]
    unslid_rows = REACH_POINTS + np.arange(len(here))
    return line[unslid_rows + slides]


def _read_detail(scene: Scene, branch: Branch) -> np.ndarray:
    """(along, across) brightness beside a branch, without what stays the same along it. Rows have about length 1."""
    sections = scene.sections(branch.points, branch.normals, ACROSS_UM).max(axis=2)
    sections -= ndimage.gaussian_filter1d(sections, SHAFT_SIGMA_UM / STEP_UM, axis=0)
    inside = scene.contains(branch.points)
    mean_energy = (sections[inside] ** 2).sum() / max(inside.sum(), 1)
    return sections * inside[:, None] / np.sqrt(mean_energy + BARE_ENERGY)


def _find_best_path(gain: np.ndarray, step_cost: float) -> list[int]:
    """Viterbi: a column for each row, with the most gain. From row to row the column changes by one at most."""
    total = gain.copy()
    came_from = np.zeros(gain.shape, np.int64)
    _accumulate(total, step_cost, came_from)
    backwards = [int(total[-1].argmax())]
    for row in reversed(range(1, len(gain))):
        backwards.append(came_from[row, backwards[-1]])
    return backwards[::-1]


@kernel
def _accumulate(total: np.ndarray, step_cost: float, came_from: np.ndarray) -> None:
    """Add to each gain that of the best way to it, and note the column that this way comes from."""
    rows, columns = total.shape
    for row in range(1, rows):
        for column in range(columns):
            best = -np.inf
            for before in range(max(column - 1, 0), min(column + 2, columns)):
                gain = total[row - 1, before] - (0.0 if before == column else step_cost)
                if gain > best:
                    best = gain
                    came_from[row, column] = before
            total[row, column] += best

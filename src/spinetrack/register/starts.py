"""The motions from which a registration may start."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from spinetrack.imaging.correlation import find_likely_shifts
from spinetrack.imaging.filters import bin_image
from spinetrack.model.branch import Branch
from spinetrack.model.transform import Transform
from spinetrack.register.detail import find_placements
from spinetrack.register.rigid import Cloud, fit_rigid, icrp, make_flips
from spinetrack.register.scene import Scene
from spinetrack.register.slide import bend_onto

CORRELATION_GRID_UM = (1, 0.5, 0.5)
SHIFTS = 4
"""How many peaks of the phase correlation are tried."""
REVERSED_STARTS = 2
"""How many of the first starts are also tried with the slices reversed."""
PLACEMENTS = 16
"""How many distinct placements of the search are tried."""
MOST_PLACEMENTS_SEEN = 20 * PLACEMENTS
"""Those are sought among this many of the likeliest."""
HEAD_WEIGHT = 8.0
"""Only spines keep a straight dendrite from sliding along itself, so a head counts as several points."""
SAME_UM = 0.3
"""Two motions that lay the dendrite this close to each other, on average, score alike."""
DISTINCT_UM = 1.5
"""Two that lay it this close are deformed alike."""
COMPARED_STRIDE_POINTS = 8
"""Motions are compared at points of the backbone that are this far apart."""


def find_shifts(fixed: Scene, moving: Scene) -> list[Transform]:
    """The likeliest shifts and no shift, each as it is and after ICRP. For stacks, also with the slices reversed."""
    shifts = [*_correlate(fixed, moving), np.zeros(3)]
    starts = _add_refined(fixed, moving, [Transform(translation=shift) for shift in shifts])
    if moving.is_stack and fixed.branches and moving.branches:
        starts += [_reverse_in_z(fixed, moving, start) for start in drop_alike(starts[:REVERSED_STARTS], moving)]
    return starts


def _correlate(fixed: Scene, moving: Scene) -> np.ndarray:
    """The (N, 3) likeliest shifts in µm. None if either image is blank."""
    fixed_image, step, fixed_origin = bin_image(fixed.image, fixed.step, CORRELATION_GRID_UM)
    moving_image, _, moving_origin = bin_image(moving.image, moving.step, CORRELATION_GRID_UM)
    if np.ptp(fixed_image) * np.ptp(moving_image) == 0:
        return np.empty((0, 3))
    return find_likely_shifts(fixed_image, moving_image, SHIFTS) * step + fixed_origin - moving_origin


def _reverse_in_z(fixed: Scene, moving: Scene, start: Transform) -> Transform:
    """The same motion seen from above, with the dendrite at the depth of the one below it."""
    line = moving.backbone.points
    landed = start(line)
    _, below = fixed.from_above.query(landed[:, 1:])
    landed[:, 0] = fixed.backbone.points[below, 0]
    return fit_rigid(landed, line, flips=make_flips(reversed_z=True))


def search_placements(fixed: Scene, moving: Scene) -> list[Transform]:
    """The motions of any turn, shift and mirror under which some piece of detail agrees best."""
    likeliest = islice(find_placements(fixed, moving), MOST_PLACEMENTS_SEEN)
    return _add_refined(fixed, moving, islice(drop_alike(likeliest, moving), PLACEMENTS))


def _add_refined(fixed: Scene, moving: Scene, starts: Iterable[Transform]) -> list[Transform]:
    """Each start after ICRP. A wrong trace can pull a right start away, so each stays in the list too."""
    shafts = Cloud(fixed.backbone.points, moving.backbone.points, weight=1.0)
    heads = Cloud(fixed.heads, moving.heads, weight=HEAD_WEIGHT)
    motions = []
    for start in starts:
        motions += [icrp([shafts, heads], start), start]
    return list(drop_alike(motions, moving, SAME_UM))


def drop_alike(starts: Iterable[Transform], moving: Scene, apart_um: float = DISTINCT_UM) -> Iterator[Transform]:
    """The starts, without those that are like an earlier one with the same flips."""
    points = _select_compared_points(moving)
    landed_by_flips: dict[tuple[float, ...], list[np.ndarray]] = {}
    for start in starts:
        landed = start(points)
        earlier = landed_by_flips.setdefault(tuple(start.flips), [])
        if all(np.linalg.norm(landed - other, axis=1).mean() > apart_um for other in earlier):
            earlier.append(landed)
            yield start


def _select_compared_points(scene: Scene) -> np.ndarray:
    """The first point of each whole stride of the backbone, and at least one. Without a backbone, the origin."""
    if not len(scene.backbone):
        return scene.origin[None]
    strides = max(len(scene.backbone) // COMPARED_STRIDE_POINTS, 1)
    return scene.backbone.points[np.arange(strides) * COMPARED_STRIDE_POINTS]


def align_followed_branches(fixed: Scene, moving: Scene) -> list[Transform]:
    """The transform that lays each followed branch on its earlier self, if any is in both."""
    pairs = [_pair_points(a, b) for a in fixed.branches for b in moving.branches if a.id == b.id]
    if not pairs:
        return []
    target, source = np.hstack(pairs)
    return [bend_onto(fit_rigid(target, source), source, target)]


def _pair_points(a: Branch, b: Branch) -> np.ndarray:
    """(2, N, 3) points at equal shares of the two lengths."""
    shares = np.linspace(0, 1, len(a.points))
    rows_of_b = np.rint(shares * (len(b.points) - 1)).astype(int)
    return np.array([a.points, b.points[rows_of_b]])

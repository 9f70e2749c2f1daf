"""The motions from which a registration may start."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from spinetrack.imaging.correlation import likely_shifts
from spinetrack.imaging.filters import binned
from spinetrack.model.branch import Branch
from spinetrack.model.transform import Transform
from spinetrack.register.detail import placements
from spinetrack.register.rigid import fit_rigid, icrp
from spinetrack.register.scene import Scene
from spinetrack.register.slide import bent_onto

SHIFTS, PLACEMENTS = 4, 16
"""How many peaks of the phase correlation are tried, and how many distinct placements of the search."""
HEAD_WEIGHT = 8.0
"""Only spines keep a straight dendrite from sliding along itself, so a head counts as several points."""
SAME_UM, DISTINCT_UM = 0.3, 1.5
"""Two motions that lay the dendrite this close to each other, on average, score alike; and are deformed alike."""


def shifted(fixed: Scene, moving: Scene) -> list[Transform]:
    """The likeliest shifts and no shift, each as it is and after ICRP. For stacks, also with the slices reversed."""
    (a, step, origin_a), (b, _, origin_b) = (binned(v.image, v.step, (1, 0.5, 0.5)) for v in (fixed, moving))
    shifts = likely_shifts(a, b, SHIFTS) * step + origin_a - origin_b if np.ptp(a) * np.ptp(b) else []
    starts = _and_refined(fixed, moving, [Transform(translation=shift) for shift in (*shifts, np.zeros(3))])
    if len(moving.image) > 1 and fixed.branches and moving.branches:
        starts += [_reversed_in_z(fixed, moving, start) for start in distinct(starts[:2], moving)]
    return starts


def _reversed_in_z(fixed: Scene, moving: Scene, start: Transform) -> Transform:
    """The same motion seen from above, with the dendrite at the depth of the one below it."""
    line = moving.backbone.points
    landed = start(line)
    landed[:, 0] = fixed.backbone.points[fixed.from_above.query(landed[:, 1:])[1], 0]
    return fit_rigid(landed, line, np.ones(len(line)), [-1, 1, 1])


def searched(fixed: Scene, moving: Scene) -> list[Transform]:
    """The motions of any turn, shift and mirror under which some piece of detail agrees best."""
    likeliest = islice(placements(fixed, moving), 20 * PLACEMENTS)
    return _and_refined(fixed, moving, islice(distinct(likeliest, moving), PLACEMENTS))


def _and_refined(fixed: Scene, moving: Scene, starts: Iterable[Transform]) -> list[Transform]:
    """A wrong trace can pull a right start away, so each stays in the list too."""
    clouds = [(fixed.backbone.points, moving.backbone.points, 1.0), (fixed.heads, moving.heads, HEAD_WEIGHT)]
    both = (motion for start in starts for motion in (icrp(clouds, start), start))
    return list(distinct(both, moving, SAME_UM))


def distinct(starts: Iterable[Transform], moving: Scene, apart_um: float = DISTINCT_UM) -> Iterator[Transform]:
    """Without those that are like an earlier one."""
    line = np.vstack([moving.backbone.points[::8], moving.origin])[: max(len(moving.backbone) // 8, 1)]
    earlier: dict[tuple[float, ...], list[np.ndarray]] = {}
    for start in starts:
        landed, same_hand = start(line), earlier.setdefault(tuple(start.flips), [])
        if all(np.linalg.norm(landed - other, axis=1).mean() > apart_um for other in same_hand):
            same_hand.append(landed)
            yield start


def along_branches(fixed: Scene, moving: Scene) -> list[Transform]:
    """The transform that lays each followed branch on its earlier self, if any is in both."""
    pairs = [_corresponding(a, b) for a in fixed.branches for b in moving.branches if a.id == b.id]
    if not pairs:
        return []
    target, source = np.hstack(pairs)
    return [bent_onto(fit_rigid(target, source, np.ones(len(target))), source, target)]


def _corresponding(a: Branch, b: Branch) -> np.ndarray:
    """(2, N, 3) points at equal shares of the two lengths."""
    share = np.linspace(0, 1, len(a.points))
    return np.array([branch.points[np.rint(share * (len(branch.points) - 1)).astype(int)] for branch in (a, b)])

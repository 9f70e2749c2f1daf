"""The whole registration of one time point to the one before it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np
from scipy.spatial import KDTree

from spinetrack.model.branch import SQUASH, Backbone, Branch
from spinetrack.model.settings import Registering
from spinetrack.model.transform import Transform
from spinetrack.register.ffd import register_deformable
from spinetrack.register.identity import inherit_ids
from spinetrack.register.rigid import fit_rigid, rigid_starts
from spinetrack.register.scene import Scene
from spinetrack.register.slide import bent_onto

ON_DENDRITE_UM = 0.8
FAILED_BELOW = 0.5
"""A quality below this is reported as a failed registration."""


def register(fixed: Scene, moving: Scene, settings: Registering, *, followed: bool = False) -> Transform:
    """The map from `moving` to `fixed`, in µm: ICRP, then free-form deformation (Li et al. 2011, Eq. 1 to 7).

    If the branches were `followed` from one to the other, they have their ids already, and their
    points correspond. That gives one more start, for bends too large for a rigid one.
    """
    starts = rigid_starts(fixed, moving)
    transform = starts[0]
    if settings.deformable and fixed.branches and moving.branches:
        starts += _along_branches(fixed, moving) if followed else ()
        moving = moving if followed else _with_matched_ids(fixed, moving, transform)
        transform = register_deformable(fixed, moving, starts, settings)
    return replace(transform, quality=quality(fixed, moving, transform), scatter=scatter(fixed, moving, transform))


def quality(fixed: Scene, moving: Scene, transform: Transform) -> float:
    """The share of the dendrite that lands on a dendrite, where the images overlap.

    It is taken from whichever time point shows less, so that a branch that fades does not lower it.
    """
    shares = [0.0]
    for here, there, move in ((moving, fixed, transform), (fixed, moving, transform.invert)):
        points = move(Backbone(here.branches).points)
        if len(points := points[there.contains(points)]):
            shares.append(float(np.mean(Backbone(there.branches).nearest(points)[0] <= ON_DENDRITE_UM)))
    return max(shares)


def scatter(fixed: Scene, moving: Scene, transform: Transform) -> float:
    """The median distance between heads that are each other's nearest. A few of them say little."""
    distances = np.full(3, Transform().scatter)
    if len(a := fixed.heads * SQUASH) and len(b := transform(moving.heads) * SQUASH):
        there, back = KDTree(a).query(b)[1], KDTree(b).query(a)[1]
        mutual = back[there] == np.arange(len(b))
        distances = np.r_[distances, np.linalg.norm((a[there] - b)[mutual, 1:], axis=1)]
    return float(np.median(distances))


def _with_matched_ids(fixed: Scene, moving: Scene, transform: Transform) -> Scene:
    """Repulsion needs to know which branch is which before the deformation does."""
    branches = inherit_ids(moving.branches, fixed.branches, transform, count(-2, -1))
    backbone = Backbone(branches)
    ids = backbone.ids[backbone.nearest(np.array([d.base for d in moving.detections]).reshape(-1, 3))[1]]
    detections = [replace(d, branch_id=int(id)) for d, id in zip(moving.detections, ids, strict=True)]
    return replace(moving, branches=branches, detections=detections)


def _along_branches(fixed: Scene, moving: Scene) -> Iterator[Transform]:
    """The transform that lays each followed branch on its earlier self, if any is in both."""
    pairs = [_corresponding(a, b) for a in fixed.branches for b in moving.branches if a.id == b.id]
    if not pairs:
        return
    target, source = np.hstack(pairs)
    yield bent_onto(fit_rigid(target, source, np.ones(len(target))), source, target, (24.0, 12.0))


def _corresponding(a: Branch, b: Branch) -> np.ndarray:
    """(2, N, 3) points at equal shares of the two lengths."""
    share = np.linspace(0, 1, len(a.points))
    return np.array([branch.points[np.rint(share * (len(branch.points) - 1)).astype(int)] for branch in (a, b)])


def remembered(branches: Sequence[Branch], earlier: Sequence[Branch], transform: Transform) -> list[Branch]:
    """The branches, and the earlier ones that were not seen now, so that those get their ids back later."""
    seen = {branch.id for branch in branches}
    return [*branches, *(replace(b, points=transform.invert(b.points)) for b in earlier if b.id not in seen)]

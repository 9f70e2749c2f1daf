"""Where everything is: the branches of each time point, and the maps between time points."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.series import Shape
from spinetrack.model.transform import Transform

ON_BRANCH_UM = 1.0
"""A base is on a followed branch if it is this close to the surface of its shaft."""
BORDER_UM = np.array([0.0, 0.6, 0.6])
"""A head this close to the side of the image is cut by it, and may be missed."""


@dataclass(frozen=True, eq=False)
class Layout:
    """`transforms[t]` maps time point t to t − 1. The first is the identity."""

    shapes: tuple[Shape, ...]
    voxel_size: np.ndarray
    branches: tuple[tuple[Branch, ...], ...]
    transforms: tuple[Transform, ...]
    _backbones: dict[int, Backbone] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.branches)

    def backbone(self, t: int) -> Backbone:
        if t not in self._backbones:
            self._backbones[t] = Backbone(self.branches[t])
        return self._backbones[t]

    def move(self, points: np.ndarray, source: int, target: int) -> np.ndarray:
        """(N, 3) positions of one time point as they lie in another."""
        for t in range(source, target, -1):
            points = self.transforms[t](points)
        for t in range(source + 1, target + 1):
            points = self.transforms[t].invert(points)
        return points

    def to_reference(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Positions from any time points, registered to the first."""
        points = points.astype(float)
        for t in range(int(times.max(initial=0)), 0, -1):
            later = times >= t
            points[later] = self.transforms[t](points[later])
        return points

    def everywhen(self, point: np.ndarray, t: int) -> np.ndarray:
        """(T, 3): where a position of time point t lies in every time point."""
        places = np.tile(point.astype(float), (len(self), 1))
        for step in (1, -1):
            for k in range(t + step, len(self) if step > 0 else -1, step):
                places[k] = self.move(places[k - step][None], k - step, k)[0]
        return places

    @cached_property
    def reference_backbones(self) -> list[Backbone]:
        """Each time point's backbone registered to the first, point for point."""
        flat = [(t, branch) for t, branches in enumerate(self.branches) for branch in branches]
        sizes = [len(branch.points) for _, branch in flat]
        points = np.concatenate([np.empty((0, 3)), *(branch.points for _, branch in flat)])
        moved = np.split(self.to_reference(points, np.repeat([t for t, _ in flat], sizes)), np.cumsum(sizes, dtype=int))
        registered: list[list[Branch]] = [[] for _ in self.branches]
        for (t, branch), line in zip(flat, moved, strict=False):
            registered[t].append(replace(branch, points=line))
        return [Backbone(branches) for branches in registered]

    def observable(self, t: int, heads: np.ndarray, bases: np.ndarray, attached: np.ndarray) -> np.ndarray:
        """Whether spines at these reference positions could be seen at time point t.

        They could if the head is in the image and, where they are `attached` to a branch, that stretch of
        dendrite was followed.
        """
        reference, places = self.reference_backbones[t], np.full(heads.shape, np.nan)
        if len(reference):
            distance, nearest = reference.nearest(bases)
            followed = attached & (distance <= reference.radii[nearest] + ON_BRANCH_UM)
            # Near a branch, the branch's own displacement stands in for the whole chain of transforms.
            places[followed] = (heads + self.backbone(t).points[nearest] - reference.points[nearest])[followed]
        if not attached.all():
            places[~attached] = self.move(heads[~attached], 0, t)
        extent = (np.array(self.shapes[t]) - 1) * self.voxel_size
        slack = [self.voxel_size[0] / 2, 0, 0] - BORDER_UM
        return ((places >= -slack) & (places <= extent + slack)).all(axis=1)

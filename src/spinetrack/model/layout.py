"""Where everything is: the branches of each time point, and the maps between time points."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from spinetrack.model.axis import build_axis
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.clarity import measure_clarity
from spinetrack.model.comparison import Comparison
from spinetrack.model.condition import Condition
from spinetrack.model.light import Light
from spinetrack.model.series import Shape
from spinetrack.model.transform import Transform

BORDER_UM = 0.6
"""A head this close to the side of the image is cut by it, and may be missed."""
TRACED_UM = 0.5
"""A place on the axis is traced at a time point if a point of its trace is this close."""
END_UM = 0.3
"""A stretch that ends this close to the end of its axis takes in whatever lies beyond."""

Span = tuple[float, float]
"""From where to where along a branch's axis, in µm. An infinite end takes in all that lies on that side."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """Part of a branch, between (2, 3) `ends` in the image of time point t. So no registration can move it."""

    branch_id: int
    t: int
    ends: np.ndarray


@dataclass(frozen=True, eq=False)
class Layout:
    """The branches, transforms and conditions of a series. Each tuple of them has an entry for each time point.

    Attributes:
        transforms: `transforms[t]` maps time point t to t − 1. For one that is left out it is the identity, so the
            next one's leads to the last that is used.
        left_out: the time points that are not analysed, each with its reason.
        doubted: the branches that do not seem to be dendrites, each with its reason.
        unmarked: where spines were given, the stretches that nobody seems to have looked at.
        registered: whether the transforms were worked out, and so branch ids mean the same at all time points.
    """

    shapes: tuple[Shape, ...]
    voxel_size: np.ndarray
    branches: tuple[tuple[Branch, ...], ...] = ()
    transforms: tuple[Transform, ...] = ()
    conditions: tuple[Condition, ...] = ()
    left_out: Mapping[int, str] = field(default_factory=dict)
    doubted: Mapping[int, str] = field(default_factory=dict)
    registered: bool = True
    unmarked: tuple[Stretch, ...] = ()
    _backbones: dict[tuple[int, frozenset[int]], Backbone] = field(default_factory=dict, init=False, repr=False)
    _comparisons: dict[tuple[int, int], Comparison] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.branches)

    @cached_property
    def used(self) -> list[int]:
        """The time points that are not left out."""
        return [t for t in range(len(self)) if t not in self.left_out]

    def with_branches(self, t: int, branches: Iterable[Branch]) -> "Layout":
        here = tuple(sorted(branches, key=lambda branch: branch.id))
        return replace(self, branches=(*self.branches[:t], here, *self.branches[t + 1 :]))

    def backbone(self, t: int, without: Iterable[int] = ()) -> Backbone:
        """The branches of a time point, `without` those of some ids."""
        skipped = frozenset(without)
        key = t, skipped
        if key not in self._backbones:
            self._backbones[key] = Backbone([branch for branch in self.branches[t] if branch.id not in skipped])
        return self._backbones[key]

    def move(self, points: np.ndarray, source: int, target: int) -> np.ndarray:
        """(N, 3) positions of one time point as they lie in another."""
        for t in range(source, target, -1):
            points = self.transforms[t](points)
        for t in range(source + 1, target + 1):
            points = self.transforms[t].invert(points)
        return points

    def turned(self, offsets: np.ndarray, t: int) -> np.ndarray:
        """(N, 3) offsets between reference positions, turned and mirrored as time point t is."""
        return offsets @ self._turns[t].T

    @cached_property
    def _turns(self) -> list[np.ndarray]:
        """For each time point, the rotation from the reference into it."""
        turns = [np.eye(3)]
        for transform in self.transforms[1:]:
            turns.append(np.linalg.inv(transform.rotation) @ turns[-1])
        return turns

    def to_reference(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(N, 3) positions, each from its own of (N,) time points, registered to the first."""
        points = points.astype(float)
        for t in range(int(times.max(initial=0)), 0, -1):
            later = times >= t
            points[later] = self.transforms[t](points[later])
        return points

    def everywhen(self, points: np.ndarray) -> list[np.ndarray]:
        """Where (N, 3) reference positions lie in each time point."""
        places = [points]
        for transform in self.transforms[1:]:
            places.append(transform.invert(places[-1]))
        return places

    @cached_property
    def reference_backbones(self) -> list[Backbone]:
        """Each time point's backbone registered to the first, point for point."""
        traces = [(t, branch) for t, branches in enumerate(self.branches) for branch in branches]
        sizes = [len(branch.points) for _, branch in traces]
        points = np.concatenate([np.empty((0, 3)), *(branch.points for _, branch in traces)])
        times = np.repeat([t for t, _ in traces], sizes)
        lines = np.split(self.to_reference(points, times), np.cumsum(sizes, dtype=int))

        registered: list[list[Branch]] = [[] for _ in self.branches]
        for (t, branch), line in zip(traces, lines, strict=False):  # the split leaves an empty line at the end
            registered[t].append(replace(branch, points=line))
        return [Backbone(branches) for branches in registered]

    @cached_property
    def axes(self) -> dict[int, Branch]:
        """Each branch's axis, in reference positions."""
        traces: dict[int, list[Branch]] = {}
        for t in self.used:
            for branch in self.reference_backbones[t].branches:
                traces.setdefault(branch.id, []).append(branch)
        return {id: build_axis(traces[id]) for id in sorted(traces)}

    @cached_property
    def along_axes(self) -> list[np.ndarray]:
        """For each time point, how far along its branch's axis each point of the backbone lies."""
        return [self._project_onto_axes(backbone) for backbone in self.reference_backbones]

    def _project_onto_axes(self, backbone: Backbone) -> np.ndarray:
        along = [np.empty(0)]
        for branch in backbone.branches:
            axis = self.axes.get(branch.id, branch)  # it has none if all its time points are left out
            along.append(axis.project(branch.points))
        return np.concatenate(along)

    @cached_property
    def clarity(self) -> list[np.ndarray]:
        """For each time point, the clarity at each point of its backbone."""
        probes = []
        for t, condition in enumerate(self.conditions):
            reference_places = self.move(condition.probes.places, t, 0)
            probes.append(condition.probes.moved_to(reference_places))
        usable = [probes[t] for t in self.used]
        return [
            measure_clarity(backbone.points, own, usable)
            for backbone, own in zip(self.reference_backbones, probes, strict=True)
        ]

    @property
    def has_light(self) -> bool:
        return all(self.conditions[t].light for t in self.used)

    def comparison(self, t: int, other: int) -> Comparison:
        """Of the light at one time point with that at another."""
        if (t, other) not in self._comparisons:
            here = self.conditions[t].light or Light()
            there = self.conditions[other].light or Light()
            move = partial(self.move, source=t, target=other)
            leaves_view = partial(self._leaves_view, source=t, target=other)
            self._comparisons[t, other] = Comparison(here, there, move, leaves_view)
        return self._comparisons[t, other]

    def _leaves_view(self, points: np.ndarray, source: int, target: int) -> np.ndarray:
        """Which positions of a time point are not shown by the first one between it and the target."""
        if abs(target - source) < 2:
            return np.zeros(len(points), bool)
        between = source + 1 if target > source else source - 1
        if between in self.left_out:
            return np.ones(len(points), bool)
        return ~self.inside(between, self.move(points, source, between), margin=0)

    def stretch(self, branch_id: int, start: float, end: float, t: int | None = None) -> Stretch:
        """The part of a branch between two distances along its axis, anchored in a time point's own image."""
        t = self.used[0] if t is None else t
        return Stretch(branch_id, t, self.move(self.axes[branch_id].at([start, end]), 0, t))

    def ends_along(self, stretch: Stretch) -> tuple[float, float]:
        """How far along its branch's axis the first end of a stretch lies, and the second."""
        reference_ends = self.move(stretch.ends, stretch.t, 0)
        first, second = self.axes[stretch.branch_id].project(reference_ends).tolist()
        return first, second

    def span(self, stretch: Stretch) -> Span:
        """The distances along the axis at which a stretch starts and ends. NaN if its branch is gone."""
        if stretch.branch_id not in self.axes:
            return np.nan, np.nan
        axis = self.axes[stretch.branch_id]
        start, end = sorted(self.ends_along(stretch))
        if start < END_UM:
            start = -np.inf
        if end > axis.length - END_UM:
            end = np.inf
        return start, end

    def covered(self, t: int, branch_id: int, span: Span) -> np.ndarray:
        """Which points of a time point's backbone lie within a span of a branch."""
        return (self.backbone(t).ids == branch_id) & is_in_span(self.along_axes[t], span)

    def nearest_along(self, t: int, branch_id: int, along: np.ndarray) -> np.ndarray:
        """The point of a time point's backbone at each distance along a branch's axis, or −1 where it has none."""
        own = np.flatnonzero(self.backbone(t).ids == branch_id)
        if not len(own):
            return np.full(len(along), -1)
        apart = np.abs(self.along_axes[t][own] - along[:, None])
        return np.where(apart.min(axis=1) < TRACED_UM, own[apart.argmin(axis=1)], -1)

    def inside(self, t: int, positions: np.ndarray, margin: float = BORDER_UM) -> np.ndarray:
        """Which positions of a time point are in its image, clear of the border and of padding."""
        return self._is_in_view(t, self.conditions[t], positions, margin)

    def uncovered(self, t: int, positions: np.ndarray) -> np.ndarray:
        """Which positions of a time point are clear of its covers and bands."""
        return self.conditions[t].cover_clearance(positions, self.shapes[t], self.voxel_size) >= BORDER_UM

    def traceable(self, t: int, positions: np.ndarray) -> np.ndarray:
        """At which positions of a time point a shaft would show. It does up to the border, and through a band."""
        without_bands = replace(self.conditions[t], bands=())
        return self._is_in_view(t, without_bands, positions, margin=0)

    def _is_in_view(self, t: int, condition: Condition, positions: np.ndarray, margin: float) -> np.ndarray:
        clearance = condition.clearance(positions, self.shapes[t], self.voxel_size)
        return (clearance >= margin) & condition.in_depth(positions, self.shapes[t], self.voxel_size)

    def scaled(self, factors: np.ndarray) -> "Layout":
        """The same layout after the voxel size was multiplied by a factor for each axis."""
        lateral_factor = factors[1:].mean()

        def scale(branch: Branch) -> Branch:
            return Branch.through(branch.id, branch.points * factors, branch.radii * lateral_factor)

        return replace(
            self,
            voxel_size=self.voxel_size * factors,
            branches=tuple(tuple(map(scale, here)) for here in self.branches),
            unmarked=tuple(replace(stretch, ends=stretch.ends * factors) for stretch in self.unmarked),
            transforms=tuple(transform.scaled(factors) for transform in self.transforms),
            conditions=tuple(condition.scaled(factors) for condition in self.conditions),
        )


def is_in_span(along: np.ndarray, span: Span) -> np.ndarray:
    """Which distances along an axis lie in a span. Its start belongs to it, and its end does not."""
    start, end = span
    return (along >= start) & (along < end)

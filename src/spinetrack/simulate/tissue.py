"""Dendrites and spines as geometry, and how they change over time. Lengths are in µm."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from spinetrack.model.branch import STEP_UM, Backbone, Branch

Motion = Callable[[np.ndarray], np.ndarray]

# share of spines, and ranges of length, head radius and neck radius
CLASSES = {
    "mushroom": (0.42, (1.0, 2.1), (0.28, 0.46), (0.07, 0.13)),
    "thin": (0.30, (1.1, 2.3), (0.17, 0.25), (0.06, 0.11)),
    "stubby": (0.22, (0.6, 0.9), (0.27, 0.40), (0.25, 0.33)),
    "filopodium": (0.06, (2.4, 3.3), (0.13, 0.16), (0.10, 0.13)),
}


@dataclass(frozen=True)
class Tissue:
    """What is imaged."""

    dendrites: int = 1
    side_branches: int = 1
    shaft_radius: float = 0.45
    varicosity: float = 0.12  # relative variation of the shaft's radius
    beads: float = 0.0  # marked swellings of the shaft per µm
    curvature: float = 0.05  # radians per µm
    density: float = 0.55  # spines per µm
    min_spacing: float = 0.9  # between heads
    elevation: float = 0.45  # the largest angle between a spine and the image plane, in radians
    spine_scale: float = 1.0
    giants: float = 0.0  # the share of mushroom spines whose head is about twice the usual width
    spine_brightness: float = 1.3
    neck_brightness: float = 1.0
    turnover: float = 0.12  # the share of spines lost, and gained, in each interval
    reappearance: float = 0.25  # the share of lost spines that return after one or two time points
    motility: float = 0.12  # of heads
    growth: float = 0.08  # relative variation of spine size
    stimulus: int = 0  # from this time point on, unless it is 0, one mushroom head has 1.5 times its volume
    drift: float = 1.2
    rotation: float = 0.015  # radians
    warp: float = 0.5
    fading: float = 0.0  # the chance that a branch is nearly dark at a time point
    clutter: float = 1.0  # bright specks per 100 µm² of the field
    axons: int = 0


STIMULATED = Tissue(side_branches=0, turnover=0, motility=0.04, growth=0.01, stimulus=2, drift=0.4, warp=0.15)
"""A slice that is imaged every few minutes."""


@dataclass(frozen=True)
class Spine:
    id: int
    shape_class: str
    branch_id: int
    base: np.ndarray
    direction: np.ndarray
    length: float
    head_radius: float
    neck_radius: float
    brightness: float
    bend: np.ndarray

    @property
    def head(self) -> np.ndarray:
        return self.base + self.direction * max(self.length - self.head_radius, 0.1)


def wander(rng: np.random.Generator, start: np.ndarray, heading: float, length: float, curvature: float) -> np.ndarray:
    """A smooth random path that stays close to the image plane."""
    n = max(int(length / STEP_UM), 4)
    angle = heading + np.cumsum(_ripple(rng, n, 8) * curvature * STEP_UM * 1.5) + _ripple(rng, n, 5) * curvature * 2
    climb = 0.07 * _ripple(rng, n, 30)
    return start + np.cumsum(np.column_stack([climb, np.sin(angle), np.cos(angle)]) * STEP_UM, axis=0)


def _ripple(rng: np.random.Generator, n: int, sigma: float) -> np.ndarray:
    """Smooth noise with unit variance."""
    noise = gaussian_filter1d(rng.normal(size=n + int(8 * sigma)), sigma)[int(4 * sigma) :][:n]
    return noise * np.sqrt(2 * sigma * np.sqrt(np.pi))


def grow_branches(rng: np.random.Generator, tissue: Tissue, extent: np.ndarray) -> list[Branch]:
    """Dendrites that cross the field, and thinner branches that leave them."""
    branches: list[Branch] = []

    def add(points: np.ndarray, radius: float) -> None:
        points = points[(np.abs(points - extent / 2)[:, 1:] < extent[1:] / 2 + 8).all(axis=1)]
        radii = radius * np.exp(tissue.varicosity * _ripple(rng, len(points), 2.5))
        for _ in range(rng.poisson(tissue.beads * len(points) * STEP_UM) if tissue.beads else 0):
            along = (np.arange(len(points)) - rng.integers(len(points))) * STEP_UM
            radii += rng.uniform(0.15, 0.55) * np.exp(-0.5 * (along / rng.uniform(0.3, 0.8)) ** 2)
        branches.append(Branch.through(len(branches) + 1, points, radii))

    reach = float(np.linalg.norm(extent[1:])) / 2 + 8
    for k in range(tissue.dendrites):
        centre = extent * [0.5 + rng.uniform(-0.15, 0.15) * (k > 0), (k + 0.5) / tissue.dendrites, 0.5]
        heading = rng.normal(0, 0.25 if k == 0 else 0.5)
        left, right = (wander(rng, centre, heading + turn, reach, tissue.curvature) for turn in (np.pi, 0))
        add(np.vstack([left[::-1], centre, right]), tissue.shaft_radius * (rng.uniform(0.65, 1.2) if k else 1))
    for k in range(tissue.side_branches if branches else 0):
        parent = branches[k % tissue.dendrites]
        fork = int(len(parent.points) * rng.uniform(0.35, 0.6))
        heading = np.arctan2(-parent.normals[fork, 2], parent.normals[fork, 1]) + (-1) ** k * rng.uniform(0.7, 1.2)
        add(wander(rng, parent.points[fork], heading, reach * 0.8, tissue.curvature), tissue.shaft_radius * 0.8)
    return branches


def _sprout(rng: np.random.Generator, tissue: Tissue, backbone: Backbone, id: int, others: list[Spine]) -> Spine | None:
    """A new spine at a free place, if one is found."""
    heads = np.array([s.head[1:] for s in others]).reshape(-1, 2)
    for _ in range(30):
        name = str(rng.choice(list(CLASSES), p=[c[0] for c in CLASSES.values()]))
        length, head, neck = (rng.uniform(*span) * tissue.spine_scale for span in CLASSES[name][1:])
        if name == "mushroom" and tissue.giants and rng.random() < tissue.giants:
            wider = head * rng.uniform(0.4, 1.0)
            length, head, neck = length + 1.6 * wider, head + wider, neck * rng.uniform(1, 2)
        i, elevation = rng.integers(len(backbone)), rng.uniform(-1, 1) * tissue.elevation
        outward = backbone.normals[i] * rng.choice([-1, 1]) * np.cos(elevation) + [np.sin(elevation), 0, 0]
        direction = Rotation.from_rotvec([rng.normal(0, 0.3), 0, 0]).apply(outward)
        base = backbone.points[i] + outward * backbone.radii[i]
        glow = tissue.spine_brightness * rng.lognormal(0, 0.2)
        bend = rng.normal(0, 0.06 * length, 3)
        spine = Spine(id, name, int(backbone.ids[i]), base, direction, length, head, neck, glow, bend)
        clear = np.linalg.norm(heads - spine.head[1:], axis=1).min(initial=np.inf) >= tissue.min_spacing
        if clear and backbone.ids[backbone.nearest(spine.head)[1]] == spine.branch_id:
            return spine
    return None


def live(rng: np.random.Generator, tissue: Tissue, branches: list[Branch]) -> Iterator[list[Spine]]:
    """The spines that are present, time point after time point."""
    backbone, born = Backbone(branches), 0
    wanted = round(tissue.density * sum(b.length for b in branches))
    present: list[Spine] = []
    away: list[tuple[int, Spine]] = []  # each with the time points until it returns; never, if negative
    for t in count():
        if t == tissue.stimulus > 0:
            k = _stimulated(present, branches[0])
            present[k] = replace(present[k], head_radius=present[k].head_radius * 1.5 ** (1 / 3))
        for _ in range(wanted - len(present)):
            if spine := _sprout(rng, tissue, backbone, born + 1, present + [s for _, s in away]):
                present.append(spine)
                born += 1
        yield [_vary(rng, tissue, spine) for spine in present]
        lost = rng.random(len(present)) < tissue.turnover
        returning = [spine for wait, spine in away if wait == 1]
        away = [(wait - 1, spine) for wait, spine in away if wait != 1 and wait > -3]
        for spine in (s for s, gone in zip(present, lost, strict=True) if gone):
            away.append((int(rng.integers(1, 3)) if rng.random() < tissue.reappearance else -1, spine))
        present = [s for s, gone in zip(present, lost, strict=True) if not gone] + returning


def _stimulated(spines: list[Spine], branch: Branch) -> int:
    """The index of the mushroom spine that is nearest to the middle of a branch."""
    middle = branch.points[len(branch.points) // 2]
    return int(np.argmin([np.linalg.norm(s.base - middle) + 1e3 * (s.shape_class != "mushroom") for s in spines]))


def _vary(rng: np.random.Generator, tissue: Tissue, spine: Spine) -> Spine:
    reach = spine.direction * spine.length + rng.normal(0, tissue.motility, 3) * min(1, spine.length / 1.5)
    length = float(np.linalg.norm(reach))
    radius = spine.head_radius * rng.lognormal(0, tissue.growth)
    return replace(spine, direction=reach / length, length=length, head_radius=radius)


def random_motion(rng: np.random.Generator, tissue: Tissue, extent: np.ndarray) -> Motion:
    """Drift, rotation and a smooth warp: from the first time point to a later one."""
    shift = rng.normal(0, tissue.drift, 3) * [0.5, 1, 1]
    turn = Rotation.from_rotvec([rng.normal(0, tissue.rotation), 0, 0])
    waves = rng.normal(0, 2 * np.pi / 45, (4, 3))
    phases, sizes = (rng.uniform(0, 2 * np.pi, 4), rng.normal(0, tissue.warp / np.sqrt(2), (4, 3)) * [0.5, 1, 1])

    def move(points: np.ndarray) -> np.ndarray:
        warped = points + np.sin(points @ waves.T + phases) @ sizes
        return turn.apply(warped - extent / 2) + extent / 2 + shift

    return move

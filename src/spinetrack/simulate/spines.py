"""Simulated spines as geometry, and how they come, go and change. Lengths are in µm."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy.spatial.transform import Rotation

from spinetrack.model.branch import Backbone, Branch
from spinetrack.simulate.tissue import CLASSES, Tissue

LEAST_HEAD_DISTANCE_UM = 0.1
"""From the base of a spine to the middle of its head."""
PLACES_TRIED = 30
SLANT_SIGMA_RADIANS = 0.3
"""How far a spine leans along its branch."""
BRIGHTNESS_LOG_SIGMA = 0.2
BEND_SIGMA_SHARE = 0.06
"""Of a spine's length."""
GIANT_WIDENING_SHARES = (0.4, 1.0)
"""The range of what a giant's head gains, as a share of its radius."""
GIANT_LENGTHENING_FACTOR = 1.6
"""Its length grows by this many times that gain."""
GIANT_NECK_FACTORS = (1, 2)
STIMULATED_VOLUME_FACTOR = 1.5
FULL_MOTILITY_UM = 1.5
"""Spines that are shorter than this move less, in proportion."""
MAX_ABSENT_TIME_POINTS = 2
"""A spine that returns is absent for at most this many."""
VACANT_TIME_POINTS = 3
"""The place of one that does not return stays free for this many."""


@dataclass(frozen=True)
class Spine:
    """It leaves its shaft at the (z, y, x) `base`, along a unit `direction`. `bend` moves the middle of its neck."""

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
        return self.base + self.direction * max(self.length - self.head_radius, LEAST_HEAD_DISTANCE_UM)


@dataclass(frozen=True)
class _Absence:
    """A lost spine. No other sprouts at its place while there are `time_points_left`."""

    spine: Spine
    time_points_left: int
    returns: bool


def evolve_spines(rng: np.random.Generator, tissue: Tissue, branches: list[Branch]) -> Iterator[list[Spine]]:
    """The spines that are present, time point after time point and without end."""
    backbone = Backbone(branches)
    wanted = round(tissue.density * sum(branch.length for branch in branches))
    next_id = 1
    present: list[Spine] = []
    absences: list[_Absence] = []
    for t in count():
        if t > 0 and t == tissue.stimulus:
            _stimulate(present, branches[0])
        for _ in range(wanted - len(present)):
            others = present + [absence.spine for absence in absences]
            spine = _sprout(rng, tissue, backbone, next_id, others)
            if spine is not None:
                present.append(spine)
                next_id += 1
        yield [_vary(rng, tissue, spine) for spine in present]
        present, absences = _turn_over(rng, tissue, present, absences)


def _turn_over(
    rng: np.random.Generator, tissue: Tissue, present: list[Spine], absences: list[_Absence]
) -> tuple[list[Spine], list[_Absence]]:
    """One interval later: some spines are lost, and some have returned."""
    returning, still_absent = [], []
    for absence in absences:
        if absence.time_points_left > 1:
            still_absent.append(replace(absence, time_points_left=absence.time_points_left - 1))
        elif absence.returns:
            returning.append(absence.spine)

    staying, newly_absent = [], []
    are_lost = rng.random(len(present)) < tissue.turnover
    for spine, is_lost in zip(present, are_lost, strict=True):
        if not is_lost:
            staying.append(spine)
        elif rng.random() < tissue.reappearance:
            time_points = int(rng.integers(1, MAX_ABSENT_TIME_POINTS + 1))
            newly_absent.append(_Absence(spine, time_points, returns=True))
        else:
            newly_absent.append(_Absence(spine, VACANT_TIME_POINTS, returns=False))
    return staying + returning, still_absent + newly_absent


def _sprout(rng: np.random.Generator, tissue: Tissue, backbone: Backbone, id: int, others: list[Spine]) -> Spine | None:
    """A new spine at a free place, if one is found."""
    other_heads = np.array([other.head[1:] for other in others]).reshape(-1, 2)
    for _ in range(PLACES_TRIED):
        spine = _draw_spine(rng, tissue, backbone, id)
        spacing = np.linalg.norm(other_heads - spine.head[1:], axis=1).min(initial=np.inf)
        if spacing >= tissue.min_spacing and _is_nearest_to_own_branch(spine, backbone):
            return spine
    return None


def _is_nearest_to_own_branch(spine: Spine, backbone: Backbone) -> bool:
    _, nearest = backbone.nearest(spine.head)
    return bool(backbone.ids[nearest] == spine.branch_id)


def _draw_spine(rng: np.random.Generator, tissue: Tissue, backbone: Backbone, id: int) -> Spine:
    """A spine of any class, at any place."""
    shape_class = str(rng.choice(list(CLASSES), p=[kind.share for kind in CLASSES.values()]))
    kind = CLASSES[shape_class]
    length = rng.uniform(*kind.length) * tissue.spine_scale
    head_radius = rng.uniform(*kind.head_radius) * tissue.spine_scale
    neck_radius = rng.uniform(*kind.neck_radius) * tissue.spine_scale
    if shape_class == "mushroom" and tissue.giants and rng.random() < tissue.giants:
        widening = head_radius * rng.uniform(*GIANT_WIDENING_SHARES)
        length += GIANT_LENGTHENING_FACTOR * widening
        head_radius += widening
        neck_radius *= rng.uniform(*GIANT_NECK_FACTORS)

    point = rng.integers(len(backbone))
    elevation = rng.uniform(-1, 1) * tissue.elevation
    sideways = backbone.normals[point] * rng.choice([-1, 1])
    outward = sideways * np.cos(elevation) + [np.sin(elevation), 0, 0]
    slant = Rotation.from_rotvec([rng.normal(0, SLANT_SIGMA_RADIANS), 0, 0])
    brightness = tissue.spine_brightness * rng.lognormal(0, BRIGHTNESS_LOG_SIGMA)
    bend = rng.normal(0, BEND_SIGMA_SHARE * length, 3)
    return Spine(
        id=id,
        shape_class=shape_class,
        branch_id=int(backbone.ids[point]),
        base=backbone.points[point] + outward * backbone.radii[point],
        direction=slant.apply(outward),
        length=length,
        head_radius=head_radius,
        neck_radius=neck_radius,
        brightness=brightness,
        bend=bend,
    )


def _stimulate(spines: list[Spine], branch: Branch) -> None:
    """Enlarge the head of the mushroom spine that is nearest to the middle of a branch, or else of any spine."""
    middle = branch.points[len(branch.points) // 2]
    mushrooms = [k for k, spine in enumerate(spines) if spine.shape_class == "mushroom"]
    nearest = min(mushrooms or range(len(spines)), key=lambda k: float(np.linalg.norm(spines[k].base - middle)))
    head_radius = spines[nearest].head_radius * STIMULATED_VOLUME_FACTOR ** (1 / 3)
    spines[nearest] = replace(spines[nearest], head_radius=head_radius)


def _vary(rng: np.random.Generator, tissue: Tissue, spine: Spine) -> Spine:
    """The spine as it is at one time point."""
    sway = rng.normal(0, tissue.motility, 3) * min(1, spine.length / FULL_MOTILITY_UM)
    to_tip = spine.direction * spine.length + sway
    length = float(np.linalg.norm(to_tip))
    head_radius = spine.head_radius * rng.lognormal(0, tissue.growth)
    return replace(spine, direction=to_tip / length, length=length, head_radius=head_radius)

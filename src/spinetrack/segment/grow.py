"""The mask maker for any seed: a detector's candidate, a marked point, or a click."""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from spinetrack.imaging.filters import is_coarse
from spinetrack.imaging.flow import compute_flow
from spinetrack.imaging.jit import map_threaded
from spinetrack.imaging.marching import FREE, march
from spinetrack.imaging.region import Region
from spinetrack.imaging.shaft import Relief, build_relief
from spinetrack.imaging.tiles import group_by_cell
from spinetrack.model.branch import Branch
from spinetrack.model.detection import Seed
from spinetrack.model.mask import Box, Mask, box_around, corner, intersect, nearest_voxels, relative
from spinetrack.segment import sharp
from spinetrack.segment.foot import replace_foot

CELL_UM = 16.0
"""Seeds are grown in cells of this size, each in a box of its own."""
REACH_UM = np.array([3.0, 2.5, 2.5])
"""No mask reaches further from its seed."""
MARGIN_UM = 1
"""A cell's box extends this far beyond that reach."""
HEAD_UM = np.array([0.3, 0.2, 0.2])
"""The half-size of the smallest mask, which a seed gets even where the image shows nothing."""
TIME_LIMIT_UM = 7.0
"""Fronts stop after this many µm at full speed, or a twelfth of that against the flow."""
STRONG_SCORE = 0.3
"""Seeds that score less take only what the others leave, so rejecting one leaves no hole."""
LEAST_LEVEL_NOISE_SIGMAS = 2
"""No front enters light below this many standard deviations of the noise."""


class _Bounds(NamedTuple):
    """The (N, 3) first voxels of some masks' boxes, and those just past them."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, masks: Sequence[Mask]) -> "_Bounds":
        low = np.array([mask.origin for mask in masks]).reshape(-1, 3)
        shapes = np.array([mask.data.shape for mask in masks]).reshape(-1, 3)
        return cls(low, low + shapes)

    def overlap(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Which of the boxes share a voxel with another."""
        return np.all((self.low < high) & (self.high > low), axis=1)


class _Front(NamedTuple):
    """A seed as it is marched: from the (N, 3) voxels of its `start`, through light of at least its `level`.

    `peak` is the brightness of its head.
    """

    seed: Seed
    start: np.ndarray
    peak: float
    level: float


def grow_masks(
    image: np.ndarray,
    voxel_size: np.ndarray,
    seeds: Sequence[Seed],
    branches: Sequence[Branch],
    *,
    level: float,
    taken: Sequence[Mask] = (),
    deconvolved: bool = False,
) -> list[Mask]:
    """A mask for each seed. They overlap neither each other nor `taken`, so one may be empty.

    A mask reaches down to `level` times its head's brightness, both measured above the shaft's.
    Fronts march against the gradient vector flow (Zhang et al. 2010, Eq. 13).

    Args:
        image: (Z, Y, X) brightness of any scale.
        voxel_size: (z, y, x) in µm, as the seeds and branches are. The masks are in voxels.
        deconvolved: whether the image is sharp already.
    """
    heads = np.array([seed.head for seed in seeds]).reshape(-1, 3)
    head_voxels = nearest_voxels(heads, voxel_size, image.shape)
    taken_bounds = _Bounds.of(taken)

    def grow_cell(members: np.ndarray) -> list[Mask]:
        cores = [seeds[k].core for k in members]
        points = np.vstack([heads[members], *(core for core in cores if core is not None)])
        box = box_around(points, REACH_UM + MARGIN_UM, voxel_size, image.shape)
        block, first = image[box], corner(box)
        shift = -first * voxel_size

        taken_here = compress(taken, taken_bounds.overlap(first, first + block.shape))
        free = _find_free_voxels(box, block.shape, taken_here)
        ground = _find_relief(block, voxel_size, [branch.shifted(shift) for branch in branches], deconvolved)
        in_box = np.flatnonzero(_is_inside(head_voxels - first, block.shape))  # the seeds of other cells compete too
        rivals = [seeds[k].shifted(shift) for k in in_box.tolist()]
        grown = _grow(ground, voxel_size, rivals, np.searchsorted(in_box, members), free, level)
        return [mask.shifted(first) for mask in grown]

    cells = group_by_cell(heads, CELL_UM)
    masks: dict[int, Mask] = {}
    for members, grown in zip(cells, map_threaded(grow_cell, cells), strict=True):
        masks.update(zip(members, grown, strict=True))
    best_first = sorted(masks, key=lambda k: -seeds[k].score)
    masks = dict(zip(best_first, make_disjoint([masks[k] for k in best_first]), strict=True))
    return [masks[k] for k in range(len(seeds))]


def make_disjoint(masks: Sequence[Mask], taken: Sequence[Mask] = ()) -> list[Mask]:
    """Each mask without the voxels of those before it, and of those that are `taken`."""
    out = [*taken, *masks]
    low, high = _Bounds.of(out)
    for k in range(len(taken), len(out)):
        before = _Bounds(low[:k], high[:k])
        for earlier in np.flatnonzero(before.overlap(low[k], high[k])):
            if out[k].overlap(out[earlier]):
                out[k] = out[k] - out[earlier]
    return out[len(taken) :]


def _find_free_voxels(box: Box, shape: tuple[int, ...], taken: Iterable[Mask]) -> np.ndarray:
    """Which voxels of a box, which has this shape, belong to none of the masks."""
    free = np.ones(shape, bool)
    for mask in taken:
        if shared := intersect(mask.box, box):
            free[relative(shared, box)] &= ~mask.within(shared)
    return free


def _find_relief(block: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], deconvolved: bool) -> Relief:
    if is_coarse(block.shape, voxel_size):
        return build_relief(block, voxel_size, branches)
    return sharp.find_sharp_relief(block, voxel_size, branches, deconvolved=deconvolved)


def _grow(
    ground: Relief, voxel_size: np.ndarray, seeds: list[Seed], own: np.ndarray, free: np.ndarray, level: float
) -> list[Mask]:
    """March all seeds against each other and the shaft. Returns the masks of those whose indices are `own`."""
    fronts = _make_fronts(ground, voxel_size, seeds, free, level)
    light = ground.spines if is_coarse(free.shape, voxel_size) else sharp.brighten_crests(ground, voxel_size)
    region = Region.of(_find_reachable(fronts, light, voxel_size) & free, voxel_size)
    owners = _march_strong_then_weak(fronts, region, ground, region.take(light))
    is_owned = owners != FREE
    voxels = region.voxels[is_owned].astype(np.int64)
    owners = owners[is_owned]
    return [Mask.of(replace_foot(voxels[owners == k], ground, voxel_size, free, fronts[k].level)) for k in own]


def _make_fronts(
    ground: Relief, voxel_size: np.ndarray, seeds: list[Seed], free: np.ndarray, level: float
) -> list[_Front]:
    ball = _ball(voxel_size)
    starts = [_find_start(seed, ball, voxel_size, free) for seed in seeds]
    dye = ground.spines if is_coarse(free.shape, voxel_size) else sharp.estimate_dye(ground, voxel_size)
    peaks = np.array([dye[*start.T].max(initial=0) for start in starts])
    least_level = max(LEAST_LEVEL_NOISE_SIGMAS * ground.noise, 1e-20)
    levels = np.maximum(level * peaks, least_level)
    return list(map(_Front, seeds, starts, peaks, levels))


def _find_reachable(fronts: list[_Front], light: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """The voxels at which a front starts, or that are near enough to one and bright enough for it."""
    reachable = np.zeros(light.shape, bool)
    for front in fronts:
        box = box_around(np.vstack([front.seed.head, front.start * voxel_size]), REACH_UM, voxel_size, light.shape)
        reachable[box] |= light[box] >= front.level
        reachable[*front.start.T] = True
    return reachable


def _march_strong_then_weak(fronts: list[_Front], region: Region, ground: Relief, light: np.ndarray) -> np.ndarray:
    """The index of the front that takes each voxel of the region, or `FREE`. `light` has a value for each, too."""
    flow = compute_flow(region, np.sqrt(np.abs(ground.spines)))
    shaft = len(fronts)  # its front comes after the seeds', and has a level of 0
    levels = np.array([*(front.level for front in fronts), 0])
    by_score = sorted(range(len(fronts)), key=lambda k: fronts[k].seed.score)  # where starts overlap, the last wins
    strong = [k for k in by_score if fronts[k].seed.score >= STRONG_SCORE]
    weak = [k for k in by_score if fronts[k].seed.score < STRONG_SCORE]

    owners = np.full(len(region), FREE)
    for marching in (strong, weak):
        if not marching:
            continue
        starts = np.where(region.take(ground.body), shaft, FREE)
        for k in marching:
            starts[_select_start_rows(fronts[k], region, light)] = k
        spoken_for = owners != FREE
        starts[spoken_for] = FREE
        open_light = np.where(spoken_for, -np.inf, light)
        reached, _ = march(region, flow, starts, open_light, levels, TIME_LIMIT_UM)
        owners = np.where(spoken_for | (reached == shaft), owners, reached)
    return owners


def _select_start_rows(front: _Front, region: Region, light: np.ndarray) -> np.ndarray:
    """The region's rows of the front's start that reach its level. If even its peak does not, all of them."""
    rows = region.number[*front.start.T]
    return rows if front.peak < front.level else rows[light[rows] >= front.level]


def _ball(voxel_size: np.ndarray) -> np.ndarray:
    """The (N, 3) voxels of the smallest mask, from its middle."""
    half = (HEAD_UM / voxel_size).astype(int)
    cube = np.argwhere(np.ones(2 * half + 1)) - half
    return cube[np.linalg.norm(cube * voxel_size / HEAD_UM, axis=1) <= 1]


def _find_start(seed: Seed, ball: np.ndarray, voxel_size: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The free voxels of the seed's core, and of the ball at its head."""
    voxels = nearest_voxels(seed.head, voxel_size, free.shape) + ball
    if seed.core is not None:
        voxels = np.vstack([voxels, np.rint(seed.core / voxel_size).astype(int)])
    voxels = voxels[_is_inside(voxels, free.shape)]
    return voxels[free[*voxels.T]]


def _is_inside(voxels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.all((voxels >= 0) & (voxels < shape), axis=1)

"""The mask maker for any seed: a detector's candidate, a marked point, or a click."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from spinetrack.imaging.filters import is_coarse
from spinetrack.imaging.flow import flow_field
from spinetrack.imaging.jit import threaded
from spinetrack.imaging.marching import FREE, march
from spinetrack.imaging.region import Region
from spinetrack.imaging.shaft import Relief, relief
from spinetrack.imaging.tiles import by_cell
from spinetrack.model.branch import Branch
from spinetrack.model.detection import Seed
from spinetrack.model.mask import Mask, box_around, corner, intersect, nearest_voxels, relative
from spinetrack.segment import sharp
from spinetrack.segment.foot import rooted

CELL_UM = 16.0
REACH_UM = np.array([3.0, 2.5, 2.5])
"""No mask reaches further from its seed."""
HEAD_UM = np.array([0.3, 0.2, 0.2])
"""The half-size of the smallest mask, which a seed gets even where the image shows nothing."""
TIME_LIMIT = 7.0
"""Fronts stop after this many µm at full speed, or a twelfth of that against the flow."""
STRONG = 0.3
"""Seeds that score less take only what the others leave, so rejecting one leaves no hole."""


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
    low, high = _bounds(taken)

    def grow_cell(members: np.ndarray) -> list[Mask]:
        cores = [core for k in members if (core := seeds[k].core) is not None]
        box = box_around(np.vstack([heads[members], *cores]), REACH_UM + 1, voxel_size, image.shape)
        shift, voxels = (-corner(box) * voxel_size, nearest_voxels(heads, voxel_size, image.shape) - corner(box))
        near = np.flatnonzero(((voxels >= 0) & (voxels < image[box].shape)).all(axis=1))
        free = np.ones(image[box].shape, bool)
        for mask in compress(taken, ((low < corner(box) + free.shape) & (high > corner(box))).all(axis=1)):
            if shared := intersect(mask.box, box):
                free[relative(shared, box)] &= ~mask.within(shared)
        scene = image[box], voxel_size, [branch.shifted(shift) for branch in branches]
        ground = (
            relief(*scene) if is_coarse(free.shape, voxel_size) else sharp.sharp_relief(*scene, deconvolved=deconvolved)
        )
        rivals = [seeds[k].shifted(shift) for k in near.tolist()]
        grown = _grow(ground, voxel_size, rivals, np.searchsorted(near, members), free, level)
        return [mask.shifted(corner(box)) for mask in grown]

    cells = by_cell(heads, CELL_UM)
    masks = {
        k: m
        for cell, grown in zip(cells, threaded(grow_cell, cells), strict=True)
        for k, m in zip(cell, grown, strict=True)
    }
    order = sorted(masks, key=lambda k: -seeds[k].score)
    masks = dict(zip(order, disjoint([masks[k] for k in order]), strict=True))
    return [masks[k] for k in range(len(seeds))]


def disjoint(masks: Sequence[Mask], taken: Sequence[Mask] = ()) -> list[Mask]:
    """Each mask without the voxels of those before it, and of those that are `taken`."""
    out = [*taken, *masks]
    low, high = _bounds(out)
    for k in range(len(taken), len(out)):
        for earlier in np.flatnonzero(((low[:k] < high[k]) & (high[:k] > low[k])).all(axis=1)):
            if out[k].overlap(out[earlier]):
                out[k] = out[k] - out[earlier]
    return out[len(taken) :]


def _bounds(masks: Sequence[Mask]) -> tuple[np.ndarray, np.ndarray]:
    """The (N, 3) first voxels of the masks' boxes, and those just past them."""
    low = np.array([mask.origin for mask in masks]).reshape(-1, 3)
    return low, low + np.array([mask.data.shape for mask in masks]).reshape(-1, 3)


def _grow(
    ground: Relief, voxel_size: np.ndarray, seeds: list[Seed], own: np.ndarray, free: np.ndarray, level: float
) -> list[Mask]:
    """March the strong seeds together, against each other and the shaft; then the weak ones.

    Returns the masks of the seeds whose indices are `own`.
    """
    ball = _ball(voxel_size)
    starts = [_start(seed, ball, voxel_size, free) for seed in seeds]
    coarse = is_coarse(free.shape, voxel_size)
    light = ground.spines if coarse else sharp.dye(ground, voxel_size)
    peaks = np.array([light[tuple(voxels.T)].max(initial=0) for voxels in starts])
    levels = np.r_[np.maximum(level * peaks, max(2 * ground.noise, 1e-20)), 0]
    light = ground.spines if coarse else sharp.with_crests(ground, voxel_size)
    wanted = np.zeros(free.shape, bool)
    for seed, voxels, lowest in zip(seeds, starts, levels, strict=False):
        box = box_around(np.vstack([seed.head, voxels * voxel_size]), REACH_UM, voxel_size, free.shape)
        wanted[box] |= light[box] >= lowest
        wanted[tuple(voxels.T)] = True
    region = Region.of(wanted & free, voxel_size)
    flow, values = flow_field(region, np.sqrt(np.abs(ground.spines))), region.take(light)
    shaft, owners = len(seeds), np.full(len(region), FREE)
    for strong in sorted({seed.score >= STRONG for seed in seeds}, reverse=True):
        fronts = np.where(region.take(ground.body), shaft, FREE)
        for k in sorted(range(len(seeds)), key=lambda k: seeds[k].score):
            if (seeds[k].score >= STRONG) == strong:
                rows = region.number[tuple(starts[k].T)]
                fronts[rows[(values[rows] >= levels[k]) | (peaks[k] < levels[k])]] = k
        spoken_for = owners != FREE
        fronts[spoken_for] = FREE
        reached, _ = march(region, flow, fronts, np.where(spoken_for, -np.inf, values), levels, TIME_LIMIT)
        owners = np.where(spoken_for | (reached == shaft), owners, reached)
    voxels, owners = region.voxels[owners != FREE].astype(np.int64), owners[owners != FREE]
    return [Mask.of(rooted(voxels[owners == k], ground, voxel_size, free, levels[k])) for k in own]


def _ball(voxel_size: np.ndarray) -> np.ndarray:
    """The (N, 3) voxels of the smallest mask, from its middle."""
    half = (HEAD_UM / voxel_size).astype(int)
    cube = np.argwhere(np.ones(2 * half + 1)) - half
    return cube[np.linalg.norm(cube * voxel_size / HEAD_UM, axis=1) <= 1]


def _start(seed: Seed, ball: np.ndarray, voxel_size: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The free voxels of the seed's core, and of the ball at its head."""
    voxels = nearest_voxels(seed.head, voxel_size, free.shape) + ball
    if seed.core is not None:
        voxels = np.vstack([voxels, np.rint(seed.core / voxel_size).astype(int)])
    voxels = voxels[((voxels >= 0) & (voxels < free.shape)).all(axis=1)]
    return voxels[free[tuple(voxels.T)]]

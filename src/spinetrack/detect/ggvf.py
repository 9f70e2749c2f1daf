"""The detector of Zhang et al. 2010: central regions of a gradient vector flow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.special import expit
from skimage.filters import threshold_otsu

from spinetrack.detect.features import TUBE, best_scale, feature_points, hessians, shape_measures
from spinetrack.detect.peaks import sideways_distance
from spinetrack.imaging.filters import is_coarse
from spinetrack.imaging.flow import flow_field
from spinetrack.imaging.jit import THREADS
from spinetrack.imaging.marching import FREE, march
from spinetrack.imaging.region import Region
from spinetrack.imaging.shaft import relief
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import SQUASH, Backbone, Branch
from spinetrack.model.detection import Seed
from spinetrack.model.mask import box_around, corner
from spinetrack.model.settings import Detecting, Ggvf

THICKNESS_UM = (0.3, 0.13, 0.13)
WAIST = 0.9
"""Two parts are two spines if the thickness between them falls below this share of the thinner one's."""
STALK_WAIST = 0.75
"""The same for a part that continues a thicker one outwards, as the tip of a filopodium does."""
STANDS_OUT_UM, STANDS_OUT_WIDTH_UM = 0.18, 0.05
"""The height above the shaft at which a protrusion scores one half, and how gradually."""
FLOATS_UM, FLOATS_WIDTH_UM = 1.8, 0.3
"""The same for the gap below a detached head. Few invisible necks are longer."""
SPECK_UM2, LARGEST_UM2 = 0.03, 5.0
"""The areas, seen from above, between which spines lie."""
BEST_SCORE = 0.98
"""A score of 1 is kept for what a person has given."""
STUB_GAP_UM = 0.8
"""A detached head is joined to a stub that ends within this distance."""
ABOVE_NOISE = 4
"""The foreground is at least this many standard deviations above the background."""


@dataclass(frozen=True)
class FlowAnalysis:
    """The stages before marching, on the voxels of the foreground."""

    region: Region
    flow: np.ndarray
    spine_points: np.ndarray
    dendrite_points: np.ndarray
    in_shaft: np.ndarray
    thickness: np.ndarray


def analyse_flow(image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], settings: Ggvf) -> FlowAnalysis:
    ground = relief(image, voxel_size, branches)
    level = settings.threshold * _otsu(ground.spines[:, ::2, ::2] + ground.shaft[:, ::2, ::2])
    foreground = ground.spines > max(level, ABOVE_NOISE * ground.noise, 1e-20)
    foreground |= ground.body
    square = np.ones((1, 3, 3), bool)
    region = Region.of(foreground | ndimage.binary_closing(foreground, square), voxel_size)
    in_shaft = region.take(ground.body)
    thickness = region.take(smooth(ground.spines, THICKNESS_UM, voxel_size))
    # The brighter of the two parts has a groove at the shaft's surface, so stubby spines get a centre too.
    grooved = np.maximum(ground.spines, ground.shaft, out=ground.spines)
    grooved /= max(float(np.percentile(region.take(grooved), 95)), 1e-20) if len(region) else 1
    flow = flow_field(region, grooved, settings.smoothing)
    rows, longest, shortest = feature_points(region, flow)
    measures = shape_measures(hessians(grooved, voxel_size, region.voxels[rows], best_scale(longest, shortest)))
    of_dendrite = in_shaft[rows]
    central = np.where(of_dendrite, measures[:, TUBE:].max(axis=1), measures.max(axis=1)) >= settings.min_shape
    # The flow of a small spine drains into the shaft, but it still has a thickest point.
    thickest = np.flatnonzero(~in_shaft & (thickness >= thickness[region.neighbours].max(axis=(1, 2))))
    spine_points = np.union1d(rows[central & ~of_dendrite], thickest)
    return FlowAnalysis(region, flow, spine_points, rows[central & of_dendrite], in_shaft, thickness)


def _otsu(values: np.ndarray) -> float:
    return float(threshold_otsu(values.ravel())) if np.ptp(values) > 1e-4 * np.abs(values).max() else np.inf


def find_seeds(
    image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], detecting: Detecting, settings: Ggvf
) -> list[Seed]:
    """A seed for each spine, whose core is its central regions (Zhang et al. 2010, Eq. 2 to 13).

    Args:
        image: (Z, Y, X) brightness of any scale.
        voxel_size: (z, y, x) in µm, as all positions are.
        branches: only the surroundings of these are searched.
    """
    if not branches:
        return []
    box = box_around(Backbone(branches).points, detecting.max_spine_length + 1.5, voxel_size, image.shape)
    shift = corner(box) * voxel_size
    backbone = Backbone([branch.shifted(-shift) for branch in branches])
    found = analyse_flow(image[box], voxel_size, backbone.branches, settings)
    if not len(found.spine_points) or not found.in_shaft.any():
        return []
    positions, basins = found.region.positions, _basins(found)
    height = np.zeros(len(positions))  # above the shaft
    skin = found.in_shaft & (found.region.surface() | ~found.in_shaft[found.region.neighbours].all(axis=(1, 2)))
    skin_tree = KDTree(positions[skin] * SQUASH, leafsize=48, balanced_tree=False)
    height[basins >= 0] = skin_tree.query(positions[basins >= 0] * SQUASH, workers=THREADS)[0]
    spines = _join(found, basins, height)
    seeds = []
    for rows in ndimage.value_indices(spines, ignore_value=FREE).values():
        thickness, core = found.thickness[rows], np.intersect1d(rows, found.spine_points)
        thick = rows[0][thickness >= thickness.max() - 0.15 * abs(thickness.max())]
        head = positions[thick[height[thick] >= height[thick].max() - 0.6]].mean(axis=0)
        distance = sideways_distance(head[None], backbone)[0]
        hidden = distance < 0 and detecting.sideways_only and is_coarse(image.shape, voxel_size)
        score = _score(height[rows], found.region.voxels[rows], voxel_size)
        if score >= detecting.min_score and distance <= detecting.max_spine_length and not hidden:
            seeds.append(Seed(head + shift, score, positions[core] + shift))
    return seeds


def _basins(found: FlowAnalysis) -> np.ndarray:
    """The central region that each voxel is marched from, or `FREE` for the shaft's."""
    points = found.region.voxels[found.spine_points]
    a, b = KDTree(points).query_pairs(1, p=np.inf, output_type="ndarray").T
    count, regions = csgraph.connected_components(sparse.csr_array((np.ones(len(a)), (a, b)), (len(points),) * 2))
    owners = np.where(found.in_shaft, count, FREE)
    owners[found.spine_points] = regions
    owners, _ = march(found.region, found.flow, owners, np.zeros(len(owners)), np.zeros(count + 1))
    return np.where(owners == count, FREE, owners)


def _join(found: FlowAnalysis, basins: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Join basins with no waist between them, then each detached head to the stub below it."""
    count, thickness = basins.max() + 1, found.thickness
    peak = np.array(ndimage.maximum(thickness, basins, np.arange(count)))
    here, there = np.repeat(np.arange(len(basins)), 3), found.region.neighbours[:, :, 1].ravel()
    border = (basins[here] != basins[there]) & (basins[here] >= 0) & (basins[there] >= 0)
    here, there = here[border], there[border]
    waists = np.minimum(thickness[here], thickness[there])
    parts = DisjointSet(range(count))
    for k in np.argsort(-waists, kind="stable"):
        a, b = parts[basins[here[k]]], parts[basins[there[k]]]
        if a != b and waists[k] >= WAIST * min(peak[a], peak[b]):
            parts.merge(a, b)
            peak[parts[a]] = max(peak[a], peak[b])
    joined = np.array([*(parts[k] for k in range(count)), FREE])[basins]

    positions = found.region.positions
    members = {part: rows for part, (rows,) in ndimage.value_indices(joined, ignore_value=FREE).items()}
    everything = np.flatnonzero(joined >= 0)
    tree = KDTree(positions[everything])
    for part, rows in members.items():
        root = rows[height[rows].argmin()]
        near = everything[tree.query_ball_point(positions[root], STUB_GAP_UM)]
        gaps = np.linalg.norm((positions[near] - positions[root]) * SQUASH, axis=1)
        below = near[(gaps < 1.3 * (height[root] - height[near])) & (joined[near] != part)]
        if height[root] > 0.2 and len(below):
            stub = joined[below[np.linalg.norm(positions[below] - positions[root], axis=1).argmin()]]
            between = np.isin(joined[np.stack([here, there])], (part, stub)).all(axis=0) & (
                joined[here] != joined[there]
            )
            neck_like = peak[stub] < peak[part] or waists[between].max(initial=0) >= STALK_WAIST * peak[part]
            if neck_like and height[members[stub]].max() < height[root] + 0.35:  # else it is a spine of its own
                parts.merge(part, stub)
    return np.array([*(parts[k] for k in range(count)), FREE])[basins]


def _score(heights: np.ndarray, voxels: np.ndarray, voxel_size: np.ndarray) -> float:
    """Pseudo-spines are low bumps of the shaft, specks, stumps of branches, and things that float far from it."""
    area = len(np.unique(voxels[:, 1:], axis=0)) * voxel_size[1:].prod()
    stands_out = expit((heights.max() - STANDS_OUT_UM) / STANDS_OUT_WIDTH_UM)
    attached = expit((FLOATS_UM - heights.min()) / FLOATS_WIDTH_UM)
    no_speck = area**2 / (area**2 + SPECK_UM2**2)
    no_stump = 1 / (1 + (area / LARGEST_UM2) ** 6)
    return float(BEST_SCORE * stands_out * attached * no_speck * no_stump)

"""The detector of Zhang et al. 2010: central regions of a gradient vector flow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.special import expit
from skimage.filters import threshold_otsu

from spinetrack.detect.features import TUBE, best_scale, feature_points, hessians, shape_measures
from spinetrack.detect.joining import Protrusions, members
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
STANDS_OUT_UM, STANDS_OUT_WIDTH_UM = 0.18, 0.05
"""The height above the shaft at which a protrusion scores one half, and how gradually."""
FLOATS_UM, FLOATS_WIDTH_UM = 1.8, 0.3
"""The same for the gap below a detached head. Few invisible necks are longer."""
SPECK_UM2, LARGEST_UM2 = 0.03, 5.0
"""The areas, seen from above, between which spines lie."""
BEST_SCORE = 0.98
"""A score of 1 is kept for what a person has given."""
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
    basins = _basins(found)
    protrusions, seeds = _protrusions(found, basins >= 0), []
    for rows in members(protrusions.joined(basins)).values():
        head, core = protrusions.head(rows), found.region.positions[np.intersect1d(rows, found.spine_points)]
        distance = sideways_distance(head[None], backbone)[0]
        hidden = distance < 0 and detecting.sideways_only and is_coarse(image.shape, voxel_size)
        score = _score(protrusions.height[rows], found.region.voxels[rows], voxel_size)
        if score >= detecting.min_score and distance <= detecting.max_spine_length and not hidden:
            seeds.append(Seed(head + shift, score, core + shift))
    return seeds


def _protrusions(found: FlowAnalysis, of_spines: np.ndarray) -> Protrusions:
    positions = found.region.positions
    exposed = found.region.surface() | ~found.in_shaft[found.region.neighbours].all(axis=(1, 2))
    skin = positions[found.in_shaft & exposed]
    height, nearest = np.zeros(len(positions)), np.zeros(len(positions), int)
    tree = KDTree(skin * SQUASH, leafsize=48, balanced_tree=False)
    height[of_spines], nearest[of_spines] = tree.query(positions[of_spines] * SQUASH, workers=THREADS)
    return Protrusions(found.region, found.thickness, height, skin[nearest])


def _basins(found: FlowAnalysis) -> np.ndarray:
    """The central region that each voxel is marched from, or `FREE` for the shaft's."""
    points = found.region.voxels[found.spine_points]
    a, b = KDTree(points).query_pairs(1, p=np.inf, output_type="ndarray").T
    count, regions = csgraph.connected_components(sparse.csr_array((np.ones(len(a)), (a, b)), (len(points),) * 2))
    owners = np.where(found.in_shaft, count, FREE)
    owners[found.spine_points] = regions
    owners, _ = march(found.region, found.flow, owners, np.zeros(len(owners)), np.zeros(count + 1))
    return np.where(owners == count, FREE, owners)


def _score(heights: np.ndarray, voxels: np.ndarray, voxel_size: np.ndarray) -> float:
    """Pseudo-spines are low bumps of the shaft, specks, stumps of branches, and things that float far from it."""
    area = len(np.unique(voxels[:, 1:], axis=0)) * voxel_size[1:].prod()
    stands_out = expit((heights.max() - STANDS_OUT_UM) / STANDS_OUT_WIDTH_UM)
    attached = expit((FLOATS_UM - heights.min()) / FLOATS_WIDTH_UM)
    no_speck = area**2 / (area**2 + SPECK_UM2**2)
    no_stump = 1 / (1 + (area / LARGEST_UM2) ** 6)
    return float(BEST_SCORE * stands_out * attached * no_speck * no_stump)

"""The detector of Zhang et al. 2010: central regions of a gradient vector flow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.special import expit
from skimage.filters import threshold_otsu

from spinetrack.detect.features import TUBE, best_scale, compute_hessians, find_feature_points, measure_shapes
from spinetrack.detect.joining import Protrusions, group_rows
from spinetrack.detect.peaks import sideways_distance
from spinetrack.imaging.filters import is_coarse
from spinetrack.imaging.flow import compute_flow
from spinetrack.imaging.jit import THREADS
from spinetrack.imaging.marching import FREE, march
from spinetrack.imaging.region import Region
from spinetrack.imaging.shaft import Relief, build_relief
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import DISTANCE_WEIGHTS, Backbone, Branch
from spinetrack.model.detection import Seed
from spinetrack.model.mask import box_around, corner
from spinetrack.model.settings import Detecting, Ggvf

MARGIN_UM = 1.5
"""The image is analysed this far beyond the longest spine."""
FOREGROUND_NOISE_SIGMAS = 4
"""The foreground is at least this many standard deviations above the background."""
FLAT_SHARE = 1e-4
"""An image whose range is at most this share of its greatest value has no foreground."""
BRIGHT_PERCENTILE = 95
"""This percentile of the foreground is scaled to a brightness of 1."""
THICKNESS_SIGMA_UM = (0.3, 0.13, 0.13)
"""A voxel's thickness is the spines' light, smoothed this much."""

BEST_SCORE = 0.98
"""A score of 1 is kept for what a person has given."""
STANDS_OUT_UM = 0.18
"""The height above the shaft at which a protrusion scores one half."""
STANDS_OUT_WIDTH_UM = 0.05
"""How gradually the score rises there."""
FLOATS_UM = 1.8
"""The gap below a detached head at which it scores one half. Few invisible necks are longer."""
FLOATS_WIDTH_UM = 0.3
"""How gradually the score falls there."""
SPECK_UM2, LARGEST_UM2 = 0.03, 5.0
"""The areas, seen from above, between which spines lie."""
LARGEST_POWER = 6
"""Beyond the largest area, the score falls with this power of the area."""


@dataclass(frozen=True)
class FlowAnalysis:
    """The stages before marching, on the voxels of the foreground.

    Attributes:
        flow: (N, 3) vectors, one for each of the region's voxels.
        spine_points, dendrite_points: the rows of the central regions outside the shaft, and inside it.
        in_shaft, thickness: (N,) for each voxel.
    """

    region: Region
    flow: np.ndarray
    spine_points: np.ndarray
    dendrite_points: np.ndarray
    in_shaft: np.ndarray
    thickness: np.ndarray


def analyse_flow(image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], settings: Ggvf) -> FlowAnalysis:
    """The foreground of a (Z, Y, X) image, its flow and its central regions. Voxel size and branches are in µm."""
    ground = build_relief(image, voxel_size, branches)
    region = Region.of(_find_foreground(ground, settings.threshold), voxel_size)
    in_shaft = region.take(ground.body)
    thickness = region.take(smooth(ground.spines, THICKNESS_SIGMA_UM, voxel_size))
    # The brighter of the two parts has a groove at the shaft's surface, so stubby spines get a centre too.
    grooved = np.maximum(ground.spines, ground.shaft, out=ground.spines)
    if len(region):
        grooved /= max(float(np.percentile(region.take(grooved), BRIGHT_PERCENTILE)), 1e-20)
    flow = compute_flow(region, grooved, settings.smoothing)

    rows, longest, shortest = find_feature_points(region, flow)
    measures = measure_shapes(compute_hessians(grooved, voxel_size, region.voxels[rows], best_scale(longest, shortest)))
    of_dendrite = in_shaft[rows]
    tube_or_plate = measures[:, TUBE:].max(axis=1)
    is_central = np.where(of_dendrite, tube_or_plate, measures.max(axis=1)) >= settings.min_shape
    # The flow of a small spine drains into the shaft, but it still has a thickest point.
    is_thickest = thickness >= thickness[region.neighbours].max(axis=(1, 2))
    spine_points = np.union1d(rows[is_central & ~of_dendrite], np.flatnonzero(is_thickest & ~in_shaft))
    return FlowAnalysis(region, flow, spine_points, rows[is_central & of_dendrite], in_shaft, thickness)


def _find_foreground(ground: Relief, otsu_share: float) -> np.ndarray:
    """The shaft and what is bright beside it, with small gaps closed in each slice."""
    level = otsu_share * _otsu_level(ground.spines[:, ::2, ::2] + ground.shaft[:, ::2, ::2])
    foreground = ground.spines > max(level, FOREGROUND_NOISE_SIGMAS * ground.noise, 1e-20)
    foreground |= ground.body
    square = np.ones((1, 3, 3), bool)
    return foreground | ndimage.binary_closing(foreground, square)


def _otsu_level(values: np.ndarray) -> float:
    has_contrast = np.ptp(values) > FLAT_SHARE * np.abs(values).max()
    return float(threshold_otsu(values.ravel())) if has_contrast else np.inf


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
    box = box_around(Backbone(branches).points, detecting.max_spine_length + MARGIN_UM, voxel_size, image.shape)
    shift = corner(box) * voxel_size
    backbone = Backbone([branch.shifted(-shift) for branch in branches])
    found = analyse_flow(image[box], voxel_size, backbone.branches, settings)
    if not len(found.spine_points) or not found.in_shaft.any():
        return []
    basins = _march_basins(found)
    protrusions = _measure_protrusions(found, basins != FREE)
    skip_over_shaft = detecting.sideways_only and is_coarse(image.shape, voxel_size)
    seeds = []
    for rows in group_rows(protrusions.join_into_spines(basins)).values():
        head = protrusions.find_head(rows)
        distance = sideways_distance(head[None], backbone)[0]
        is_hidden = skip_over_shaft and distance < 0
        score = _score_protrusion(protrusions.height[rows], found.region.voxels[rows], voxel_size)
        if score >= detecting.min_score and distance <= detecting.max_spine_length and not is_hidden:
            core = found.region.positions[np.intersect1d(rows, found.spine_points)]
            seeds.append(Seed(head + shift, score, core + shift))
    return seeds


def _march_basins(found: FlowAnalysis) -> np.ndarray:
    """The central region that each voxel is marched from, or `FREE` for the shaft's."""
    count, central_regions = _label_touching(found.region.voxels[found.spine_points])
    shaft = count  # its front comes after those of the central regions
    owners = np.where(found.in_shaft, shaft, FREE)
    owners[found.spine_points] = central_regions
    owners, _ = march(found.region, found.flow, owners, values=np.zeros(len(owners)), levels=np.zeros(count + 1))
    return np.where(owners == shaft, FREE, owners)


def _label_touching(voxels: np.ndarray) -> tuple[int, np.ndarray]:
    """How many groups (N, 3) voxels form that touch at least by a corner, and the group of each."""
    a, b = KDTree(voxels).query_pairs(1, p=np.inf, output_type="ndarray").T
    touching = sparse.csr_array((np.ones(len(a)), (a, b)), shape=(len(voxels), len(voxels)))
    return csgraph.connected_components(touching)


def _measure_protrusions(found: FlowAnalysis, of_spines: np.ndarray) -> Protrusions:
    """Find the nearest place on the shaft's skin for the voxels of spines, and their height above it."""
    positions = found.region.positions
    is_enclosed = found.in_shaft[found.region.neighbours].all(axis=(1, 2))
    is_exposed = found.region.surface() | ~is_enclosed
    skin = positions[found.in_shaft & is_exposed]
    tree = KDTree(skin * DISTANCE_WEIGHTS, leafsize=48, balanced_tree=False)
    height = np.zeros(len(positions))
    nearest = np.zeros(len(positions), int)
    height[of_spines], nearest[of_spines] = tree.query(positions[of_spines] * DISTANCE_WEIGHTS, workers=THREADS)
    return Protrusions(found.region, found.thickness, height, skin[nearest])


def _score_protrusion(heights: np.ndarray, voxels: np.ndarray, voxel_size: np.ndarray) -> float:
    """Pseudo-spines are low bumps of the shaft, specks, stumps of branches, and things that float far from it."""
    footprint = np.unique(voxels[:, 1:], axis=0)
    area = len(footprint) * voxel_size[1:].prod()
    stands_out = expit((heights.max() - STANDS_OUT_UM) / STANDS_OUT_WIDTH_UM)
    attached = expit((FLOATS_UM - heights.min()) / FLOATS_WIDTH_UM)
    no_speck = area**2 / (area**2 + SPECK_UM2**2)
    no_stump = 1 / (1 + (area / LARGEST_UM2) ** LARGEST_POWER)
    return float(BEST_SCORE * stands_out * attached * no_speck * no_stump)

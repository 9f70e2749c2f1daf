"""The light that spines add to a dendrite.

A shaft and its halo hardly change along the branch, while a spine rises and falls within a µm. So the curvature of the
brightness along the straightened branch is the spines' own light, whatever their shape, and needs no model of the
shaft. Only its crests are kept. They are few, and say what any place showed without its image being read again.

The arrays of a straightened piece of branch have the axes (plane, across, along).
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from spinetrack.imaging.filters import bin_image, is_coarse, odd, percentile, sample, sample_at_depths
from spinetrack.imaging.jit import map_threaded
from spinetrack.imaging.smoothing import smooth, smooth_in_place
from spinetrack.model.branch import STEP_UM, Backbone, Branch, extend_by_reflection, smooth_line
from spinetrack.model.light import Crests, Light, ShaftPoints
from spinetrack.model.mask import box_around, corner, voxels_of

GRID_UM = STEP_UM / 2
ACROSS_UM = np.arange(-36, 37) * GRID_UM
SEARCHED_DEPTH_UM = 3.5
PIECE_UM = 12.0
"""A branch is worked on in pieces of at most this length, each with its own background and noise."""
MARGIN_UM = 1.5
"""Each piece has this margin at both ends."""
MARGIN_POINTS = round(MARGIN_UM / GRID_UM)
STIFF_UM = 1.0
"""The centre line is smoothed this much, so that its own wiggles make no light."""
HEAD_SIGMA_UM = 0.3
HEAD_SIGMA_POINTS = HEAD_SIGMA_UM / GRID_UM
COARSE_PLANE_UM = 0.8
"""The distance between the planes that are looked at, in coarsely sampled stacks."""
FINE_PLANE_UM = 0.35
"""The same in finely sampled ones."""
DEPTH_SIGMA_PLANES = 0.8
LATERAL_SIGMA_UM = 0.1
PEDESTAL_SHARE = 0.05
"""The square root evens out shot noise, and bright and dim spines. This share of the shaft's brightness is added
first, or it would blow up the noise of the dark."""
GROUND_PERCENTILE = 25
GROUND_STRIDE_PIXELS = 4
QUIET_SHARE = 0.2
"""The noise is judged from this calmest share of a piece, since on a crowded dendrite spines take up the rest."""
LEAST_NOISE = 1e-4
SHARED_UM = 0.7
"""Light belongs to the nearest branch, and to those that are at most this much further away."""
EDGE_WITHIN_UM = 2.0
"""A shaft's edge is sought this far from its middle."""
EDGE_ALONG_UM = 5.0
"""It is evened out over this length."""
SHAFT_POINT_SPACING_UM = 1.0
FAINTEST_SIGMAS = 1.5
"""Crests below this many standard deviations of the noise are not kept."""
CREST_ROW_STRIDE = 2
"""Not every row across the branch is searched for crests, since a head is several rows wide."""


def measure_light_along(branches: Sequence[Branch], image: np.ndarray, voxel_size: np.ndarray) -> Light:
    """The crests beside the branches of a (Z, Y, X) image, and how well the shafts show. Places are in µm."""
    backbone = Backbone(branches)
    level = float(np.median(sample(image, backbone.points, voxel_size))) if branches else 0.0
    level -= percentile(image[:, ::GROUND_STRIDE_PIXELS, ::GROUND_STRIDE_PIXELS], GROUND_PERCENTILE)
    if not (branches and level > 0):
        return Light()
    pieces = [piece for branch in branches for piece in _cut_into_pieces(branch)]
    found = map_threaded(lambda piece: _measure_piece(piece, image, voxel_size, level, backbone), pieces)
    return Light(Crests.joined(light.crests for light in found), ShaftPoints.joined(light.shafts for light in found))


def _cut_into_pieces(branch: Branch) -> list[Branch]:
    """Finely sampled, and overlapping by their margins. The branch goes on straight past its ends."""
    stiff = Branch(branch.id, smooth_line(branch.points, STIFF_UM / STEP_UM), branch.radii)
    points = stiff.at(np.arange(0, branch.length + GRID_UM, GRID_UM))
    points = extend_by_reflection(points, 2 * MARGIN_POINTS)
    whole = Branch(branch.id, points, np.zeros(len(points)))
    count = int(branch.length / PIECE_UM) + 1
    cuts = np.linspace(MARGIN_POINTS, len(points) - MARGIN_POINTS, count + 1).astype(int)
    return [whole.part(slice(start - MARGIN_POINTS, end + MARGIN_POINTS)) for start, end in pairwise(cuts)]


def _measure_piece(piece: Branch, image: np.ndarray, voxel_size: np.ndarray, level: float, backbone: Backbone) -> Light:
    """`level` is the usual brightness of a shaft above the background."""
    places = piece.points + ACROSS_UM[:, None, None] * piece.normals
    depths, brightness = _straighten(piece, places, image, voxel_size)
    counted = _are_in_view(piece, places, depths, image.shape, voxel_size)
    counted[..., :MARGIN_POINTS] = False
    counted[..., -MARGIN_POINTS:] = False
    if not counted.any():
        return Light()

    brightness -= percentile(brightness[counted], GROUND_PERCENTILE)
    root = np.sqrt((brightness / level + PEDESTAL_SHARE).clip(0))
    root = smooth(root, [0, HEAD_SIGMA_POINTS, HEAD_SIGMA_POINTS])
    light = -ndimage.correlate1d(root, [1, -2, 1], axis=2, mode="nearest") * HEAD_SIGMA_POINTS**2
    noise = _estimate_noise(light[counted])

    crests = _find_crests(light, FAINTEST_SIGMAS * noise, counted, places, depths)
    to_own, _ = Backbone([piece]).nearest(crests.places)
    to_any, _ = backbone.nearest(crests.places)
    own_crests = Crests(crests.table[to_own <= to_any + SHARED_UM].astype(np.float32))
    return Light(own_crests, _measure_shaft(piece, root[len(root) // 2], noise))


def _straighten(
    piece: Branch, places: np.ndarray, image: np.ndarray, voxel_size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The depths of the planes around a piece, and the brightness at the (across, along, 3) places in each."""
    plane_um = COARSE_PLANE_UM if is_coarse(image.shape, voxel_size) else FINE_PLANE_UM
    reach = np.array([SEARCHED_DEPTH_UM + plane_um, ACROSS_UM[-1], ACROSS_UM[-1]])
    box = box_around(piece.points, reach, voxel_size, image.shape)
    block, step, origin = bin_image(image[box], voxel_size, (plane_um, GRID_UM, GRID_UM))
    origin = origin + corner(box) * voxel_size
    smooth_in_place(block, [DEPTH_SIGMA_PLANES * plane_um, LATERAL_SIGMA_UM, LATERAL_SIGMA_UM], step)
    planes_each_way = int(SEARCHED_DEPTH_UM / step[0]) if len(image) > 1 else 0
    depths = np.arange(-planes_each_way, planes_each_way + 1) * step[0]
    return depths, sample_at_depths(block, places - origin, depths, step)


def _are_in_view(
    piece: Branch, places: np.ndarray, depths: np.ndarray, shape: tuple[int, ...], voxel_size: np.ndarray
) -> np.ndarray:
    """Which samples of a straightened piece lie in an image of this shape."""
    middle = (np.array(shape) - 1) * voxel_size / 2
    reach = middle + voxel_size / 2
    z = piece.points[:, 0] + depths[:, None, None]
    in_z = np.abs(z - middle[0]) <= reach[0]
    in_y = np.abs(places[..., 1] - middle[1]) <= reach[1]
    in_x = np.abs(places[..., 2] - middle[2]) <= reach[2]
    return in_y & in_x & in_z


def _estimate_noise(light: np.ndarray) -> float:
    """The standard deviation of the normal distribution whose calmest share is as calm as that of the light."""
    quiet = percentile(np.abs(light), 100 * QUIET_SHARE)
    quiet_in_sigmas = ndtri((1 + QUIET_SHARE) / 2)
    return max(quiet / quiet_in_sigmas, LEAST_NOISE)


def _find_crests(
    light: np.ndarray, faintest: float, counted: np.ndarray, places: np.ndarray, depths: np.ndarray
) -> Crests:
    rows = slice(None, None, CREST_ROW_STRIDE)
    light = light[:, rows]
    is_crest = (light == _highest_around(light)) & (light > faintest) & counted[:, rows]
    plane, across, along = voxels_of(is_crest).T
    positions = places[rows][across, along]
    positions[:, 0] += depths[plane]
    return Crests(np.column_stack([positions, light[is_crest]]))


def _highest_around(light: np.ndarray) -> np.ndarray:
    """Among each place and its neighbours in depth and along the branch."""
    padded = np.pad(light, [(1, 1), (0, 0), (1, 1)], "edge")
    in_depth = np.maximum(np.maximum(padded[:-2], padded[1:-1]), padded[2:])
    return np.maximum(np.maximum(in_depth[..., :-2], in_depth[..., 1:-1]), in_depth[..., 2:])


def _measure_shaft(piece: Branch, middle_plane: np.ndarray, noise: float) -> ShaftPoints:
    kept = slice(MARGIN_POINTS, -MARGIN_POINTS, round(SHAFT_POINT_SPACING_UM / GRID_UM))
    points = piece.points[kept]
    edge = _measure_edge(middle_plane)[kept] * HEAD_SIGMA_POINTS
    table = np.column_stack([points, edge, np.full(len(points), noise)])
    return ShaftPoints(table.astype(np.float32))


def _measure_edge(plane: np.ndarray) -> np.ndarray:
    """For each column of an (across, along) plane, how steeply the shaft rises. Blur and dimming both lower it."""
    slope = np.gradient(plane[np.abs(ACROSS_UM) <= EDGE_WITHIN_UM], axis=0)
    steepest = (slope.max(axis=0) - slope.min(axis=0)) / 2
    window = odd(round(EDGE_ALONG_UM / GRID_UM))
    return ndimage.median_filter(steepest, window, mode="mirror").clip(LEAST_NOISE)

"""The light that spines add to a dendrite.

A shaft and its halo hardly change along the branch, while a spine rises and falls within a µm. So the curvature of the
brightness along the straightened branch is the spines' own light, whatever their shape, and needs no model of the
shaft. Only its crests are kept. They are few, and say what any place showed without its image being read again.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from spinetrack.imaging.filters import binned, is_coarse, percentile, sample, sample_at_depths
from spinetrack.imaging.jit import threaded
from spinetrack.imaging.smoothing import smooth, smooth_in_place
from spinetrack.model.branch import STEP_UM, Backbone, Branch, extended, smooth_line
from spinetrack.model.light import Crests, Light, ShaftPoints
from spinetrack.model.mask import box_around, corner, voxels_of

GRID_UM = STEP_UM / 2
ACROSS_UM = np.arange(-36, 37) * GRID_UM
SEARCHED_DEPTH_UM = 3.5
PIECE_UM, MARGIN_UM = 12.0, 1.5
"""A branch is worked on in pieces, each with its own background and noise, and with a margin at both ends."""
STIFF_UM = 1.0
"""The centre line is smoothed this much, so that its own wiggles make no light."""
HEAD_SIGMA_UM = 0.3
COARSE_DEPTH_UM, FINE_DEPTH_UM = 0.8, 0.35
"""The distance between the planes that are looked at, in coarsely and in finely sampled stacks."""
PEDESTAL = 0.05
"""The square root evens out shot noise, and bright and dim spines. This share of the shaft's brightness is added
first, or it would blow up the noise of the dark."""
GROUND_PERCENTILE = 25
QUIET = 0.2
"""The noise is judged from this calmest share of a piece, since on a crowded dendrite spines take up the rest."""
LEAST_NOISE = 1e-4
SHARED_UM = 0.7
"""Light belongs to the nearest branch, and to those that are at most this much further away."""
EDGE_WITHIN_UM, EDGE_ALONG_UM = 2.0, 5.0
"""A shaft's edge is sought this far from its middle, and evened out over this length."""
FAINTEST = 1.5
"""Crests below this many standard deviations of the noise are not kept."""


def light_along(branches: Sequence[Branch], image: np.ndarray, voxel_size: np.ndarray) -> Light:
    """The crests beside the branches of a (Z, Y, X) image, and how well the shafts show."""
    backbone = Backbone(branches)
    level = float(np.median(sample(image, backbone.points, voxel_size))) if branches else 0.0
    level -= percentile(image[:, ::4, ::4], GROUND_PERCENTILE)
    pieces = [piece for branch in branches for piece in _pieces(branch)] if level > 0 else []
    found = threaded(lambda piece: _light_of(piece, image, voxel_size, level, backbone), pieces)
    found = found or [Light()]
    return Light(Crests.joined(light.crests for light in found), ShaftPoints.joined(light.shafts for light in found))


def _pieces(branch: Branch) -> list[Branch]:
    """Finely sampled, and overlapping by their margins. The branch goes on straight past its ends."""
    margin = round(MARGIN_UM / GRID_UM)
    line = smooth_line(branch.points, STIFF_UM / STEP_UM)
    line = Branch(branch.id, line, branch.radii).at(np.arange(0, branch.length + GRID_UM, GRID_UM))
    line = extended(line, 2 * margin)
    cuts = np.linspace(margin, len(line) - margin, int(branch.length / PIECE_UM) + 2).astype(int)
    whole = Branch(branch.id, line, np.zeros(len(line)))
    return [whole.part(slice(start - margin, end + margin)) for start, end in pairwise(cuts)]


def _light_of(piece: Branch, image: np.ndarray, voxel_size: np.ndarray, level: float, backbone: Backbone) -> Light:
    """`level` is the usual brightness of a shaft above the background."""
    places = piece.points + ACROSS_UM[:, None, None] * piece.normals
    depths, brightness = _straightened(piece, places, image, voxel_size)
    extent = (np.array(image.shape) - 1) * voxel_size
    middle, reach = extent / 2, extent / 2 + voxel_size / 2
    in_plane = (np.abs(places[..., 1] - middle[1]) <= reach[1]) & (np.abs(places[..., 2] - middle[2]) <= reach[2])
    in_view = in_plane & (np.abs(piece.points[:, 0] + depths[:, None, None] - middle[0]) <= reach[0])
    margin = round(MARGIN_UM / GRID_UM)
    in_view[..., :margin] = in_view[..., -margin:] = False
    if not in_view.any():
        return Light()

    brightness -= percentile(brightness[in_view], GROUND_PERCENTILE)
    sigma = HEAD_SIGMA_UM / GRID_UM
    root = smooth(np.sqrt((brightness / level + PEDESTAL).clip(0)), [0, sigma, sigma])
    curvature = -ndimage.correlate1d(root, [1, -2, 1], axis=2, mode="nearest") * sigma**2
    noise = max(percentile(np.abs(curvature[in_view]), 100 * QUIET) / ndtri((1 + QUIET) / 2), LEAST_NOISE)

    kept = np.s_[:, ::2]  # a head is several rows wide
    light = curvature[kept]
    is_crest = (light == _highest_around(light)) & (light > FAINTEST * noise) & in_view[kept]
    plane, across, along = voxels_of(is_crest).T
    crests = np.column_stack([places[::2][across, along], light[is_crest]])
    crests[:, 0] += depths[plane]
    to_own, to_any = (lines.nearest(crests[:, :3])[0] for lines in (Backbone([piece]), backbone))

    every_um = slice(margin, -margin, round(1 / GRID_UM))
    line, edge = piece.points[every_um], _edge(root[len(root) // 2])[every_um] * sigma
    own_crests = crests[to_own <= to_any + SHARED_UM]
    shafts = np.column_stack([line, edge, np.full(len(line), noise)])
    return Light(Crests(own_crests.astype(np.float32)), ShaftPoints(shafts.astype(np.float32)))


def _highest_around(light: np.ndarray) -> np.ndarray:
    """Among each place and its neighbours in depth and along the branch."""
    padded = np.pad(light, [(1, 1), (0, 0), (1, 1)], "edge")
    in_depth = np.maximum(np.maximum(padded[:-2], padded[1:-1]), padded[2:])
    return np.maximum(np.maximum(in_depth[..., :-2], in_depth[..., 1:-1]), in_depth[..., 2:])


def _edge(plane: np.ndarray) -> np.ndarray:
    """For each column of an (across, along) plane, how steeply the shaft rises. Blur and dimming both lower it."""
    slope = np.gradient(plane[np.abs(ACROSS_UM) <= EDGE_WITHIN_UM], axis=0)
    steepest = (slope.max(axis=0) - slope.min(axis=0)) / 2
    return ndimage.median_filter(steepest, round(EDGE_ALONG_UM / GRID_UM) | 1, mode="mirror").clip(LEAST_NOISE)


def _straightened(
    piece: Branch, places: np.ndarray, image: np.ndarray, voxel_size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The depths of the planes around a piece, and the brightness at the (across, along, 3) places in each."""
    plane = COARSE_DEPTH_UM if is_coarse(image.shape, voxel_size) else FINE_DEPTH_UM
    reach = np.array([SEARCHED_DEPTH_UM + plane, ACROSS_UM[-1], ACROSS_UM[-1]])
    box = box_around(piece.points, reach, voxel_size, image.shape)
    block, step, origin = binned(image[box], voxel_size, (plane, GRID_UM, GRID_UM))
    smooth_in_place(block, [0.8 * plane, 0.1, 0.1], step)
    planes = int(SEARCHED_DEPTH_UM / step[0]) if len(image) > 1 else 0
    depths = np.arange(-planes, planes + 1) * step[0]
    return depths, sample_at_depths(block, places - (origin + corner(box) * voxel_size), depths, step)

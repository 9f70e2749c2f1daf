"""The light that spines add to a dendrite.

A shaft and its halo hardly change along the branch, while a spine rises and falls within a µm. So the curvature of the
brightness along the straightened branch is the spines' own light, whatever their shape, and needs no model of the
shaft. Only its crests are kept. They are few, and say what any place showed without its image being read again.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import binned, is_coarse, sample, smooth, spread
from spinetrack.imaging.jit import threaded
from spinetrack.model.branch import STEP_UM, Branch, smooth_line
from spinetrack.model.light import Light
from spinetrack.model.mask import box_around, corner

GRID_UM = STEP_UM / 2
ACROSS_UM = np.arange(-36, 37) * GRID_UM
DEPTH_UM = 3.5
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
FAINTEST = 1.5
"""Crests below this many standard deviations of the noise are not kept."""


def light_along(branches: Sequence[Branch], image: np.ndarray, voxel_size: np.ndarray) -> Light:
    """The crests beside the branches of a (Z, Y, X) image, and the noise there."""
    pieces = [piece for branch in branches for piece in _pieces(branch)]
    found = threaded(lambda piece: _light_of(piece, image, voxel_size), pieces)
    empty = np.empty((0, 4))
    crests = np.vstack([empty, *(light.crests for light in found)])
    noise = np.vstack([empty, *(light.noise for light in found)])
    return Light(crests.astype(np.float32), noise.astype(np.float32))


def _pieces(branch: Branch) -> list[Branch]:
    """Finely sampled, and overlapping by their margins. The branch goes on straight past its ends."""
    margin = round(MARGIN_UM / GRID_UM)
    line = smooth_line(branch.points, STIFF_UM / STEP_UM)
    line = Branch(branch.id, line, branch.radii).at(np.arange(0, branch.length + GRID_UM, GRID_UM))
    line = np.pad(line, [(2 * margin, 2 * margin), (0, 0)], "reflect", reflect_type="odd")
    cuts = np.linspace(margin, len(line) - margin, int(branch.length / PIECE_UM) + 2).astype(int)
    whole = Branch(branch.id, line, np.zeros(len(line)))
    return [whole.part(slice(start - margin, end + margin)) for start, end in zip(cuts, cuts[1:], strict=False)]


def _light_of(piece: Branch, image: np.ndarray, voxel_size: np.ndarray) -> Light:
    places, brightness = _straightened(piece, image, voxel_size)
    extent = (np.array(image.shape) - 1) * voxel_size
    in_view = (np.abs(places - extent / 2) <= extent / 2 + voxel_size / 2).all(axis=-1)
    margin = round(MARGIN_UM / GRID_UM)
    in_view[..., :margin] = in_view[..., -margin:] = False
    if not in_view.any():
        return Light()

    brightness -= np.percentile(brightness[in_view], 25)
    shaft = float(np.median(brightness[len(brightness) // 2, len(ACROSS_UM) // 2]))
    if shaft <= 0:
        return Light()
    root = np.sqrt((brightness / shaft + PEDESTAL).clip(0))
    sigma = HEAD_SIGMA_UM / GRID_UM
    root = smooth(root, [0, sigma, sigma])
    curvature = -ndimage.correlate1d(root, [1, -2, 1], axis=2, mode="nearest") * sigma**2
    noise = spread(curvature[in_view])

    highest = ndimage.maximum_filter(curvature, (3, 1, 3), mode="nearest")
    is_crest = (curvature == highest) & (curvature > FAINTEST * noise) & in_view
    is_crest[:, 1::2] = False
    line = piece.points[margin : -margin : round(1 / GRID_UM)]
    crests = np.column_stack([places[is_crest], curvature[is_crest]])
    return Light(crests, np.column_stack([line, np.full(len(line), noise)]))


def _straightened(piece: Branch, image: np.ndarray, voxel_size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (depth, across, along, 3) places around a piece, and the brightness at each."""
    plane = COARSE_DEPTH_UM if is_coarse(image.shape, voxel_size) else FINE_DEPTH_UM
    reach = np.array([DEPTH_UM + plane, ACROSS_UM[-1], ACROSS_UM[-1]])
    box = box_around(piece.points, reach, voxel_size, image.shape)
    block, step, origin = binned(image[box], voxel_size, (plane, GRID_UM, GRID_UM))
    block = smooth(block, [0.8 * plane, 0.1, 0.1], step)
    planes = int(DEPTH_UM / step[0]) if len(image) > 1 else 0
    depths = np.arange(-planes, planes + 1)[:, None, None, None] * [step[0], 0, 0]
    places = piece.points + ACROSS_UM[:, None, None] * piece.normals + depths
    return places, sample(block, places - origin - corner(box) * voxel_size, step)

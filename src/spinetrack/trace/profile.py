"""What the brightness across a branch says of its centre, its radius and how well it shows."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from spinetrack.imaging.filters import odd, percentile, sample
from spinetrack.model.branch import STEP_UM, Branch, smooth_line
from spinetrack.model.clarity import Probes

ACROSS_UM = np.arange(-2.4, 2.41, 0.06)
"""The places at which a cross-section is sampled."""
ACROSS_STEP_UM = ACROSS_UM[1] - ACROSS_UM[0]
MIDDLE = len(ACROSS_UM) // 2
SECTION_SIGMA_SAMPLES = (1, 1.5)
"""Along and across the branch."""
BACKGROUND_PERCENTILE = 10
PEAK_REACH_SAMPLES = 4
"""The maximum of a cross-section is sought this far from its middle."""
EDGE_WINDOW_UM = 3.0
EDGE_SIGMA_POINTS = 2.0
MAX_MOVE_UM = 0.4
"""Centring moves a point at most this far."""
LEAST_RADIUS_UM, MAX_RADIUS_UM = 0.12, 2

FLANKS_UM = np.arange(-6, 6.01, 0.2)
"""Wide enough that even the thickest trunk ends within it, seen from its edge."""
CREST_REACH_UM = 0.5
EDGE_FALL_SHARE = 0.2
"""Beside an edge, the light falls on one side by less than this share of what it does on the other."""

PROBE_ACROSS_UM = ACROSS_UM[::2]
PROBE_SPACING_UM = 1.0
PROBE_WINDOW_UM = 5.0
"""Sharpness and noise are averaged over this length, which evens out spines."""
PROBE_SIGMA_SAMPLES = (0, 1)
"""Along and across the branch."""
GRAIN_WINDOW_POINTS = 3
"""Noise is what differs from the mean of this many points along the branch."""
MAX_CONTRAST_TO_NOISE = 1000

IN_DEPTH_UM = np.arange(-100, 101) / 10
"""The places above and below a probe at which its thickness is sampled."""
DEPTH_STEP_UM = IN_DEPTH_UM[1] - IN_DEPTH_UM[0]
BACKGROUND_STRIDE_PIXELS = 8
LEAST_PROBES = 10


def _places_across(branch: Branch, offsets: np.ndarray) -> np.ndarray:
    """The (along, across, 3) positions at some offsets in µm from each point."""
    return branch.points[:, None] + offsets[:, None] * branch.normals[:, None]


def smooth_into_branch(branch_id: int, points: np.ndarray, sigma_um: float) -> Branch:
    """The smoothed line through (N, 3) points. It has no radius until it is `centred`."""
    even = Branch.through(branch_id, points, 0.0)
    return Branch.through(branch_id, smooth_line(even.points, sigma_um / STEP_UM), 0.0)


def centre_on_shaft(branch: Branch, image: np.ndarray, voxel_size: np.ndarray) -> Branch:
    """The branch midway between its half-maximum edges in a (Z, Y, X) image, with half their distance as its radius."""
    sections = sample(image, _places_across(branch, ACROSS_UM), voxel_size)
    sections = ndimage.gaussian_filter(sections, SECTION_SIGMA_SAMPLES)
    sections = sections - np.percentile(sections, BACKGROUND_PERCENTILE)
    around_middle = sections[:, MIDDLE - PEAK_REACH_SAMPLES : MIDDLE + PEAK_REACH_SAMPLES + 1]
    half_maximum = around_middle.max(axis=1, keepdims=True) / 2

    right = _measure_reach(sections[:, MIDDLE:], half_maximum)
    left = _measure_reach(sections[:, MIDDLE::-1], half_maximum)
    offsets, radii = smooth_line(np.column_stack([right - left, right + left]) / 2, EDGE_SIGMA_POINTS).T
    points = branch.points + offsets.clip(-MAX_MOVE_UM, MAX_MOVE_UM)[:, None] * branch.normals
    return Branch.through(branch.id, points, radii.clip(LEAST_RADIUS_UM, MAX_RADIUS_UM))


def _measure_reach(half_sections: np.ndarray, level: np.ndarray) -> np.ndarray:
    """How far, in µm, (along, outwards) half sections stay at a level or above it.

    It is a running median along the branch, which spines do not move.
    """
    past_the_end = np.ones(len(half_sections), bool)
    outside = np.column_stack([half_sections[:, 1:] < level, past_the_end])
    reach = (outside.argmax(axis=1) + 0.5) * ACROSS_STEP_UM
    return ndimage.median_filter(reach, odd(int(EDGE_WINDOW_UM / STEP_UM)), mode="mirror")


def is_edge(branch: Branch, image: np.ndarray, voxel_size: np.ndarray) -> bool:
    """Whether a line is only the bright side of a step, as where a field darkens towards its border."""
    places = _places_across(branch, FLANKS_UM)
    sections = sample(image, places, voxel_size)
    outside = (places < 0) | (places > np.array(image.shape) * voxel_size)
    beyond_border = outside[..., 1:].any(axis=2)
    darkest = sections.min(axis=1, keepdims=True)
    sections = np.where(beyond_border, darkest, sections)  # a dendrite may run along the border

    profile = np.median(sections, axis=0)
    crest = profile[np.abs(FLANKS_UM) < CREST_REACH_UM].max()
    left_fall = crest - profile[FLANKS_UM < 0].min()
    right_fall = crest - profile[FLANKS_UM > 0].min()
    return bool(min(left_fall, right_fall) < EDGE_FALL_SHARE * max(left_fall, right_fall))


def probe_branches(branches: Sequence[Branch], image: np.ndarray, voxel_size: np.ndarray) -> Probes:
    """How well each stretch shows in a (Z, Y, X) image."""
    return Probes.joined([Probes(), *(_probe_branch(branch, image, voxel_size) for branch in branches)])


def _probe_branch(branch: Branch, image: np.ndarray, voxel_size: np.ndarray) -> Probes:
    window = round(PROBE_WINDOW_UM / STEP_UM)
    probed = slice(None, None, round(PROBE_SPACING_UM / STEP_UM))
    sections = sample(image, _places_across(branch, PROBE_ACROSS_UM), voxel_size)
    profiles = ndimage.uniform_filter1d(sections, window, axis=0)
    profiles = ndimage.gaussian_filter(profiles, PROBE_SIGMA_SAMPLES)[probed]

    centre = profiles[:, len(PROBE_ACROSS_UM) // 2]
    height = np.maximum(centre - profiles.min(axis=1), 1e-20)
    slope = np.gradient(profiles, PROBE_ACROSS_UM, axis=1)
    steepest = np.maximum((slope.max(axis=1) - slope.min(axis=1)) / 2, 1e-20)
    blur = height / steepest

    grain = np.abs(sections - ndimage.uniform_filter1d(sections, GRAIN_WINDOW_POINTS, axis=0)).mean(axis=1)
    noise = ndimage.uniform_filter1d(grain, window)[probed]
    contrast = height / np.maximum(noise, height / MAX_CONTRAST_TO_NOISE)
    return Probes(np.column_stack([branch.points[probed], blur, contrast]))


def measure_relative_thickness(probes: Probes, image: np.ndarray, voxel_size: np.ndarray) -> float:
    """The usual extent in z of the shafts at some probes, over the blur of their edges. 0 if the stack cuts most.

    A poor day blurs both. Slices that are further apart than they are said to be shorten only the first.
    """
    columns = probes.places[:, None] + IN_DEPTH_UM[:, None] * [1, 0, 0]
    background = percentile(image[:, ::BACKGROUND_STRIDE_PIXELS, ::BACKGROUND_STRIDE_PIXELS], 50)
    light = sample(image, columns, voxel_size) - background
    depths = columns[..., 0]
    in_stack = (depths >= 0) & (depths <= (len(image) - 1) * voxel_size[0])
    middle = len(IN_DEPTH_UM) // 2
    dim = in_stack & (light < light[:, middle, None] / 2)

    steps_up = dim[:, middle::-1].argmax(axis=1)  # 0 if none is dim
    steps_down = dim[:, middle:].argmax(axis=1)
    is_whole = (steps_up > 0) & (steps_down > 0)
    if is_whole.sum() < max(LEAST_PROBES, len(probes) / 2):
        return 0.0
    extents = (steps_up + steps_down)[is_whole] * DEPTH_STEP_UM
    return float(np.median(extents) / np.median(probes.blur[is_whole]))

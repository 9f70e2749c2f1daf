"""Carry a mask to the next time point: a level set under a Chan-Vese term and the shape prior."""

from collections.abc import Sequence

import numpy as np

from spinetrack.imaging.filters import sample
from spinetrack.imaging.shaft import build_relief
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.detection import Detection
from spinetrack.model.mask import Mask, box_around, corner
from spinetrack.segment.prior import (
    ACROSS_UM,
    ALONG_UM,
    BAND_UM,
    STEP_UM,
    Mixture,
    Pose,
    ShapePrior,
    align_shape,
    stretch_neck,
)

SURROUNDINGS_UM = (3, 3.5, 3.5)
"""The image is read this far around the previous head and base."""
SLAB_UM = (0.5, np.inf, np.inf)
"""The spine is seen from above through the slices this near to its head and base."""
GONE_NOISE_SIGMAS = 5.0
"""A head must rise above this many times the noise."""
GONE_SHAFT_SHARE = 0.035
"""It must also rise above this share of the shaft."""

SEARCH_UM = np.array([3.0, 1.2, 1.2])
"""A head is sought this far around its previous place."""
SEARCH_STEPS = 6
"""A head whose place is known takes one step only. More would draw a dim head to a bright neighbour."""
WINDOW_SIGMA_UM = np.array([0.55, 0.22, 0.22])
"""Each step goes to the mean of the light in a Gaussian window of this size."""
PEAK_VOXELS = 3
"""A head is as bright as the brightest of this many voxels, which weigh most in that mean."""

BASE_SHIFTS_UM = np.linspace(-1.2, 1.2, 25)
"""The moves of the base along its shaft that are tried."""
BASE_SWAY_UM = 0.25
"""The standard deviation of a registered base along its shaft."""
NECK_SAMPLES = 12
FLANK_UM = 0.35
"""A neck is compared with the light this far to either side."""
FAINTEST_NECK_SHARE, BRIGHTEST_NECK_SHARE = 0.05, 0.3
"""Shares of the head's brightness by which a neck stands above its flanks. What is brighter is another head."""
UP = np.array([1, 0, 0])
FLAT = np.array([0, 1, 1])
"""Multiplying by this drops the depth."""

LONGEST_UM = 1.8
"""No more of a neck is outlined. The prior takes what is longer for a filopodium, and would pinch its head."""
WIDEST_HEAD_UM = 0.7
"""A head's radius at half maximum is measured within this distance of its centre."""
RADIUS_RANGE_UM = (0.28, 0.42)
POWER_RANGE = (3.0, 1.2)
"""Blur widens small heads most. So brightness is raised to a power that falls as that radius grows."""

START_UM = 0.25
"""Every outline starts as a disc of this radius at the head."""
OWN_UM = 0.8
"""Light further than this from the line between base and head is a neighbour's."""
SHAFT_UM = 0.15
"""Light further than this below the base is the shaft's."""
HEAD_UM = 0.45
"""The neck starts this far below the head."""
NECK_WEIGHT = 0.25
"""A neck may fade, so under a prior its light counts this much."""
EDGE_UM = 0.06
"""The width of the smoothed step that says what is inside."""
DATA_WEIGHT = 0.1
DESCENT_RATE = 0.25
ITERATIONS = 40


def fit_mask(
    previous: Detection,
    places: np.ndarray,
    image: np.ndarray,
    voxel_size: np.ndarray,
    branches: Sequence[Branch],
    prior: ShapePrior | None,
    *,
    coupled: bool = True,
    present: bool = False,
) -> tuple[Mask, np.ndarray] | None:
    """The spine's mask and head in `image`, or None if it is gone.

    Args:
        places: the (2, 3) previous head and base in µm, registered to this image.
        image: (Z, Y, X) brightness of any scale.
        prior: None leaves the data term alone.
        coupled: whether the prior is conditioned on the previous shape.
        present: whether the spine is known to be there, however faint.
    """
    box = box_around(places, SURROUNDINGS_UM, voxel_size, image.shape)
    origin = corner(box) * voxel_size
    branches = [branch.shifted(-origin) for branch in branches]
    ground = build_relief(image[box], voxel_size, branches)
    head, base = places - origin
    head, peak = _find_nearest_head(ground.spines, head, voxel_size, steps=1 if present else SEARCH_STEPS)
    least_peak = 0 if present else max(GONE_NOISE_SIGMAS * ground.noise, GONE_SHAFT_SHARE * ground.shaft.max())
    if peak <= least_peak:
        return None

    slab = box_around([base, head], SLAB_UM, voxel_size, ground.spines.shape)
    plane = ground.spines[slab].max(axis=0) / peak
    base = _move_base_to_neck(plane, head, base, Backbone(branches), voxel_size, ground.noise / peak)
    pose = Pose.of(base, head).cut_to(LONGEST_UM)
    picture = _sharpen(pose.onto_grid(plane.clip(0, 1), np.zeros(2), voxel_size[1:]), pose.length)
    mixture = None
    if prior:
        mixture = prior.given(_shape_before(previous, pose, voxel_size) if coupled else None)
    shape = evolve(picture, pose.length, mixture)

    pixels = np.moveaxis(np.indices(plane.shape), 0, -1) * voxel_size[1:]
    inside_um = -pose.from_grid(shape, pixels)
    if inside_um.max() <= 0:
        return None
    middle, half_depth = _lift_outline(inside_um, pixels, base, head, len(previous.mask.data), voxel_size[0])
    depths = np.arange(len(ground.spines))[:, None, None] * voxel_size[0]
    in_mask = (inside_um > 0) & (np.abs(depths - base[0] - middle) <= half_depth)
    return Mask.of(np.argwhere(in_mask) + corner(box)), head + origin


def _lift_outline(
    inside_um: np.ndarray, pixels: np.ndarray, base: np.ndarray, head: np.ndarray, slices: int, slice_um: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give an outline depth: around the line from base to head, and so many slices deep where it is widest.

    Args:
        inside_um: (Y, X), how far inside the outline each pixel is.
        pixels: their (Y, X, 2) places.

    Returns:
        For each pixel, the z of the mask's middle from that of the base, and half the mask's depth, in µm.
    """
    pose = Pose.of(base, head)
    share_of_length = ((pixels - pose.base) @ pose.axis / pose.length).clip(0, 1)
    middle = share_of_length * (head[0] - base[0])
    share_of_depth = np.sqrt(inside_um.clip(0) / inside_um.max())
    half_depth = share_of_depth * slices * slice_um / 2
    return middle, half_depth.clip(slice_um / 2)


def _shape_before(previous: Detection, pose: Pose, voxel_size: np.ndarray) -> np.ndarray:
    """With its head where the present one is."""
    length_before = Pose.of(previous.base, previous.head).length
    return stretch_neck(align_shape(previous, voxel_size), length_before, pose.length)


def _move_base_to_neck(
    plane: np.ndarray, head: np.ndarray, base: np.ndarray, backbone: Backbone, voxel_size: np.ndarray, noise: float
) -> np.ndarray:
    """The base, moved along the shaft to where a neck is seen to leave. `plane` and `noise` are shares of the head."""
    if not len(backbone) or np.linalg.norm((head - base)[1:]) < HEAD_UM + STEP_UM:
        return base
    _, nearest = backbone.nearest(base)
    along_shaft = np.cross(backbone.normals[nearest], UP)
    bases = base + BASE_SHIFTS_UM[:, None] * along_shaft
    evidence = _measure_neck_contrast(plane, head, bases, voxel_size) / np.hypot(FAINTEST_NECK_SHARE, noise / 2)
    shift_cost = 0.5 * (BASE_SHIFTS_UM / BASE_SWAY_UM) ** 2
    return bases[np.argmax(evidence - shift_cost)]


def _measure_neck_contrast(
    plane: np.ndarray, head: np.ndarray, bases: np.ndarray, voxel_size: np.ndarray
) -> np.ndarray:
    """For each of (N, 3) bases, how much brighter the straight way from the head to it is than its flanks."""
    to_bases = (bases - head) * FLAT
    lengths = np.linalg.norm(to_bases, axis=1, keepdims=True) + 1e-9
    from_head = np.linspace(HEAD_UM, np.maximum(lengths, HEAD_UM), NECK_SAMPLES)
    necks = head * FLAT + from_head * to_bases / lengths  # by sample and base
    aside = FLANK_UM * np.cross(to_bases / lengths, UP)
    light = plane[None].clip(max=BRIGHTEST_NECK_SHARE)
    middle = sample(light, necks, voxel_size)
    left = sample(light, necks - aside, voxel_size)
    right = sample(light, necks + aside, voxel_size)
    return (middle - (left + right) / 2).mean(axis=0)


def _sharpen(picture: np.ndarray, length: float) -> np.ndarray:
    """Narrow the head, which lies `length` µm above the base and has a brightness of 1."""
    near_head = np.hypot(ALONG_UM - length, ACROSS_UM) < WIDEST_HEAD_UM
    above_half = (picture > 0.5) & near_head
    radius = np.sqrt(above_half.sum() / np.pi) * STEP_UM
    return np.asarray(picture ** np.interp(radius, RADIUS_RANGE_UM, POWER_RANGE))


def _find_nearest_head(
    spines: np.ndarray, place: np.ndarray, voxel_size: np.ndarray, steps: int
) -> tuple[np.ndarray, float]:
    """The centre and brightness of the spot at a place, found by mean shift so that no brighter neighbour wins."""
    near = box_around(place, SEARCH_UM, voxel_size, spines.shape)
    values = spines[near].ravel().clip(0)
    positions = (np.argwhere(np.ones(spines[near].shape)) + corner(near)) * voxel_size
    for _ in range(steps):
        squared_sigmas = (((positions - place) / WINDOW_SIGMA_UM) ** 2).sum(axis=1)
        weights = values * np.exp(-0.5 * squared_sigmas) + 1e-30
        place = np.average(positions, axis=0, weights=weights)
    heaviest = np.argsort(weights)[-PEAK_VOXELS:]
    return place, float(values[heaviest].max())


def chan_vese(shape: np.ndarray, picture: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Eq. 6 and its gradient. The two means are at their optimum, so they add nothing to the gradient."""
    inside = 1 / (1 + np.exp(shape / EDGE_UM))
    outside = 1 - inside

    def misfit_to_mean(part: np.ndarray) -> np.ndarray:
        mean = np.average(picture, weights=weights * part + 1e-12)
        return weights * (picture - mean) ** 2

    cost_inside, cost_outside = misfit_to_mean(inside), misfit_to_mean(outside)
    energy = float((inside * cost_inside + outside * cost_outside).sum())
    gradient = (cost_outside - cost_inside) * inside * outside / EDGE_UM
    return energy, gradient


def evolve(picture: np.ndarray, length: float, prior: Mixture | None) -> np.ndarray:
    """Gradient descent on Eq. 5, from a small disc at the head, which lies `length` µm above the base."""
    aside = np.hypot(ALONG_UM - ALONG_UM.clip(0, length), ACROSS_UM)
    is_own = (aside < OWN_UM) & (ALONG_UM > -SHAFT_UM)
    picture = picture * is_own
    in_neck = length - HEAD_UM > ALONG_UM
    neck_weight = NECK_WEIGHT if prior else 1
    weights = np.where(in_neck, neck_weight, 1)
    shape = (np.hypot(ALONG_UM - length, ACROSS_UM) - START_UM).clip(-BAND_UM, BAND_UM)
    for _ in range(ITERATIONS):
        _, data_gradient = chan_vese(shape, picture, weights)
        gradient = DATA_WEIGHT * data_gradient
        if prior:
            _, prior_gradient = prior.energy(shape)
            gradient += prior.sigma**2 * prior_gradient
        shape = (shape - DESCENT_RATE * gradient).clip(-BAND_UM, BAND_UM)
    return shape

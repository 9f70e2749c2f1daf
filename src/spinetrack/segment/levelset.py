"""Carry a mask to the next time point: a level set under a Chan-Vese term and the shape prior."""

from collections.abc import Sequence

import numpy as np

from spinetrack.imaging.filters import sample
from spinetrack.imaging.shaft import relief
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
    shape_of,
    stretched,
)

SEARCH_UM = np.array([3.0, 1.2, 1.2])
SEARCH_STEPS = 6
"""A head whose place is known takes one step only. More would draw a dim head to a bright neighbour."""
WINDOW_UM = np.array([0.55, 0.22, 0.22])
EDGE_UM = 0.06
"""The width of the smoothed step that says what is inside."""
DATA_WEIGHT = 0.1
RADII_UM, POWERS = (0.28, 0.42), (3.0, 1.2)
"""Blur widens small heads most. So brightness is raised to a power that falls as the radius at half maximum grows."""
WIDEST_HEAD_UM = 0.7
ITERATIONS = 40
LONGEST_UM = 1.8
"""No more of a neck is outlined. The prior takes what is longer for a filopodium, and would pinch its head."""
START_UM = 0.25
"""Every outline starts as a disc of this radius at the head."""
OWN_UM = 0.8
"""Light further than this from the line between base and head is a neighbour's."""
SHAFT_UM = 0.15
"""Light further than this below the base is the shaft's."""
HEAD_UM, NECK_WEIGHT = 0.45, 0.25
"""The neck starts this far below the head. A neck may fade, so under a prior its light counts this much."""
BASE_SHIFTS_UM = np.linspace(-1.2, 1.2, 25)
BASE_SWAY_UM = 0.25
"""The standard deviation of a registered base along its shaft."""
FLANK_UM = 0.35
FAINTEST_NECK, BRIGHTEST_NECK = 0.05, 0.3
"""Shares of the head's brightness by which a neck stands above its flanks. What is brighter is another head."""
UP, FLAT = np.array([1, 0, 0]), np.array([0, 1, 1])
GONE_NOISE, GONE_SHAFT = 5.0, 0.035
"""A head must rise above this many times the noise, and this share of the shaft."""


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
        places: the previous head and base, registered to this image.
        prior: None leaves the data term alone.
        coupled: whether the prior is conditioned on the previous shape.
        present: whether the spine is known to be there, however faint.
    """
    box = box_around(places, [3, 3.5, 3.5], voxel_size, image.shape)
    origin = corner(box) * voxel_size
    branches = [branch.shifted(-origin) for branch in branches]
    ground = relief(image[box], voxel_size, branches)
    head, base = places - origin
    head, peak = _nearest_head(ground.spines, head, voxel_size, steps=1 if present else SEARCH_STEPS)
    if peak <= (0 if present else max(GONE_NOISE * ground.noise, GONE_SHAFT * ground.shaft.max())):
        return None

    slab = box_around([base, head], [0.5, np.inf, np.inf], voxel_size, ground.spines.shape)
    plane = ground.spines[slab].max(axis=0) / peak
    base = _lit_base(plane, head, base, Backbone(branches), voxel_size, ground.noise / peak)
    whole = Pose.of(base, head)
    pose = whole.cut_to(LONGEST_UM)
    picture = _sharpened(pose.onto_grid(plane.clip(0, 1), np.zeros(2), voxel_size[1:]), pose.length)
    before = _shape_before(previous, pose, voxel_size) if prior and coupled else None
    shape = evolve(picture, pose.length, prior.given(before) if prior else None)
    grid = np.moveaxis(np.indices(ground.spines.shape), 0, -1) * voxel_size
    inside = -pose.from_grid(shape, grid[0, ..., 1:])
    if inside.max() <= 0:
        return None
    # Lift to 3D: around the line from base to head, as deep as the previous mask where the outline is widest.
    share = ((grid[0, ..., 1:] - whole.base) @ whole.axis / whole.length).clip(0, 1)
    half = np.sqrt(inside.clip(0) / inside.max()) * len(previous.mask.data) * voxel_size[0] / 2
    voxels = (inside > 0) & (np.abs(grid[..., 0] - base[0] - share * (head - base)[0]) <= half.clip(voxel_size[0] / 2))
    return Mask.of(np.argwhere(voxels) + corner(box)), head + origin


def _shape_before(previous: Detection, pose: Pose, voxel_size: np.ndarray) -> np.ndarray:
    """With its head where the present one is."""
    return stretched(shape_of(previous, voxel_size), Pose.of(previous.base, previous.head).length, pose.length)


def _lit_base(
    plane: np.ndarray, head: np.ndarray, base: np.ndarray, backbone: Backbone, voxel_size: np.ndarray, noise: float
) -> np.ndarray:
    """The base, moved along the shaft to where a neck is seen to leave. `plane` and `noise` are shares of the head."""
    if not len(backbone) or np.linalg.norm((head - base)[1:]) < HEAD_UM + STEP_UM:
        return base
    along_shaft = np.cross(backbone.normals[backbone.nearest(base)[1]], UP)
    bases = base + BASE_SHIFTS_UM[:, None] * along_shaft
    to_bases = (bases - head) * FLAT
    lengths = np.linalg.norm(to_bases, axis=1, keepdims=True) + 1e-9
    necks = head * FLAT + np.linspace(HEAD_UM, np.maximum(lengths, HEAD_UM), 12) * to_bases / lengths
    aside = FLANK_UM * np.cross(to_bases / lengths, UP)
    dim = plane[None].clip(max=BRIGHTEST_NECK)
    middle, left, right = (sample(dim, necks + side * aside, voxel_size) for side in (0, -1, 1))
    evidence = (middle - (left + right) / 2).mean(axis=0) / np.hypot(FAINTEST_NECK, noise / 2)
    return bases[np.argmax(evidence - 0.5 * (BASE_SHIFTS_UM / BASE_SWAY_UM) ** 2)]


def _sharpened(picture: np.ndarray, length: float) -> np.ndarray:
    bright = (picture > 0.5) & (np.hypot(ALONG_UM - length, ACROSS_UM) < WIDEST_HEAD_UM)
    radius = np.sqrt(bright.sum() / np.pi) * STEP_UM
    return np.asarray(picture ** np.interp(radius, RADII_UM, POWERS))


def _nearest_head(
    spines: np.ndarray, place: np.ndarray, voxel_size: np.ndarray, steps: int
) -> tuple[np.ndarray, float]:
    """The centre and brightness of the spot at a place, found by mean shift so that no brighter neighbour wins."""
    near = box_around(place, SEARCH_UM, voxel_size, spines.shape)
    values = spines[near].ravel().clip(0)
    positions = (np.argwhere(np.ones(spines[near].shape)) + corner(near)) * voxel_size
    for _ in range(steps):
        weights = values * np.exp(-0.5 * (((positions - place) / WINDOW_UM) ** 2).sum(axis=1)) + 1e-30
        place = np.average(positions, axis=0, weights=weights)
    return place, float(values[np.argsort(weights)[-3:]].max())


def chan_vese(shape: np.ndarray, picture: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Eq. 6 and its gradient. The two means are at their optimum, so they add nothing to the gradient."""
    inside = 1 / (1 + np.exp(shape / EDGE_UM))
    means = (np.average(picture, weights=weights * part + 1e-12) for part in (inside, 1 - inside))
    within, without = (weights * (picture - mean) ** 2 for mean in means)
    energy = float((inside * within + (1 - inside) * without).sum())
    return energy, (without - within) * inside * (1 - inside) / EDGE_UM


def evolve(picture: np.ndarray, length: float, prior: Mixture | None) -> np.ndarray:
    """Gradient descent on Eq. 5, from a small disc at the head, which lies `length` µm above the base."""
    aside = np.hypot(ALONG_UM - ALONG_UM.clip(0, length), ACROSS_UM)
    picture = picture * ((aside < OWN_UM) & (ALONG_UM > -SHAFT_UM))
    weights = np.where(length - HEAD_UM > ALONG_UM, NECK_WEIGHT if prior else 1, 1)
    shape = (np.hypot(ALONG_UM - length, ACROSS_UM) - START_UM).clip(-BAND_UM, BAND_UM)
    for _ in range(ITERATIONS):
        gradient = DATA_WEIGHT * chan_vese(shape, picture, weights)[1]
        if prior:
            gradient += prior.sigma**2 * prior.energy(shape)[1]
        shape = (shape - 0.25 * gradient).clip(-BAND_UM, BAND_UM)
    return shape

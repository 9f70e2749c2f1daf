"""A Parzen prior over pairs of consecutive spine shapes (Atabakilachini et al., Eq. 7 and 9).

Shapes are level sets, negative inside, on a grid that starts at the base and runs along the spine's axis.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from spinetrack.model.detection import Detection
from spinetrack.simulate.tissue import CLASSES

STEP_UM = 0.1
ALONG_STEPS = np.arange(-3, 41)
ACROSS_STEPS = np.arange(-12, 13)
ALONG_UM, ACROSS_UM = np.meshgrid(ALONG_STEPS * STEP_UM, ACROSS_STEPS * STEP_UM, indexing="ij")
"""For each point of the grid, its distance from the base along the spine's axis, and from that axis."""
BAND_UM = 0.35
"""Level sets are cut off here, so that shapes are compared near their edges."""
INSIDE_SHARE = 0.45
"""A point of the grid is inside a mask if that, resampled, is at least this there."""
UPRIGHT_UM = 0.05
"""A head that is at most this far from its base, seen from above, lies straight above it."""
UPRIGHT_LENGTH_UM = 1.0
"""Such a head shows whole, as if it had a neck of this length."""

LOOSENESS = 2
"""The shape before is a ragged mask, so its kernel is this much wider. Else one pair would decide alone."""
LASTING = 0.35
"""The correlation within a kernel: this share of what sets a shape apart from a known one is there next time too."""
WIDTHS_UM = np.geomspace(0.02, 5, 40)
"""The kernel widths that are tried."""
MOST_PAIRS_FOR_WIDTH = 300
VARIANCE_SHARE = 0.95
"""The kernel is normalised in the dimensions that hold this share of the variance."""

SIMULATED_PAIRS = 600
SIMULATION_SEED = 7
SIZE_FACTOR_RANGE = (0.9, 1.15)
"""Each size that is drawn from its class's range is multiplied by a factor from this one."""
BEND_SIGMA_SHARE = 0.05
"""The standard deviation of a neck's bend, as a share of the spine's length."""
MARGIN_RANGE_UM = (-0.1, 0.2)
"""How generously a head is outlined. A margin below 0 counts as none, and the neck gets half."""
LENGTH_SIGMA_UM = 0.12
"""How much the length differs from its pair's mean at each of the two time points."""
HEAD_LOG_SIGMA = 0.08
"""The same for the logarithm of the head's radius."""
LOWEST_HEAD_UM = 0.1
"""A simulated head's centre is at least this far above the base."""
BELOW_BASE_UM = 0.03
"""A simulated shape is cut off this far below the base."""


@dataclass(frozen=True)
class Pose:
    """A base and a unit axis, as (y, x), and the length from base to head."""

    base: np.ndarray
    axis: np.ndarray
    length: float

    @classmethod
    def of(cls, base: np.ndarray, head: np.ndarray) -> "Pose":
        reach = (head - base)[1:]
        length = float(np.linalg.norm(reach))
        if length <= UPRIGHT_UM:
            axis = np.array([1.0, 0])
            return cls(head[1:] - UPRIGHT_LENGTH_UM * axis, axis, UPRIGHT_LENGTH_UM)
        return cls(base[1:], reach / length, length)

    def cut_to(self, length: float) -> "Pose":
        """With its base no further than this from the same head."""
        cut = max(self.length - length, 0)
        return Pose(self.base + cut * self.axis, self.axis, self.length - cut)

    @property
    def frame(self) -> np.ndarray:
        """The unit vectors along the spine and across it, as rows."""
        dy, dx = self.axis
        return np.array([[dy, dx], [-dx, dy]])

    def onto_grid(self, plane: np.ndarray, origin: np.ndarray, pixel_size: np.ndarray) -> np.ndarray:
        """Resample a (Y, X) image whose first pixel lies at `origin`."""
        places = self.base + np.stack([ALONG_UM, ACROSS_UM], axis=-1) @ self.frame
        index = np.moveaxis((places - origin) / pixel_size, -1, 0)
        return ndimage.map_coordinates(plane.astype(float), index, order=1, mode="grid-constant")

    def from_grid(self, shape: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The level set at (..., 2) positions."""
        along_and_across = (places - self.base) @ self.frame.T
        grid_origin = [ALONG_UM[0, 0], ACROSS_UM[0, 0]]
        index = (along_and_across - grid_origin) / STEP_UM
        return ndimage.map_coordinates(shape, np.moveaxis(index, -1, 0), order=1, cval=BAND_UM)


def level_set(inside: np.ndarray) -> np.ndarray:
    """The signed distance, in µm, to the edge of a mask on the grid. That lies halfway between two points."""
    if not inside.any():
        return np.full(inside.shape, BAND_UM)
    steps_inside = ndimage.distance_transform_edt(inside)
    steps_outside = ndimage.distance_transform_edt(~inside)
    steps = np.where(inside, 0.5 - steps_inside, steps_outside - 0.5)
    return (steps * STEP_UM).clip(-BAND_UM, BAND_UM)


def stretch_neck(shape: np.ndarray, old: float, new: float) -> np.ndarray:
    """With its head moved from `old` to `new` µm above the base. What lies beyond the head is only shifted."""
    along = ALONG_UM[:, 0]
    beyond_head = along > new
    above_base = along > 0
    source = np.select([beyond_head, above_base], [along + old - new, along * old / new], default=along)
    return np.column_stack([np.interp(source, along, column) for column in shape.T])


def align_shape(detection: Detection, voxel_size: np.ndarray) -> np.ndarray:
    """The pose-aligned level set of a mask seen from above."""
    mask = detection.mask
    pose = Pose.of(detection.base, detection.head)
    origin = (mask.origin * voxel_size)[1:]
    return level_set(pose.onto_grid(mask.from_above, origin, voxel_size[1:]) >= INSIDE_SHARE)


@dataclass(frozen=True)
class Mixture:
    """Gaussian kernels around (n, grid size) flattened level sets."""

    centres: np.ndarray
    log_weights: np.ndarray
    sigma: float

    def energy(self, shape: np.ndarray) -> tuple[float, np.ndarray]:
        """−log p(shape) up to a constant, and its gradient."""
        flat = shape.ravel()
        squared_distances = self._squared_norms - 2 * self.centres @ flat + flat @ flat
        exponents = self.log_weights - squared_distances / (2 * self.sigma**2)
        gradient = (flat - softmax(exponents) @ self.centres) / self.sigma**2
        return -float(logsumexp(exponents)), gradient.reshape(shape.shape)

    @cached_property
    def _squared_norms(self) -> np.ndarray:
        return (self.centres**2).sum(axis=1)


@dataclass(frozen=True)
class ShapePrior:
    """(n, grid size) flattened level sets: row i of `after` followed row i of `before`."""

    before: np.ndarray
    after: np.ndarray

    def with_pairs(self, pairs: list[tuple[np.ndarray, np.ndarray]]) -> "ShapePrior":
        """A prior that also knows these pairs, in both directions."""
        if not pairs:
            return self
        a, b = _flatten_pairs(pairs)
        return ShapePrior(np.vstack([self.before, a, b]), np.vstack([self.after, b, a]))

    @cached_property
    def sigma(self) -> float:
        """The kernel width with the highest leave-one-out likelihood.

        Shapes vary in far fewer ways than they have pixels, so the kernel is normalised in the
        dimensions that hold most of their variance.
        """
        stride = len(self.before) // MOST_PAIRS_FOR_WIDTH + 1
        pairs = np.hstack([self.before, self.after])[::stride]
        variance = np.linalg.svd(pairs - pairs.mean(axis=0), compute_uv=False) ** 2
        dimensions = np.searchsorted(variance.cumsum(), VARIANCE_SHARE * variance.sum()) + 1
        squared_distances = cdist(pairs, pairs, "sqeuclidean")
        np.fill_diagonal(squared_distances, np.inf)  # leaves each pair out of its own likelihood

        def log_likelihood(width: float) -> float:
            log_sums = logsumexp(-squared_distances / (2 * width * width), axis=1)
            return log_sums.mean() - dimensions * np.log(width)

        return float(max(WIDTHS_UM, key=log_likelihood))

    def given(self, previous: np.ndarray | None) -> Mixture:
        """What follows a shape. Without one, the prior is static."""
        if previous is None:
            return Mixture(self.after, np.zeros(len(self.after)), self.sigma)
        unlike = previous.ravel() - self.before
        log_weights = -(unlike**2).sum(axis=1) / (2 * (LOOSENESS * self.sigma) ** 2)
        return Mixture(self.after + LASTING * unlike, log_weights, self.sigma)


@cache
def simulated_prior() -> ShapePrior:
    """Spines of every class that grow and sway, outlined tightly or as generously as a blurred image suggests."""
    rng = np.random.default_rng(SIMULATION_SEED)
    shares = [share for share, *_ in CLASSES.values()]
    size_ranges = [ranges for _, *ranges in CLASSES.values()]
    classes = rng.choice(len(CLASSES), SIMULATED_PAIRS, p=shares)
    pairs = [_simulate_pair(rng, size_ranges[k]) for k in classes]
    return ShapePrior(*_flatten_pairs(pairs))


def _flatten_pairs(pairs: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The (n, grid size) first shapes of the pairs, and the second ones."""
    flat = np.array(pairs).reshape(len(pairs), 2, -1)
    return flat[:, 0], flat[:, 1]


def _simulate_pair(rng: np.random.Generator, size_ranges: list[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
    """One spine at two time points, from its class's ranges of length, head radius and neck radius."""
    length, head_radius, neck_radius = (rng.uniform(*span) * rng.uniform(*SIZE_FACTOR_RANGE) for span in size_ranges)
    bend = rng.normal(0, BEND_SIGMA_SHARE * length)
    margin = max(rng.uniform(*MARGIN_RANGE_UM), 0)

    def draw_once() -> np.ndarray:
        length_now = length + rng.normal(0, LENGTH_SIGMA_UM)
        head_radius_now = head_radius * rng.lognormal(0, HEAD_LOG_SIGMA)
        return _draw_spine(length_now, head_radius_now + margin, neck_radius + margin / 2, bend)

    return draw_once(), draw_once()


def _draw_spine(length: float, head_radius: float, neck_radius: float, bend: float) -> np.ndarray:
    """The level set of a disc on a parabolic neck, whose middle lies `bend` µm to the side."""
    centre = max(length - head_radius, LOWEST_HEAD_UM)
    share = (ALONG_UM / centre).clip(0, 1)  # of the way from the base to the head's centre
    aside = 4 * share * (1 - share) * bend
    to_neck = np.hypot(ALONG_UM - share * centre, ACROSS_UM - aside) - neck_radius
    to_head = np.hypot(ALONG_UM - centre, ACROSS_UM) - head_radius
    below_base = -ALONG_UM - BELOW_BASE_UM
    return np.maximum(np.minimum(to_neck, to_head), below_base).clip(-BAND_UM, BAND_UM)

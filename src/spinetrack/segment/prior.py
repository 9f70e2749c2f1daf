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
ALONG_UM, ACROSS_UM = np.meshgrid(np.arange(-3, 41) * STEP_UM, np.arange(-12, 13) * STEP_UM, indexing="ij")
BAND_UM = 0.35
"""Level sets are cut off here, so that shapes are compared near their edges."""
SIMULATED_PAIRS = 600
LOOSENESS = 2
"""The shape before is a ragged mask, so its kernel is this much wider. Else one pair would decide alone."""
LASTING = 0.35
"""The correlation within a kernel: this share of what sets a shape apart from a known one is there next time too."""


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
        if length <= 0.05:  # straight above its base, the whole head shows, as if it had a neck
            return cls(head[1:] - [1, 0], np.array([1.0, 0]), 1.0)
        return cls(base[1:], reach / length, length)

    def cut_to(self, length: float) -> "Pose":
        """With its base no further than this from the same head."""
        cut = max(self.length - length, 0)
        return Pose(self.base + cut * self.axis, self.axis, self.length - cut)

    @property
    def frame(self) -> np.ndarray:
        return np.array([self.axis, [-self.axis[1], self.axis[0]]])

    def onto_grid(self, plane: np.ndarray, origin: np.ndarray, pixel_size: np.ndarray) -> np.ndarray:
        """Resample a (Y, X) image whose first pixel lies at `origin`."""
        places = self.base + np.stack([ALONG_UM, ACROSS_UM], axis=-1) @ self.frame
        index = np.moveaxis((places - origin) / pixel_size, -1, 0)
        return ndimage.map_coordinates(plane.astype(float), index, order=1, mode="grid-constant")

    def from_grid(self, shape: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The level set at (..., 2) positions."""
        index = ((places - self.base) @ self.frame.T - [ALONG_UM[0, 0], ACROSS_UM[0, 0]]) / STEP_UM
        return ndimage.map_coordinates(shape, np.moveaxis(index, -1, 0), order=1, cval=BAND_UM)


def level_set(inside: np.ndarray) -> np.ndarray:
    if not inside.any():
        return np.full(inside.shape, BAND_UM)
    edt = ndimage.distance_transform_edt
    return (np.where(inside, 0.5 - edt(inside), edt(~inside) - 0.5) * STEP_UM).clip(-BAND_UM, BAND_UM)


def stretched(shape: np.ndarray, old: float, new: float) -> np.ndarray:
    """With its head moved from `old` to `new` µm above the base. What lies beyond the head is only shifted."""
    along = ALONG_UM[:, 0]
    source = np.where(along > new, along + old - new, np.where(along > 0, along * old / new, along))
    return np.column_stack([np.interp(source, along, column) for column in shape.T])


def shape_of(detection: Detection, voxel_size: np.ndarray) -> np.ndarray:
    """The pose-aligned level set of a mask seen from above."""
    mask, pose = detection.mask, Pose.of(detection.base, detection.head)
    return level_set(pose.onto_grid(mask.from_above, (mask.origin * voxel_size)[1:], voxel_size[1:]) >= 0.45)


@dataclass(frozen=True)
class Mixture:
    """Gaussian kernels around (n, grid size) flattened level sets."""

    centres: np.ndarray
    log_weights: np.ndarray
    sigma: float

    def energy(self, shape: np.ndarray) -> tuple[float, np.ndarray]:
        """−log p(shape) up to a constant, and its gradient."""
        flat = shape.ravel()
        exponents = self.log_weights - (self._norms - 2 * self.centres @ flat + flat @ flat) / (2 * self.sigma**2)
        gradient = (flat - softmax(exponents) @ self.centres) / self.sigma**2
        return -float(logsumexp(exponents)), gradient.reshape(shape.shape)

    @cached_property
    def _norms(self) -> np.ndarray:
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
        a, b = np.array(pairs).reshape(len(pairs), 2, -1).swapaxes(0, 1)
        return ShapePrior(np.vstack([self.before, a, b]), np.vstack([self.after, b, a]))

    @cached_property
    def sigma(self) -> float:
        """The kernel width with the highest leave-one-out likelihood.

        Shapes vary in far fewer ways than they have pixels, so the kernel is normalised in the
        dimensions that hold 95% of their variance.
        """
        pairs = np.hstack([self.before, self.after])[:: len(self.before) // 300 + 1]
        variance = np.linalg.svd(pairs - pairs.mean(axis=0), compute_uv=False) ** 2
        dimensions = np.searchsorted(variance.cumsum(), 0.95 * variance.sum()) + 1
        squared = cdist(pairs, pairs, "sqeuclidean") + np.diag(np.full(len(pairs), np.inf))
        widths = np.geomspace(0.02, 5, 40)
        likelihood = [logsumexp(-squared / (2 * s * s), axis=1).mean() - dimensions * np.log(s) for s in widths]
        return float(widths[np.argmax(likelihood)])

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
    rng, kinds = np.random.default_rng(7), list(CLASSES.values())
    pairs = []
    for kind in rng.choice(len(kinds), SIMULATED_PAIRS, p=[kind[0] for kind in kinds]):
        length, head, neck = (rng.uniform(*span) * rng.uniform(0.9, 1.15) for span in kinds[kind][1:])
        bend, margin = rng.normal(0, 0.05 * length), max(rng.uniform(-0.1, 0.2), 0)
        pairs.append(
            [
                _drawn(length + rng.normal(0, 0.12), head * rng.lognormal(0, 0.08) + margin, neck + margin / 2, bend)
                for _ in range(2)
            ]
        )
    return ShapePrior(*np.array(pairs).reshape(len(pairs), 2, -1).swapaxes(0, 1))


def _drawn(length: float, head: float, neck: float, bend: float) -> np.ndarray:
    centre = max(length - head, 0.1)
    share = (ALONG_UM / centre).clip(0, 1)
    to_neck = np.hypot(ALONG_UM - share * centre, ACROSS_UM - 4 * share * (1 - share) * bend) - neck
    distance = np.minimum(to_neck, np.hypot(ALONG_UM - centre, ACROSS_UM) - head)
    return np.maximum(distance, -ALONG_UM - 0.03).clip(-BAND_UM, BAND_UM)

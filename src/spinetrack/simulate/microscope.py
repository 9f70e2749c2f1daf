"""From balls of dye to a noisy image."""

from dataclasses import dataclass

import numpy as np

from spinetrack.imaging.filters import odd
from spinetrack.imaging.jit import kernel
from spinetrack.imaging.smoothing import smooth

CENTRE = slice(0, 3)
RADIUS, DENSITY, OWNER = range(3, 6)
"""The columns of an array of balls. Centres are z, y and x."""
BALL_COLUMNS = 6
SHAFT = -1
"""The owner of balls that belong to a shaft. Spines own theirs by id."""
NOBODY = 0
"""The owner of clutter, and of empty voxels."""

LAYER_UM = 0.22
"""The dye is drawn in layers that are at most this thick. Each slice has an odd number of them."""
HALO_AXIAL_FACTOR = 1.8
"""Along the optical axis, the halo is this many times as wide as the PSF."""
HALO_LATERAL_FACTOR = 3.5
"""The same across it."""
EDGE_LAYERS = 0.7
"""The edge of a ball fades over one pixel, or over this share of a layer if that is more."""
LEAST_RADIUS_EDGES = 0.6
"""No ball is drawn with a radius below this share of that width."""


@dataclass(frozen=True)
class Microscope:
    """How the tissue is imaged. Lengths are in µm."""

    shape: tuple[int, int, int] = (14, 256, 384)
    voxel_size: tuple[float, float, float] = (1.0, 0.12, 0.12)
    projected: bool = False  # deliver the maximum projection, as a 2D series
    psf: tuple[float, float] = (0.9, 0.2)  # sigma along and across the optical axis
    halo: float = 0.12  # the share of light that is scattered widely
    photons: float = 60.0  # in the middle of the first dendrite
    background: float = 1.0  # photons
    gain: float = 3.0
    read_noise: float = 0.5
    saturation: int = 65535
    bleaching: float = 0.04  # the share of brightness lost in each interval

    @property
    def extent(self) -> np.ndarray:
        return np.multiply(self.shape, self.voxel_size)

    def render(self, balls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (Z, Y, X) blurred dye and each voxel's owner, from rows of z, y, x, radius, density and owner."""
        layers_per_slice = odd(int(np.ceil(self.voxel_size[0] / LAYER_UM)))
        step = np.array(self.voxel_size) / [layers_per_slice, 1, 1]
        dye = np.zeros(np.multiply(self.shape, [layers_per_slice, 1, 1]), np.float32)
        owners = np.zeros(self.shape, np.int32)
        _stamp(balls, step, layers_per_slice, dye, owners)
        layer_depths = (np.arange(len(dye)) - layers_per_slice // 2) * step[0]
        slice_depths = np.arange(self.shape[0]) * self.voxel_size[0]

        def blur(axial: float, lateral: float) -> np.ndarray:
            out_of_focus = (slice_depths[:, None] - layer_depths) / axial
            weights = np.exp(-0.5 * out_of_focus**2) * step[0] / axial / np.sqrt(2 * np.pi)
            slices = np.tensordot(weights.astype(np.float32), dye, 1)
            return smooth(slices, [0, lateral, lateral], self.voxel_size)

        axial, lateral = self.psf
        focused = (1 - self.halo) * blur(axial, lateral)
        scattered = self.halo * blur(HALO_AXIAL_FACTOR * axial, HALO_LATERAL_FACTOR * lateral)
        return focused + scattered, owners

    def expose(self, rng: np.random.Generator, light: np.ndarray) -> np.ndarray:
        """Count photons, where a `light` of 1 is the middle of the first dendrite."""
        counts = rng.poisson(light * self.photons + self.background) * self.gain
        image = np.rint(counts + rng.normal(0, self.read_noise, light.shape))
        return self.deliver(np.clip(image, 0, self.saturation))

    def deliver(self, stack: np.ndarray) -> np.ndarray:
        """A (Z, Y, X) stack as 16-bit integers, and as one slice if the series is `projected`."""
        if self.projected:
            stack = stack.max(axis=0, keepdims=True)
        return stack.astype(np.uint16)


@kernel
def _stamp(balls: np.ndarray, step: np.ndarray, layers_per_slice: int, dye: np.ndarray, owners: np.ndarray) -> None:
    """Balls thinner than a voxel are drawn wider and dimmer. A voxel keeps its first owner."""
    edge = max(step[1], step[0] * EDGE_LAYERS)
    for ball in balls:
        centre = ball[:RADIUS] / step
        centre[0] += layers_per_slice // 2
        radius = max(ball[RADIUS], LEAST_RADIUS_EDGES * edge)
        density = ball[DENSITY] * (ball[RADIUS] / radius) ** 2
        reach = (radius + edge) / step
        low = np.maximum(centre - reach, 0).astype(np.int64)
        high = (centre + reach + 1).astype(np.int64)
        for z in range(low[0], min(high[0], dye.shape[0])):
            for y in range(low[1], min(high[1], dye.shape[1])):
                for x in range(low[2], min(high[2], dye.shape[2])):
                    dz = (z - centre[0]) * step[0]
                    dy = (y - centre[1]) * step[1]
                    dx = (x - centre[2]) * step[2]
                    inside = radius - np.sqrt(dz * dz + dy * dy + dx * dx)
                    filled = min(0.5 + inside / edge, 1.0)
                    dye[z, y, x] = max(dye[z, y, x], density * filled)
                    if inside >= 0 and owners[z // layers_per_slice, y, x] == NOBODY:
                        owners[z // layers_per_slice, y, x] = int(ball[OWNER])

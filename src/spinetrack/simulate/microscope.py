"""From balls of dye to a noisy image."""

from dataclasses import dataclass

import numpy as np

from spinetrack.imaging.jit import kernel
from spinetrack.imaging.smoothing import smooth

SHAFT = -1
"""The owner of balls that belong to a shaft. Spines own theirs by id, and clutter has owner 0."""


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
        """The blurred dye and each voxel's owner, from rows of z, y, x, radius, density and owner."""
        split = int(np.ceil(self.voxel_size[0] / 0.22)) | 1
        step = np.array(self.voxel_size) / [split, 1, 1]
        dye = np.zeros(np.multiply(self.shape, [split, 1, 1]), np.float32)
        owners = np.zeros(self.shape, np.int32)
        _stamp(balls, step, split, dye, owners)
        fine, slices = ((np.arange(len(dye)) - split // 2) * step[0], np.arange(self.shape[0]) * self.voxel_size[0])

        def blur(axial: float, lateral: float) -> np.ndarray:
            weights = np.exp(-0.5 * ((slices[:, None] - fine) / axial) ** 2) * step[0] / axial / np.sqrt(2 * np.pi)
            return smooth(np.tensordot(weights.astype("f4"), dye, 1), [0, lateral, lateral], self.voxel_size)

        axial, lateral = self.psf
        return (1 - self.halo) * blur(axial, lateral) + self.halo * blur(1.8 * axial, 3.5 * lateral), owners

    def expose(self, rng: np.random.Generator, light: np.ndarray) -> np.ndarray:
        """Count photons, where a `light` of 1 is the middle of the first dendrite."""
        counts = rng.poisson(light * self.photons + self.background) * self.gain
        image = np.clip(np.rint(counts + rng.normal(0, self.read_noise, light.shape)), 0, self.saturation)
        return (image.max(axis=0, keepdims=True) if self.projected else image).astype(np.uint16)


@kernel
def _stamp(balls: np.ndarray, step: np.ndarray, split: int, dye: np.ndarray, owners: np.ndarray) -> None:
    """Balls thinner than a voxel are drawn wider and dimmer. A voxel keeps its first owner."""
    edge = max(step[1], step[0] * 0.7)
    for ball in balls:
        centre, radius = ball[:3] / step, max(ball[3], 0.6 * edge)
        centre[0] += split // 2
        density, reach = ball[4] * (ball[3] / radius) ** 2, (radius + edge) / step
        low, high = np.maximum(centre - reach, 0).astype(np.int64), (centre + reach + 1).astype(np.int64)
        for z in range(low[0], min(high[0], dye.shape[0])):
            for y in range(low[1], min(high[1], dye.shape[1])):
                for x in range(low[2], min(high[2], dye.shape[2])):
                    dz, dy, dx = ((z - centre[0]) * step[0], (y - centre[1]) * step[1], (x - centre[2]) * step[2])
                    depth = radius - np.sqrt(dz * dz + dy * dy + dx * dx)
                    dye[z, y, x] = max(dye[z, y, x], density * min(0.5 + depth / edge, 1.0))
                    if depth >= 0 and owners[z // split, y, x] == 0:
                        owners[z // split, y, x] = int(ball[5])

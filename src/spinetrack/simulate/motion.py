"""How simulated tissue moves as a whole."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from spinetrack.simulate.tissue import Tissue

Motion = Callable[[np.ndarray], np.ndarray]
"""From (N, 3) positions at the first time point to those at another, in µm."""

AXIS_WEIGHTS = np.array([0.5, 1, 1])
"""Tissue moves less in depth."""
WAVES = 4
"""A warp is the sum of this many sine waves."""
WAVELENGTH_UM = 45
"""Their typical length along each axis."""


def no_motion(points: np.ndarray) -> np.ndarray:
    return np.array(points)


def random_motion(rng: np.random.Generator, tissue: Tissue, extent: np.ndarray) -> Motion:
    """Drift, rotation about the middle of a field of a (z, y, x) extent, and a smooth warp."""
    shift = rng.normal(0, tissue.drift, 3) * AXIS_WEIGHTS
    turn = Rotation.from_rotvec([rng.normal(0, tissue.rotation), 0, 0])
    wave_vectors = rng.normal(0, 2 * np.pi / WAVELENGTH_UM, (WAVES, 3))
    phases = rng.uniform(0, 2 * np.pi, WAVES)
    amplitudes = rng.normal(0, tissue.warp / np.sqrt(WAVES / 2), (WAVES, 3)) * AXIS_WEIGHTS
    middle = extent / 2

    def move(points: np.ndarray) -> np.ndarray:
        warped = points + np.sin(points @ wave_vectors.T + phases) @ amplitudes
        return turn.apply(warped - middle) + middle + shift

    return move

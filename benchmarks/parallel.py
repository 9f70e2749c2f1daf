"""Two dendrites that run side by side, and bend together by about as much as lies between them."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np

from spinetrack.model.branch import STEP_UM, Branch
from spinetrack.simulate import SAMPLE_2D, Simulation, Tissue, simulate

MICROSCOPE = replace(SAMPLE_2D, shape=(10, 160, 384))
GAPS_UM = (2.0, 3.0)
BEND_IN_GAPS = (1.0, 1.4)
BEND_WIDTH_UM = 5.0


def side_by_side(seed: int, density: float) -> Simulation:
    rng, centre = np.random.default_rng(seed), MICROSCOPE.extent / 2
    gap = rng.uniform(*GAPS_UM)
    bend = gap * rng.uniform(*BEND_IN_GAPS) * rng.choice([-1, 1])
    line = centre + np.arange(-30, 30, STEP_UM)[:, None] * [0, 0, 1]
    radii = np.full(len(line), 0.4)
    branches = [Branch.through(id, line + np.array([0, side * gap / 2, 0]), radii) for id, side in ((1, -1), (2, 1))]

    def bent(points: np.ndarray) -> np.ndarray:
        return points + np.exp(-0.5 * ((points[:, 2:] - centre[2]) / BEND_WIDTH_UM) ** 2) * [0, bend, 0]

    with (
        patch("spinetrack.simulate.series.grow_branches", return_value=branches),
        patch("spinetrack.simulate.series.random_motion", return_value=bent),
    ):
        return simulate(2, seed=seed, tissue=Tissue(density=density, clutter=0), microscope=MICROSCOPE)

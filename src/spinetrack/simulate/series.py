"""A simulated series, and the truth behind it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spinetrack.imaging.filters import sample
from spinetrack.model.branch import Branch
from spinetrack.model.series import Series
from spinetrack.simulate.balls import draw_clutter, fill_shaft, fill_spine
from spinetrack.simulate.dendrites import grow_branches
from spinetrack.simulate.microscope import CENTRE, NOBODY, Microscope
from spinetrack.simulate.motion import Motion, no_motion, random_motion
from spinetrack.simulate.spines import Spine, evolve_spines
from spinetrack.simulate.tissue import Tissue

SAMPLE_3D = Microscope()
SAMPLE_2D = replace(SAMPLE_3D, projected=True)
CONFOCAL = Microscope((56, 160, 320), (0.12, 0.06, 0.06), psf=(0.25, 0.09), halo=0.04, background=0.3)

OTHER_DENSITIES = (0.55, 1.1)
"""The range of the dye's density in the other branches, where that in the first is 1."""
FADED_SHARE = 0.04
"""A branch that has faded keeps this share of its dye."""


class _SpineRow(NamedTuple):
    """A spine at one time point. Its head is given in that image, and as `ref_` before the tissue has moved."""

    spine_id: int
    t: int
    branch_id: int
    shape_class: str
    z_um: float
    y_um: float
    x_um: float
    ref_z_um: float
    ref_y_um: float
    ref_x_um: float
    length_um: float
    head_width_um: float


@dataclass(frozen=True)
class Simulation:
    """A `series`, and what it truly shows. Positions are in µm.

    Attributes:
        spines: a row for each spine whose head is in the image, at each time point.
        labels: the (Z, Y, X) true masks of each time point, by `spine_id`.
        branches: for each time point, the parts of the branches that are in the image.
        motions: for each time point, where the positions of the first one have gone.
    """

    series: Series
    spines: pd.DataFrame
    labels: list[np.ndarray]
    branches: list[list[Branch]]
    motions: list[Motion]


def simulate(
    time_points: int = 6, *, seed: int = 0, tissue: Tissue | None = None, microscope: Microscope = SAMPLE_3D
) -> Simulation:
    """Grow dendrites, let their spines come and go, and image them. One seed gives one result."""
    tissue = tissue or Tissue()
    extent = microscope.extent
    rng, noise_rng = np.random.default_rng(seed).spawn(2)
    branches = grow_branches(rng, tissue, extent)
    densities = np.r_[0, 1, rng.uniform(*OTHER_DENSITIES, len(branches))]  # by branch id, and those start at 1
    clutter = draw_clutter(rng, tissue, extent)
    motions: list[Motion] = [no_motion, *(random_motion(rng, tissue, extent) for _ in range(time_points - 1))]
    spines_over_time = evolve_spines(rng, tissue, branches)

    images, labels, true_branches, rows = [], [], [], []
    for t, move in enumerate(motions):
        spines = next(spines_over_time)
        densities_now = _fade(rng, densities, chance=tissue.fading if t > 0 else 0)
        balls = np.vstack([*_fill_neuron(branches, spines, densities_now, tissue), clutter])
        balls[:, CENTRE] = move(balls[:, CENTRE])
        light, owners = microscope.render(balls)
        if t == 0:
            unit = _measure_first_dendrite(light, branches, microscope)
        unbleached = (1 - microscope.bleaching) ** t
        images.append(microscope.expose(noise_rng, light / unit * unbleached))

        rows_now = _list_spines_in_view(spines, t, move, microscope)
        rows += rows_now
        owners[~np.isin(owners, [row.spine_id for row in rows_now])] = NOBODY
        labels.append(microscope.deliver(owners))
        true_branches.append(_cut_branches_to_view(branches, move, microscope))

    series = _wrap_in_series(images, time_points, microscope)
    return Simulation(series, pd.DataFrame(rows, columns=list(_SpineRow._fields)), labels, true_branches, motions)


def _fade(rng: np.random.Generator, densities: np.ndarray, chance: float) -> np.ndarray:
    is_faded = rng.random(len(densities)) < chance
    return np.where(is_faded, densities * FADED_SHARE, densities)


def _fill_neuron(
    branches: list[Branch], spines: list[Spine], densities: np.ndarray, tissue: Tissue
) -> list[np.ndarray]:
    """The balls of each shaft, and then of each spine."""
    shafts = [fill_shaft(branch, densities[branch.id]) for branch in branches]
    return shafts + [fill_spine(spine, densities[spine.branch_id], tissue) for spine in spines]


def _measure_first_dendrite(light: np.ndarray, branches: list[Branch], microscope: Microscope) -> float:
    """The usual light on its centre line, or 1 if it is not in view."""
    if not branches:
        return 1.0
    points = branches[0].points
    points = points[_are_in_view(points, microscope)]
    return float(np.median(sample(light, points, microscope.voxel_size))) if len(points) else 1.0


def _list_spines_in_view(spines: list[Spine], t: int, move: Motion, microscope: Microscope) -> list[_SpineRow]:
    rows = []
    for spine in spines:
        head = move(spine.head[None])[0]
        if not _are_in_view(head, microscope):
            continue
        z, y, x = _as_delivered(head, microscope)
        ref_z, ref_y, ref_x = spine.head
        width = 2 * spine.head_radius
        rows.append(
            _SpineRow(
                spine.id, t, spine.branch_id, spine.shape_class, z, y, x, ref_z, ref_y, ref_x, spine.length, width
            )
        )
    return rows


def _cut_branches_to_view(branches: list[Branch], move: Motion, microscope: Microscope) -> list[Branch]:
    parts = []
    for branch in branches:
        points = move(branch.points)
        in_view = _are_in_view(points, microscope)
        if in_view.sum() > 1:
            parts.append(Branch(branch.id, _as_delivered(points[in_view], microscope), branch.radii[in_view]))
    return parts


def _are_in_view(points: np.ndarray, microscope: Microscope) -> np.ndarray:
    """For each of (..., 3) positions."""
    last_voxel = microscope.extent - microscope.voxel_size
    return ((points >= 0) & (points <= last_voxel)).all(axis=-1)


def _as_delivered(points: np.ndarray, microscope: Microscope) -> np.ndarray:
    """In a projection, all positions have a depth of 0."""
    return points * [0, 1, 1] if microscope.projected else points


def _wrap_in_series(images: list[np.ndarray], time_points: int, microscope: Microscope) -> Series:
    """With one image a day."""
    dz, dy, dx = microscope.voxel_size
    voxel_size = (1.0 if microscope.projected else dz, dy, dx)
    shapes = (images[0].shape,) * time_points
    days = tuple(map(float, range(time_points)))
    return Series(lambda t, _: images[t], shapes, voxel_size, days, "d", name="simulated")

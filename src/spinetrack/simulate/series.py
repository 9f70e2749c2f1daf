"""A simulated series, and the truth behind it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spinetrack.imaging.filters import sample
from spinetrack.model.branch import Branch
from spinetrack.model.series import Series
from spinetrack.simulate.microscope import SHAFT, Microscope
from spinetrack.simulate.tissue import Motion, Spine, Tissue, grow_branches, live, random_motion, wander

SAMPLE_3D = Microscope()
SAMPLE_2D = replace(SAMPLE_3D, projected=True)
CONFOCAL = Microscope((56, 160, 320), (0.12, 0.06, 0.06), psf=(0.25, 0.09), halo=0.04, background=0.3)

_POSITIONS = ["z_um", "y_um", "x_um", "ref_z_um", "ref_y_um", "ref_x_um"]
_COLUMNS = ["spine_id", "t", "branch_id", "shape_class", *_POSITIONS, "length_um", "head_width_um"]


@dataclass(frozen=True)
class Simulation:
    """
    Attributes:
        spines: a row for each spine whose head is in the image, at each time point.
        labels: the (Z, Y, X) true masks of each time point, by `spine_id`.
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
    tissue, extent = tissue or Tissue(), microscope.extent
    rng, noise = np.random.default_rng(seed).spawn(2)
    branches = grow_branches(rng, tissue, extent)
    glow = np.r_[0, 1, rng.uniform(0.55, 1.1, len(branches))]  # by branch id
    clutter = _clutter(rng, tissue, extent)
    motions: list[Motion] = [np.array, *(random_motion(rng, tissue, extent) for _ in range(time_points - 1))]
    flat = np.array([not microscope.projected, 1, 1])
    images, labels, traces, rows, full = [], [], [], [], 1.0
    for t, (move, spines) in enumerate(zip(motions, live(rng, tissue, branches), strict=False)):
        now = glow * np.where(rng.random(len(glow)) < tissue.fading * (t > 0), 0.04, 1)
        parts = [_shaft(b, now[b.id]) for b in branches] + [_spine(s, now[s.branch_id], tissue) for s in spines]
        balls = np.vstack([*parts, clutter])
        balls[:, :3] = move(balls[:, :3])
        light, owners = microscope.render(balls)
        if t == 0 and branches:
            axis = branches[0].points[_inside(branches[0].points, microscope)]
            full = float(np.median(sample(light, axis, microscope.voxel_size))) if len(axis) else 1.0
        images.append(microscope.expose(noise, light / full * (1 - microscope.bleaching) ** t))
        seen = [s for s in spines if _inside(move(s.head[None]), microscope)[0]]
        owners[~np.isin(owners, [s.id for s in seen])] = 0
        labels.append((owners.max(axis=0, keepdims=True) if microscope.projected else owners).astype(np.uint16))
        for s in seen:
            head = move(s.head[None])[0] * flat
            rows.append((s.id, t, s.branch_id, s.shape_class, *head, *s.head, s.length, 2 * s.head_radius))
        moved = [(b, move(b.points), _inside(move(b.points), microscope)) for b in branches]
        traces.append([Branch(b.id, p[keep] * flat, b.radii[keep]) for b, p, keep in moved if keep.sum() > 1])
    dz, dy, dx = microscope.voxel_size
    series = Series(
        lambda t, _: images[t],
        (images[0].shape,) * time_points,
        (1.0 if microscope.projected else dz, dy, dx),
        tuple(map(float, range(time_points))),
        "d",
        name="simulated",
    )
    return Simulation(series, pd.DataFrame(rows, columns=_COLUMNS), labels, traces, motions)


def _inside(points: np.ndarray, microscope: Microscope) -> np.ndarray:
    return ((points >= 0) & (points <= microscope.extent - microscope.voxel_size)).all(axis=1)


def _balls(points: np.ndarray, radii: np.ndarray | float, density: np.ndarray | float, owner: int) -> np.ndarray:
    return np.column_stack([points, *(np.broadcast_to(v, len(points)) for v in (radii, density, owner))])


def _tube(points: np.ndarray, radii: np.ndarray, density: float, owner: int) -> np.ndarray:
    coarse = _balls(points, radii, density, owner)
    steps = np.arange(0, len(points) - 1, 1 / 3)
    return np.column_stack([np.interp(steps, np.arange(len(points)), column) for column in coarse.T])


def _shaft(branch: Branch, glow: float) -> np.ndarray:
    return _tube(branch.points, branch.radii, glow, SHAFT)


def _spine(spine: Spine, glow: float, tissue: Tissue) -> np.ndarray:
    share = np.linspace(-0.15, 1, int(spine.length / 0.04) + 2)[:, None]
    neck = spine.base + share * (spine.head - spine.base) + 4 * share * (1 - share) * spine.bend
    density = glow * spine.brightness
    faint = tissue.neck_brightness if spine.shape_class in ("mushroom", "thin") else 1
    head = _balls(spine.head[None], spine.head_radius, density, spine.id)
    return np.vstack([head, _balls(neck, spine.neck_radius, density * faint, spine.id)])


def _clutter(rng: np.random.Generator, tissue: Tissue, extent: np.ndarray) -> np.ndarray:
    """Clumps of autofluorescent specks, and thin beaded axons."""
    parts = [np.empty((0, 6))]
    for _ in range(rng.poisson(tissue.clutter * extent[1] * extent[2] / 100)):
        n = rng.integers(1, 7)
        specks = rng.uniform(0, extent) + rng.normal(0, 0.5, (n, 3))
        parts.append(_balls(specks, rng.uniform(0.15, 0.5, n), rng.lognormal(-1.2, 0.7), 0))
    for _ in range(tissue.axons):
        heading = rng.uniform(0, 2 * np.pi)
        start = rng.uniform(0, extent) - extent[2] * np.array([0, np.sin(heading), np.cos(heading)]) / 2
        path = wander(rng, start, heading, extent[2] * 1.5, 0.04)
        radii = np.where(rng.random(len(path)) < 0.04, rng.uniform(0.2, 0.35), rng.uniform(0.06, 0.12))
        parts.append(_tube(path, radii, rng.uniform(0.3, 1), 0))
    return np.vstack(parts)

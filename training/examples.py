"""Training examples: simulated scenes, and the public set whose licence allows shipped weights."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from scipy import ndimage
from scipy.spatial import KDTree

from spinetrack.detect.encoding import PIXEL_UM, measure_levels, normalise, with_context
from spinetrack.imaging.jit import kernel
from spinetrack.model.branch import Backbone
from spinetrack.simulate import Microscope, Tissue, simulate

CROP = 64
VOXEL = np.array([1.0, PIXEL_UM, PIXEL_UM])
NOWHERE = np.empty((0, 3))
ZYX = ["z_um", "y_um", "x_um"]


@dataclass
class Scene:
    """An image at the network's scale, with (N, 3) positions in µm."""

    image: np.ndarray
    heads: np.ndarray
    anchors: np.ndarray  # where crops are centred
    shaft: np.ndarray | None = None  # points on centre lines, if known
    unsure: np.ndarray = field(default_factory=lambda: NOWHERE)  # no loss near these
    labelled: np.ndarray | None = None  # loss only where this mask is set; everywhere if None
    zoom: tuple[float, float] = (0.8, 1.25)
    _levels: dict = field(default_factory=dict)

    def levels_at(self, z: int, y: int, x: int) -> tuple[float, float]:
        """The levels of a tile around a voxel. Tiles lie on a grid, so that they can be remembered."""
        tile = z, y, x = z // 5 * 5 + 2, y // 40 * 40 + 20, x // 40 * 40 + 20
        if tile not in self._levels:
            self._levels[tile] = measure_levels(
                self.image[max(z - 5, 0) : z + 6, max(y - 52, 0) : y + 52, max(x - 52, 0) : x + 52]
            )
        return self._levels[tile]


def simulated_scene(seed: int) -> Scene:
    rng = np.random.default_rng([seed, 2026])  # a stream that no test or benchmark uses

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    lateral = between(0.09, 0.36)
    tissue = Tissue(
        dendrites=rng.choice([1, 1, 2]),
        side_branches=rng.choice([0, 0, 1]),
        shaft_radius=between(0.22, 0.75),
        varicosity=rng.uniform(0.04, 0.28),
        beads=rng.choice([0, 0, 0.05, 0.15]),
        curvature=between(0.03, 0.2),
        density=between(0.15, 1.6),
        min_spacing=rng.uniform(0.65, 1.1),
        elevation=rng.uniform(0.3, 1.5),
        spine_scale=rng.uniform(0.8, 1.3),
        giants=rng.choice([0, 0.15, 0.4]),
        spine_brightness=between(0.7, 2.2),
        neck_brightness=between(0.3, 1.5),
        clutter=between(0.2, 5),
        axons=rng.choice([0, 0, 1, 2]),
    )
    photons, gain = between(12, 400), between(1, 10)
    microscope = Microscope(
        (9, 128, 160),
        (rng.uniform(0.75, 1.25), PIXEL_UM, PIXEL_UM),
        projected=rng.random() < 0.45,
        psf=(max(0.45, lateral * rng.uniform(2.5, 5.5)), lateral),
        halo=rng.uniform(0, 0.35),
        photons=photons,
        background=photons * between(0.003, 0.12),
        gain=gain,
        read_noise=gain * rng.uniform(0, 0.5),
        saturation=int(photons * gain * between(0.35, 6)),
    )
    truth = simulate(1, seed=int(rng.integers(2**31, 2**32)), tissue=tissue, microscope=microscope)
    image, backbone = truth.series.image(0), Backbone(truth.branches[0])
    heads, to_slices = truth.spines[ZYX].to_numpy(float), [1 / truth.series.voxel_size[0], 1, 1]
    distance, nearest = KDTree(backbone.points[:, 1:]).query(heads[:, 1:])
    standing_out = distance - backbone.radii[nearest]
    clear, hidden = standing_out > 0.12 + 0.3 * lateral, standing_out < 0
    return Scene(
        image,
        heads[clear] * to_slices,
        backbone.points * to_slices,
        backbone.points * to_slices,
        heads[~clear & ~hidden] * to_slices,
    )


def _near(points: np.ndarray, shape: tuple[int, ...], reach: float) -> np.ndarray:
    """The pixels within `reach` µm of the points, seen from above."""
    far = np.ones(shape[1:], bool)
    far[tuple(np.clip(np.rint(points[:, 1:] / PIXEL_UM).astype(int), 0, np.array(far.shape) - 1).T)] = False
    return ndimage.distance_transform_edt(far) * PIXEL_UM <= reach


def invivo_scenes(data: Path, held_out: int | None) -> list[Scene]:
    """A stack, a maximum and a summed projection for each traced segment and time point."""
    marks, lines = (pd.read_csv(data / "invivo" / name) for name in ("truth.csv", "backbones.csv"))
    inward = np.nan_to_num(marks[["base_y_um", "base_x_um"]].to_numpy() - marks[["y_um", "x_um"]].to_numpy())
    length = np.linalg.norm(inward, axis=1, keepdims=True).clip(0.01)
    marks[["y_um", "x_um"]] += inward * np.minimum(0.5 / length, 0.3)  # from the marked tip to the head's centre
    scenes = []
    for t, traced in lines.groupby("t"):
        image, here = (tifffile.imread(data / f"invivo/t{t}.tif"), marks[(marks.t == t) & (marks.segment != held_out)])
        used, withheld = (traced[(traced.segment == held_out) == side][ZYX].to_numpy() for side in (False, True))
        ends = traced.groupby("segment").nth([0, -1])[ZYX].to_numpy()
        labelled = _near(used, image.shape, 4.0) & ~_near(ends, image.shape, 2.5)
        if len(withheld):
            labelled &= ~_near(withheld, image.shape, 4.0)
        heads, unsure = (here[here.doubtful == flag][ZYX].to_numpy() for flag in (0, 1))
        scenes += [Scene(image, heads, used, used, unsure, labelled)] * 6
        depth = used[KDTree(used[:, 1:]).query(np.argwhere(np.ones(image.shape[1:])) * PIXEL_UM)[1], 0]
        slab = np.abs(np.arange(len(image))[:, None, None] - depth.reshape(image.shape[1:])) <= 3
        flat = [points * [0, 1, 1] for points in (heads, used, used, unsure)]
        scenes.append(Scene((image * slab).max(axis=0, keepdims=True), *flat, labelled))
        scenes.append(Scene((image * slab).sum(axis=0, keepdims=True, dtype="f4"), *flat, labelled))
    return scenes


@kernel
def _interpolate(image: np.ndarray, slices: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    out = np.empty((len(slices), CROP, CROP), np.float32)
    for i, j in np.ndindex(CROP, CROP):
        v, u = (
            min(max(pixels[0, i, j], 0), image.shape[1] - 1.001),
            min(max(pixels[1, i, j], 0), image.shape[2] - 1.001),
        )
        y, x, v, u = int(v), int(u), v % 1, u % 1
        for k, z in enumerate(slices):
            top = image[z, y, x] * (1 - u) + image[z, y, x + 1] * u
            out[k, i, j] = top * (1 - v) + (image[z, y + 1, x] * (1 - u) + image[z, y + 1, x + 1] * u) * v
    return out


@kernel
def _bumps(points: np.ndarray, grid: np.ndarray, z: float, lateral: float, axial: float) -> np.ndarray:
    """The highest of Gaussian bumps at the points, on a (2, Y, X) grid in slice `z`."""
    squared = np.full((CROP, CROP), 50, np.float32)
    for pz, py, px in points:
        if np.hypot(py - grid[0, CROP // 2, CROP // 2], px - grid[1, CROP // 2, CROP // 2]) < 7.5:
            depth, steepness = ((z - pz) / axial) ** 2, 1 / lateral**2
            for i in range(CROP):
                for j in range(CROP):
                    here = ((grid[0, i, j] - py) ** 2 + (grid[1, i, j] - px) ** 2) * steepness + depth
                    squared[i, j] = min(squared[i, j], here)
    return np.exp(-0.5 * squared)


def crop(scene: Scene, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A randomly posed and lit input, with head and shaft targets and their weights."""
    anchor = scene.anchors[rng.integers(len(scene.anchors))] + rng.normal(0, [1.5, 1.5, 1.5])
    z, y, x = np.clip(np.rint(anchor / VOXEL), 0, np.array(scene.image.shape) - 1).astype(int)
    angle, zoom = rng.uniform(0, 2 * np.pi), np.exp(rng.uniform(*np.log(scene.zoom)))
    pose = zoom * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) * [1, rng.choice([-1, 1])]
    pixels = np.tensordot(pose, np.indices((CROP, CROP)) - CROP // 2, 1) + np.array([y, x])[:, None, None]
    if rng.random() < 0.3:  # no interpolation, so that noise keeps its grain
        pixels = np.rint(pixels)
    slices = with_context(np.arange(len(scene.image)), np.array([z]))[0] if len(scene.image) > 1 else np.array([0])
    block = _interpolate(scene.image, slices, pixels)
    low, span = scene.levels_at(z, y, x)
    block = (block - low) / span
    block = np.sign(block) * np.abs(block) ** float(np.exp(rng.normal(0, 0.13)))
    if rng.random() < 0.12:  # a poor day: blurred first, and then noisy
        block = ndimage.gaussian_filter(block, (rng.uniform(0, 0.7), *[rng.uniform(1.0, 2.0)] * 2))
        block += rng.standard_normal(block.shape, "f4") * rng.uniform(0.03, 0.2) * np.sqrt(np.abs(block) + 0.03)
    if rng.random() < 0.15:  # a detector that saturates
        ceiling = rng.uniform(0.35, 1.0)
        block = np.minimum(block / ceiling, 1)
    if rng.random() < 0.3:
        block += rng.standard_normal(block.shape, "f4") * rng.uniform(0, 0.12) * np.sqrt(np.abs(block) + 0.03)
    if rng.random() < 0.25:
        block = ndimage.gaussian_filter(block, (0, *[rng.uniform(0.5, 1.3)] * 2))
    if rng.random() < 0.2:  # a raised black level
        block = np.maximum(block - rng.uniform(0, 0.05), 0)
    padding = np.zeros((CROP, CROP), bool)
    if rng.random() < 0.1:  # the shaft ends at padding, which is no head
        normal = rng.normal(size=2)
        padding = np.tensordot(normal / np.linalg.norm(normal), np.indices((CROP, CROP)) - CROP // 2, 1) > rng.uniform(
            5, 28
        )
        block = np.where(padding, -rng.uniform(0, 0.05), block)
    block = normalise(block, 0, rng.lognormal(0, 0.3))[:: rng.choice([-1, 1])]

    grid = (pixels * PIXEL_UM).astype("f4")
    head = np.minimum(1.5 * _bumps(scene.heads, grid, z, 0.24 * zoom, 0.95), 1)
    inside = ((pixels >= 0) & (pixels < np.array(scene.image.shape[1:])[:, None, None])).all(axis=0)
    if scene.labelled is not None:
        inside &= ndimage.map_coordinates(scene.labelled, pixels, order=0)
    sure = (_bumps(scene.unsure, grid, z, 0.45, 1.5) < 0.3) | (head > 0.1)
    line = NOWHERE if scene.shaft is None else scene.shaft
    shaft = np.minimum(1.5 * _bumps(line, grid, z, 0.28, 1.1), 1)
    weights = np.stack([inside & sure, inside & (scene.shaft is not None)])
    return np.broadcast_to(block, (5, CROP, CROP)), np.stack([head, shaft]) * ~padding, weights

"""The shape prior, on simulated series in which every neck fades for one frame."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import spinetrack
from benchmarks.common import dice, state_of
from spinetrack.model.branch import Backbone
from spinetrack.model.detection import Detection
from spinetrack.model.mask import Mask
from spinetrack.segment.anatomy import attach, find_head
from spinetrack.segment.levelset import fit_mask
from spinetrack.segment.prior import simulated_prior
from spinetrack.simulate import SAMPLE_2D, SAMPLE_3D, Simulation, Tissue, simulate
from spinetrack.simulate.microscope import Microscope
from spinetrack.state.state import State

SEEDS = range(100, 110)
FRAMES, FADED = 4, 2
MICROSCOPES = {
    "2D, 0.065 µm pixels": replace(SAMPLE_2D, shape=(14, 300, 500), voxel_size=(1, 0.065, 0.065)),
    "2D, 0.12 µm pixels": SAMPLE_2D,
    "stacks, 0.12 µm pixels": SAMPLE_3D,
}


def _with_fading_necks(seed: int, microscope: Microscope) -> Simulation:
    tissue = Tissue(side_branches=0, clutter=0)
    clear = simulate(FRAMES, seed=seed, tissue=tissue, microscope=microscope)
    faint = simulate(FRAMES, seed=seed, tissue=replace(tissue, neck_brightness=0.1), microscope=microscope)
    images = [(faint if t == FADED else clear).series.image(t) for t in range(FRAMES)]
    return replace(clear, series=replace(clear.series, reader=lambda t, _: images[t]))


def _true_detection(truth: Simulation, t: int, id: int) -> Detection:
    voxel_size, backbone = np.array(truth.series.voxel_size), Backbone(truth.branches[t])
    mask = Mask.of(np.argwhere(truth.labels[t] == id))
    head = find_head(mask, voxel_size, backbone)
    (base,), (branch_id,) = attach([mask], head[None], voxel_size, backbone)
    return Detection(id, t, mask, head, base, branch_id)


def _carried(state: State, before: Detection, t: int) -> Iterator[tuple[str, list[Mask]]]:
    """As in the paper, the mask before is the true one. It gives the pose, and only the coupled prior sees more."""
    prior = simulated_prior()
    variants = {"data term": (None, False), "static": (prior, False), "coupled": (prior, True)}
    places = state.layout.move(np.array([before.head, before.base]), before.t, t)
    scene = state.image(t), state.voxel_size, state.layout.branches[t]
    for name, (used, coupled) in variants.items():
        result = fit_mask(before, places, *scene, used, coupled=coupled)
        yield name, [result[0]] if result else []


def _dice(truth: Simulation) -> Iterator[tuple[str, bool, float]]:
    project = spinetrack.analyze(truth.series)
    marched = state_of(project)
    project.run(project.settings.updated(segmentation={"shape_prior": True}))
    for t in range(FRAMES):
        for id in np.unique(truth.labels[t])[1:]:
            real = _true_detection(truth, t, id).mask
            masks = {
                "marched": [d.mask for d in marched.at(t).values()],
                "refined": [d.mask for d in state_of(project).at(t).values()],
            }
            if t and id in truth.labels[t - 1]:
                masks.update(_carried(marched, _true_detection(truth, t - 1, id), t))
            for name, found in masks.items():
                yield name, t == FADED, max((dice(mask, real) for mask in found), default=0.0)


@cache
def dice_of(microscope: str) -> pd.DataFrame:
    """A row for each true spine and each kind of `masks`, with whether necks are `faded`. A miss has a `dice` of 0."""
    rows = [row for seed in SEEDS for row in _dice(_with_fading_necks(seed, MICROSCOPES[microscope]))]
    return pd.DataFrame(rows, columns=["masks", "faded", "dice"])

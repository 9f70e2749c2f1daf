"""Each optional part of the papers' methods, off and on: on the case that it is for, and on ordinary data."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np

import spinetrack
from benchmarks import priors
from benchmarks.common import DATA, Rows, dice, invivo, run_each, scorer, state_of, table, track_scores
from benchmarks.parallel import side_by_side
from benchmarks.simulated import SEEDS, link_counts
from spinetrack.model.branch import Backbone
from spinetrack.model.mask import Mask
from spinetrack.simulate import CONFOCAL, SAMPLE_2D, SAMPLE_3D, Simulation, Tissue, simulate
from spinetrack.track import returns

Comparisons = Iterator[tuple[str, str, str, float, float]]
"""The part, the data, the score, and its value with the part off and on."""
OFF_AND_ON = (False, True)
OMEGAS = (0, spinetrack.Settings().registration.repulsion)


def _shape_prior() -> Comparisons:
    for name in priors.MICROSCOPES:
        mean = priors.dice_of(name).groupby(["faded", "masks"]).dice.mean()
        yield "shape prior", f"**necks fade**; {name}", "Dice", mean[True, "marched"], mean[True, "refined"]
        yield "shape prior", "the other frames", "Dice", mean[False, "marched"], mean[False, "refined"]
    for part, off, on in (("a static prior", "data term", "static"), ("its coupling", "static", "coupled")):
        for name in priors.MICROSCOPES:
            mean = priors.dice_of(name).groupby("masks").dice.mean()
            yield part, f"**neutral start**; {name}", "Dice", mean[off], mean[on]


def _mask_scores(truth: Simulation, settings: spinetrack.Settings) -> Iterator[tuple[float, bool]]:
    """For each true spine, the Dice of the mask that covers most of it, and whether that covers 80%."""
    found = [d.mask for d in state_of(spinetrack.analyze(truth.series, settings)).at(0).values()]
    for id in np.unique(truth.labels[0])[1:]:
        real = Mask.of(np.argwhere(truth.labels[0] == id))
        best = max(found, key=real.overlap)
        yield dice(best, real), best.overlap(real) >= 0.8 * real.size


def _deconvolution() -> Comparisons:
    optics = {"numerical_aperture": 0.95, "refractive_index": 1.33}
    microscope = replace(CONFOCAL, psf=(0.487, 0.1185))
    tissue = Tissue(side_branches=0, density=1.0, min_spacing=0.6, elevation=1.2, clutter=0)
    truths = [simulate(1, seed=seed, tissue=tissue, microscope=microscope) for seed in SEEDS]
    blurred, sharp = [], []
    for on in OFF_AND_ON:
        settings = spinetrack.Settings(ggvf={"deconvolve": on, **optics})
        blurred.append(np.mean([scores for truth in truths for scores in _mask_scores(truth, settings)], axis=0))
        results = run_each("confocal", spinetrack.Settings(ggvf={"deconvolve": on}))
        sharp.append(scorer().score_masks(DATA / "confocal", results))
    for k, score in enumerate(("Dice", "sensitivity")):
        yield "deconvolution", "**a water objective of aperture 0.95**", score, *(scores[k] for scores in blurred)
        yield "deconvolution", "`confocal`", score, *(scores[score.lower()] for scores in sharp)


def _on_own_branch(truth: Simulation, repulsion: float) -> float:
    """The share of the true centre lines that registration lays within 0.5 µm of their own."""
    settings = spinetrack.Settings(registration={"repulsion": repulsion, "force_in": [1]})
    layout = state_of(spinetrack.analyze(truth.series, settings)).layout
    before = {branch.id: Backbone([branch]) for branch in truth.branches[0]}
    apart = [before[b.id].nearest(layout.move(b.points, 1, 0))[0] for b in truth.branches[1] if b.id in before]
    return float(np.mean(np.concatenate(apart) <= 0.5))


def _repulsion() -> Comparisons:
    seeds, forked = range(100, 130), Tissue(dendrites=2, side_branches=2, warp=1.0)
    cases = {
        "**side by side**, 0.15 spines/µm": [side_by_side(seed, 0.15) for seed in seeds],
        "**side by side**, 0.35 spines/µm": [side_by_side(seed, 0.35) for seed in seeds],
        "forks and crossings": [simulate(2, seed=seed, tissue=forked, microscope=SAMPLE_2D) for seed in seeds],
    }
    for name, truths in cases.items():
        shares = (np.mean([_on_own_branch(truth, omega) for truth in truths]) for omega in OMEGAS)
        yield "branch repulsion", name, "line on its own branch", *shares
    series = spinetrack.read(DATA / "invivo")
    runs = (spinetrack.analyze(series, spinetrack.Settings(registration={"repulsion": omega})) for omega in OMEGAS)
    yield "branch repulsion", "`invivo`", "link F1", *(track_scores(run.spines)["link F1"] for run in runs)


def _with_sim2(on: bool) -> AbstractContextManager:
    """Without it, tracks stay as Sim1 has made them, and the nearest within 1 µm are joined."""
    by_distance = {"MOVE_SCATTERS": np.inf, "sim2": lambda before, after, apart: -np.linalg.norm(apart)}
    return nullcontext() if on else patch.multiple(returns, **by_distance)


def _associated(project: spinetrack.Project, sim2: bool) -> spinetrack.Project:
    project.run(project.settings.updated(tracking={"tracker": "joint"}))
    with _with_sim2(sim2):
        project.run(project.settings.updated(tracking={"tracker": "pairwise"}))
    return project


def _sim2() -> Comparisons:
    crowded = Tissue(side_branches=0, density=1.0, min_spacing=0.6, turnover=0.25, reappearance=0.6)
    cases = {
        "**returns among close neighbours**": (crowded, SAMPLE_2D),
        "ordinary spacing": (Tissue(dendrites=2), SAMPLE_3D),
    }
    for name, (tissue, microscope) in cases.items():
        counts = np.zeros((2, 2, 3))
        for seed in range(100, 112):
            truth = simulate(8, seed=seed, tissue=tissue, microscope=microscope)
            project = spinetrack.analyze(truth.series, labels=np.stack(truth.labels))
            counts += [link_counts(truth, state_of(_associated(project, on))) for on in OFF_AND_ON]
        links, reappearances = (2 * counts[..., 0] / counts[..., 1:].sum(axis=2)).T
        yield "Sim2", name, "F1 of returns", *reappearances
        yield "Sim2", name, "link F1", *links
    project = invivo.__wrapped__(labelled=True)
    scores = (track_scores(_associated(project, on).spines)["link F1"] for on in OFF_AND_ON)
    yield "Sim2", "`invivo`, reference spines", "link F1", *scores


@table
def parts() -> Rows:
    for comparisons in (_shape_prior, _deconvolution, _repulsion, _sim2):
        named = ""
        for part, data, score, off, on in comparisons():
            yield {"part": part if part != named else "", "data": data, "score": score, "off": off, "on": on}
            named = part

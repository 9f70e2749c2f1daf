"""Accuracy on simulated series, where the whole truth is known."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

import spinetrack
from benchmarks.common import ZYX, Rows, match, state_of, table
from spinetrack.measure.dynamics import clear_turnover, turnover
from spinetrack.model.branch import Backbone
from spinetrack.pipeline.association import Associator, number_spines
from spinetrack.simulate import CONFOCAL, SAMPLE_2D, SAMPLE_3D, Simulation, Tissue, simulate
from spinetrack.state.state import State
from spinetrack.trace.follow import Follower
from spinetrack.track.candidates import find_close_pairs

SEEDS = range(100, 106)


def _in_view(truth: Simulation, spines: pd.DataFrame, t: int) -> np.ndarray:
    """Whether the places of these true spines are in the image at a time point."""
    places = truth.motions[t](spines[[f"ref_{name}" for name in ZYX]].to_numpy())
    return ((places >= 0) & (places <= SAMPLE_3D.extent - SAMPLE_3D.voxel_size)).all(axis=1)


def _links(truth: Simulation, chains: list[list[tuple[int, int]]]) -> tuple[set, set]:
    """From chains of (t, true id): the links between neighbouring time points, and the reappearances.

    A spine whose place only left the image has not reappeared.
    """
    rows = truth.spines.set_index(["t", "spine_id"])
    links = {link for chain in chains for link in pairwise(chain)}
    direct = {(a, b) for a, b in links if b[0] == a[0] + 1}
    gaps = links - direct
    return direct, {(a, b) for a, b in gaps if all(_in_view(truth, rows.loc[[a]], t) for t in range(a[0] + 1, b[0]))}


def link_counts(truth: Simulation, state: State) -> np.ndarray:
    """For direct links and for reappearances, how many are right, found and true. The masks are the true ones."""
    chains = [[(t, int(truth.labels[t][tuple(d.mask.voxels[0])])) for t, d in c.items()] for c in state.chains.values()]
    real: dict[int, list] = {}
    for t, id in sorted(entry for chain in chains for entry in chain):
        real.setdefault(id, []).append((t, id))
    found, wanted = _links(truth, chains), _links(truth, list(real.values()))
    return np.array([(len(f & w), len(f), len(w)) for f, w in zip(found, wanted, strict=True)])


def _koh(state: State) -> State:
    """Koh et al. 2002: one spine if they share 25% of either, seen from above. Larger overlaps go first."""
    chain_of = {id: [id] for id in state.detections}
    for a, b in pairwise(Associator().frames(state)):
        i, j = find_close_pairs(a, b, 5)
        first, second = a.footprints[i], b.footprints[j]
        share = np.diff(first.multiply(second).indptr) / np.minimum(np.diff(first.indptr), np.diff(second.indptr))
        for k in np.argsort(-share)[: np.count_nonzero(share >= 0.25)]:
            p, q = int(a.ids[i[k]]), int(b.ids[j[k]])
            if chain_of[p][-1] == p and len(chain_of[q]) == 1:
                chain_of[p].append(q)
                chain_of[q] = chain_of[p]
    return number_spines(state, [chain for id, chain in chain_of.items() if chain[0] == id])


@table
def linking() -> Rows:
    """True masks on two dendrites and a side branch, under a warp."""
    variants = {
        "joint": {},
        "pairwise": {"tracking": {"tracker": "pairwise"}},
        "pairwise, rigid only": {"tracking": {"tracker": "pairwise"}, "registration": {"deformable": False}},
    }
    counts: dict[str, np.ndarray] = {}
    for seed in SEEDS:
        truth = simulate(8, seed=seed, tissue=Tissue(dendrites=2), microscope=SAMPLE_3D)
        project = spinetrack.analyze(truth.series, labels=np.stack(truth.labels))
        states = {}
        for name, changes in variants.items():
            project.run(spinetrack.Settings(**changes))
            states[name] = state_of(project)
        states["25% overlap, rigid only (Koh et al.)"] = _koh(state_of(project))
        for name, state in states.items():
            counts[name] = counts.get(name, 0) + link_counts(truth, state)
    for name, ((hits, found, wanted), (returns, claimed, real_returns)) in counts.items():
        yield {
            "tracker": name,
            "link F1": 2 * hits / (found + wanted),
            "reappearances found": returns / real_returns,
            "false among those reported": 1 - returns / claimed if claimed else "none reported",
        }


@table
def turnovers() -> Rows:
    for rate in (0.02, 0.15, 0.35):
        measured, changed, counted = [], 0, 0
        for seed in SEEDS:
            truth = simulate(6, seed=seed, tissue=Tissue(turnover=rate))
            measured.append(spinetrack.analyze(truth.series).dynamics)
            for t in range(5):  # only spines whose place is in view at both time points can change
                sides = [truth.spines[truth.spines.t == k] for k in (t, t + 1)]
                for here, there, k in ((*sides, t + 1), (*sides[::-1], t)):
                    seen, stays = _in_view(truth, here, k), here.spine_id.isin(there.spine_id)
                    changed, counted = changed + (seen & ~stays).sum(), counted + (seen | stays).sum()
        dynamics = pd.concat(measured)
        yield {
            "simulated rate": rate,
            "true turnover": changed / counted,
            "measured": turnover(dynamics),
            "clear events alone": clear_turnover(dynamics),
        }


@table
def image_quality() -> Rows:
    axial, lateral = SAMPLE_3D.psf
    microscopes = {
        "as above": SAMPLE_3D,
        "a third of the photons": replace(SAMPLE_3D, photons=SAMPLE_3D.photons / 3),
        "1.4 times the blur": replace(SAMPLE_3D, psf=(1.4 * axial, 1.4 * lateral)),
    }
    for name, microscope in microscopes.items():
        truths = (simulate(6, seed=seed, tissue=Tissue(turnover=0.15), microscope=microscope) for seed in SEEDS)
        dynamics = pd.concat(spinetrack.analyze(truth.series).dynamics for truth in truths)
        yield {"microscope": name, "measured": turnover(dynamics), "clear events alone": clear_turnover(dynamics)}


@table
def dense_confocal() -> Rows:
    """The error classes of Zhang et al. 2010, at 1.5 spines/µm in all directions."""
    tissue = Tissue(side_branches=0, density=1.5, min_spacing=0.6, elevation=1.2, clutter=0)
    n = dict.fromkeys(["true spines", "found", "false", "missed", "partial", "over-segmented", "under-segmented"], 0)
    for seed in SEEDS:
        truth = simulate(1, seed=seed, tissue=tissue, microscope=CONFOCAL)
        real, found = truth.labels[0], spinetrack.analyze(truth.series).labels(0)
        shared = pd.crosstab(real[(real > 0) | (found > 0)], found[(real > 0) | (found > 0)])
        of_real, of_found = (shared.div(shared.sum(axis=k), axis=1 - k).iloc[1:, 1:] for k in (1, 0))
        belongs = (of_real >= 0.3) | (of_found >= 0.3)
        n["true spines"] += len(belongs)
        n["found"] += belongs.shape[1]
        n["false"] += int((~belongs.any(axis=0)).sum())
        n["missed"] += int((~belongs.any(axis=1)).sum())
        n["partial"] += int(((belongs.sum(axis=1) == 1) & (of_real.max(axis=1) < 0.8)).sum())
        n["over-segmented"] += int((belongs.sum(axis=1) > 1).sum())
        n["under-segmented"] += int((belongs.sum(axis=0) > 1).sum())
        n["_extra"] = n.get("_extra", 0) + int((belongs.sum(axis=1) - 1).clip(lower=0).sum())
    extra = n.pop("_extra")
    yield {**n, "positive predictive value": 1 - (n["false"] + extra) / n["found"]}


@table
def measurements() -> Rows:
    """Heads at least 1.5 times as wide as the PSF, in and near the image plane."""
    for name, microscope in {"confocal": CONFOCAL, "two-photon": SAMPLE_3D}.items():
        errors = []
        for seed in SEEDS:
            truth = simulate(1, seed=seed, tissue=Tissue(side_branches=0, clutter=0), microscope=microscope)
            found = spinetrack.analyze(truth.series).spines.query("not cut_by_border")
            rows = match(found, truth.spines, 0.5)
            found, real = found[rows >= 0], truth.spines.loc[rows[rows >= 0]]
            relative = (
                found[["length_um", "head_width_um"]].to_numpy() / real[["length_um", "head_width_um"]].to_numpy() - 1
            )
            errors.append(relative[real.head_width_um >= 1.5 * 2.355 * microscope.psf[1]])
        length, width = np.median(np.abs(np.vstack(errors)), axis=0)
        yield {
            "microscope": name,
            "spines": len(np.vstack(errors)),
            "median error of length": length,
            "of head width": width,
        }


@table
def following() -> Rows:
    """The share of each true branch within 0.6 µm of the trace with its id, after t = 0."""
    tissue, microscope = Tissue(warp=2.0, fading=0.25), replace(SAMPLE_2D, shape=(14, 320, 384))
    hits: dict[str, list] = {"graph following": [], "registration alone": []}
    for seed in SEEDS:
        truth = simulate(6, seed=seed, tissue=tissue, microscope=microscope)
        layout = state_of(
            spinetrack.analyze(truth.series, spinetrack.Settings(detection={"detector": "network"}))
        ).layout
        follower = Follower(truth.series.image(0), layout.voxel_size, truth.branches[0], spinetrack.Settings().tracing)
        for t in range(1, 6):
            moved = [replace(b, points=layout.move(b.points, 0, t)) for b in truth.branches[0]]
            for name, found in (("graph following", follower(truth.series.image(t))[0]), ("registration alone", moved)):
                for real in truth.branches[t]:
                    hits[name] += list(Backbone([b for b in found if b.id == real.id]).nearest(real.points)[0] <= 0.6)
    for name, values in hits.items():
        yield {"trace carried by": name, "recall": float(np.mean(values))}

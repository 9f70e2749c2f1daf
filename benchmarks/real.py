"""Accuracy on the reference data."""

from functools import cache
from importlib import import_module
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
import tifffile
from scipy.spatial import KDTree

import spinetrack
from benchmarks.common import DATA, ROOT, ZYX, Rows, invivo, run_each, scorer, scratch, state_of, table, track_scores
from spinetrack.detect import network, ridge
from spinetrack.io.swc import format_swc
from spinetrack.measure.dynamics import clear_turnover, turnover
from spinetrack.measure.shape import classify, measure_outline
from spinetrack.model.branch import Branch
from spinetrack.model.settings import Measuring
from spinetrack.results import tables


def reference_branches(t: int) -> list[Branch]:
    lines = pd.read_csv(DATA / "invivo/backbones.csv").query(f"t == {t}")
    return [Branch.through(int(k), line[ZYX].to_numpy(), 0.4) for k, line in lines.groupby("segment")]


def nearest_segment(rows: pd.DataFrame) -> pd.Series:
    lines, segments = pd.read_csv(DATA / "invivo/backbones.csv"), pd.Series(-1, rows.index)
    for t, here in rows.groupby("t"):
        line = lines[lines.t == t]
        segments[here.index] = line.segment.to_numpy()[KDTree(line[ZYX[1:]]).query(here[ZYX[1:]])[1]]
    return segments


@cache
def held_out() -> dict[int, spinetrack.Project]:
    """For each segment, a run with the network that never saw it. training/train.py makes these networks."""
    projects = {}
    for weights in sorted((ROOT / "benchmarks/networks").glob("without-segment-*.onnx")):
        with patch.object(network, "WEIGHTS", weights):
            projects[int(weights.stem.rpartition("-")[2])] = spinetrack.analyze(spinetrack.read(DATA / "invivo"))
    return projects


def pooled(spines: dict[int, pd.DataFrame]) -> pd.DataFrame:
    """From each run, the spines that lie mostly along its own segment."""
    parts = []
    for segment, rows in spines.items():
        own = nearest_segment(rows).groupby(rows.spine_id).transform(lambda values: values.mode()[0]) == segment
        parts.append(rows[own].assign(spine_id=rows.spine_id + 100_000 * segment))
    return pd.concat(parts)


@table
def tracking() -> Rows:
    runs = {segment: tables.positions(state_of(project)) for segment, project in held_out().items()}
    yield {"spines from": "network that never saw the segment", "tracker": "joint", **track_scores(pooled(runs))}
    for name, detector, labelled in (
        ("shipped network (in-sample)", "auto", False),
        ("ridge", "ridge", False),
        ("reference, as --labels", "auto", True),
    ):
        for tracker in ("joint", "pairwise")[: 1 + labelled]:
            spines = tables.positions(state_of(invivo(detector, tracker, labelled)))
            steps = spines.groupby("spine_id")[["t", "ref_y_um", "ref_x_um"]].diff().query("t == 1")
            distance = np.median(np.hypot(steps.ref_y_um, steps.ref_x_um))
            yield {"spines from": name, "tracker": tracker, **track_scores(spines), "median link (µm)": distance}


def _f1_along(segments: set[int], spines: pd.DataFrame) -> float:
    folder = scratch()
    for name in ("truth.csv", "backbones.csv"):
        rows = pd.read_csv(DATA / "invivo" / name)
        rows[rows.segment.isin(segments)].to_csv(folder / name, index=False)
    return scorer().score_tracks(folder, spines[nearest_segment(spines).isin(segments)])["spine_f1"]


@table
def ridge_segments() -> Rows:
    grid, runs = {"SIGMA_UM": (0.24, 0.3, 0.36), "ROUNDNESS": (0.4, 0.7), "EVEN_ODDS_NOISE": (1.8, 2.3)}, {}
    for values in product(*grid.values()):
        with patch.multiple(ridge, **dict(zip(grid, values, strict=True))):
            runs[values] = tables.positions(state_of(invivo.__wrapped__("ridge")))
    shipped = runs[tuple(getattr(ridge, name) for name in grid)]
    segments = set(nearest_segment(shipped))
    for segment in sorted(segments):
        scores = {values: _f1_along(segments - {segment}, spines) for values, spines in runs.items()}
        best = max(scores, key=scores.get)
        yield {
            "segment": segment,
            "scale (µm), roundness and noise level that are best on the others": ", ".join(map(str, best)),
            "spine F1 with those": _f1_along({segment}, runs[best]),
            "as shipped": _f1_along({segment}, shipped),
        }


def _flipped_run(flips: tuple[int, ...]) -> pd.DataFrame:
    """The spines of `invivo` with its z, y and x reversed where `flips` is −1, at their places in the original."""
    series, folder = spinetrack.read(DATA / "invivo"), scratch()
    for t in range(len(series)):
        tifffile.imwrite(folder / f"t{t}.tif", series.image(t)[*(slice(None, None, flip) for flip in flips)])
    spines = tables.positions(state_of(spinetrack.analyze(spinetrack.read(folder, series.voxel_size, "ZYX"))))
    extents = (np.array(series.shapes)[spines.t] - 1) * series.voxel_size
    spines[ZYX] = np.where(np.array(flips) < 0, extents - spines[ZYX], spines[ZYX])
    return spines


@table
def poses() -> Rows:
    scores = pd.DataFrame(track_scores(_flipped_run(flips)) for flips in product((1, -1), repeat=3))
    for name, values in (("mean", scores.mean()), ("standard deviation", scores.std())):
        yield {"of eight poses": name, **values}


@table
def transplants() -> Rows:
    scorer()  # puts the tools of the reference data on the path
    transplant = import_module("transplant")
    for light, seeds in ((1.0, range(4)), (0.5, range(4)), (1.0, range(30, 34))):
        total = np.zeros((2, 3))
        for seed in seeds:
            folder = scratch()
            sites = transplant.transplant(DATA / "invivo", folder, seed, light)
            spinetrack.analyze(spinetrack.read(folder / "series")).export(folder / "results", ["tables"])
            total += transplant.counts(sites, folder / "results")
        (hits, found, wanted), name = total.T, f"{seeds[0]} to {seeds[-1]}"
        spine_f1, event_f1 = 2 * hits / (found + wanted)
        yield {
            "light": f"{light:.0%}",
            "seeds": name,
            "events": int(wanted[1]),
            "spine F1": spine_f1,
            "event F1": event_f1,
        }


@table
def sensitivity() -> Rows:
    project = spinetrack.load(invivo().save(scratch() / "copy"))
    for threshold, event_cost in product((0.35, 0.5, 0.65), (1.5, 1.0)):
        project.run(project.settings.updated(tracking={"threshold": threshold, "event_cost": event_cost}))
        yield {
            "threshold": f"{threshold:g}",
            "event cost": f"{event_cost:g}",
            "turnover": turnover(project.dynamics),
            "clear events alone": clear_turnover(project.dynamics),
        }


@table
def branches() -> Rows:
    def scores(project: spinetrack.Project, first: int) -> dict[str, float]:
        out, later = scratch(), scratch()
        project.backbones.to_csv(out / "backbones.csv")
        pd.read_csv(DATA / "invivo/backbones.csv").query(f"t >= {first}").to_csv(later / "backbones.csv")
        return {
            "backbone recall": scorer().score_branches(later, out)["backbone_recall"],
            "id kept": scorer().score_branches(DATA / "invivo", out)["branch_id_kept"],
        }

    yield {"branches": "traced at each time point", **scores(invivo(), 0)}
    trace = scratch() / "trace.swc"
    trace.write_text("".join(_shifted_ids(format_swc([b]), 10_000 * k) for k, b in enumerate(reference_branches(0))))
    followed = spinetrack.analyze(spinetrack.read(DATA / "invivo"), dendrites=trace)
    yield {"branches": "followed from the reference at t = 0; later time points", **scores(followed, 1)}


def _shifted_ids(swc: str, by: int) -> str:
    rows = [line.split() for line in swc.splitlines() if not line.startswith("#")]
    return "".join(
        f"{int(id) + by} {' '.join(rest)} {int(parent) + by * (parent != '-1')}\n" for id, *rest, parent in rows
    )


@table
def slices() -> Rows:
    for detector in ("auto", "ridge"):
        scores = scorer().score_slices(
            DATA / "slices", run_each("slices", spinetrack.Settings(detection={"detector": detector}))
        )
        yield {
            "detector": detector.replace("auto", "network"),
            **{name.replace("_", " ").replace("f1", "F1"): value for name, value in scores.items()},
        }


@table
def confocal() -> Rows:
    variants = {
        "ggvf (auto)": {},
        "ggvf, no feature points": {"ggvf": {"min_shape": 1}},
        "network": {"detection": {"detector": "network"}},
    }
    for name, settings in variants.items():
        scores = scorer().score_masks(DATA / "confocal", run_each("confocal", spinetrack.Settings(**settings)))
        yield {
            "detector": name,
            "Dice": scores["dice"],
            "sensitivity": scores["sensitivity"],
            "class accuracy": scores["class_accuracy"],
        }


@table
def shapes() -> Rows:
    truth, outlines = pd.read_csv(DATA / "shapes/classes.csv").shape_class.to_numpy(), []
    for mask in tifffile.imread(DATA / "shapes/masks.tif"):  # heads point up
        pixels = np.argwhere(mask).astype(float)
        base = pixels[pixels[:, 0] >= pixels[:, 0].max() - 1].mean(axis=0) + [0.5, 0]
        outlines.append(measure_outline((pixels - base) * [-1, 1], 1))

    def correct(settings: Measuring) -> np.ndarray:
        return np.array([classify(o.elongation, o.waist, 0, settings) for o in outlines]) == truth

    grid = product(np.arange(0.8, 1.6, 0.05), np.arange(1.4, 2.8, 0.1), np.arange(0.5, 1, 0.05))
    hits = np.array([correct(Measuring(stubby_below=a, thin_above=b, neck_below=c)) for a, b, c in grid])
    accuracies = []
    for seed in range(5):
        fold = np.random.default_rng(seed).permutation(len(truth)) % 10
        accuracies += [hit for k in range(10) for hit in hits[hits[:, fold != k].mean(axis=1).argmax(), fold == k]]
    yield {"thresholds": "fitted in 10-fold cross-validation, 5 repeats", "accuracy": float(np.mean(accuracies))}
    yield {"thresholds": "defaults", "accuracy": float(correct(Measuring()).mean())}

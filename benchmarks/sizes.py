"""How steady tracks and sizes are over minutes, and whether a known growth is read."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import ndimage

import spinetrack
from benchmarks.common import DATA, ZYX, Rows, match, run_each, scorer, table
from spinetrack.simulate import SAMPLE_2D, STIMULATED, simulate

GROWTH, FRAMES, FROM_FRAME = 0.5, 6, 3


@table
def steady() -> Rows:
    for folder in ("minutes", "slices"):
        scores = scorer().score_steady(DATA / folder, run_each(folder))
        yield {"data": f"`{folder}`", **{name.replace("_", " "): float(value) for name, value in scores.items()}}


def _brightened(frames: np.ndarray, project: spinetrack.Project, heads: pd.DataFrame) -> np.ndarray:
    """Within its mask, and softly beyond, each head's light above the background grows."""
    frames = frames.astype("f4")
    for t in range(FROM_FRAME, len(frames)):
        masks = np.isin(project.labels(t), heads.spine_id)
        reach = 0.3 / project.series.voxel_size[2]
        weight = (1.5 - ndimage.distance_transform_edt(~masks) / reach).clip(0, 1)
        frames[t] += GROWTH * weight * (frames[t] - np.percentile(frames[t], 25))
    return frames


def _simulated_growth(seed: int) -> float:
    truth = simulate(3, seed=seed, tissue=replace(STIMULATED, growth=0), microscope=SAMPLE_2D)
    grown = truth.spines.loc[[truth.spines.groupby("spine_id").head_width_um.diff().idxmax()]]
    found = spinetrack.analyze(truth.series, spinetrack.Settings(measurement={"baseline_points": 2})).spines
    return found.size_change[match(found, grown) >= 0].mean()


@table
def growth() -> Rows:
    """In each series of `minutes`, up to five long mushroom spines that are 6 µm apart are brightened by half."""
    readings: dict[str, list[float]] = {"brightened": [], "neighbours within 3 µm": []}
    for folder in sorted((DATA / "minutes").iterdir()):
        series = spinetrack.read(folder / "image.tif")
        frames = np.vstack([series.image(t) for t in range(FRAMES)]).astype("f4")
        plain = spinetrack.analyze(spinetrack.read(frames, series.voxel_size[1:], "TYX"))
        spines = plain.spines.groupby("spine_id").filter(lambda rows: len(rows) == FRAMES).query(f"t == {FROM_FRAME}")
        heads = spines.iloc[:0]
        for k, row in spines.query("shape_class == 'mushroom'").sort_values("length_um", ascending=False).iterrows():
            if len(heads) < 5 and (np.linalg.norm(heads[ZYX] - row[ZYX].astype(float), axis=1) > 6).all():
                heads = spines.loc[[*heads.index, k]]
        grown = spinetrack.analyze(spinetrack.read(_brightened(frames, plain, heads), series.voxel_size[1:], "TYX"))
        found = grown.spines.query(f"t == {FROM_FRAME}")
        for k, change in zip(match(found, spines, 0.5), found.size_change, strict=True):
            if k >= 0 and len(heads):
                distance = np.linalg.norm(heads[ZYX] - spines.loc[k, ZYX].astype(float), axis=1).min()
                names = ["brightened"] if k in heads.index else ["neighbours within 3 µm"] * bool(distance < 3)
                for name in names:
                    readings[name].append((1 + change) / (1 + spines.size_change[k]) - 1)
    readings["simulated, with 1.5 times the volume"] = [_simulated_growth(seed) for seed in range(100, 112)]
    for name, values in readings.items():
        low, median, high = np.nanpercentile(values, [25, 50, 75])
        yield {"spines": name, "count": len(values), "median change": median, "quartiles": f"{low:.2f} to {high:.2f}"}

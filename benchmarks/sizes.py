"""How steady tracks and sizes are over minutes, and whether a known growth is read."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import ndimage

import spinetrack
from benchmarks.common import DATA, ZYX, Rows, match, run_each, scorer, state_of, table
from spinetrack.model.branch import Backbone
from spinetrack.simulate import SAMPLE_2D, STIMULATED, simulate

GROWTH, FRAMES, FROM_FRAME = 0.5, 6, 3
TRUE_CHANGES = {
    "drawn, doubling by widening": 1,
    "drawn, 1 µm from a head that triples": 0,
    "simulated, with 1.5 times the volume": GROWTH,
    "`minutes`, brightened": GROWTH,
    "`minutes`, within 3 µm of those": 0,
    "`minutes`, planted": GROWTH,
}
WIDENED, BESIDE, SIMULATED, BRIGHTENED, NEARBY, PLANTED = TRUE_CHANGES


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


def _drawn_growth(seed: int) -> dict[str, float]:
    """Flat heads without necks. One widens to twice its area, and another triples 0.96 µm from an unchanged one."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((280, 640)) * 0.03
    places = np.array([4, 10, 10.96]) + rng.uniform(0, 0.12)
    distances = np.hypot(y - rng.uniform(3.4, 3.6), x - places[:, None, None])
    frames = []
    for radii, brightness in (([0.48, 0.36, 0.36], [1, 0.5, 0.5]), ([0.48 * 2**0.5, 0.36, 0.36], [1, 1.5, 0.5])):
        dye = (np.abs(y - 5.76) < 0.42) + np.tensordot(brightness, distances <= np.reshape(radii, (3, 1, 1)), 1)
        frames.append(rng.poisson(6 + 2000 * ndimage.gaussian_filter(dye, 6)[::4, ::4]))
    labels = np.tensordot([1, 2, 3], distances[:, ::4, ::4] < 0.36, 1)
    series = spinetrack.read(np.array(frames, "u2"), (0.12, 0.12), "TYX")
    spines = spinetrack.analyze(series, labels=np.stack([labels] * 2)).spines
    widened, _, neighbour = spines.query("t == 1").sort_values("x_um").size_change
    return {WIDENED: widened, BESIDE: neighbour}


def _brightened_growth(frames: np.ndarray, plain: spinetrack.Project) -> Iterator[tuple[str, float]]:
    """Up to five long mushroom spines that are 6 µm apart are brightened."""
    spines = plain.spines.groupby("spine_id").filter(lambda rows: len(rows) == FRAMES).query(f"t == {FROM_FRAME}")
    heads = spines.iloc[:0]
    for k, row in spines.query("shape_class == 'mushroom'").sort_values("length_um", ascending=False).iterrows():
        if len(heads) < 5 and (np.linalg.norm(heads[ZYX] - row[ZYX].astype(float), axis=1) > 6).all():
            heads = spines.loc[[*heads.index, k]]
    found = _analysed(_brightened(frames, plain, heads), plain.series).spines.query(f"t == {FROM_FRAME}")
    for k, change in zip(match(found, spines, 0.5), found.size_change, strict=True):
        if k >= 0 and np.linalg.norm(heads[ZYX] - spines.loc[k, ZYX].astype(float), axis=1).min() < 3:
            yield BRIGHTENED if k in heads.index else NEARBY, (1 + change) / (1 + spines.size_change[k]) - 1


def _planted_growth(frames: np.ndarray, plain: spinetrack.Project) -> list[float]:
    """Round heads with the median light are added at free places, 1 µm from the shaft's surface."""
    layout, pixel = state_of(plain).layout, plain.series.voxel_size[2]
    shafts, places = Backbone(state_of(plain).pieces(0)), plain.spines.query("t == 0")[ZYX].to_numpy()
    known = len(places)
    for side in (1, -1):
        for place in shafts.points + side * shafts.normals * (shafts.radii[:, None] + 1):
            inside = (np.abs(place[1:] / pixel / frames.shape[1:] - 0.5) < 0.4).all()
            if inside and np.linalg.norm(places - place, axis=1).min() > 1.5 and shafts.nearest(place)[0] > 1:
                places = np.vstack([places, place])
    sizes = []
    for factor in (1, 1 + GROWTH):
        planted = frames.copy()
        for t, frame in enumerate(planted):
            spots = np.zeros(frame.shape, "f4")
            spots[*np.rint(layout.move(places[known:], 0, t)[:, 1:] / pixel).astype(int).T] = 1
            light = plain.spines.head_intensity_c0.median() * (factor if t >= FROM_FRAME else 1)
            frame += light * ndimage.gaussian_filter(spots, 0.3 / pixel)
        found = _analysed(planted, plain.series).spines.query(f"t == {FROM_FRAME}")
        wanted = pd.DataFrame(layout.move(places[known:], 0, FROM_FRAME), columns=ZYX).assign(t=FROM_FRAME)
        sizes.append(found.relative_head_intensity_c0.set_axis(match(found, wanted, 0.4)).drop(-1))
    return (sizes[1] / sizes[0] - 1).dropna().tolist()


def _analysed(frames: np.ndarray, like: spinetrack.Series) -> spinetrack.Project:
    return spinetrack.analyze(spinetrack.read(frames, like.voxel_size[1:], "TYX"))


@table
def growth() -> Rows:
    readings = [entry for seed in range(12) for entry in _drawn_growth(seed).items()]
    readings += [(SIMULATED, _simulated_growth(seed)) for seed in range(100, 112)]
    for folder in sorted((DATA / "minutes").iterdir()):
        series = spinetrack.read(folder / "image.tif")
        frames = np.vstack([series.image(t) for t in range(FRAMES)]).astype("f4")
        plain = _analysed(frames, series)
        readings += _brightened_growth(frames, plain)
        readings += [(PLANTED, change) for change in _planted_growth(frames, plain)]
    for name, truth in TRUE_CHANGES.items():
        values = [change for kind, change in readings if kind == name]
        low, median, high = np.nanpercentile(values, [25, 50, 75])
        yield {
            "spines": name,
            "count": len(values),
            "true change": f"{truth:g}",
            "median reading": f"{median:.3f}",
            "quartiles": f"{low:.2f} to {high:.2f}",
        }

"""Whether the brightest heads are found. They are the ones that people stimulate."""

import numpy as np
import pandas as pd
import tifffile

from benchmarks.common import DATA, ZYX, Rows, invivo, match, run_each, scorer, state_of, table
from benchmarks.real import held_out, pooled
from spinetrack.results import tables


def _brightness(image: np.ndarray, marks: pd.DataFrame, pixel: float) -> np.ndarray:
    """The light in a disc on each mark, in its own slice of 1 µm, against the brightest parts of the image."""
    top = np.percentile(image.max(axis=0), 99) - np.percentile(image, 25)
    return (
        np.array([scorer().in_discs(image[round(z)], np.array([yx]), pixel)[0] for z, *yx in marks[ZYX].values]) / top
    )


def _invivo(spines: pd.DataFrame) -> pd.DataFrame:
    marks = scorer().read_truth(DATA / "invivo").query("doubtful == 0").copy()
    for t, here in marks.groupby("t"):
        marks.loc[here.index, "light"] = _brightness(tifffile.imread(DATA / f"invivo/t{t}.tif"), here, 0.12)
    return marks.assign(found=marks.index.isin(match(spines, marks)))


def _slices() -> pd.DataFrame:
    parts = []
    for series in sorted((DATA / "slices").iterdir()):
        marks, frames = pd.read_csv(series / "truth.csv").assign(z_um=0.0), tifffile.imread(series / "image.tif")
        for t, here in marks.groupby("t"):
            marks.loc[here.index, "light"] = _brightness(frames[t][None], here, 0.065)
        spines = pd.read_csv(run_each("slices") / series.name / "spines.csv")
        parts.append(marks.assign(found=marks.index.isin(match(spines, marks, scorer().SLICE_MATCH_UM))))
    return pd.concat(parts)


@table
def bright_heads() -> Rows:
    runs = {segment: tables.positions(state_of(project)) for segment, project in held_out().items()}
    for name, marks in (
        ("`slices`", _slices()),
        ("`invivo`, held out", _invivo(pooled(runs))),
        ("`invivo`, in-sample", _invivo(tables.positions(state_of(invivo())))),
    ):
        brightest = marks.light >= marks.light.quantile(0.9)
        yield {
            "data": name,
            "brightest tenth": int(brightest.sum()),
            "found": marks.found[brightest].mean(),
            "found of the rest": marks.found[~brightest].mean(),
        }

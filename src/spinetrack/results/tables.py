"""A project as tables."""

import numpy as np
import pandas as pd

from spinetrack.imaging.filters import sample
from spinetrack.measure import spine
from spinetrack.measure.dynamics import dynamics_table, tracks_table
from spinetrack.measure.shape import classify
from spinetrack.model.branch import Branch
from spinetrack.model.detection import Detection, heads_of
from spinetrack.model.progress import Progress, counted, silent
from spinetrack.state.census import census
from spinetrack.state.state import State

ZYX = ["z_um", "y_um", "x_um"]
REF_ZYX = [f"ref_{name}" for name in ZYX]

Measurements = dict[Detection, dict[str, float]]
"""What has been measured so far. A detection never changes, so neither does its entry."""


def positions(state: State) -> pd.DataFrame:
    """The part of spines.csv that needs no pixels, with each row's `detection`."""
    rows = [(id, t, state.branch_of[id], d) for id, chain in state.spines.items() for t, d in chain.items()]
    table = pd.DataFrame(rows, columns=["spine_id", "t", "branch_id", "detection"])
    table = table.astype(dict.fromkeys(table.columns[:3], int))
    table[ZYX] = heads = heads_of(table.detection)
    table[REF_ZYX] = state.layout.to_reference(heads, table.t.to_numpy())
    return table


def spines(state: State, known: Measurements, progress: Progress = silent) -> pd.DataFrame:
    """spines.csv. Only the time points with detections that are not `known` yet are read."""
    series, settings, table = state.series, state.settings.measurement, positions(state)
    detections = table.pop("detection").tolist()
    for t in counted(sorted({d.t for d in detections if d not in known}), "Measuring", progress):
        new = [d for d in state.at(t).values() if d not in known]
        known.update(zip(new, spine.measure(series, t, new, state.layout.backbone(t)), strict=True))
    measured = pd.DataFrame([known[d] for d in detections], columns=spine.columns(series))
    measured = measured.astype({name: bool if name in ("saturated", "cut_by_border") else float for name in measured})
    shapes = zip(detections, measured.pop("elongation"), measured.pop("waist"), measured.length_um, strict=True)
    table["shape_class"] = [
        state.review.classes.get(d.id) or classify(e, w, length, settings) for d, e, w, length in shapes
    ]
    table["time"] = np.array(series.times)[table.t]
    measured["neck_unresolved"] = ~(measured.neck_width_um >= max(settings.resolution, 2 * series.voxel_size[2]))
    measured["neck_width_um"] = measured.neck_width_um.mask(measured.neck_unresolved)
    table = pd.concat([table, measured], axis=1)
    size = table[f"relative_intensity_c{series.channel}"]
    baseline = (
        size.where(table.groupby("spine_id").cumcount() < settings.baseline_points)
        .groupby(table.spine_id)
        .transform("mean")
    )
    table["size_change"] = size / baseline.where(baseline > 0) - 1
    ids = np.array([d.id for d in detections], int)
    confidence = state.margins.confidence(ids)
    confidence[np.isin(ids, list(state.constraints.required)), 0] = 1
    table["score"] = np.array([d.score for d in detections], float)
    table[["confidence", "confidence_before", "confidence_after"]] = confidence
    table["verified"] = np.isin(ids, list(state.review.verified))
    return table


def tracks(state: State, spines: pd.DataFrame) -> pd.DataFrame:
    table = tracks_table(census(state), spines, state.settings.measurement)
    table["verified"] = spines.groupby("spine_id").verified.all().to_numpy()
    table["note"] = [state.note_of(id) for id in state.spines]
    return table


def included_branches(state: State) -> list[tuple[int, Branch]]:
    """Each time point and branch."""
    return [(t, b) for t, here in enumerate(state.layout.branches) for b in here if b.id not in state.review.excluded]


def dynamics(state: State) -> pd.DataFrame:
    lengths: dict[int, list[float]] = {}
    for t, branch in included_branches(state):
        lengths.setdefault(branch.id, [np.nan] * len(state.candidates))[t] = branch.length
    return dynamics_table(census(state), lengths)


def backbones(state: State) -> pd.DataFrame:
    rows = [
        np.column_stack([np.tile([t, b.id], (len(b.points), 1)), b.points, b.radii])
        for t, b in included_branches(state)
    ]
    table = pd.DataFrame(np.vstack([np.empty((0, 6)), *rows]), columns=["t", "branch_id", *ZYX, "radius_um"])
    return table.astype({"t": int, "branch_id": int})


def branches(state: State, progress: Progress = silent) -> pd.DataFrame:
    """branches.csv: length, density, and the mean brightness of the centre line above the image's median."""
    series, rows = state.series, []
    intensities = [f"intensity_c{c}" for c in range(series.n_channels)]
    for t in counted(range(len(state.candidates)), "Measuring branches", progress):
        here = [b for b in state.layout.branches[t] if b.id not in state.review.excluded]
        on = [state.branch_of[id] for id in state.at(t)]
        new = [[b.id, t, series.times[t], b.length, on.count(b.id), on.count(b.id) / max(b.length, 1e-9)] for b in here]
        for channel in range(series.n_channels if here else 0):
            image = series.image(t, channel)
            background = np.median(image[:, ::4, ::4])
            for row, branch in zip(new, here, strict=True):
                row.append(float(sample(image, branch.points, state.voxel_size).mean() - background))
        rows += new
    return pd.DataFrame(rows, columns=["branch_id", "t", "time", "length_um", "spines", "density_per_um", *intensities])

"""Size against time: each spine's baseline, and the spines that are tagged, their neighbours and the rest."""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from spinetrack.imaging.graphs import build_sparse_graph
from spinetrack.model.branch import Backbone
from spinetrack.state.pages import spine_places_along
from spinetrack.state.state import State

ROLES = ("tagged", "neighbours", "rest")
FORK_UM = 1.5
"""A branch that ends this close to another is joined to it."""


def in_baseline(spines: pd.DataFrame, state: State) -> pd.Series:
    """Which rows are baseline: each spine's first few or, if their number is not set, any before the stimulus."""
    points = state.settings.measurement.baseline_points
    first_time = state.series.times[state.layout.used[0]]
    if not points and first_time < 0:
        return spines.time < 0
    return spines.groupby("spine_id").cumcount() < max(points, 1)


def baseline_end(state: State) -> float:
    """The last time of the baseline of a spine that is there from the start."""
    times = pd.DataFrame({"spine_id": 1, "time": np.take(state.series.times, state.layout.used)})
    return float(times.time[in_baseline(times, state)].max())


def change(size: pd.Series, spine_ids: pd.Series, baseline_rows: pd.Series) -> pd.Series:
    """Each size against the mean of its spine's baseline. 0.5 is a growth by half."""
    baseline = size.where(baseline_rows).groupby(spine_ids).transform("mean")
    return size / baseline.where(baseline > 0) - 1


@lru_cache(maxsize=2)
def tags(state: State) -> pd.DataFrame:
    """By `spine_id`: its tag, and how far it is from the nearest tagged spine along the dendrites."""
    table = pd.DataFrame({"tag": pd.Series({id: state.tag_of(id) for id in state.spines}, dtype=str)})
    table.index = table.index.astype(int)
    on_axis = [id for id in state.spines if state.branch_of[id] in state.layout.axes]
    tagged = (table.tag[on_axis] != "").to_numpy()
    if not tagged.any():
        return table.assign(distance_to_tagged_um=np.nan)
    distances = _measure_distances_to_tagged(state, on_axis, tagged)
    return table.assign(distance_to_tagged_um=pd.Series(distances, index=on_axis))


def _measure_distances_to_tagged(state: State, spine_ids: list[int], tagged: np.ndarray) -> np.ndarray:
    """In µm along the dendrites. NaN for a spine from which they lead to no tagged one."""
    axes = Backbone(list(state.layout.axes.values()))

    def node_of(spine_id: int) -> np.ndarray:
        axis = state.layout.axes[state.branch_of[spine_id]]
        _, node = axes.nearest(axis.at(spine_places_along(state)[spine_id]))
        return node

    nodes = np.array([node_of(id) for id in spine_ids])
    distances = csgraph.dijkstra(_dendrite_graph(axes), directed=False, indices=nodes[tagged], min_only=True)[nodes]
    return np.where(np.isfinite(distances), distances, np.nan)


def _dendrite_graph(axes: Backbone) -> sparse.csr_array:
    """A node for each point of the axes."""
    steps = np.flatnonzero(np.diff(axes.ids) == 0)
    edges = [np.column_stack([steps, steps + 1, np.diff(axes.along)[steps]])]
    for branch in axes.branches:
        ends = np.flatnonzero(axes.ids == branch.id)[[0, -1]]
        other_nodes = np.flatnonzero(axes.ids != branch.id)
        others = Backbone([other for other in axes.branches if other is not branch])
        gaps, nearest = others.nearest(axes.points[ends])
        joined = gaps <= FORK_UM
        edges.append(np.column_stack([ends[joined], other_nodes[nearest[joined]], gaps[joined]]))
    sources, targets, lengths = np.vstack(edges).T
    return build_sparse_graph(lengths + 1e-9, sources, targets, len(axes))


def curves(state: State, spines: pd.DataFrame) -> pd.DataFrame:
    """The rows of `spines` that have a size and whose spine was there at the start, each with its `role`.

    A spine that is new enters at its own baseline, and would pull every average towards no change.
    """
    used = state.layout.used
    before_stimulus = [t for t in used if state.series.times[t] < 0]
    start = max(before_stimulus, default=used[0])
    first_seen = spines.groupby("spine_id").t.transform("min")
    rows = spines[(first_seen <= start) & spines.size_change.notna()]
    near = rows.distance_to_tagged_um <= state.settings.measurement.neighbours_within
    return rows.assign(role=np.select([rows.tag != "", near], ["tagged", "neighbours"], default="rest"))


def summary(state: State, spines: pd.DataFrame) -> pd.DataFrame:
    """sizes.csv."""
    return (
        curves(state, spines)
        .groupby(["role", "t", "time"])
        .agg(
            spines=("size_change", "size"),
            saturated=("size_change_saturated", "sum"),
            median=("size_change", "median"),
            mean=("size_change", "mean"),
            sem=("size_change", "sem"),
        )
        .reset_index()
    )

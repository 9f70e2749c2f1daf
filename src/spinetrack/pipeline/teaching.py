"""Examples for the detector from a person's work, and taught models to and from their files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import ValidationError
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spinetrack.detect import network, scored
from spinetrack.detect.teaching import Examples, fit
from spinetrack.io.atomic import staging
from spinetrack.io.text import read_text
from spinetrack.model.branch import Backbone, runs
from spinetrack.model.detection import heads_of
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.progress import Progress, counted
from spinetrack.model.taught import SpineModel
from spinetrack.state.state import State
from spinetrack.state.vouching import vouched_for

SUFFIX = ".spinemodel"
SAME_UM = np.array([3.0, 0.75, 0.75])
"""A candidate this close to a spine's head is that spine."""
PLACE_UM = 10.0
"""Stretches this long are held out together."""
LEAST_GAIN = 0.005


def teach(states: Sequence[State], path: Path, progress: Progress) -> SpineModel:
    """Learn from the checked stretches and the corrections, and write the model."""
    if path.suffix.lower() != SUFFIX:
        raise SpinetrackError(f"{path}: a model's name ends in {SUFFIX}. Choose such a name.")
    if not states:
        raise SpinetrackError("There is no project to learn from. Name at least one.")
    rows: list[np.ndarray] = []
    keys: list[tuple[int, ...]] = []
    missed = 0
    for k, t in counted([(k, t) for k, state in enumerate(states) for t in state.layout.used], "Learning", progress):
        found, places, lacking = _examples(states[k], t)
        rows += list(found)
        keys += [(k, *place) for place in places]
        missed += lacking
    table = np.reshape(rows, (len(rows), -1 if rows else 6))
    places = np.unique(np.reshape(keys, (-1, 3)), axis=0, return_inverse=True)[1].ravel()
    model = fit(
        Examples(table[:, 3], table[:, 4:-1], table[:, -1] > 0, places, missed), states[0].settings.tracking.threshold
    )
    with staging(path.parent) as scratch:
        (scratch / path.name).write_text(model.model_dump_json(), "utf-8")
    if model.f1_after < model.f1_before + LEAST_GAIN:
        warn(f"{path}: teaching gained nothing on the stretches that were held out. Check more pages, or do without.")
    return model


def _examples(state: State, t: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Rows of z, y, x, score, features and answer; each one's branch and stretch; and the spines that none shows."""
    layout, backbone, here = state.layout, state.layout.backbone(t), state.candidates[t]
    marked = [] if state.detects else list({d.branch_id for d in here.values()})
    checked = np.isin(backbone.ids, marked)
    for check in state.review.checks:
        checked |= vouched_for(state, check, t)
    checked &= state.sight.analysed[t] & ~np.isin(backbone.ids, list(state.excluded))
    spines = [here[id] for id in here.keys() & state.spine_of.keys()]
    corrected = heads_of(here[id] for id in here.keys() & (state.constraints.required | state.constraints.reject))
    wanted = checked | (KDTree(corrected).query(backbone.points)[0] < state.settings.detection.max_spine_length + 1)
    if not wanted.any():
        return np.empty((0, 0)), np.empty((0, 2)), 0
    searched = Backbone(
        [
            b.part(run)
            for b in backbone.branches
            for run in runs(wanted[backbone.ids == b.id])
            if run.stop - run.start > 1
        ]
    )

    def describe(found: scored.ScoreMap, heads: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return np.column_stack([heads, scores, found.described(heads, backbone)])

    image, settings = state.image(t), state.settings.detection
    boxes = scored.scan(network.score_heads, image, state.voxel_size, backbone.branches, searched, settings, describe)
    if not boxes:
        return np.empty((0, 0)), np.empty((0, 2)), 0
    rows = scored.plausible(np.vstack(boxes), image.shape, state.voxel_size, backbone, settings)
    distance = cdist(rows[:, :3] / SAME_UM, heads_of(spines) / SAME_UM)
    i, j = linear_sum_assignment(np.minimum(distance, 2))
    i, j = i[distance[i, j] <= 1], j[distance[i, j] <= 1]
    nearest = backbone.nearest(rows[:, :3])[1]
    known = checked[nearest] | (KDTree(corrected / SAME_UM).query(rows[:, :3] / SAME_UM)[0] <= 0.5)
    unseen = np.delete(checked[backbone.nearest(heads_of(spines))[1]], j).sum()
    places = np.column_stack([backbone.ids[nearest], layout.along_axes[t][nearest] // PLACE_UM])
    return np.column_stack([rows, np.isin(np.arange(len(rows)), i)])[known], places[known], int(unseen)


def with_model(state: State, named_before: str) -> State:
    """The state with the model that its settings name. If that file is gone, the one that it carries serves."""
    detection = state.settings.detection
    if not detection.model:
        return replace(state, model=None)
    if detection.detector not in ("auto", "network"):
        raise SpinetrackError(
            f"{detection.model}: a model teaches the network, not {detection.detector}. Choose one of the two."
        )
    if state.model and detection.model == named_before and not Path(detection.model).is_file():
        return state
    return replace(state, model=read_model(Path(detection.model)))


def read_model(path: Path) -> SpineModel:
    try:
        model = SpineModel.model_validate_json(read_text(path))
    except ValidationError:
        raise SpinetrackError(f"{path}: this is not a model that this spinetrack can read. Teach it again.") from None
    if model.network != network.digest() or len(model.weights) != 1 + scored.PLACE_FEATURES + network.FEATURES:
        raise SpinetrackError(f"{path}: it was taught to another release's network. Teach it again from its projects.")
    return model

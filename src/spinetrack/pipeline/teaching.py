"""Examples for the detector from a person's work, and taught models to and from their files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spinetrack.detect import network, scored
from spinetrack.detect.teaching import Examples, fit
from spinetrack.io.atomic import staging
from spinetrack.io.text import read_text
from spinetrack.model.branch import Backbone, find_runs
from spinetrack.model.detection import heads_of
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.progress import Progress, with_progress
from spinetrack.model.taught import SpineModel
from spinetrack.state.state import State
from spinetrack.state.vouching import find_vouched_points

SUFFIX = ".spinemodel"
SAME_UM = np.array([3.0, 0.75, 0.75])
"""A candidate this close to a spine's head is that spine."""
PLACE_UM = 10.0
"""Stretches this long are held out together."""
LEAST_GAIN = 0.005
"""A model whose F1 is not higher by this much has gained nothing."""
CORRECTED_SHARE = 0.5
"""A candidate within this share of `SAME_UM` of a corrected head has a known answer, also on an unchecked stretch."""
UNMATCHED_COST = 2
"""In multiples of `SAME_UM`: when candidates are matched to spines, no distance counts for more than this."""
SEARCH_MARGIN_UM = 1
"""Branches are searched as far from a corrected head as the longest spine reaches, and this much further."""

HEAD = slice(0, 3)
SCORE = 3
FEATURES = slice(4, None)
"""The columns of a table of peaks."""


class _Lesson(NamedTuple):
    """The candidates of one time point whose answers are known, a row each.

    Attributes:
        peaks: the head in µm, the score and the features.
        places: the id of the branch, and the number of the stretch along it.
        missed: how many checked spines have no candidate.
    """

    peaks: np.ndarray
    is_spine: np.ndarray
    places: np.ndarray
    missed: int


def teach(states: Sequence[State], path: Path, progress: Progress) -> SpineModel:
    """Learn from the checked stretches and the corrections, and write the model."""
    if path.suffix.lower() != SUFFIX:
        raise SpinetrackError(f"{path}: a model's name ends in {SUFFIX}. Choose such a name.")
    if not states:
        raise SpinetrackError("There is no project to learn from. Name at least one.")
    model = fit(_gather_examples(states, progress), states[0].settings.tracking.threshold)
    with staging(path.parent) as scratch:
        (scratch / path.name).write_text(model.model_dump_json(), "utf-8")
    if model.f1_after < model.f1_before + LEAST_GAIN:
        warn(f"{path}: teaching gained nothing on the stretches that were held out. Check more pages, or do without.")
    return model


def _gather_examples(states: Sequence[State], progress: Progress) -> Examples:
    peaks = []
    is_spine = [np.empty(0, bool)]
    places = []
    missed = 0
    time_points = [(project, t) for project, state in enumerate(states) for t in state.layout.used]
    for project, t in with_progress(time_points, "Learning", progress):
        if lesson := _draw_lesson(states[project], t):
            peaks.append(lesson.peaks)
            is_spine.append(lesson.is_spine)
            places += [(project, branch_id, stretch) for branch_id, stretch in lesson.places]
            missed += lesson.missed
    table = np.vstack(peaks) if peaks else np.empty((0, FEATURES.start))
    _, place_numbers = np.unique(np.reshape(places, (-1, 3)), axis=0, return_inverse=True)
    return Examples(table[:, SCORE], table[:, FEATURES], np.concatenate(is_spine), place_numbers.ravel(), missed)


def _draw_lesson(state: State, t: int) -> _Lesson | None:
    """None if nothing is checked or corrected at the time point."""
    backbone = state.layout.backbone(t)
    here = state.candidates[t]
    checked = _find_checked_points(state, t)
    corrected_ids = here.keys() & (state.constraints.required | state.constraints.reject)
    corrected = heads_of(here[id] for id in corrected_ids)
    to_correction, _ = KDTree(corrected).query(backbone.points)
    near_correction = to_correction < state.settings.detection.max_spine_length + SEARCH_MARGIN_UM
    peaks = _find_peaks(state, t, wanted=checked | near_correction)
    if peaks is None:
        return None

    heads = peaks[:, HEAD]
    spine_heads = heads_of(here[id] for id in here.keys() & state.spine_of.keys())
    matched_peaks, matched_spines = _match_heads(heads, spine_heads)
    is_spine = np.isin(np.arange(len(peaks)), matched_peaks)
    _, spine_points = backbone.nearest(spine_heads)
    missed = np.delete(checked[spine_points], matched_spines).sum()

    _, points = backbone.nearest(heads)
    to_corrected_head, _ = KDTree(corrected / SAME_UM).query(heads / SAME_UM)
    known = checked[points] | (to_corrected_head <= CORRECTED_SHARE)
    stretches = state.layout.along_axes[t][points] // PLACE_UM
    places = np.column_stack([backbone.ids[points], stretches])
    return _Lesson(peaks[known], is_spine[known], places[known], int(missed))


def _find_checked_points(state: State, t: int) -> np.ndarray:
    """Which points of a time point's backbone a person has looked through. Given marks vouch for their branch."""
    branch_ids = state.layout.backbone(t).ids
    marked = [] if state.detects else list({d.branch_id for d in state.candidates[t].values()})
    checked = np.isin(branch_ids, marked)
    for check in state.review.checks:
        checked |= find_vouched_points(state, check, t)
    return checked & state.sight.analysed[t] & ~np.isin(branch_ids, list(state.excluded))


def _find_peaks(state: State, t: int, wanted: np.ndarray) -> np.ndarray | None:
    """The table of the network's peaks along the `wanted` points of the backbone, or None if nothing is searched."""
    if not wanted.any():
        return None
    backbone = state.layout.backbone(t)
    stretches = []
    for branch in backbone.branches:
        wanted_runs = find_runs(wanted[backbone.ids == branch.id])
        stretches += [branch.part(run) for run in wanted_runs if run.stop - run.start > 1]
    searched = Backbone(stretches)

    def describe(found: scored.ScoreMap, heads: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return np.column_stack([heads, scores, found.described(heads, backbone)])

    image = state.image(t)
    settings = state.settings.detection
    boxes = scored.scan(network.score_heads, image, state.voxel_size, backbone.branches, searched, settings, describe)
    if not boxes:
        return None
    return scored.select_plausible(np.vstack(boxes), image.shape, state.voxel_size, backbone, settings)


def _match_heads(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of two sets of (N, 3) heads that are the same spines, one to one."""
    distance = cdist(first / SAME_UM, second / SAME_UM)
    i, j = linear_sum_assignment(np.minimum(distance, UNMATCHED_COST))
    same = distance[i, j] <= 1
    return i[same], j[same]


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
    input_count = 1 + scored.PLACE_FEATURES + network.FEATURES  # the score comes first
    if model.network != network.digest() or len(model.weights) != input_count:
        raise SpinetrackError(f"{path}: it was taught to another release's network. Teach it again from its projects.")
    return model

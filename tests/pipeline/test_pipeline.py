import numpy as np
import pandas as pd
import pytest

import spinetrack
from spinetrack import Settings
from spinetrack.io.swc import format_swc
from spinetrack.model.branch import Backbone
from spinetrack.pipeline import refine, stages
from spinetrack.simulate import CONFOCAL, SAMPLE_2D, Microscope, Tissue, simulate
from tests.helpers import ZYX, f1, picture, toy_images, toy_project


def test_spines_and_branches_are_found(analysed, truth):
    assert f1(analysed.spines, truth.spines) > 0.88
    assert analysed.backbones.branch_id.nunique() == 1


def test_the_same_input_gives_the_same_answer(analysed, truth):
    columns = ["spine_id", "t", *ZYX, "confidence"]
    pd.testing.assert_frame_equal(spinetrack.analyze(truth.series).spines[columns], analysed.spines[columns])


@pytest.mark.parametrize("tracker", ["joint", "pairwise"])
def test_given_masks_are_all_kept_and_linked_as_in_truth(truth, tracker):
    shuffled = [np.r_[0, np.random.default_rng(t).permutation(999) + 1][here] for t, here in enumerate(truth.labels)]
    project = spinetrack.analyze(truth.series, Settings(tracking={"tracker": tracker}), labels=np.stack(shuffled))
    found, real = np.stack([project.labels(t) for t in range(4)]).ravel(), np.ravel(truth.labels)
    np.testing.assert_array_equal(found > 0, real > 0)
    t = np.flatnonzero(real) // truth.labels[0].size
    id_of = {(t, a): b for t, a, b in np.unique([t, real[real > 0], found[real > 0]], axis=1).T}
    assert np.mean([id_of[t + 1, a] == b for (t, a), b in id_of.items() if (t + 1, a) in id_of]) >= 0.95


def test_masks_grow_from_points(truth, tmp_path):
    truth.spines[["t", *ZYX]].to_csv(tmp_path / "points.csv", index=False)
    spines = spinetrack.analyze(truth.series, points=tmp_path / "points.csv").spines
    assert f1(spines, truth.spines, reach=0.01) == 1


def test_only_a_given_trace_is_analysed(tmp_path):
    truth = simulate(3, seed=5, tissue=Tissue(dendrites=2, side_branches=0), microscope=SAMPLE_2D)
    (tmp_path / "one.swc").write_text(format_swc(truth.branches[0][1:]))
    project = spinetrack.analyze(truth.series, dendrites=tmp_path / "one.swc")
    last = project.backbones.query("t == 2")
    assert np.median(Backbone(truth.branches[2][1:]).nearest(last[ZYX].to_numpy())[0]) < 0.2
    assert f1(project.spines, truth.spines.query("branch_id == 2")) > 0.8


@pytest.mark.parametrize("tracker", ["joint", "pairwise"])
@pytest.mark.parametrize("given", [True, False])
def test_empty_time_points(tracker, given):
    project = toy_project(". . .", "o . o", ". . .", "o . o", ". . .", given=given)
    project.run(Settings(tracking={"tracker": tracker}))
    assert picture(project) == [". . .", "a . b", ". . .", "a . b", ". . ."]


def test_a_clear_transient_spine_survives():
    assert picture(toy_project("o . o", "o o o", "o . o", given=False)) == ["a . b", "a c b", "a . b"]


def test_a_spine_that_drifts_out_of_view_is_not_lost():
    images, labels = toy_images("o o . o . o o", "o o . o . o o")
    images, labels = (np.stack([a[0, :, :150], a[1, :, 34:184]]) for a in (images, labels))
    dynamics = spinetrack.analyze(spinetrack.read(images, (0.12, 0.12), "TYX"), labels=labels).dynamics
    assert dynamics[["stable", "gained", "lost", "unobservable"]].sum().tolist() == [3, 0, 0, 2]


@pytest.mark.filterwarnings("ignore:.*no spines were found")
def test_changed_settings_redo_only_later_stages(project, monkeypatch):
    monkeypatch.setattr("spinetrack.pipeline.candidates.CandidateFinder.detect", None)
    project.run(project.settings.updated(registration={"deformable": False}))
    monkeypatch.setattr(stages, "walk", None)
    count = len(project.spines)
    project.run(project.settings.updated(tracking={"threshold": 0.98}))
    assert len(project.spines) < count


def test_refining_by_the_shape_prior_changes_masks_but_not_spines(project, analysed):
    project.run(project.settings.updated(segmentation={"shape_prior": True}))
    assert f1(project.spines, analysed.spines, reach=0.5) > 0.95
    before, after = analysed.labels(2) > 0, project.labels(2) > 0
    assert 0.5 < 2 * (before & after).sum() / (before.sum() + after.sum()) < 1


def test_a_mask_is_refined_from_the_one_before_a_time_point_that_is_left_out(project, monkeypatch):
    pairs = set()
    monkeypatch.setattr(refine, "carry_mask", lambda _, previous, own, *rest: pairs.add((previous.t, own.t)))
    project.run(project.settings.updated(segmentation={"shape_prior": True}, registration={"leave_out": [1]}))
    assert (0, 2) in pairs


def test_given_labels_are_not_refined_and_say_so(analysed):
    labels = np.stack([analysed.labels(t) for t in range(len(analysed.series))])
    with pytest.warns(spinetrack.SpinetrackWarning, match="not refined where they were given"):
        given = spinetrack.analyze(analysed.series, Settings(segmentation={"shape_prior": True}), labels=labels)
    np.testing.assert_array_equal(given.labels(1) > 0, labels[1] > 0)


def test_fine_stacks_are_not_refined_and_say_so():
    microscope = Microscope((30, 100, 120), CONFOCAL.voxel_size, psf=CONFOCAL.psf, halo=0.04)
    series = simulate(2, tissue=Tissue(side_branches=0, drift=0.1, clutter=0), microscope=microscope).series
    with pytest.warns(spinetrack.SpinetrackWarning, match="masks are not refined"):
        refined = spinetrack.analyze(series, Settings(segmentation={"shape_prior": True}))
    assert refined.labels(1).any()
    np.testing.assert_array_equal(refined.labels(1), spinetrack.analyze(series).labels(1))


def test_a_cancelled_run_leaves_the_project_as_it_was(project):
    def cancel(step, done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        project.run(Settings(detection={"detector": "ridge"}), progress=cancel)
    assert project.settings == Settings()
    assert not project.undo()

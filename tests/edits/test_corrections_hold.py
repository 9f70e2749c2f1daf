"""No correction is lost, and no edit falsifies a number."""

import numpy as np
import pandas as pd
import pytest

import spinetrack
from spinetrack import SpinetrackError, SpinetrackWarning
from spinetrack.edits import branches
from spinetrack.measure.dynamics import turnover
from spinetrack.pipeline import stages
from spinetrack.project.history import History
from spinetrack.state.state import Stage
from tests.helpers import SHAFT_ROW, head_at, id_at, picture, state_of, toy_images, toy_project, write_imagej

SHAFT_UM = SHAFT_ROW * 0.12


def events(project):
    return project.dynamics[["gained", "lost"]].sum().tolist()


def tables(project):
    return project.spines, project.tracks, project.dynamics, project.backbones


def assert_same(first, second):
    for a, b in zip(first, second, strict=True):
        pd.testing.assert_frame_equal(a, b)


@pytest.mark.parametrize("solve", [False, True])
def test_unobservable_pressed_again_restores_the_tables(toy, solve):
    before, id = tables(toy), id_at(toy, 1, 0)
    toy.set_observable(1, id, False)
    assert solve is False or toy.associate().spines == ()
    assert picture(toy)[1] == ". b . c"
    assert events(toy) == [2, 1]
    toy.set_observable(1, id, True)
    toy.associate()
    assert_same(tables(toy), before)


def test_verified_spines_are_not_fused_by_a_larger_gap():
    toy = toy_project("o o o", "o . o", "o o o")
    toy.run(toy.settings.updated(tracking={"max_gap": 0}))
    for t in (0, 2):
        toy.verify(id_at(toy, t, 1))
    toy.run(toy.settings.updated(tracking={"max_gap": 3}))
    assert picture(toy) == ["a b c", "a . c", "a d c"]
    toy.link((0, id_at(toy, 0, 1)), (2, id_at(toy, 2, 1)))  # a person still may
    toy.associate()
    assert picture(toy)[2] == "a b c"


def test_a_lower_threshold_does_not_extend_verified_spines(project):
    project.run(project.settings.updated(tracking={"threshold": 0.9, "event_cost": 0.1}))
    before = project.spines.groupby("spine_id").t.apply(list)
    for id in before.index:
        project.verify(id)
    project.run(project.settings.updated(tracking={"threshold": 0.05, "event_cost": 1.5}))
    assert len(project.spines) > before.map(len).sum()
    pd.testing.assert_series_equal(project.spines.groupby("spine_id").t.apply(list)[before.index], before)


@pytest.mark.parametrize("stable_is_kept", [True, False])
def test_merging_a_one_off_keeps_the_stable_track(stable_is_kept):
    toy = toy_project("o . o", "o o o", "o . o")
    pair = (1, id_at(toy, 1, 0)), (1, id_at(toy, 1, 1))
    toy.merge(*pair[:: 1 if stable_is_kept else -1])
    toy.associate()
    assert picture(toy) == ["a . b", "a a b", "a . b"]


@pytest.mark.parametrize("given", [True, False])
def test_the_spines_of_a_cut_stretch_leave_the_analysis(given):
    toy = toy_project("o o . o", "o o . o", "o o o .", given=given)
    before = toy.spines.query("x_um < 7").reset_index(drop=True)
    for t in range(3):
        toy.cut_branch(t, 1, (SHAFT_UM, 7.2))
    toy.associate()
    columns = ["spine_id", "t", "branch_id", "length_um", "shape_class"]
    pd.testing.assert_frame_equal(toy.spines[columns], before[columns])
    assert events(toy) == [0, 0]
    assert toy.dynamics.density_from_per_um.tolist() == pytest.approx([2 / 7] * 2, rel=0.1)


def test_a_stretch_chosen_once_holds_at_all_times_and_can_be_widened(toy):
    before = tables(toy)
    toy.set_stretch(1, [(SHAFT_UM, 1), (SHAFT_UM, 7)], t=2)
    toy.run(toy.settings.updated(tracing={"min_contrast": 5}))
    assert picture(toy) == ["a b . .", "a b . .", "a . . .", "a b . ."]
    assert toy.dynamics.length_to_um.tolist() == pytest.approx([6] * 3, abs=0.4)
    toy.undo()
    toy.set_stretch(1, None)
    assert_same(tables(toy), before)


def test_an_unobservable_stretch_is_spanned(toy):
    """The second spine's gap is out of sight. The third is absent before it and present after it, which is one gain."""
    before, ends = tables(toy), [(SHAFT_UM, 4), (SHAFT_UM, 10)]
    toy.set_stretch_observable(2, 1, ends, False)
    assert picture(toy)[2] == "a . . c"
    assert toy.events[["event", "t_from", "t_to"]].to_numpy().tolist() == [["gain", 1, 3]]
    toy.set_stretch_observable(2, 1, ends, True)
    assert_same(tables(toy), before)


@pytest.fixture
def late_branch(tmp_path):
    """Four days of one dendrite. From the second on, another shows below it."""
    upper, lower = toy_images(*["o o . o o"] * 4)[0], toy_images(*[". o o o ."] * 4)[0]
    lower = np.stack([np.roll(lower[..., x], x // 16 - 4, axis=1) for x in range(lower.shape[2])], axis=2)
    lower[0] = np.random.default_rng(0).poisson(5, lower[0].shape)
    return [write_imagej(tmp_path / f"day{t}.tif", np.vstack([upper[t], lower[t]]), "YX") for t in range(4)]


@pytest.mark.parametrize(
    "changes",
    [{"tracing": {"min_contrast": 5}}, {"registration": {"smoothness": 3}}, {"detection": {"min_score": 0.1}}],
)
def test_an_excluded_branch_stays_out(late_branch, changes):
    project = spinetrack.analyze(spinetrack.read(late_branch[:3]))
    (lower,) = project.backbones.query("y_um > 9").branch_id.unique()
    project.set_included(lower, False)
    project.run(project.settings.updated(**changes))
    project.append(late_branch[3])
    assert project.backbones.y_um.max() < 9
    project.set_included(lower, True)
    assert project.backbones.query("y_um > 9").t.unique().tolist() == [1, 2, 3]


def test_after_only_this_one_new_branches_arrive_unticked(late_branch):
    project = spinetrack.analyze(spinetrack.read(late_branch[:1]))
    project._history.commit("", branches.include_only(state_of(project), 1))
    project.append(late_branch[1:])
    assert len(state_of(project).branch_ids) == 2
    assert project.backbones.branch_id.unique().tolist() == [1]


def test_times_and_voxel_size_are_corrected_with_the_corrections_kept(tmp_path):
    toy = toy_project("o o . o", "o o . o", "o . o o", given=False)
    toy.unlink((0, id_at(toy, 0, 0)), (1, id_at(toy, 1, 0)))
    toy.remove((2, id_at(toy, 2, 3)))
    toy.check_page(1)
    drawn, before = picture(toy), toy.spines
    toy.calibrate(times=[0, 2, 7], time_unit="d", voxel_size=(0.15, 0.15))
    toy = spinetrack.load(toy.save(tmp_path / "a"))
    assert picture(toy) == drawn
    assert toy.dynamics.time_to.tolist() == [2, 7]
    np.testing.assert_allclose(toy.spines.area_um2, before.area_um2 * 1.25**2)
    np.testing.assert_allclose(toy.spines.x_um, before.x_um * 1.25)
    assert toy.spines.checked.all()
    with pytest.raises(SpinetrackError, match="increasing"):
        toy.calibrate(times=[0, 2, 1])


def test_results_before_tracking_have_no_turnover(toy, tmp_path):
    history = History(stages.make_initial_state(toy.series, toy.settings))
    history.state = stages.run(history.state, history.associate, until=Stage.DETECT)
    with pytest.warns(SpinetrackWarning, match="not tracked"):
        spinetrack.Project(history).export(tmp_path)
    assert np.isnan(turnover(pd.read_csv(tmp_path / "dynamics.csv")))
    assert "1.000" not in (tmp_path / "report.html").read_text("utf-8").partition("<h2>Plots")[0]


def test_a_checked_page_is_locked_with_its_absences(project):
    project.run(project.settings.updated(tracking={"threshold": 0.97}))
    for page in project.pages.page:
        project.check_page(page)
    columns = ["spine_id", "t", "y_um", "x_um", "checked"]
    before = project.spines[columns]
    project.run(
        spinetrack.Settings(tracing={"min_contrast": 5}, detection={"detector": "ridge"}, tracking={"threshold": 0.05})
    )
    pd.testing.assert_frame_equal(project.spines[columns], before)
    assert before.checked.all()
    assert project.dynamics.gained_checked.equals(project.dynamics.gained)


def test_a_checked_page_goes_on_into_later_time_points(tmp_path):
    images = toy_images("o o . o", "o o . o", "o o o o")[0]
    files = [write_imagej(tmp_path / f"day{t}.tif", image, "YX") for t, image in enumerate(images)]
    project = spinetrack.analyze(spinetrack.read(files[:2]))
    project.check_page(1)
    project.append(files[2])
    assert picture(project) == ["a b . c", "a b . c", "a b d c"]
    assert project.spines.groupby("t").checked.all().tolist() == [True, True, False]
    assert project.pages.checked.tolist() == ["no"]


def test_adding_to_a_spine_and_removing_it_from_here_on(toy):
    id = id_at(toy, 0, 1)
    assert toy.add(2, head_at(1), spine_id=id) == id
    toy.remove((2, id_at(toy, 2, 0)), onward=True)
    toy.associate()
    assert picture(toy) == ["a b . c", "a b . c", ". b d c", ". b d c"]

"""A check, a verified spine or a link says nothing of what could not be seen when it was made."""

import pytest

import spinetrack
from spinetrack.pipeline import walk
from tests.helpers import SHAFT_ROW, head_at, id_at, picture, toy_images, toy_project

SHAFT_UM = SHAFT_ROW * 0.12
ROWS = "o o . o o", "o o o . o", "o o . o o"
TRUE = ["a b . c d", "a b e . d", "a b . c d"]


def verify_all(project):
    for id in project.tracks.spine_id:
        project.verify(id)


def link_one(project):
    project.link((0, id_at(project, 0, 0)), (2, id_at(project, 2, 0)))


@pytest.mark.parametrize("tracker", ["joint", "pairwise"])
@pytest.mark.parametrize("say", [lambda project: project.check_page(1), verify_all, link_one])
def test_a_time_point_that_comes_back_is_tracked_like_any_other(say, tracker, tmp_path):
    project = toy_project(*ROWS, given=False)
    project.run(project.settings.updated(tracking={"tracker": tracker}, registration={"leave_out": [1]}))
    say(project)
    project = spinetrack.load(project.save(tmp_path / "a"))
    project.set_used(1, None)
    assert picture(project) == TRUE
    assert project.pages.checked.tolist() == ["no"]
    assert project.dynamics[["stable_checked", "gained_checked", "lost_checked"]].sum().sum() == 0
    assert not project.spines.query("t == 1").checked.any()


@pytest.mark.parametrize("t", [0, 2])
def test_checked_spines_reach_into_an_end_of_the_series_that_comes_back(t):
    project = toy_project(*ROWS, given=False)
    project.set_used(t, False)
    project.check_page(1)
    project.set_used(t, None)
    assert project.dynamics.stable.tolist() == [3, 3]
    assert project.dynamics.stable_checked.tolist() == ([0, 3] if t == 0 else [3, 0])


def test_what_was_on_the_page_stays_locked_and_a_second_check_locks_the_rest():
    project = toy_project(*ROWS, given=False)
    project.set_used(1, False)
    project.unlink((0, id_at(project, 0, 0)), (2, id_at(project, 2, 0)))
    project.remove((2, id_at(project, 2, 4)))
    project.check_page(1)
    project.set_used(1, None)
    assert id_at(project, 0, 0) != id_at(project, 2, 0) and not id_at(project, 2, 4)
    before = picture(project)
    project.check_page(1)
    project.run(project.settings.updated(tracking={"threshold": 0.98}, segmentation={"level": 0.5}))
    assert picture(project) == before and project.pages.checked.tolist() == ["chosen"]


def test_a_check_holds_for_a_time_point_that_was_left_out_only_afterwards():
    project = toy_project(*ROWS, given=False)
    project.remove((1, id_at(project, 1, 1)))
    project.check_page(1)
    before = picture(project)
    project.set_used(1, False)
    project.set_used(1, None)
    assert picture(project) == before and project.pages.checked.tolist() == ["chosen"]


def test_a_stretch_that_is_called_observable_again_is_not_checked():
    project, ends = toy_project(*ROWS, given=False), [(SHAFT_UM, 0), (SHAFT_UM, 10)]
    project.set_stretch_observable(1, 1, ends, False)
    project.check_page(1)
    project.associate()
    assert project.pages.checked.tolist() == ["chosen"]
    project.set_stretch_observable(1, 1, ends, True)
    project.associate()
    assert picture(project) == TRUE and project.pages.checked.tolist() == ["no"]
    here = project.spines.query("t == 1").sort_values("x_um")
    assert here.checked.tolist() == here.verified.tolist() == [False, False, False, True]


def test_a_branch_that_is_traced_after_the_check_gets_its_spines(monkeypatch):
    trace, calls = walk.trace_branches, []
    monkeypatch.setattr(walk, "trace_branches", lambda *given: calls.append(0) or trace(*given) * (len(calls) != 2))
    monkeypatch.setattr("spinetrack.pipeline.dendrites.lay_axis_in_image", lambda *_: None)
    series = spinetrack.read(toy_images(*ROWS)[0], (0.12, 0.12), "TYX")
    with pytest.warns(spinetrack.SpinetrackWarning):
        project = spinetrack.analyze(series, spinetrack.Settings(registration={"force_in": [1]}))
    project.check_page(1)
    project.trace_branch(1, [(SHAFT_UM, 0.3), (SHAFT_UM, head_at(4)[1] + 2.5)], 1)
    project.associate()
    assert picture(project) == TRUE and project.pages.checked.tolist() == ["no"]

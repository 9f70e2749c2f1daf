"""Corrections through the API. In the pictures a row is a time point, and a letter a spine."""

import numpy as np
import pandas as pd
import pytest

import spinetrack
from spinetrack import ConflictError, SpinetrackError
from tests.helpers import HEAD_ROW, ZYX, column_of, head_at, id_at, picture, state_of, toy_images, toy_project

START = ["a b . c", "a b . c", "a . d c", "a b d c"]


@pytest.fixture(params=["joint", "pairwise"])
def tracked(toy, request):
    toy.run(toy.settings.updated(tracking={"tracker": request.param}))
    return toy


def at(project, t, place):
    return t, id_at(project, t, place)


def solved(project):
    """The picture after association, which a second run must not change."""
    project.associate()
    before = project.spines
    assert project.associate().spines == ()
    pd.testing.assert_frame_equal(project.spines, before)
    return picture(project)


def test_both_trackers_bridge_a_gap(tracked):
    assert picture(tracked) == START
    assert tracked.dynamics[["gained", "lost", "reappeared"]].sum().tolist() == [2, 1, 1]


def test_a_link_holds_and_leaves_other_spines_their_ids(tracked):
    others = [id_at(tracked, 0, place) for place in (0, 3)]
    tracked.link(at(tracked, 1, 1), at(tracked, 2, 2))
    assert picture(tracked) == solved(tracked) == ["a b . c", "a b . c", "a . b c", "a d b c"]
    assert [id_at(tracked, 3, place) for place in (0, 3)] == others


def test_unlinked_detections_are_never_one_spine(tracked):
    tracked.unlink(at(tracked, 1, 0), at(tracked, 2, 0))
    solved(tracked)
    assert id_at(tracked, 1, 0) != id_at(tracked, 2, 0)
    tracked.unlink(at(tracked, 0, 3), at(tracked, 3, 3))
    solved(tracked)
    assert id_at(tracked, 0, 3) != id_at(tracked, 3, 3)


def test_swap(tracked):
    tracked.swap(2, id_at(tracked, 0, 0), id_at(tracked, 0, 3))
    assert solved(tracked) == ["a b . c", "a b . c", "c . d a", "c b d a"]


def test_a_lone_spine_that_is_moved_onto_another_takes_over_its_whole_track():
    project = toy_project("o . o", "o o o", "o . o")
    project.link(at(project, 1, 0), at(project, 2, 0))
    lone = id_at(project, 1, 1)
    assert project.add(1, head_at(0), spine_id=lone) == lone
    assert picture(project) == solved(project) == ["a . b"] * 3


def test_remove_and_add_again(tracked):
    tracked.remove(at(tracked, 1, 0))
    tracked.remove(at(tracked, 0, 3), all_times=True)
    assert solved(tracked) == ["a b . .", ". b . .", "a . c .", "a b c ."]
    tracked.add(1, (0, *head_at(0)))
    assert solved(tracked)[1] == "a b . ."


def test_a_contradiction_is_explained_and_can_be_overruled(toy):
    a, b = at(toy, 1, 1), at(toy, 3, 1)
    toy.link(a, b)
    before = state_of(toy)
    with pytest.raises(ConflictError, match=f"spine {a[1]} at t = 1 is linked to spine {a[1]} at t = 3"):
        toy.unlink(a, b)
    assert state_of(toy) is before
    toy.unlink(a, b, overrule=True)
    assert solved(toy)[3] == "a e d c"


def test_painting_an_id_at_another_time_point_links_it(toy):
    toy.paint(2, [(HEAD_ROW + dy, column_of(1)) for dy in range(-2, 3)], id_at(toy, 0, 1))
    assert solved(toy) == ["a b . c", "a b . c", "a b d c", "a b d c"]
    toy.paint(0, np.argwhere(toy.labels(0) == id_at(toy, 0, 0)), 0)
    assert solved(toy)[0] == ". a . b"


def test_merge_and_split_keep_every_voxel(toy):
    before = toy.labels(0) > 0
    toy.merge(at(toy, 0, 0), at(toy, 0, 1))
    assert picture(toy)[0] == "a a . b"
    toy.split(at(toy, 0, 0), head_at(1))
    assert solved(toy) == START
    np.testing.assert_array_equal(toy.labels(0) > 0, before)


def test_an_unobservable_spine_is_neither_lost_nor_gained(toy):
    toy.set_observable(2, id_at(toy, 0, 1), False)
    assert solved(toy) == START
    assert toy.dynamics[["gained", "lost", "unobservable"]].sum().tolist() == [1, 0, 1]
    assert toy.dynamics.stable.tolist() == [3, 2, 4]


def test_classes_notes_and_verification_reach_the_tables(toy):
    t, id = at(toy, 1, 1)
    toy.set_class((t, id), "filopodium")
    toy.set_note(id, "odd")
    toy.verify(id)
    toy.remove((0, id))
    assert toy.spines.query("shape_class == 'filopodium'")[["t", "spine_id"]].to_numpy().tolist() == [[t, id]]
    assert toy.tracks.query("verified")[["spine_id", "note"]].to_numpy().tolist() == [[id, "odd"]]


def test_an_excluded_branch_is_hidden_but_not_lost(toy):
    (branch,) = toy.backbones.branch_id.unique()
    toy.set_included(branch, False)
    assert toy.spines.empty and toy.backbones.empty and toy.dynamics.empty and toy.tracks.empty
    toy.set_included(branch, True)
    assert solved(toy) == START


def test_spines_beyond_a_cut_are_unobservable_until_the_branch_is_extended():
    toy = toy_project("o o o o", "o o o o", given=False)
    (branch,) = toy.backbones.branch_id.unique()
    toy.cut_branch(1, branch, (4.8, 8.8))
    assert solved(toy) == ["a b c d", "a b c ."]
    assert toy.dynamics[["lost", "unobservable"]].sum().tolist() == [0, 1]
    toy.trace_branch(1, [(4.8, 8.5), (4.8, 13.8)], branch)
    assert solved(toy) == ["a b c d", "a b c d"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda p: p.remove((0, 99)), "no spine 99"),
        (lambda p: p.remove((2, id_at(p, 0, 1))), "not present at t = 2"),
        (lambda p: p.add(9, (1, 1)), "no time point 9"),
        (lambda p: p.add(0, (0, 500, 500)), "outside the image"),
        (lambda p: p.add(0, (0, np.nan, 1)), "outside the image"),
        (lambda p: p.link(at(p, 0, 0), at(p, 0, 1)), "Both are at t = 0"),
        (lambda p: p.merge(at(p, 0, 0), at(p, 1, 1)), "one time point"),
        (lambda p: p.set_class(at(p, 0, 0), "round"), "no class"),
        (lambda p: p.set_note(1, np.nan), "A note is text"),
        (lambda p: p.remove(1), "Give a pair"),
        (lambda p: p.add(1.5, (1, 1)), "no time point 1.5"),
        (lambda p: p.run({"tracking": {}}), "spinetrack.Settings"),
        (lambda p: p.set_included(77, False), "no branch 77"),
    ],
)
def test_an_impossible_edit_changes_nothing(toy, edit, message):
    with pytest.raises(SpinetrackError, match=message):
        edit(toy)
    assert not toy.undo()


def test_a_click_on_a_projection_finds_the_depth(project, truth):
    row = project.spines.query("t == 1").nlargest(1, "intensity_c0").iloc[0]
    project.paint(1, np.argwhere(project.labels(1) == row.spine_id), 0)
    id = project.add(float(row.t), (row.y_um + 0.15, row.x_um))
    added = project.spines.query(f"t == 1 and spine_id == {id}")
    assert added[ZYX].to_numpy()[0] == pytest.approx(row[ZYX].to_numpy(float), abs=0.6)


def test_corrections_hold_through_a_new_detection(project):
    first, second = project.spines.query("t == 1").spine_id[:2]
    removed, (y, x) = project.labels(1) == first, (1.0, 1.0)
    project.remove((1, first))
    added = project.add(2, (y, x))
    project.verify(second)
    kept = project.labels(3) == second
    project.run(project.settings.updated(detection={"detector": "ridge"}))
    assert not project.labels(1)[removed].any()
    assert added in project.labels(2)
    np.testing.assert_array_equal(project.labels(3) == second, kept)


def test_propagation_stops_where_the_spine_is_gone_and_spares_drawn_masks():
    images, labels = toy_images("o o", "o o", "o o", "o .", "o o")
    shown = np.where((labels == 2) & (np.arange(5) > 0)[:, None, None], 0, labels)
    project = spinetrack.analyze(spinetrack.read(images, (0.12, 0.12), "TYX"), labels=shown)
    t, id = at(project, 0, 1)
    project.paint(1, np.argwhere(labels[1] == 2), id)
    drawn = project.labels(1)
    assert "t = 3 the spine is gone" in project.propagate((t, id))
    assert solved(project) == ["a b", "a b", "a b", "a .", "a ."]
    np.testing.assert_array_equal(project.labels(1), drawn)
    carried, real = project.labels(2) == id, labels[2] == 2
    assert 2 * (carried & real).sum() / (carried.sum() + real.sum()) > 0.7
    for _ in range(3):  # two runs of association, and the propagation
        project.undo()
    assert picture(project)[1:3] == ["a b", "a ."]


def test_propagation_passes_a_tracked_spine_that_is_nearly_lost_in_noise():
    images, labels = toy_images("o o", "o o", "o o")
    faint = images + np.random.default_rng(0).normal(0, 150, images.shape) * np.array([0, 1, 0])[:, None, None]
    faint[1, :34] -= 0.7 * images[1, :34]
    project = spinetrack.analyze(spinetrack.read(faint, (0.12, 0.12), "TYX"), labels=labels)
    assert project.propagate(at(project, 0, 1)) == "Carried to 2 time points."

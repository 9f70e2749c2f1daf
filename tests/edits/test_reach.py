"""How far an edit of the window reaches, and how a check is taken back."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import spinetrack
from spinetrack.edits import following, links, masks, stretches
from spinetrack.model.branch import Branch
from spinetrack.pipeline.association import Associator
from spinetrack.pipeline.rejoining import rejoin_loose_ends
from spinetrack.project.history import History
from spinetrack.state.census import counts_as_absent
from spinetrack.state.changes import changes_in_words
from spinetrack.state.pages import find_checked_candidates, pages
from tests.helpers import head_at, id_at, picture, state_of, toy_images, toy_project


def shown(state):
    return picture(spinetrack.Project(History(state)))


def missed(*rows):
    """A toy whose second place has no candidate at all."""
    images, labels = toy_images(*rows)
    labels[labels == 2] = 0
    return state_of(spinetrack.analyze(spinetrack.read(images, (0.12, 0.12), "TYX"), labels=labels))


def clicked(state, t, place):
    edited, id = masks.add(state, t, head_at(place), state.image)
    return rejoin_loose_ends(state, following.follow_light(edited, edited.detections[id], state.image), Associator())


def second_place(state):
    return "".join(row.split()[1] for row in shown(state))


@pytest.mark.parametrize(
    ("light", "t", "expected"),
    [
        ("oooooooo", 3, "cccccccc"),
        (".ooo..oo", 2, ".ccc...."),
        ("........", 3, "...c...."),
        ("oo.ooooo", 2, "..c....."),
    ],
)
def test_an_added_spine_goes_as_far_as_its_light_and_no_further(light, t, expected):
    state = missed(*(f"o {mark} o" for mark in light))
    added = clicked(state, t, 1)
    assert second_place(added).replace("b", "c") == expected
    assert all(added.chains[id] == chain for id, chain in state.chains.items())


def test_it_stops_where_a_person_has_said_no_and_passes_what_is_left_out():
    whole = clicked(missed(*["o o o"] * 6), 0, 1)
    chain = whole.chains[max(whole.chains)]
    emptied = links.remove(whole, chain.values())
    assert second_place(clicked(emptied, 2, 1)) == "..c..."

    project = spinetrack.Project(History(missed(*["o o o"] * 5)))
    project.run(project.settings.updated(registration={"leave_out": [2]}))
    assert second_place(clicked(state_of(project), 0, 1)) == "bb.bb"


def test_a_spine_pointed_out_on_one_branch_stands_on_it_though_another_line_is_nearer():
    state = missed("o o o", "o o o")
    layout, (y, _) = state.layout, head_at(1)
    for t in range(2):
        crossing = Branch.through(9, np.array([[0, y - 0.3, 3], [0, y - 0.3, 8]]), 0.2)
        layout = layout.with_branches(t, [*layout.branches[t], crossing])
    state = replace(state, layout=layout)
    for asked, expected in ((0, 9), (1, 1)):
        added, id = following.point_out(state, 0, np.array(head_at(1)), state.image, branch_id=asked)
        added = following.follow_light(added, added.detections[id], state.image)
        assert [d.branch_id for d in added.chains[added.spine_of[id]].values()] == [expected] * 2


def test_an_absence_that_the_light_excuses_can_be_ruled_out():
    state = state_of(toy_project(*["o o o"] * 3, given=False))
    spine_id, chain = next(iter(state.chains.items()))
    overlooked = state.with_detections([replace(chain[1], mask=chain[1].mask - chain[1].mask)])
    assert not counts_as_absent(overlooked, spine_id, 1)
    ruled_out = masks.rule_out(overlooked, spine_id, 1, state.image)
    assert counts_as_absent(ruled_out, spine_id, 1)
    said = [changes_in_words(overlooked, ruled_out), changes_in_words(ruled_out, overlooked)]
    assert said == [
        f"Spine {spine_id} now counts as gained at t = 2 and lost after t = 0.",
        f"Spine {spine_id} now counts as neither gained nor lost.",
    ]


def test_an_absence_can_be_ruled_out_though_the_head_returns_elsewhere():
    state = state_of(toy_project(*["o o o"] * 3, given=False))
    spine_id, chain = next(iter(state.chains.items()))
    gone = replace(chain[1], mask=chain[1].mask - chain[1].mask)
    moved = replace(chain[2], head=chain[2].head + np.array([0, 0, 1.5]))
    state = state.with_detections([gone, moved])
    assert not counts_as_absent(state, spine_id, 1)
    assert counts_as_absent(masks.rule_out(state, spine_id, 1, state.image), spine_id, 1)


def test_a_head_that_is_pointed_out_in_a_neighbours_mask_moves_no_other_head(analysed):
    state = state_of(analysed)
    for neighbour in sorted(state.at(1).values(), key=lambda d: -d.mask.size)[:5]:
        places = neighbour.mask.voxels * state.voxel_size
        farthest = places[np.linalg.norm((places - neighbour.head)[:, 1:], axis=1).argmax()]
        edited, id = following.point_out(state, 1, farthest, state.image)
        assert id != neighbour.id and edited.detections[neighbour.id].mask.size < neighbour.mask.size
        assert all(np.array_equal(edited.detections[d.id].head, d.head) for d in state.at(1).values())


def test_the_words_say_when_a_link_excuses_an_absence():
    state = state_of(toy_project(*["o o o"] * 4, given=False))
    spine_id, chain = next(iter(state.chains.items()))
    ended = state.with_detections([replace(chain[t], mask=chain[t].mask - chain[t].mask) for t in (2, 3)])
    returned = ended.with_detections([chain[3]]).with_spines({chain[3].id: spine_id})
    assert changes_in_words(ended, returned) == (
        f"Spine {spine_id} is now also at t = 3. At t = 2 it is now not observable, and no longer absent."
    )


def links_of(state):
    return {(a.id, b.id) for chain in state.chains.values() for a, b in pairwise(chain.values())}


def test_no_removal_or_addition_changes_another_detection_or_cuts_a_link(analysed):
    state, associate = state_of(analysed), Associator()
    for detection in list(state.detections.values())[::5]:
        is_spine = detection.id in state.spine_of
        edited = links.remove(state, [detection]) if is_spine else links.keep(state, detection)
        solved = rejoin_loose_ends(state, edited, associate)
        assert solved.spine_of.keys() ^ state.spine_of.keys() == {detection.id}
        assert links_of(edited) <= links_of(solved)


def test_a_spine_that_fills_a_gap_joins_both_ends_and_the_words_say_so():
    images, labels = toy_images(*["o o o"] * 9)
    labels[2:7][labels[2:7] == 2] = 0
    project = spinetrack.analyze(spinetrack.read(images, (0.12, 0.12), "TYX"), labels=labels)
    state, first, second = state_of(project), id_at(project, 0, 1), id_at(project, 8, 1)
    joined = clicked(state, 4, 1)
    assert (second_place(state), second_place(joined)) == ("bb.....dd", "bbbbbbbbb")
    assert changes_in_words(state, joined) == (
        f"Spine {first} is now also at t = 2 to t = 8. Spine {second} is now part of spine {first}."
    )


def test_an_added_spine_is_not_joined_across_a_time_point_that_shows_an_absence():
    images, labels = toy_images("o o o", "o . o", "o o o", "o o o")
    labels[2:][labels[2:] == 2] = 0
    state = state_of(spinetrack.analyze(spinetrack.read(images, (0.12, 0.12), "TYX"), labels=labels))
    assert second_place(clicked(state, 2, 1)) == "b.dd"


def test_a_cut_is_not_joined_again_and_the_doubts_of_others_stay(analysed):
    state = state_of(analysed)
    a, b, *_ = max(state.spines.values(), key=len).values()
    cut = rejoin_loose_ends(state, links.unlink(state, a, b), Associator())
    assert cut.spine_of[a.id] != cut.spine_of[b.id]
    others = np.array(list(state.spine_of.keys() - {a.id, b.id}))
    np.testing.assert_array_equal(cut.confidence(others), state.confidence(others))


def test_unchecking_leaves_the_corrections_and_no_lock_also_after_saving(project, tmp_path):
    first = project.spines.iloc[0]
    project.remove((first.t, first.spine_id))
    corrected = state_of(project)
    project.check_page(1)
    checked = state_of(spinetrack.load(project.save(tmp_path / "a")))
    unchecked = stretches.uncheck(checked, pages(checked)[0])
    assert checked.constraints != corrected.constraints == unchecked.constraints
    assert not unchecked.review.verified and not spinetrack.Project(History(unchecked)).spines.checked.any()
    assert not list(find_checked_candidates(unchecked))
    with pytest.raises(spinetrack.SpinetrackError, match="not checked"):
        stretches.uncheck(unchecked, pages(unchecked)[0])


def test_a_random_page_that_is_unchecked_and_checked_again_stays_in_the_sample(toy):
    toy.check_page(toy.random_page())
    again = spinetrack.Project(History(stretches.uncheck(state_of(toy), pages(state_of(toy))[0])))
    assert again.pages.checked.tolist() == ["no"]
    again.remove((3, id_at(again, 3, 0)))
    again.check_page(1)
    assert again.pages[["checked", "lost_before", "lost"]].to_numpy().tolist() == [["random", 1, 2]]

"""What the sheet shows of the pixels: the view without the shaft, the close-up, and the overlay of a pair."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import spinetrack
from spinetrack.model.layout import Layout
from spinetrack.model.transform import Transform
from spinetrack.results.pair_overlay import draw_pair_overlay
from spinetrack.results.sheet.closeup import make_sighting, slices_around
from spinetrack.results.sheet.marks import Mark, Sheet
from spinetrack.results.sheet.slabs import Levels, straighten, subtract_shaft
from spinetrack.results.sheet.strips import Strip
from spinetrack.results.sheet.surroundings import Surroundings
from spinetrack.state.pages import pages
from tests.helpers import VOXEL, head_at, id_at, state_of, toy_images, toy_project

ALONG = np.arange(0, 24, 0.25)
STRIP = Strip(ALONG, np.column_stack([ALONG * 0 + 5, ALONG * 0 + 6, ALONG]), np.tile([0.0, 1, 0], (len(ALONG), 1)))


def hazy_dendrite(*heads):
    """A shaft along x with a wide halo, and faint heads at (z, y, x) µm."""
    z, y, x = np.indices((11, 100, 200)) * VOXEL[:, None, None, None]
    depth = np.exp(-((z - 5) ** 2) / 3)
    light = depth * (600 * np.exp(-((y - 6) ** 2) / 0.3) + 150 * np.exp(-((y - 6) ** 2) / 3))
    for at_z, at_y, at_x in heads:
        light += 60 * np.exp(-((z - at_z) ** 2) / 1.5 - ((y - at_y) ** 2 + (x - at_x) ** 2) / 0.2)
    return np.random.default_rng(0).poisson(3 + light).astype(np.uint16)


def value(slab, along, across):
    picture, start, _ = slab.picture(0, 24, Levels(gamma=1))
    return picture[round(across / slab.step) + len(picture) // 2, int((along - start) / slab.step)]


def test_a_faint_spine_below_the_haze_shows_only_without_the_shaft_and_has_its_own_depth():
    plain = straighten(hazy_dendrite((7, 7.1, 12)), VOXEL, STRIP)
    bare = subtract_shaft(plain)
    assert value(plain, 12, 1.1) - value(plain, 9, 1.1) < 0.05
    assert value(bare, 12, 1.1) - value(bare, 9, 1.1) > 0.4
    assert (bare.depth_at(12, 1.1), bare.depth_at(5, -3)) == (2, 0)


def test_a_bare_shaft_makes_no_spine_also_at_the_border_of_the_image():
    slab = subtract_shaft(straighten(hazy_dendrite()[:, :, :150], VOXEL, STRIP))
    picture = slab.picture(0, 24, Levels(gamma=1))[0]
    assert np.isnan(picture[:, -40:]).all() and np.nanmax(picture) < 0.3


def test_levels_map_black_and_white():
    np.testing.assert_allclose(Levels(0.2, 0.6, 1).applied(np.array([0, 0.2, 0.3, 0.6, 2])), [0, 0, 0.25, 1, 1])


def test_a_close_up_holds_the_raw_voxels_wherever_the_pointer_can_be():
    image, rng = hazy_dendrite(), np.random.default_rng(0)
    raw, padded = Surroundings.of(image, VOXEL, STRIP), np.pad(image.astype(float), 40, constant_values=np.nan)
    for position in rng.uniform([2, 2, 0], [8, 10, 23.7], (60, 3)):
        block, (z, y, x) = raw.around(position), np.rint(position / VOXEL).astype(int) + 40
        half = block.shape[1] // 2
        offsets = np.linalg.norm(np.indices(block.shape[1:]) - half, axis=0)
        wanted = padded[z - 1 : z + 2, y - half : y + half + 1, x - half : x + half + 1]
        np.testing.assert_array_equal(block[:, offsets < half - 1], wanted[:, offsets < half - 1])


def test_a_faint_head_far_from_the_shaft_is_bright_in_its_own_slice():
    position = np.array([8, 9.5, 12])
    slices = slices_around(Surroundings.of(hazy_dendrite(position), VOXEL, STRIP), position)
    above, own, below = slices[:, slices.shape[1] // 2, slices.shape[2] // 2]
    assert own > 0.3 and own > 1.5 * max(above, below)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("side", [1, -1])
def test_the_close_up_lies_the_same_way_round_as_the_sheet(backwards, side):
    strip = replace(STRIP, points=STRIP.points[::-1] if backwards else STRIP.points, normals=side * STRIP.normals)
    offset = strip.to_image(np.array(12.5), np.array(2.0)) - strip.to_image(np.array(12.0), np.array(1.0))
    assert strip.turn_at(12) @ offset[1:] == pytest.approx([1, 0.5])


def test_the_close_up_says_what_the_light_showed_where_a_spine_is_absent():
    project = toy_project("o o o", "o o o", "o . o", "o . o", given=False)
    project.remove((3, id_at(project, 3, 0)))
    sheet = Sheet(state_of(project), pages(state_of(project))[0])
    lost, removed = (sheet.tracks[id_at(project, 0, place)][0] for place in (1, 0))
    words = [make_sighting(sheet, lost, t).words for t in range(4)]
    assert [(row[0], row[2:]) for row in words] == [
        ("present", []),
        ("lost next", []),
        *[("absent", ["clearly not here"])] * 2,
    ]
    assert make_sighting(sheet, lost, 2).position[1:] == pytest.approx(head_at(1), abs=0.3)
    assert make_sighting(sheet, removed, 3).words[::2] == ["absent", "may be here"]
    assert make_sighting(sheet, Mark("absent", 2, lost.along, lost.across), 0).words == [
        f"spine {lost.spine_id} is here"
    ]


def test_the_close_up_gives_light_as_a_share_of_the_marked_heads_however_many_specks_there_are():
    images, labels = toy_images(*["o o o o o o o"] * 2)
    faint = toy_images(*[". o o . o o ."] * 2)[1] > 0
    images = images - (200 * ndimage.gaussian_filter(faint.astype(float), (0, 1.5, 1.5))).astype(int)
    project = spinetrack.analyze(spinetrack.read(images.clip(0), (0.12, 0.12), "TYX"), labels=labels * ~faint)
    sheet = Sheet(state_of(project), pages(state_of(project))[0])
    shares = [make_sighting(sheet, track[0], 0).words[1] for track in sheet.tracks.values()]
    assert [int(words.removeprefix("light ").removesuffix("%")) for words in shares] == pytest.approx([100] * 3, abs=15)


def test_the_close_up_of_an_absence_is_centred_on_the_light_that_it_speaks_of():
    project = toy_project(*["o o o"] * 3, given=False)
    spine_id = id_at(project, 0, 1)
    project.remove((2, spine_id))
    sheet = Sheet(state_of(project), pages(state_of(project))[0])
    present, _, absent = sheet.tracks[spine_id]
    sheet.tracks[spine_id][2] = replace(absent, along=absent.along + 0.8)
    seen = make_sighting(sheet, present, 2)
    assert seen.words[-1] == "may be here" and seen.position[1:] == pytest.approx(head_at(1), abs=0.2)


def test_the_close_up_describes_the_place_under_the_pointer_and_names_a_likely_heir(toy):
    gapped, whole = id_at(toy, 0, 1), id_at(toy, 0, 0)
    toy.unlink((1, whole), (2, whole))
    sheet = Sheet(state_of(toy), pages(state_of(toy))[0])
    absent = sheet.tracks[gapped][2]
    beside = sheet.meant_at(2, absent.along + 0.9, absent.across, 0)
    words = make_sighting(sheet, beside, 2).words
    assert (beside.spine_id, words[0], words[-1]) == (gapped, "no mark", f"other rows show spine {gapped}")
    heir = sheet.state.spines[id_at(toy, 2, 0)][2]
    sheet = Sheet(sheet.state.with_detections([replace(heir, head=heir.head + np.array([0, 0, 1]))]), sheet.page)
    assert make_sighting(sheet, sheet.tracks[whole][0], 2).words[-1] == f"or is it {id_at(toy, 2, 0)}?"


def test_an_heir_is_named_where_it_begins_also_after_a_gap():
    project = toy_project("o o o", "o . o", "o o o", "o o o")
    first = id_at(project, 0, 1)
    project.unlink((0, first), (2, first))
    state = state_of(project)
    heir_id = id_at(project, 2, 1)
    moved = [replace(d, head=d.head + np.array([0, 0, 1])) for d in state.spines[heir_id].values()]
    sheet = Sheet(state.with_detections(moved), pages(state)[0])
    assert [make_sighting(sheet, sheet.tracks[first][0], t).named for t in range(4)] == [0, 0, heir_id, 0]


def test_a_blurred_row_and_an_absence_on_it_say_so():
    images, labels = toy_images("o o o", "o o o", "o . o", "o . o", "o . o")
    images[3] = ndimage.gaussian_filter(images[3], 3)
    project = spinetrack.analyze(spinetrack.read(images, (0.12, 0.12), "TYX"), labels=labels)
    sheet = Sheet(state_of(project), pages(state_of(project))[0])
    lost = sheet.tracks[id_at(project, 0, 1)][0]
    assert [sheet.is_blurred(t) for t in range(5)] == [False, False, False, True, False]
    assert [make_sighting(sheet, lost, t).words[0] for t in (2, 3)] == ["absent", "absent, blurred"]


def test_a_ring_stands_for_its_spine_unless_another_depth_is_meant(toy):
    sheet = Sheet(state_of(toy), pages(state_of(toy))[0])
    ring = sheet.tracks[id_at(toy, 0, 1)][2]
    assert [sheet.column_at(2, ring.along, ring.across, depth) for depth in (None, 4)] == [ring.spine_id, 0]


def test_a_weak_candidate_is_meant_only_at_its_own_depth(toy):
    sheet = Sheet(state_of(toy), pages(state_of(toy))[0])
    ring = sheet.tracks[id_at(toy, 0, 1)][2]
    weak = replace(ring, kind="weak", along=ring.along + 0.2)
    sheet.rows[2].append(weak)
    meant = [sheet.meant_at(2, ring.along, ring.across, depth).along for depth in (0, 4)]
    assert meant == [weak.along, ring.along]


def test_no_ring_is_drawn_over_a_marked_spine(toy):
    a, b = (id_at(toy, 0, 0), id_at(toy, 0, 1))
    toy.unlink((1, a), (2, a))
    sheet = Sheet(state_of(toy), pages(state_of(toy))[0])
    assert [sheet.is_clear(sheet.tracks[id][2]) for id in (a, b)] == [False, True]


def test_the_overlay_has_no_ghost_of_a_branch_at_another_depth_or_in_slices_that_one_stack_lacks():
    def stack(*lines):
        image = np.zeros((20, 100, 100), np.float32)
        for z, y in lines:
            image[z, y] = 100
        return ndimage.gaussian_filter(image, (0.5, 2, 0))

    shear = np.array([[1, 0, 0], [0.12, 1, 0], [0, 0, 1]])  # a pixel in y for each slice
    transforms = Transform(), Transform(rotation=shear, translation=np.array([4.0, 0, 0]))
    layout = Layout(((20, 100, 100),) * 2, VOXEL, ((), ()), transforms)
    images = stack((6, 22), (17, 63), (1, 85)), stack((2, 20), (13, 50))
    overlay = draw_pair_overlay(layout, 0, 1, images.__getitem__)
    assert overlay[[22, 63], 50].min() > 0.8 and np.abs(overlay[..., 0] - overlay[..., 1]).max() < 0.2

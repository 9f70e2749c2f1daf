"""The head's own light, baselines, tags, and what is flagged."""

import numpy as np
import pytest

import spinetrack
from spinetrack.imaging.smoothing import smooth
from spinetrack.measure.dynamics import Census
from spinetrack.measure.spine import find_resolved_necks
from spinetrack.results import sizes
from tests.helpers import id_at, state_of, toy_images, toy_project

HEADS = [(2.0, 3.0), (2.2, 4.3), (2.0, 9.0), (2.0, 15.0)]


def drawn(*volumes, heads=HEADS):
    """Balls of dye beside a shaft, seen from above and blurred. Each argument gives one time point's volumes."""
    y, x = np.indices((70, 180)) * 0.1
    images, labels = [], []
    for t, row in enumerate(volumes):
        dye, label = 2 * np.sqrt((0.45**2 - (y - 3.5) ** 2).clip(0)), np.zeros(y.shape, "u1")
        for k, ((cy, cx), volume) in enumerate(zip(heads, row, strict=True), 1):
            squared = (0.33 * volume ** (1 / 3)) ** 2 - (y - cy) ** 2 - (x - cx) ** 2
            ball = np.sqrt(squared.clip(0))
            dye += ball * 15 * volume / ball.sum()  # the exact amount, whatever the pixels
            label[squared > 0.02 * (t % 2)] = k  # the masks flicker
        images.append(np.random.default_rng(t).poisson(50 + 0.8**t * 5000 * smooth(dye[None], 2)[0]))
        labels.append(label)
    return np.array(images, "u2"), np.array(labels)


def analysed(images, labels, axes="TYX", **options):
    return spinetrack.analyze(spinetrack.read(images, (0.1, 0.1), axes, 0, **options), labels=labels)


def by_place(project, column):
    return project.spines.sort_values(["t", "x_um"])[column].to_numpy().reshape(-1, len(HEADS))


def test_growth_is_read_at_once_and_spares_the_neighbour_whatever_the_mask_and_bleaching():
    change = by_place(analysed(*drawn([1, 1, 1, 1], [1.5, 1, 1, 0.7])), "size_change")
    assert change[1] == pytest.approx([0.5, 0, 0, -0.3], abs=0.05)


@pytest.mark.parametrize("volumes", [[3, 1, 1, 2], [0.5, 1, 2, 1]])
def test_a_head_that_widens_is_read_whole_and_lends_its_neighbour_nothing(volumes):
    change = by_place(analysed(*drawn([1, 1, 1, 1], volumes)), "size_change")
    assert 1 + change[1] == pytest.approx(volumes, rel=0.05, abs=0.05)


def test_only_heads_that_overlap_are_flagged_as_blended():
    heads = [(2.0, 3.0), (2.0, 3.45), (2.0, 9.0), (2.0, 10.0)]
    project = analysed(*drawn([1, 1, 1, 1], heads=heads))
    assert by_place(project, "head_blended")[0].tolist() == [True, True, False, False]


def test_the_fitted_width_is_that_of_the_blurred_ball():
    widths = by_place(analysed(*drawn([1, 1, 1, 2])), "head_fwhm_um")[0]
    assert widths[2:] == pytest.approx(
        2.355 * np.sqrt(0.2**2 + (0.33 * np.array([1, 2 ** (1 / 3)])) ** 2 / 5), rel=0.08
    )


def test_negative_times_are_the_baseline_unless_one_is_set():
    project = analysed(*drawn([0.8, 1, 1, 1], [1.2, 1, 1, 1], [1.5, 1, 1, 1]), times=[-10, -5, 5], time_unit="min")
    assert by_place(project, "size_change")[2, 0] == pytest.approx(0.5, abs=0.06)
    project.run(project.settings.updated(measurement={"baseline_points": 1}))
    assert by_place(project, "size_change")[2, 0] == pytest.approx(1.5 / 0.8 - 1, abs=0.12)


def test_tags_give_distances_and_roles():
    project = analysed(*drawn([1, 1, 1, 1], [1.5, 1, 1, 1]))
    project.set_tag(by_place(project, "spine_id")[0, 0], "stimulated")
    assert by_place(project, "distance_to_tagged_um")[0] == pytest.approx([0, 1.3, 6, 12], abs=0.3)
    last = sizes.summary(state_of(project), project.spines).query("t == 1").set_index("role")
    assert last.spines.to_dict() == {"neighbours": 1, "rest": 2, "tagged": 1}
    assert last["mean"].tolist() == pytest.approx([0, 0, 0.5], abs=0.05)


def test_ratio_and_enrichment_of_a_second_channel():
    images, labels = drawn([1, 1, 1, 1])
    project = analysed(np.stack([images, drawn([1, 1, 2, 1])[0] // 4], axis=1), labels, "TCYX")
    assert by_place(project, "ratio_c1")[0] == pytest.approx([0.25, 0.25, 0.5, 0.25], rel=0.08)
    assert by_place(project, "enrichment_c1")[0] == pytest.approx([1, 1, 2, 1], rel=0.08)


def test_saturation_is_twelve_bits_full_and_not_a_blank_channel():
    images, labels = drawn([1, 1, 1, 1], [1, 1, 1, 1])
    images = images // 2
    images[0, 19:21, 89:92] = 4095
    project = analysed(np.stack([images, 0 * images], axis=1), labels, "TCYX")
    assert by_place(project, "saturated").tolist() == [[False, False, True, False], [False] * 4]
    assert by_place(project, "size_change_saturated")[1].tolist() == [False, False, True, False]
    assert project.tracks.size_change_saturated.sum() == 1


def test_new_spines_do_not_pull_the_median_to_one():
    toy = toy_project("o . . o", "o o o o")
    assert set(sizes.curves(state_of(toy), toy.spines).spine_id) == {id_at(toy, 0, 0), id_at(toy, 0, 3)}


def test_a_neck_is_resolved_only_if_seen_and_wider_than_the_blur():
    heads = np.array([0.6, 0.7, 1.4, 0.8, 0.7, 0.65])
    necks = np.array([0.55, 0.86, 1.1, 0.6, np.nan, 0.9])
    assert find_resolved_necks(necks, heads, 0.4).tolist() == [False, False, True, False, False, False]
    images, labels = toy_images("o . o")
    assert spinetrack.analyze(spinetrack.read(images, (0.12, 0.12), "TYX"), labels=labels).spines.neck_unresolved.all()


def census_of(*rows):
    marks = np.array([row.split() for row in rows])
    ids, t = np.arange(len(rows)), np.arange(marks.shape[1])
    return Census(ids, 0 * ids, marks == "o", marks != "?", t.astype(float), t)


def test_survival_goes_on_after_a_dark_time_point():
    counted = census_of("o ? o o", "o ? o .", "o ? . .", "o ? o o")
    np.testing.assert_allclose(counted.survival(np.ones(4, bool)), [1, np.nan, 0.75, 0.5])


def test_only_an_unbroken_stay_is_persistent():
    assert census_of("o . . o", "o ? ? o", ". o o .").longest_stays().tolist() == [0, 3, 1]

"""A gain or a loss is a change of light at a place where a spine would have shown."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import spinetrack
from spinetrack.imaging.crests import measure_light_along
from spinetrack.measure.dynamics import clear_turnover, turnover
from spinetrack.model.branch import Branch
from spinetrack.model.settings import Tracking
from spinetrack.pipeline.association import Associator
from spinetrack.pipeline.candidates import CandidateFinder
from spinetrack.results.sheet.marks import Sheet
from spinetrack.state.pages import pages
from spinetrack.track import costs
from spinetrack.track.outlook import Outlook
from tests.helpers import (
    HEAD_ROW,
    SHAFT_ROW,
    VOXEL,
    column_of,
    head_at,
    id_at,
    picture,
    state_of,
    toy_images,
    toy_project,
)

ROW = "o o . o o o . o"


def analyze(images, times=None, unit=None, **settings):
    with warnings.catch_warnings(action="ignore"):
        series = spinetrack.read(images, (0.12, 0.12), "TYX", times=times, time_unit=unit)
        return spinetrack.analyze(series, spinetrack.Settings(**settings))


def listed(project):
    return project.events[["event", "t_from", "t_to", "clear"]].to_numpy().tolist()


def drawn(*frames):
    """Each frame lists its spines as (x in µm, brightness)."""
    y, x = np.indices((64, 220))
    images = []
    for spines in frames:
        dye = (abs(y - SHAFT_ROW) <= 3) * 1.0
        for at, brightness in spines:
            neck = (abs(x - at / 0.12) <= 1) & (y > HEAD_ROW) & (y < SHAFT_ROW)
            dye = np.maximum(dye, brightness * (neck | (np.hypot(y - HEAD_ROW, x - at / 0.12) <= 3.2)))
        images.append(5 + 300 * ndimage.gaussian_filter(dye, 1.5))
    return np.random.default_rng(0).poisson(images).astype("u2")


STEADY = [(2.5, 1), (5.7, 1), (8, 1), (18, 1), (22.3, 1)]


def silence(monkeypatch, times, x_um):
    """The detector misses the spine at one place."""
    detect = CandidateFinder.detect

    def deaf(finder, along=None):
        return [d for d in detect(finder, along) if finder.t not in times or abs(d.head[2] - x_um) > 0.6]

    monkeypatch.setattr(CandidateFinder, "detect", deaf)


def test_light_lies_on_the_spines_and_does_not_depend_on_gain_or_offset():
    image = toy_images(ROW)[0].astype(float)
    shaft = Branch.through(1, np.array([[0, SHAFT_ROW * 0.12, 0.5], [0, SHAFT_ROW * 0.12, 25]]), 0.4)
    light, brighter = (measure_light_along([shaft], pixels, VOXEL) for pixels in (image, 7 * image + 100))
    heads = np.array([head_at(k) for k, mark in enumerate(ROW.split()) if mark == "o"])
    strong = light.peaks.table[light.peaks.light > 0.5 * light.peaks.light.max()]
    y, x = strong[np.argsort(strong[:, 2]), 1:3].T
    np.testing.assert_allclose(x, heads[:, 1], atol=0.15)
    np.testing.assert_allclose(y, heads[:, 0], atol=0.5)  # anywhere on the head, or on the top of its neck
    np.testing.assert_allclose(brighter.peaks.table, light.peaks.table, rtol=1e-3)


@pytest.mark.parametrize("missed", [{0}, {2}, {3, 4}])
def test_a_spine_whose_light_remains_is_present_whatever_the_detector_said(missed, monkeypatch):
    silence(monkeypatch, missed, head_at(3)[1])
    project = analyze(toy_images(*[ROW] * 5)[0])
    assert picture(project) == ["a b . c d e . f"] * 5
    assert project.events.empty


def test_a_long_run_of_misses_in_a_still_series_is_no_loss(monkeypatch):
    silence(monkeypatch, range(6, 14), head_at(3)[1])
    assert picture(analyze(toy_images(*[ROW] * 14)[0])) == ["a b . c d e . f"] * 14


def test_a_run_of_low_scores_never_pays_for_itself():
    best_link = -costs.LINK_REWARD - costs.OVERLAP_WEIGHT
    assert costs.evidence(np.array([0.1]), Tracking(), still=1) + best_link > 0


@pytest.mark.parametrize("still", [0, 0.5, 1])
@pytest.mark.parametrize("setting", [0.1, 1.5, 20])
def test_an_event_costs_the_setting_where_the_light_says_nothing_and_more_the_more_light_stays(still, setting):
    log_odds = np.arange(-80, 81) / 10
    cost = costs.event(log_odds, still, Tracking(event_cost=setting))
    assert cost[log_odds == 0] == pytest.approx(setting)
    assert (np.diff(cost) >= -1e-9).all()
    assert cost[0] < 0.3


def test_a_few_spines_are_enough_to_show_that_a_series_is_still():
    transforms = state_of(analyze(toy_images(*["o . o . . o"] * 2)[0])).layout.transforms
    assert costs.stillness(transforms[1].scatter) == 1


@pytest.mark.parametrize(("times", "unit"), [(None, None), (range(5), "min"), (range(5), "d")])
@pytest.mark.parametrize(
    ("t", "events"), [(2, [["gain", 1, 2, True], ["loss", 2, 3, True]]), (4, [["gain", 3, 4, True]])]
)
def test_a_bright_spine_that_is_seen_once_in_a_still_series_counts(t, events, times, unit):
    rows = [ROW] * 5
    rows[t] = "o o o o o o . o"
    assert listed(analyze(toy_images(*rows)[0], times and list(times), unit)) == events


def test_a_spine_that_fades_slowly_is_kept_and_lost_once():
    project = analyze(drawn(*([*STEADY, (13, 0.5 ** max(t - 2, 0))] for t in range(12))))
    assert project.events.event.tolist() == ["loss"]
    assert project.events.t_from.item() >= 3


def test_a_loss_is_not_hidden_by_a_jump_to_a_neighbour_that_the_detector_had_missed(monkeypatch):
    silence(monkeypatch, {0, 1}, 14.3)
    both, one = [*STEADY, (13, 1), (14.3, 1)], [*STEADY, (14.3, 1)]
    project = analyze(drawn(both, both, one, one))
    assert listed(project) == [["loss", 1, 2, True]]
    assert project.spines.groupby("spine_id").x_um.agg(np.ptp).max() < 0.5


def test_a_spine_may_move_further_across_a_time_point_that_is_left_out():
    def confidence(**settings):
        before, after = [*STEADY, (13, 1)], [*STEADY, (14.2, 1)]
        spines = analyze(drawn(before, before, before, after, after), **settings).spines
        return spines.query("t == 3 and 12 < x_um < 16").confidence_before.item()

    doubt, across_the_gap = 1 - confidence(), 1 - confidence(registration={"leave_out": [2]})
    assert across_the_gap < doubt / 3


@pytest.mark.parametrize(("middle", "found"), [("whole", False), ("padded", True), ("left out", True)])
def test_light_is_sought_further_away_only_across_a_time_point_that_does_not_show_its_place(middle, found):
    images = drawn(*[[*STEADY, (24, 1)]] * 2, [*STEADY, (24.9, 1)])
    if middle == "padded":
        images[1, :, 192:] = 0
    registration = {"deformable": False, "leave_out": [1] if middle == "left out" else []}
    layout = state_of(analyze(images, registration=registration)).layout
    assert layout.comparison(0, 2).read(np.array([[0, HEAD_ROW * 0.12, 24]])).remains.item() == found


def test_remembered_readings_are_those_of_a_fresh_look():
    state = state_of(toy_project("o o o . o", "o . o . o"))
    heads, comparison = np.array([d.head for d in state.candidates[0].values()]), state.layout.comparison(0, 1)
    for asked in (heads[:0], heads[1:3], heads[::-1], heads[[0, 0, 1]] + [0, 0.2, 0], heads):
        np.testing.assert_array_equal(comparison.recall(asked).table, comparison.read(asked).table)


def test_light_speaks_for_the_loss_of_a_given_spine_but_never_against_it():
    state = state_of(toy_project("o o o . o", "o . o . o"))
    first, second = Associator().frames(state)
    still_there = Outlook.of(first, second, state.sight).still_there[np.argsort(first.heads[:, 2])]
    assert np.sign(still_there).tolist() == [0, -1, 0, 0]


def blurred(images, t, sigma, start=0):
    images = images.copy()
    images[t, :, start:] = np.random.default_rng(1).poisson(ndimage.gaussian_filter(images[t] * 1.0, sigma))[:, start:]
    return images


def test_a_faint_spine_is_not_lost_on_a_blurred_day():
    project = analyze(blurred(drawn(*[[*STEADY, (13, 0.15)]] * 5), 2, 3.5))
    assert project.dynamics.count_from[0] == 6
    assert project.events.empty


def test_a_blurred_stretch_has_no_length_and_is_spanned():
    images = toy_images(*["o o . o o . o o o o . o"] * 2, *["o o . o o . o o . o . o"] * 2)[0]
    project = analyze(blurred(images, 2, 9, start=column_of(6) - 12))
    assert listed(project) == [["loss", 1, 3, True]]
    assert project.dynamics.length_to_um[1] == pytest.approx(column_of(6) * 0.12, abs=3)


def test_a_spine_that_a_person_sees_on_a_blurred_stretch_counts():
    project = analyze(blurred(toy_images(*["o o . o o . o o o o . o"] * 4)[0], 2, 9, start=column_of(6) - 12))
    id = id_at(project, 1, 8)
    project.add(2, head_at(8), spine_id=id)
    assert project.spines.query(f"spine_id == {id}").t.tolist() == [0, 1, 2, 3]


def test_the_loss_of_most_spines_is_not_taken_for_blur():
    project = analyze(toy_images(*["o o o . o o o o"] * 2, *["o . . . . . . o"] * 2)[0])
    assert listed(project) == [["loss", 1, 2, True]] * 5


def test_a_spine_that_a_person_removes_is_lost_but_faintly_and_the_sheet_doubts_it():
    project = analyze(toy_images(ROW, ROW, ROW, ". o . o o o . o")[0])
    project.remove((1, id_at(project, 1, 3)))
    events = project.events.sort_values("t_from")
    assert events[["event", "clear"]].to_numpy().tolist() == [["loss", False], ["gain", False], ["loss", True]]
    np.testing.assert_allclose(events[["light_before", "light_after"]], [[1, 1], [1, 1], [1, 0]], atol=0.2)
    assert (turnover(project.dynamics), clear_turnover(project.dynamics)) == pytest.approx((3 / 33, 1 / 33))
    state = state_of(project)
    doubted = {(mark.t, mark.spine_id) for mark in Sheet(state, pages(state)[0]).marks if mark.doubtful}
    assert doubted == {(t, id_at(project, t, 3)) for t in (0, 2)}


def test_events_sum_to_the_dynamics_and_the_pages(project, tmp_path):
    lost = project.events.query("event == 'loss' and t_to == 1 and clear")
    project.set_observable(1, int(lost.spine_id.iloc[0]), False)
    project.export(tmp_path, ["tables", "project"])
    events, dynamics = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("events", "dynamics"))
    assert (events.t_to - events.t_from).max() == 2
    for row in dynamics.itertuples():
        own = events[(events.branch_id == row.branch_id) & (events.t_to == row.t_to)]
        assert [sum(own.event == "gain"), sum(own.event == "loss"), own.clear.sum()] == [
            row.gained,
            row.lost,
            row.clear,
        ]
    assert project.pages.clear.sum() == events.clear.sum() > 0
    pd.testing.assert_frame_equal(spinetrack.load(tmp_path / "project.spinetrack").events, project.events)


def test_an_edit_reads_no_image():
    def refuse(t, channel):
        raise AssertionError("an image was read")

    project = analyze(toy_images(*[ROW] * 4)[0])
    history = project._history
    history.state = replace(history.state, series=replace(project.series, reader=refuse))
    project.remove((1, id_at(project, 1, 3)))
    project.associate()
    assert project.events.event.tolist() == ["loss", "gain"]


def test_a_project_without_light_says_so_until_it_is_run():
    project = spinetrack.load(Path(__file__).parents[1] / "released/format-2.spinetrack")
    assert any("not checked against the light" in warning for warning in project.warnings)
    assert project.dynamics.clear.isna().all()
    project.run(project.settings)
    assert not any("light" in warning for warning in project.warnings)
    assert project.dynamics.clear.notna().all()


def test_an_axon_that_passes_a_head_takes_neither_the_spine_nor_its_size():
    images = np.pad(toy_images(*["o o o o o o o o o o"] * 5)[0], [(0, 0), (170, 0), (0, 0)], constant_values=5)
    y, x = np.indices(images.shape[1:])
    crossings = column_of(4) + np.array([12, 12, 0, 12, 12])[:, None, None]
    axon = 60 * np.exp(-((x - crossings) ** 2) / 6) * (y < 170 + SHAFT_ROW)
    images = np.random.default_rng(0).poisson(images + axon).astype("u2")
    with warnings.catch_warnings(action="ignore"):
        project = spinetrack.analyze(spinetrack.read(images, (0.12, 0.12), "TYX"))
    assert any("like an axon" in message for message in project.warnings)
    passed = project.spines[(project.spines.x_um - 0.12 * column_of(4)).abs() < 0.5]
    assert passed.t.tolist() == [0, 1, 2, 3, 4] and passed.spine_id.nunique() == 1
    assert passed.size_change.abs().max() < 0.5

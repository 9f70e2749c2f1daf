import numpy as np
import pandas as pd
import pytest

import spinetrack
from spinetrack.measure.dynamics import COUNTS, Census, tabulate_dynamics, tabulate_tracks, turnover
from spinetrack.measure.shape import classify, measure_outline
from spinetrack.model.settings import Measuring
from tests.helpers import SHAFT_ROW, head_at, toy_images

nan = np.nan
TIMES = np.array([0, 2, 3, 7.0])
# o present, . absent, ? unobservable
MARKS = np.array([list(row) for row in ("oooo", "oo..", "o.oo", ".o..", "oo??", "?ooo")])
CENSUS = Census(np.arange(1, 7), np.ones(6, int), MARKS == "o", MARKS != "?", TIMES, np.arange(len(TIMES)))


def test_dynamics_worked_by_hand():
    clear = np.zeros((6, 3))
    clear[3, :2] = 1  # the fourth spine clearly comes and goes
    table = tabulate_dynamics(CENSUS, {1: [10, 10, 8, nan]}, np.zeros_like(CENSUS.present), clear)
    assert table[COUNTS].to_numpy().tolist() == [[3, 1, 1, 0, 1], [2, 1, 2, 1, 1], [3, 0, 0, 0, 0]]
    expected = {
        "formation_ratio": [1 / 4, 1 / 4, 0],
        "elimination_ratio": [1 / 4, 2 / 4, 0],
        "turnover_ratio": [2 / 8, 3 / 7, 0],
        "clear_turnover_ratio": [1 / 8, 1 / 7, 0],
        "turnover_per_time": [2 / 8 / 2, 3 / 7, 0],
        "density_to_per_um": [5 / 10, 3 / 8, nan],
        "survival": [3 / 4, 3 / 4 * 1 / 2, 3 / 4 * 1 / 2],
    }
    pd.testing.assert_frame_equal(table[list(expected)], pd.DataFrame(expected))
    assert turnover(table) == pytest.approx(5 / 21)


def test_tracks_worked_by_hand():
    ids, t = np.nonzero(CENSUS.present)
    spines = pd.DataFrame({"spine_id": ids + 1, "t": t, "ref_y_um": 0.5 * t, "ref_x_um": 0})
    table = tabulate_tracks(CENSUS, spines.assign(shape_class="thin", size_change=0), Measuring())
    assert table.lifetime.tolist() == [7, 2, 7, 0, 2, 5]
    assert table.last_time.tolist() == [7, 2, 7, 2, 2, 7]
    assert table.spine_id[table.birth_seen].tolist() == [4]
    assert table.spine_id[table.death_seen].tolist() == [2, 4]
    assert table.gaps.tolist() == [0, 0, 1, 0, 0, 0]
    assert table.persistence.str[0].tolist() == list("puptup")
    np.testing.assert_allclose(table.motility_um_per_time, [1.5 / 7, 0.25, 1.5 / 7, nan, 0.25, 0.2])


@pytest.mark.parametrize("scale", [1, 3])
@pytest.mark.parametrize(
    ("length", "head", "neck", "name"),
    [
        (1.5, 0.45, 0.1, "mushroom"),
        (2, 0.2, 0.08, "thin"),
        (0.7, 0.35, 0.33, "stubby"),
        (3.5, 0.12, 0.11, "filopodium"),
    ],
)
def test_outlines_of_drawn_spines(length, head, neck, name, scale):
    along, across = np.mgrid[0.01:4:0.02, -1:1:0.02]
    inside = (np.hypot(along - length + head, across) < head) | ((np.abs(across) < neck) & (along < length - head))
    shape = measure_outline(np.column_stack([along[inside], across[inside]]) * scale, 0.02 * scale)
    assert (shape.length / scale, shape.head_width / scale) == pytest.approx((length, 2 * head), rel=0.12)
    assert classify(shape.elongation, shape.waist, length, Measuring()) == name


def measured(images, labels, axes="TYX"):
    return spinetrack.analyze(spinetrack.read(images, (0.12, 0.12), axes, 0), labels=labels).spines


def test_measurements_come_from_raw_pixels_and_ignore_bleaching():
    images, labels = toy_images("o . o", "o . o")
    flat = np.where(labels, 50, 0)
    flat[:, SHAFT_ROW - 3 : SHAFT_ROW + 4] = 100
    spines = measured(np.stack([images * [[[1]], [[0.5]]], flat + 20], axis=1), labels, "TCYX")
    first, bleached = (spines[spines.t == t].iloc[0] for t in (0, 1))
    pixels = (labels[0] == 1).sum()
    assert (first.y_um, first.x_um) == pytest.approx(head_at(0), abs=0.1)
    assert first.area_um2 == pytest.approx(pixels * 0.12**2)
    assert first.length_um == pytest.approx(14 * 0.12, rel=0.1)
    assert first.head_width_um == pytest.approx(6.4 * 0.12, rel=0.15)
    assert first.intensity_c1 == pytest.approx(50 * pixels)
    assert first.relative_intensity_c1 == pytest.approx(0.5 * first.area_um2)
    assert bleached.intensity_c0 == pytest.approx(first.intensity_c0 / 2, rel=0.03)
    assert bleached.relative_intensity_c0 == pytest.approx(first.relative_intensity_c0, rel=0.05)
    assert np.ptp(spines.position_um) == pytest.approx(48 * 0.12, abs=0.3)


def test_what_cannot_be_trusted_is_flagged():
    images, labels = toy_images("o . o")
    assert not measured(images, labels)[["saturated", "cut_by_border"]].any(axis=None)
    assert measured(np.minimum(images, 200), labels).saturated.all()
    assert measured(images[..., 21:], labels[..., 21:]).sort_values("x_um").cut_by_border.tolist() == [True, False]
    padded = [stack * (np.arange(images.shape[-1]) >= 21) for stack in (images, labels)]
    assert measured(*padded).sort_values("x_um").cut_by_border.tolist() == [True, False]
    series = spinetrack.read(images, (0.12, 0.12), "TYX")
    coarse = spinetrack.analyze(series, spinetrack.Settings(measurement={"resolution": 1}), labels=labels).spines
    assert coarse.neck_unresolved.all()
    assert coarse.neck_width_um.isna().all()

"""Time points in order, and files for each slice or channel put together."""

import numpy as np
import pytest

import spinetrack
from spinetrack import SpinetrackError, SpinetrackWarning
from spinetrack.io.order import order_of_names
from tests.helpers import toy_images, write_imagej


@pytest.mark.parametrize(
    "names",
    [
        "day2 day9 day10",
        "day-1 day-2 day-10",
        "day-4 day-1 day2",
        "t_minus10min t_0min t_5min",
        "pre post_5min post_30min",
        "baseline1 baseline2 after1",
        "pre_10min pre_5min post_1min post_1h",
        "t0h t0.25h t0.5h t1h",
        "30min 2h 1d",
        "cell_45s cell_2min cell_1hr",
        "day6 week1 day10",
        "m1_12-26-25 m1_12-30-25 m1_01-03-26",
        "28.11.2025 02.12.2025 06.12.2025",
        "m3_20251230 m3_20260102",
        "2025-12-30_t2 2025-12-30_t10 2026-01-02_t1",
        "s1.2 s1.9 s1.10",
        "m342_9222025_cycle00009 m342_9222025_cycle00010",
    ],
)
def test_names_that_say_their_order(names):
    names = names.split()
    assert order_of_names(names[::-1]) == (list(range(len(names)))[::-1], "")


@pytest.mark.parametrize("names", ["01-02-26 02-01-26", "control drug wash"])
def test_names_that_leave_doubt_draw_a_warning(names, tmp_path):
    for name in names.split():
        write_imagej(tmp_path / f"{name}.tif", np.zeros((4, 4), "u1"), "YX")
    with pytest.warns(SpinetrackWarning, match="check this order"):
        series = spinetrack.read(tmp_path)
    assert "check this order" in series.warnings[0]
    assert str(tmp_path) not in series.warnings[0]


def test_a_list_keeps_its_order_and_a_pattern_is_sorted(tmp_path):
    files = [write_imagej(tmp_path / f"day{t}.tif", np.full((4, 4), t, "u1"), "YX") for t in (1, 10, 2)]
    with pytest.warns(SpinetrackWarning, match="order given"):
        assert spinetrack.read(files).image(1).max() == 10
    assert spinetrack.read(tmp_path / "day*.tif").image(1).max() == 2


def test_a_file_for_each_slice_and_channel(tmp_path):
    for t, c, z in np.ndindex(2, 2, 11):
        write_imagej(tmp_path / f"day{t}_Ch{c + 1}_z{z}.tif", np.full((4, 4), 1000 * c + 100 * t + z, "u2"), "YX")
    series = spinetrack.read(tmp_path, channel=1)
    assert (len(series), series.image(1)[:, 0, 0].tolist()) == (2, list(range(1100, 1111)))
    (tmp_path / "day1_Ch2_z4.tif").unlink()
    with pytest.raises(SpinetrackError, match="slice 4 is missing"):
        spinetrack.read(tmp_path)


def test_a_project_keeps_the_order_of_its_files(tmp_path):
    images, labels = toy_images("o . o", "o o o", "o . .")
    for name, image in zip(("pre", "post_5min", "post_30min"), images, strict=True):
        for channel in (1, 2):
            write_imagej(tmp_path / f"in/{name}_Ch{channel}.tif", image // channel, "YX")
    path = spinetrack.analyze(spinetrack.read(tmp_path / "in", channel=0), labels=labels).save(tmp_path / "a")
    series = spinetrack.load(path).series
    np.testing.assert_array_equal([series.image(t, 1)[0] for t in range(3)], images // 2)

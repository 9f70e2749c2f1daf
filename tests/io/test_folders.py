"""Folders as labs keep them: a file for each channel, a folder for each day, and what else lies about."""

import imagecodecs
import numpy as np
import pytest
import tifffile

import spinetrack
from spinetrack import SpinetrackError, SpinetrackWarning
from tests.helpers import toy_images, write_imagej
from tests.io.drawn import HYPERSTACK, PLANE, VOXEL, drawn, values

pytestmark = pytest.mark.filterwarnings("error::spinetrack.SpinetrackWarning")


def write_days(folder, name="day{t}.tif", channel=0):
    for t, stack in enumerate(HYPERSTACK):
        write_imagej(folder / name.format(t=t), stack + 1000 * channel, "ZYX")
    return folder


@pytest.mark.parametrize(
    "names",
    [
        "C1-day{t}.tif C2-day{t}.tif",
        "day{t}_ChanB.tif day{t}_ChanD.tif",
        "cell_w1GFP_t{t}.tif cell_w2mCherry_t{t}.tif",
        "Ch1/day{t}.tif Ch2/day{t}.tif",
        "day{t}/Ch1.tif day{t}/Ch2.tif",
    ],
)
def test_channels_as_makers_name_them(names, tmp_path):
    for c, name in enumerate(names.split()):
        write_days(tmp_path, name, c)
    assert values(spinetrack.read(tmp_path, channel=1)) == drawn(3, 1)


@pytest.mark.parametrize(
    "names",
    [
        "day{t}_green.tif day{t}_Red.tif",
        "GCaMP6s_day{t}.tif tdTomato_day{t}.tif",
        "green_Thy1-YFP_{t}.tif red_Thy1-YFP_{t}.tif",
        "d{t}_Alexa488.tif d{t}_Alexa594.tif",
        "EGFP/day{t}.tif mCherry/day{t}.tif",
    ],
)
def test_channels_named_by_colour_or_dye_are_numbered_aloud(names, tmp_path):
    for c, name in enumerate(names.split()):
        write_days(tmp_path, name, c)
    with pytest.warns(SpinetrackWarning, match="as channel 0 and .* as channel 1"):
        assert values(spinetrack.read(tmp_path, channel=1)) == drawn(3, 1)


@pytest.mark.parametrize("name", ["GFP_day{t}.tif", "c{t}.tif", "{t}_red.tif", "m1_w{t}.tif", "C1-day{t}.tif"])
def test_time_points_that_look_like_channels(name, tmp_path):
    assert values(spinetrack.read(write_days(tmp_path, name))) == drawn(3)


@pytest.mark.parametrize("axes", ["ZYX", "TZYX", "ZCYX"])
def test_axes_are_those_of_each_file(axes, tmp_path):
    for t, c in np.ndindex(3, 2):
        tifffile.imwrite(tmp_path / f"day{t}_Ch{c}.tif", HYPERSTACK[t] + 1000 * c, photometric="minisblack")
    assert values(spinetrack.read(tmp_path, VOXEL, axes, channel=1)) == drawn(3, 1)


def test_a_missing_colour_is_named(tmp_path):
    write_days(tmp_path, "day{t}_green.tif")
    write_imagej(tmp_path / "day0_red.tif", HYPERSTACK[0], "ZYX")
    with pytest.raises(SpinetrackError, match=r"day1_green\.tif: its file for channel red is missing"):
        spinetrack.read(tmp_path)


@pytest.mark.parametrize("inner", ["stack.tif", "ZSeries-00{k}/stack.tif"])
def test_a_folder_for_each_day(inner, tmp_path):
    for t, day in enumerate(("pre", "post_2d", "post_10d")):
        write_imagej(tmp_path / "cell" / day / inner.format(k=3 - t), HYPERSTACK[t], "ZYX")
    series = spinetrack.read(tmp_path / "cell")
    assert (values(series), series.name) == (drawn(3), "cell")


def test_a_folder_of_several_series_is_questioned(tmp_path):
    for animal in ("m1", "m2"):
        write_days(tmp_path / animal)
    with pytest.warns(SpinetrackWarning, match="different dendrites"):
        spinetrack.read(tmp_path)


def test_a_project_of_day_folders_reopens_after_a_move_and_its_results_are_no_day(tmp_path):
    images, labels = toy_images("o . o", "o o o")
    for t, image in enumerate(images):
        write_imagej(tmp_path / f"old/day{t}/image.tif", image, "YX")
    project = spinetrack.analyze(spinetrack.read(tmp_path / "old"), labels=labels)
    project.export(tmp_path / "old/results", ["labels", "project"])
    path = project.save(tmp_path / "a")
    new = (tmp_path / "old").rename(tmp_path / "new")
    for series in (spinetrack.load(path, images=new).series, spinetrack.read(new)):
        np.testing.assert_array_equal([series.image(t)[0] for t in range(len(series))], images)


@pytest.mark.parametrize("name", ["MAX_day1.tif", "day1max.tif", "day1_preview.tif", "overview.tif", "day1.png"])
def test_a_preview_or_projection_is_passed_over_aloud(name, tmp_path):
    write_days(tmp_path)
    imagecodecs.imwrite(tmp_path / name, PLANE)
    with pytest.warns(SpinetrackWarning, match=f"{name} is passed over"):
        series = spinetrack.read(tmp_path)
    assert (values(series), len(series.source.paths)) == (drawn(3), 3)


def test_a_projection_among_single_slices(tmp_path):
    for z, plane in enumerate(HYPERSTACK[0]):
        write_imagej(tmp_path / f"day0_z{z}.tif", plane, "YX")
    write_imagej(tmp_path / "MAX_day0.tif", PLANE, "YX")
    with pytest.warns(SpinetrackWarning, match="passed over"):
        assert values(spinetrack.read(tmp_path)) == drawn(1)


def test_a_series_of_projections_is_read(tmp_path):
    for t, stack in enumerate(HYPERSTACK):
        write_imagej(tmp_path / f"MAX_day{t}.tif", stack[0], "YX")
    assert values(spinetrack.read(tmp_path)) == [[0], [100], [200]]


def test_a_flat_time_point_or_a_named_projection_is_not_passed_over(tmp_path):
    flat = write_imagej(write_days(tmp_path) / "day3.tif", PLANE, "YX")
    with pytest.raises(SpinetrackError, match="mix stacks and single images"):
        spinetrack.read(tmp_path)
    named = [tmp_path / "day0.tif", flat.rename(tmp_path / "day3_max.tif")]
    assert len(spinetrack.read(named, max_project=True)) == 2

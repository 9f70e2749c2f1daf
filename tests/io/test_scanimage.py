"""ScanImage's versions, and its ways to take a stack."""

import warnings

import numpy as np
import pytest
import tifffile

import spinetrack
from spinetrack import SpinetrackError, SpinetrackWarning
from tests.io.drawn import PLANE, VOXEL, drawn, values


def write_scanimage(path, header, pages, start=0):
    text = "".join(f"{key} = {value}\n" for key, value in header.items())
    with tifffile.TiffWriter(path) as tiff:
        for k, value in enumerate(pages, start):
            tiff.write((PLANE * value).astype("i2"), metadata=None, description=f"frameTimestamps_sec = {k}.0\n{text}")
    return path


MODERN = {
    "SI.hChannels.channelSave": 1,
    "SI.hStackManager.actualNumSlices": 4,
    "SI.hStackManager.actualStackZStepSize": -0.5,
    "SI.hRoiManager.imagingFovUm": "[-0.4 -0.4;0.4 -0.4;0.4 0.4;-0.4 0.4]",
}
FLYBACK = {"SI.hFastZ.enable": "true", "SI.hFastZ.discardFlybackFrames": "true", "SI.hFastZ.numDiscardFlybackFrames": 1}
SCANIMAGE = {
    "flyback": (MODERN | FLYBACK, [value for row in drawn(2) for value in (*row, 999)]),
    "last flyback not saved": (MODERN | FLYBACK, [*drawn(2)[0], 999, *drawn(2)[1]]),
    "repeats": (MODERN | {"SI.hStackManager.framesPerSlice": 2}, np.add.outer(drawn(2), [-3, 3]).ravel()),
    "averaged": (MODERN | {"SI.hStackManager.framesPerSlice": 8, "SI.hScan2D.logAverageFactor": 8}, np.ravel(drawn(2))),
}


@pytest.mark.parametrize("kind", SCANIMAGE)
def test_scanimage(kind, tmp_path):
    series = spinetrack.read(write_scanimage(tmp_path / "a.tif", *SCANIMAGE[kind]))
    assert (values(series), series.voxel_size, series.time_unit) == (drawn(2), VOXEL, "s")


@pytest.mark.parametrize("prefix", ["scanimage.SI4.", "scanimage.SI5."])
def test_older_scanimage_with_channels(prefix, tmp_path):
    header = {f"{prefix}channelsSave": "[1;2]", f"{prefix}stackNumSlices": 4, f"{prefix}stackZStepSize": 0.5}
    path = write_scanimage(tmp_path / "a.tif", header, np.add.outer(range(4), [0, 1000]).ravel())
    assert values(spinetrack.read(path, VOXEL[1:], channel=1)) == drawn(1, channel=1)


def test_axes_that_name_the_stored_pages_still_do(tmp_path):
    series = spinetrack.read(write_scanimage(tmp_path / "a.tif", *SCANIMAGE["flyback"][:1], range(20)), VOXEL, "TZYX")
    assert series.shape == (4, 8, 8)
    path = write_scanimage(tmp_path / "b.tif", SCANIMAGE["repeats"][0], range(8))
    assert values(spinetrack.read(path, VOXEL, "ZCYX")) == [list(range(8))]


def test_a_change_of_zoom_is_noticed(tmp_path):
    for t, zoom in enumerate((10, 15)):
        write_scanimage(
            tmp_path / f"day{t}.tif", {"SI.hChannels.channelSave": 1, "SI.hRoiManager.scanZoomFactor": zoom}, [0]
        )
    with pytest.warns(SpinetrackWarning, match=r"day1\.tif: its zoom of 15 differs"):
        spinetrack.read(tmp_path, VOXEL[1:])


LISTED = MODERN | {"SI.hFastZ.enable": "true", "SI.hStackManager.actualNumSlices": 1}
LISTED |= {"SI.hStackManager.actualStackZStepSize": 1}
LISTS = {
    "2018": {"SI.hFastZ.useArbitraryZs": "true", "SI.hFastZ.userZs": "[0 0.5 1 1.5]"},
    "2020": {"SI.hStackManager.stackDefinition": "'arbitrary'", "SI.hStackManager.zs": "[0;-0.5;-1;-1.5]"},
}


@pytest.mark.parametrize("version", LISTS)
def test_listed_depths_outrank_the_slices_and_the_step(version, tmp_path):
    series = spinetrack.read(write_scanimage(tmp_path / "a.tif", LISTED | LISTS[version], np.ravel(drawn(3))))
    assert (values(series), series.voxel_size, series.times) == (drawn(3), VOXEL, (0, 4, 8))


def test_listed_depths_are_sorted_and_uneven_ones_have_no_step(tmp_path):
    header = LISTED | LISTS["2018"]
    path = write_scanimage(tmp_path / "a.tif", header | {"SI.hFastZ.userZs": "[0 1 0.5 1.5]"}, [0, 2, 1, 3])
    assert values(spinetrack.read(path)) == drawn(1)
    path = write_scanimage(tmp_path / "b.tif", header | {"SI.hFastZ.userZs": "[0 1 2 9]"}, range(4))
    with pytest.raises(SpinetrackError, match="unevenly spaced"):
        spinetrack.read(path)


def test_a_list_that_is_not_in_use_is_ignored(tmp_path):
    header = MODERN | {"SI.hFastZ.enable": "true", "SI.hFastZ.useArbitraryZs": "false", "SI.hFastZ.userZs": "[0 9]"}
    assert values(spinetrack.read(write_scanimage(tmp_path / "a.tif", header, np.ravel(drawn(2))))) == drawn(2)


@pytest.mark.parametrize(("year", "unit"), [(1601, "frame"), (2026, "min")])
def test_a_clock_that_was_never_set_gives_no_dates(year, unit, tmp_path):
    for t, second in enumerate((40, 10, 25)):
        write_scanimage(tmp_path / f"stack{t}.tif", MODERN | {"epoch": f"[{year} 1 1 0 0 {second}.0]"}, drawn(3)[t])
    with warnings.catch_warnings(action="ignore"):
        series = spinetrack.read(tmp_path)
    assert (series.time_unit, values(series) == drawn(3)) == (unit, unit == "frame")


def test_the_factorys_resolution_is_no_calibration(tmp_path):
    path = write_scanimage(tmp_path / "a.tif", MODERN | {"SI.objectiveResolution": 15}, range(4))
    with pytest.raises(SpinetrackError, match=r"objectiveResolution.*--voxel-size"):
        spinetrack.read(path)
    assert spinetrack.read(path, (0.2, 0.2)).voxel_size == (0.5, 0.2, 0.2)
    measured = write_scanimage(tmp_path / "b.tif", MODERN | {"SI.objectiveResolution": 15.7}, range(4))
    assert spinetrack.read(measured).voxel_size == VOXEL


@pytest.mark.parametrize("averaging", [0, 1])
def test_version_3_6_averages_all_frames_or_none(averaging, tmp_path):
    header = {"software.version": 3.6, "acq.numberOfZSlices": 4, "acq.numberOfFrames": 3, "acq.averaging": averaging}
    header = {f"state.{key}": value for key, value in (header | {"acq.numberOfChannelsSave": 1}).items()}
    pages = np.repeat(range(4), 1 if averaging else 3)
    assert values(spinetrack.read(write_scanimage(tmp_path / "a.tif", header, pages), VOXEL)) == drawn(1)


def test_a_stopped_acquisition_keeps_what_was_finished(tmp_path):
    with pytest.warns(SpinetrackWarning, match="last 2 images of it are left out"):
        assert values(spinetrack.read(write_scanimage(tmp_path / "a.tif", MODERN, np.ravel(drawn(3))[:10]))) == drawn(2)
    with pytest.warns(SpinetrackWarning, match="after 3 of 4 slices"):
        assert values(spinetrack.read(write_scanimage(tmp_path / "b.tif", MODERN, range(3)))) == [[0, 1, 2]]


def write_split(folder, pages, per_file):
    header = MODERN | {"SI.hScan2D.logFramesPerFile": per_file}
    return [
        write_scanimage(folder / f"cell_00007_{k + 1:05}.tif", header, pages[start : start + per_file], start)
        for k, start in enumerate(range(0, len(pages), per_file))
    ]


@pytest.mark.parametrize("per_file", [1, 3, 5])
def test_an_acquisition_that_is_split_within_volumes(per_file, tmp_path):
    files = write_split(tmp_path, np.ravel(drawn(3)), per_file)
    for path in (tmp_path, files[1]):
        assert (values(series := spinetrack.read(path)), series.times) == (drawn(3), (0, 4, 8))
    files[1].unlink()
    with pytest.raises(SpinetrackError, match="number 2 is missing"):
        spinetrack.read(tmp_path)


def test_parts_of_whole_volumes_stand_alone(tmp_path):
    files = write_split(tmp_path, [*np.ravel(drawn(3)), 300], 4)
    assert values(spinetrack.read([files[0], files[2]])) == drawn(3)[::2]
    with pytest.warns(SpinetrackWarning, match="stops within this volume"):
        assert values(spinetrack.read(tmp_path)) == drawn(3)


def test_a_file_for_each_channel(tmp_path):
    header = MODERN | {"SI.hChannels.channelSave": "[1;2]", "SI.hScan2D.logFilePerChannel": "true"}
    for c in range(2):
        write_scanimage(tmp_path / f"cell_00001_chn{c + 1}.tif", header, np.ravel(drawn(2, c)))
    assert values(spinetrack.read(tmp_path, channel=1)) == drawn(2, 1)

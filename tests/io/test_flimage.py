"""FLIMage's photon counts, summed over their lifetime bins."""

import numpy as np
import pytest
import tifffile

import spinetrack
from spinetrack import SpinetrackError

COUNTS = np.random.default_rng(0).integers(0, 200, (3, 2, 6, 8, 4), dtype="u1")
"""Pages, channels, rows, columns and bins. Their sums exceed a byte."""
HEADER = {
    "Acq.pixelsPerLine": 8,
    "Acq.linesPerFrame": 6,
    "Acq.nChannels": 2,
    "Acq.acqFLIMA": "[True, True]",
    "Acq.ZStack": False,
    "Acq.nSlices": 3,
    "Acq.sliceStep": 0.5,
    "Acq.FOV_default": "[260, 260]",
    "Acq.field_of_view": "[16, 24]",
    "Acq.scanVoltageMultiplier": "[1, 0.5]",
    "Acq.zoom": 20,
    "Spc.spcData.n_dataPoint": 4,
}


def write_flim(path, rows, layout="Linear", saved="[True, True]", **changes):
    header = HEADER | {f"Acq.{name}": value for name, value in changes.items()}
    text = "FLIMimage parameters\r\n" + "".join(f"State.{name} = {value};\r\n" for name, value in header.items())
    with tifffile.TiffWriter(path) as tiff:
        for k, page in enumerate(rows):
            own = f"Acquired_Time = 2026-03-01T10:0{k}:00.000;\r\nFormat = {layout};"
            description = own if k else f"{text}SaveChannels = {saved};\r\n{own}"
            tiff.write(page, description=description, metadata=None, compression="lzw", photometric="minisblack")
    return path


def pixels(series):
    return np.array([[series.image(t, c) for c in range(series.n_channels)] for t in range(len(series))])


LAYOUTS = {"Linear": COUNTS.reshape(3, 1, -1), "ChTime_YX": COUNTS.transpose(0, 2, 3, 1, 4).reshape(3, 48, 8)}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_pages_are_time_points(layout, tmp_path):
    series = spinetrack.read(write_flim(tmp_path / "a.flim", LAYOUTS[layout], layout), channel=0)
    np.testing.assert_array_equal(pixels(series)[:, :, 0], COUNTS.sum(axis=-1))
    assert (series.voxel_size, series.times) == ((1, 0.1, 0.1), (0, 60, 120))


@pytest.mark.parametrize(
    ("rows", "how"),
    [
        (LAYOUTS["Linear"], {"ZStack": True}),
        (
            COUNTS.reshape(1, 3, -1),
            {"layout": "ZLinear", "fastZScan": True, "FastZ_nSlices": 3, "FastZ_umPerSlice": 0.5},
        ),
    ],
)
def test_slices(rows, how, tmp_path):
    series = spinetrack.read(write_flim(tmp_path / "a.flim", rows, **how), channel=0)
    np.testing.assert_array_equal(pixels(series)[0], COUNTS.sum(axis=-1).swapaxes(0, 1))
    assert series.voxel_size == (0.5, 0.1, 0.1)


def test_a_channel_without_lifetimes_or_not_saved(tmp_path):
    rows = np.hstack([COUNTS[:, 0, ..., 0].reshape(3, -1), COUNTS[:, 1].reshape(3, -1)])[:, None]
    series = spinetrack.read(write_flim(tmp_path / "a.flim", rows, acqFLIMA="[False, True]"), channel=0)
    np.testing.assert_array_equal(pixels(series)[0, :, 0], [COUNTS[0, 0, ..., 0], COUNTS[0, 1].sum(axis=-1)])
    series = spinetrack.read(write_flim(tmp_path / "b.flim", COUNTS[:, 1].reshape(3, 1, -1), saved="[False, True]"))
    np.testing.assert_array_equal(pixels(series)[:, 0, 0], COUNTS[:, 1].sum(axis=-1))


def test_counts_that_do_not_fit_the_header_are_refused(tmp_path):
    with pytest.raises(SpinetrackError, match="header is not understood"):
        spinetrack.read(write_flim(tmp_path / "a.flim", LAYOUTS["Linear"], linesPerFrame=7))

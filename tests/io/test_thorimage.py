"""ThorImage's folders. The headers follow CreateOMEMetadata in its source."""

import numpy as np
import pytest
import tifffile

import spinetrack
from spinetrack import SpinetrackError, SpinetrackWarning
from tests.io.drawn import PLANE, VOXEL, drawn, values

EXPERIMENT = (
    '<ThorImageExperiment><Date uTime="1772359200"/><ZStage steps="4" stepSizeUM="-0.5"/>'
    '<Timelapse intervalSec="30"/><LSM pixelSizeUM="0.1"/></ThorImageExperiment>'
)


def name_of(c, z, t, tile=1):
    return f"Chan{'AB'[c]}_001_{tile:03}_{z + 1:03}_{t + 1:03}.tif"


def write_acquisition(folder, seconds=(0, 61, 300), day=1, first=0, *, with_ome=True, tile=1):
    folder.mkdir(exist_ok=True)
    everything = "".join(
        f'<TiffData FirstT="{t}" FirstZ="{z}" FirstC="{c}">'
        f'<UUID FileName="{name_of(c, z, t)}">{t}{z}{c}</UUID></TiffData>'
        for t, z, c in np.ndindex(len(seconds), 4, 2)
    )
    for t, z, c in np.ndindex(len(seconds), 4, 2):
        own = f'<TiffData FirstC="{c}" FirstT="{t}" FirstZ="{z}" IFD="0" PlaneCount="1"></TiffData>'
        header = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2010-06">'
            f'<Image ID="Image:0" AcquiredDate="2026-03-{day:02}T10:00:00.000-00:00"><Pixels DimensionOrder="XYCZT" '
            f'SizeC="2" SizeT="{len(seconds)}" SizeX="8" SizeY="8" SizeZ="4" TimeIncrement="0" Type="uint16" '
            'PhysicalSizeX="0.1" PhysicalSizeY="0.1" PhysicalSizeZ="0.5">'
            f'<Plane TheZ="{z}" TheT="{t}" TheC="{c}" DeltaT="{seconds[t] + z}"/>'
            f"{own if t or z or c else everything}</Pixels></Image></OME>"
        )
        plane = PLANE * (1000 * c + 100 * (first + t) + z)
        tifffile.imwrite(folder / name_of(c, z, t, tile), plane, description=header * with_ome, metadata=None)
    tifffile.imwrite(folder / "ChanA_Preview.tif", PLANE)
    return folder


def test_each_time_point_has_its_recorded_time(tmp_path):
    write_acquisition(tmp_path)
    for path in (tmp_path, sorted(tmp_path.iterdir()), tmp_path / name_of(0, 0, 0), tmp_path / name_of(1, 2, 1)):
        series = spinetrack.read(path, channel=1)
        assert (values(series), series.voxel_size, series.times, series.warnings) == (
            drawn(3, 1),
            VOXEL,
            (0, 61, 300),
            (),
        )


def test_a_folder_for_each_day_is_ordered_by_its_date(tmp_path):
    for t, (name, day) in enumerate({"Untitled": 1, "Untitled_002": 3, "Untitled_001": 8}.items()):
        write_acquisition(tmp_path / name, [0], day, t)
    with pytest.warns(SpinetrackWarning, match="The times give Untitled, Untitled_002, Untitled_001"):
        series = spinetrack.read(tmp_path, channel=0)
    assert (values(series), series.times, series.time_unit) == (drawn(3), (0, 2, 7), "d")


def test_without_headers_the_experiment_file_speaks(tmp_path):
    write_acquisition(tmp_path, with_ome=False)
    (tmp_path / "Experiment.xml").write_text(EXPERIMENT)
    series = spinetrack.read(tmp_path, channel=0)
    assert (values(series), series.voxel_size, series.times) == (drawn(3), VOXEL, (0, 30, 60))


def test_one_channel_alone(tmp_path):
    assert values(spinetrack.read(write_acquisition(tmp_path) / "ChanB*")) == drawn(3, 1)


def test_tiles_are_scenes(tmp_path):
    write_acquisition(write_acquisition(tmp_path, [0]), [0], first=1, tile=2)
    assert values(spinetrack.read(tmp_path, channel=0, scene=1)) == drawn(2)[1:]


def test_a_stop_is_named_and_a_gap_refused(tmp_path):
    (write_acquisition(tmp_path) / name_of(1, 3, 2)).unlink()
    with pytest.warns(SpinetrackWarning, match="last time point"):
        series = spinetrack.read(tmp_path, channel=0)
    assert (values(series), series.times) == (drawn(2), (0, 61))
    (tmp_path / name_of(0, 1, 0)).unlink()
    with pytest.raises(SpinetrackError, match="missing"):
        spinetrack.read(tmp_path)

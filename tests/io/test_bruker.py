"""Prairie View's folders, with an OME header and without."""

import numpy as np
import pytest
import tifffile

import spinetrack
from spinetrack import SpinetrackError, SpinetrackWarning
from tests.io.drawn import PLANE, VOXEL, drawn, values

HEAD = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2012-06" UUID="urn:uuid:%s">'
DUMMIES = [(33628, 4, 2, (0, 0), True), (33629, 5, 1, (0, 0), True), (33630, 5, 1, (1, 1), True)]
"""MetaMorph's tags, as Prairie View fills them."""


def name_of(cycle, c, frame, ending=".ome.tif"):
    return f"TSeries-001_Cycle{cycle + 1:05}_Ch{c + 1}_{frame + 1:06}{ending}"


def write_plane(path, value, description, taken="2026:03:01 10:00:00"):
    path.parent.mkdir(parents=True, exist_ok=True)
    details = {"software": "Prairie View 5.3", "datetime": taken, "extratags": DUMMIES}
    tifffile.imwrite(path, PLANE * value, description=description, metadata=None, **details)


def write_cycles(folder, axis="Z", places=(0, 0, 0), day=1, first=0):
    """Each cycle has four frames along the axis, and two channels. They start five minutes apart."""
    images = ""
    for cycle, place in enumerate(places):
        planes = "".join(
            f'<TiffData FirstC="{c}" First{axis}="{k}" PlaneCount="1" IFD="0">'
            f'<UUID FileName="{name_of(cycle, c, k)}">urn:uuid:{name_of(cycle, c, k)}</UUID></TiffData>'
            f'<Plane DeltaT="{k * 0.3}" PositionX="{place}" PositionY="0" TheC="{c}" The{axis}="{k}"/>'
            for k, c in np.ndindex(4, 2)
        )
        sizes = {"X": 8, "Y": 8, "C": 2, "Z": 1, "T": 1} | {axis: 4}
        images += (
            f'<Image Name="Sequence:{cycle + 1}">'
            f"<AcquisitionDate>2026-03-{day:02}T10:{5 * cycle:02}:00</AcquisitionDate>"
            '<Pixels DimensionOrder="XYZCT" Type="uint16" PhysicalSizeX="0.1" PhysicalSizeY="0.1" PhysicalSizeZ="0.5" '
            + " ".join(f'Size{name}="{size}"' for name, size in sizes.items())
            + f">{planes}</Pixels></Image>"
        )
    master = name_of(0, 0, 0)
    for cycle, c, k in np.ndindex(len(places), 2, 4):
        name = name_of(cycle, c, k)
        body = images if name == master else f'<BinaryOnly MetadataFile="{master}" UUID="urn:uuid:{master}"/>'
        write_plane(folder / name, 1000 * c + 100 * (first + cycle) + k, f"{HEAD % name}{body}</OME>")
    return folder


def test_cycles_of_z_series_are_time_points(tmp_path):
    write_cycles(tmp_path)
    for path in (tmp_path, tmp_path / name_of(2, 1, 3), sorted(tmp_path.iterdir())):
        series = spinetrack.read(path, channel=1)
        assert (values(series), series.voxel_size, series.warnings) == (drawn(3, 1), VOXEL, ())
        assert (series.times, series.time_unit) == ((0, 5, 10), "min")


def test_cycles_of_frames_follow_each_other(tmp_path):
    series = spinetrack.read(write_cycles(tmp_path, "T"), channel=0, time_unit="s")
    assert np.ravel(values(series)).tolist() == np.ravel(drawn(3)).tolist()
    assert series.times[:6] == pytest.approx([0, 0.3, 0.6, 0.9, 300, 300.3])


def test_cycles_can_be_picked(tmp_path):
    write_cycles(tmp_path)
    assert values(spinetrack.read(tmp_path, channel=0, scene=1)) == drawn(2)[1:]
    assert values(spinetrack.read(tmp_path / "*Cycle00003*", channel=0)) == drawn(3)[2:]


def test_cycles_at_other_places_are_scenes(tmp_path):
    write_cycles(tmp_path, places=(0, 50, 0.1))
    with pytest.warns(SpinetrackWarning, match="2 scenes"):
        assert values(spinetrack.read(tmp_path, channel=0)) == drawn(3)[::2]
    assert values(spinetrack.read(tmp_path, channel=0, scene=1)) == drawn(2)[1:]


def remove(folder, pattern):
    for file in folder.glob(pattern):
        file.unlink()


def test_the_first_channel_alone(tmp_path):
    remove(write_cycles(tmp_path), "*_Ch2_*")
    with pytest.warns(SpinetrackWarning, match="only 1 of its 2 channels"):
        assert values(spinetrack.read(tmp_path)) == drawn(3)


def test_the_second_channel_alone_has_no_header(tmp_path):
    remove(write_cycles(tmp_path), "*_Ch1_*")
    with pytest.raises(SpinetrackError, match=r"no header.*--axes"):
        spinetrack.read(tmp_path)
    assert values(spinetrack.read(tmp_path, VOXEL)) == values(spinetrack.read(tmp_path, VOXEL, "ZYX")) == drawn(3, 1)
    assert len(spinetrack.read(tmp_path, VOXEL[1:], "TYX")) == 12


def test_a_missing_plane_is_refused_and_a_missing_cycle_named(tmp_path):
    remove(write_cycles(tmp_path), name_of(1, 1, 2))
    with pytest.raises(SpinetrackError, match="missing"):
        spinetrack.read(tmp_path)
    remove(tmp_path, "*Cycle00002*")
    with pytest.warns(SpinetrackWarning, match="1 cycle"):
        assert spinetrack.read(tmp_path, channel=0).times == (0, 10)


def test_a_folder_for_each_day(tmp_path):
    for t, day in enumerate((1, 4, 12)):
        folder = write_cycles(tmp_path / f"ZSeries-03{day:02}2026-001", places=[0], day=day, first=t)
        write_plane(folder / "MIP" / "TSeries-001_Cycle00001_Ch1_MIP.tif", 7, "This is frame #0000")
    series = spinetrack.read(tmp_path, channel=1)
    assert (values(series), series.times, series.time_unit, series.warnings) == (drawn(3, 1), (0, 3, 11), "d", ())


def test_a_projection_is_a_plain_image(tmp_path):
    write_plane(tmp_path / "a.tif", 7, "This is frame #0000")
    with pytest.raises(SpinetrackError, match="no voxel size"):
        spinetrack.read(tmp_path / "a.tif")
    series = spinetrack.read(tmp_path / "a.tif", VOXEL[1:])
    assert (values(series), series.warnings) == ([[7]], ())


def test_before_ome_the_scans_own_file_says_what_the_planes_are(tmp_path):
    sequences = ""
    for cycle in range(3):
        frames = ""
        for k in range(4):
            names = [name_of(cycle, c, k, ".tif").replace("_Ch", "_CurrentSettings_Ch") for c in range(2)]
            for c, name in enumerate(names):
                write_plane(tmp_path / name, 1000 * c + 100 * cycle + k, "", f"2014:03:01 10:0{cycle}:0{k}")
            keys = {"micronsPerPixel_XAxis": 0.1, "micronsPerPixel_YAxis": 0.1, "positionCurrent_ZAxis": f"20,{k / 2}"}
            frames += "<Frame>" + "".join(f'<File filename="{name}"/>' for name in names) + "<PVStateShard>"
            frames += "".join(f'<Key key="{key}" value="{value}"/>' for key, value in keys.items())
            frames += "</PVStateShard></Frame>"
        sequences += f'<Sequence type="TSeries ZSeries Element">{frames}</Sequence>'
    assert values(spinetrack.read(tmp_path, VOXEL, "ZYX", channel=1)) == drawn(3, 1)
    (tmp_path / "TSeries-001.xml").write_text(f"<PVScan>{sequences}</PVScan>")
    series = spinetrack.read(tmp_path, channel=1)
    assert (values(series), series.voxel_size, series.times) == (drawn(3, 1), VOXEL, (0, 1, 2))


def test_real_cycles_hold_their_own_files_pixels(data):
    folder = data / "vendor/bruker_cycles"
    with pytest.warns(SpinetrackWarning, match="cannot show spines"):
        series = spinetrack.read(folder, channel=1)
    planes = [tifffile.imread(file, is_ome=False, key=0) for file in sorted(folder.glob("*_Ch2_*"))]
    np.testing.assert_array_equal([series.image(t)[0] for t in range(len(series))], planes)

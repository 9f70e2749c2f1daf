"""Files as microscopes write them."""

import struct
import warnings

import numpy as np
import pytest
import tifffile
import zarr

import spinetrack
from spinetrack import SpinetrackError, SpinetrackWarning
from tests.helpers import toy_images, write_imagej
from tests.io.drawn import HYPERSTACK, PLANE, VOXEL, drawn, values

SIZES = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", VOXEL, strict=True)}


def test_ome_with_a_companion(tmp_path):
    head, planes = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:%d">',
        "",
    )
    for k, (t, z) in enumerate(np.ndindex(3, 4), 1):
        pointer = '<BinaryOnly MetadataFile="a.companion.ome" UUID="urn:uuid:0"/></OME>'
        tifffile.imwrite(tmp_path / f"a{k}.ome.tif", HYPERSTACK[t, z], description=head % k + pointer, metadata=None)
        planes += f'<TiffData FirstT="{t}" FirstZ="{z}" IFD="0" PlaneCount="1">'
        planes += f'<UUID FileName="a{k}.ome.tif">urn:uuid:{k}</UUID></TiffData>'
    attributes = SIZES | {
        "SizeX": 8,
        "SizeY": 8,
        "SizeZ": 4,
        "SizeC": 1,
        "SizeT": 3,
        "Type": "uint16",
        "DimensionOrder": "XYZCT",
    }
    pixels = " ".join(f'{name}="{value}"' for name, value in attributes.items())
    companion = tmp_path / "a.companion.ome"
    companion.write_text(
        f'{head % 0}<Image><Pixels {pixels}><Channel SamplesPerPixel="1"/>{planes}</Pixels></Image></OME>'
    )
    for path in (tmp_path, companion):
        assert (values(series := spinetrack.read(path)), series.voxel_size) == (drawn(3), VOXEL)
    companion.unlink()
    with pytest.raises(SpinetrackError, match="companion file"):
        spinetrack.read(tmp_path)


def write_ome(path, array, axes="TZYX", **metadata):
    tifffile.imwrite(path, array, photometric="minisblack", metadata={"axes": axes, **SIZES, **metadata})
    return path


def test_recorded_times_outrank_the_interval(tmp_path):
    path = write_ome(
        tmp_path / "a.ome.tif", HYPERSTACK, TimeIncrement=60, Plane={"DeltaT": np.repeat([2, 62, 602], 4).tolist()}
    )
    assert spinetrack.read(path).times == (0, 60, 600)
    assert spinetrack.read(path, time_unit="min").times == (0, 1, 10)


def test_dates_give_the_order_and_the_times(tmp_path):
    for name, t, day in (("b", 0, "01T08"), ("a", 1, "04T20"), ("c", 2, "09T08")):
        write_ome(tmp_path / f"{name}.ome.tif", HYPERSTACK[t], "ZYX", AcquisitionDate=f"2026-03-{day}:00:00")
    with pytest.warns(SpinetrackWarning, match="disagree on their order"):
        series = spinetrack.read(tmp_path)
    assert (values(series), series.times, series.time_unit) == (drawn(3), (0, 3.5, 8), "d")


def test_a_position_is_chosen(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as tiff:
        for k, name in enumerate(("left", "right")):
            tiff.write(
                HYPERSTACK + 1000 * k, photometric="minisblack", metadata={"axes": "TZYX", "Name": name, **SIZES}
            )
    assert values(spinetrack.read(path, scene=1)) == values(spinetrack.read(path, scene="right")) == drawn(3, 1)
    with pytest.warns(SpinetrackWarning, match="2 scenes"):
        assert values(spinetrack.read(path)) == drawn(3)
    with pytest.raises(SpinetrackError, match=r"no scene 2.*1 \(right\)"):
        spinetrack.read(path, scene=2)


@pytest.mark.parametrize("name", ["labels.ome.tif", "labels.imagej.tif"])
def test_our_own_export_reads_back_with_its_times(name, tmp_path):
    images, labels = toy_images("o . o", "o . o", "o . o")
    series = spinetrack.read(images, (0.12, 0.12), "TYX", times=[-3, 0.5, 7], time_unit="weeks")
    spinetrack.analyze(series, labels=labels).export(tmp_path, ["labels", "imagej"])
    again = spinetrack.read(tmp_path / name)
    assert (again.times, again.time_unit) == ((-3, 0.5, 7), "weeks")


def write_zarr(path, array, scale, unit):
    group = zarr.open_group(path, mode="w", zarr_format=2)
    group.create_array("0", data=array, chunk_key_encoding={"name": "v2", "separator": "/"})
    axes = [
        {"name": "t", "type": "time", "unit": "minute"},
        *({"name": name, "type": "space"} | unit for name in "zyx"),
    ]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [level]}]
    return path


def test_zarr_units_count_and_a_stand_in_is_no_calibration(tmp_path):
    series = spinetrack.read(write_zarr(tmp_path / "a.zarr", HYPERSTACK, [5, 500, 100, 100], {"unit": "nanometer"}))
    assert (series.voxel_size, series.times, series.time_unit) == (VOXEL, (0, 5, 10), "min")
    with pytest.raises(SpinetrackError, match="voxel-size"):
        spinetrack.read(write_zarr(tmp_path / "b.zarr", HYPERSTACK, [1, 1, 1, 1], {}))


def test_moved_zarr_stores_are_told_apart_and_litter_is_no_change(tmp_path):
    images, labels = toy_images("o . o", "o o o")
    for t in range(2):
        write_zarr(tmp_path / f"old/day{t}.zarr", images[t][None, None], [1, 1, 0.12, 0.12], {"unit": "micrometer"})
    path = spinetrack.analyze(spinetrack.read(tmp_path / "old"), labels=labels).save(tmp_path / "a")
    new = (tmp_path / "old").rename(tmp_path / "new")
    (new / "day1.zarr").rename(new / "a.zarr")
    (new / "day0.zarr/.DS_Store").write_bytes(b"litter")
    series = spinetrack.load(path, images=new).series
    np.testing.assert_array_equal([series.image(t)[0] for t in range(2)], images)


def test_fluoview(tmp_path):
    header = np.zeros(1, np.dtype(tifffile.TIFF.MM_HEADER).newbyteorder("<"))
    header["Dimensions"][0, :3] = [
        (b"X", 8, 0, 0.1, b"\xb5m"),
        (b"Y", 8, 0, 0.1, b"\xb5m"),
        (b"Z", 4, 0, -0.5, b"\xb5m"),
    ]
    tags = [(34361, 1, header.nbytes, header.tobytes(), False), (34362, 12, 8, [0.0] * 8, False)]
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for plane in HYPERSTACK[0]:
            tiff.write(plane, metadata=None, description="FLUOVIEW", extratags=tags)
    assert (values(series := spinetrack.read(tmp_path / "a.tif")), series.voxel_size) == (drawn(1), VOXEL)


def test_a_lone_micromanager_plane(tmp_path):
    for name, size in (("a.tif", 0.1), ("b.tif", 0)):
        tifffile.imwrite(
            tmp_path / name, PLANE, metadata=None, extratags=[(51123, 2, 0, f'{{"PixelSizeUm": {size}}}', True)]
        )
    assert spinetrack.read(tmp_path / "a.tif").voxel_size == (1, 0.1, 0.1)
    with pytest.raises(SpinetrackError, match="no voxel size"):
        spinetrack.read(tmp_path / "b.tif")


def test_metamorph(tmp_path):
    """One directory, whose UIC2 tag has six numbers for each plane. UIC1 lists ids, each with a value or its offset."""
    pixels, base = HYPERSTACK[0].tobytes(), 8
    extras = struct.pack("<2I", 1, 10) + struct.pack("<I", 3) + b"um\0\0"
    at = base + len(pixels)
    uic2 = struct.pack("<6I", 1, 2, 2460000, 0, 2460000, 0) * 4
    uic1 = struct.pack("<8I", 3, 1, 4, at, 5, at, 6, at + 8)
    tags = [
        (256, 4, 1, 8),
        (257, 4, 1, 8),
        (258, 3, 1, 16),
        (259, 3, 1, 1),
        (262, 3, 1, 1),
        (273, 4, 1, base),
        (277, 3, 1, 1),
    ]
    tags += [
        (278, 4, 1, 8),
        (279, 4, 1, 128),
        (33628, 4, 4, at + len(extras) + len(uic2)),
        (33629, 5, 4, at + len(extras)),
    ]
    body = pixels + extras + uic2 + uic1
    directory = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags) + bytes(4)
    (tmp_path / "a.stk").write_bytes(struct.pack("<2sHI", b"II", 42, base + len(body)) + body + directory)
    assert (values(series := spinetrack.read(tmp_path / "a.stk")), series.voxel_size) == (drawn(1), VOXEL)


@pytest.mark.parametrize("suffix", ["lsm", "oib", "oif", "czi", "nd2", "lif", "stk", "flim"])
def test_a_readers_failure_is_a_message(suffix, tmp_path, caplog):
    (path := tmp_path / f"a.{suffix}").write_bytes(b"not an image" * 99)
    with pytest.raises(SpinetrackError, match=rf"a\.{suffix}: the file is damaged"):
        spinetrack.read(path)
    assert not caplog.records


def test_slices_saved_as_time_are_questioned(tmp_path):
    with pytest.warns(SpinetrackWarning, match="If they are slices"):
        spinetrack.read(write_imagej(tmp_path / "a.tif", HYPERSTACK[0], "TYX"), VOXEL)


@pytest.mark.parametrize(
    ("name", "count", "channels", "pixel"),
    [
        ("series.czi", 3, 2, 0.0906),
        ("series.nd2", 3, 2, 0.1678),
        ("rgb.czi", 1, 3, 1.083),
        ("channels.lsm", 1, 3, 0.4151),
        ("channels.oib", 1, 3, 0.177),
        ("positions_MMStack.ome.tif", 10, 1, 5.23),
        ("bruker_cycles", 12, 2, 4.053),
        ("imagej_split_channels", 1, 2, 0.2947),
        ("metaseries.tif", 1, 1, 1.3668),
        ("lifetime.flim", 1, 2, 1.0156),
    ],
)
def test_real_files(data, name, count, channels, pixel, caplog):
    with warnings.catch_warnings(action="ignore"):
        series = spinetrack.read(data / "vendor" / name)
    assert (len(series), series.n_channels, series.voxel_size[2]) == pytest.approx((count, channels, pixel), rel=0.01)
    assert series.image(count - 1, channels - 1).shape == series.shape
    assert not caplog.records


def test_a_real_scan_of_wavelengths_is_refused(data):
    with pytest.raises(SpinetrackError, match="scans wavelengths"):
        spinetrack.read(data / "vendor/wavelengths.lif")


def test_an_ome_set_is_the_same_by_any_of_its_files(tmp_path):
    head = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:%d">'
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(4)
    )
    sizes = 'SizeX="8" SizeY="8" SizeZ="4" SizeC="1" SizeT="1" Type="uint16" DimensionOrder="XYZCT"'
    for z, plane in enumerate(HYPERSTACK[0]):
        pointer = '<BinaryOnly MetadataFile="z0.ome.tif" UUID="urn:uuid:0"/>'
        body = pointer if z else f"<Image><Pixels {sizes}>{planes}</Pixels></Image>"
        tifffile.imwrite(tmp_path / f"z{z}.ome.tif", plane, description=f"{head % z}{body}</OME>", metadata=None)
    for z in range(4):
        assert values(spinetrack.read(tmp_path / f"z{z}.ome.tif", VOXEL)) == drawn(1)


UNCLEAR_HEADERS = {
    "OME": {"description": '<?xml version="1.0"?><OME><Image Name="a & b"/></OME>'},
    "ImageJ": {"description": "ImageJ=1.53\nimages=4\nfinterval=often\n"},
    "ScanImage": {"description": "SI.hChannels.channelSave = 1\nSI.hRoiManager.imagingFovUm = [1 2 3]"},
}


@pytest.mark.parametrize("maker", UNCLEAR_HEADERS)
def test_a_header_that_is_not_understood_is_no_damage(maker, tmp_path):
    tifffile.imwrite(
        path := tmp_path / "a.tif", HYPERSTACK[0], photometric="minisblack", metadata=None, **UNCLEAR_HEADERS[maker]
    )
    with pytest.raises(SpinetrackError, match=r"header is not understood.*--voxel-size"):
        spinetrack.read(path)
    with pytest.warns(SpinetrackWarning, match="header is not understood"):
        assert values(spinetrack.read(path, VOXEL, "ZYX")) == drawn(1)


def test_another_slice_distance_is_noticed_under_a_given_voxel_size(tmp_path):
    for t, step in enumerate((0.5, 0.5, 1)):
        write_ome(tmp_path / f"day{t}.ome.tif", HYPERSTACK[t], "ZYX", PhysicalSizeZ=step)
    with pytest.warns(SpinetrackWarning, match=r"day2\.ome\.tif: its slice distance of 1 differs"):
        spinetrack.read(tmp_path, VOXEL)
    assert not spinetrack.read(tmp_path, VOXEL, max_project=True).warnings


def write_metaseries(path, planes, depths, seconds, state="on"):
    with tifffile.TiffWriter(path) as tiff:
        for plane, depth, second in zip(planes, depths, seconds, strict=True):
            properties = {
                "spatial-calibration-state": state,
                "spatial-calibration-x": 0.1,
                "spatial-calibration-y": 0.1,
                "spatial-calibration-units": "um",
                "z-position": depth,
                "acquisition-time-local": f"20260301 10:00:{second:06.3f}",
            }
            listed = "".join(f'<prop id="{id}" type="string" value="{value}"/>' for id, value in properties.items())
            text = f"<MetaData><PlaneInfo>{listed}</PlaneInfo></MetaData>"
            tiff.write(plane, description=text, software="MetaSeries", metadata=None)
    return path


def test_metaseries(tmp_path):
    stack = spinetrack.read(write_metaseries(tmp_path / "z.tif", HYPERSTACK[0], [9, 8.5, 8, 7.5], range(4)))
    assert (values(stack), stack.voxel_size) == (drawn(1), VOXEL)
    movie = spinetrack.read(write_metaseries(tmp_path / "t.tif", HYPERSTACK[:, 0], [9, 9, 9], [1, 11, 31.5]))
    assert (values(movie), movie.times) == ([[0], [100], [200]], (0, 10, 30.5))
    with pytest.raises(SpinetrackError, match="no voxel size"):
        spinetrack.read(write_metaseries(tmp_path / "off.tif", [PLANE], [9], [0], state="off"))

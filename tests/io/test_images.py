"""A file as a lab saved it gives the pixels and the calibration of a clean one, or a message."""

import sys
import uuid

import dask.array
import imagecodecs
import numpy as np
import pytest
import tifffile

import spinetrack
from spinetrack import SpinetrackError, SpinetrackWarning
from spinetrack.model import limits
from tests.helpers import write_imagej

STACK = np.random.default_rng(0).integers(0, 255, (3, 5, 24, 32), dtype=np.uint8)


def write_ome(path, array, axes="TZYX", unit="µm", scale=1, **options):
    sizes = {f"PhysicalSize{a}": v * scale for a, v in zip("ZYX", (1, 0.12, 0.12), strict=True)}
    metadata = {"axes": axes, **sizes, **{f"{name}Unit": unit for name in sizes}}
    tifffile.imwrite(path, array, ome=True, photometric="minisblack", metadata=metadata, **options)


def pixels(series):
    return np.stack([series.image(t) for t in range(len(series))])


FORMS = {
    "imagej": lambda path: write_imagej(path, STACK),
    "micron": lambda path: write_imagej(path, STACK, unit="micron"),
    "escaped unit": lambda path: write_imagej(path, STACK, unit="\\u00B5m"),
    "nm": lambda path: write_imagej(path, STACK, unit="nm", scale=1000),
    "big-endian": lambda path: write_imagej(path, STACK.astype("u2"), byteorder=">"),
    "one directory, as above 4 GB": lambda path: write_imagej(path, STACK, truncate=True),
    "float": lambda path: write_imagej(path, STACK.astype("f4")),
    "grey RGB": lambda path: write_imagej(path, np.stack([STACK] * 3, -1), "TZYXS"),
    "ome": lambda path: write_ome(path, STACK),
    "ome in nm": lambda path: write_ome(path, STACK, unit="nm", scale=1000),
    "ome, z first": lambda path: write_ome(path, STACK.swapaxes(0, 1), "ZTYX"),
    "ome, signed": lambda path: write_ome(path, STACK.astype("i2")),
    "bigtiff, lzw, tiled": lambda path: write_ome(path, STACK, bigtiff=True, compression="lzw", tile=(16, 16)),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_read_alike(form, tmp_path):
    FORMS[form](path := tmp_path / "Maus ü [1] 樹.TIFF")
    series = spinetrack.read(path)
    assert series.voxel_size == pytest.approx((1, 0.12, 0.12))
    np.testing.assert_array_equal(pixels(series), STACK)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("share", [0, 0.001, 0.3, 0.7])
def test_a_file_cut_short_is_refused(form, share, tmp_path):
    FORMS[form](path := tmp_path / "cut.tif")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(SpinetrackError, match=r"cut\.tif.*damaged"):
        spinetrack.read(path, (1, 0.12, 0.12))


def test_a_folder_is_read_in_natural_order_with_differing_sizes(tmp_path):
    volumes = [STACK[0], STACK[1, :3], STACK[2, :, :20]]
    for day, volume in zip((2, 9, 10), volumes, strict=True):
        write_imagej(tmp_path / f"day{day}.tif", volume, "ZYX")
    (tmp_path / "._day2.tif").write_bytes(bytes(100))
    (tmp_path / "Thumbs.db").write_bytes(bytes(100))
    series = spinetrack.read(tmp_path)
    for t, volume in enumerate(volumes):
        np.testing.assert_array_equal(series.image(t), volume)


@pytest.mark.parametrize(
    ("array", "options", "given", "remedy"),
    [
        (STACK, {}, {"axes": "TZYX"}, "--voxel-size Z,Y,X"),
        (STACK[0], {}, {"voxel_size": (0.12, 0.12)}, "--axes"),
        (STACK[0, 0], {"resolution": (72, 72), "resolutionunit": "inch"}, {}, "--voxel-size Y,X"),
        (STACK[0, 0], {"resolution": (28, 28), "resolutionunit": "centimeter"}, {}, "cannot show spines"),
        (STACK, {}, {"axes": "ZYX", "voxel_size": (1, 0.1, 0.1)}, "--axes as 4"),
        (STACK[0, 0], {}, {"voxel_size": (0.1, 0.1), "channel": 5}, "--channel"),
        (STACK[0, 0], {}, {"voxel_size": (0.1, 0.1), "times": (0, 1)}, "--times"),
        (STACK[0, 0], {}, {"voxel_size": (0.1, -0.1)}, "--voxel-size"),
    ],
)
def test_nothing_is_guessed(array, options, given, remedy, tmp_path):
    tifffile.imwrite(tmp_path / "bare.tif", array, photometric="minisblack", metadata=None, **options)
    if array.ndim == 4:
        tifffile.imwrite(tmp_path / "bare.tif", array, photometric="minisblack")
    with pytest.raises(SpinetrackError, match=rf"bare\.tif.*{remedy}"):
        spinetrack.read(tmp_path / "bare.tif", **given)


def test_files_that_disagree_on_the_voxel_size_are_refused(tmp_path):
    write_imagej(tmp_path / "a.tif", STACK[0], "ZYX")
    write_imagej(tmp_path / "b.tif", STACK[0], "ZYX", scale=2)
    with pytest.raises(SpinetrackError, match=r"b\.tif.*differs"):
        spinetrack.read(tmp_path)


def test_channels(tmp_path):
    path = write_imagej(tmp_path / "a.tif", np.stack([STACK // 2, STACK], axis=2), "TZCYX")
    np.testing.assert_array_equal(pixels(spinetrack.read(path, channel=1)), STACK)
    with pytest.warns(SpinetrackWarning, match="channel 0 is used"):
        np.testing.assert_array_equal(pixels(spinetrack.read(path)), STACK // 2)


def test_scanimage_channels_are_interleaved(tmp_path):
    header = "state.acq.numberOfChannelsSave=2\rstate.acq.numberOfZSlices=5\rstate.acq.zStepSize=-1.5\r"
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for plane in STACK[:2].swapaxes(0, 1).reshape(10, 24, 32):
            tiff.write(plane, description=header, metadata=None, resolution=(72, 72))
    series = spinetrack.read(tmp_path / "a.tif", (0.1, 0.1), channel=1)
    assert series.voxel_size == (1.5, 0.1, 0.1)
    np.testing.assert_array_equal(pixels(series), STACK[1:2])


def test_multi_file_ome(tmp_path):
    ids = [uuid.uuid4().urn for _ in STACK]
    parts = "".join(
        f'<TiffData FirstT="{t}" IFD="0" PlaneCount="5"><UUID FileName="t{t}.ome.tif">{id}</UUID></TiffData>'
        for t, id in enumerate(ids)
    )
    for t, id in enumerate(ids):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{id}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" SizeX="32" SizeY="24" '
            'SizeZ="5" SizeC="1" SizeT="3" PhysicalSizeX="0.12" PhysicalSizeY="0.12" PhysicalSizeZ="1">'
            f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{parts}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"t{t}.ome.tif", STACK[t], description=xml, metadata=None, photometric="minisblack")
    for path in (tmp_path, tmp_path / "t1.ome.tif"):
        np.testing.assert_array_equal(pixels(spinetrack.read(path)), STACK)
    (tmp_path / "t2.ome.tif").unlink()
    with pytest.raises(SpinetrackError, match="missing"):
        spinetrack.read(tmp_path)


@pytest.mark.parametrize("suffix", ["png", "jpg"])
def test_pictures(suffix, tmp_path):
    frames = np.stack([np.tile(np.arange(32, dtype=np.uint8) * k, (24, 1)) for k in (1, 2, 3)])
    for t, frame in enumerate(frames):
        imagecodecs.imwrite(tmp_path / f"{t}.{suffix}", np.dstack([frame] * 3))
    np.testing.assert_allclose(pixels(spinetrack.read(tmp_path, (0.1, 0.1)))[:, 0], frames, atol=2)
    (cut := tmp_path / f"1.{suffix}").write_bytes(cut.read_bytes()[:-40])
    with pytest.raises(SpinetrackError, match="damaged"):
        spinetrack.read(tmp_path, (0.1, 0.1))


def test_nan_reads_as_background():
    image = np.full((4, 4), 7.0)
    image[0, :2] = np.nan, np.inf
    assert (spinetrack.read(image, (0.1, 0.1)).image(0) == 7).all()


def test_arrays_are_read_one_time_point_at_a_time():
    asked = []

    def block(block_id):
        asked.append(block_id[0])
        return STACK[block_id[0]][None]

    lazy = dask.array.map_blocks(block, chunks=((1, 1, 1), (5,), (24,), (32,)), meta=STACK[:0])
    series = spinetrack.read(lazy, (1, 0.1, 0.1), "TZYX", max_project=True)
    np.testing.assert_array_equal(series.image(2)[0], STACK[2].max(axis=0))
    assert asked == [2]


def test_ome_zarr_comes_through_bioio(tmp_path):
    from bioio_ome_zarr.writers import OMEZarrWriter

    array, path = STACK[:, None], tmp_path / "a.ome.zarr"
    writer = OMEZarrWriter(str(path), array.shape, array.dtype, physical_pixel_size=[1, 1, 0.5, 0.12, 0.12])
    writer.write_full_volume(array)
    series = spinetrack.read(path)
    assert series.voxel_size == (0.5, 0.12, 0.12)
    np.testing.assert_array_equal(pixels(series), STACK)


def test_a_missing_reader_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "bioio", None)
    (tmp_path / "a.czi").write_bytes(b"ZISRAWFILE")
    with pytest.raises(SpinetrackError, match=r"pip install .napari-spinetrack\[czi\]"):
        spinetrack.read(tmp_path / "a.czi")


@pytest.mark.parametrize("shape", [(1, 2**11, 2**10, 2**10), (limits.TIME_POINTS + 1, 2, 8, 8), (10**9, 2, 8, 8)])
def test_limits_come_before_any_allocation(shape):
    with pytest.raises(SpinetrackError, match="above the limit"):
        spinetrack.read(np.broadcast_to(np.uint8(0), shape), (1, 0.1, 0.1), "TZYX")

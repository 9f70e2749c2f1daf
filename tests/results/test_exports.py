"""Each format is read back by a reader that is not ours."""

import re
from dataclasses import replace

import geff
import numpy as np
import ome_types
import pandas as pd
import pytest
import roifile
import tifffile
from skimage.draw import polygon2mask
from traccuracy.loaders import load_ctc_data

import spinetrack
from spinetrack import SpinetrackError
from spinetrack.io.write_images import label_type
from spinetrack.model.names import FORMATS
from spinetrack.project.history import History
from spinetrack.results import other_programs
from tests.helpers import VOXEL, ZYX, id_at, state_of


@pytest.fixture(scope="module")
def out(analysed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    analysed.export(folder, FORMATS)
    return folder


@pytest.fixture(scope="module")
def spines(out):
    return pd.read_csv(out / "spines.csv")


@pytest.fixture(scope="module")
def labels(out):
    labels = tifffile.imread(out / "labels.ome.tif")
    return labels.reshape(len(labels), -1, *labels.shape[-2:])


def test_labels_match_the_table(labels, spines):
    assert labels.dtype == np.uint8
    assert {(t, id) for t, here in enumerate(labels) for id in np.unique(here)[1:]} == set(
        zip(spines.t, spines.spine_id, strict=True)
    )
    heads = np.rint(spines[ZYX] / VOXEL).astype(int).to_numpy()
    assert np.mean(labels[(spines.t, *heads.T)] == spines.spine_id) > 0.95


def test_calibration(out, labels):
    pixels = ome_types.from_tiff(out / "labels.ome.tif").images[0].pixels
    assert (pixels.size_t, pixels.size_z, pixels.size_y, pixels.size_x) == labels.shape
    assert (pixels.physical_size_x, pixels.physical_size_x_unit.value) == (0.12, "µm")
    with tifffile.TiffFile(out / "labels.imagej.tif") as tiff:
        assert (tiff.imagej_metadata["frames"], tiff.imagej_metadata["unit"]) == (4, "um")
        assert tiff.pages.first.resolution == pytest.approx((1 / 0.12, 1 / 0.12))
        np.testing.assert_array_equal(tiff.asarray().ravel(), labels.ravel())


@pytest.mark.parametrize(("largest", "ome", "imagej"), [(255, "u1", "u1"), (256, "u2", "u2"), (70_000, "u4", "f4")])
def test_the_smallest_safe_type(largest, ome, imagej):
    assert (label_type(largest), label_type(largest, imagej=True)) == (np.dtype(ome), np.dtype(imagej))


def test_registered_stacks_stand_still(out, spines, analysed):
    registered = tifffile.imread(out / "image.registered.ome.tif")
    raw = np.stack([analysed.series.image(t) for t in range(4)])
    still, moving = (np.corrcoef(stack.reshape(4, -1))[0, 1:].mean() for stack in (registered, raw))
    assert still > max(0.8, moving + 0.1)
    moved = tifffile.imread(out / "labels.registered.imagej.tif")
    moved = moved.reshape(4, -1, *moved.shape[-2:])
    heads = np.rint(spines[[f"ref_{n}" for n in ZYX]] / VOXEL).astype(int).to_numpy()
    assert np.mean(moved[(spines.t, *heads.clip(0, np.array(moved.shape[1:]) - 1).T)] == spines.spine_id) > 0.85


def test_rois_outline_the_labels(out, labels):
    drawn = np.zeros_like(labels)
    for roi in roifile.roiread(out / "rois.zip"):
        id, t, z = map(int, re.findall(r"\d+", roi.name)[:3])
        flat = labels.shape[1] == 1  # ImageJ reads only the plain position of a stack that is no hyperstack
        assert roi.position == t + 1 if flat else (roi.t_position, roi.z_position) == (t + 1, z + 1)
        drawn[t, z][polygon2mask(labels.shape[2:], roi.coordinates()[:, ::-1] - 0.5)] = id
    assert np.mean((drawn == labels)[(labels > 0) | (drawn > 0)]) > 0.99


def test_geff(out, spines):
    validation = geff.validate.data.ValidationConfig(graph=True, lineage=True)
    graph, _ = geff.read(out / "tracks.geff", data_validation=validation)
    assert [(n["spine_id"], n["t"]) for _, n in graph.nodes(data=True)] == list(
        zip(spines.spine_id, spines.t, strict=True)
    )
    assert graph.number_of_edges() == len(spines) - spines.spine_id.nunique()


def test_ctc_continues_a_spine_after_a_gap(toy, tmp_path):
    toy.export(tmp_path, "ctc")
    graph = load_ctc_data(str(tmp_path / "ctc"), str(tmp_path / "ctc/res_track.txt")).graph
    assert (len(graph), graph.number_of_edges()) == (13, 9)
    names = pd.read_csv(tmp_path / "ctc/spine_ids.csv").set_index("label").spine_id
    for t in range(4):
        mask = tifffile.imread(tmp_path / f"ctc/mask00{t}.tif")
        np.testing.assert_array_equal(names[mask[mask > 0]], toy.labels(t)[mask > 0])


def test_backbones(out):
    table = pd.read_csv(out / "backbones.csv")
    steps = table.groupby(["t", "branch_id"])[["y_um", "x_um"]].diff()
    assert np.hypot(steps.y_um, steps.x_um).max() <= 0.5
    swc = np.loadtxt(out / "backbones_t2.swc")
    np.testing.assert_allclose(np.sort(swc[:, [4, 3, 2]], axis=0), np.sort(table[table.t == 2][ZYX], axis=0), atol=1e-3)
    assert (swc[:, 6] < swc[:, 0]).all()


def test_the_report_needs_no_other_file_and_keeps_names_as_text(folder, tmp_path):
    path = tmp_path / "a&b.tif"
    path.write_bytes((folder / "day0.tif").read_bytes())
    spinetrack.analyze(spinetrack.read(path, times=[0], time_unit="<b>$")).export(tmp_path, "report")
    html = (tmp_path / "report.html").read_text("utf-8")
    assert "a&amp;b.tif" in html and "<b>" not in html
    assert {source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', html)} == {"data:"}


def test_a_failed_export_leaves_earlier_files_whole(toy, tmp_path, monkeypatch):
    toy.export(tmp_path, ["tables", "rois"])
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    toy.remove((0, id_at(toy, 0, 0)))

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(other_programs, "write_rois", full)
    with pytest.raises(SpinetrackError, match="No space left"):
        toy.export(tmp_path, ["tables", "rois"])
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_input_is_never_overwritten(toy, tmp_path):
    toy.export(tmp_path, "labels")
    again = spinetrack.analyze(toy.series, labels=tmp_path / "labels.ome.tif")
    with pytest.raises(SpinetrackError, match="this is an input"):
        again.export(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["labels.ome.tif"]


def test_an_older_copy_never_replaces_saved_corrections(toy, tmp_path):
    path = toy.save(tmp_path / "project")
    older = spinetrack.load(path)
    toy.remove((0, id_at(toy, 0, 0)))
    toy.save(path)
    toy.export(tmp_path, "project")
    with pytest.raises(SpinetrackError, match="may hold corrections"):
        older.export(tmp_path)
    assert len(spinetrack.load(path).spines) == len(older.spines) - 1


def test_the_formats_share_one_reading_of_each_image_and_are_what_they_are_alone(analysed, tmp_path):
    state, reads = state_of(analysed), []

    def reader(t, channel):
        reads.append(t)
        return state.series.reader(t, channel)

    counting = spinetrack.Project(History(replace(state, series=replace(state.series, reader=reader))))
    counting.export(tmp_path / "together", ["tables", "report"])
    assert reads == list(range(len(state.series)))

    for name, file in (("tables", "branches.csv"), ("report", "report.html")):
        reads.clear()
        counting.export(tmp_path / name, [name])  # the spines are measured by now, so each reads for itself
        assert reads == list(range(len(state.series)))
        assert (tmp_path / name / file).read_bytes() == (tmp_path / "together" / file).read_bytes()

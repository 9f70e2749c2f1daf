from itertools import count

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage

import spinetrack
from spinetrack import Settings
from spinetrack.detect import network
from spinetrack.detect.network import WEIGHTS
from spinetrack.imaging.deconvolve import gaussian_psf
from spinetrack.model.detection import Seed
from spinetrack.pipeline.candidates import CandidateFinder
from spinetrack.segment.grow import grow_masks
from spinetrack.simulate import CONFOCAL, Microscope, Tissue, simulate
from spinetrack.trace.linking import trace_branches
from tests.helpers import VOXEL, ZYX, f1, toy_images


def detect(image, voxel_size, detector, **settings):
    voxel_size, settings = np.array(voxel_size), Settings(detection={"detector": detector}, **settings)
    branches = trace_branches(image, voxel_size, settings.tracing)
    return [
        d for d in CandidateFinder(0, image, voxel_size, branches, settings, [], count()).detect() if d.score >= 0.5
    ]


def heads(detections):
    return pd.DataFrame([(0, *d.head) for d in detections], columns=["t", *ZYX])


@pytest.fixture(scope="module")
def confocal():
    microscope = Microscope((40, 130, 200), CONFOCAL.voxel_size, psf=CONFOCAL.psf, halo=0.04)
    return simulate(1, seed=3, tissue=Tissue(side_branches=0, density=0.9, clutter=0), microscope=microscope)


@pytest.mark.parametrize(("detector", "least"), [("network", 0.85), ("ridge", 0.7), ("ggvf", 0.55)])
def test_detectors_find_the_simulated_spines(truth, detector, least):
    found = detect(truth.series.image(0), VOXEL, detector)
    assert f1(heads(found), truth.spines.query("t == 0")) >= least
    assert all(a.mask.overlap(b.mask) == 0 for a in found for b in found if a is not b)


@pytest.mark.parametrize("detector", ["network", "ridge"])
def test_bit_depth_offset_and_gain_do_not_matter(truth, detector):
    image = truth.series.image(0)
    expected = heads(detect(image, VOXEL, detector))
    for other in (image / 4096.0, image.astype("i4") * 16 - 500):
        np.testing.assert_allclose(heads(detect(other, VOXEL, detector)), expected, atol=0.02)


def test_the_network_works_at_another_sampling(truth):
    finer = ndimage.zoom(truth.series.image(0), (1, 2, 2), order=1)
    assert f1(heads(detect(finer, VOXEL / [1, 2, 2], "network")), truth.spines.query("t == 0")) >= 0.8


def test_the_weights_are_small():
    assert WEIGHTS.stat().st_size <= 3e6


def test_ggvf_masks_match_the_true_ones(confocal):
    found, labels = detect(confocal.series.image(0), CONFOCAL.voxel_size, "auto"), confocal.labels[0]
    dice = [
        max(2 * (labels[d.mask.box][d.mask.data] == id).sum() / (d.mask.size + (labels == id).sum()) for d in found)
        for id in confocal.spines.spine_id
    ]
    assert np.median(dice) > 0.6
    assert min(dice) > 0.25
    assert f1(heads(found), confocal.spines) > 0.8


def test_a_quarter_turn_finds_the_same_spines(confocal):
    image = confocal.series.image(0)
    upright, turned = (heads(detect(a, CONFOCAL.voxel_size, "ggvf")) for a in (image, np.rot90(image, axes=(1, 2))))
    back = turned.assign(y_um=turned.x_um, x_um=(image.shape[2] - 1) * 0.06 - turned.y_um)
    assert f1(back, upright, reach=0.25) == 1


def test_a_psf_file_does_what_the_optics_do(confocal, tmp_path):
    psf = gaussian_psf(np.array(CONFOCAL.voxel_size), aperture=1.4, wavelength=0.52, index=1.515)
    tifffile.imwrite(tmp_path / "psf.tif", psf.astype("f4"))
    a, b = (
        heads(detect(confocal.series.image(0), CONFOCAL.voxel_size, "ggvf", ggvf={"deconvolve": True, **source}))
        for source in ({}, {"psf_file": str(tmp_path / "psf.tif")})
    )
    assert f1(a, b, reach=0.1) == 1
    assert f1(a, confocal.spines) > 0.8


@pytest.mark.parametrize("detector", ["ggvf", "ridge", "network"])
@pytest.mark.parametrize("value", [0, 255])
def test_a_blank_or_white_stack_has_no_spines(detector, value):
    series = spinetrack.read(np.full((12, 64, 64), value, "u1"), CONFOCAL.voxel_size, "ZYX")
    with pytest.warns(spinetrack.SpinetrackWarning, match="no spines"):
        assert spinetrack.analyze(series, Settings(detection={"detector": detector})).spines.empty


def test_saturated_and_cut_stacks_keep_their_spines(confocal):
    image = confocal.series.image(0)
    assert f1(heads(detect(np.minimum(image, image.max() // 3), CONFOCAL.voxel_size, "ggvf")), confocal.spines) > 0.75
    cut = detect(image[:23, :, 40:], CONFOCAL.voxel_size, "ggvf")
    assert f1(heads(cut), confocal.spines.assign(x_um=confocal.spines.x_um - 2.4).query("x_um > 0")) > 0.65


@pytest.mark.parametrize("depth", [1, 5])
def test_touching_heads_are_kept_apart(depth):
    centres = np.array([[depth // 2, 3, 2.5], [depth // 2, 3, 3.5]])
    grid = np.moveaxis(np.indices((depth, 50, 50)), 0, -1) * VOXEL
    image = sum(np.exp(-(((grid - c) / [1, 0.33, 0.33]) ** 2).sum(axis=-1) / 2) for c in centres)
    left, right = grow_masks(image, VOXEL, [Seed(c) for c in centres], [], level=0.4)
    assert left.voxels[:, 2].max() <= 25 <= right.voxels[:, 2].min()
    assert left.size == pytest.approx(right.size, rel=0.25)
    assert left.size > 25


def test_a_slanting_dendrite_scores_as_if_whole_slices_were_searched(monkeypatch):
    level = toy_images("o o o o o o o o o o o o")[0][0]
    depth = np.linspace(2, 21, level.shape[1])
    image = 5 + (level - 5.0) * np.exp(-((np.arange(24)[:, None, None] - depth) ** 2) / 2)
    cropped = detect(image, VOXEL, "network")
    monkeypatch.setattr(network, "_window", lambda *_: np.s_[:, :])
    whole = detect(image, VOXEL, "network")
    assert len(cropped) == len(whole) == 12
    np.testing.assert_allclose(heads(cropped), heads(whole), atol=0.02)
    np.testing.assert_allclose([d.score for d in cropped], [d.score for d in whole], atol=0.01)

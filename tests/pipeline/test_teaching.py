"""A lab that counts only spines with a large head teaches that to the detector."""

import sys

import numpy as np
import pytest

import spinetrack
from spinetrack import Settings, SpinetrackError
from spinetrack.cli import main
from spinetrack.detect import network, runtime
from spinetrack.simulate import SAMPLE_2D, Tissue, simulate
from tests.helpers import ZYX, f1, toy_project


def lab(seed):
    truth = simulate(4, seed=seed, tissue=Tissue(dendrites=2, side_branches=0, turnover=0.3), microscope=SAMPLE_2D)
    return truth.series, truth.spines[truth.spines.shape_class.isin(["mushroom", "stubby"])]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder, (series, marks) = tmp_path_factory.mktemp("model"), lab(0)
    marks[["t", *ZYX]].to_csv(folder / "marks.csv", index=False)
    project = spinetrack.analyze(series, points=folder / "marks.csv").save(folder / "a")
    assert main(["teach", str(project), "-o", str(folder / "lab.spinemodel")]) == 0
    return folder / "lab.spinemodel"


def test_the_custom_carries_to_another_series_and_travels_with_its_project(model, tmp_path):
    (copy := tmp_path / "copy.spinemodel").write_bytes(model.read_bytes())
    series, marks = lab(1)
    taught = spinetrack.analyze(series, Settings(detection={"model": str(copy)}))
    assert f1(taught.spines, marks) > f1(spinetrack.analyze(series).spines, marks) + 0.05
    copy.unlink()
    again = spinetrack.load(taught.save(tmp_path / "a"))
    again.run(again.settings.updated(segmentation={"min_size": 0.031}))
    assert f1(again.spines, taught.spines) > 0.98


def test_too_little_and_a_foreign_model_are_explained(model, tmp_path):
    with pytest.raises(SpinetrackError, match="too little to learn from"):
        spinetrack.teach(toy_project("o o", "o o", given=False), tmp_path / "a.spinemodel")
    for text, message in ((model.read_text().replace(network.digest(), "0"), "another release"), ("{}", "not a model")):
        (tmp_path / "b.spinemodel").write_text(text)
        with pytest.raises(SpinetrackError, match=message):
            spinetrack.analyze(lab(1)[0], Settings(detection={"model": str(tmp_path / "b.spinemodel")}))


def test_the_network_runs_apart_where_onnxruntime_cannot_be_loaded(monkeypatch):
    batch = np.random.default_rng(0).random((1, 5, 32, 32), np.float32)
    here = runtime.load_runner(network.WEIGHTS)(batch, ["scores"])
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    np.testing.assert_array_equal(runtime._runner.__wrapped__(network.WEIGHTS)(batch, ["scores"]), here)

"""Real images. The benchmarks give the full figures; these tests notice a collapse."""

import numpy as np
import pandas as pd
import pytest

import spinetrack
from spinetrack.measure.dynamics import Census, tabulate_dynamics, turnover
from tests.helpers import f1


def test_the_reference_identities_give_the_reference_turnover(data):
    truth = pd.read_csv(data / "invivo/truth.csv").query("doubtful == 0")
    present = pd.crosstab(truth.spine_id, truth.t).to_numpy() > 0
    census = Census(
        np.arange(len(present)), np.ones(len(present), int), present, present | True, np.arange(6.0), np.arange(6)
    )
    nowhere = present & False
    assert turnover(tabulate_dynamics(census, {}, nowhere, nowhere[:, 1:])) == pytest.approx(0.143, abs=5e-4)


def test_two_days_in_vivo(data):
    project = spinetrack.analyze(spinetrack.read([data / "invivo/t0.tif", data / "invivo/t1.tif"]))
    truth, found = pd.read_csv(data / "invivo/truth.csv").query("t < 2 and doubtful == 0"), project.spines
    recall = f1(found, truth, reach=1.2) * (len(found) + len(truth)) / (2 * len(truth))
    assert recall > 0.75
    assert turnover(project.dynamics) < 0.25


@pytest.mark.parametrize(
    ("name", "voxel_size", "shape"),
    [
        ("scanimage3.tif", (0.065, 0.065), (4, 128, 128)),
        ("slice-stack.tif", (0.5, 0.094, 0.094), None),
        ("sted.tif", None, None),
        ("drifting", (0.09, 0.09), None),
    ],
)
def test_files_as_labs_saved_them(data, name, voxel_size, shape):
    path = data / "unlabelled" / name
    series = spinetrack.read(sorted(path.iterdir())[:2] if path.is_dir() else path, voxel_size, channel=0)
    assert shape in (None, series.shape)
    assert len(spinetrack.analyze(series).tracks) >= 3

"""From files to corrected results. This also runs with the lowest versions of the dependencies, and on every system."""

import os
import subprocess
import sys

import pandas as pd
import tifffile

import spinetrack
from spinetrack.cli import main
from tests.helpers import f1


def test_run_correct_and_export(truth, folder, tmp_path):
    out = tmp_path / "results"
    assert main(["run", str(folder / "day*.tif"), "-o", str(out)]) == 0  # Windows' shells do not expand the star
    assert f1(pd.read_csv(out / "spines.csv"), truth.spines) > 0.85
    project = spinetrack.load(out / "project.spinetrack")
    project.remove((0, removed := project.spines.query("t == 0").spine_id.iloc[0]), all_times=True)
    project.check_page(1)
    project.export(out, ["tables", "labels", "registered", "rois", "sheets"])
    assert removed not in tifffile.imread(out / "labels.ome.tif")
    assert pd.read_csv(out / "pages.csv").checked[0] != "no"


def test_help_in_a_code_page_without_a_micro_sign():
    command, environment = (
        [sys.executable, "-m", "spinetrack", "run", "--help"],
        os.environ | {"PYTHONIOENCODING": "cp866"},
    )
    assert b"--voxel-size" in subprocess.run(command, env=environment, capture_output=True, check=True).stdout

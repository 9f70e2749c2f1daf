import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import spinetrack
from spinetrack.cli import main
from tests.helpers import toy_images, write_imagej

RESULTS = {"spines.csv", "tracks.csv", "dynamics.csv", "backbones.csv", "branches.csv", "labels.ome.tif"}
RESULTS |= {"report.html", "settings.toml", "project.spinetrack", "pages.csv", "estimates.csv", "sizes.csv"}
RESULTS |= {"events.csv"}


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_imagej(tmp_path / "toy.tif", toy_images("o o . o", "o . o o")[0], "TYX")
    return tmp_path


def run(line):
    return main(line.split())


def test_the_written_settings_reproduce_a_run_and_export_gives_the_same_files(here):
    assert run("run toy.tif -o a --times 0,4.5 --time-unit d --detector ridge --tracker pairwise") == 0
    assert run("run toy.tif -o b --settings a/settings.toml") == 0
    assert run("export a/project.spinetrack -o c") == 0
    assert {path.name for path in (here / "a").iterdir()} == RESULTS
    assert pd.read_csv("a/spines.csv").time.tolist().count(4.5) == 3
    for name in RESULTS - {"project.spinetrack", "labels.ome.tif"}:
        assert len({(here / folder / name).read_bytes() for folder in "abc"}) == 1


def test_times_are_given_as_a_start_and_an_interval_which_override_those_of_a_file(here, capsys):
    assert run("run toy.tif -o a --times 0,4.5 --time-unit d") == 0
    assert run("run toy.tif -o b --settings a/settings.toml --time-start -0.3 --time-interval 0.1") == 0
    series = spinetrack.load("b/project.spinetrack").series
    assert (series.times, series.time_unit) == ((-0.3, -0.2), "d")
    assert run("info toy.tif --time-interval 5 --time-unit min") == 0
    assert "0, 5 (min)" in capsys.readouterr().out


def test_a_run_never_replaces_a_proofread_project(here, capsys):
    run("run toy.tif -o a")
    project = spinetrack.load("a/project.spinetrack")
    project.remove((0, 1))
    saved = project.save("a/project.spinetrack").read_bytes()
    assert run("run toy.tif -o a") == 2
    assert "may hold corrections" in capsys.readouterr().err
    assert run("export a/project.spinetrack -o a") == 0
    assert (here / "a/project.spinetrack").read_bytes() == saved
    assert len(pd.read_csv("a/spines.csv")) == 5


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run missing.tif -o a", "missing.tif: there is no such file"),
        ("run toy.tif -o toy.tif", "toy.tif: this is a file"),
        ("run toy.tif -o a --channel 3", "toy.tif: there is no channel 3"),
        ("run toy.tif -o a --voxel-size x", "--voxel-size: 'x' is not a number"),
        ("run toy.tif -o a --times 3,2", "increasing"),
        ("run toy.tif -o a --times 2,3 --time-interval 1", "given twice"),
        ("run toy.tif -o a --time-start 2", "Give --time-interval"),
        ("run toy.tif -o a --time-interval 0", "an interval above 0"),
        ("run toy.tif -o a --detector best", "'auto', 'ridge', 'ggvf' or 'network'"),
        ("run toy.tif -o a --points toy.tif", "toy.tif"),
        ("run toy.tif -o a --settings none.toml", "none.toml: cannot be read"),
        ("run toy.tif -o a --labels toy.tif", "Give a label image"),
        ("run toy.tif -o a --times 0,", "without spaces"),
        ("run toy.tif", "--out"),
        ("export toy.tif -o a", "toy.tif: the project is damaged, or is not one"),
        ("batch none.csv -o a", "none.csv"),
    ],
)
def test_bad_input_gets_one_line(here, capsys, line, words):
    assert run(line) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message
    assert not (here / "a").exists()


def test_a_blank_series_gives_empty_tables_and_a_warning(here, capsys):
    write_imagej(here / "blank.tif", np.zeros((2, 4, 50, 50), "u1"))
    assert run("run blank.tif -o a") == 0
    assert "no spines were found" in capsys.readouterr().err
    assert run("export a/project.spinetrack -o a -f all") == 0
    assert pd.read_csv("a/spines.csv").empty


def test_results_beside_the_images_are_not_time_points(here):
    assert run("run . -o .") == 0
    assert len(spinetrack.read(here)) == 2


def test_version(capsys):
    assert run("--version") == 0
    assert capsys.readouterr().out[0].isdigit()


def test_info(here, capsys):
    assert run("info toy.tif") == 0
    assert {"axes:        TYX", "voxel size:  0.12 × 0.12 µm"} <= set(capsys.readouterr().out.splitlines())


def test_importing_and_help_load_nothing_heavy():
    script = "import sys, spinetrack, spinetrack.cli; spinetrack.cli.main(['run', '--help']); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "--voxel-size" in loaded
    assert not loaded & {"numba", "ortools", "qtpy", "napari", "numpy"}

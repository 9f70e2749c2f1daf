import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import spinetrack
from spinetrack.cli import main
from tests.helpers import toy_images, write_imagej

SERIES = {
    "a": ("m1", "wt", ("o o o o", "o o o .")),
    "b": ("m1", "wt", ("o o . o", "o o . o")),
    "c": ("m2", "wt", ("o . o o", "o o o .")),
    "d": ("m3", "ko", ("o o o o", "o . o .")),
}


@pytest.fixture
def cohort(tmp_path):
    for name, (*_, rows) in SERIES.items():
        write_imagej(tmp_path / f"{name}.tif", toy_images(*rows)[0], "TYX")
    rows = [f"{name}.tif,{animal},{group},0 2" for name, (animal, group, _) in SERIES.items()]
    (tmp_path / "cohort.csv").write_text("\n".join(["series,animal,group,times", *rows]))
    return tmp_path / "cohort.csv"


def batch(cohort, out, *flags):
    code = main(["batch", str(cohort), "-o", str(out), *(flags or ("--workers", "0"))])
    return code, pd.read_csv(out / "status.csv").status.tolist()


def test_pooling_resuming_and_proofreading(cohort, tmp_path):
    out, whole = tmp_path / "out", (tmp_path / "d.tif").read_bytes()
    (tmp_path / "d.tif").write_bytes(whole[:999])
    assert batch(cohort, out) == (1, ["analysed"] * 3 + ["failed"])
    animals = pd.read_csv(out / "animals.csv").set_index("animal").turnover_ratio
    assert animals.to_dict() == pytest.approx({"m1": 1 / 13, "m2": 2 / 6})
    wild = pd.read_csv(out / "groups.csv").query("measure == 'turnover_ratio'").iloc[0]
    assert (wild.animals, wild["mean"]) == pytest.approx((2, (1 / 13 + 2 / 6) / 2))

    (tmp_path / "d.tif").write_bytes(whole)
    path = out / "series/b/project.spinetrack"
    project = spinetrack.load(path)
    project.remove((1, 1))
    saved = project.save(path).read_bytes()
    assert batch(cohort, out) == (0, ["unchanged", "proofread", "unchanged", "analysed"])
    assert pd.read_csv(out / "animals.csv").set_index("animal").turnover_ratio["m1"] == pytest.approx(2 / 12)

    cohort.write_text(cohort.read_text().replace("0 2", "0 3"))
    assert batch(cohort, out) == (0, ["analysed", "proofread", "analysed", "analysed"])
    assert path.read_bytes() == saved
    assert "keeps its own" in pd.read_csv(out / "status.csv").message[1]


def test_a_scheduler_gives_the_serial_result_even_if_a_worker_is_killed(cohort, tmp_path):
    batch(cohort, tmp_path / "serial")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            deadline = time.monotonic() + 60
            while not (busy := [name for name, tasks in client.processing().items() if tasks]):
                assert time.monotonic() < deadline
                time.sleep(0.02)
            os.kill(pids[busy[0]], getattr(signal, "SIGKILL", signal.SIGTERM))
            killed.append(busy[0])

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        code, _ = batch(cohort, tmp_path / "dask", "--scheduler", cluster.scheduler_address)
        killer.join()
    assert (code, len(killed)) == (0, 1)
    for name in ("spines", "tracks", "dynamics", "animals", "groups"):
        assert (tmp_path / f"dask/{name}.csv").read_text() == (tmp_path / f"serial/{name}.csv").read_text()


def test_a_row_may_give_its_times_as_a_start_and_an_interval(cohort, tmp_path):
    cohort.write_text("series;animal;group;time_start;time_interval\nb.tif;m1;wt;-1;2,5")
    assert main(["batch", str(cohort), "-o", str(tmp_path / "out"), "--workers", "0"]) == 0
    assert pd.read_csv(tmp_path / "out/spines.csv").time.unique().tolist() == [-1, 1.5]


def test_local_processes_are_the_default(cohort, tmp_path):
    assert main(["batch", str(cohort), "-o", str(tmp_path / "out")]) == 0
    assert len(pd.read_csv(tmp_path / "out/animals.csv")) == 3


def test_a_project_that_was_run_again_or_extended_is_kept(cohort, tmp_path):
    out = tmp_path / "out"
    batch(cohort, out)
    rerun, extended = (spinetrack.load(out / f"series/{name}/project.spinetrack") for name in "ab")
    rerun.run(rerun.settings.updated(tracking={"max_gap": 1}))
    extended.append(write_imagej(tmp_path / "later.tif", toy_images("o o . o")[0][0], "YX"), times=[5])
    saved = [
        project.save(out / f"series/{name}/project.spinetrack") for project, name in ((rerun, "a"), (extended, "b"))
    ]
    before = [path.read_bytes() for path in saved]
    for _ in range(2):
        assert batch(cohort, out) == (0, ["proofread", "proofread", "unchanged", "unchanged"])
        assert [path.read_bytes() for path in saved] == before
        assert ["settings" in (messages := pd.read_csv(out / "status.csv").message)[0], "files" in messages[1]] == [
            True
        ] * 2
    assert pd.read_csv(out / "spines.csv").query("series == 'b'").t.max() == 2


def test_the_least_change_of_a_label_file_counts_and_warnings_stay(tmp_path):
    images, labels = (np.pad(a, [(0, 0), (0, 700), (0, 700)], "edge") for a in toy_images("o o o", "o o o"))
    labels[:, 40:] = labels[:, :, 100:] = 0
    write_imagej(tmp_path / "a.tif", images[[0, 0]], "TYX")
    (cohort := tmp_path / "cohort.csv").write_text("series,animal,group,labels\na.tif,m,g,labels.tif\n")
    for expected, erased in (("analysed", 0), ("unchanged", 0), ("analysed", 2)):
        write_imagej(
            tmp_path / "labels.tif", np.where((labels == erased) & [[[False]], [[True]]], 0, labels).astype("f4"), "TYX"
        )
        assert batch(cohort, tmp_path / "out") == (0, [expected])
        message = pd.read_csv(tmp_path / "out/status.csv").message[0]
        assert "identical to t = 0" in message and "no spine is marked there" in message
        assert pd.read_csv(tmp_path / "out/animals.csv")[["warnings", "lost"]].to_numpy().tolist() == [[2, erased // 2]]

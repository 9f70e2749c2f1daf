"""What the benchmarks share."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from scipy.optimize import linear_sum_assignment

import spinetrack
from spinetrack.model.mask import Mask
from spinetrack.results import tables
from spinetrack.state.state import State

Rows = Iterator[dict[str, Any]]
ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("SPINETRACK_DATA", ROOT.parent / "shared/data"))
RELEASE = "a25aad0"
TABLES: dict[str, Callable[[], Rows]] = {}
ZYX = tables.ZYX


def table(function: Callable[[], Rows]) -> Callable[[], Rows]:
    TABLES[function.__name__] = function
    return function


def markdown(rows: list[dict[str, Any]]) -> str:
    def cell(value: Any) -> str:
        return f"{value:.{3 if abs(value) < 1.0005 else 1}f}" if isinstance(value, float) else str(value)

    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, ["---"] * len(columns), *([cell(row.get(name, "")) for name in columns] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


@cache
def scorer() -> Any:
    """The scoring script that comes with the reference data."""
    if not (DATA.parent / "tools/score.py").exists():
        sys.exit(f"This table needs the reference data, which is not in {DATA}. Set SPINETRACK_DATA.")
    sys.path.append(str(DATA.parent / "tools"))
    return import_module("score")


_SCRATCH = tempfile.TemporaryDirectory()


def scratch() -> Path:
    return Path(tempfile.mkdtemp(dir=_SCRATCH.name))


def state_of(project: spinetrack.Project) -> State:
    return project._history.state


@cache
def invivo(detector: str = "auto", tracker: str = "joint", labelled: bool = False) -> spinetrack.Project:
    labels = scratch() if labelled else None
    if labels:
        scorer().write_labels(DATA / "invivo", labels)
    settings = spinetrack.Settings(detection={"detector": detector}, tracking={"tracker": tracker})
    return spinetrack.analyze(spinetrack.read(DATA / "invivo"), settings, labels=labels)


@cache
def run_each(folder: str, settings: spinetrack.Settings = spinetrack.Settings()) -> Path:  # noqa: B008 - it is frozen
    """The results of each series of a data set."""
    out = scratch()
    for series in sorted((DATA / folder).iterdir()):
        project = spinetrack.analyze(spinetrack.read(series / "image.tif"), settings)
        project.export(out / series.name, ["tables", "project", *["labels"] * (folder == "confocal")])
    return out


def track_scores(spines: pd.DataFrame) -> dict[str, float]:
    scores = scorer().score_tracks(DATA / "invivo", spines)
    return {f"{kind} F1": scores[f"{kind}_f1"] for kind in ("spine", "link", "event")} | {
        "turnover": scores["turnover"]
    }


def match(found: pd.DataFrame, truth: pd.DataFrame, reach: float = 1.0, depth: float = 3.0) -> np.ndarray:
    """For each row of `found`, the index of its reference spine, or −1. One to one, nearest first."""
    matches = np.full(len(found), -1)
    for t, wanted in truth.groupby("t"):
        rows = np.flatnonzero(found.t == t)
        offsets = found[ZYX].to_numpy()[rows, None] - wanted[ZYX].to_numpy()
        distance = np.hypot(offsets[..., 1], offsets[..., 2])
        allowed = (distance <= reach) & (np.abs(offsets[..., 0]) <= depth)
        i, j = linear_sum_assignment(np.where(allowed, distance, 1e6))
        matches[rows[i[allowed[i, j]]]] = wanted.index[j[allowed[i, j]]]
    return matches


def dice(a: Mask, b: Mask) -> float:
    return 2 * a.overlap(b) / (a.size + b.size)


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


@cache
def released_source() -> Path:
    """The source of the last release, from this repository's history."""
    archive = subprocess.run(["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True, check=True).stdout
    folder = scratch()
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return folder / "src"


def run_command(*arguments: object, source: Path = ROOT / "src") -> tuple[float, float]:
    """The seconds and the peak resident gigabytes of one `spinetrack` command."""
    command = [sys.executable, "-m", "spinetrack", *map(str, arguments)]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | {"PYTHONPATH": str(source)})
    while process.poll() is None:
        try:
            peak = max(peak, process.memory_info().rss)
        except psutil.NoSuchProcess:
            break
        time.sleep(0.01)
    if process.wait():
        sys.exit(f"spinetrack {arguments[0]} failed")
    return time.perf_counter() - start, peak / 1e9

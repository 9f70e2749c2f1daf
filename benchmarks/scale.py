"""How time and memory grow. Each row is one `spinetrack run` in a process of its own."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import tifffile

from benchmarks.common import DATA, ROOT, Rows, released_source, run_command, scratch, table
from spinetrack.simulate import CONFOCAL, SAMPLE_3D, Microscope, Tissue, simulate

FULL_SIZE, SEAM_ROWS = (70, 1024, 1024), 10


def _write(path: Path, image: np.ndarray, voxel_size: tuple[float, ...], compression: str | None = None) -> None:
    dz, dy, dx = voxel_size
    metadata = {"axes": "ZYX", "unit": "um", "spacing": dz}
    tifffile.imwrite(path, image, imagej=True, resolution=(1 / dx, 1 / dy), metadata=metadata, compression=compression)


def _written(
    time_points: int, microscope: Microscope, tissue: Tissue, repeats: tuple[int, int, int] = (1, 1, 1)
) -> Path:
    """A file for each time point. Large stacks are mirrored copies of a small one, which is quicker to simulate."""
    series, folder = simulate(time_points, tissue=tissue, microscope=microscope).series, scratch()
    for t in range(time_points):
        image = np.pad(
            series.image(t), [(0, n * (k - 1)) for n, k in zip(microscope.shape, repeats, strict=True)], "symmetric"
        )
        _write(folder / f"t{t}.tif", image, microscope.voxel_size)
    return folder


@cache
def large_series() -> Path:
    return _written(3, replace(SAMPLE_3D, shape=(40, 512, 512)), Tissue(), (2, 2, 2))


def full_size_series() -> Path:
    """`invivo` at the size at which it was recorded. Its rows are repeated, and its darkest slice fills the depth."""
    folder, rng = scratch(), np.random.default_rng(0)
    depth, height, _ = FULL_SIZE
    for path in sorted((DATA / "invivo").glob("t*.tif")):
        image = tifffile.imread(path)
        darkest = image[image.std(axis=(1, 2)).argmin()]
        below = [rng.permuted(darkest) for _ in range(depth - len(image))]
        to_seam = np.minimum(np.arange(len(darkest)), np.arange(len(darkest))[::-1])[:, None]
        kept = np.minimum(to_seam / SEAM_ROWS, 1)  # a dendrite that ended in a sharp edge would pass for a scale bar
        image = (kept * image + (1 - kept) * darkest).astype(image.dtype)
        image = np.pad(np.vstack([image, below]), [(0, 0), (0, height - len(darkest)), (0, 0)], "wrap")
        _write(folder / path.name, image, (1, 0.12, 0.12), "zlib")
    return folder


@table
def release() -> Rows:
    """The two versions take turns, and the faster of two runs counts."""
    sources = released_source(), ROOT / "src"
    for source in sources:
        run_command("run", _written(2, SAMPLE_3D, Tissue()), "-o", scratch(), source=source)  # compile
    for name, series in (("`invivo`", DATA / "invivo"), ("6 stacks of 70 × 1024 × 1024", full_size_series())):
        runs = [[run_command("run", series, "-o", scratch(), source=source) for source in sources] for _ in range(2)]
        (before, memory_before), (now, memory_now) = np.min(runs, axis=0)
        yield {
            "input": name,
            "release (s)": before,
            "now (s)": now,
            "release / now": f"{before / now:.2f}",
            "release (GB)": f"{memory_before:.2f}",
            "now (GB)": f"{memory_now:.2f}",
        }


@table
def first_run() -> Rows:
    """A tiny series, with an empty cache of compiled code and then with a full one. Medians of five."""
    series = _written(2, replace(SAMPLE_3D, shape=(9, 128, 192)), Tissue())
    pairs = []
    for _ in range(5):
        with patch.dict(os.environ, NUMBA_CACHE_DIR=str(scratch())):
            pairs.append([run_command("run", series, "-o", scratch())[0] for _ in range(2)])
    first, second = np.median(pairs, axis=0)
    yield {"first run (s)": first, "second run (s)": second, "waiting for the compiler (s)": first - second}


@table
def scaling() -> Rows:
    for microscope in (SAMPLE_3D, CONFOCAL):
        run_command("run", _written(2, microscope, Tissue()), "-o", scratch())  # compile
    inputs = {
        "6 time points of 14 × 256 × 384": lambda: _written(6, SAMPLE_3D, Tissue()),
        "60 time points of 14 × 256 × 384": lambda: _written(60, SAMPLE_3D, Tissue()),
        "3 time points of 80 × 1024 × 1024": large_series,
        "one confocal stack of 120 × 512 × 512, ggvf": lambda: _written(
            1, replace(CONFOCAL, shape=(120, 512, 512)), Tissue(density=1.5)
        ),
    }
    first = None
    for name, write in inputs.items():
        seconds, gigabytes = run_command("run", write(), "-o", scratch())
        first = first or (seconds, gigabytes)
        yield {
            "input": name,
            "seconds": seconds,
            "peak GB": f"{gigabytes:.2f}",
            "time / first row": seconds / first[0],
            "memory / first row": f"{gigabytes / first[1]:.2f}",
        }

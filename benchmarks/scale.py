"""How time and memory grow. Each row is one `spinetrack run` in a process of its own."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import tifffile

from benchmarks.common import Rows, run_command, scratch, table
from spinetrack.simulate import CONFOCAL, SAMPLE_3D, Microscope, Tissue, simulate


def _written(
    time_points: int, microscope: Microscope, tissue: Tissue, repeats: tuple[int, int, int] = (1, 1, 1)
) -> Path:
    """A file for each time point. Large stacks are mirrored copies of a small one, which is quicker to simulate."""
    series, folder = simulate(time_points, tissue=tissue, microscope=microscope).series, scratch()
    dz, dy, dx = microscope.voxel_size
    for t in range(time_points):
        image = np.pad(
            series.image(t), [(0, n * (k - 1)) for n, k in zip(microscope.shape, repeats, strict=True)], "symmetric"
        )
        tifffile.imwrite(
            folder / f"t{t}.tif",
            image,
            imagej=True,
            resolution=(1 / dx, 1 / dy),
            metadata={"axes": "ZYX", "unit": "um", "spacing": dz},
        )
    return folder


@cache
def large_series() -> Path:
    return _written(3, replace(SAMPLE_3D, shape=(40, 512, 512)), Tissue(), (2, 2, 2))


@table
def first_run() -> Rows:
    """A tiny series, with an empty cache of compiled code and then with a full one."""
    series = _written(2, replace(SAMPLE_3D, shape=(9, 128, 192)), Tissue())
    with patch.dict(os.environ, NUMBA_CACHE_DIR=str(scratch())):
        first, second = (run_command("run", series, "-o", scratch())[0] for _ in range(2))
    yield {"first run (s)": first, "second run (s)": second, "waiting for the compiler (s)": first - second}


@table
def scaling() -> Rows:
    run_command("run", _written(2, SAMPLE_3D, Tissue()), "-o", scratch())  # compile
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

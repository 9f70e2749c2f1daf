import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import spinetrack
from spinetrack.simulate import Microscope, Tissue, simulate
from tests.helpers import copy_of, toy_project, write_imagej

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def quick_collection():
    """napari collects garbage for each layer that it removes. So spare it all that earlier tests have loaded."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def data():
    """The reference data, which is not part of the project."""
    folder = Path(os.environ.get("SPINETRACK_DATA", Path(__file__).parents[2] / "shared/data"))
    if not (folder / "invivo").is_dir():
        pytest.skip("the reference data is absent; set SPINETRACK_DATA to its folder")
    return folder


@pytest.fixture(scope="session", params=[2, 3], ids=["2D", "3D"])
def truth(request):
    microscope = Microscope((9, 128, 192), projected=request.param == 2)
    return simulate(4, seed=1, tissue=Tissue(side_branches=0, drift=0.6, clutter=0.3), microscope=microscope)


@pytest.fixture(scope="session")
def folder(truth, tmp_path_factory):
    """The simulated series, as a file for each time point."""
    folder, series = tmp_path_factory.mktemp("series"), truth.series
    for t in range(len(series)):
        write_imagej(folder / f"day{t}.tif", series.image(t).squeeze(), "ZYX"[-series.ndim :])
    return folder


@pytest.fixture(scope="session")
def analysed(folder):
    return spinetrack.analyze(spinetrack.read(folder))


@pytest.fixture
def project(analysed):
    return copy_of(analysed)


@pytest.fixture
def toy():
    """Four spines on a straight dendrite. The second has a gap, and the third is new."""
    return toy_project("o o . o", "o o . o", "o . o o", "o o o o")

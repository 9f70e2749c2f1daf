"""A project of format 2 holds files that are read otherwise today. It keeps the time points that it was made with."""

import numpy as np
import pytest

from spinetrack.io.read import read_as
from spinetrack.model.series import Source
from tests.helpers import write_imagej
from tests.io import test_bruker, test_scanimage
from tests.io.drawn import HYPERSTACK, VOXEL, drawn, values

pytestmark = pytest.mark.filterwarnings("ignore::spinetrack.SpinetrackWarning")


def as_released(folder):
    return values(read_as(Source((), (), edition=2), sorted(folder.iterdir()), VOXEL, 0))


def test_channels_that_were_taken_for_time_points(tmp_path):
    for name, c in (("C1-a", 0), ("C2-a", 1)):
        write_imagej(tmp_path / f"{name}.tif", HYPERSTACK + 1000 * c)
    assert as_released(tmp_path) == drawn(3) + drawn(3, 1)


def test_listed_depths_that_were_taken_for_time_points(tmp_path):
    test_scanimage.write_scanimage(tmp_path / "a.tif", test_scanimage.LISTED | test_scanimage.LISTS["2018"], range(4))
    assert as_released(tmp_path) == [[0], [1], [2], [3]]


def test_brukers_first_cycle_once_for_each_file_of_the_others(tmp_path):
    assert np.shape(as_released(test_bruker.write_cycles(tmp_path))) == (1 + 2 * 8, 4)

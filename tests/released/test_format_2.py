"""A project of format 2, and a model of format 1. They must open, whole, in every later release.

The project is a simulated stack with every kind of correction. Its t = 1 is blank, t = 2 has offset lines, and t = 3 a
flash and a black border. An axon crosses it, and it carries the model.
"""

from pathlib import Path

import pandas as pd
import pytest

import spinetrack
from tests.helpers import f1, state_of
from tests.pipeline.test_teaching import lab

HERE = Path(__file__).parent
OF_HEAD_LIGHT = "size_change", "head_fwhm_um", "head_intensity", "relative_head_intensity"


@pytest.mark.parametrize("again", [False, True], ids=["as it is", "saved again"])
@pytest.mark.parametrize("table", ["spines", "dynamics", "tracks", "pages"])
def test_it_gives_the_tables_that_it_gave_then(table, again, tmp_path):
    project = spinetrack.load(HERE / "format-2.spinetrack")
    if again:
        project = spinetrack.load(project.save(tmp_path / "again"))
    then = pd.read_csv(HERE / f"format-2.{table}.csv", keep_default_na=False, na_values=["nan"])
    saved = [name for name in then if name.removesuffix("_c0") not in OF_HEAD_LIGHT]
    pd.testing.assert_frame_equal(getattr(project, table)[saved], then[saved], check_dtype=False, rtol=1e-5)


def test_sizes_are_measured_anew_from_the_same_baselines():
    """A head's light is not saved, and the release mixed it with its neighbours'."""
    now = spinetrack.load(HERE / "format-2.spinetrack").spines.size_change
    then = pd.read_csv(HERE / "format-2.spines.csv").size_change
    assert (now == 0).equals(then == 0)
    assert now.corr(then, min_periods=len(then)) > 0.95


def test_what_is_in_no_table_is_there_too():
    state = state_of(spinetrack.load(HERE / "format-2.spinetrack"))
    assert list(state.layout.left_out) == [1]
    assert state.excluded and state.model
    assert len(state.review.landmarks) == 3


def test_the_model_still_teaches_its_custom():
    series, marks = lab(1)
    taught = spinetrack.analyze(series, spinetrack.Settings(detection={"model": str(HERE / "format-1.spinemodel")}))
    assert f1(taught.spines, marks) > f1(spinetrack.analyze(series).spines, marks) + 0.05

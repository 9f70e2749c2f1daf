"""Projects that the first release saved. They must open, whole, in every later one."""

from pathlib import Path

import pandas as pd
import pytest

import spinetrack
from tests.helpers import picture

HERE = Path(__file__).parent
CORRECTED = {
    "dynamics": {
        (1, "lost"): 2,
        (1, "formation_ratio"): 1 / 6,
        (1, "elimination_ratio"): 2 / 6,
        (1, "turnover_ratio"): 3 / 11,
        (1, "turnover_per_time"): 3 / 11,
    },
    "tracks": {(2, "death_seen"): True, (4, "death_seen"): True},
}
"""Spines 3 and 11 are present, unobservable and then absent. The first release missed these two losses."""


def test_corrected_tracks():
    project = spinetrack.load(HERE / "format-1.spinetrack")
    for _ in range(2):
        assert picture(project) == ["a b . c", ". b . c", "a . b d"]
        assert project.tracks.note.tolist().count("größer") == 1
        assert project.spines.verified.sum() == 2
        assert project.spines.shape_class.tolist().count("filopodium") == 1
        project.associate()


@pytest.mark.parametrize("again", [False, True], ids=["as it is", "saved again"])
@pytest.mark.parametrize("table", ["spines", "dynamics", "tracks"])
def test_a_stack_with_every_kind_of_correction_gives_the_tables_that_it_gave_then(table, again, tmp_path):
    project = spinetrack.load(HERE / "format-1-stack.spinetrack")
    if again:
        project = spinetrack.load(project.save(tmp_path / "again"))
    then = pd.read_csv(HERE / f"format-1-stack.{table}.csv", keep_default_na=False, na_values=["nan"])
    for (row, column), value in CORRECTED.get(table, {}).items():
        then.loc[row, column] = value
    pd.testing.assert_frame_equal(getattr(project, table)[list(then)], then, check_dtype=False, rtol=1e-5)

"""The sheet without a screen, and the comparison of two analyses."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import spinetrack
from spinetrack.cli import main
from spinetrack.results.sheet.figure import slabs_of
from spinetrack.results.sheet.marks import Sheet
from spinetrack.results.sheet.slabs import Levels
from spinetrack.state.pages import pages
from tests.helpers import ZYX, copy_of, id_at, state_of


def sheet_of(project):
    return Sheet(state_of(project), pages(state_of(project))[0])


def test_positions_go_to_the_sheet_and_back(analysed):
    sheet, rng = sheet_of(analysed), np.random.default_rng(0)
    places = rng.uniform([sheet.page.start, -3], [sheet.page.end, 3], (50, 2))
    for strip in sheet.strips:
        np.testing.assert_allclose(strip.from_image(strip.to_image(*places.T))[:, :2], places, atol=0.01)
    for mark in (mark for mark in sheet.marks if mark.detection):
        back = sheet.strips[mark.t].to_image(np.array(mark.along), np.array(mark.across))
        assert back[1:] == pytest.approx(mark.detection.head[1:], abs=0.01)


def test_a_spine_is_a_column_and_lies_on_its_light(analysed):
    sheet = sheet_of(analysed)
    assert np.median([abs(a.along - b.along) for id in sheet.spine_ids for a, b in sheet.links(id)]) < 0.25
    slabs, lit = slabs_of(sheet.state, []), []
    for mark in (mark for mark in sheet.marks if mark.is_spine):
        slab = slabs(sheet.page.branch_id, mark.t)
        picture, start, _ = slab.picture(sheet.start, sheet.end, Levels(gamma=1))
        lit.append(picture[round(mark.across / slab.step) + len(picture) // 2, int((mark.along - start) / slab.step)])
    assert np.nanpercentile(lit, 10) > 0.1


def test_every_event_of_the_turnover_has_a_mark(toy):
    kinds = [mark.kind for mark in sheet_of(toy).marks]
    assert (kinds.count("gained"), kinds.count("lost")) == tuple(toy.dynamics[["gained", "lost"]].sum()) == (2, 1)


def test_the_pages_add_up_to_the_dynamics_and_are_exported(analysed, tmp_path):
    counts = ["stable", "gained", "lost"]
    assert analysed.pages[counts].sum().equals(analysed.dynamics[counts].sum())
    analysed.export(tmp_path, ["sheets"])
    assert [Image.open(path).height > 600 for path in (tmp_path / "sheets").iterdir()] == [True] * len(analysed.pages)


def test_an_offer_stands_until_it_is_checked_and_keeps_the_counts_before(toy, tmp_path):
    assert toy.random_page() == toy.random_page(seed=1) == 1
    toy.remove((3, id_at(toy, 3, 0)))
    toy = spinetrack.load(toy.save(tmp_path / "a"))
    toy.check_page(1)
    assert toy.pages[["checked", "lost_before", "lost"]].to_numpy().tolist() == [["random", 1, 2]]


def test_two_projects_are_compared_by_counting(toy, tmp_path, capsys):
    other = copy_of(toy)
    other.remove((3, id_at(other, 3, 0)))  # 13 spines and 8 links, less one of each; 3 events, and one more
    paths = [str(project.save(tmp_path / name)) for project, name in ((toy, "a"), (other, "b"))]
    assert main(["compare", *paths, "-o", str(tmp_path)]) == 0
    whole = pd.read_csv(tmp_path / "agreement.csv").iloc[0]
    assert (whole.spine_f1, whole.link_f1, whole.event_f1) == pytest.approx((24 / 25, 14 / 15, 6 / 7))
    assert (whole.turnover_a, whole.turnover_b) == pytest.approx((3 / 19, 4 / 18))
    listed = pd.read_csv(tmp_path / "disagreements.csv")[["kind", "only_in", "t"]].to_numpy().tolist()
    assert listed == [["loss", "B", 2], ["spine", "A", 3]]


def test_a_project_agrees_with_its_own_marks(analysed, tmp_path):
    analysed.spines[["spine_id", "t", *ZYX]].to_csv(tmp_path / "marks.csv", index=False)
    whole = spinetrack.compare(analysed, tmp_path / "marks.csv")[0].iloc[0]
    assert (whole.spine_f1, whole.link_f1) == (1, 1)

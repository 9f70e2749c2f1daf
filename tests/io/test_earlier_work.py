"""Marks and traces from other programs, and text in the code pages of Windows."""

import numpy as np
import pytest
from roifile import ROI_TYPE, ImagejRoi, roiread, roiwrite

import spinetrack
from spinetrack import SpinetrackError, SpinetrackWarning
from spinetrack.cohort.table import read_cohort
from spinetrack.io.points import read_points
from spinetrack.io.swc import read_swc
from tests.helpers import head_at, id_at, picture, toy_images

SERIES = spinetrack.read(np.zeros((2, 4, 100, 100), "u1"), (1, 0.1, 0.1), "TZYX")


def point(x, y, **place):
    roi = ImagejRoi.frompoints([[x, y]], name=f"{x}-{y}", **place)
    roi.roitype = ROI_TYPE.POINT
    return roi


def positions(path):
    return np.vstack([marks.positions for marks in read_points(path, SERIES)])


def test_rois_by_slice_and_frame_or_by_plane(tmp_path):
    roiwrite(tmp_path / "a.zip", [point(10, 20, z=1, t=0), point(30, 40, position=6)])
    np.testing.assert_allclose(positions(tmp_path / "a.zip"), [[1, 2, 1], [2, 4, 3]])


def test_a_set_for_each_day_and_a_mark_without_a_day(tmp_path):
    for t in range(2):
        roiwrite(tmp_path / f"day{t}.zip", [point(10 + t, 20)])
    np.testing.assert_allclose(positions(tmp_path), [[np.nan, 2, 1], [np.nan, 2, 1.1]])
    with pytest.raises(SpinetrackError, match="belongs to no time point"):
        positions(tmp_path / "day0.zip")


def test_cell_counter(tmp_path):
    markers = "".join(
        f"<Marker><MarkerX>{x}</MarkerX><MarkerY>20</MarkerY><MarkerZ>{z}</MarkerZ></Marker>"
        for x, z in ((10, 2), (30, 7))
    )
    (tmp_path / "a.xml").write_text(
        f"<CellCounter_Marker_File><Marker_Type>{markers}</Marker_Type></CellCounter_Marker_File>"
    )
    np.testing.assert_allclose(positions(tmp_path / "a.xml"), [[1, 2, 1], [2, 2, 3]])


def test_identities_become_links_even_against_the_tracker(tmp_path):
    marks = [(0, 0, 7), (0, 1, 8), (0, 3, 9), (1, 0, 8), (1, 1, 7), (1, 3, 20)]
    rows = "".join("{},{},{},{}\n".format(t, *head_at(place), id) for t, place, id in marks)
    (tmp_path / "a.csv").write_text(f"t,y_um,x_um,spine_id\n{rows}")
    series = spinetrack.read(toy_images("o o . o", "o o . o")[0], (0.12, 0.12), "TYX")
    project = spinetrack.analyze(series, points=tmp_path / "a.csv")
    assert [id_at(project, t, place) for t, place, _ in marks] == [id for *_, id in marks]


def test_exported_rois_lie_on_their_frames_have_colours_and_come_back(toy, tmp_path):
    toy.export(tmp_path, ["rois"])
    rois, colours = roiread(tmp_path / "rois.zip"), toy.tracks.set_index("spine_id").colour
    assert [(roi.position, roi.z_position, roi.t_position) for roi in rois] == [(t + 1, 0, 0) for t in toy.spines.t]
    assert [f"#{roi.stroke_color[1:].hex()}" for roi in rois] == colours[toy.spines.spine_id].tolist()
    assert picture(spinetrack.analyze(toy.series, points=tmp_path / "rois.zip")) == picture(toy)


def test_somata_and_axons_are_no_dendrites(tmp_path):
    (tmp_path / "a.swc").write_text("1 1 1 1 1 3 -1\n2 2 1 9 1 1 1\n3 3 3 1 1 1 1\n4 4 9 1 1 1 3\n5 1 1 3 1 3 1\n")
    assert [branch.length for branch in read_swc(tmp_path / "a.swc", SERIES)] == pytest.approx([6])


@pytest.mark.parametrize(("group", "page"), [("größer µ", "cp1252"), ("контрольная группа животных", "cp1251")])
def test_windows_code_pages(group, page, tmp_path):
    (tmp_path / "a.csv").write_bytes(f"series;animal;group\na.tif;m1;{group}\n".encode(page))
    with pytest.warns(SpinetrackWarning, match="code page"):
        assert read_cohort(tmp_path / "a.csv")[0].group == group


def test_names_that_look_alike_are_one(tmp_path):
    (tmp_path / "a.csv").write_text("series,animal,group\na,mouse 2,s\u00e9\nb,mouse\u00a02,se\u0301\u200b\n", "utf-8")
    assert {(job.animal, job.group) for job in read_cohort(tmp_path / "a.csv")} == {("mouse 2", "sé")}

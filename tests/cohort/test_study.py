"""Whole studies through `batch`: which values are tested, when, and what the report says and draws."""

import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.weightstats import CompareMeans

import spinetrack
from spinetrack.cli import main
from tests.helpers import head_at, toy_images, write_imagej


def without(*places):
    """Two pages of seven spines. Two more places stay empty, since an even row would fit itself after any shift."""
    return " ".join("." if k in (7, 9, *places) else "o" for k in range(16))


def run_batch(folder, *flags):
    assert main(["batch", str(folder / "cohort.csv"), "-o", str(folder / "out"), "--workers", "0", *flags]) == 0
    return lambda name: pd.read_csv(folder / f"out/{name}.csv")


def words_of(folder):
    """By plot."""
    return {
        path.stem: [node.text for node in ElementTree.parse(path).iterfind(".//{*}text")]
        for path in (folder / "out/plots").iterdir()
    }


def write_cohort(folder, series):
    """By name: the group, the times, their unit, and the images with their labels."""
    lines = ["series,labels,animal,group,times,time_unit"]
    for name, (group, times, unit, (images, labels)) in series.items():
        write_imagej(folder / f"{name}.tif", images, "TYX")
        write_imagej(folder / f"{name}-labels.tif", labels, "TYX")
        lines.append(f"{name}.tif,{name}-labels.tif,{name},{group},{times},{unit}")
    (folder / "cohort.csv").write_text("\n".join(lines))


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    """At the second time point, animal k has lost k spines from each of its two pages."""
    folder = tmp_path_factory.mktemp("study")
    schedules = [("0 4 8", "d"), ("0 4.1 8.2", "d"), ("0 96 190", "h")] * 2
    series = {}
    for k, lost in enumerate((1, 2, 3, 2, 3, 5)):
        row = without(*range(1, 1 + lost), *range(10, 10 + lost))
        series[f"m{k}"] = "ab"[k // 3], *schedules[k], toy_images(without(), row, row)
    write_cohort(folder, series)
    run_batch(folder)
    return folder


@pytest.fixture
def study(analysed, tmp_path):
    return shutil.copytree(analysed, tmp_path / "study")


def spot_check(study, name):
    """One more spine of a random page is lost at the last time point."""
    project = spinetrack.load(path := study / f"out/series/{name}/project.spinetrack")
    page = project.pages.set_index("page").loc[number := project.random_page()]
    last = project.spines.query("t == 2")
    project.remove((2, last.spine_id[last.position_um.between(page.start_um, page.end_um)].iloc[0]))
    project.check_page(number)
    project.save(path)


def test_survival_is_pooled_over_units_and_tested_at_the_chosen_day(study):
    table = run_batch(study, "--survival-at", "4")
    assert table("group_survival")[["time", "animals"]].to_numpy().tolist() == [[4, 3], [8, 3]] * 2
    row = table("differences").set_index("measure").loc["survival"]
    peer = CompareMeans.from_data(1 - np.array([2, 3, 5]) / 7, 1 - np.array([1, 2, 3]) / 7)
    assert (row.time_to, row.time_unit, row["values"]) == (4, "d", "automatic")
    assert row.p == pytest.approx(peer.ttest_ind(usevar="unequal")[1])


def test_the_daily_rates_of_even_intervals_have_their_closed_form(analysed):
    animals = pd.read_csv(analysed / "out/animals.csv")
    lost = np.array([1, 2, 3, 2, 3, 5]) * 2
    stable = 2 * (14 - lost)
    days = np.array([4, 4.1, 95 / 24] * 2)  # the third schedule is in hours, and nearly even
    assert animals.loss_per_day.tolist() == pytest.approx(np.log1p(lost / stable) / days, rel=0.005)
    assert animals.turnover_per_day.tolist() == pytest.approx(np.log1p(lost / (2 * stable)) / days, rel=0.005)


def test_a_day_without_images_is_not_tested_and_says_so(study, capsys):
    assert "survival" not in set(run_batch(study, "--survival-at", "6")("differences").measure)
    assert "no series has an image at 6 d" in capsys.readouterr().err


def test_estimates_are_tested_once_every_animal_has_a_random_page_and_until_then_it_warns(study, capsys):
    for k in range(3):
        spot_check(study, f"m{k}")
    assert set(run_batch(study)("differences")["values"]) == {"partly corrected"}
    assert "checking is unequal" in capsys.readouterr().err

    for k in range(3, 6):
        spot_check(study, f"m{k}")
    table = run_batch(study)
    assert "check" not in capsys.readouterr().err
    lost = np.array([1, 2, 3, 2, 3, 5]) * 2
    whole = (lost + 2) / (lost + 2 + 2 * (2 * (14 - lost) - 2))
    animals, tests = table("animals"), table("differences").set_index("measure")
    assert animals.turnover_ratio_estimate.tolist() == pytest.approx(whole, rel=0.02)
    assert animals.elimination_ratio_estimate.tolist() == pytest.approx((lost + 2) / (28 - lost), rel=0.02)
    assert (animals.formation_ratio_estimate == 0).all()
    detections = 14 + 2 * (14 - lost)
    density = animals.density_per_um * (detections - 2) / (detections - 1)  # one page is corrected, and both would be
    assert animals.density_per_um_estimate.tolist() == pytest.approx(density.tolist(), rel=0.005)
    assert (animals.turnover_per_day_estimate > animals.turnover_per_day).all()
    assert tests.difference["turnover_ratio"] == pytest.approx(whole[3:].mean() - whole[:3].mean(), rel=0.03)
    assert tests["values"][["turnover_ratio", "survival"]].tolist() == ["estimated", "partly corrected"]


def test_the_report_opens_with_the_result_and_the_plots_have_words_that_stay_text(analysed):
    first = (analysed / "out/report.html").read_text("utf-8").split("<h2>")[1]
    assert first.startswith("Result") and "<img" in first and re.search(r"b less a: \+0.115 .* p = ", first)
    words = words_of(analysed)
    assert not [word for texts in words.values() for word in texts if "_" in word]
    assert {"Spine density (per µm)", "n = 3"} <= set(words["density_per_um"])
    assert {"Time since the first image (d)", "a (n = 3)"} <= set(words["survival"])


def test_results_of_the_last_release_are_brought_up_to_date(study):
    before = run_batch(study)("animals")
    for path in study.glob("out/series/*/batch.json"):
        stamp = json.loads(path.read_text())
        path.write_text(json.dumps({k: v for k, v in stamp.items() if k not in ("edition", "time_unit", "steps")}))
    pd.testing.assert_frame_equal(run_batch(study)("animals"), before)


def test_frames_are_not_mixed_with_days(tmp_path, capsys):
    toy = toy_images("o o o", "o . o")
    write_cohort(tmp_path, {"m1": ("a", "0 1", "d", toy), "m2": ("a", "0 1", "d", toy), "m3": ("a", "", "", toy)})
    assert run_batch(tmp_path)("survival").animal.tolist() == ["m1", "m2"]
    assert "the times of m3 do not convert to d" in capsys.readouterr().err


def test_the_growth_of_tagged_spines_is_tested_over_the_stated_window(tmp_path):
    """The tagged head grows to twice its light at 5 min, and keeps `lasting` of that at 20."""
    series, lasting = {}, [0.4, 0.5, 0.6]
    for k, late in enumerate(lasting):
        images, labels = toy_images(*["o o o o o o"] * 3)
        y, x = np.indices(images.shape[1:]) * 0.12
        around = np.hypot(y - head_at(2)[0], x - head_at(2)[1]) < 0.9
        gains = 1 + np.multiply.outer([0, 1, late], around)
        series[f"m{k}"] = "a", f"-5 {5 + k / 50} 20", "min", (((images - 5.0) * gains + 5).clip(0).astype("u2"), labels)
    write_cohort(tmp_path, series)
    run_batch(tmp_path)
    for path in tmp_path.glob("out/series/*/project.spinetrack"):
        project = spinetrack.load(path)
        project.set_tag(int(project.spines.sort_values("x_um").query("t == 0").spine_id.iloc[2]), "stimulated")
        project.save(path)
    for flags, growth in (((), 0.75), (("--size-window", "15,30"), 0.5), (("--size-window", "0,5"), 1)):
        tests = run_batch(tmp_path, *flags)("size_tests").query("against == 'the rest'").set_index("role")
        assert tests.difference.to_dict() == pytest.approx({"tagged": growth, "neighbours": 0}, abs=0.1)
        assert tests.animals.tolist() == [3, 3]
    assert {"stimulus", "tagged spines (n = 3)", "neighbours (n = 3)"} <= set(words_of(tmp_path)["size"])

    table = tmp_path / "cohort.csv"
    table.write_text(table.read_text().replace("m0,a", "m0,z"))
    run_batch(tmp_path)
    words = words_of(tmp_path)
    assert words["size"][-2:] == words["size_neighbours"][-2:] == ["z (n = 1)", "a (n = 2)"]
    assert "Change of size of neighbours (%)" in words["size_neighbours"]


def test_a_tag_is_no_correction_but_a_removal_is(tmp_path):
    write_imagej(tmp_path / "m.tif", toy_images("o o o", "o o o")[0], "TYX")
    (tmp_path / "cohort.csv").write_text("series,animal,group\nm.tif,m,a")
    run_batch(tmp_path)
    project = spinetrack.load(path := tmp_path / "out/series/m/project.spinetrack")
    project.set_tag(1, "stimulated")
    project.save(path)
    assert run_batch(tmp_path)("animals")["values"].tolist() == ["automatic"]
    project.remove((1, 2))
    project.save(path)
    assert run_batch(tmp_path)("animals")["values"].tolist() == ["partly corrected"]


@pytest.mark.parametrize("flags", [("--size-window", "5"), ("--size-window", "9,5"), ("--survival-at", "0")])
def test_impossible_times_are_refused(analysed, tmp_path, flags, capsys):
    assert main(["batch", str(analysed / "cohort.csv"), "-o", str(tmp_path), *flags]) != 0
    assert flags[0] in capsys.readouterr().err

"""Ordinary data that looks like the target of a rule, and must not set it off."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import spinetrack
from spinetrack.imaging.faults import inspect_image
from spinetrack.model.condition import Condition
from spinetrack.model.words import times_in_words
from spinetrack.plugin.commands import SHEET_KEYS
from spinetrack.simulate import SAMPLE_2D, Microscope, Tissue, simulate
from tests.helpers import VOXEL, head_at, state_of, toy_images

Z, Y, X = np.indices((7, 160, 200))


def exposed(dye, blur=1.5, background=6):
    light = ndimage.gaussian_filter(dye.astype(float), (0, blur, blur))
    return np.random.default_rng(0).poisson(background + 280 * light).astype("u2")


def in_focus(width=0.75):
    return np.exp(-((Z - 3) ** 2) / (2 * width**2))


SHAFT = abs(Y - 80) <= 3
IMAGES = {
    "a flash: the sharpest slice of a zoomed stack": exposed((abs(Y - 80) <= 8) * in_focus(), 3)[:, 50:110, :64],
    "a flash: a saturated trunk that fills the view": exposed((abs(Y - 80) <= 16) * in_focus(), 2)[:, 55:105].clip(
        0, 200
    ),
    "a flash: a flat culture": exposed(np.where(Y % 25 < 8, 1, 0.1) * in_focus(0.5)),
    "padding: photon counts on black": exposed(SHAFT * in_focus(), background=0.02),
    "padding: a glow that fades into true black": ndimage.gaussian_filter(280.0 * SHAFT, (0, 5, 5)).astype("u2"),
    "blank slices: dark ones at the ends": exposed(SHAFT * in_focus(0.5), background=0.05),
    "a scale bar: a straight saturated dendrite": exposed(SHAFT & (abs(X - 100) < 45)).clip(0, 200),
    "a scale bar: an upright one, coarsely sampled": exposed(abs(X - 80) <= 1, blur=0.8),
    "a soma: an apical trunk of 4.5 µm": exposed((abs(Y - 80) <= 18) * in_focus(2)),
    "a soma: a fork of thick trunks": exposed((abs(Y - 80) <= 12) | ((abs(X - 100) <= 12) & (Y > 80))),
    "a soma: uneven haze": exposed(0.4 * SHAFT + np.exp(-((Y - 80) ** 2 + (X - 100) ** 2) / (2 * 70**2))),
    "offset lines: a shallow slant": exposed(abs(Y - 80 - 0.12 * (X - 100)) <= 2, blur=1),
    "motion: a dendrite that dives": exposed(abs(Y - 50 - 10 * Z) <= 3),
    "dark on bright: a high offset and dense neuropil": 1000 + exposed(Y % 16 < 8),
}


@pytest.mark.parametrize("name", IMAGES)
def test_no_fault_is_found_and_no_pixel_changed(name):
    condition, image = inspect_image(IMAGES[name], VOXEL, mend=True)
    assert image is IMAGES[name]
    faults = {name: value for name, value in vars(condition).items() if name not in ("outline", "probes", "digest")}
    assert faults == {name: getattr(Condition(), name) for name in faults} and not len(condition.outline)


def test_padding_with_nan_is_padding():
    condition, _ = inspect_image(np.where(X < 30, np.nan, exposed(SHAFT)), VOXEL, mend=True)
    assert condition.missing and condition.outline[:, 1].min() == 30


def test_specks_from_lossy_compression_do_not_widen_the_field():
    specks = np.random.default_rng(0).integers(0, 3, X.shape[1:]) * (X >= 23)
    condition, _ = inspect_image(np.where(X < 30, specks, exposed(SHAFT)), VOXEL, mend=True)
    assert 28 <= condition.outline[:, 1].min() <= 30


def slanted(images):
    return np.stack([np.roll(images[..., x], x // 32 - 4, axis=1) for x in range(images.shape[2])], axis=2)


def analyze(images, **given):
    with warnings.catch_warnings(action="ignore"):
        return spinetrack.analyze(spinetrack.read(images, (0.12, 0.12), "TYX", times=range(len(images))), **given)


def below_a_spiny_dendrite(*rows):
    return np.concatenate([slanted(toy_images(*[ALL] * len(rows))[0]), toy_images(*rows)[0]], axis=1)


ALL, SOME, NONE = "o o o o o o o o o o", "o . . o . . o . . o", ". . . . . . . . . ."


@pytest.mark.parametrize(
    ("rows", "gained", "lost"),
    [((SOME, SOME, SOME), 0, 0), ((SOME, NONE, NONE), 0, 4), ((NONE, NONE, SOME), 4, 0)],
    ids=["sparse and horizontal", "loses all", "gains all"],
)
def test_a_dendrite_is_no_axon(rows, gained, lost):
    project = analyze(below_a_spiny_dendrite(*rows))
    assert project.warnings == [] and project.dynamics.branch_id.nunique() == 2
    assert project.dynamics[["gained", "lost"]].sum().tolist() == [gained, lost]


def test_a_stout_dendrite_whose_spines_hardly_show_is_no_axon():
    spiny, bare = toy_images(ALL)[0], toy_images(NONE)[0]
    faint = np.random.default_rng(0).poisson(0.06 * spiny + 0.94 * bare)
    project = analyze(np.concatenate([slanted(spiny), faint], axis=1))
    assert len(project.spines) == 10
    assert project.warnings == [] and not state_of(project).excluded


def test_a_stub_with_two_spines_does_not_make_an_axon_of_a_long_bare_dendrite():
    stub = toy_images("o o . . . . . . . .")[0]
    stub[..., 80:] = np.random.default_rng(0).poisson(5, stub[..., 80:].shape)
    project = analyze(np.concatenate([stub, slanted(toy_images(NONE)[0])], axis=1))
    assert project.warnings == [] and project.backbones.branch_id.nunique() == 2


def test_where_few_spines_show_at_all_no_line_is_called_an_axon():
    few = toy_images(" ".join([". o . . ."] * 5))[0]
    none = toy_images(" ".join(["."] * 25))[0]
    project = analyze(np.concatenate([few, none], axis=1))
    assert len(project.spines) == 5 and project.warnings == []


def test_a_line_that_is_always_bare_is_named_once():
    (message,) = analyze(below_a_spiny_dendrite(NONE, NONE, NONE)).warnings
    assert "is left out, since it has hardly a spine" in message


def test_a_bare_stub_is_too_short_to_call_an_axon():
    images = below_a_spiny_dendrite(NONE, NONE)
    images[:, 64:, 70:] = np.random.default_rng(0).poisson(5, images[:, 64:, 70:].shape)
    project = analyze(images)
    assert project.warnings == [] and project.dynamics.branch_id.nunique() == 2


@pytest.mark.parametrize("seed", [5, 8])
def test_a_day_on_which_half_of_the_spines_change_is_not_another_field(seed):
    tissue = Tissue(side_branches=0, turnover=0.5, warp=0.6)
    with warnings.catch_warnings(action="ignore"):
        project = spinetrack.analyze(simulate(2, seed=seed, tissue=tissue, microscope=Microscope((9, 200, 280))).series)
    assert project.dynamics.t_to.tolist() == [1]


def test_a_symmetrical_dendrite_is_not_taken_for_a_mirrored_one():
    project = analyze(toy_images("o o . . . o o .", "o o . . . . o o")[0])
    assert not any(transform.mirrors or abs(transform.degrees) > 5 for transform in state_of(project).layout.transforms)


def test_forks_and_crossings_are_no_blur():
    series = simulate(3, seed=2, tissue=Tissue(dendrites=2, side_branches=2), microscope=SAMPLE_2D).series
    with warnings.catch_warnings(action="ignore"):
        assert not [message for message in spinetrack.analyze(series).warnings if "blurred" in message]


def marks_file(folder, *rows):
    """The spines of a toy's rows, as marks on the dendrite at the top of an image."""
    marks = [(t, *head_at(k)) for t, row in enumerate(rows) for k, mark in enumerate(row.split()) if mark == "o"]
    pd.DataFrame(marks, columns=["t", "y_um", "x_um"]).to_csv(folder / "marks.csv", index=False)
    return folder / "marks.csv"


FULL = " ".join("o" * 24)


def test_a_dendrite_that_nobody_marked_is_not_bare(tmp_path):
    images = np.concatenate([toy_images(FULL, FULL)[0], slanted(toy_images(FULL, FULL)[0])], axis=1)
    project = analyze(images, points=marks_file(tmp_path, FULL, FULL))
    assert project.dynamics.density_to_per_um.tolist() == pytest.approx([1 / 2.88], rel=0.06)
    assert len(project.warnings) == 1 and "no spine is marked on it" in project.warnings[0]


def test_nor_is_a_stretch_that_nobody_marked_until_a_person_says_so(tmp_path):
    marked = " ".join("o" * 9 + "." * 15)
    project = analyze(toy_images(FULL, FULL)[0], points=marks_file(tmp_path, marked, marked))
    project = spinetrack.load(project.save(tmp_path / "a"))
    assert project.dynamics.density_to_per_um[0] == pytest.approx(1 / 2.88, rel=0.15)
    assert len(project.pages) == 1 and "no spine is marked there" in project.warnings[0]
    key = re.search(r"press (\w) on the sheet", project.warnings[0])[1]
    assert "whole length" in SHEET_KEYS[key]
    project.set_stretch(1, None)
    assert project.dynamics.density_to_per_um[0] == pytest.approx(9 / 71.8, rel=0.05) and project.warnings == []


@pytest.mark.parametrize("x_um", [0.1, 30])
def test_two_marks_that_face_each_other_keep_a_stretch_of_their_own(tmp_path, x_um):
    marks = [(t, y_um, x_um) for t in range(2) for y_um in (3.1, 6.5)]
    pd.DataFrame(marks, columns=["t", "y_um", "x_um"]).to_csv(tmp_path / "marks.csv", index=False)
    bare = " ".join("." * 24)
    project = analyze(toy_images(bare, bare)[0], points=tmp_path / "marks.csv")
    (page,) = project.pages.itertuples()
    assert page.stable == 2 and 0.5 < page.end_um - page.start_um < 3


def test_an_ordinary_gap_between_marks_counts(tmp_path):
    marked = "o o o . . . . . o o . o o o . . . ."
    project = analyze(toy_images(marked, marked)[0], points=marks_file(tmp_path, marked, marked))
    assert project.warnings == [] and project.dynamics.length_to_um[0] > 53


def test_a_branch_without_marks_at_one_time_point_is_named(tmp_path):
    row = "o o o o o o"
    project = analyze(toy_images(row, row)[0], points=marks_file(tmp_path, row, ". . . . . ."))
    assert "no spine is marked on branch 1 at t = 1" in project.warnings[-1]


def test_one_warning_names_all_the_time_points_that_it_concerns():
    images = toy_images(*["o o . o o o . o"] * 8)[0]
    images[[1, 4, 5, 6, 7]] = 0
    (message,) = analyze(images).warnings
    assert message.startswith("t = 1 and t = 4 to t = 7 are left out") and "--force-in 1,4,5,6,7" in message
    assert times_in_words([0, 1, 2, 5]) == "t = 0, t = 1, t = 2 and t = 5"

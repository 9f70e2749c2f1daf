"""Each kind of mishap, on a simulated series: it is survived, or named."""

import re
import warnings
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import spinetrack
from spinetrack.cli import main
from spinetrack.measure.dynamics import turnover
from spinetrack.model.branch import STEP_UM
from spinetrack.pipeline import walk
from spinetrack.results.report import describe_left_out
from spinetrack.simulate import Microscope, Tissue, simulate
from tests.helpers import VOXEL, state_of, write_imagej

SHAPE = (9, 200, 280)
Z, Y, X = np.indices(SHAPE)


@cache
def simulated(seed=3):
    tissue = Tissue(side_branches=0, density=0.7, drift=0.5, clutter=0.3, turnover=0.08)
    return simulate(3, seed=seed, tissue=tissue, microscope=Microscope(SHAPE))


def images(seed=3):
    return [simulated(seed).series.image(t) for t in range(3)]


def run(stacks, **registration):
    with warnings.catch_warnings(action="ignore"):
        series = spinetrack.read(np.stack(stacks), VOXEL, "TZYX")
        return spinetrack.analyze(series, spinetrack.Settings(registration=registration))


def with_middle(change, **registration):
    first, middle, last = images()
    return run([first, change(middle).astype(middle.dtype), last], **registration)


@cache
def clean():
    return run(images())


def throughout(project):
    return project.spines.query("t != 1").spine_id.duplicated().sum()


def density(project):
    return project.dynamics.count_from.sum() / project.dynamics.length_from_um.sum()


def assert_tracked(project):
    assert turnover(project.dynamics) == pytest.approx(turnover(clean().dynamics), abs=0.05)
    assert project.dynamics.stable.sum() >= 0.6 * clean().dynamics.stable.sum()


def test_a_clean_series_draws_no_warning():
    assert clean().warnings == []
    assert turnover(clean().dynamics) < 0.15


def combed(image):
    return np.where(Y % 2, np.roll(image, 7, axis=2), image)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda image: image[:, ::-1, ::-1], "t = 1 is turned by 1[78]"),
        (lambda image: ndimage.rotate(image, 50, (1, 2), reshape=False, order=1, cval=3), "t = 1 is turned by [45]"),
        (lambda image: image[:, :, ::-1], "t = 1 is mirrored"),
        (lambda image: image[::-1], "t = 1 is reversed in z"),
        (combed, "t = 1 every other line"),
        (lambda image: np.where(Z == 2, 4000, image), "t = 1, slice 2 is saturated"),
    ],
    ids=["upside down", "turned", "mirrored", "z reversed", "line offset", "flash"],
)
def test_what_can_be_corrected_is(change, said):
    project = with_middle(change)
    assert_tracked(project)
    assert re.search(said, " ".join(project.warnings))


USELESS = {
    "blank": np.zeros_like,
    "noise": lambda _: np.random.default_rng(0).poisson(20, SHAPE),
    "another field": lambda _: images(seed=8)[1],
}


@pytest.mark.parametrize("kind", USELESS)
def test_a_useless_time_point_is_named_and_spanned(kind, tmp_path):
    project = spinetrack.load(with_middle(USELESS[kind]).save(tmp_path / "a"))
    assert any(message.startswith("t = 1 is left out") for message in project.warnings)
    assert project.dynamics[["t_from", "t_to"]].to_numpy().tolist() == [[0, 2]]
    assert 1 not in project.spines.t.to_numpy()
    assert throughout(project) >= throughout(clean()) - 2
    project.export(tmp_path, ["report", "tables", "labels", "sheets"])
    assert "t = 1 is left out" in (tmp_path / "report.html").read_text("utf-8")


def test_a_useless_first_time_point_is_the_one_left_out():
    project = run([images(seed=8)[0], *images()[1:]])
    assert project.dynamics[["t_from", "t_to"]].to_numpy().tolist() == [[1, 2]]


def test_a_person_leaves_a_time_point_out_and_forces_one_in():
    project = run(images(), leave_out=[1])
    assert (project.warnings, project.dynamics.t_to.tolist()) == ([], [2])
    project.set_used(1, None)
    assert_tracked(project)
    forced = with_middle(USELESS["another field"], force_in="1")
    assert 1 in forced.spines.t.to_numpy()
    assert "registration of t = 1 to t = 0 and t = 2 to t = 1 failed" in " ".join(forced.warnings)
    with pytest.raises(spinetrack.SpinetrackError, match="no t = 7"):
        run(images(), leave_out=[7])


@pytest.mark.filterwarnings("ignore::spinetrack.SpinetrackWarning")
def test_landmarks_mend_a_pair_that_the_search_cannot(monkeypatch):
    monkeypatch.setattr("spinetrack.register.starts.search_placements", lambda *_: [])
    first, second, _ = images()
    project = run([first, second[:, ::-1, ::-1]])
    assert list(state_of(project).layout.left_out) == [1]
    both = simulated().spines.query("t < 2").pivot(index="spine_id", columns="t", values=["y_um", "x_um"]).dropna()
    far_corner = (np.array(SHAPE[1:]) - 1) * VOXEL[1:]
    chosen = both.sort_values(("x_um", 0)).iloc[[1, len(both) // 2, -2]].to_numpy()
    project.set_landmarks(0, 1, [(row[[0, 2]], far_corner - row[[1, 3]]) for row in chosen])
    assert project.dynamics.stable.sum() >= 0.8 * len(both)


def test_links_that_contradict_the_registration_redo_it(monkeypatch):
    first, second, _ = images()
    labels = np.stack(simulated().labels[:2])
    series = spinetrack.read(np.stack([first, second[:, ::-1, ::-1]]), VOXEL, "TZYX")
    monkeypatch.setattr("spinetrack.register.starts.search_placements", lambda *_: [])
    with warnings.catch_warnings(action="ignore"):
        project = spinetrack.analyze(series, labels=np.stack([labels[0], labels[1, :, ::-1, ::-1]]))
        shared = np.intersect1d(labels[0], labels[1])[1:]

        def found(t, true_id):
            return t, np.median((project.labels(t)[:, ::-1, ::-1] if t else project.labels(t))[labels[t] == true_id])

        for true_id in shared[:4]:
            project.link(found(0, true_id), found(1, true_id), overrule=True)
        project.run(project.settings)
    assert abs(state_of(project).layout.transforms[1].degrees) > 170
    assert np.mean([found(0, id)[1] == found(1, id)[1] for id in shared]) > 0.9


def shaken(image):
    rng = np.random.default_rng(0)
    return np.stack([np.roll(plane, rng.integers(-9, 10, 2), (0, 1)) for plane in image])


def blurred(image):
    return np.random.default_rng(0).poisson(ndimage.gaussian_filter(image / 9, (0, 3, 3))) * 3


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (shaken, "t = 1 the slices are shifted"),
        (lambda _: images()[0], "t = 1 is identical to t = 0"),
        (blurred, "t = 1 is much more blurred"),
        (lambda image: image + 200 * (Z == 2), "t = 1, slice 2 is brighter throughout"),
    ],
    ids=["breathing", "duplicate", "blurred", "glare"],
)
def test_what_cannot_be_corrected_is_named(change, said):
    assert said in " ".join(with_middle(change).warnings)


def test_dark_on_bright_is_named_and_can_be_inverted():
    dark = [~image for image in images()]
    assert "dark on bright" in run(dark).warnings[0]
    project = spinetrack.analyze(spinetrack.read(np.stack(dark), VOXEL, "TZYX", invert=True))
    assert project.spines.x_um.equals(clean().spines.x_um)


@pytest.mark.parametrize("field", [(X > 40) & (Y < 170), np.hypot(Y - 100, X - 140) < 120], ids=["border", "round"])
def test_padding_is_outside_the_image(field):
    project = run([(image + 300) * field for image in images()])
    assert density(project) == pytest.approx(density(clean()), rel=0.2)
    assert project.backbones.branch_id.nunique() == 1
    both = project.spines.round(0).merge(clean().spines.round(0), on=["t", "y_um", "x_um"])
    assert (both.intensity_c0_x / both.intensity_c0_y).quantile([0.1, 0.9]).tolist() == pytest.approx([1, 1], abs=0.25)


INTRUDERS = {
    "axon": 150 * np.exp(-((X - 130 - 0.3 * (Y - 100)) ** 2) / 8 - (Z - 4) ** 2 / 3),
    "soma": ndimage.gaussian_filter(250.0 * (np.hypot(Y - 100, X - 10) < 55), (0, 2, 2)),
    "scale bar": 400.0 * ((abs(Y - 185) <= 2) & (abs(X - 170) < 84) & (abs(Z - 4) <= 1)),
}


def test_a_scale_bar_adds_no_length():
    bar = 400 * ((abs(Y - 185) <= 2) & (abs(X - 220) < 42))
    project = run([image + bar for image in images()])
    assert project.dynamics.length_from_um.sum() == pytest.approx(clean().dynamics.length_from_um.sum(), rel=0.05)


@pytest.mark.parametrize("kind", INTRUDERS)
def test_only_dendrites_add_length_and_one_step_brings_the_rest_back(kind, tmp_path):
    project = run([image + np.random.default_rng(t).poisson(INTRUDERS[kind]) for t, image in enumerate(images())])
    project = spinetrack.load(project.save(tmp_path / "a"))
    assert density(project) == pytest.approx(density(clean()), rel=0.2)
    assert_tracked(project)
    assert len(project.warnings) == 1 and kind in project.warnings[0]
    length, on_soma = project.dynamics.length_from_um.sum(), np.array([[4, 100, 30]]) * VOXEL
    assert state_of(project).layout.inside(0, on_soma, 0).all() == (kind != "soma")
    if kind == "axon":
        assert describe_left_out(state_of(project))[0].startswith("branch")
    else:
        with warnings.catch_warnings(action="ignore"):
            project.run(project.settings.updated(tracing={"mend_faults": False}))
    for id in state_of(project).layout.doubted:
        project.set_included(id, True)
    layout = state_of(project).layout
    assert all(layout.inside(t, on_soma, 0).all() and not layout.conditions[t].covers for t in layout.used)
    assert not any(kind in message for message in project.warnings)
    added = project.dynamics.length_from_um.sum() - length
    assert abs(added) < 1 if kind == "soma" else added > 5  # a soma's rim is an edge, and no dendrite even then


def test_a_dendrite_under_a_soma_gets_its_length_back_as_it_is():
    shaft = ndimage.gaussian_filter(400.0 * (abs(Y - 100) <= 3) * (abs(Z - 4) <= 1), (0.5, 1.5, 1.5))
    stack = np.random.default_rng(0).poisson(5 + shaft + 2 * INTRUDERS["soma"])
    project = run([stack])
    beside_soma = len(project.backbones) * STEP_UM
    assert 20 < beside_soma <= (SHAPE[2] - 65) * VOXEL[2]
    with warnings.catch_warnings(action="ignore"):
        project.run(project.settings.updated(tracing={"mend_faults": False}))
    assert len(project.backbones) * STEP_UM > beside_soma + 5


def test_as_is_leaves_every_pixel_alone(tmp_path, capsys):
    first, middle, last = images()
    faulty = np.stack([(first + 300) * (X > 40), combed(middle), np.where(Z == 2, 4000, last)]).astype("u2")
    path = write_imagej(tmp_path / "a.tif", faulty)
    for flags, mended in (([], True), (["--as-is"], False)):
        assert main(["run", str(path), "-o", str(tmp_path / "out"), *flags]) == 0
        assert capsys.readouterr().err.count("give --as-is") == 3 * mended
        state = state_of(spinetrack.load(tmp_path / "out/project.spinetrack"))
        assert [(state.image(t) != faulty[t]).any() for t in range(3)] == [mended] * 3


def test_a_branch_that_one_trace_lacks_is_taken_from_the_others(monkeypatch):
    trace, calls = walk.trace_branches, []

    def short_at_1(*arguments):
        calls.append(None)
        return [b.part(slice(len(b.points) // 2)) if len(calls) == 2 else b for b in trace(*arguments)]

    monkeypatch.setattr(walk, "trace_branches", short_at_1)
    assert run(images()).dynamics.count_to[0] >= 0.8 * len(simulated().spines.query("t == 1"))

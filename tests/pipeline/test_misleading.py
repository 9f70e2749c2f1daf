"""Input that cannot be right is named, and ordinary input that resembles it is not."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import spinetrack
from spinetrack import SpinetrackError, SpinetrackWarning
from spinetrack.imaging.bands import find_laser_bands, remove_bands
from spinetrack.imaging.channels import find_channel_offset
from spinetrack.imaging.faults import inspect_image
from spinetrack.imaging.levels import find_ceiling
from spinetrack.io.labels import read_labels
from spinetrack.model.condition import Band
from tests.helpers import SHAFT_ROW, state_of, toy_images

pytestmark = pytest.mark.filterwarnings("ignore::spinetrack.SpinetrackWarning")
VOXEL = np.array([0.5, 0.1, 0.1])


@cache
def light():
    """A winding dendrite whose shaft is near 1, with 20 spines, on a black ground."""
    rng, (z, y, x) = np.random.default_rng(0), np.indices((21, 160, 260)) * VOXEL[:, None, None, None]

    def shaft(at):
        return 8 + 2 * np.sin(at / 5)

    dye = np.hypot(z - 5, y - shaft(x)) <= 0.45
    for k, at in enumerate(np.linspace(2, 24, 20) + rng.uniform(-0.3, 0.3, 20)):
        reach = (-1) ** k * rng.uniform(1.3, 2)
        out, aside = (y - shaft(at)) / reach, np.hypot(z - 5, x - at)
        dye |= (np.hypot(aside, (out - 1) * reach) <= rng.uniform(0.3, 0.42)) | ((aside < 0.1) & (out > 0) & (out < 1))
    blurred = ndimage.gaussian_filter(dye.astype(float), (1.6, 2, 2))
    return blurred / blurred.max()


def flat():
    return light().max(axis=0, keepdims=True)


def shot(image, photons=300, ground=3, seed=0):
    return np.random.default_rng(seed).poisson(image * photons + ground)


def analysed(frames, axes="TZYX", **given):
    return spinetrack.analyze(spinetrack.read(np.stack(frames), VOXEL, axes, channel=0), **given)


def said(project, words):
    return [message for message in project.warnings if words in message]


def condition_of(image):
    return inspect_image(image, VOXEL, mend=True)[0]


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("level", [200, 255])
def test_a_ceiling_is_found_after_interpolation(level, order):
    clipped = shot(light(), 400).clip(0, level).astype("f4")
    assert find_ceiling(ndimage.shift(clipped, (0, 0.4, 0.3), order=order)) == pytest.approx(level, rel=0.02)


@pytest.mark.parametrize("photons", [3, 10, 300, 5000])
def test_a_uniform_shaft_or_few_grey_levels_are_no_ceiling(photons):
    for image in (shot(light(), photons, 0.1), shot(flat(), photons, 0.1)):
        assert find_ceiling(image) == find_ceiling(image / 7) == find_ceiling(ndimage.shift(image * 1.0, 0.3)) == np.inf


def test_a_clipped_black_level_is_named():
    project = analysed([shot(flat()), (shot(flat(), seed=1) - 45).clip(0)])
    assert said(project, "at t = 1 the image is clipped at the black level")
    assert condition_of((shot(light()) - 45).clip(0)).clipped_black


@pytest.mark.parametrize("photons", [5, 30, 300, 5000])
def test_a_truly_black_ground_is_not_clipped(photons):
    for image in (shot(light(), photons, ground=0), shot(flat(), photons, ground=0), np.rint(flat() * photons)):
        assert not condition_of(image).clipped_black
    assert not condition_of((shot(light(), photons, ground=20) - 20).clip(0)).clipped_black  # the mean was taken away


def test_wrapped_values_are_named():
    counts = shot(flat(), 50_000).astype("u2")
    assert said(analysed([counts.view("i2"), (counts // 2).view("i2")]), "at t = 0 pixels wrap around")
    assert condition_of((shot(flat(), ground=20) - 20).astype("i2").view("u2")).wrapped


def test_values_that_use_the_whole_range_are_not_wrapped():
    counts = shot(flat(), 60_000, ground=200)
    labelled = shot(flat())
    labelled[:, 5:9, 5:60] = 65535
    for image in (counts.astype("u2"), (counts - 32768).astype("i2"), (counts // 2 - 200).astype("i2"), labelled):
        assert not condition_of(image).wrapped


BANDS = {"wide": np.r_[60:85], "train": np.add.outer(range(10, 150, 20), range(3)).ravel(), "from the top": np.r_[:75]}


@pytest.mark.parametrize("kind", BANDS)
@pytest.mark.parametrize("lift", [100, 9000])
def test_a_lasers_bands_end_no_spine(kind, lift, tmp_path):
    frames = [shot(flat(), seed=t) for t in range(3)]
    frames[1][:, BANDS[kind]] += shot(np.ones((len(BANDS[kind]), 260)), lift)
    project = analysed(np.clip(frames, 0, 4095))
    assert said(project, "at t = 1 bright bands")
    assert project.events.empty
    assert project.spines.spine_id.nunique() == 20
    reopened = state_of(spinetrack.load(project.save(tmp_path / "a")))
    assert reopened.layout.conditions[1].bands == state_of(project).layout.conditions[1].bands


def test_a_bands_light_is_taken_out_of_its_slice():
    stack = shot(light(), 3000)
    lifted = stack.copy()
    lifted[10, 50:90] += 1000
    bands = list(find_laser_bands(lifted))
    assert bands == [Band(10, 49, 90)]
    np.testing.assert_allclose(remove_bands(lifted, bands)[10, 52:88], stack[10, 52:88], atol=60)


def test_a_level_dendrite_and_padding_are_no_bands():
    level = toy_images("o . o")[0][0]
    padded = shot(flat(), ground=100)
    padded[:, :20] = padded[:, -9:] = 0
    for image in (level[None], level[None, ::2, ::2], padded, padded[:, 20:], padded[:, :-9]):
        assert not list(find_laser_bands(image))


def zoomed(image, factor):
    middle = (np.array(image.shape) - 1) / 2 * [0, 1, 1]
    return ndimage.affine_transform(image, [1, 1 / factor, 1 / factor], middle - middle / factor, order=1)


@pytest.mark.parametrize("factor", [0.5, 0.8, 1.2, 1.6])
def test_another_zoom_is_named(factor):
    project = analysed([shot(flat()), shot(zoomed(flat(), factor), seed=1), shot(flat(), seed=2)])
    (message,) = said(project, "another zoom")
    assert "t = 1" in message and "t = 2" not in message


def test_blur_and_growth_are_no_zoom():
    blurred = ndimage.gaussian_filter(flat(), (0, 2.5, 2.5))
    swollen = ndimage.grey_dilation(flat(), (1, 3, 3))
    assert not said(analysed([shot(flat()), shot(blurred), shot(swollen)]), "zoom")


def test_another_slice_distance_is_named_and_a_poor_day_is_not():
    coarse = np.pad(light()[::2], [(5, 5), (0, 0), (0, 0)])
    poor = ndimage.gaussian_filter(light(), (1.8, 2, 2))
    (message,) = said(analysed([shot(light()), shot(coarse), shot(poor), shot(light(), seed=1)]), "slice distance")
    assert message.startswith("at t = 1 the shafts")


def test_an_offset_channel_is_named():
    both = np.stack([shot(flat()), shot(ndimage.shift(flat(), (0, 3, 0)), 40)])
    assert said(analysed([both], "TCZYX"), "channel 1 is offset against the analysed one by 0.3 µm in y,")


def test_the_offset_of_a_channel_is_measured():
    offset = find_channel_offset(shot(light()), shot(ndimage.shift(light(), (2, -2, 4)), seed=1), VOXEL)
    assert offset == pytest.approx([1, -0.2, 0.4])


def test_a_channel_that_shows_other_things_is_not_offset():
    heads = light() - ndimage.grey_opening(light(), (1, 1, 15))
    for other in (light(), heads, light() - heads, 0 * light(), light()[:, ::-1]):
        assert find_channel_offset(shot(light()), shot(other, seed=1), VOXEL) is None


ROWS = ("o o . o o o", "o o o o . o")


def toy_masks(labels):
    series = spinetrack.read(toy_images(*ROWS)[0], (0.12, 0.12), "TYX")
    return [[mask.voxels.tolist() for mask in read_labels(labels, series)(t)] for t in range(2)]


def classes():
    """The toy's own labels, and the same as classes."""
    own = toy_images(*ROWS)[1]
    rows = np.indices(own.shape)[1]
    shaft, spines = abs(rows - SHAFT_ROW) <= 3, own > 0
    return own, {
        "spines and shaft": spines + 2 * shaft,
        "shaft and spines": 255 * spines + 128 * shaft,
        "heads, shaft and necks": np.where(rows < 30, 1, 4) * spines + 2 * shaft,
        "each spine, and the shaft": own + 99 * shaft,
    }


@pytest.mark.parametrize("kind", classes()[1])
def test_classes_are_taken_apart(kind):
    own, variants = classes()
    with pytest.warns(SpinetrackWarning, match="classes"):
        assert toy_masks(variants[kind]) == toy_masks(own)


@pytest.mark.filterwarnings("error::spinetrack.SpinetrackWarning")
def test_a_spine_in_two_pieces_or_a_binary_image_holds_no_classes():
    own = classes()[0]
    assert toy_masks(own > 0) == toy_masks(own)
    own[:, 31] = 0
    assert list(map(len, toy_masks(own))) == [5, 5]


@pytest.mark.parametrize(
    ("change", "is_named"),
    [(lambda y, x: (y, x), False), (lambda y, x: (x, y), True), (lambda y, x: (y / 10, x / 10), True)],
    ids=["right", "exchanged", "other unit"],
)
def test_points_on_no_dendrite_are_named(change, is_named, tmp_path):
    image = np.pad(shot(flat(), ground=0), [(0, 0), (0, 100), (0, 0)]) + shot(np.zeros((1, 260, 260)))
    spines = analysed([image]).spines
    y, x = change(spines.y_um, spines.x_um)
    pd.DataFrame({"t": 0, "y_um": y, "x_um": x}).to_csv(tmp_path / "points.csv")
    assert bool(said(analysed([image], points=tmp_path / "points.csv"), "lie on no dendrite")) == is_named


def test_a_picture_is_no_label_image():
    with pytest.raises(SpinetrackError, match="scattered"):
        toy_masks(np.random.default_rng(0).integers(-200, 50, toy_images(*ROWS)[1].shape).clip(0))

import numpy as np
import pytest
from scipy import ndimage

import spinetrack
from spinetrack.model.detection import Detection
from spinetrack.model.mask import Mask
from spinetrack.segment.levelset import chan_vese, evolve
from spinetrack.segment.prior import ACROSS_UM, ALONG_UM, align_shape, level_set, simulated_prior, stretch_neck
from tests.helpers import VOXEL, numerical_gradient

HEAD = np.hypot(ALONG_UM - 1.4, ACROSS_UM) < 0.38
NECK = (np.abs(ACROSS_UM) < 0.11) & (ALONG_UM >= 0) & (ALONG_UM < 1.4)


@pytest.mark.parametrize("coupled", [True, False])
def test_the_prior_gradient_against_finite_differences(coupled):
    prior, rng, previous = simulated_prior(), np.random.default_rng(0), level_set(HEAD | NECK)
    mixture, directions = prior.given(previous if coupled else None), rng.normal(size=(3, *previous.shape))
    at = previous + rng.normal(0, 0.02, previous.shape)
    expected = numerical_gradient(lambda shape: mixture.energy(shape)[0], at, directions)
    np.testing.assert_allclose((directions * mixture.energy(at)[1]).sum(axis=(1, 2)), expected, rtol=1e-4)


def test_the_data_gradient_against_finite_differences():
    rng, at = np.random.default_rng(0), level_set(HEAD | NECK)
    picture, weights, *directions = rng.random((5, *at.shape))
    expected = numerical_gradient(lambda shape: chan_vese(shape, picture, weights)[0], at, directions)
    np.testing.assert_allclose((directions * chan_vese(at, picture, weights)[1]).sum(axis=(1, 2)), expected, rtol=1e-4)


def test_the_prior_keeps_a_neck_that_the_image_barely_shows():
    previous, picture = level_set(HEAD | NECK), ndimage.gaussian_filter(HEAD + 0.3 * (NECK & ~HEAD), 2) ** 2
    alone, coupled = (evolve(picture, 1.4, prior) < 0 for prior in (None, simulated_prior().given(previous)))
    assert alone[NECK & ~HEAD].mean() < 0.5
    assert coupled[NECK & ~HEAD].mean() > 0.8
    assert coupled[HEAD].mean() > 0.8


@pytest.mark.parametrize("radius", [0.2, 0.45])
def test_only_the_coupled_prior_knows_how_large_a_blurred_head_was(radius):
    spine = NECK | (np.hypot(ALONG_UM - 1.4, ACROSS_UM) < radius)
    picture = ndimage.gaussian_filter(1.0 * spine, 3.5)
    masks = [
        evolve((picture / picture.max()) ** 2, 1.4, simulated_prior().given(s)) < 0 for s in (None, level_set(spine))
    ]
    static, coupled = (2 * (mask & spine).sum() / (mask.sum() + spine.sum()) for mask in masks)
    assert coupled > max(static + 0.03, 0.8)


def test_a_head_on_a_very_long_neck_keeps_its_width_and_its_mask_is_one_piece():
    y, x = np.indices((90, 200)) * 0.1
    head = np.hypot(y - 3.4, x - 10) < 0.45
    dye = 1.0 * (np.abs(y - 7) < 0.4) + head + 0.3 * ((np.abs(x - 10) < 0.1) & (y > 3.4) & (y < 7))
    image = np.random.default_rng(0).poisson(5 + 200 * ndimage.gaussian_filter(dye, 1.5)).astype("u2")
    series = spinetrack.read(image, (0.1, 0.1), "YX")
    labels = spinetrack.analyze(series, spinetrack.Settings(segmentation={"shape_prior": True})).labels(0)
    own = labels == labels[34, 100]
    assert labels[34, 100] and own[head].mean() > 0.6
    assert ndimage.label(own, np.ones((3, 3)))[1] == 1


def test_stretching_lengthens_the_neck_and_leaves_the_tip():
    longer = stretch_neck(level_set(HEAD | NECK), 1.4, 2.0) < 0
    assert ALONG_UM[longer].min() == pytest.approx(0, abs=0.01)
    assert ALONG_UM[longer].max() == pytest.approx(ALONG_UM[HEAD].max() + 0.6)


def test_shapes_are_compared_whatever_their_pose():
    upright = np.zeros((1, 40, 40), bool)
    upright[0, 8:14, 17:24] = upright[0, 14:21, 19:22] = True
    base = np.array([0, 20, 20]) * VOXEL
    a = Detection(1, 0, Mask.of(np.argwhere(upright)), np.array([0, 10, 20]) * VOXEL, base)
    b = Detection(2, 0, Mask.of(np.argwhere(upright.swapaxes(1, 2))), np.array([0, 20, 10]) * VOXEL, base)
    np.testing.assert_allclose(align_shape(a, VOXEL), align_shape(b, VOXEL), atol=1e-6)


def test_a_verified_pair_teaches_the_prior_a_new_shape():
    forked = level_set(NECK | (np.hypot(ALONG_UM - 1.5, np.abs(ACROSS_UM) - 0.5) < 0.4))
    before, after = simulated_prior(), simulated_prior().with_pairs([(forked, forked)])
    pulls = [np.abs(p.given(forked).energy(forked)[1]).sum() for p in (before, after)]
    assert pulls[1] < 0.05 * pulls[0]

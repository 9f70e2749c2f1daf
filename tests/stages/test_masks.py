"""Masks in finely sampled stacks, against drawn shapes."""

import numpy as np
import pytest
from scipy import ndimage

from spinetrack.imaging.deconvolve import deconvolve, gaussian_psf, wiener_filter
from spinetrack.model.branch import Branch
from spinetrack.model.detection import Seed
from spinetrack.segment.grow import grow_masks
from spinetrack.segment.sharp import BEST_OPTICS

VOXEL = np.array([0.12, 0.06, 0.06])
GRID = np.moveaxis(np.indices((44, 80, 120)), 0, -1) * VOXEL
FOOT = np.array([2.0, 1.5, 3.6])
SHAFT = np.linalg.norm((GRID - FOOT)[..., :2], axis=-1) < 0.45
PSF = gaussian_psf(VOXEL, **BEST_OPTICS)


def imaged(dye, photons=60):
    blurred = ndimage.gaussian_filter(dye * 1.0, np.array([0.21, 0.08, 0.08]) / VOXEL)
    return np.random.default_rng(0).poisson(0.3 + photons * blurred)


@pytest.mark.parametrize("elevation", [0, 0.9])
@pytest.mark.parametrize(("length", "neck"), [(0.8, 0.28), (1.9, 0.1)], ids=["stubby", "mushroom"])
def test_a_mask_has_its_neck_down_to_the_shaft(length, neck, elevation):
    axis = np.array([np.sin(elevation), np.cos(elevation), 0])
    along = (GRID - FOOT) @ axis
    stalk = np.linalg.norm(GRID - FOOT - along.clip(0, length)[..., None] * axis, axis=-1) < neck
    head = np.linalg.norm(GRID - FOOT - length * axis, axis=-1) < 0.35
    spine, shaft = (head | stalk) & ~SHAFT, Branch.through(1, FOOT + np.outer([-3.6, 3.5], [0, 0, 1]), 0.45)
    (mask,) = grow_masks(imaged(spine | SHAFT), VOXEL, [Seed(FOOT + length * axis)], [shaft], level=0.48)
    found = np.zeros_like(spine)
    found[mask.box] = mask.data
    assert found[spine & ~head].mean() > 0.6
    assert 2 * (found & spine).sum() / (found.sum() + spine.sum()) > 0.72


@pytest.mark.parametrize("photons", [10, 200])
def test_deconvolution_comes_closer_to_the_dye_and_more_steps_do_no_harm(photons):
    image = imaged(SHAFT, photons)
    raw, usual, long = (
        np.std(estimate / photons - SHAFT)
        for estimate in (image, *(deconvolve(image, VOXEL, PSF, n) for n in (15, 60)))
    )
    assert usual < 0.8 * raw
    assert long < 1.01 * usual


def test_the_wiener_step_keeps_the_light_and_gathers_it_into_the_dye():
    image = imaged(SHAFT)
    sharp = wiener_filter(image, VOXEL, PSF)
    assert sharp.sum() == pytest.approx(image.sum(), rel=0.02)
    assert abs(sharp[SHAFT].mean() - 60) < 0.7 * abs(image[SHAFT].mean() - 60)

"""The joint fit of heads, against finite differences and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from spinetrack.measure import crowd
from spinetrack.measure.crowd import BRIGHTNESS, NECK, Crowd

PIXELS = np.indices((30, 40)).reshape(2, -1) * 0.1
HEADS = np.array([[100, 8, 1.3, 1.5, np.log(0.4), 0.3], [40, 3, 1.4, 2.4, np.log(0.3), 0.1]])
FEET = np.array([[2.8, 1.5], [2.8, 2.6]])


def light_of(heads):
    drawn = replace(Crowd.expected(HEADS[:, 2:4], FEET, PIXELS, np.ones(1200)), heads=heads.reshape(-1, 6))
    return drawn.of_heads.sum(axis=0) + drawn.of_necks


def test_the_slopes_are_those_of_the_light():
    drawn = Crowd.expected(HEADS[:, 2:4], FEET, PIXELS, np.ones(1200)).with_heads(HEADS)
    steps = 1e-6 * np.eye(12).reshape(12, 2, 6)
    differences = [(light_of(HEADS + step) - light_of(HEADS - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(drawn.slopes(), differences, atol=1e-4)


def test_the_fit_finds_the_optimum_that_scipy_does():
    light = light_of(HEADS) + np.random.default_rng(0).normal(0, 2, 1200)
    prior = Crowd.expected(HEADS[:, 2:4], FEET, PIXELS, light)
    scatter = np.tile(crowd.SCATTER, (2, 1))
    scatter[:, [BRIGHTNESS, NECK]] *= prior.heads[:, [BRIGHTNESS]]

    def errors(values):
        return np.r_[(light_of(values) - light) / 2, (values - prior.heads.ravel()) / scatter.ravel()]

    best = least_squares(errors, prior.heads.ravel()).x.reshape(2, 6)
    fitted = prior.fitted(light, np.full(1200, 1 / 4), prior)
    assert fitted.heads == pytest.approx(best, rel=0.02, abs=0.02)
    assert fitted.heads[:, BRIGHTNESS] == pytest.approx(HEADS[:, BRIGHTNESS], rel=0.08)

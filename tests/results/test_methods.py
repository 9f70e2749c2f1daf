"""The methods paragraph says what was run, and nothing else."""

import pytest

import spinetrack
from spinetrack.results import methods
from tests.helpers import state_of, toy_images

CLAIMS = (
    "network",
    "round spots",
    "fast marching",
    "were given",
    "free-form",
    "rigidly",
    "integer programme",
    "shape prior",
)


@pytest.mark.parametrize(
    ("time_points", "given", "settings", "claims"),
    [
        (2, False, {}, {"network", "fast marching", "free-form", "integer programme"}),
        (1, False, {"detection": {"detector": "ridge"}}, {"round spots", "fast marching"}),
        (1, False, {"segmentation": {"shape_prior": True}}, {"network", "fast marching", "shape prior"}),
        (
            2,
            True,
            {"tracking": {"tracker": "pairwise"}, "registration": {"deformable": False}},
            {"were given", "rigidly"},
        ),
    ],
)
def test_it_claims_the_steps_that_ran(time_points, given, settings, claims):
    images, labels = toy_images(*["o o . o o . o"] * time_points)
    series = spinetrack.read(images, (0.12, 0.12), "TYX")
    project = spinetrack.analyze(series, spinetrack.Settings(**settings), labels=labels if given else None)
    text = " ".join(methods.describe_steps(state_of(project)))
    assert {claim for claim in CLAIMS if claim in text} == claims

from itertools import count

import numpy as np
import pytest
from scipy import ndimage

from spinetrack.model.axis import build_axis
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.settings import Tracing
from spinetrack.model.transform import Transform
from spinetrack.register.identity import inherit_ids
from spinetrack.simulate import Microscope
from spinetrack.trace.consensus import lay_axis_in_image
from spinetrack.trace.follow import Follower
from spinetrack.trace.linking import trace_branches
from spinetrack.trace.matching import Matcher
from spinetrack.trace.path import trace_brightest_path
from spinetrack.trace.profile import is_edge
from spinetrack.trace.superpixels import Graph
from tests.helpers import VOXEL

X = np.linspace(0, 30.5, 400)


def line(z, y, x=X):
    return np.column_stack(np.broadcast_arrays(z, y, x)).astype(float)


def imaged(*parts, ndim=3, radius=0.45):
    """Each part is its (N, 3) points and its brightness."""
    microscope = Microscope((14, 200, 256), projected=ndim == 2, photons=300)
    balls = np.vstack([np.column_stack([p, np.tile([radius, glow, 0], (len(p), 1))]) for p, glow in parts])
    return microscope.expose(np.random.default_rng(0), microscope.render(balls)[0])


def covered(points, branches, ndim=3):
    return np.mean(Backbone(branches).nearest(points * [ndim == 3, 1, 1])[0] < 0.4)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_dim_branch_is_a_dendrite_and_bright_clutter_is_not(ndim):
    main, side = line(6, 6 + np.sin(X / 4)), line(6, np.linspace(6.5, 24, 300), np.linspace(10, 18, 300))
    clutter = np.array([[6, 18, 26], [6, 18.5, 26.6], [5, 15, 4]])
    branches = trace_branches(imaged((main, 1), (side, 0.15), (clutter, 4), ndim=ndim), VOXEL, Tracing())
    assert len(branches) == 2
    assert min(covered(main, branches, ndim), covered(side, branches, ndim)) > 0.88
    assert not covered(clutter, branches, ndim)
    assert np.median(branches[0].radii) == pytest.approx(0.45, abs=0.12)


def test_dendrites_that_cross_at_different_depths_stay_two():
    upper, lower = line(3, 4 + X / 2), line(10, 20 - X / 2)
    branches = trace_branches(imaged((upper, 1), (lower, 1)), VOXEL, Tracing())
    assert sorted(round(float(np.median(b.points[:, 0]))) for b in branches) == [3, 10]
    assert max(np.ptp(b.points[:, 0]) for b in branches) < 1
    assert min(covered(upper, branches), covered(lower, branches)) > 0.9


@pytest.mark.parametrize("shape", [(1, 200, 200), (8, 100, 100), (1, 3, 3)])
def test_noise_holds_no_dendrite(shape):
    assert trace_branches(np.random.default_rng(0).poisson(20, shape), VOXEL, Tracing()) == []


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_path_between_two_clicks_follows_the_bend(ndim):
    arc = line(6, 6 + 8 * np.sin(np.pi * X / 30))
    ends = arc[[20, -20]] * [ndim == 3, 1, 1]
    assert covered(arc[30:-30], [trace_brightest_path(1, imaged((arc, 1), ndim=ndim), VOXEL, list(ends))], ndim) > 0.95


def test_ids_hold_when_the_tracer_joins_branches_differently():
    earlier = [Branch.through(4, line(0, 5, X[:200]), 0.4), Branch.through(7, line(0, 5, X[200:]), 0.4)]
    now = [Branch.through(1, line(0, 8), 0.4), Branch.through(2, line(0, 20), 0.4)]
    branches = inherit_ids(now, earlier, Transform(translation=np.array([0, -3.0, 0])), count(8))
    assert {b.id: round(b.points[:, 2].mean()) for b in branches} == {4: 8, 7: 23, 8: 15}


@pytest.mark.parametrize("ndim", [2, 3])
def test_following_holds_through_a_bend_and_reports_a_dark_frame(ndim):
    lines = [line(6, 9 + bend * np.sin(np.pi * X / 30) ** 2 + 0.4 * np.sin(X)) for bend in (0, 3, 5)]
    first = Branch.through(5, lines[0] * [ndim == 3, 1, 1], 0.45)
    follower = Follower(imaged((lines[0], 1), ndim=ndim), VOXEL, [first], Tracing())
    for points, glow in ((lines[1], 1), (lines[1], 0), (lines[2], 0.3)):
        found, lost = follower(imaged((points, glow), ndim=ndim))
        assert ([b.id for b in found], lost) == (([5], []) if glow else ([], [5]))
        assert not glow or covered(points, found, ndim) > 0.9


def tiny_graph(rng, nodes):
    centres = ndimage.gaussian_filter1d(rng.uniform(0, 4, (nodes, 2)), 0.5, axis=0)
    neighbours = [[j for j in range(nodes) if 0 < abs(i - j) <= 2] for i in range(nodes)]
    return Graph(centres, np.ones(nodes), rng.random(nodes), np.exp(6j * rng.random(nodes)), neighbours)


@pytest.mark.parametrize("seed", range(8))
def test_beam_search_against_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    matcher = Matcher(tiny_graph(rng, 4), [0, 1, 2, 3], tiny_graph(rng, 6), reach=10)

    def cheapest(mapping):
        return mapping.cost if mapping.done == 4 else min(map(cheapest, matcher.children(mapping)), default=np.inf)

    best = min(map(cheapest, matcher.starts()))
    assert matcher.search(10**6).cost == pytest.approx(best)
    assert best - 1e-9 <= matcher.search(12).cost <= 1.5 * best


def test_a_hooked_end_does_not_fold_the_axis_back_on_itself():
    hooked = Branch.through(1, np.array([[0, 0, 0], [0, 0, 30], [0, 0.6, 30.5], [0, 1.2, 30], [0, 1.2, 27.0]]), 0.4)
    plain = Branch.through(1, np.array([[0, 0.2, 0], [0, 0.2, 29.0]]), 0.4)
    assert build_axis([hooked, plain]).length < 36


def test_a_field_that_darkens_towards_its_border_has_no_dendrite_there():
    dendrite = line(6, 12 + np.sin(X / 4))
    rows = np.arange(200)[:, None]
    haze = np.random.default_rng(1).poisson(60 * np.minimum(rows / 10, 1), (1, 200, 256))
    (branch,) = trace_branches(imaged((dendrite, 1), ndim=2) + haze, VOXEL, Tracing())
    assert covered(dendrite, [branch], 2) > 0.9


@pytest.mark.parametrize(
    ("y", "radius", "neighbour"),
    [(0.5, 0.45, 0), (12, 2.0, 0), (12, 0.45, 3)],
    ids=["along the border", "a thick trunk", "beside a brighter one"],
)
def test_a_dendrite_is_no_edge(y, radius, neighbour):
    dendrite = line(6, y)
    image = imaged((dendrite, 1), (line(6, y + 2.5), neighbour), ndim=2, radius=radius)
    assert not is_edge(Branch.through(1, dendrite * [0, 1, 1], radius), image, VOXEL)


@pytest.mark.parametrize(("dark_um", "found"), [(5, True), (22, False)])
def test_an_untraced_branch_is_laid_in_if_most_of_it_shows(dark_um, found):
    points = line(6, 12)
    image = imaged((points[abs(X - 15.25) > dark_um / 2], 1), ndim=2)
    axis = Branch.through(1, points * [0, 1, 1], 0.45)
    laid = lay_axis_in_image(axis, None, image, VOXEL, usual=float(np.ptp(image)))
    assert (laid is not None and laid.length > 28) == found

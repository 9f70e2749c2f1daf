"""The parts of the ggvf detector, each against an independent answer."""

import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from spinetrack.detect.features import (
    BLOB,
    PLATE,
    TUBE,
    best_scale,
    compute_hessians,
    find_feature_points,
    measure_shapes,
)
from spinetrack.imaging.deconvolve import deconvolve, gaussian_psf
from spinetrack.imaging.flow import compute_flow, diffuse
from spinetrack.imaging.marching import FREE, SLOWEST_SPEED, march
from spinetrack.imaging.region import Region
from spinetrack.imaging.shaft import running_percentile
from spinetrack.imaging.smoothing import smooth
from tests import twins

VOXEL = np.array([0.15, 0.06, 0.06])


@pytest.fixture(params=[1, 9], ids=["2D", "3D"])
def lumps(request):
    image = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(request.param, 24, 30)), 2).astype("f4")
    return Region.of(image > 0, VOXEL), image / image.max()


def test_smoothing_against_scipy(lumps):
    expected = ndimage.gaussian_filter(lumps[1], 0.2 / VOXEL, mode="nearest", truncate=3)
    np.testing.assert_allclose(smooth(lumps[1], 0.2, VOXEL), expected, atol=1e-5)


def test_running_percentile_against_sorting():
    values = np.random.default_rng(0).integers(0, 9, (30, 2, 3)).astype("f4")
    expected = [np.sort(values[np.clip(i - 4, 0, 21) :][:9], axis=0)[3] for i in range(30)]
    np.testing.assert_array_equal(running_percentile(values, 4, 40), expected)


@pytest.mark.parametrize("level", [-1.0, -0.3, 0.0, 0.5])
def test_depth_against_scipy(lumps, level):
    region = Region.of(lumps[1] > level, VOXEL)
    off_surface = np.ones(lumps[1].shape, bool)
    off_surface[*region.voxels[region.surface()].T] = False
    np.testing.assert_allclose(region.depth(), region.take(ndimage.distance_transform_edt(off_surface, VOXEL)))


def test_flow_against_its_twin(lumps):
    region, image = lumps
    edges, weight = region.gradient(image), np.exp(-region.depth()).astype("f4")
    expected = twins.diffuse_dense(region, edges, weight, 20)
    np.testing.assert_allclose(diffuse(region, edges, weight, 20), expected, atol=1e-4)


def test_vector_tracking_against_its_twin(lumps):
    region, image = lumps
    flow = compute_flow(region, image)
    expected = {row: (max(found), min(found)) for row, found in twins.track_vectors(region, flow).items()}
    rows, longest, shortest = find_feature_points(region, flow)
    assert rows.tolist() == sorted(expected)
    np.testing.assert_allclose(np.column_stack([longest, shortest]), [expected[row] for row in rows], atol=1e-6)


def test_marching_against_dijkstra(lumps):
    region, image = lumps
    flow, n = compute_flow(region, image), len(region)
    graph = sparse.lil_array((n, n))
    for i, j in np.argwhere(np.abs(region.voxels[:, None] - region.voxels).sum(axis=2) == 1):
        step = region.positions[j] - region.positions[i]
        length = np.linalg.norm(step)
        graph[i, j] = length / max(-flow[j] @ step / length, SLOWEST_SPEED)
    seeds, owners = np.linspace(0, n - 1, 4).astype(int), np.full(n, FREE)
    owners[seeds] = range(4)
    expected = dijkstra(graph.tocsr(), indices=seeds)
    owners, times = march(region, flow, owners, np.zeros(n), np.zeros(4))
    np.testing.assert_allclose(times, expected.min(axis=0), rtol=1e-5)
    np.testing.assert_array_equal(owners, np.where(np.isfinite(times), expected.argmin(axis=0), FREE))


def gaussian(axes, sigma=0.25):
    """A blob, tube or plate: a Gaussian along these axes, and flat along the others."""
    shape = np.array([25, 61, 61])
    offsets = (np.moveaxis(np.indices(shape), 0, -1) - shape // 2) * VOXEL
    return np.exp(-(offsets[..., axes] ** 2).sum(axis=-1) / (2 * sigma**2)).astype("f4"), shape // 2


@pytest.mark.parametrize(("axes", "kind"), [([0, 1, 2], BLOB), ([0, 1], TUBE), ([1, 2], TUBE), ([2], PLATE)])
def test_analytic_shapes(axes, kind):
    image, centre = gaussian(axes)
    hessian = compute_hessians(image, VOXEL, centre[None], np.array([0.25]))
    expected = np.diag([-(0.5 ** (len(axes) / 2 + 1)) * (axis in axes) for axis in range(3)])
    np.testing.assert_allclose(hessian[0], expected, atol=0.015)
    assert measure_shapes(hessian)[0].argmax() == kind
    assert not measure_shapes(-hessian)[0, kind]


def test_the_flow_in_a_ball_ends_at_its_centre_and_knows_its_radius():
    image, centre = gaussian([0, 1, 2], 0.5)
    region = Region.of(image > np.exp(-0.5), VOXEL)
    rows, longest, shortest = find_feature_points(region, compute_flow(region, image))
    assert np.linalg.norm((region.voxels[rows] - centre) * VOXEL, axis=1).max() < 0.2
    assert np.median((longest + shortest) / 2) == pytest.approx(0.45, abs=0.12)


@pytest.mark.parametrize("radius", [0.3, 0.6, 1.2])
def test_the_best_scale_of_a_round_tube_is_its_radius_over_root_two(radius):
    assert best_scale(np.array([radius]), np.array([radius]))[0] == pytest.approx(radius / np.sqrt(2), rel=0.03)


def test_deconvolution_parts_two_beads_and_stays_positive():
    psf, beads = gaussian_psf(VOXEL, aperture=1.0, wavelength=0.52, index=1.33), np.zeros((21, 41, 41))
    beads[10, 20, [18, 22]] = 1000
    blurred = ndimage.convolve(beads, psf / psf.sum(), mode="constant")
    sharp = deconvolve(blurred, VOXEL, psf, 100)
    assert blurred[10, 20, 20] > 0.99 * blurred[10, 20, 18]
    assert sharp[10, 20, 20] < 0.8 * sharp[10, 20, 18]
    assert sharp.min() >= 0

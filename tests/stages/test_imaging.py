"""Array routines that the stages share."""

import heapq
import threading
import time

import numpy as np
import pytest
from scipy import ndimage
from skimage.transform import downscale_local_mean
from threadpoolctl import threadpool_info, threadpool_limits

from spinetrack.imaging import heap, jit
from spinetrack.imaging.blas import one_blas_thread
from spinetrack.imaging.filters import arcsinh, bin_image, percentile, sample, sample_at_depths
from spinetrack.imaging.smoothing import BAND_COLUMNS, smooth
from spinetrack.model.branch import extend_by_reflection

VOXEL = np.array([0.5, 0.1, 0.12])


@pytest.mark.parametrize("shape", [(1, 9, 12), (5, 9, 12), (1, 1, 1)])
def test_sampling_against_scipy_inside_and_beyond_the_image(shape):
    rng = np.random.default_rng(0)
    image = rng.normal(size=shape).astype("f4")
    index = rng.uniform(-3, np.add(shape, 2), (40, 25, 3))
    index[0] = np.rint(index[0])
    expected = ndimage.map_coordinates(image, np.moveaxis(index, -1, 0), order=1, mode="nearest")
    np.testing.assert_allclose(sample(image, index * VOXEL, VOXEL), expected, atol=1e-6)


def test_sampling_at_positions_that_are_not_finite_stays_in_the_image():
    image = np.arange(8, dtype="f4").reshape(2, 2, 2)
    points = np.array([[np.nan, 0, 0], [np.inf, np.inf, np.inf], [-np.inf, 0, 1]])
    np.testing.assert_array_equal(sample(image, points, 1.0), [np.nan, 7, 1])


def test_sampling_at_depths_is_sampling_at_moved_places():
    rng = np.random.default_rng(0)
    image, places, depths = rng.normal(size=(5, 9, 12)).astype("f4"), rng.uniform(0, 1, (4, 6, 3)), np.r_[-0.7, 0, 3]
    expected = [sample(image.astype(float), places + [depth, 0, 0], VOXEL) for depth in depths]
    np.testing.assert_allclose(sample_at_depths(image, places, depths, VOXEL), expected, atol=1e-6)


@pytest.mark.parametrize("shape", [(4, 7, BAND_COLUMNS + 3), (1, 2, 3), (6, 5, 1), (3, 1, 1)])
def test_smoothing_against_scipy_across_bands_and_along_short_axes(shape):
    image, sigmas = np.random.default_rng(0).integers(0, 255, shape, "u1"), (0.8, 2.5, 1.4)
    expected = ndimage.gaussian_filter(image.astype(float), sigmas, mode="nearest", truncate=3)
    np.testing.assert_allclose(smooth(image, sigmas * VOXEL, VOXEL), expected, rtol=1e-5)


@pytest.mark.parametrize("count", [0, 1, 4, 5, 12])
def test_an_extended_line_against_numpy(count):
    line = np.random.default_rng(0).normal(size=(5, 3))
    expected = np.pad(line, [(count, count), (0, 0)], "reflect", reflect_type="odd")
    np.testing.assert_array_equal(extend_by_reflection(line, count), expected)


def test_the_heap_against_heapq():
    rng, ours, size, theirs = np.random.default_rng(0), heap.empty_heap(500), heap.EMPTY, []
    for key, item, pushing in rng.integers(0, (8, 20, 3), (500, 3)).tolist():
        if pushing or not theirs:
            size = heap.push(ours, size, key, item)
            heapq.heappush(theirs, (key, item))
        else:
            assert (ours[0][0], ours[1][0]) == heapq.heappop(theirs)
            size = heap.drop_least(ours, size)
        assert size == len(theirs)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_last_of_overlapping_runs_gives_the_blas_threads_back():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        if not before:
            pytest.skip("the threads of this BLAS cannot be set")
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before


def test_a_failed_run_gives_the_blas_threads_back():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with pytest.raises(ZeroDivisionError), one_blas_thread():
            raise ZeroDivisionError
        assert blas_threads() == before


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_threads_do_each_item_once_and_keep_the_order(monkeypatch, threads):
    monkeypatch.setattr(jit, "THREADS", threads)
    done = []

    def square(n):
        time.sleep(0.001 * (n % 3))
        done.append(n)
        return n * n

    assert jit.map_threaded(square, range(30)) == [n * n for n in range(30)]
    assert sorted(done) == list(range(30))


@pytest.mark.parametrize("divisors", [(0, 1, 2), (2, 1, 0)])
def test_an_error_in_any_thread_reaches_the_caller(divisors):
    with pytest.raises(ZeroDivisionError):
        jit.map_threaded(lambda n: 1 / n, divisors)


def test_working_ahead_goes_one_item_ahead_and_no_further():
    begun = [threading.Event() for _ in range(3)]
    results = jit.map_ahead(lambda k: begun[k].set() or 6 // (2 - k), range(3))
    assert next(results) == 3
    assert begun[1].wait(10)
    assert not begun[2].is_set()
    assert next(results) == 6
    with pytest.raises(ZeroDivisionError):
        next(results)


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
@pytest.mark.parametrize("shape", [(1,), (2,), (3, 7, 10)])
def test_percentiles_against_numpy(shape, dtype):
    values = np.random.default_rng(0).uniform(0, 255, shape).astype(dtype)
    for percent in (0, 20, 50, 98.5, 100):
        assert percentile(values, percent) == pytest.approx(np.percentile(values, percent), rel=1e-6)


def test_arcsinh_against_numpy():
    values = np.outer([-1, 0, 1], np.geomspace(1e-9, 1e15, 200)).astype("f4")
    np.testing.assert_allclose(arcsinh(values), np.arcsinh(values), rtol=1e-6, atol=2e-7)


@pytest.mark.parametrize("factors", [(1, 1, 1), (2, 3, 4), (5, 1, 2)])
def test_binning_against_scikit_image(factors):
    image = np.random.default_rng(0).integers(0, 255, (5, 13, 18), "u1")
    small, step, origin = bin_image(image, VOXEL, VOXEL * factors)
    whole_blocks = tuple(map(slice, np.array(image.shape) // factors))
    np.testing.assert_allclose(small, downscale_local_mean(image, factors)[whole_blocks], rtol=1e-6)
    np.testing.assert_allclose(origin, (step - VOXEL) / 2)

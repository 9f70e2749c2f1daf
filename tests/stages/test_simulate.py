import numpy as np

from spinetrack.model.mask import nearest_voxels
from spinetrack.simulate import Microscope, simulate
from tests.helpers import VOXEL, ZYX


def test_one_seed_gives_one_series():
    a, b, other = (simulate(2, seed=seed, microscope=Microscope((6, 64, 64))).series.image(1) for seed in (4, 4, 5))
    assert np.array_equal(a, b)
    assert not np.array_equal(a, other)


def test_the_truth_fits_the_images(truth):
    for t, spines in truth.spines.groupby("t"):
        image, heads = truth.series.image(t), spines[ZYX].to_numpy()
        at = tuple(nearest_voxels(heads, VOXEL, image.shape).T)
        assert np.mean(truth.labels[t][at] == spines.spine_id) > 0.9
        assert np.median(image[at]) > 4 * np.median(image)
        moved = truth.motions[t](spines[[f"ref_{name}" for name in ZYX]].to_numpy())
        np.testing.assert_allclose(moved[:, 1:], heads[:, 1:])

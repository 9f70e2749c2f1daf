import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from spinetrack.model.branch import Branch
from spinetrack.model.condition import Condition
from spinetrack.model.layout import Layout
from spinetrack.model.sight import Sight
from spinetrack.model.transform import Transform

SHAPE, VOXEL, CENTRE = (1, 201, 201), np.array([1, 0.1, 0.1]), np.array([0, 10.0, 10.0])


def about_the_centre(degrees, mirrored=False):
    rotation = Rotation.from_euler("x", degrees, degrees=True).as_matrix() * [1, 1, -1 if mirrored else 1]
    return Transform(rotation, CENTRE - rotation @ CENTRE)


@pytest.mark.parametrize(
    "poses", [[(0,), (0,)], [(70,), (0,)], [(180,), (0,)], [(0, True), (90,)], [(35,), (50, True)]]
)
def test_a_head_is_observable_where_the_whole_chain_of_transforms_puts_it_in_view(poses):
    transforms = (Transform(), *(about_the_centre(*pose) for pose in poses))
    line = Branch.through(1, np.array([[0, 1.5, -5], [0, 1.5, 25.0]]), 0.4)
    lines = Layout((SHAPE,) * 3, VOXEL, ((),) * 3, transforms).everywhen(line.points)
    branches = tuple((Branch(1, points, line.radii),) for points in lines)
    layout = Layout((SHAPE,) * 3, VOXEL, branches, transforms, (Condition(),) * 3)
    heads = line.points + np.random.default_rng(0).uniform(-2, 2, line.points.shape) * [0, 1, 1]

    for t in range(3):
        in_view = layout.inside(t, layout.move(heads, 0, t))
        assert 10 < in_view.sum() < len(heads) - 10
        observable = Sight(layout, heeds_blur=False).observable(t, heads, line.points, np.ones(len(heads), bool))
        assert observable.tolist() == in_view.tolist()

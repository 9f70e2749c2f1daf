from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

import spinetrack
from spinetrack.imaging.bspline import Deformation
from spinetrack.imaging.correlation import find_likely_shifts
from spinetrack.imaging.warp import Warp
from spinetrack.model.branch import Branch
from spinetrack.model.layout import Layout
from spinetrack.model.settings import Registering
from spinetrack.model.transform import Lattice, Transform
from spinetrack.register.ffd import ShapeEnergy
from spinetrack.register.identity import is_beside_another
from spinetrack.register.pair import register
from spinetrack.register.rigid import icrp
from spinetrack.register.scene import Scene
from spinetrack.simulate import SAMPLE_2D, Microscope, Tissue, simulate
from tests.helpers import VOXEL, ZYX, numerical_gradient, state_of, toy_images


def test_phase_correlation_between_stacks_of_different_depth():
    scene = ndimage.gaussian_filter(np.random.default_rng(0).random((16, 80, 80)), 1)
    assert find_likely_shifts(scene[:10, :60, 9:69], scene[2:, 5:65, :60])[0].tolist() == [2, 5, -9]


def test_icrp_ignores_points_without_a_partner():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 30, (80, 3)) * [0.2, 1, 1]
    known = Transform(Rotation.from_rotvec([0.02, 0, 0]).as_matrix(), np.array([0.3, 0.5, -0.4]))
    found = icrp([(known(points[:65]), points[15:], 1.0)], Transform())
    np.testing.assert_allclose(found(points), known(points), atol=0.08)


@pytest.mark.parametrize("repulsion", [0, 5.5])
def test_ffd_gradient_against_finite_differences(truth, repulsion):
    views = []
    for t in (0, 1):  # a second branch close beside the first brings repulsion into play
        (branch,) = truth.branches[t]
        beside = replace(branch.shifted(np.array([0, 1.2, 0])), id=2)
        views.append(Scene.of(truth.series.image(t), VOXEL, [branch, beside], []))
    energy, rng = ShapeEnergy(*views, Registering(repulsion=repulsion)), np.random.default_rng(0)
    rows = np.arange(1500)
    deformation = Deformation(energy.points[rows], 6.0, lambda moved: energy(moved, rows), 2.0)
    at, *directions = rng.normal(0, 0.3, (4, np.prod(deformation.shape)))
    expected = numerical_gradient(lambda x: deformation(x)[0], at, directions, 1e-6)
    np.testing.assert_allclose(np.array(directions) @ deformation(at)[1], expected, rtol=2e-3, atol=1e-5)


def straight(id, y, slope=0.0):
    x = np.arange(0, 40, 0.25)
    return Branch.through(id, np.column_stack([0 * x, y + slope * (x - 20), x]), np.full(len(x), 0.4))


def test_only_branches_that_run_side_by_side_repel():
    points = straight(1, 10).points
    assert is_beside_another([straight(1, 10), straight(2, 12.5)], points).all()
    for other in (straight(2, 10, slope=1), straight(2, 20), straight(1, 12.5)):
        assert not is_beside_another([straight(1, 10), other], points).any()


def test_repulsion_lifts_a_bent_branch_off_its_neighbour():
    def scene(bend):
        lines = [straight(1, 9), straight(2, 11.5)]
        lines = [
            replace(b, points=b.points + np.exp(-((b.points[:, 2:] - 20) ** 2) / 50) * [0, bend, 0]) for b in lines
        ]
        image = np.zeros((1, 200, 340), np.float32)
        image[*np.rint(np.vstack([b.points for b in lines]) / VOXEL).astype(int).T] = 1
        return Scene.of(ndimage.gaussian_filter(image, (0, 3, 3)), VOXEL, lines, [])

    fixed, moving = scene(0), scene(3)
    fits = (register(fixed, moving, Registering(repulsion=omega)) for omega in (0, 5.5))
    without, repelled = (np.abs(fit(moving.branches[0].points)[:, 1] - 9).max() for fit in fits)
    assert without > 2
    assert repelled < 0.5


def test_a_lattice_cannot_fold_however_it_is_pulled():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 12, (2000, 3))
    mirrored = 12 - points
    lattice = Deformation(points, 3, lambda p: (((p - mirrored) ** 2).sum(), 2 * (p - mirrored)), 0).minimise(30)
    jacobians = [(lattice.displacement(points + d) - lattice.displacement(points - d)) / 2e-2 for d in np.eye(3) / 100]
    assert np.abs(lattice.displacement(points)).max() > 1
    assert np.linalg.det(np.stack(jacobians, axis=2) + np.eye(3)).min() > 0


def test_lattices_against_scipy_and_their_inverse():
    rng = np.random.default_rng(0)
    lattice, points = (
        Lattice(np.ones(3), 4.0, rng.uniform(-1, 1, (3, 5, 6, 7)).astype("f4")),
        rng.uniform(-9, 35, (200, 3)),
    )
    index = ((points - 1) / 4).T
    expected = [ndimage.map_coordinates(c, index, prefilter=False, mode="nearest") for c in lattice.controls]
    np.testing.assert_allclose(lattice.displacement(points).T, expected, atol=1e-5)
    transform = Transform(Rotation.from_rotvec([0.1, 0, 0]).as_matrix(), np.ones(3), (lattice,))
    np.testing.assert_allclose(transform.invert(transform(points)), points, atol=5e-3)


@pytest.mark.parametrize("projected", [True, False], ids=["2D", "3D"])
def test_a_known_warp_is_recovered(projected):
    tissue = Tissue(warp=1.3, motility=0, turnover=0.1, drift=2)
    truth = simulate(2, seed=2, tissue=tissue, microscope=Microscope((12, 224, 320), projected=projected))
    stable = truth.spines.query("t == 1").merge(truth.spines.query("t == 0"), on="spine_id", suffixes=("", "_0"))
    project = spinetrack.analyze(truth.series, labels=np.stack(truth.labels))

    def error():
        moved = state_of(project).layout.move(stable[ZYX].to_numpy(), 1, 0)
        return np.linalg.norm(moved[:, 1:] - stable[["y_um_0", "x_um_0"]], axis=1).mean()

    deformable = error()
    assert state_of(project).layout.transforms[1].quality > 0.9
    project.run(project.settings.updated(registration={"deformable": False}))
    assert deformable < min(0.2, 0.5 * error())


def test_spines_that_start_nearer_to_their_neighbours_are_lined_up():
    tissue = Tissue(side_branches=0, neck_brightness=0.3, clutter=0)
    truth = simulate(3, seed=102, tissue=tissue, microscope=SAMPLE_2D)
    before, after = (truth.spines[truth.spines.t == t].set_index("spine_id")[ZYX] for t in (1, 2))
    both = before.index.intersection(after.index)
    moved = state_of(spinetrack.analyze(truth.series)).layout.move(after.loc[both].to_numpy(), 2, 1)
    assert np.linalg.norm((moved - before.loc[both].to_numpy())[:, 1:], axis=1).mean() < 0.5


def test_a_failed_registration_is_reported():
    image = toy_images("o o . o")[0][0]
    series = spinetrack.read(np.stack([image, 0 * image]), (0.12, 0.12), "TYX")
    with pytest.warns(spinetrack.SpinetrackWarning, match="t = 1 is left out, since it shows no dendrite"):
        spinetrack.analyze(series)


def test_resampling_undoes_a_shift():
    volume, branch = np.random.default_rng(0).random((4, 20, 30)), Branch.through(1, np.eye(3), 0.4)
    transforms = Transform(), Transform(translation=VOXEL * [1, -2, 3])
    layout = Layout((volume.shape,) * 2, VOXEL, ((branch,),) * 2, transforms)
    expected = ndimage.shift(volume, [1, -2, 3], order=0)
    np.testing.assert_allclose(Warp(layout, 1, volume.shape)(volume, order=1), expected, atol=1e-4)

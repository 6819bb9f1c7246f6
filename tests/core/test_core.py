import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial import KDTree
from sim_scenes import camera_pose

from simharness import GridField, InputError, PluginError, Scan
from simharness.core.field import CheckedField
from simharness.core.handle import evaluate
from simharness.core.isosurface import zero_level_mesh
from simharness.core.seen import SeenSpace

K = np.array([[40.0, 0, 19.5], [0, 50, 14.5], [0, 0, 1]])


class Ball:
    def distance(self, points):
        return np.linalg.norm(points - [1, 2, 3], axis=1) - 0.8


def test_importing_loads_neither_torch_nor_pybullet():
    code = "import simharness, sys; print({'torch', 'pybullet', 'hydra', 'wandb'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_back_projection_is_the_inverse_of_projection():
    depth = np.random.default_rng(0).uniform(1, 5, (30, 40))
    pose = camera_pose([3, -2, 1], yaw=0.7, pitch=0.2)
    scan = Scan.from_depth(depth, K, pose)
    local = (scan.world_points - pose[:3, 3]) @ pose[:3, :3]
    pixels = local @ K.T
    assert np.allclose(pixels[:, 1::-1] / pixels[:, 2:], np.indices((30, 40)).reshape(2, -1).T, atol=1e-6)
    assert np.allclose(local[:, 2], depth.ravel())


def test_only_pixels_with_no_hit_clear_space():
    depth = np.full((30, 40), 2.0)
    depth[:, :10], depth[:, 10:15], depth[:, 15:20], depth[:, 20:25] = np.inf, np.nan, 0, -np.inf
    scan = Scan.from_depth(depth, K, np.eye(4), max_range=4)
    assert (len(scan.points), len(scan.misses)) == (30 * 15, 30 * 10)
    seen = SeenSpace([[-3, -3, -1], [3, 3, 6]])
    seen.integrate(scan)

    def along(column, z):
        return [(column - 19.5) / 40 * z, 0, z]

    points = [along(5, 3.5), along(5, 4.5), along(12, 1.8), along(17, 1.8), along(22, 1.8)]
    points += [along(32, 1.8), along(32, 2.2)]
    assert seen.contains(points).tolist() == [True, False, False, False, False, True, False]


@pytest.mark.parametrize(
    ("depth", "intrinsics", "pose", "cause"),
    [
        (np.ones(5), K, np.eye(4), "2D"),
        (np.ones((3, 3)), np.eye(4), np.eye(4), "3×3"),
        (np.ones((3, 3)), K, np.diag([2, 1, 1, 1]), "rigid"),
        (np.ones((3, 3)), K, np.diag([-1, 1, 1, 1]), "rigid"),
        (np.ones((3, 3)), K, np.full((4, 4), np.nan), "NaN"),
        (np.full((3, 3), 2500, np.uint16), K, np.eye(4), "metres"),
    ],
)
def test_bad_scans_name_the_cause(depth, intrinsics, pose, cause):
    with pytest.raises(InputError, match=cause):
        Scan.from_depth(depth, intrinsics, pose)


@pytest.mark.parametrize("dim", [2, 3])
def test_grid_field_matches_brute_force(dim):
    rng = np.random.default_rng(dim)
    occupied = rng.random((14,) * dim) < 0.04
    points = rng.uniform(0, 13, (2000, dim))
    exact = np.linalg.norm(np.maximum(np.abs(points[:, None] - np.argwhere(occupied)) - 0.5, 0), axis=2).min(
        1
    )
    found = GridField.from_occupancy(occupied, resolution=0.5).distance(points * 0.5) / 0.5
    assert (found[exact == 0] <= 0).all()
    assert np.allclose(found[exact > 0], exact[exact > 0], atol=0.1)


def test_a_numpy_field_is_served_to_compiled_code():
    points = np.random.default_rng(0).uniform(-2, 0, (500, 3))
    with CheckedField(Ball()).compiled(0.1) as handle:
        assert np.allclose(evaluate(handle, points), Ball().distance(points), atol=1e-3)


def test_a_fault_behind_compiled_code_surfaces():
    class Broken:
        def distance(self, points):
            return np.full(len(points), np.nan)

    with pytest.raises(PluginError, match="NaN"), CheckedField(Broken()).compiled() as handle:
        evaluate(handle, np.zeros((1, 3)))


def test_marching_cubes_recovers_a_ball():
    vertices, faces = zero_level_mesh(CheckedField(Ball()), 0.05, np.array([[-2.0, -1, 0], [4, 5, 6]]))
    a, b, c = (vertices[faces] - [1, 2, 3]).transpose(1, 0, 2)
    assert np.abs(Ball().distance(vertices)).max() < 1e-3
    assert np.sum(a * np.cross(b, c)) / 6 == pytest.approx(4 / 3 * np.pi * 0.8**3, rel=0.01)


def test_a_point_cloud_marks_the_space_before_it():
    directions = np.random.default_rng(0).normal(size=(200_000, 3))
    seen = SeenSpace([[-3, -3, -3], [3, 3, 3]])
    seen.integrate(Scan.from_points(2 * directions / np.linalg.norm(directions, axis=1)[:, None], np.eye(4)))
    assert KDTree(seen.centres(np.argwhere(seen.cells))).query([3, 0, 0])[0] == pytest.approx(1, abs=0.11)
    assert seen.cells.sum() * 1e-3 == pytest.approx(4 / 3 * np.pi * 8, rel=0.03)

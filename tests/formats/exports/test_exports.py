import numpy as np
import pytest
import trimesh
from format_samples import BOX_VOLUME, CORNERS, TRIANGLES, bounds, saved
from scipy import ndimage
from scipy.interpolate import PPoly
from scipy.spatial.transform import Rotation

from simharness.core.errors import InputError
from simharness.formats.exports.maps import occupied_centres, write_mesh
from simharness.formats.exports.trajectories import write_polynomials, write_tum, yaw_polynomials
from simharness.formats.geometry.loading import load_geometry


class Distance:
    def __init__(self, function):
        self.distance = function


@pytest.mark.parametrize("suffix", [".ply", ".obj", ".STL", ".glb"])
def test_meshes_open_in_trimesh_and_come_back_in_place(tmp_path, suffix):
    vertices = CORNERS + ([1, 2, 3] if suffix == ".STL" else [512700.123, 5403547.456, 295])
    path = tmp_path / f"new/map{suffix}"
    write_mesh(path, vertices, TRIANGLES)
    assert trimesh.load_mesh(path).volume == pytest.approx(BOX_VOLUME, rel=1e-3)
    np.testing.assert_allclose(bounds(load_geometry(path)), vertices[[0, -1]], rtol=0, atol=1e-5)


def test_mesh_refusals(tmp_path):
    for name, vertices, faces, cause in [
        ("a.fbx", CORNERS, TRIANGLES, "one of"),
        ("a.ply", CORNERS, TRIANGLES + 1, "not among"),
        ("a.ply", CORNERS, [], "no triangles"),
        ("a.stl", CORNERS + 5e6, TRIANGLES, "single precision"),
    ]:
        with pytest.raises(InputError, match=cause):
            write_mesh(tmp_path / name, vertices, faces)
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="file"):
        write_mesh(saved(tmp_path / "file", "x") / "a.ply", CORNERS, TRIANGLES)


def test_occupied_cells_of_a_sphere_form_a_closed_thin_shell():
    sphere = Distance(lambda points: np.linalg.norm(points - 0.013, axis=1) - 1)
    centres = occupied_centres(sphere, 0.1, [[-30, -2, -2], [2, 2, 2]])
    assert np.abs(sphere.distance(centres)).max() <= 0.1
    np.testing.assert_allclose(centres / 0.1 % 1, 0.5)
    grid = np.zeros((40, 40, 40), bool)
    grid[tuple((np.floor(centres / 0.1).astype(int) + 20).T)] = True
    assert grid.sum() == len(centres) and ndimage.label(~grid)[1] == 2


@pytest.mark.parametrize(("height", "layers"), [(lambda z: z, [-0.05]), (np.abs, [-0.05, 0.05])])
def test_a_surface_between_cells_is_neither_lost_nor_grown(height, layers):
    centres = occupied_centres(
        Distance(lambda points: height(points[:, 2])), 0.1, [[0, 0, -1], [0.95, 0.95, 1]]
    )
    assert sorted(centres[:, 2].round(6)) == sorted(layers * 100)


def test_tum_attitude_follows_thrust_and_yaw(tmp_path):
    accelerations = [[0, 0, 0], [9.81, 0, 0], [0, 0, -9.81], [0, 9.81, -9.81]]
    write_tum(tmp_path / "a.txt", range(4), CORNERS[:4], accelerations, [np.pi / 2, 0, 0, 0])
    table = np.loadtxt(tmp_path / "a.txt")
    np.testing.assert_array_equal(table[:, :4], np.column_stack([range(4), CORNERS[:4]]))
    turns = Rotation.from_quat(table[:, 4:]).as_rotvec(degrees=True)
    np.testing.assert_allclose(turns, [[0, 0, 90], [0, 45, 0], [0, 0, 0], [-90, 0, 0]], atol=1e-6)
    with pytest.raises(InputError, match="one row"):
        write_tum(tmp_path / "a.txt", range(3), CORNERS[:4], accelerations)


def test_yaw_polynomials_turn_through_pi_and_stay_small_on_a_brief_piece():
    times, durations = np.arange(241) / 120, np.array([1.0, 0.02, 0.98])
    yaw = 2 + times + 0.3 * np.sin(3 * times)
    coefficients = yaw_polynomials(times, np.angle(np.exp(1j * yaw)), durations)
    fitted = PPoly(coefficients.T[::-1].astype(np.float32), [0, 1, 1.02, 2])
    np.testing.assert_allclose(fitted(times), yaw, atol=1e-3)
    assert np.abs(coefficients).max() < 10


def test_polynomials_are_exact_and_labelled(tmp_path):
    coefficients = np.random.default_rng(0).normal(size=(2, 8, 3))
    write_polynomials(tmp_path / "a.csv", coefficients, [0.1, 2])
    header, _, row = (line.split(",") for line in (tmp_path / "a.csv").read_text().splitlines())
    piece = dict(zip(header, map(float, row), strict=True))
    assert piece["duration"] == 2 and [piece[f"y^{k}"] for k in range(8)] == coefficients[1, :, 1].tolist()

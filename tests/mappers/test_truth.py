import copy
from pathlib import Path

import igl
import numpy as np
import pytest
import trimesh
from world_helpers import box, joined, sheet

from simharness import InputError, load_map, mappers
from simharness.mappers.storage import write_map
from simharness.mappers.truth import Truth
from simharness.worlds import NAMES, load_world

FLOOR = sheet([-20, -20], [20, 20])


def libigl_distance(points, vertices, faces):
    return np.sqrt(igl.point_mesh_squared_distance(points, vertices, faces)[0])


@pytest.mark.parametrize("name", NAMES)
def test_distance_equals_libigl(name):
    world = load_world(name)
    points = np.random.default_rng(0).uniform(world.bounds[0] - 3, world.bounds[1] + 3, (2000, 3))
    expected = libigl_distance(points, world.vertices, world.faces)
    distances, closest = world.closest(points)
    np.testing.assert_allclose(distances, expected, atol=1e-9)
    np.testing.assert_allclose(np.abs(world.field.distance(points)), expected, atol=1e-9)
    assert libigl_distance(closest, world.vertices, world.faces).max() < 1e-9


@pytest.mark.parametrize("name", ["garage", "industrial"])
def test_sign_equals_the_winding_number_among_overlapping_solids(name):
    world = load_world(name)
    points = np.random.default_rng(1).uniform(*world.bounds, (1500, 3))
    inside = igl.winding_number(world.vertices, world.faces, points) > 0.5
    assert inside.sum() > 50
    np.testing.assert_array_equal(world.field.distance(points) < 0, inside)


def test_a_triangle_soup_far_from_the_origin_keeps_its_precision():
    rng = np.random.default_rng(2)
    vertices, faces = rng.normal(size=(300, 3)), np.arange(300).reshape(-1, 3)
    points, utm = rng.normal(size=(500, 3)) * 2, np.array([512_700.0, 5_403_500.0, 300.0])
    expected = libigl_distance(points, vertices, faces)
    np.testing.assert_allclose(Truth(vertices + utm, faces).distance(points + utm), expected, atol=1e-8)


def test_degenerate_and_repeated_triangles_count_as_their_edges():
    vertices = [[0, 0, 0], [1, 0, 0], [2, 0, 0], [5, 5, 5]]
    field = Truth(vertices, [[0, 1, 2], [3, 3, 3], [0, 0, 1]] * 200)
    np.testing.assert_allclose(field.distance([[1.5, 2, 0], [5, 5, 6], [-3, 0, 0]]), [2, 1, 3])


def test_triangles_at_every_scale_do_not_overflow_the_stack():
    places = 1e7 * 0.5 ** np.arange(1000)
    vertices = (places[:, None, None] * (np.eye(3) + 1)).reshape(-1, 3)
    field = Truth(vertices, np.arange(3000).reshape(-1, 3))
    np.testing.assert_allclose(field.distance([-3, -4, 0]), [5])


def test_gradient_points_out_of_a_sphere_from_both_sides():
    ball = trimesh.creation.icosphere(4, radius=1.0)
    field = Truth(*joined((ball.vertices + np.array([0, 0, 5]), ball.faces), FLOOR))
    directions = np.random.default_rng(3).normal(size=(100, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for radius in (0.7, 1.6):
        points = directions * radius + [0, 0, 5]
        np.testing.assert_allclose(field.distance(points), radius - 1, atol=2e-3)
        np.testing.assert_allclose(field.gradient(points), directions, atol=0.06)


def test_solids_are_negative_even_under_their_edges_and_as_loose_triangles():
    vertices, faces = joined(FLOOR, box([-1, -1, 0], [1, 1, 3]))
    loose = Truth(vertices[faces].reshape(-1, 3), np.arange(faces.size).reshape(-1, 3))
    np.testing.assert_allclose(loose.distance([[0, 0, 1.5], [0, 0, 4], [1, 1, 4], [1, 0, 4]]), [-1, 1, 1, 1])


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize(
    "others",
    [[], [box([3, 1, 0], [3.5, 1.5, 3])], [FLOOR, box([3, 1, -0.1], [3.5, 1.5, 3.1])]],
    ids=["empty", "furnished", "furnished on open ground"],
)
def test_a_room_is_never_solid(others, flipped):
    field = Truth(*joined(box([-4, -3, 0], [4, 3, 3], flipped), *others))
    np.testing.assert_allclose(field.distance([0, 0, 1.5]), [1.5])


def test_an_empty_shell_on_open_ground_is_a_room_when_the_flight_is_in_it():
    mesh = joined(FLOOR, box([-4, -3, 0], [4, 3, 3]))
    assert Truth(*mesh, connected=[[-2, 0, 1], [2, 0, 1]]).distance([0, 0, 1.5]) == 1.5
    assert Truth(*mesh, connected=[[-2, 0, 1], [9, 0, 1]]).distance([0, 0, 1.5]) == -1.5


def test_a_narrow_passage_with_thick_walls_is_free():
    walls = box([-5, -0.8, 0], [5, 0.8, 2.2]), box([-4.9, -0.7, 0.1], [4.9, 0.7, 2.1], flipped=True)
    np.testing.assert_allclose(Truth(*joined(FLOOR, *walls)).distance([0, 0, 1]), [0.7])


def test_an_open_shell_is_unsigned():
    vertices, faces = box([-1, -1, 0], [1, 1, 3])
    assert Truth(*joined(FLOOR, (vertices, faces[:-1]))).distance([0, 0, 1.5]) == 1


def test_saving_and_copying_keep_the_field(tmp_path):
    vertices, faces = joined(FLOOR, box([-1, -1, 0], [1, 1, 3]))
    field = mappers.create("truth", vertices=vertices, faces=faces)
    field.save(tmp_path / "map.npz")
    points = np.random.default_rng(4).uniform(-2, 4, (200, 3))
    for other in (load_map(tmp_path / "map.npz"), copy.deepcopy(field)):
        np.testing.assert_array_equal(other.distance(points), field.distance(points))
    np.testing.assert_array_equal(field.extent, [[-20, -20, 0], [20, 20, 3]])
    assert field.memory_bytes > vertices.nbytes + faces.nbytes
    assert len(field.mesh(bounds=[[5, 5, -1], [6, 6, 1]])[1]) == 2


@pytest.mark.parametrize("faces", [[[0, 1, 4]], [[0, 1, -1]], np.empty((0, 3))])
def test_a_damaged_map_is_refused(tmp_path, faces):
    write_map(tmp_path / "map.npz", "truth", {}, {"vertices": FLOOR[0], "faces": np.array(faces, np.int64)})
    with pytest.raises(InputError, match="faces"):
        load_map(tmp_path / "map.npz")


def test_format_1_still_opens():
    """The file holds a unit cube at the origin, and another 9 m farther along each axis."""
    truth = load_map(Path(__file__).parents[1] / "mappers/maps_format_1/truth.npz")
    np.testing.assert_allclose(truth.distance([[0.5, 0.5, 0.3], [9.5, 9.5, 12]]), [-0.3, 2])

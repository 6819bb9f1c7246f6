import numpy as np
import pytest
import trimesh

from simharness import planners
from simharness.core.paths import bundled
from simharness.worlds import NAMES, load_world
from simharness.worlds.generators import generate


def route_length(world):
    world.field.bounds = world.bounds
    plan = planners.create("bubblestar").plan(world.field, world.start, world.goal, 0.35)
    assert plan.status == "success"
    return np.linalg.norm(np.diff(plan.path, axis=0), axis=1).sum()


def shells(world):
    mesh = trimesh.Trimesh(world.vertices, world.faces, process=False)
    return mesh, trimesh.graph.connected_component_labels(mesh.face_adjacency, len(world.faces))


@pytest.mark.parametrize("name", NAMES)
def test_the_frozen_mesh_is_small_closed_and_outward(name):
    assert bundled("assets", "worlds", f"{name}.ply").stat().st_size <= 4e6
    mesh, labels = shells(load_world(name))
    assert mesh.is_watertight and mesh.is_winding_consistent
    assert np.bincount(labels, np.linalg.det(mesh.triangles)).min() > 0


@pytest.mark.parametrize("layout", [0, 1])
@pytest.mark.parametrize("name", NAMES)
def test_the_reference_route_is_long_and_neither_straight_nor_over_the_top(name, layout):
    world = load_world(name, layout=layout)
    assert world.field.distance([world.start, world.goal]).min() > 0.9
    assert 60 <= route_length(world) <= 100
    line = np.linspace(world.start, world.goal, 2000)
    assert world.field.distance(line).min() < 0.2
    line[:, 2] = world.bounds[1, 2]
    assert world.field.distance(line).min() < 0.2


def test_the_forest_is_dense_and_has_thin_branches_at_flying_height():
    world = load_world("forest")
    mesh, labels = shells(world)
    low, high = np.full((labels.max() + 1, 3), np.inf), np.full((labels.max() + 1, 3), -np.inf)
    np.minimum.at(low, labels, mesh.triangles.min(axis=1))
    np.maximum.at(high, labels, mesh.triangles.max(axis=1))
    trunks = (low[:, 2] < 0.5) & (high[:, 2] > 6)
    assert trunks.sum() / (high - low)[0, :2].prod() >= 0.15
    # A hexagonal branch 5 cm thick has edges of 2.5 cm.
    fine = mesh.vertices[mesh.edges_unique[mesh.edges_unique_length < 0.0251, 0]]
    assert ((fine[:, 2] > 1) & (fine[:, 2] < 3)).sum() > 1000


@pytest.mark.parametrize("name", NAMES)
def test_layouts_repeat_and_differ(name):
    first, again, other = (generate(name, layout)[0] for layout in (3, 3, 4))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize("name", NAMES)
def test_a_drawn_route_is_distant_well_clear_and_reachable(name):
    world = load_world(name, route=1)
    assert world.field.distance([world.start, world.goal]).min() > 1.0
    assert route_length(world) > 0.7 * np.ptp(world.bounds[:, 0])


def test_routes_repeat_and_differ():
    first, again, other = (load_world("garage", route=route).start.tolist() for route in (2, 2, 3))
    assert first == again != other

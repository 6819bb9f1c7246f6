import math

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation
from task_helpers import perform
from world_helpers import box, joined, sheet, two_room_world

from simharness.worlds import World
from simharness.worlds import difficulty as module
from simharness.worlds.difficulty import difficulty


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch, tmp_path):
    cache_file = module.cache_file
    monkeypatch.setattr(module, "cache_file", lambda *arguments: tmp_path / cache_file(*arguments).name)


def mean_ray_in_a_square(side):
    """From a uniform point in a uniform direction to the edge."""
    return side * 2 / math.pi * (math.log(1 + math.sqrt(2)) - (math.sqrt(2) - 1) / 3)


def test_open_ground():
    world = World("flat", *sheet([-9, -9], [19, 19]), [[0, 0, 0], [10, 10, 3]], [1, 1, 1.5], [9, 8, 1.1])
    expected = {"traversability": mean_ray_in_a_square(10) / 0.5, "path_excess": 0, "narrowest_m": 1.1}
    assert difficulty(world, radius=0.25) == {
        f"world/{name}": pytest.approx(value, rel=0.015, abs=1e-9) for name, value in expected.items()
    }


def test_walls_end_the_rays_and_part_the_ends():
    walls = joined(box([4.999, -9, -9], [5.001, 19, 9]), box([-9, 4.999, -9], [19, 5.001, 9]))
    world = World("cells", *walls, [[0, 0, 0], [10, 10, 3]], [2, 2, 1], [8, 8, 1])
    expected = pytest.approx(mean_ray_in_a_square(5) / 0.002, rel=0.015)
    assert difficulty(world, radius=0.001) == {"world/traversability": expected, "world/narrowest_m": 0}


@pytest.mark.parametrize("door", [0.4, 0.6, 0.83, 2.1])
def test_the_narrowest_spot_is_the_door(door):
    metrics = difficulty(two_room_world(door=door, goal=[14, 2, 1.5], offset=(5e5, 4e6, 100)))
    assert door / 2 - 0.003 <= metrics["world/narrowest_m"] <= door / 2 + 1e-6
    assert ("world/path_excess" in metrics) == (door > 0.7)


def test_a_door_is_found_in_a_site_too_large_for_the_lattice():
    wall = joined(box([0, -99, -9], [0.2, 1.3, 99]), box([0, 2.3, -9], [0.2, 99, 99]))
    world = World("site", *wall, [[-90, -90, 0], [90, 90, 60]], [-2, 1, 1], [2, 1, 1])
    assert difficulty(world)["world/narrowest_m"] == pytest.approx(0.5, abs=0.003)


def test_the_wider_of_two_slanting_gaps_counts():
    vertices, faces = joined(*(box([0, a, -9], [0.3, b, 9]) for a, b in [(-20, -0.4), (0.4, 3), (3.9, 20)]))
    vertices = Rotation.from_euler("xyz", [10, 5, 25], degrees=True).apply(vertices)
    world = World("gaps", vertices, faces, [[-6, -6, -1], [6, 6, 1]], [-4, -1, 0], [4, 1, 0])
    assert difficulty(world)["world/narrowest_m"] == pytest.approx(0.45, abs=0.003)


@pytest.mark.parametrize("seed", range(3))
def test_narrowest_agrees_with_flooding_a_fine_grid(seed):
    lows = np.random.default_rng(seed).uniform([1, -0.5, -0.5], [3.5, 2.5, 1.5], (22, 3))
    world = World(
        "boxes", *joined(*(box(low, low + 0.5) for low in lows)), [[0] * 3, [5, 2.5, 1.5]], [0] * 3, [5, 0, 0]
    )
    nodes = np.indices((101, 51, 31)).transpose(1, 2, 3, 0) * 0.05
    distances = world.field.distance(nodes.reshape(-1, 3)).reshape(nodes.shape[:3])

    def is_joined(clearance):
        regions = ndimage.label(distances >= clearance)[0]
        return regions[0, 0, 0] == regions[-1, 0, 0] > 0

    width = difficulty(world)["world/narrowest_m"]
    assert is_joined(width - 0.045) and not is_joined(width + 0.03)


def test_the_way_around_a_wall_is_two_tangents_and_an_arc():
    wall = box([-1e-3, -20, -9], [1e-3, 3, 9])
    world = World("wall", *wall, [[-5, -2, 0], [5, 6, 2]], [-4, 0, 1], [4, 0, 1])
    half = math.sqrt(5**2 - 0.5**2) + 0.5 * (math.atan2(3, 4) + math.asin(0.5 / 5))
    found = 4 * (1 + difficulty(world, clearance=0.5)["world/path_excess"])
    assert half <= found <= 1.005 * half  # the search is not exact, and can only be too long


def test_a_round_trip_has_no_excess_and_a_buried_goal_no_way():
    assert "world/path_excess" not in difficulty(two_room_world(goal=[1.5, 1.5, 1.5]))
    assert difficulty(two_room_world(goal=[8, 2, 1.5]))["world/narrowest_m"] == 0


def test_results_are_cached_by_world_and_vehicle(tmp_path):
    first = difficulty(two_room_world())
    (kept,) = tmp_path.glob("*.json")
    kept.write_text('{"kept": 1}')
    assert difficulty(two_room_world()) == {"kept": 1}
    assert (
        difficulty(two_room_world(), radius=0.1)["world/traversability"] > 1.9 * first["world/traversability"]
    )
    kept.write_text("{")
    assert difficulty(two_room_world()) == first


def test_a_run_reports_its_world_even_when_it_fails():
    outcome = perform(two_room_world(goal=[7.8, 2, 1.5]))
    assert outcome.status == "goal_blocked"
    assert outcome.metrics["world/narrowest_m"] == pytest.approx(0.1, abs=0.003)

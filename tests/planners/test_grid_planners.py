import numpy as np
import pytest
from planning_scenes import GOAL, START, assert_corridor, assert_path, boxes, length, room
from scipy import ndimage

from simharness import GridField, planners
from simharness.planners import lattice

SCENES = {2: ((60, 50), 60, 14), 3: ((26, 22, 12), 45, 13)}


def node_distances(field):
    shape = field.occupied.shape
    return field.distance(np.indices(shape).reshape(len(shape), -1).T).reshape(shape)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "options", [{}, {"taut": False}, {"coarsen": 2}, {"weight": 1.5}, {"squeeze": False}], ids=str
)
def test_bubblestar_is_complete_and_detects_failure(dim, options):
    """Flood fills say what must be joined (the paper's clear grid paths) and what cannot be."""
    planner, clearance = planners.create("bubblestar", resolution=1.0, **options), 0.3
    outcomes = {"joined": 0, "apart": 0}
    for seed in range(40):
        field, random = boxes(seed, *SCENES[dim]), np.random.default_rng(seed)
        if seed % 3 == 0:
            field.occupied[13] = True
            field = GridField(field.occupied)
        clear, _ = ndimage.label(node_distances(field) >= 1.5)
        free, _ = ndimage.label(~field.occupied)
        for start, goal in random.choice(np.argwhere(clear), (3, 2)):
            plan = planner.plan(field, start, goal, clearance)
            if clear[*start] == clear[*goal]:
                outcomes["joined"] += 1
                assert plan.status == "success"
            if free[*start] != free[*goal]:
                outcomes["apart"] += 1
                assert (plan.status, len(plan.path), len(plan.corridor)) == ("no_path", 0, 0)
            if plan.status == "success":
                assert_path(field, plan.path, start, goal, clearance, tolerance=0.05)
                if clear[*start] == clear[*goal]:
                    assert_corridor(field, plan.corridor, start, goal, clearance)
    assert min(outcomes.values()) >= 10


@pytest.mark.parametrize("dim", [2, 3])
def test_bubblestar_solves_what_astar_solves_between_nodes(dim):
    solved = 0
    for seed in range(32):
        field = boxes(seed, *SCENES[dim])
        points = np.random.default_rng(seed).uniform(*field.bounds, (200, dim))
        start, goal = points[field.distance(points) > 0.45][:2]
        grid, bubble = (
            planners.create(name, resolution=1.0).plan(field, start, goal, 0.4)
            for name in ("astar", "bubblestar")
        )
        if grid.status == "success":
            solved += 1
            assert bubble.status == "success"
            assert length(bubble.path) <= 1.02 * length(grid.path)
    assert solved >= 15


def test_bubblestar_goes_round_a_wall_by_the_shortest_way():
    occupied = np.zeros((200, 200), bool)
    occupied[100, :150] = True
    plan = planners.create("bubblestar", resolution=1.0).plan(GridField(occupied), (20, 20), (180, 20), 0)
    assert length(plan.path) == pytest.approx(2 * np.hypot(79.5, 129.5) + 1, rel=2e-3)


def test_without_squeezing_a_narrow_door_is_the_last_resort():
    occupied = np.zeros((41, 80), bool)
    occupied[20, :60], occupied[20, 10] = True, False
    ends, walled = ((10, 10), (30, 10)), occupied.copy()
    walled[20, 60:] = True

    def metres(cells, squeeze):
        return length(
            planners.create("bubblestar", resolution=1.0, squeeze=squeeze)
            .plan(GridField(cells), *ends, 0)
            .path
        )

    assert metres(occupied, True) == metres(walled, False) == pytest.approx(20)
    assert metres(occupied, False) == pytest.approx(2 * np.hypot(9.5, 49.5) + 1, rel=0.01)


@pytest.mark.parametrize("options", [{}, {"coarsen": 1, "taut": False, "squeeze": False}], ids=str)
def test_bubblestar_asks_far_less_than_astar(options):
    field, ends = boxes(1, (240, 120, 40), 50, 30, 0.1), ((1, 1, 2), (23, 11, 2))
    grid = planners.create("astar").plan(field, *ends)
    bubble = planners.create("bubblestar", **options).plan(field, *ends)
    assert bubble.queries < 0.1 * grid.queries
    assert length(bubble.path) < length(grid.path)


@pytest.mark.parametrize("name", ["astar", "bubblestar"])
def test_a_gap_that_the_coarse_grid_misses_is_found(name):
    occupied = np.zeros((60, 40, 20), bool)
    occupied[28:32] = True
    occupied[28:32, 16:24, 6:14] = False
    field, ends = GridField(occupied, 0.1), ((1.0, 0.5, 0.5), (5.0, 3.0, 1.0))
    plan = planners.create(name, coarsen=3).plan(field, *ends, 0.32)
    assert_path(field, plan.path, *ends, 0.32)
    assert_corridor(field, plan.corridor, *ends, 0.32)


@pytest.mark.parametrize("name", ["astar", "bubblestar"])
def test_a_walled_in_goal_does_not_flood_the_world(name, monkeypatch):
    occupied = np.zeros((900, 900), bool)
    occupied[::20, ::20] = occupied[440:460, 440:460] = True
    occupied[443:457, 443:457] = False
    planner = planners.create(name, resolution=1.0)
    monkeypatch.setattr(type(planner), "patience", 2000)
    plan = planner.plan(GridField(occupied), (5, 5), (450, 450), 0.4)
    assert plan.status == "no_path" and "walled in" in plan.message
    assert plan.queries < 20_000


def test_the_node_limit_ends_a_search(monkeypatch):
    monkeypatch.setattr(lattice, "MAX_NODES", 1 << 16)
    occupied = np.zeros((900, 900), bool)
    occupied[450] = True
    plan = planners.create("astar", resolution=1.0).plan(GridField(occupied), (5, 5), (800, 5), 0.4)
    assert plan.status == "no_path" and "gave up" in plan.message


@pytest.mark.parametrize("name", ["astar", "bubblestar"])
def test_a_vast_box_costs_nothing(name):
    near, vast = room(), room()
    near.bounds = np.array([[-10, -10, 0], [20, 20, 2.9]])
    vast.bounds = np.array([[-1e4, -1e4, 0], [1e4, 1e4, 2.9]])
    plans = [planners.create(name).plan(field, START, GOAL) for field in (near, vast)]
    assert plans[1].status == "success" and plans[1].queries < 1.5 * plans[0].queries


def moving_ai_2d(path):
    rows = path.read_text().splitlines()[4:]
    occupied = np.array([[cell not in ".GS" for cell in row] for row in rows]).T
    return occupied, np.loadtxt(f"{path}.scen", skiprows=1, usecols=range(4, 9))


def moving_ai_3d(path):
    occupied = np.zeros([int(word) for word in path.read_text().split()[1:4]], bool)
    occupied[*np.loadtxt(path, int, skiprows=1).T] = True
    return occupied, np.loadtxt(f"{path}.3dscen", skiprows=2, usecols=range(7))


@pytest.mark.parametrize(
    "name", ["arena.map", "den520d.map", "Berlin_0_256.map", "16room_000.map", "Simple.3dmap"]
)
def test_moving_ai_optimal_lengths(data, name):
    occupied, scenarios = (moving_ai_2d if name.endswith(".map") else moving_ai_3d)(data / "movingai" / name)
    field, ratios = GridField.from_occupancy(occupied), []
    astar, bubblestar = (planners.create(name, resolution=1.0) for name in ("astar", "bubblestar"))
    for row in scenarios[:: len(scenarios) // 30]:
        ends = row[:-1].reshape(2, -1)
        assert length(astar.plan(field, *ends, 0.0).path) == pytest.approx(row[-1], rel=1e-5)
        ratios.append(length(bubblestar.plan(field, *ends, 0.0).path) / row[-1])
    assert min(ratios) > 0.5 and max(ratios) < 1.01 and np.mean(ratios) < 1

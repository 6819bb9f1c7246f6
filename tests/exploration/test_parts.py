import itertools

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from simharness import Scan, exploration
from simharness.core.camera import intrinsics_from_fov
from simharness.exploration import OccupancyGrid, travel
from simharness.exploration.explorers import shortest_tour
from simharness.navigation import SensorFacts

OPTICAL = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
LENS = intrinsics_from_fov(64, 48, 90)
CAMERA = SensorFacts("depth", 64, 48, 90.0, 0.1, 5.0, 10, OPTICAL, LENS, 0.0, 0.0, False)


def test_costs_are_those_of_scipys_dijkstra():
    is_open = np.pad(np.random.default_rng(0).random((12, 10, 5)) > 0.35, 1)
    cells, number = np.argwhere(is_open), np.arange(is_open.size).reshape(is_open.shape)
    edges = np.array(
        [
            (travel.COSTS[kind], number[tuple(cell)], number[tuple(cell + step)])
            for cell in cells
            for step, kind in zip(travel.STEPS, travel.KINDS, strict=True)
            if is_open[tuple(cell + step)]
        ]
    )
    sources = number[tuple(cells[[0, -1]].T)]
    exact = dijkstra(coo_array((edges[:, 0], edges[:, 1:].T), (is_open.size,) * 2).tocsr(), indices=sources)
    costs, between = travel.cost_to_come(is_open, sources)
    np.testing.assert_array_equal(costs.ravel(), np.minimum(exact.min(axis=0), travel.UNREACHABLE))
    assert between[0, 1] == exact[0, sources[1]] < np.inf


@pytest.mark.parametrize("urgency", [0, 3])
def test_tours_are_near_the_best_of_all_orders(urgency):
    rng, ratios, orders = np.random.default_rng(0), [], np.array(list(itertools.permutations(range(7))))
    for _ in range(20):
        places, weights = rng.random((8, 2)), urgency * rng.dirichlet(np.ones(7) / 2)
        times = np.linalg.norm(places[:, None] - places, axis=2)
        found = shortest_tour(times[7, :7].copy(), times[:7, :7].copy(), weights)
        tried = np.vstack([found, orders])
        arrivals = times[np.insert(tried, 0, 7, axis=1)[:, :-1], tried].cumsum(axis=1)
        costs = arrivals[:, -1] + (arrivals * weights[tried]).sum(axis=1)
        ratios.append(costs[0] / costs[1:].min())
    assert np.mean(ratios) < 1.02


def test_a_views_gain_is_its_pyramid_until_a_wall_is_seen():
    grid = OccupancyGrid([[-8, -8, -5], [8, 8, 5]], [CAMERA])
    half_angles = 0.9 * np.arctan([1, 0.75])
    assert grid.gain([0, 0, 0], 0.3)[0] == pytest.approx(4 / 3 * 4.5**3 * np.tan(half_angles).prod(), rel=0.1)
    grid.integrate(Scan.from_depth(np.full((48, 64), 2.0), LENS, OPTICAL, 5.0))
    states = grid.cells[tuple(grid.indices([[1, 0, 0], [2, 0, 0], [3, 0, 0]]).T)]
    assert states.tolist() == [grid.FREE, grid.OCCUPIED, grid.UNKNOWN]
    ahead, behind = grid.gain([[0, 0, 0]] * 2, [0, np.pi])
    assert ahead < 0.01 * behind


def corridor():
    """Known from x = 4 to 16: a closet is left on the near side, and a hall on the far one."""
    grid = OccupancyGrid([[3, 0, 0], [30, 4, 3]], [CAMERA])
    x = grid.centres(np.indices(grid.cells.shape).transpose(1, 2, 3, 0))[..., 0]
    grid.cells[(x > 3.5) & (x < 16)] = grid.FREE
    grid.start_from(here := np.array([9.0, 2, 1.5]))
    return grid, here


def test_nearest_takes_the_closet_and_the_tour_the_hall():
    grid, here = corridor()
    nearest, tour = (exploration.create(name).choose(grid, here, np.pi / 2) for name in ("nearest", "tour"))
    assert np.cos(nearest.yaw) < -0.5 and tour.position[0] > 12 and np.cos(tour.yaw) > 0.5


def test_times_between_places_go_round_a_wall():
    grid, here = corridor()
    x, y, _ = grid.centres(np.indices(grid.cells.shape).transpose(1, 2, 3, 0)).transpose(3, 0, 1, 2)
    grid.cells[(np.abs(x - 8) < grid.resolution / 2 + 1e-9) & (y < 3)] = grid.OCCUPIED
    grid.start_from(here)
    metres = grid.travel_between_s([[7, 0.4, 1.5], [9, 0.4, 1.5]])[0, 1] * grid.speed
    assert metres == pytest.approx(2 * np.hypot(1, 2.9), rel=0.2)

import numpy as np
import pytest
from navigation_scenes import BOUNDS, START, Flight, Log, camera, lidar

from simharness import Scan
from simharness.core.field import Field
from simharness.core.seen import SeenSpace
from simharness.navigation import arguments
from simharness.navigation.movers import Movers
from simharness.navigation.sight import Sight
from simharness.navigation.surroundings import Surroundings

SETTINGS = arguments.settings(BOUNDS, 0.2, 0.35, 4.0, 6.0, None, "blocked", "unknown", 0.1, None, 0.25)


class Wall(Field):
    def distance(self, points):
        return np.reshape(points, (-1, 3))[:, 1]


def beside_the_wall(gap, floors=(0.35, 0.35), seen=None):
    start = np.array([4, gap, 1.5])
    return Surroundings(SETTINGS, Wall(), seen, Sight(), Movers([], SETTINGS), start, np.array(floors))


def nearest_allowed(around):
    points = np.random.default_rng(0).uniform([3, 0, 1], [5, 0.5, 2], (60_000, 3))
    return points[around.to_fly(0.05, None).distance(points) >= 0.35, 1].min()


@pytest.mark.parametrize("gap", [0.34, 0.22, 0.202, 0.15])
def test_relief_leads_no_nearer_than_the_vehicle_is_or_its_radius_allows(gap):
    least = nearest_allowed(beside_the_wall(gap))
    assert max(gap - 0.005, min(gap, 0.2)) <= least < gap + 0.01


def test_replanning_from_the_edge_of_the_relief_gains_no_more():
    around = beside_the_wall(0.3)
    for _ in range(20):
        around = beside_the_wall(nearest_allowed(around), around.floors)
    assert nearest_allowed(around) >= 0.295


def test_relief_from_an_obstacle_gives_none_from_unseen_space():
    seen = SeenSpace([[0, -1, 0], [9, 3, 3]])
    seen.cells[:44] = True  # up to x = 4.3
    around = beside_the_wall(0.22, seen=seen)
    assert (around.room(np.array([[4.1, 0.4, 1.5], [4.15, 0.4, 1.5]])) >= 0).tolist() == [True, False]


def wall_appears(metres_ahead, log, **options):
    flight = Flight(camera(boxes=()), "nearest", start_clear=1.0, monitor=log, **options)
    flight.speed_up(3.8)
    x = flight.state[0][0] + metres_ahead
    flight.sense = camera(boxes=(wall := np.array([[x, -9, -9], [x + 0.3, 9, 9]]),))
    log.is_slow = True
    flight.coast(2.5)
    return flight, wall


def test_it_brakes_past_its_limit_only_when_nothing_else_avoids_contact():
    for metres, needs_more in ((3.6, False), (2.0, True)):
        flight, wall = wall_appears(metres, log := Log(), a_emergency=16.0)
        hardest = np.linalg.norm(flight.column("acceleration"), axis=1).max()
        assert flight.gap(wall) > 0.2 and flight.state[0][0] < wall[0, 0] and hardest < 16.1
        assert (hardest > 6.1, bool(log.emergencies)) == (needs_more, needs_more) and False in log.verdicts


def test_it_brakes_even_when_it_cannot_stop_in_time():
    flight, wall = wall_appears(1.8, log := Log())
    track, speeds = flight.column("position")[:, 0], flight.column("velocity")[:, 0]
    assert log.emergencies and speeds[np.argmax(track > wall[0, 0] - 0.2)] < 3.3


def test_a_stop_that_comes_late_is_still_flown():
    flight, wall = wall_appears(3.9, log := Log(charged_s=0.15))
    assert log.lates and flight.gap(wall) > 0.3 and flight.state[0][0] < wall[0, 0]
    flight.assert_smooth()


def test_the_margin_follows_the_tracking_error():
    gaps = []
    for error in (0.0, 0.15):
        flight = Flight(start_clear=0.8)
        flight.error = np.array([0, 0, error])
        assert flight.run() == "arrived"
        gaps.append(flight.gap())
    assert gaps[1] > gaps[0] + 0.06


@pytest.mark.parametrize(("begins", "velocity"), [([5.4, -2.3], [0, 1.3]), ([8.2, 0.05], [-1.4, 0])])
def test_it_avoids_where_a_walker_will_be(begins, velocity):
    def walker(t):
        x, y = np.add(begins, np.multiply(velocity, t))
        return np.array([[x - 0.25, y - 0.25, 0.7], [x + 0.25, y + 0.25, 2.4]])

    flight = Flight(start_clear=0.8, goal=[8.8, 0, 1.5])
    flight.sense = lambda *pose: camera([walker(flight.t)], width=96, height=72)(*pose)
    assert flight.run(8) == "arrived"
    pairs = zip(flight.times, flight.column("position"), strict=True)
    assert min(np.linalg.norm(at - np.clip(at, *walker(t))) for t, at in pairs) > 0.33


def test_it_gets_out_of_a_walkers_way_after_arriving_and_comes_back():
    def walker(t):
        return np.array([[-0.25, -0.25, 0.7], [0.25, 0.25, 2.4]]) + np.array([8.7 - 1.2 * t, 0.05, 0])

    flight = Flight(start_clear=0.8, goal=[2.5, 0, 1.5])
    flight.sense = lambda *pose: lidar([walker(flight.t)], fov_deg=80, rows=48)(*pose)
    assert flight.run(3) == "arrived" and flight.coast(2.5) != "arrived" and flight.run(8) == "arrived"
    pairs = zip(flight.times, flight.column("position"), strict=True)
    assert min(np.linalg.norm(at - np.clip(at, *walker(t))) for t, at in pairs) > 0.25


def test_space_must_have_been_looked_at_lately():
    sight, sense = Sight(), camera(boxes=())
    ahead, behind, overhead = points = START + np.array([[3.0, 0, 0], [-3, 0, 0], [0, 0, 3]])
    sight.add(sense(START, np.pi), 0.0)
    for t in np.arange(1, 41) / 10:
        sight.add(sense(START, 0.0), t)
        if t == 2:
            assert not sight.is_stale(points, START, 1.0).any()
    assert sight.is_stale(np.array([ahead, behind, overhead]), START, 1.0).tolist() == [False, True, False]


def test_it_looks_before_flying_back_through_space_seen_long_ago():
    flight = Flight(camera(boxes=()), start_clear=0.8, a_max=12.0)
    assert flight.run() == "arrived"
    flight.coast(4)
    flight.sense = camera(boxes=(crate := np.array([[5.6, -0.6, -1], [6.2, 0.6, 4]]),))
    flight.times, flight.setpoints = [], []
    flight.navigator.set_goal(START)
    assert flight.run() == "arrived" and flight.gap(crate) > 0.3


def test_the_field_of_view_is_learnt_from_the_scans():
    sight, scan = Sight(), camera(fov_deg=90)(START, 0.0)
    sight.add(Scan.from_depth(scan.depth, scan.intrinsics, scan.pose, 6.0), 0.0)
    assert (sight.up, sight.down) == pytest.approx(0.85 * np.arctan(0.75) * np.array([1, -1]))

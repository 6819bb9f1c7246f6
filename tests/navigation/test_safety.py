"""The safety check, and flights whose safety rests on it."""

import ast
from pathlib import Path

import numpy as np
import pytest
from navigation_scenes import BOUNDS, START, Flight, Log, Robot, box, camera, lidar, room

from simharness import navigation
from simharness.core.field import Field
from simharness.navigation.belief import Belief
from simharness.navigation.config import Config
from simharness.navigation.manoeuvres import rest_to_rest
from simharness.navigation.monitor import Monitor
from simharness.navigation.motion import Motion
from simharness.navigation.safety import check
from simharness.planners.bubblestar import BubbleStar
from simharness.trajectory import Trajectory

CONFIG = Config(bounds=np.array(BOUNDS, float), thrust_max=14.0, tilt_rate_max=4.0)


class Wall(Field):
    def distance(self, points):
        return np.reshape(points, (-1, 3))[:, 1]


def beside_the_wall(gap, observed_to_x=10.0):
    belief = Belief(CONFIG, Wall(), None, Monitor())
    belief.observed.add_cells(
        np.argwhere(~belief.observed.cells[: belief.observed.indices(np.full(3, observed_to_x))[0] + 1])
    )
    belief.centre_on(np.array([4, gap, 1.5]), 0.0)
    return belief


def nearest_allowed(belief):
    points = np.random.default_rng(0).uniform([3, 0, 1], [5, 0.5, 2], (60_000, 3))
    return points[belief.margins(points) >= -CONFIG.tolerance, 1].min()


@pytest.mark.parametrize("gap", [0.32, 0.23, 0.205])
def test_the_clearance_is_relaxed_to_where_the_vehicle_is_and_its_own_motion_gains_no_more(gap):
    belief = beside_the_wall(gap)
    for _ in range(5):
        belief.centre_on(np.array([4, nearest_allowed(belief), 1.5]), 0.0)
    assert max(gap - 0.026, min(gap - 0.021, 0.2)) <= nearest_allowed(belief) < gap


def test_relaxing_the_clearance_to_an_obstacle_relaxes_none_to_unknown_space():
    belief = beside_the_wall(0.22, observed_to_x=4.4)
    assert (belief.margins(np.array([[4.14, 0.4, 1.5], [4.16, 0.4, 1.5]])) >= 0).tolist() == [True, False]


def curve(velocity=(0, 0, 0), acceleration=(0, 0, 0), jerk=(0, 0, 0)):
    """From rest, it reaches these in one tick, and holds them for another."""
    rows = np.zeros((3, 12))
    rows[:, :3], rows[1, 3:] = [4, 2, 1.5], [*velocity, *acceleration, *jerk]
    return Motion("onward", Trajectory.hold(rows[0, :3], 1.0), rows)


@pytest.mark.parametrize(
    ("name", "direction", "limit"),
    [
        ("velocity", (1, 0, 0), 4.0),
        ("acceleration", (0, 1, 0), 6.0),
        ("acceleration", (0, 0, 1), 14 - 9.81),
        ("acceleration", (0, 0, -1), 5.0),
        ("jerk", (1, 0, 0), 4 * 9.81),
    ],
    ids=["speed", "acceleration", "most thrust", "least thrust", "tilt rate"],
)
def test_each_limit_of_the_vehicle_is_checked(name, direction, limit):
    belief = beside_the_wall(2.0)
    motions = (curve(**{name: share * limit * np.array(direction)}) for share in (0.99, 1.05))
    assert [check(motion, CONFIG, belief).is_safe for motion in motions] == [True, False]


def test_the_tilts_angular_acceleration_is_checked():
    """Near a hover it is the snap over gravity."""
    belief, config, verdicts = beside_the_wall(2.0), Config(bounds=CONFIG.bounds), []
    for share in (0.95, 1.05):
        coefficients = np.zeros((1, 5, 3))
        coefficients[0, 0], coefficients[0, 4, 0] = belief.start, share * 100 * 9.81 / 24
        motion = Motion.of("onward", Trajectory(coefficients, [0.055]))
        verdicts.append(check(motion._replace(rows=motion.rows[:-1]), config, belief).is_safe)
    assert verdicts == [True, False]


def test_the_map_unknown_space_and_the_bounds_are_checked_and_nothing_passes_without_a_belief():
    belief, start = beside_the_wall(2.0, observed_to_x=6.0), np.array([4, 2, 1.5])
    ends = [[5.7, 0.4, 2.5], [4, 0.3, 1.5], [5.8, 2, 1.5], [4, 2, 2.7]]
    motions = [Motion.of("onward", rest_to_rest(start, np.array(end), 1.0, 1.0)) for end in ends]
    assert [check(motion, CONFIG, belief).is_safe for motion in motions] == [True, False, False, False]
    assert not check(motions[0], CONFIG, None).is_safe


def test_only_the_safety_check_makes_a_verdict():
    makers = {
        (file.name, function.name)
        for file in Path(navigation.__file__).parent.rglob("*.py")
        for function in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(function, ast.FunctionDef) and "Verdict(" in ast.unparse(function)
    }
    assert makers == {("safety.py", "check")}


@pytest.mark.parametrize("seed", range(6))
def test_a_lagging_vehicle_touches_nothing_unless_its_trajectory_was_flagged(seed):
    """Among random pillars. In every other flight a wall then appears, too near to stop for."""
    rng, (_, walls), log = np.random.default_rng(seed), room(), Log()
    pillars = [box((x, x + 0.4), (y, y + 0.4)) for x, y in rng.uniform([2.5, -2], [6.5, 1.6], (5, 2))]
    robot = Robot(walls + pillars, monitor=log, velocity=(0, 0, 0))
    robot.run(until=lambda: robot.state[0][0] > 4 and robot.speed > 2.5, seconds=8)
    if seed % 2:
        ahead = robot.state[0] + 0.22 * robot.state[1]
        robot.boxes.append(box((ahead[0], ahead[0] + 0.2), (-3, 3)))
        assert robot.least_gap > 0.25
        robot.run(0.4, until=lambda: robot.least_gap < 0.2)
        assert robot.least_gap < 0.2 and not log.verdicts[-1]
    else:
        assert robot.settle(10) == "arrived" and robot.least_gap > 0.25
    assert log.motions
    for motion in log.motions:  # by finite differences of the positions alone
        acceleration = np.diff(motion.rows[:-1, :3], 2, axis=0) * 120**2
        assert np.linalg.norm(acceleration, axis=1).max() < 6.1 and acceleration[:, 2].min() > -5.1


def test_the_stop_of_a_vehicle_that_is_taken_over_in_motion_is_flagged():
    for velocity in ([0, 0, 0], [1, 0, 0]):
        Flight(velocity=velocity, monitor=(log := Log())).step()
        assert log.verdicts[0] == (not any(velocity))


def test_a_chosen_planner_is_the_only_one_that_runs(monkeypatch):
    def walker(t):
        return box((5.15, 5.65), (-2.5 + 1.3 * t, -2 + 1.3 * t), (0.7, 2.4))

    monkeypatch.setattr(BubbleStar, "advance", None)
    flight = Flight(planner="rrt", start_clear=0.8)
    flight.sense = lambda *pose: camera([walker(flight.t), box((3, 3.4), (0.1, 0.5))], width=96, height=72)(
        *pose
    )
    assert flight.run(20) == "arrived"


def wall_appears(metres_ahead, log, **options):
    flight = Flight(camera(boxes=()), "nearest", start_clear=1.0, monitor=log, **options)
    flight.speed_up(3.8)
    x = flight.state[0][0] + metres_ahead
    flight.sense = camera(boxes=(wall := np.array([[x, -9, -9], [x + 0.3, 9, 9]]),))
    log.is_slow = True
    flight.coast(2.5)
    return flight, wall


def test_it_brakes_past_its_limit_only_when_nothing_else_avoids_contact():
    for metres, needs_more in ((3.6, False), (1.8, True)):
        flight, wall = wall_appears(metres, log := Log(), a_emergency=16.0)
        hardest = np.linalg.norm(flight.column("acceleration"), axis=1).max()
        assert flight.gap(wall) > 0.2 and flight.state[0][0] < wall[0, 0] and hardest < 16.1
        assert (hardest > 6.1, bool(log.emergencies)) == (needs_more, needs_more) and False in log.verdicts


def test_it_brakes_even_when_it_cannot_stop_in_time():
    flight, wall = wall_appears(1.4, log := Log())
    track, speeds = flight.column("position")[:, 0], flight.column("velocity")[:, 0]
    assert log.emergencies and (at_the_wall := speeds[track > wall[0, 0] - 0.2]).size and at_the_wall[0] < 3.3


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


def test_it_looks_before_flying_back_through_space_seen_long_ago():
    flight = Flight(camera(boxes=()), start_clear=0.8, a_max=12.0)
    assert flight.run() == "arrived"
    flight.coast(4)
    flight.sense = camera(boxes=(crate := np.array([[5.6, -0.6, -1], [6.2, 0.6, 4]]),))
    flight.times, flight.setpoints = [], []
    flight.navigator.set_goal(START)
    assert flight.run() == "arrived" and flight.gap(crate) > 0.3

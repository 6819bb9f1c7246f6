"""Scenarios of ordinary flight that a shortest path does not solve."""

from types import SimpleNamespace

import numpy as np
import pytest
from navigation_scenes import GOAL, PILLAR, START, Flight, Log, Robot, box, camera, room

from simharness import Scan, mappers
from simharness.core.seen import SeenSpace
from simharness.navigation import airspace
from simharness.navigation.airspace import Airspace
from simharness.navigation.belief.walls import Walls
from simharness.navigation.config import Config

FLOOR = np.array([[-20, -20, -1], [20, 20, 0.0]])


@pytest.mark.parametrize("rise", [4.0, -1.0])
def test_it_reaches_a_goal_straight_above_or_below(rise):
    goal = START + np.array([0, 0, rise])
    flight = Flight(camera(boxes=()), goal=goal, bounds=[[-4, -5, 0], [6, 5, 7]], monitor=(log := Log()))
    assert flight.run(16) == "arrived" and log.looks <= 1
    assert flight.stayed_in_observed_space()


def test_it_takes_off_lands_and_takes_off_again():
    flight = Flight(camera([FLOOR, PILLAR]), goal=[8, 0, 0], bounds=[[0, -3, 0], [9, 3, 3]])
    flight.state = np.array([1, 0, 0.2]), np.zeros(3), 0.0
    half_cell = 0.05 + 1e-9  # the floor lies between two layers of the grid, so it is off by exactly this
    assert flight.run(15) == "arrived" and flight.state[0] == pytest.approx([8, 0, 0.2], abs=half_cell)
    track = flight.column("position")
    low = track[track[:, 2] < 0.33]
    assert np.minimum(*(np.linalg.norm(low[:, :2] - [x, 0], axis=1) for x in (1, 8))).max() < 1e-6
    flight.navigator.set_goal([6.5, 0, 1.0])
    assert flight.run(12) == "arrived" and flight.gap(FLOOR) > 0.17
    flight.assert_smooth()


def test_a_large_vehicle_lands_on_a_goal_that_jitters_and_stays_down():
    flight = Flight(
        camera([FLOOR]), bounds=[[0, -3, 0], [9, 3, 3]], radius=0.3, clearance=0.45, start_clear=0.9
    )
    heights = []
    for step in range(50):
        flight.navigator.set_goal([5 + 0.01 * (step % 2), 0, 0])
        flight.coast(0.2)
        heights.append(flight.state[0][2])
    assert flight.navigator.status == "arrived" and max(heights[-10:]) < 0.37


def test_it_does_not_take_off_under_a_low_shelf():
    flight = Flight(
        camera([FLOOR, shelf := np.array([[-9, -9, 0.6], [9, 9, 0.7]])]), bounds=[[0, -3, 0], [9, 3, 3]]
    )
    flight.state = np.array([1, 0, 0.2]), np.zeros(3), 0.0
    flight.coast(2)
    assert flight.gap(shelf) > 0.25


def test_close_via_points_are_no_dithering():
    angles = np.arange(1, 41) * np.pi / 4
    via = START + np.column_stack([0.5 + 0.5 * np.cos(angles), 0.5 * np.sin(angles), 0 * angles])
    flight = Flight(camera(boxes=()), v_max=1.5, unknown="free", monitor=(log := Log()))
    flight.navigator.set_goal(START, via)
    flight.coast(8.5)
    assert log.looks == 0 and flight.navigator.status == "flying"


def test_a_near_wall_is_not_taken_for_a_floor():
    flight = Flight(camera([np.array([[1.42, -9, -9], [2, 9, 1.5]])]), goal=START)
    assert flight.run(2) == "arrived" and (flight.column("position")[:, 2] == 1.5).all()


def test_a_goal_just_inside_the_clearance_is_reached_within_its_tolerance():
    wall = np.array([[8.25, -9, -9], [9, 9, 9]])
    flight = Flight(camera([wall]), start_clear=0.8)
    assert flight.run(8) == "arrived" and flight.gap(wall) > 0.32
    assert np.linalg.norm(flight.state[0] - GOAL) <= 0.2


def test_a_goal_just_too_near_space_that_cannot_be_seen_is_reached_within_its_tolerance():
    flight = Flight(camera(()), goal=START + np.array([0, 0, -0.18]), start_clear=0.4)
    assert flight.run(12) == "arrived" and flight.state[0][2] > START[2] - 0.1


@pytest.mark.parametrize("blank", ["open", "unknown"])
def test_open_sky_that_reads_zero_is_flown_only_if_it_is_declared(blank):
    def sense(position, yaw):
        scan = camera()(position, yaw)
        return Scan.from_depth(np.nan_to_num(scan.depth, posinf=0), scan.intrinsics, scan.pose, 6.0)

    flight = Flight(sense, blank=blank, start_clear=0.8)
    assert (flight.run(7) == "arrived") == (blank == "open") and flight.gap() > 0.3


@pytest.mark.parametrize(("width", "is_closed"), [(20, True), (0.4, False)])
def test_a_wall_is_taken_to_go_on_but_a_post_is_not(width, is_closed):
    mapper, seen = mappers.create("octomap"), SeenSpace(bounds := np.array([[0, -9, -3], [9, 9, 6.0]]))
    scan = camera([np.array([[4, -width / 2, -9], [4.3, width / 2, 9]])], width=128, height=96)(START, 0.0)
    mapper.integrate(scan)
    seen.integrate(scan)
    walls = Walls(mapper, Config(bounds=bounds))
    walls.learn(np.linspace([3.6, 0, 1.5], [5.1, 0, 1.5], 30), 6.0)
    optimistic = Airspace(mapper, bounds, 0.35, seen, regions=walls.regions(6.0))
    just_unseen, far_off = optimistic.distance([[4, 3.7, 1.5], [4, 7, 1.5]]) < 0.35
    assert (bool(walls.regions(6.0)), just_unseen, far_off) == (is_closed, is_closed, False)


def test_the_blind_cones_are_those_of_plain_geometry():
    bounds, rng = np.array([[-4.0] * 3, [4.0] * 3]), np.random.default_rng(0)
    cones = airspace.cones(np.zeros(3), 3.0, 0.5, -0.2)
    points = rng.uniform(-3.5, 3.5, (3000, 3))
    optimistic = Airspace(mappers.create("octomap"), bounds, 0.2, SeenSpace(bounds * 1.3), regions=[cones])
    angles = np.arcsin(points[:, 2] / (ranges := np.linalg.norm(points, axis=1)))
    blind = (ranges < 3) & ((angles > 0.5) | (angles < -0.2))
    assert blind.any()
    assert (
        ((optimistic.distance(points) < 0.1)[blind]).all()
        and (optimistic.distance(points) >= 0.1).sum() > 1500
    )


@pytest.mark.parametrize(
    ("land", "goal_z", "ends_at"), [(True, 0.6, 0.2), (True, -0.3, 0.2), (False, 0.25, 0.4)]
)
def test_it_lands_only_if_told_to_and_then_on_the_floor_wherever_that_is(land, goal_z, ends_at):
    flight = Flight(camera([FLOOR]), "nearest", bounds=[[0, -3, -1], [9, 3, 3]])
    flight.navigator.set_goal([6, 0, goal_z], land=land)
    assert flight.run(15) == "arrived" and flight.state[0][2] == pytest.approx(ends_at, abs=0.055)


def test_it_says_so_if_there_is_nothing_to_land_on():
    flight = Flight(camera(boxes=()))
    flight.navigator.set_goal([4, 0, 1.5], land=True)
    assert flight.run(20) == "no_path" and "no level surface" in flight.navigator.message


def test_the_yaw_rate_is_limited():
    flight = Flight(camera(boxes=()), goal=[0.3, 2.5, 1.5], yaw_rate_max=0.6)
    assert flight.run(20) == "arrived" and np.abs(flight.column("yaw_rate")).max() == pytest.approx(0.6)


def test_a_gap_that_the_lattice_misses_is_found_by_a_finer_search():
    """Only from y = 0.02 to 0.08 is there clearance in the door. The map is exact."""
    inside, walls = room(5, 1.2, 2.2)
    walls += [box((3, 3.1), (-2, -0.33)), box((3, 3.1), (0.43, 2))]

    def distance(points):
        return np.min([np.linalg.norm(points - np.clip(points, *wall), axis=1) for wall in walls], axis=0)

    mapper = SimpleNamespace(integrate=lambda scan: None, distance=distance)
    assert Flight(camera(walls), mapper, goal=[4.2, 0, 1.5], bounds=inside).run(20) == "arrived"


@pytest.mark.slow
def test_it_zigzags_down_a_shaft():
    inside, walls = room(2, 1, 4.5)
    flight = Flight(camera(walls), goal=[1, 0, 1], bounds=inside)
    flight.state = np.array([0.6, 0, 3.6]), np.zeros(3), 0.0
    assert flight.run(40) == "arrived" and flight.stayed_in_observed_space()


def test_what_was_seen_overhead_long_ago_is_looked_at_again_before_a_climb():
    """Drift would bring a ceiling into space that was free when it was seen."""
    robot = Robot([], bounds=[[0, -3, 0.4], [14, 3, 5]], goal=[8, 0, 1.5])
    for x in [8, *[7, 9] * 7, 8]:
        robot.navigator.set_goal([x, 0, 1.5])
        robot.coast(0.3)
        assert robot.settle() == "arrived"
    robot.boxes.append(box((7.5, 8.5), (-0.5, 0.5), (2.9, 3.0)))
    robot.navigator.set_goal([8, 0, 3.6])
    robot.coast(12)
    assert robot.least_gap > 0.25

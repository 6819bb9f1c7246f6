"""What real robots do to a navigator. The vehicle lags its setpoint, and its camera runs at 10 Hz."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from navigation_scenes import BOUNDS, GOAL, START, Flight, Log, Robot, box, camera, room

from simharness.navigation.config import Config
from simharness.navigation.health import Health

FLOOR = box((-50, 50), (-50, 50), (-1, 0))
LONG = {"bounds": [[0, -3, 0], [20, 3, 3]], "goal": [19, 0, 1.5]}


def noisy(depth, rng=np.random.default_rng(0)):  # noqa: B008
    return depth * rng.normal(1, 0.002 * np.minimum(depth, 6))


@pytest.mark.parametrize("scene", ["exact corridor", "noisy flat ground"])
def test_a_frozen_camera_stops_the_vehicle(scene):
    """Either would give nearly the same image all along, if the camera worked."""
    is_exact = scene == "exact corridor"
    robot = Robot([*(room(20)[1] if is_exact else [FLOOR]), box((12, 12.2), (-3, 1))], **LONG)
    robot.spoil = robot.spoil if is_exact else noisy
    robot.run(until=lambda: robot.state[0][0] > 3)
    last = robot.capture(robot.state[0], robot.state[2]).depth
    robot.spoil = lambda depth: last
    assert robot.settle(8) == "no_path" and robot.navigator.reason == "no_frames" and robot.state[0][0] < 9


@pytest.mark.parametrize("boxes", [[FLOOR], []], ids=["flat ground", "open sky"])
def test_an_image_that_truly_repeats_is_no_alarm(boxes):
    flight = Flight(camera(boxes), **LONG)
    assert flight.run(8) == "arrived" and np.array_equal(flight.scans[40].depth, flight.scans[41].depth)


def test_a_driver_that_sends_each_image_twice_is_no_alarm():
    robot, images, reasons = Robot(room()[1]), [], set()

    def twice(depth):
        images.append(images[-1] if len(images) % 2 else noisy(depth))
        return images[-1]

    robot.spoil = twice
    assert (
        robot.run(8, lambda: reasons.add(robot.navigator.reason) or robot.navigator.status == "arrived")
        == "arrived"
    )
    assert reasons == {None}


def test_it_keeps_its_margin_from_a_wall_that_returns_nothing_and_says_that_it_cannot_see():
    inside, walls = room(6, 1.2, 2.2)
    robot = Robot(walls, bounds=inside, goal=[5, 0, 1.5])
    robot.dark.append(box((3.41, 3.6), (-2, 2)))
    assert robot.settle(90) == "no_path" and robot.least_gap > 0.25
    assert "cannot be seen" in robot.navigator.message


@pytest.mark.parametrize("steps", [5, 10])
def test_images_older_than_their_poses_are_noticed(steps):
    robot = Robot([*room()[1], box((4, 4.4), (-3, 0.8))])
    robot.image_lag_steps, robot.state = steps, (*robot.state[:2], 1.5)
    assert robot.run(10, lambda: robot.navigator.reason == "bad_frames") == "no_path"
    assert robot.coast(2) == "no_path" and robot.speed < 0.1 and robot.least_gap > 0.3
    assert "older than its pose" in robot.navigator.message
    robot.image_lag_steps = 0
    robot.coast(0.5)
    robot.navigator.set_goal(GOAL)
    assert robot.settle(20) == "arrived"


def test_a_lone_walker_seen_in_a_turn_is_not_taken_for_a_lag():
    """At one speed of the turn, the walker moves across the image just as a lag would move it."""
    for acceleration in (1.0, 2.0, 3.0, 4.0):
        health = Health(Config(bounds=np.array(BOUNDS, float)))
        for t in np.arange(0, 0.9, 0.05):
            y, yaw = 0.6 * t - 0.3, acceleration * ((t - 0.45) ** 2 - 0.1)
            health.frame(camera([box((2.2, 2.7), (y - 0.25, y + 0.25))])(START, yaw), t)
            assert health.fault(t) is None


def moved(shift, turn=0.0):
    frame, (cos, sin) = np.eye(4), (math.cos(turn), math.sin(turn))
    frame[:2, :2], frame[:3, 3] = [[cos, -sin], [sin, cos]], shift
    return frame


@pytest.mark.parametrize(
    ("frame", "is_announced"),
    [
        (moved([0, -0.5, 0]), False),
        (moved([0.3, -2.5, 0.2]), False),
        (moved([0.6, -0.9, 0], 0.3), False),
        (moved([40, -7, 2], 2.0), True),
    ],
    ids=["shift", "large shift", "turn", "relocalized"],
)
def test_when_the_estimate_jumps_the_vehicle_and_its_map_stay_where_they_truly_are(frame, is_announced):
    place = np.array([3, 2.4, 1.5])
    robot = Robot([*room()[1], box((5, 5.4), (-1, 3))], goal=place)
    assert robot.settle() == "arrived"
    robot.frame = frame
    if is_announced:
        robot.navigator.relocalize(frame)
    assert robot.coast(2.5) == "arrived" and math.dist(robot.state[0], place) < 0.1
    assert robot.navigator.jumps == (not is_announced) and np.allclose(
        robot.navigator.map_pose, frame, atol=0.02
    )
    robot.navigator.set_goal(frame[:3] @ [*GOAL, 1])
    assert robot.settle(15) == "arrived" and math.dist(robot.state[0], GOAL) < 0.1 and robot.least_gap > 0.25


def test_a_jump_in_flight_is_no_jolt_and_a_flip_of_yaw_alone_is_no_jump():
    robot = Robot([*room()[1], box((5, 5.4), (-1, 3))])
    robot.speed_up(2.5)
    robot.navigator.update(robot.t - 0.01, robot.state[0] - 0.01 * robot.state[1], robot.state[1], 3.0)
    robot.coast(0.3)
    assert robot.navigator.jumps == 0
    robot.frame = moved([0, 0.5, 0])
    assert robot.settle(15) == "arrived" and math.dist(robot.state[0], GOAL) < 0.1 and robot.least_gap > 0.25


@pytest.mark.parametrize(("rests_at", "board_z"), [(0.0, 0.72), (1.2, 1.65)], ids=["landed", "hovering"])
def test_it_leaves_through_space_that_it_has_seen_since_it_stopped(rests_at, board_z):
    robot = Robot([FLOOR], start=[1, 0, 2.2], bounds=[[0, -3, 0], [12, 3, 4]], goal=[7, 0, rests_at])
    assert robot.settle() == "arrived"
    robot.coast(3.2)
    robot.boxes.append(board := box((6.6, 7.4), (-0.4, 0.4), (board_z, board_z + 0.04)))
    robot.setpoints.clear()
    robot.navigator.set_goal([9, 0, rests_at + 1.2])
    assert robot.settle(15) == "arrived" and robot.gap(board) > 0.21


def test_a_take_off_is_checked_against_the_map():
    """The mapper learns of a shelf that the camera does not see."""
    mapper = SimpleNamespace(integrate=lambda scan: None, distance=lambda points: points[:, 2])
    robot = Robot([FLOOR], mapper=mapper, bounds=[[0, -3, 0], [9, 3, 3]], goal=[5, 0, 0])
    assert robot.settle() == "arrived"
    mapper.distance = lambda points: np.minimum(points[:, 2], np.abs(points[:, 2] - 0.55))
    robot.navigator.set_goal(GOAL)
    assert robot.coast(2) == "no_path" and "take off" in robot.navigator.message and robot.state[0][2] < 0.22


@pytest.mark.parametrize("unknown", ["blocked", "free"])
def test_the_newest_frame_vetoes_a_trajectory_whatever_the_mapper_believes(unknown):
    blind = SimpleNamespace(integrate=lambda scan: None, distance=lambda points: np.full(len(points), 5.0))
    robot = Robot([], mapper=blind, unknown=unknown, **LONG)
    robot.speed_up(3.9)
    robot.boxes.append(box(robot.state[0][0] + np.array([2.5, 2.7]), (-9, 9), (-9, 9)))
    robot.coast(1.5)
    assert robot.least_gap > 0.2 and robot.speed < 1


def test_it_says_that_a_door_is_shut_and_looks_again_when_it_is_sent_back():
    inside, walls = room(8, 1.2, 2.2)
    robot = Robot(
        [*walls, box((6, 6.2), (-2, -0.6)), box((6, 6.2), (0.6, 2))], bounds=inside, goal=[7.3, 0, 1.5]
    )
    robot.run(until=lambda: robot.state[0][0] > 3.5)
    robot.boxes.append(box((6, 6.2), (-0.6, 0.6)))
    assert robot.settle(60) == "no_path" and "shut" in robot.navigator.message and robot.least_gap > 0.2
    robot.boxes.pop()
    robot.navigator.set_goal([7.3, 0, 1.5])
    assert robot.settle(30) == "arrived"


def test_it_flies_through_dust_and_round_a_wire():
    rng = np.random.default_rng(0)

    def dusty(depth):
        return np.where(
            rng.random(depth.shape) < 0.01, np.minimum(depth, rng.uniform(0.3, 3, depth.shape)), depth
        )

    robot = Robot([*room()[1], box((5, 5.03), (-0.02, 0.01))], mapper="oren", width=128, spoil=dusty)
    assert robot.settle(6) == "arrived" and robot.least_gap > 0.25


@pytest.mark.parametrize("is_named", [True, False])
def test_a_second_camera_with_its_own_stamps_detects_a_walker(is_named):
    """It comes from behind, where only that camera looks."""

    def walker(t):
        return box(np.array([-0.25, 0.25]) + 1.2 * t - 2.5, (-0.2, 0.3), (0.7, 2.4))

    flight, least = Flight(camera(boxes=(), width=96, height=72), goal=[2, 0, 1.5], start_clear=2.0), math.inf
    flight.sense, front = None, flight.sense
    for step in range(225):
        position, _, yaw = flight.state
        if step % 5 < 2:
            scan = (
                camera([walker(flight.t)], width=96, height=72)(position, yaw + math.pi)
                if step % 5
                else front(position, yaw)
            )
            flight.navigator.observe(replace(scan, sensor=step % 5 if is_named else None), flight.t)
        flight.step()
        least = min(least, math.dist(position, np.clip(position, *walker(flight.t))))
    assert least > 0.2


def test_the_frames_of_named_sensors_need_not_come_in_order():
    flight = Flight(monitor=Log())
    for sensor, t in (("front", 0.2), ("back", 0.1)):
        flight.navigator.observe(replace(camera()(START, 0.0), sensor=sensor), t)
    flight.t = flight.next_frame = 0.2
    assert flight.run() == "arrived"

"""The node against a scripted relay, whose vehicle is always at its setpoint in open space."""

import signal
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from simharness.bridge import ros_fields as ros
from simharness.bridge.profile_file import read_profile
from simharness.bridge.ros_relay.wire import packed, unpacked
from simharness.ros import clock, node
from simharness.ros.__main__ import main

STEP = 0.01
BOUNDS = [[-5, -5, -5], [60, 5, 5]]
RAYS = np.random.default_rng(0).normal(size=(30_000, 3))
FAR = 9 * RAYS / np.linalg.norm(RAYS, axis=1, keepdims=True)
COMMAND = read_profile("standard").command


def received(fields):
    return unpacked(b"".join(packed(fields)), SimpleNamespace)


class Robot:
    """It stands in for the relay and for the system's clock."""

    def __init__(self):
        self.steps, self.offset, self.lag, self.has_odometry = 0, 1e9, 0.0, True
        self.rows, self.stamps, self.status, self.extra = [np.zeros(14)], [], "", []
        self.child, self.use_sim_time, self.each_turn = (
            SimpleNamespace(close=lambda: None),
            None,
            lambda: None,
        )

    def monotonic(self):
        return self.steps * STEP

    def time(self):
        return self.monotonic() + self.offset

    def parameters(self, names):
        return [self.use_sim_time]

    @property
    def speed(self):
        return np.linalg.norm(self.rows[-1][3:6])

    def send_goal(self, frame="odom"):
        self.extra.append(("/goal", {"header": ros.header(0, frame), "pose": ros.pose([55, 0, 0])}))

    def odometry(self, stamp):
        row = self.rows[-1]
        twist = {"twist": {"linear": ros.vector(row[3:6])}}
        fields = {"header": ros.header(stamp, "odom"), "child_frame_id": "body", "twist": twist}
        return "/odom", fields | {"pose": {"pose": ros.pose(row[:3])}}

    def turn(self, publish, wait_s):
        for topic, fields in publish:
            if topic == COMMAND.topic:
                self.rows.append(ros.commanded(received(fields), COMMAND, self.rows[-1]))
                self.stamps.append(ros.seconds_of(received(fields).header.stamp))
            else:
                self.status = fields["data"]
        self.each_turn()
        time.sleep(0.003)  # for the worker
        self.steps += 1
        stamp, messages, self.extra = self.time() - self.lag, self.extra, []
        messages = [("/clock", {"clock": ros.stamp(self.time())})] * bool(self.use_sim_time) + messages
        messages += [self.odometry(stamp)] * self.has_odometry
        if self.steps % 10 == 0:
            messages.append(("/points", ros.cloud(ros.header(stamp, "body"), FAR) | {"is_bigendian": False}))
        return SimpleNamespace(received=[(topic, received(m)) for topic, m in messages], connected=[])


@pytest.fixture
def robot(monkeypatch):
    made = Robot()
    monkeypatch.setattr(node, "Relay", lambda *_, **options: vars(made).update(options) or made)
    monkeypatch.setattr(node, "ros_python", lambda *_: [])
    for module in (node, clock):
        monkeypatch.setattr(module, "time", made)
    return made


def started():
    return closing(node.Node(bounds=BOUNDS, mapper="octomap", v_max=2, unknown="free"))


def spin(made, until, seconds=60):
    for _ in range(round(seconds / STEP)):
        made.spin_once()
        if until():
            return True
    return False


def under_way(made, robot):
    robot.send_goal()
    assert spin(made, lambda: robot.speed > 1)


@pytest.mark.parametrize("fault", [{"has_odometry": False}, {"lag": 0.5}])
def test_lost_or_late_odometry_stops_the_vehicle_until_it_is_back(robot, fault):
    with started() as made:
        under_way(made, robot)
        vars(robot).update(fault)
        assert spin(made, lambda: robot.status.startswith("no_path no_odometry"), 0.3)
        assert spin(made, lambda: robot.speed == 0, 8) and not spin(made, lambda: robot.speed > 0, 1)
        robot.has_odometry, robot.lag = True, 0
        assert spin(made, lambda: robot.speed > 1 and robot.status == "flying")


@pytest.mark.parametrize("simulated", [False, True])
def test_a_clock_that_is_set_back_or_a_stamp_from_the_future_does_not_break_the_setpoints(robot, simulated):
    robot.use_sim_time = simulated
    with started() as made:
        under_way(made, robot)
        first = len(robot.rows)
        robot.extra.append(robot.odometry(robot.time() + 100))
        spin(made, lambda: False, 0.5)
        robot.offset -= 30
        spin(made, lambda: False, 0.5)
        moves = np.linalg.norm(np.diff(np.array(robot.rows[first:])[:, :3], axis=0), axis=1)
        assert len(moves) >= 98 and moves.max() < 2.1 * STEP and "no_path" not in robot.status
        assert robot.stamps[-1] == pytest.approx(robot.time() - STEP, abs=1e-3)


def test_a_stray_clock_message_does_not_take_over_the_time(robot):
    with started() as made:
        robot.extra.append(("/clock", {"clock": ros.stamp(5)}))
        under_way(made, robot)
        assert robot.stamps[-1] == pytest.approx(robot.time() - STEP, abs=1e-3)


@pytest.mark.parametrize("frame", ["odom", "map"])
def test_a_goal_that_comes_before_the_odometry_is_still_checked_against_it(robot, frame, caplog):
    robot.has_odometry = False
    with started() as made:
        robot.send_goal(frame)
        spin(made, lambda: False, 0.05)
        robot.has_odometry = True
        assert spin(made, lambda: robot.stamps, 0.5) == (frame == "odom")
    assert ("a goal is in the frame 'map'" in caplog.text) == (frame == "map")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_brings_the_vehicle_to_rest_before_the_node_ends(robot, number, monkeypatch):
    handlers = {}
    monkeypatch.setattr(signal, "signal", handlers.__setitem__)
    monkeypatch.setattr("gc.freeze", lambda: None)
    robot.each_turn = lambda: (robot.speed > 1 or robot.steps > 6000) and handlers[number]()
    robot.send_goal()
    theirs = ["/odom:=/vio", "--ros-args", "-r", "__ns:=/uav1"]
    assert main([f"bounds={BOUNDS}", "mapper=octomap", "unknown=free", *theirs]) == 0
    assert 0.1 < robot.rows[-1][0] < 20 and not robot.rows[-1][3:9].any()
    assert robot.status.startswith("no_path closed") and robot.arguments == theirs

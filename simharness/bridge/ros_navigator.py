"""`navigator=ros`: a planner that is a set of ROS nodes, flown in real time."""

import logging
import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import yaml

from simharness.bridge import ros_fields as ros
from simharness.bridge.child import words
from simharness.bridge.placeholders import substituted
from simharness.bridge.profile_file import read_profile
from simharness.bridge.relay import Message, Relay, Topic, ros_python
from simharness.bridge.ros_parameters import VARIABLE, names_of, nested, parameters_of
from simharness.bridge.ros_vehicle import Vehicle
from simharness.core.airframe import STEP_S
from simharness.core.arrays import Array, as_point, as_positive
from simharness.core.errors import InputError, PluginError
from simharness.core.registry import unknown_name
from simharness.core.scan import Scan
from simharness.core.setpoint import Setpoint
from simharness.navigation.facts import Facts
from simharness.navigation.plugin import COASTING_S, RealTime, aged, from_row, holding

log = logging.getLogger(__name__)

EPOCH_S = 1000.0  # where ROS's clock starts, since ROS reads a time of zero as unset
DEATH_NOTICE_S = 1.0  # how long to wait for the relay to report that a node has died


class RosNavigator(RealTime):
    """A planner that is a set of ROS 1 or ROS 2 nodes, flown in real time.

    Before the first step the vehicle hovers until the nodes have connected.

    Args:
        facts: The task, the sensors and the vehicle, which give the placeholders their values.
        profile: The name or the file of the profile that gives the planner's topics, frames and parameters.
            The bundled ones are `standard`, `ego`, `super` and `fast_planner`.
        launch: The command that starts the nodes, as a list or as text, which may hold placeholders. No shell
            reads it. With none, the relay joins the ROS that is running and publishes `/clock` there, so
            never do that near a robot. That master's parameters are restored afterwards.
        parameters: A YAML file of the planner's own parameters. The profile's override them.
        python: The command of ROS's Python, from which the launch also inherits its environment. By default
            it is the first of `python3`, `/usr/bin/python3` and the running Python that has rospy or rclpy.
            `ROS_VERSION=2` chooses rclpy if it has both.
        network: `private` or `host`. With `private` and a launch, the relay, a master and the nodes get a
            Linux network namespace with only a loopback interface, so nothing listens to the outside and runs
            can be parallel. `host` uses the machine's network and any master on it, as RViz or `docker run
            --net=host` need.
        start_s: The seconds allowed for the nodes to connect.
        real_time_factor: The most seconds of flight for each second of the wall clock. A value below 1 stands
            in for a faster computer.

    Raises:
        InputError: If an option or the profile is invalid, or ROS or the launch cannot be started.
    """

    def __init__(
        self,
        facts: Facts,
        profile: str = "standard",
        launch: Any = None,
        parameters: str | None = None,
        python: Any = None,
        network: str = "private",
        start_s: float = 120.0,
        real_time_factor: float = 1.0,
    ) -> None:
        if network not in ("private", "host"):
            raise unknown_name("navigator.network", network, ("private", "host"))
        self._facts, self._start_s = facts, as_positive(start_s, "navigator.start_s")
        self.real_time_factor = as_positive(real_time_factor, "navigator.real_time_factor")
        self._profile = asked = read_profile(profile)
        origin = substituted(asked.frames.origin, names_of(facts, np.zeros(3)))
        self._origin = as_point(origin, name=f"{profile}: frames.origin")
        self._vehicle = Vehicle(asked, facts.sensor, self._origin, facts.other_sensors)
        if not all(self._vehicle.frame_topics):
            raise InputError(f"{profile}: a LiDAR needs a profile with a cloud.topic")
        names = names_of(facts, self._origin)
        self._parameters = parameters_of(asked, parameters, names)
        subscribes = [
            Topic(asked.command.topic, asked.command.type),
            Topic(asked.status.topic, "std_msgs/String"),
        ]
        with ExitStack() as stack:
            folder = stack.enter_context(TemporaryDirectory(prefix="simharness_ros_"))
            names["parameters"] = file = str(Path(folder, "parameters.yaml"))
            Path(file).write_text(yaml.safe_dump(nested(self._parameters)), encoding="utf-8")
            command = [] if launch is None else substituted(words(launch, "navigator.launch"), names)
            self._relay = Relay(
                ros_python(python, "navigator.python"),
                "simharness",
                self._vehicle.topics,
                subscribes,
                {"/use_sim_time": True, **self._parameters},
                [str(word) for word in command],
                private=bool(command) and network == "private",
                environment={VARIABLE: file, "ROS_LOG_DIR": folder},
            )
            self._files = stack.pop_all()
        self._connected: list[str] = []
        self._watched: list[str] = []
        self._route: Array | None = None
        self._goals = 0
        self._frames: list[tuple[float, Scan]] = []
        self._offset: float | None = None  # from our time to ROS's
        self._command: tuple[float, Any] | None = None
        self._has_warned = False
        self.status = self.message = ""

    def set_goal(self, goal: Array) -> None:
        """Queue `goal`, (3,) in metres in the world frame, to be published by the next `update`.

        The goals are taken to be the route's points in turn, so that a path can hold the rest of the route.
        """
        self._route = np.vstack([goal, self._facts.route[self._goals + 1 :]])
        self._goals += 1

    def observe(self, scan: Scan, t: float) -> None:
        """Queue `scan`, which was taken at `t` seconds, to be published by the next `update`."""
        self._frames.append((t, scan))

    def update(
        self, t: float, position: Array, velocity: Array, yaw: float, attitude: Array, rates: Array
    ) -> Setpoint:
        """Publish the state and whatever is queued, and return the newest command as a setpoint.

        Args:
            t: The time in seconds.
            position: (3,) in metres, in the world frame.
            velocity: (3,) in m/s, in the world frame.
            yaw: The heading in radians.
            attitude: The quaternion (x, y, z, w) from the body to the world.
            rates: (3,) angular velocity in rad/s, in the body frame.

        Raises:
            PluginError: If the nodes do not connect, one dies, or a command cannot be flown.
            InputError: If the launch has changed one of the profile's numeric parameters.
        """
        self._state = state = np.concatenate([position, attitude, velocity, rates])
        if self._offset is None:
            self._last = holding(position, yaw)
            self._offset = self._settle() - min([t, *(taken for taken, _ in self._frames)])
        now, vehicle, messages = t + self._offset, self._vehicle, []
        for taken, scan in self._frames:
            messages += vehicle.frame(taken + self._offset, scan, self._connected)
        if self._route is not None:
            messages.append(vehicle.goal(now, self._route, position))
        self._frames, self._route = [], None
        self._turn(now, messages)
        self._last = self._setpoint(now, state[:3])
        return from_row(self._last)

    def check_alive(self) -> None:
        """Raise `PluginError` if a node has died.

        It keeps publishing for a second, since a dead subscriber shows only when it is written to.
        """
        deadline = time.monotonic() + DEATH_NOTICE_S
        while self._offset is not None and time.monotonic() < deadline:
            self._turn(self._now, [])
            time.sleep(0.1)

    def close(self) -> None:
        """Keep the nodes' output in the run's log, and end the relay and all that the launch started."""
        self._facts.log.output = self._relay.child.log  # without what nodes print when they are ended
        self._relay.child.close()
        self._files.close()

    def _settle(self) -> float:
        """Publish the clock and the first frames until the nodes have connected and had time to map.

        Returns the ROS time, in seconds, at which the flight begins.
        """
        now, stride, vehicle = EPOCH_S, round(1 / (self._facts.sensor.rate_hz * STEP_S)), self._vehicle
        deadline, goes_at, step = time.monotonic() + self._start_s, math.inf, 0
        self._turn(now, vehicle.mounting(now))
        firsts = {scan.sensor: scan for _, scan in reversed(self._frames)}
        while now < goes_at:
            now, step = now + STEP_S, step + 1
            shown = firsts.values() if step % stride == 0 else ()
            self._turn(now, [each for scan in shown for each in vehicle.frame(now, scan, self._connected)])
            if not (missing := self._missing()):
                goes_at = min(goes_at, now + self._profile.goal.settle_s)
            elif time.monotonic() > deadline:
                raise self._fault(f"after {self._start_s:g} s no node {' or '.join(missing)}")
            time.sleep(STEP_S)
        self._check_parameters()
        vital = [self._profile.command.topic, *self._profile.odometry.topics, *chain(*vehicle.frame_topics)]
        is_taken = [any(topic in self._connected for topic in topics) for topics in vehicle.frame_topics]
        if any(is_taken) and not all(is_taken):
            lost = " or ".join(vehicle.frame_topics[is_taken.index(False)])
            logging.getLogger("simharness").warning(
                "No node takes %s, so it flies without that sensor.", lost
            )
        self._watched, self._command = [topic for topic in vital if topic in self._connected], None
        return now + STEP_S

    def _missing(self) -> list[str]:
        """Describe the required connections that no node has made. Subscribing to frames is optional."""
        profile = self._profile
        needed = {
            profile.command.topic: f"publishes {profile.command.type}",
            profile.goal.topic: "takes a goal",
        }
        return [f"{what} on {topic}" for topic, what in needed.items() if topic not in self._connected]

    def _check_parameters(self) -> None:
        """Refuse a launch that overrides the profile's numbers, since the run would report false limits."""
        names = list(self._profile.parameters)
        for name, found in zip(names, self._relay.parameters(names), strict=True):
            ours = self._parameters[name]
            is_number = isinstance(found, int | float) and isinstance(ours, int | float)
            if is_number and not math.isclose(found, ours, rel_tol=1e-6):
                raise InputError(
                    f"the launch sets {name} to {found:g}, over the profile's {ours:g}: take it out of the "
                    "launch file, or pass it in as the profile has it"
                )

    def _turn(self, now: float, messages: Sequence[Message]) -> None:
        self._now, profile = now, self._profile
        news = self._relay.turn([*self._vehicle.state(now, self._state, self._connected), *messages])
        self._connected = news.connected
        if news.death:
            raise self._fault(f"a node died: {news.death}")
        for topic in (topic for topic in self._watched if topic not in news.connected):
            raise self._fault(f"a node died: nothing is left on {topic}")
        for topic, message in news.received:
            if topic == profile.command.topic:
                self._command = self._stamp(message, now), message
            else:
                gives_up = message.data.startswith(tuple(map(str, profile.status.gives_up)))
                self.status, self.message = "no_path" * gives_up, message.data

    def _stamp(self, command: Any, now: float) -> float:
        """Return the time that a command is meant for. One with no stamp on our clock counts as new."""
        if not hasattr(command, "header"):
            return now
        world = self._profile.frames.world.lstrip("/")
        if (frame := command.header.frame_id.lstrip("/")) and frame != world:
            raise self._fault(
                f"a command is in the frame '{frame}', and the profile's frames.world is '{world}'"
            )
        if EPOCH_S <= (stamp := ros.seconds_of(command.header.stamp)) <= now + STEP_S:
            return stamp
        if stamp and not self._has_warned:
            self._has_warned = True
            log.warning("A command is not stamped by /clock, so its age is understated: check use_sim_time")
        return now

    def _setpoint(self, now: float, position: Array) -> Array:
        """Return the newest command as a setpoint, (14,). With none, or one too old, the vehicle holds.

        A command with no position steers from where the vehicle is.
        """
        self.command_age_s = age = max(now - self._command[0], 0.0) if self._command else None
        if self._command is None or age is None or (age > COASTING_S and not self._profile.command.position):
            return holding(self._last[:3], self._last[12])
        blank = holding(position - self._origin, self._last[12])
        try:
            row = ros.commanded(self._command[1], self._profile.command, blank)
        except InputError as error:
            raise self._fault(
                f"a command on {self._profile.command.topic} cannot be flown: {error}"
            ) from error
        row[:3] += self._origin
        return aged(row, age) if self._profile.command.position else row

    def _fault(self, cause: str) -> PluginError:
        return self._relay.child.fault(f"found that {cause}")

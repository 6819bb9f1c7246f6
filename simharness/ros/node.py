"""The navigator as a ROS node. It takes odometry, frames and a goal, and publishes setpoints and a status."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from simharness.bridge import ros_fields as ros
from simharness.bridge.profile_file import read_profile
from simharness.bridge.relay import Message, Relay, Topic, ros_python
from simharness.core.arrays import Array, as_point, as_positive
from simharness.core.errors import InputError
from simharness.core.setpoint import as_finite
from simharness.core.state import yaw_of
from simharness.formats.poses import check_poses, pose_matrices
from simharness.formats.recordings.ros_messages import frame_name
from simharness.navigation import Navigator
from simharness.navigation.plugin import as_row
from simharness.ros import display
from simharness.ros.clock import Clock
from simharness.ros.senses import SensorInput

log = logging.getLogger("simharness.ros")

_OWN = "profile python max_range blank_sky mount goal_height land use_sim_time odometry_timeout"
_NAVIGATORS = (
    "bounds mapper planner optimizer radius clearance v_max a_max a_emergency seed unknown start_clear delay "
    "frame_timeout max_error goal_tolerance yaw_rate_max thrust_max tilt_rate_max tuning"
)
OPTIONS = tuple(f"{_NAVIGATORS} {_OWN}".split())
PERIOD_S = 0.008  # the shortest time between two setpoints
REPEAT_S = 1.0  # how often a status or a warning is repeated
MOST_AHEAD_S = 0.1  # how far the odometry's stamp may be ahead of the clock
RESTING_S, STOPPING_S = 0.3, 10.0  # roslaunch waits 15 s for a node to end


class Node:
    """A `Navigator` that is connected to ROS. It commands nothing until it has a frame and a goal.

    Args:
        profile: The name or the file of the profile that gives its topics. The node subscribes to what the
            simulated vehicle would publish, and publishes the commands. It ignores the profile's
            `frames.origin` and `parameters`.
        python: The command of ROS's Python. By default it is the first of `python3`, `/usr/bin/python3` and
            the running Python that has rospy or rclpy.
        max_range: The sensor's range in metres. A reading from here up is taken as free space to this range.
        blank_sky: Whether to take wide blank regions of an image for sky, as `blank="open"` does.
        mount: The pose of the sensor's frame in the odometry's child frame, as `[x,y,z,qx,qy,qz,qw]` in
            metres. By default it comes from `/tf_static`.
        goal_height: A height in metres that replaces each goal's. RViz's 2D goal has a height of 0, which
            would be a landing.
        use_sim_time: Whether to follow `/clock` in place of the system's clock. The default is ROS 1's
            `/use_sim_time`, or else false. The setpoints go on if either clock is set back.
        odometry_timeout: Odometry that is older than this many seconds is refused, as is any over 0.1 s ahead
            of the clock.
        ros_arguments: ROS's own command-line arguments, such as remappings.
        land: Whether to land at every goal. It is passed to `Navigator.set_goal`.
        **options: The options of `Navigator`, except `background`, `blank` and `monitor`.

    Raises:
        InputError: If an option or the profile is invalid, or ROS cannot be reached.
    """

    def __init__(
        self,
        profile: str = "standard",
        python: Any = None,
        max_range: float = 8.0,
        blank_sky: bool = False,
        mount: Any = None,
        goal_height: float | None = None,
        use_sim_time: bool | None = None,
        odometry_timeout: float = 0.2,
        ros_arguments: Sequence[str] = (),
        land: bool | None = None,
        **options: Any,
    ) -> None:
        self._profile = asked = read_profile(str(profile))
        if asked.depth.topic and not asked.depth.info:
            raise InputError(f"{profile}: the node needs depth.info, the topic of the CameraInfo")
        flags = {"blank_sky": blank_sky, "use_sim_time": use_sim_time or False, "land": land or False}
        for name, value in flags.items():
            if not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {value!r}")
        self._land = land
        self._odometry_timeout = as_positive(odometry_timeout, "odometry_timeout")
        if mount is not None:
            check_poses((mount := as_point(mount, 7, "mount (x, y, z, qx, qy, qz, qw)"))[None], "mount")
        self._input = SensorInput(
            as_positive(max_range, "max_range"), None if mount is None else pose_matrices(mount)
        )
        self._goal_height = None if goal_height is None else as_finite(goal_height, "goal_height")
        interpreter, self._display = ros_python(python, "python"), display.Display()
        blank = "open" if blank_sky else "unknown"
        self._navigator = Navigator(**options, blank=blank, background=True, monitor=self._display)
        self._display.field = self._navigator.mapper
        handlers = {
            Topic("/clock", "rosgraph_msgs/Clock"): self._take_clock,
            Topic("/tf_static" * asked.frames.tf, "tf2_msgs/TFMessage", True, 100): self._input.add_static,
            Topic(asked.odometry.topics[0], "nav_msgs/Odometry", kept=100): self._take_odometry,
            Topic(asked.depth.info, "sensor_msgs/CameraInfo"): self._take_camera_info,
            Topic(asked.depth.topic, "sensor_msgs/Image"): self._take_frame,
            Topic(asked.cloud.topic, "sensor_msgs/PointCloud2", kept=8): self._take_frame,
            Topic(asked.goal.topic, asked.goal.type, reliable=True): self._take_goal,
        }
        self._handlers = {topic.name: take for topic, take in handlers.items()}
        publishes = [
            Topic(asked.command.topic, asked.command.type),
            Topic(asked.status.topic, "std_msgs/String"),
        ]
        self._relay = Relay(
            interpreter,
            "simharness_navigator",
            [*publishes, *display.TOPICS],
            list(handlers),
            arguments=ros_arguments,
        )
        if use_sim_time is None:
            use_sim_time = self._relay.parameters(["/use_sim_time"])[0] is True
        self._clock = Clock(use_sim_time)
        self._outgoing: list[Message] = []
        self._odometry: Any = None
        self._goal: Any = None  # held until it can be checked against the odometry and flown to
        self._has_frame = self._has_goal = self._is_stopping = False
        self._measured = self._updated = -math.inf
        self._last, self._error = np.zeros(14), np.zeros(3)
        self._last_reported: dict[str, float] = {}
        self._status = ""
        log.info("Waiting for odometry, frames, and a goal on %s", asked.goal.topic)

    def spin_once(self) -> None:
        """Publish the pending messages, handle those received, and compute a setpoint if one is due."""
        news, self._outgoing = self._relay.turn(self._outgoing, PERIOD_S), []
        self._clock.tick()
        for topic, message in news.received:
            with self._logging_errors():
                self._handlers[topic](message)
        if not self._fault:
            self._pass_on_inputs()
        if self._has_frame and self._has_goal:
            with self._logging_errors():
                self._steer(news.connected)
        self._tell_status()

    def stop(self) -> None:
        """Keep publishing setpoints until they are at rest, so that the last one is safe to hold.

        It gives up after `STOPPING_S` seconds.
        """
        self._is_stopping, began = True, time.monotonic()
        moved = began if self._updated > -math.inf else -math.inf
        while time.monotonic() < min(moved + RESTING_S, began + STOPPING_S):
            self.spin_once()
            if np.abs(self._last[3:9]).max() > 1e-3:
                moved = time.monotonic()

    def close(self) -> None:
        """End the relay and close the navigator."""
        self._relay.child.close()
        self._navigator.close()

    @property
    def _is_lost(self) -> bool:
        return self._clock.now - self._measured > self._odometry_timeout

    @property
    def _fault(self) -> str:
        """Why frames and goals are withheld, if they are. The navigator then flies its trajectory to rest."""
        if self._is_stopping:
            return "closed: the node is ending"
        if self._is_lost:
            return f"no_odometry: there is none from the last {self._odometry_timeout:g} s"
        return ""

    def _take_clock(self, message: Any) -> None:
        self._clock.take(message)

    def _take_odometry(self, message: Any) -> None:
        measured = self._clock.time_of(message)
        if not -self._odometry_timeout <= (ahead := measured - self._clock.now) <= MOST_AHEAD_S:
            clock = "/clock" if self._clock.is_simulated else "the system's clock"
            raise InputError(f"the odometry's stamp is {ahead:+.2f} s from {clock}: check use_sim_time")
        if self._input.add_odometry(message, measured):
            self._odometry, self._measured = message, measured

    def _take_frame(self, message: Any) -> None:
        self._input.add_frame(message, self._clock.time_of(message))

    def _take_camera_info(self, message: Any) -> None:
        self._input.camera_info = message

    def _take_goal(self, message: Any) -> None:
        self._goal = message

    def _pass_on_inputs(self) -> None:
        goal, self._goal = self._goal, None
        if goal is not None:
            with self._logging_errors():
                self._set_goal(goal)
        with self._logging_errors():
            for scan, taken in self._input.scans():
                self._navigator.observe(scan, taken)
                self._has_frame = True

    def _set_goal(self, message: Any) -> None:
        """Give the navigator a goal. A path's last pose is the goal, and the others are via points."""
        if (frame := frame_name(message.header.frame_id)) and frame != (self._input.world or frame):
            raise InputError(f"a goal is in the frame '{frame}', and the odometry in '{self._input.world}'")
        stamped = getattr(message, "poses", [message])
        points = np.array([ros.numbers(s.point if hasattr(s, "point") else s.pose.position) for s in stamped])
        if not len(points):
            raise InputError("a goal's path has no poses")
        if self._goal_height is not None:
            points[:, 2] = self._goal_height
        self._navigator.set_goal(points[-1], points[:-1], self._land)
        self._has_goal = True

    def _steer(self, connected: list[str]) -> None:
        now = self._clock.now
        if now - self._updated < PERIOD_S:
            return
        position, velocity, yaw = self._state(now)
        self._last = as_row(self._navigator.update(now, position, velocity, yaw))
        if not self._is_lost:
            self._error = position - self._last[:3]
        self._updated, command = now, self._profile.command
        head = ros.header(now + self._clock.offset, self._input.world)
        self._outgoing.append((command.topic, ros.command(head, self._last, command)))
        self._outgoing.extend(self._display.messages(head, position, connected, self._navigator.map_pose))

    def _state(self, now: float) -> tuple[Array, Array, float]:
        """Return the position, velocity and yaw at `now`.

        Without odometry the vehicle is taken to follow its setpoint, so that it is not sent back.
        """
        if self._is_lost:
            return self._last[:3] + self._error, self._last[3:6], self._last[12]
        pose, velocity = self._odometry.pose.pose, np.array(ros.numbers(self._odometry.twist.twist.linear))
        placed = np.array([*ros.numbers(pose.position), *ros.numbers(pose.orientation)])
        if self._profile.odometry.twist == "body":
            velocity = Rotation.from_quat(placed[3:]).as_matrix() @ velocity
        return placed[:3] + (now - self._measured) * velocity, velocity, yaw_of(placed)

    def _tell_status(self) -> None:
        navigator = self._navigator
        status = navigator.status if self._updated > -math.inf else "waiting"
        if self._fault and status != "waiting":
            status = f"no_path {self._fault}"
        elif navigator.reason:
            status += f" {navigator.reason}: {navigator.message}"
        kind = status.partition(":")[0]
        is_new, self._status = kind != self._status, kind
        if is_new:
            log.info("%s", status)
        if self._profile.status.topic and (self._is_due("status") or is_new):
            self._outgoing.append((self._profile.status.topic, {"data": status}))

    @contextmanager
    def _logging_errors(self) -> Iterator[None]:
        """Log an error as a warning, since a bad message must not end a node that is flying a vehicle."""
        try:
            yield
        except ValueError as error:  # InputError, or SciPy's for a quaternion of zeros
            if self._is_due(str(error)[:20]):
                log.warning("%s", error)

    def _is_due(self, what: str) -> bool:
        is_due = time.monotonic() - self._last_reported.get(what, -math.inf) >= REPEAT_S
        if is_due:
            self._last_reported[what] = time.monotonic()
        return is_due

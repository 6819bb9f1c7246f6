"""A Navigator behind the relay: odometry, frames and a goal in; setpoints and a status out."""

import logging
import math
import time
from collections.abc import Iterator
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
from simharness.navigation.plugin import COASTING_S, as_row
from simharness.ros import display
from simharness.ros.senses import Senses

log = logging.getLogger("simharness.ros")

_OWN = "profile python max_range blank_sky mount goal_height"
_NAVIGATORS = (
    "bounds mapper planner optimizer radius clearance v_max a_max a_emergency seed unknown start_clear delay "
    "frame_timeout max_error goal_tolerance"
)
OPTIONS = tuple(f"{_NAVIGATORS} {_OWN}".split())
PERIOD_S = 0.008  # at least, between two setpoints
REPEAT_S = 1.0  # a status, or a complaint


class Node:
    """docs/ros.md explains the options. It commands nothing until it has a frame and a goal."""

    def __init__(
        self,
        profile: str = "standard",
        python: Any = None,
        max_range: float = 8.0,
        blank_sky: bool = False,
        mount: Any = None,
        goal_height: float | None = None,
        **options: Any,
    ) -> None:
        self._profile = asked = read_profile(str(profile))
        if asked.depth.topic and not asked.depth.info:
            raise InputError(f"{profile}: the node needs depth.info, the topic of the CameraInfo")
        if not isinstance(blank_sky, bool):
            raise InputError(f"blank_sky must be true or false, not {blank_sky!r}")
        if mount is not None:
            check_poses((mount := as_point(mount, 7, "mount (x, y, z, qx, qy, qz, qw)"))[None], "mount")
        self._senses = Senses(
            as_positive(max_range, "max_range"), None if mount is None else pose_matrices(mount)
        )
        self._goal_height = None if goal_height is None else as_finite(goal_height, "goal_height")
        interpreter, self._display = ros_python(python, "python"), display.Display()
        blank = "open" if blank_sky else "unknown"
        self._navigator = Navigator(**options, blank=blank, background=True, monitor=self._display)
        self._display.field = self._navigator.mapper
        takers = {
            Topic("/clock", "rosgraph_msgs/Clock"): self._take_clock,
            Topic("/tf_static" * asked.frames.tf, "tf2_msgs/TFMessage", True, 100): self._senses.add_static,
            Topic(asked.odometry.topics[0], "nav_msgs/Odometry", kept=100): self._take_odometry,
            Topic(asked.depth.info, "sensor_msgs/CameraInfo"): self._take_camera_info,
            Topic(asked.depth.topic, "sensor_msgs/Image"): self._senses.add_frame,
            Topic(asked.cloud.topic, "sensor_msgs/PointCloud2"): self._senses.add_frame,
            Topic(asked.goal.topic, asked.goal.type): self._take_goal,
        }
        self._takers = {topic.name: take for topic, take in takers.items()}
        said = [Topic(asked.command.topic, asked.command.type), Topic(asked.status.topic, "std_msgs/String")]
        self._relay = Relay(interpreter, "simharness_navigator", [*said, *display.TOPICS], list(takers))
        self._outgoing: list[Message] = []
        self._clock: float | None = None  # if time is simulated
        self._odometry: Any = None
        self._has_frame = self._has_goal = False
        self._updated, self._last = -math.inf, np.zeros(14)
        self._said: dict[str, float] = {}
        self._status = ""
        log.info("Waiting for odometry, frames, and a goal on %s", asked.goal.topic)

    def spin_once(self) -> None:
        """Publish what is due, and take in what has come."""
        news, self._outgoing = self._relay.turn(self._outgoing, PERIOD_S), []
        for topic, message in news.received:
            with self._complaining():
                self._takers[topic](message)
        with self._complaining():
            for scan, taken in self._senses.scans():
                self._navigator.observe(scan, taken)
                self._has_frame = True
        if self._has_frame and self._has_goal:
            with self._complaining():
                self._steer(news.connected)
        self._tell_status()

    def close(self) -> None:
        self._relay.child.close()
        self._navigator.close()

    def _take_clock(self, message: Any) -> None:
        self._clock = ros.seconds_of(message.clock)

    def _take_odometry(self, message: Any) -> None:
        if self._senses.add_odometry(message):
            self._odometry = message

    def _take_camera_info(self, message: Any) -> None:
        self._senses.camera_info = message

    def _take_goal(self, message: Any) -> None:
        """A path's poses are via points and then the goal."""
        if (frame := frame_name(message.header.frame_id)) and frame != (self._senses.world or frame):
            raise InputError(f"a goal is in the frame '{frame}', and the odometry in '{self._senses.world}'")
        stamped = getattr(message, "poses", [message])
        points = np.array([ros.numbers(s.point if hasattr(s, "point") else s.pose.position) for s in stamped])
        if not len(points):
            raise InputError("a goal's path has no poses")
        if self._goal_height is not None:
            points[:, 2] = self._goal_height
        self._navigator.set_goal(points[-1], points[:-1])
        self._has_goal = True

    def _steer(self, connected: list[str]) -> None:
        measured = ros.seconds_of(self._odometry.header.stamp)
        now = max(time.time() if self._clock is None else self._clock, measured)
        if now - self._updated < PERIOD_S:
            return
        position, velocity, yaw = self._state(now - measured)
        self._last = as_row(self._navigator.update(now, position, velocity, yaw))
        self._updated, head, command = now, ros.header(now, self._senses.world), self._profile.command
        self._outgoing.append((command.topic, ros.command(head, self._last, command)))
        self._outgoing.extend(self._display.messages(head, position, connected))

    def _state(self, age: float) -> tuple[Array, Array, float]:
        """Without odometry no frame has a pose, so it stops, and must not go back to a stale place."""
        if age > 2 * COASTING_S:
            if self._updated == -math.inf:
                raise InputError("the odometry is stale, or is stamped by another clock")
            return self._last[:3], self._last[3:6], self._last[12]
        pose, velocity = self._odometry.pose.pose, np.array(ros.numbers(self._odometry.twist.twist.linear))
        placed = np.array([*ros.numbers(pose.position), *ros.numbers(pose.orientation)])
        if self._profile.odometry.twist == "body":
            velocity = Rotation.from_quat(placed[3:]).as_matrix() @ velocity
        return placed[:3] + age * velocity, velocity, yaw_of(placed)

    def _tell_status(self) -> None:
        navigator = self._navigator
        status = navigator.status if self._updated > -math.inf else "waiting"
        if navigator.reason:
            status += f" {navigator.reason}: {navigator.message}"
        kind = status.partition(":")[0]
        is_new, self._status = kind != self._status, kind
        if is_new:
            log.info("%s", status)
        if self._profile.status.topic and (self._is_due("status") or is_new):
            self._outgoing.append((self._profile.status.topic, {"data": status}))

    @contextmanager
    def _complaining(self) -> Iterator[None]:
        """A bad message must not end a node that is flying a vehicle."""
        try:
            yield
        except ValueError as error:  # InputError, or SciPy's for a quaternion of zeros
            if self._is_due(str(error)[:20]):
                log.warning("%s", error)

    def _is_due(self, what: str) -> bool:
        is_due = time.monotonic() - self._said.get(what, -math.inf) >= REPEAT_S
        if is_due:
            self._said[what] = time.monotonic()
        return is_due

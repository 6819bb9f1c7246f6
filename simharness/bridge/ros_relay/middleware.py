"""One interface to both rospy and rclpy."""

from __future__ import annotations

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, Callable

QUEUE = 10
MASTER_START_S = 30.0


def connect(name: str, parameters: dict[str, Any], owns_master: bool) -> Ros1 | Ros2:
    """Join ROS 2 if `ROS_VERSION` is 2 or there is no rospy, and otherwise ROS 1.

    `name` is the node's name. `parameters` and `owns_master` apply only to `Ros1`.
    """
    if os.environ.get("ROS_VERSION") == "2" or not find_spec("rospy"):
        return Ros2(name)
    return Ros1(name, parameters, owns_master)


class Ros1:
    """A rospy node.

    Args:
        name: The node's name, which rospy makes unique.
        parameters: Values to set on the master, by their full names.
        owns_master: Whether to start a master if none answers.

    Raises:
        LookupError: If no master answers and none can be started.
    """

    def __init__(self, name: str, parameters: dict[str, Any], owns_master: bool) -> None:
        import rosgraph
        import rospy

        self._rospy, master = rospy, rosgraph.Master(name)
        is_shared = master.is_online()
        if not is_shared:
            if not owns_master:
                raise LookupError(f"no ROS master answers at {master.master_uri}: start roscore")
            port = str(rosgraph.network.parse_http_host_and_port(master.master_uri)[1])
            start = "import rosmaster; rosmaster.rosmaster_main()"
            subprocess.Popen([sys.executable, "-c", start, "--core", "-p", port], stdin=subprocess.DEVNULL)
            deadline = time.monotonic() + MASTER_START_S
            while not master.is_online():
                if time.monotonic() > deadline:
                    raise LookupError("the ROS master did not start")
                time.sleep(0.05)
            master.setParam("/run_id", f"simharness-{os.getpid()}")  # roslaunch waits for one
        rospy.init_node(name, sys.argv, anonymous=True, disable_signals=True, disable_rostime=True)
        self._before = {key: self.parameter(key) for key in parameters if is_shared}
        for key, value in parameters.items():
            rospy.set_param(key, value)

    def publisher(
        self, topic: str, kind: Any, latched: bool
    ) -> tuple[Callable[[Any], None], Callable[[], int]]:
        """Advertise `topic` with the message class `kind`, as a latched topic if `latched`.

        Returns a function that publishes a message, and one that counts the subscribers.
        """
        made = self._rospy.Publisher(topic, kind, queue_size=QUEUE, latch=latched, tcp_nodelay=True)
        return made.publish, made.get_num_connections

    def subscribe(
        self, topic: str, kind: Any, latched: bool, reliable: bool, take: Callable[[Any], None]
    ) -> Callable[[], int]:
        """Subscribe to a topic, and return a function that counts its publishers.

        Args:
            topic: The topic's name.
            kind: Its message class.
            latched: Ignored on ROS 1.
            reliable: Ignored on ROS 1.
            take: Called with each message, in another thread.
        """
        return self._rospy.Subscriber(
            topic, kind, take, buff_size=1 << 22, tcp_nodelay=True
        ).get_num_connections

    def parameter(self, name: str) -> Any:
        """Return the master's value of the parameter `name`, or None if it is not set."""
        return self._rospy.get_param(name, None)

    def close(self) -> None:
        """Shut the node down, and restore the parameters of a master that was already running.

        Left set, /use_sim_time would stop the clock of that master's next node.
        """
        with suppress(OSError, KeyError):
            for key, value in self._before.items():
                if value is None:
                    self._rospy.delete_param(key)
                else:
                    self._rospy.set_param(key, value)
        self._rospy.signal_shutdown("the relay's input has ended")


class Ros2:
    """An rclpy node, called `name` followed by the process id, which spins in a thread of its own."""

    def __init__(self, name: str) -> None:
        import rclpy
        from rclpy import qos

        rclpy.init(args=sys.argv)
        self._rclpy, self._qos, self._node = rclpy, qos, rclpy.create_node(f"{name}_{os.getpid()}")
        threading.Thread(target=rclpy.spin, args=(self._node,), daemon=True).start()

    def publisher(
        self, topic: str, kind: Any, latched: bool
    ) -> tuple[Callable[[Any], None], Callable[[], int]]:
        """Advertise `topic` with the message class `kind`: reliable, and transient local if `latched`.

        Returns a function that publishes a message, and one that counts the subscribers.
        """
        made = self._node.create_publisher(kind, topic, self._profile(latched, reliable=True))
        return made.publish, made.get_subscription_count

    def subscribe(
        self, topic: str, kind: Any, latched: bool, reliable: bool, take: Callable[[Any], None]
    ) -> Callable[[], int]:
        """Subscribe to a topic, and return a function that counts its publishers.

        Args:
            topic: The topic's name.
            kind: Its message class.
            latched: Whether to ask for transient local durability, and with it reliable delivery.
            reliable: Whether to ask for reliable delivery instead of best effort.
            take: Called with each message, in another thread.
        """
        made = self._node.create_subscription(kind, topic, take, self._profile(latched, reliable or latched))
        return lambda: self._node.count_publishers(made.topic_name)

    def parameter(self, name: str) -> Any:
        """Return None for any `name`, since ROS 2 has no parameter server."""
        return None

    def close(self) -> None:
        """Shut rclpy down."""
        self._rclpy.try_shutdown()

    def _profile(self, latched: bool, reliable: bool) -> Any:
        qos = self._qos
        return qos.QoSProfile(
            depth=QUEUE,
            reliability=qos.ReliabilityPolicy.RELIABLE if reliable else qos.ReliabilityPolicy.BEST_EFFORT,
            durability=qos.DurabilityPolicy.TRANSIENT_LOCAL if latched else qos.DurabilityPolicy.VOLATILE,
        )

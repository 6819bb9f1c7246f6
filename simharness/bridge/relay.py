"""The simharness end of the relay, a child process that joins ROS under the user's own Python."""

import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from simharness.bridge.child import Child, words
from simharness.bridge.ros_relay.wire import packed, unpacked
from simharness.core.errors import InputError

START_S, TURN_S = 60.0, 10.0
_RUN = (
    "import runpy, sys; sys.path.append(sys.argv.pop()); runpy.run_module('ros_relay', run_name='__main__')"
)
_HAS_ROS = (
    "from importlib.util import find_spec; raise SystemExit(not (find_spec('rospy') or find_spec('rclpy')))"
)

Message = tuple[str, dict[str, Any]]
"""A topic, and the fields to publish on it."""


class Topic(NamedTuple):
    """A topic that the relay publishes or subscribes to, with a message type such as `nav_msgs/Odometry`."""

    name: str
    type: str
    latched: bool = False
    kept: int = 1
    """How many of the newest received messages are kept until the next call of `Relay.turn`."""
    reliable: bool = False
    """Whether a ROS 2 subscriber is reliable. Best effort matches every publisher, but may lose a message."""


def ros_python(given: Any, key: str) -> list[str]:
    """Return the command of a Python that has rospy or rclpy.

    `given` is the user's choice, or None to try the usual ones. If none has ROS, the `InputError` names the
    config key `key`.
    """
    usual = [[name] for name in dict.fromkeys(["python3", "/usr/bin/python3", sys.executable])]
    for command in (tried := usual if given is None else [words(given, key)]):
        if (
            shutil.which(command[0])
            and not subprocess.run([*command, "-c", _HAS_ROS], capture_output=True).returncode
        ):
            return command
    names = ", ".join(command[0] for command in tried)
    raise InputError(f"no rospy or rclpy was found under {names}: source ROS's setup file, or set {key}")


class Relay:
    """A ROS node that runs in a child process, and is driven from this one.

    Args:
        python: The command of a Python that has ROS, from `ros_python`.
        name: The node's name, to which a suffix is added to make it unique.
        publishes: The topics to publish. One with an empty name is left out.
        subscribes: The topics to subscribe to. One with an empty name is left out.
        parameters: Values to set on the ROS 1 master, by their full names.
        launch: A command to run as well. With one, a ROS 1 master is started if none answers.
        private: Whether the relay and all that it starts get a network namespace of their own.
        environment: Variables to add to the relay's environment.
        arguments: ROS's own command-line arguments, such as remappings.

    Raises:
        InputError: If a message type, the master or the private network is unavailable, or the launch cannot
            be started.
    """

    def __init__(
        self,
        python: list[str],
        name: str,
        publishes: Sequence[Topic],
        subscribes: Sequence[Topic],
        parameters: Mapping[str, Any] | None = None,
        launch: Sequence[str] = (),
        private: bool = False,
        environment: Mapping[str, str] | None = None,
        arguments: Sequence[str] = (),
    ) -> None:
        command = [*python, "-c", _RUN, str(Path(__file__).parent)]
        self.child = Child(command, "the ROS relay", {"PYTHONUNBUFFERED": "1", **(environment or {})})
        order = {
            "name": name,
            "publishes": [topic._asdict() for topic in publishes if topic.name],
            "subscribes": [topic._asdict() for topic in subscribes if topic.name],
            "parameters": parameters or {},
            "launch": launch,
            "private": private,
            "arguments": arguments,
        }
        try:
            self._ask(b"INIT", order, START_S)
        except BaseException:
            self.child.close(0.0)
            raise

    def turn(self, publish: Sequence[Message], wait_s: float = 0.0) -> Any:
        """Publish the messages in `publish`, then wait up to `wait_s` seconds for one to arrive.

        Returns:
            A namespace. Its `received` lists pairs of topic and message, and `connected` the topics that have
            a node at the other end. `death` is a sentence if a launched process has died, and otherwise
            empty.

        Raises:
            PluginError: If the relay fails or does not answer.
        """
        return self._ask(b"TURN", {"publish": publish, "wait_s": wait_s}, TURN_S)

    def parameters(self, names: Sequence[str]) -> list[Any]:
        """Return the values of the ROS 1 parameters `names`. One that is unset, or any on ROS 2, is None."""
        return self._ask(b"READ", {"names": names}, TURN_S)

    def _ask(self, kind: bytes, order: dict[str, Any], timeout_s: float) -> Any:
        self.child.send(kind, packed(order), timeout_s)
        answer, payload = self.child.receive((b"NEWS", b"FAIL"))
        news = unpacked(payload, SimpleNamespace)
        if answer == b"FAIL":
            raise InputError(news) if kind == b"INIT" else self.child.fault(f"failed: {news}")
        return news

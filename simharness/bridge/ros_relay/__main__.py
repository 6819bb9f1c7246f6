"""The relay's main loop. It answers INIT, then each TURN or READ, with NEWS or FAIL until its input ends."""

from __future__ import annotations

import os
import subprocess
import sys
import threading
from collections import deque
from typing import Any, BinaryIO

from . import middleware, network
from .messages import fields_of, filled, message_class
from .wire import HEADER, packed, unpacked

DEATH = b"process has died"  # as roslaunch and ros2 launch both put it


class Launch:
    """The user's launch `command` as a subprocess, whose output is copied to the relay's log."""

    def __init__(self, command: list[str]) -> None:
        self._command, self._death = command, ""
        try:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
            )
        except OSError as error:
            raise LookupError(f"cannot start {command[0]}: {error.strerror}") from None
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def death(self) -> str:
        """A sentence that says which process has died, or an empty string if none has."""
        status = self._process.poll()
        if status is None or self._death:
            return self._death
        how = "was killed by signal" if status < 0 else "exited with status"
        return f"{self._command[0]} {how} {abs(status)}"

    def _watch(self) -> None:
        for line in self._process.stdout or ():
            os.write(2, line)
            if DEATH in line and not self._death:
                self._death = line.decode(errors="replace").partition(", cmd")[0].strip()


class Relay:
    """The ROS node, with its publishers, its subscribers and any launch.

    `order` is the content of the INIT message, as `simharness.bridge.relay.Relay` sends it.
    """

    def __init__(self, order: dict[str, Any]) -> None:
        sys.argv[1:] = order["arguments"]  # rospy reads them as it is imported
        kinds = {
            topic["name"]: message_class(topic["type"]) for topic in order["publishes"] + order["subscribes"]
        }
        if order["private"]:
            network.isolate()
        self.ros = middleware.connect(order["name"], order["parameters"], bool(order["launch"]))
        self._kinds, self._arrived, self._publish, self._peers = kinds, threading.Event(), {}, {}
        self._waiting: dict[str, deque[Any]] = {}
        for topic in order["publishes"]:
            name = topic["name"]
            self._publish[name], self._peers[name] = self.ros.publisher(name, kinds[name], topic["latched"])
        for topic in order["subscribes"]:
            self._subscribe(topic["name"], topic["latched"], topic["reliable"], topic["kept"])
        self._launch = Launch(order["launch"]) if order["launch"] else None

    def _subscribe(self, name: str, latched: bool, reliable: bool, kept: int) -> None:
        waiting = self._waiting[name] = deque(maxlen=kept)

        def take(message: Any) -> None:
            waiting.append(message)
            self._arrived.set()

        self._peers[name] = self.ros.subscribe(name, self._kinds[name], latched, reliable, take)

    def turn(self, order: dict[str, Any]) -> dict[str, Any]:
        """Publish the messages in the TURN message `order`, wait as long as it allows, and return the answer.

        The answer has the messages received, the topics connected, and any death of a launched process.
        """
        for name, fields in order["publish"]:
            self._publish[name](filled(self._kinds[name](), fields))
        self._arrived.wait(order["wait_s"])
        self._arrived.clear()
        return {
            "received": [
                [name, fields_of(waiting.popleft())]
                for name, waiting in self._waiting.items()
                for _ in range(len(waiting))
            ],
            "connected": [name for name, count in self._peers.items() if count()],
            "death": self._launch.death if self._launch else "",
        }


def send(output: BinaryIO, kind: bytes, content: Any) -> None:
    """Write a message of the four letters `kind` to `output`, with `content` as its payload."""
    payload = b"".join(packed(content))
    output.write(HEADER.pack(kind, len(payload)) + payload)
    output.flush()


def main() -> None:
    """Answer messages until standard input ends, then leave ROS and exit."""
    output, relay = os.fdopen(os.dup(1), "wb"), None
    os.dup2(2, 1)  # ROS prints to standard output, which would corrupt the messages
    try:
        while header := sys.stdin.buffer.read(HEADER.size):
            kind, size = HEADER.unpack(header)
            order = unpacked(sys.stdin.buffer.read(size))
            if relay and kind == b"READ":
                send(output, b"NEWS", [relay.ros.parameter(name) for name in order["names"]])
            elif relay:
                send(output, b"NEWS", relay.turn(order))
            else:
                relay = Relay(order)
                send(output, b"NEWS", {})
    except LookupError as error:
        send(output, b"FAIL", str(error))
    if relay:
        relay.ros.close()
    os._exit(0)  # the middleware's threads may never end


main()

"""`navigator=process`: a navigator in any language. docs/process.md defines the protocol."""

import struct
from typing import Any

import numpy as np

from simharness.bridge.child import Child, words
from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.core.setpoint import Setpoint
from simharness.navigation.facts import Facts
from simharness.navigation.plugin import Ready, from_row

VERSION = 1
STATUSES = ("flying", "no_path")
ANSWERS = {b"HELO": struct.Struct("<I"), b"DONE": struct.Struct(""), b"SETP": struct.Struct("<14dI")}
SIDE_MESSAGES = (b"NUMB", b"DOTS", b"LINE", b"FAIL")  # which may come before any answer


class ProcessNavigator(Ready):
    """A navigator in any language, run as a child process.

    Each message is answered before the simulation goes on, so flights repeat. If the child exits, hangs or
    gives a bad answer, the call raises `PluginError`.

    Args:
        facts: The task, the sensors and the vehicle, which are sent to the child first.
        command: The program and its arguments: a list, or text that is split at spaces and quotes. No shell
            reads it. It must be given.
        timeout_s: The seconds allowed for each answer after the first.
        start_s: The seconds allowed for the first answer, which include the program's start.

    Raises:
        InputError: If an option is invalid or the command cannot be started.
        PluginError: If the child does not answer, or speaks another version of the protocol.
    """

    def __init__(
        self, facts: Facts, command: Any = None, timeout_s: float = 10.0, start_s: float = 60.0
    ) -> None:
        if command is None:
            raise InputError("navigator=process needs navigator.command=, the program to run")
        self._timeout_s = as_positive(timeout_s, "navigator.timeout_s")
        start_s = as_positive(start_s, "navigator.start_s")
        self._log, self.status = facts.log, STATUSES[0]
        self._child = Child(words(command, "navigator.command"), "the navigator's process")
        try:
            (version,) = self._ask(b"FACT", [described(facts).encode()], b"HELO", start_s)
            if version != VERSION:
                raise self._child.fault(f"speaks protocol {version}, and this version speaks {VERSION}")
        except BaseException:
            self.close()
            raise

    def set_goal(self, goal: Array) -> None:
        """Send the child its `goal`, (3,) in metres in the world frame."""
        self._ask(b"GOAL", [_doubles(goal)], b"DONE")

    def observe(self, scan: Scan, t: float) -> None:
        """Send the child `scan`, which was taken at `t` seconds, as a depth image or a point cloud."""
        if isinstance(scan.sensor, int):
            self._ask(b"SENS", [struct.pack("<I", scan.sensor)], b"DONE")
        if scan.depth is not None and scan.intrinsics is not None:
            (fx, _, cx), (_, fy, cy), _ = scan.intrinsics
            numbers = _doubles(t, scan.pose[:3], fx, fy, cx, cy, scan.max_range)
            self._ask(b"DPTH", [numbers, _counts(*scan.depth.shape[::-1]), _floats(scan.depth)], b"DONE")
        else:
            rays = _counts(len(scan.points), len(scan.misses)), _floats(scan.points), _floats(scan.misses)
            self._ask(b"PNTS", [_doubles(t, scan.pose[:3]), *rays], b"DONE")

    def update(
        self, t: float, position: Array, velocity: Array, yaw: float, attitude: Array, rates: Array
    ) -> Setpoint:
        """Send the child the estimated state, and return its setpoint. This also sets `status`.

        Args:
            t: The time in seconds.
            position: (3,) in metres, in the world frame.
            velocity: (3,) in m/s, in the world frame.
            yaw: The heading in radians.
            attitude: The quaternion (x, y, z, w) from the body to the world.
            rates: (3,) angular velocity in rad/s, in the body frame.
        """
        state = struct.pack("<15d", t, *position, *velocity, yaw, *attitude, *rates)
        *row, status = self._ask(b"STAT", [state], b"SETP")
        if status >= len(STATUSES):
            raise self._child.fault(f"gave the status {status}, which is neither 0 nor 1")
        self.status = STATUSES[status]
        try:
            return from_row(np.array(row))
        except InputError as error:
            raise self._child.fault(f"gave a setpoint whose {error}") from error

    def close(self) -> None:
        """End the child, and keep its standard error in the run's log."""
        self._child.close()
        self._log.output = self._child.log

    def _ask(self, kind: bytes, parts: list[Any], answer: bytes, timeout_s: float = 0) -> tuple[Any, ...]:
        self._child.send(kind, parts, timeout_s or self._timeout_s)
        while (message := self._child.receive((answer, *SIDE_MESSAGES)))[0] != answer:
            self._note(*message)
        if (size := len(message[1])) != (layout := ANSWERS[answer]).size:
            raise self._child.fault(f"sent {answer.decode()} with {size} bytes, not {layout.size}")
        return layout.unpack(message[1])

    def _note(self, kind: bytes, payload: bytes) -> None:
        if kind == b"FAIL":
            raise self._child.fault(f"failed: {payload[:500].decode(errors='replace')}")
        name, _, data = payload.partition(b"\0")
        try:
            numbers = np.frombuffer(data, "<f8")
            if kind == b"NUMB":
                self._log.value(name.decode(), numbers.item())
            else:
                (self._log.line if kind == b"LINE" else self._log.points)(
                    name.decode(), numbers.reshape(-1, 3)
                )
        except ValueError as error:
            raise self._child.fault(f"sent a {kind.decode()} that cannot be read: {error}") from error


def described(facts: Facts) -> str:
    """Return `facts` as the payload of the FACT message: a line for each, with its name and its values."""
    named = {"protocol": VERSION, **facts.named(), "sensors": len(facts.sensors)}
    named["keep_out"] = facts.keep_out.rows if facts.keep_out else None
    for index, sensor in enumerate(facts.sensors):
        named |= {f"sensors.{index}.{name}": value for name, value in vars(sensor).items()}
    named |= {f"sensor.{name}": value for name, value in vars(named.pop("sensor")).items()}
    named |= {f"airframe.{name}": value for name, value in named.pop("airframe")._asdict().items()}
    return "".join(
        f"{name} {value if isinstance(value, str) else ' '.join(f'{x:.17g}' for x in _doubles(value))}\n"
        for name, value in named.items()
        if value is not None and name != "log"
    )


def _doubles(*values: Any) -> Array:
    return np.concatenate([np.ravel(value) for value in values], dtype="<f8")


def _floats(values: Array) -> Array:
    return np.ascontiguousarray(values, "<f4")


def _counts(first: int, second: int) -> bytes:
    return struct.pack("<2I", first, second)

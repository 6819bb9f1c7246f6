"""A child process that exchanges messages with simharness over its standard input and output.

Every exchange has a deadline, so the child cannot hang a run, and it is ended however simharness exits.
"""

import os
import select
import shlex
import signal
import subprocess
import threading
import time
import uuid
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from simharness.bridge import reaper
from simharness.bridge.ros_relay.wire import HEADER
from simharness.core.errors import InputError, PluginError

MAX_MESSAGE_BYTES = 256 << 20
MAX_LOG_BYTES = 1 << 20
PIPE_BYTES = 1 << 20  # a whole frame, so that writing it does not wait for the reader
SHOWN_LINES = 8
EXIT_TIMEOUT_S = 1.0


def words(command: Any, key: str) -> list[str]:
    """Return `command` as a list of a program and its arguments.

    A list is kept as it is. Text is split as a shell would split it, with nothing expanded, unless it names a
    file. Anything else raises an `InputError` that names the config key `key`.
    """
    try:
        if isinstance(command, str):
            command = [command] if os.path.isfile(command) else shlex.split(command)
    except ValueError as error:
        raise InputError(f"{key} cannot be split into words: {error}") from error
    if not isinstance(command, list | tuple) or not command:
        raise InputError(f"{key} must be a program and its arguments, as text or a list, not {command!r}")
    return [str(word) for word in command]


class Child:
    """A running child process, and the pipes to it.

    A message is four letters that give its kind, the size of its payload, and the payload.

    Args:
        command: The program and its arguments.
        name: What error messages call the child.
        environment: Variables to add to the environment that it inherits.

    Raises:
        InputError: If the command cannot be started, or the system is neither Linux nor macOS.
    """

    def __init__(self, command: list[str], name: str, environment: Mapping[str, str] | None = None) -> None:
        if os.name != "posix":
            raise InputError(f"{name} needs Linux or macOS")
        self._name, self._log, self._received = name, bytearray(), bytearray()
        mark = f"SIMHARNESS_CHILD_{uuid.uuid4().hex}"
        pipes: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        variables = {**os.environ, **(environment or {}), mark: "1"}
        try:
            self._process = subprocess.Popen(
                command, bufsize=0, env=variables, start_new_session=True, **pipes
            )
        except (OSError, ValueError) as error:
            hint = f"; for the one here, write ./{command[0]}" * (
                isinstance(error, FileNotFoundError) and os.path.isfile(command[0]) and "/" not in command[0]
            )
            raise InputError(
                f"cannot start {command[0]}: {getattr(error, 'strerror', error)}{hint}"
            ) from error
        self._reaper = reaper.start(self._process.pid, mark)
        self._input, self._output, self._errors = (getattr(self._process, pipe) for pipe in pipes)
        os.set_blocking(self._input.fileno(), False)
        _enlarge_pipe(self._input.fileno())
        self._reader = threading.Thread(target=self._keep_log, name=f"log of {name}", daemon=True)
        self._reader.start()

    @property
    def log(self) -> str:
        """The last megabyte that the child wrote to standard error."""
        return self._log[-MAX_LOG_BYTES:].decode(errors="replace")

    def send(self, kind: bytes, parts: list[Any], timeout_s: float) -> None:
        """Write one message to the child.

        Args:
            kind: The message's four letters.
            parts: The payload, as bytes or contiguous arrays that are written one after another.
            timeout_s: The seconds allowed for both this write and the child's answer.

        Raises:
            PluginError: If the child exits or the time runs out while the pipe is full.
        """
        self._timeout_s, self._deadline = timeout_s, time.monotonic() + timeout_s
        left = [view.cast("B") for part in parts if (view := memoryview(part)).nbytes]
        left.insert(0, memoryview(HEADER.pack(kind, sum(map(len, left)))))
        while left:
            try:
                written = os.writev(self._input.fileno(), left)
            except BlockingIOError:
                self._wait(self._input, select.POLLOUT)
                continue
            except BrokenPipeError:
                return  # the child has ended, and `receive` will report why
            while left and written >= len(left[0]):
                written -= len(left.pop(0))
            if written:
                left[0] = left[0][written:]

    def receive(self, expected: Collection[bytes]) -> tuple[bytes, bytes]:
        """Return the kind and the payload of the child's next message, whose kind must be in `expected`.

        Raises:
            PluginError: If the child exits, misses the deadline set by `send`, or writes anything else.
        """
        while len(self._received) < HEADER.size:
            self._check_kind(expected)
            self._read()
        self._check_kind(expected)
        kind, size = HEADER.unpack_from(self._received)
        if size > MAX_MESSAGE_BYTES:
            raise self.fault(f"sent a message of {size:,} bytes, and the limit is {MAX_MESSAGE_BYTES:,}")
        while len(self._received) < HEADER.size + size:
            self._read()
        payload = bytes(self._received[HEADER.size : HEADER.size + size])
        del self._received[: HEADER.size + size]
        return kind, payload

    def fault(self, cause: str) -> PluginError:
        """End the child, and return an error that gives `cause` and the last lines of the child's log."""
        lines = self._last_lines()
        self.close(0.0)
        ending = (
            f"its log ends: {' | '.join(lines)}"
            if (lines := lines or self._last_lines())
            else "its log is empty"
        )
        return PluginError(f"{self._name} {cause}; {ending}")

    def close(self, timeout_s: float = EXIT_TIMEOUT_S) -> None:
        """Close the child's input, which asks it to exit, and wait up to `timeout_s` seconds for it to do so.

        The child and every process that it started are then ended.
        """
        self._input.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout_s)
        if self._reaper.returncode is None:
            self._reaper.communicate()
        self._process.kill()
        self._process.wait()
        self._reader.join(EXIT_TIMEOUT_S)
        self._output.close()

    def _last_lines(self) -> list[str]:
        self._reader.join(0.05)  # what it wrote just now may still be in the pipe
        return [line.strip()[:300] for line in self.log.splitlines() if line.strip()][-SHOWN_LINES:]

    def _check_kind(self, expected: Collection[bytes]) -> None:
        if not any(kind.startswith(self._received[:4]) for kind in expected):
            raise self.fault(
                f"wrote {bytes(self._received[:60])!r} to standard output, where "
                f"{b' or '.join(expected).decode()} was due: text belongs on standard error"
            )

    def _read(self) -> None:
        self._wait(self._output, select.POLLIN)
        if not (data := os.read(self._output.fileno(), 1 << 16)):
            raise self._exit_error()
        self._received += data

    def _wait(self, pipe: Any, event: int) -> None:
        """Wait until a pipe is ready, or raise if the child exits or the deadline passes.

        The child is polled too, since a process that it started may hold the pipe open after it has died.
        """
        waiter = select.poll()
        waiter.register(pipe, event)
        while not (waiter.poll(100) and time.monotonic() < self._deadline):
            if self._process.poll() is not None:
                raise self._exit_error()
            if time.monotonic() > self._deadline:
                raise self.fault(f"gave no answer within {self._timeout_s:g} s")

    def _exit_error(self) -> PluginError:
        try:
            status = self._process.wait(EXIT_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            return self.fault("closed its standard output")
        cause = f"was killed by signal {-status} ({signal.strsignal(-status)})" if status < 0 else None
        return self.fault(cause or f"exited with status {status}")

    def _keep_log(self) -> None:
        with self._errors:
            while data := self._errors.read(1 << 16):
                self._log += data
                if len(self._log) > 2 * MAX_LOG_BYTES:
                    del self._log[:MAX_LOG_BYTES]


def _enlarge_pipe(pipe: int) -> None:
    import fcntl

    with suppress(AttributeError, OSError):  # only Linux can resize a pipe
        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_BYTES)

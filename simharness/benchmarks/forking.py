"""Workers forked from a process that has done their imports, which take as long as a short flight.

That process runs no job and no plug-in itself, so each worker still starts clean. Its standard input is a
socket: it is sent a job's folder, and answers with the worker's process id and then its exit status.
"""

import gc
import json
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

IS_SAFE = sys.platform == "linux"  # macOS's system libraries do not survive a fork
_idle: list["_Parent"] = []


def run_forked(command: list[str], cwd: Path, log: Path, timeout_s: float) -> int | None:
    """The exit status of the job beside `log`, or None if it ran out of time. `command` calls `serve`."""
    origin, parent = (command, cwd, dict(os.environ)), None
    with suppress(IndexError):
        parent = _idle.pop()
    if parent is not None and (parent.origin != origin or parent.process.poll() is not None):
        parent.close()
        parent = None
    parent = parent or _Parent(origin, log)
    try:
        return parent.run(log, timeout_s)
    finally:
        if parent.is_ready:
            _idle.append(parent)
        else:
            parent.close()


def dismiss() -> None:
    """End this process's idle parents. Any that are left end with it."""
    while _idle:
        _idle.pop().close()


class _Parent:
    def __init__(self, origin: tuple[list[str], Path, dict[str, str]], log: Path) -> None:
        self.origin, self.is_ready = origin, True
        self._worker: int | None = None
        self._socket, theirs = socket.socketpair()
        self._answers = self._socket.makefile("rb")
        with theirs, log.open("ab") as output:
            self.process = subprocess.Popen(
                origin[0], cwd=origin[1], stdin=theirs.fileno(), stdout=output, stderr=output
            )

    def run(self, log: Path, timeout_s: float) -> int | None:
        self.is_ready = False
        log.touch()
        self._socket.settimeout(min(timeout_s, 1e9))
        try:
            self._socket.sendall(json.dumps(str(log)).encode() + b"\n")
            self._worker = int(self._answers.readline())
            status = int(self._answers.readline())
        except TimeoutError:
            return None
        except (ValueError, ConnectionError):  # the parent itself has ended
            return self.process.wait()
        self._worker, self.is_ready = None, True
        return status

    def close(self) -> None:
        if self._worker is not None:
            with suppress(ProcessLookupError):
                os.kill(self._worker, signal.SIGKILL)
        self._answers.close()
        self._socket.close()
        if self._worker is None:  # else it first buries the worker, and then finds the socket closed
            self.process.kill()
        self.process.wait()


def serve(prepare: Callable[[Path], None]) -> Path:
    """Returns only in a worker, with its job's folder. `prepare` runs before each fork."""
    with open(0, "r+b", buffering=0, closefd=False) as channel:
        while line := channel.readline():
            log = Path(json.loads(line))
            with log.open("ab") as output:
                for stream in (sys.stdout, sys.stderr):
                    os.dup2(output.fileno(), stream.fileno())
            prepare(log.parent)
            gc.freeze()  # or each worker's collector would walk, and so copy, all that was imported
            if not (worker := os.fork()):
                _reseed()
                return log.parent
            _attend(worker, channel)
    sys.exit()


def _attend(worker: int, channel: BinaryIO) -> None:
    """Ctrl-C is for the worker to answer."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        channel.write(b"%d\n" % worker)
        channel.write(b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1]))
    except ConnectionError:
        os._exit(0)
    signal.signal(signal.SIGINT, handler)


def _reseed() -> None:
    """A plug-in that draws from a global generator must not get the same numbers in every run."""
    np.random.seed()  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.seed()

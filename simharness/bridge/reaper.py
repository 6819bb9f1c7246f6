"""A script that ends a child process and all its descendants when the script's standard input closes.

That input closes however simharness exits, even if it is killed. The script's arguments are the child's
process group, and a mark in the environment that the child's descendants inherit.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

GRACE_S = 2.0


def start(group: int, mark: str) -> subprocess.Popen:
    """Run this script for the process group `group` and the environment variable named `mark`.

    Leaving the returned process's `with` block, or calling its `communicate`, ends the child's processes.
    """
    command = [sys.executable, "-IS", __file__, str(group), mark]
    return subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)


def marked(mark: bytes) -> list[int]:
    """Return the ids of the processes whose environment contains `mark`. This needs Linux's /proc.

    roslaunch gives each node a session of its own, so the process group does not reach them.
    """
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if mark in (process / "environ").read_bytes():
                found.append(int(process.name))
    return found


def send(number: int, group: int, mark: bytes) -> None:
    """Send the signal `number` to the process group `group`, and to every process that has `mark`."""
    for target in (-group, *marked(mark)):
        with suppress(OSError):
            os.kill(target, number)


def is_alive(group: int) -> bool:
    """Return whether any process of the process group `group` is left."""
    try:
        os.kill(-group, 0)
    except OSError:
        return False
    return True


def main(group: int, mark: bytes) -> None:
    """Wait for standard input to close, then end the process group `group` and all that has `mark`.

    They get SIGTERM, and SIGKILL after at most `GRACE_S` seconds.
    """
    sys.stdin.buffer.read()
    send(signal.SIGTERM, group, mark)  # which lets `docker run` and `ssh` pass it on
    deadline = time.monotonic() + GRACE_S
    while time.monotonic() < deadline and (marked(mark) if sys.platform == "linux" else is_alive(group)):
        time.sleep(0.02)
    send(signal.SIGKILL, group, mark)


if __name__ == "__main__" and os.name == "posix":
    main(int(sys.argv[1]), sys.argv[2].encode())

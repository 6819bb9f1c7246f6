"""A script that ends a child's processes once its standard input closes, as it does however we end.

Its arguments are the child's process group and a mark in the environment of all that the child starts.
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
    """Run this script. Leaving its `with` block, or calling `communicate`, ends the child's processes."""
    command = [sys.executable, "-IS", __file__, str(group), mark]
    return subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)


def marked(mark: bytes) -> list[int]:
    """roslaunch gives each node a session of its own, which only Linux's /proc leads to."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if mark in (process / "environ").read_bytes():
                found.append(int(process.name))
    return found


def send(number: int, group: int, mark: bytes) -> None:
    for target in (-group, *marked(mark)):
        with suppress(OSError):
            os.kill(target, number)


def is_alive(group: int) -> bool:
    try:
        os.kill(-group, 0)
    except OSError:
        return False
    return True


def main(group: int, mark: bytes) -> None:
    sys.stdin.buffer.read()
    send(signal.SIGTERM, group, mark)  # which lets `docker run` and `ssh` pass it on
    deadline = time.monotonic() + GRACE_S
    while time.monotonic() < deadline and (marked(mark) if sys.platform == "linux" else is_alive(group)):
        time.sleep(0.02)
    send(signal.SIGKILL, group, mark)


if __name__ == "__main__" and os.name == "posix":
    main(int(sys.argv[1]), sys.argv[2].encode())

"""A private network namespace, since a ROS master listens on every interface and accepts any client."""

from __future__ import annotations

import ctypes
import fcntl
import os
import socket
import struct
from pathlib import Path

_NEW_USER, _NEW_NETWORK = 0x10000000, 0x40000000
_SET_FLAGS, _UP = 0x8914, 1


def isolate() -> None:
    """Move this process, and all that it starts, into a network that has only a loopback interface.

    Call it before any thread starts. It raises `LookupError` if the system allows no such namespace.
    """
    user, group, system = os.getuid(), os.getgid(), ctypes.CDLL(None, use_errno=True)
    try:
        if system.unshare(_NEW_NETWORK):
            if system.unshare(_NEW_USER | _NEW_NETWORK):
                raise OSError(os.strerror(ctypes.get_errno()))
            for name, text in (
                ("setgroups", "deny"),
                ("uid_map", f"{user} {user} 1"),
                ("gid_map", f"{group} {group} 1"),
            ):
                Path("/proc/self", name).write_text(text)
        with socket.socket() as control:
            fcntl.ioctl(control, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP))
    except (OSError, AttributeError) as error:
        raise LookupError(
            f"this system gives no private network ({error}). With navigator.network=host the nodes use the "
            "machine's own, on which ROS listens to all"
        ) from None
    os.environ.pop("ROS_HOSTNAME", None)
    os.environ.update(ROS_MASTER_URI="http://127.0.0.1:11311", ROS_IP="127.0.0.1")
    # DDS also talks through shared memory, which no network keeps apart.
    os.environ.update(ROS_DOMAIN_ID=str(1 + os.getpid() % 100), ROS_LOCALHOST_ONLY="1")

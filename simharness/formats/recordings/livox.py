"""Livox's own message as a PointCloud2. A general decoder would make a Python object of every point."""

import struct
from types import SimpleNamespace
from typing import Any

import numpy as np

KINDS = tuple(
    f"{package}/msg/CustomMsg"
    for package in (
        "livox_ros_driver",
        "livox_ros_driver2",
        "livox_ros2_driver",
        "livox_interfaces",
        "livox_interfaces2",
    )
)
_FLOAT32 = 7
_FIELDS = [SimpleNamespace(name=axis, offset=4 + 4 * i, datatype=_FLOAT32) for i, axis in enumerate("xyz")]


def decode_livox(data: bytes, is_ros1: bool) -> Any:
    """Return the CustomMsg in the bytes `data` as an object with the fields of a PointCloud2.

    The message has a header, uint64 timebase, uint32 point_num, four bytes, and a list of points. A point is
    uint32 offset_time, float32 x, y and z, and three bytes. These are packed if `is_ros1`, and otherwise
    aligned as CDR requires.
    """
    order = "<" if is_ros1 or data[1] & 1 else ">"
    sec, nanosec, length = struct.unpack_from(order + "3I", data, 4)
    frame, at = bytes(data[16 : 16 + length]).rstrip(b"\0").decode(), 16 + length
    at += 16 if is_ros1 else 16 + (4 - at) % 8
    (count,) = struct.unpack_from(order + "I", data, at)
    return SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame),
        height=1,
        width=count,
        fields=_FIELDS,
        is_bigendian=order == ">",
        point_step=19 if is_ros1 else 20,
        row_step=0,
        data=np.frombuffer(data, np.uint8, offset=at + 4),
    )
